import numpy as np
from scipy import ndimage

from segmic2t._numerics.space.maps import Affine
from segmic2t._numerics.visits.registration import fit_affine, fit_warp

TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(32,) * 3), 1.5)
TEMPLATE = np.float32([TEXTURE, np.ones_like(TEXTURE)])
PLACES = np.indices(TEXTURE.shape, np.float32)
CORE, INNER = (np.pad(np.ones((32 - 2 * rim,) * 3, bool), rim) for rim in (3, 5))
SAME = Affine(np.eye(4), "visit", "template")


def warped(shifts):
    return np.float32(ndimage.map_coordinates(TEXTURE, PLACES + shifts, order=3, mode="nearest"))


def test_a_known_change_of_size_is_found():
    true = 0.02 * (PLACES - 15.5)
    found = fit_affine(warped(true), CORE, TEMPLATE, SAME)(PLACES[:, INNER])
    assert np.abs(found - (PLACES + true)[:, INNER]).mean() < 0.1 * np.abs(true)[:, INNER].mean()


def test_a_known_local_warp_is_found():
    true = 0.5 * np.sin(PLACES[[1, 2, 0]] / 6)
    found = fit_warp(warped(true), CORE, TEMPLATE, SAME, 0.6).shifts
    assert np.abs(found - true)[:, INNER].mean() < 0.07
