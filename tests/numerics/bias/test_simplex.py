import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize

from segmic2t._numerics.bias.simplex import central_memberships, project_to_simplex

numbers = st.floats(-3, 3, allow_subnormal=False)


@given(arrays(float, 20, elements=numbers), arrays(float, st.integers(2, 6), elements=numbers))
def test_memberships_stay_on_the_simplex_and_hit_the_clipped_target(targets, c):
    u = central_memberships(targets, c)
    assert u.min() >= 0
    np.testing.assert_allclose(u.sum(axis=0), 1)
    np.testing.assert_allclose(c @ u, np.clip(targets, c.min(), c.max()), atol=1e-8)


@pytest.mark.parametrize("target", [0.25, 0.5, 0.85])
def test_memberships_are_the_analytic_centre(target):
    c = np.array([0.2, 0.45, 0.7, 0.9])
    best = optimize.minimize(
        lambda u: -np.log(u).sum(),
        np.full(4, 0.25),
        bounds=[(1e-6, 1)] * 4,
        constraints=optimize.LinearConstraint([np.ones(4), c], [1, target], [1, target]),
        tol=1e-12,
    )
    np.testing.assert_allclose(central_memberships(np.array([target]), c)[:, 0], best.x, atol=1e-4)


@given(arrays(float, st.integers(2, 6), elements=numbers))
def test_projection_matches_the_root_of_its_optimality_condition(point):
    shift = optimize.brentq(lambda t: np.maximum(point - t, 0).sum() - 1, -10, 10)
    expected = np.maximum(point - shift, 0)
    np.testing.assert_allclose(project_to_simplex(point[:, None])[:, 0], expected, atol=1e-9)
