from math import comb

import numpy as np
import pytest
from scipy.interpolate import BSpline

from segmic2t._numerics.bias.basis import fit_coefficients, make_basis, uniform_splines


@pytest.mark.parametrize("degree", [0, 1, 3, 6])
@pytest.mark.parametrize("ndim", [2, 3])
def test_legendre_has_one_term_per_monomial(degree, ndim):
    basis = make_basis("legendre", (20,) * ndim, (1,) * ndim, degree, 1)
    assert len(basis.terms) == comb(degree + ndim, ndim)


@pytest.mark.parametrize("kind", ["legendre", "bspline"])
def test_separable_sums_equal_the_dense_matrix(kind):
    basis = make_basis(kind, (9, 11, 8), (1, 1, 1.5), 3, 3)
    dense = np.array([basis.evaluate(w).ravel() for w in np.eye(len(basis.terms))])
    weights = np.random.default_rng(0).random((9, 11, 8))
    np.testing.assert_allclose(basis.gram(weights), dense * weights.ravel() @ dense.T, atol=1e-10)
    np.testing.assert_allclose(basis.project(weights), dense @ weights.ravel(), atol=1e-10)


@pytest.mark.parametrize("kind", ["legendre", "bspline"])
def test_a_quadratic_is_fitted_exactly_and_has_its_known_roughness(kind):
    x, y = np.indices((40, 40)) / 40
    field, basis = 1 + x**2 + 3 * x * y, make_basis(kind, (40, 40), (1, 1), 3, 4)
    w = fit_coefficients(basis, np.ones((40, 40), bool), np.ones(1600), field.ravel())
    np.testing.assert_allclose(basis.evaluate(w), field, atol=1e-8)
    assert w @ basis.roughness({2: 1}) @ w == pytest.approx(2**2 + 2 * 3**2)
    assert w @ basis.roughness({3: 1}) @ w == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("kind", ["legendre", "bspline"])
def test_the_degree_is_capped_across_a_slab(kind):
    assert make_basis(kind, (100, 100, 3), (1, 1, 1), 3, 4).axes[2].shape[1] == 2


@pytest.mark.parametrize(("spans", "degree"), [(1, 0), (1, 1), (4, 3), (7, 2), (2, 5)])
def test_the_splines_are_scipys(spans, degree):
    knots = np.arange(-degree, spans + degree + 1.0)
    expected = BSpline.design_matrix(np.linspace(0, spans, 29), knots, degree).toarray()
    np.testing.assert_allclose(uniform_splines(29, spans, degree), expected, atol=1e-12)
