import numpy as np
from scipy import ndimage

from segmic2t._numerics.visits.shared_prior import Member
from segmic2t._numerics.visits.warp import affine_shifts, refined_shifts

TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(32,) * 3), 1.5)
TEMPLATE = np.float32([TEXTURE, np.ones_like(TEXTURE)])
PLACES = np.indices(TEXTURE.shape, np.float32)
MEMBER = Member(None, np.pad(np.ones((28,) * 3, np.float32), 2), np.eye(4))
INNER = ndimage.binary_erosion(MEMBER.core, iterations=2)


def warped(shifts):
    return np.float32(ndimage.map_coordinates(TEXTURE, PLACES + shifts, order=3, mode="nearest"))


def test_a_known_change_of_size_is_found():
    true = 0.02 * (PLACES - 15.5)
    found = affine_shifts(warped(true), TEMPLATE, MEMBER)
    assert np.abs(found - true)[:, INNER].mean() < 0.1 * np.abs(true)[:, INNER].mean()


def test_a_known_local_warp_is_found():
    true = 0.5 * np.sin(PLACES[[1, 2, 0]] / 6)
    found = refined_shifts(warped(true), TEMPLATE, MEMBER, np.zeros_like(true))
    assert np.abs(found - true)[:, INNER].mean() < 0.07
