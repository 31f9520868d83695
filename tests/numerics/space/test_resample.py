import nibabel as nib
import numpy as np
import pytest
from nilearn.image import resample_img
from scipy import ndimage

from segmic2t._numerics.space.resample import interpolate, resample_image, resample_mask

TARGET = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.1, 0.2) * [1.5, 1, 2], [6, -3, 1])


def test_interpolation_is_scipys():
    rng = np.random.default_rng(0)
    maps, points = rng.random((2, 5, 6, 7), np.float32), rng.uniform(-1, 6, (3, 400))
    found, inside = interpolate(maps, points)
    expected = [ndimage.map_coordinates(one, points, order=1, mode="nearest") for one in maps]
    np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_array_equal(
        inside, (np.abs(points.T - [2, 2.5, 3]) <= [2.5, 3, 3.5]).all(axis=1)
    )


@pytest.mark.filterwarnings("ignore:Resampling binary")
def test_images_and_masks_land_where_nilearn_puts_them(phantom):
    image, shape = phantom.image.astype(np.float32), (30, 50, 24)

    def by_nilearn(values):
        source = nib.Nifti1Image(np.float32(values), np.eye(4))
        return resample_img(
            source, TARGET, shape, "linear", force_resample=True, copy_header=True
        ).get_fdata()

    solid = by_nilearn(image != 0) > 0.9999
    found = resample_image(image, np.eye(4), TARGET, solid)
    np.testing.assert_allclose(found, by_nilearn(image) * solid, atol=0.02)
    mask, expected = (
        resample_mask(phantom.labels == 3, np.eye(4), TARGET, shape),
        by_nilearn(phantom.labels == 3) > 0.5,
    )
    assert np.count_nonzero(mask != expected) < 0.001 * expected.sum()
