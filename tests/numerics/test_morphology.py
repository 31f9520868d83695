import numpy as np
import pytest
from scipy import ndimage

from segmic2t._numerics.morphology import dilated, eroded

IN_PLANE = ndimage.generate_binary_structure(2, 1)[..., None]


@pytest.mark.parametrize(("axes", "structure"), [((0, 1, 2), None), ((0, 1), IN_PLANE)])
@pytest.mark.parametrize("steps", [1, 3])
def test_masks_grow_and_shrink_as_in_scipy(axes, structure, steps):
    mask = np.random.default_rng(0).random((11, 14, 17)) < 0.02
    expected = ndimage.binary_dilation(mask, structure, steps)
    np.testing.assert_array_equal(dilated(mask, steps, axes), expected)
    expected = ndimage.binary_erosion(~mask, structure, steps)
    assert expected.any()
    np.testing.assert_array_equal(eroded(~mask, steps, axes), expected)
