import numpy as np
import pytest

from segmic2t._numerics.bias.basis import make_basis
from segmic2t._numerics.bias.slope_field import fit_slopes
from segmic2t.datasets import make_bias_field, make_phantom
from tests.helpers import field_error


def fitted_field(image, kind="bspline"):
    basis = make_basis(kind, image.shape, (1, 1), 3, 4)
    lattice = [np.arange(length) for length in image.shape]
    return np.exp(basis.evaluate(fit_slopes(image, basis, lattice, basis.roughness({2: 0.015}))))


@pytest.mark.parametrize("kind", ["legendre", "bspline"])
def test_a_known_field_is_told_from_the_edges_between_tissues(kind):
    labels = make_phantom().labels
    x, y = np.indices(labels.shape) / 200
    field = np.exp(0.5 * x - 2 * (y - 0.5) ** 2)
    assert field_error(fitted_field(labels * field, kind), field, labels > 0) < 0.002


def test_a_field_that_hides_the_contrast_is_found():
    labels = make_phantom().labels
    field = make_bias_field(labels, 60, kind="centre")
    image = np.array([0, 1, 0.5, 0.37])[labels] * field
    assert field_error(fitted_field(image), field, labels > 0) < 0.01


def test_voxels_with_no_partner_give_a_flat_field():
    image = np.zeros((20, 20))
    image[::3, ::3] = np.arange(1, 50).reshape(7, 7)
    np.testing.assert_array_equal(fitted_field(image), 1)
