import numpy as np
import pytest
from scipy import ndimage

from segmic2t._numerics.space.maps import Affine
from segmic2t._numerics.space.nonlinear import fit_shifts, pyramid

SHAPE = (40, 48, 40)
SAME = Affine(np.eye(4), "fixed", "moving")


@pytest.fixture(scope="module")
def case():
    """Folded maps, their copy under a known field, and where the field can be seen."""
    rng, grid = np.random.default_rng(0), np.indices(SHAPE, np.float32)
    radius = np.linalg.norm(grid / np.reshape(SHAPE, (3, 1, 1, 1)) - 0.5, axis=0)
    white = (ndimage.gaussian_filter(rng.normal(size=SHAPE), 2) > 0) & (radius < 0.36)
    moving = ndimage.gaussian_filter(np.float32([radius < 0.4, white]), 0.7, axes=(1, 2, 3))
    field = ndimage.gaussian_filter(rng.normal(size=(3, *SHAPE)), 8, axes=(1, 2, 3), mode="wrap")
    field *= 1.2 / field.std()
    fixed = np.float32([ndimage.map_coordinates(one, grid + field) for one in moving])
    return fixed, moving, field, radius < 0.3


def test_a_known_field_is_recovered(case):
    fixed, moving, field, inside = case
    found = fit_shifts(pyramid(fixed), pyramid(moving), SAME)
    error, size = (np.linalg.norm(one, axis=0)[inside].mean() for one in (found - field, field))
    assert error < 0.25 * size  # A shift along a border does not show in the maps.


def test_a_small_change_of_the_maps_makes_a_small_change_of_the_field(case):
    fixed, moving, _, inside = case
    other = moving.copy()
    other[1] = moving[1, ::-1]  # Folds that do not correspond, as between two people.
    noisy = other + np.float32(np.random.default_rng(1).normal(0, 0.003, other.shape))
    first, second = (fit_shifts(pyramid(fixed), pyramid(one), SAME) for one in (other, noisy))
    assert np.linalg.norm(first - second, axis=0)[inside].mean() < 0.03
