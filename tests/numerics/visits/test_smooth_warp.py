import numpy as np
import pytest
from scipy import ndimage

from segmic2t._numerics.visits.smooth_warp import fit_smooth_warp

TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48,) * 3), 1.5)
PLACES = np.indices(TEXTURE.shape, np.float32)
CORE, INNER = (np.pad(np.ones((48 - 2 * rim,) * 3, bool), rim) for rim in (3, 6))


@pytest.mark.parametrize("true", [0.02 * (PLACES - 23.5), 0.5 * np.sin(PLACES[[1, 2, 0]] / 9)])
def test_a_known_warp_is_found(true):
    image = np.float32(ndimage.map_coordinates(TEXTURE, PLACES + true, order=3, mode="nearest"))
    warp = fit_smooth_warp(image, CORE, np.float32([TEXTURE, np.ones_like(TEXTURE)]), np.eye(4))
    errors = warp(PLACES[:, INNER]) - (PLACES + true)[:, INNER]
    assert np.abs(errors).mean() < 0.15 * np.abs(true)[:, INNER].mean()
