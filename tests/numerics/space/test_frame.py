import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import downscale_local_mean

from segmic2t._numerics.space.frame import Frame

UPRIGHT = ((0, 1), (1, 1), (2, 1))


@pytest.fixture
def image():
    return np.random.default_rng(0).random((40, 36, 44), np.float32)


def test_reducing_averages_blocks(image):
    image = image[:, :32]  # A frame has an even number of voxels along each axis.
    frame = Frame.over(image.shape, (1, 0.5, 2), UPRIGHT)
    np.testing.assert_allclose(frame.reduce(image), downscale_local_mean(image, (2, 4, 1)), 1e-5)


def test_thick_slices_are_interpolated(image):
    expected = ndimage.zoom(image, (1, 1, 2), order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(
        Frame.over(image.shape, (2, 2, 4), UPRIGHT).reduce(image), expected, 1e-4
    )


def test_enlarging_matches_scipy_in_any_axis_order(image):
    coarse = image[:20, :18, :22]
    frame = Frame.over((44, 40, 36), (1, 1, 1), ((2, -1), (0, 1), (1, -1)))

    def stored(order):
        upright = ndimage.zoom(coarse, 2, order=order, mode="nearest", grid_mode=True)
        return upright.transpose(2, 0, 1)[::-1, :, ::-1]

    np.testing.assert_allclose(frame.enlarge(coarse[None])[0], stored(1), 1e-4)
    np.testing.assert_allclose(
        frame.of_voxels([slice(5, 9)]).enlarge(coarse[None])[0], stored(1)[5:9], 1e-4
    )
    np.testing.assert_array_equal(frame.nearest(coarse), stored(0))
    np.testing.assert_allclose(frame.reduce(stored(0)), coarse, 1e-5)
