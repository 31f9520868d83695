"""Each update against a general solver, and the paper's lemmas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from segmic2t._numerics.bias import admm
from segmic2t._numerics.bias.basis import make_basis


def make_case(mu=0.3, rho=4.0, eps=0.05, shape=(6, 7), classes=3, channels=1):
    rng = np.random.default_rng(0)
    mask = rng.random(shape) < 0.9
    size, basis = (channels, mask.sum()), make_basis("legendre", shape, (1,) * len(shape), 2, 1)
    texture, weights = rng.normal(0, 0.1, size), np.c_[[1, 0.4, 2][:channels]]
    gamma = np.median([np.full(size, eps), 1 / texture, np.full(size, 1 / eps)], axis=0)
    cartoon = rng.uniform(0.05, 1.2, size)
    problem = admm.Problem(cartoon, texture, gamma, mu, rho, basis, mask, weights)
    w = np.c_[np.ones(channels), rng.normal(0, 0.05, (channels, len(basis.terms) - 1))]
    u = rng.dirichlet(np.ones(classes), size[1]).T
    c = np.vstack([np.linspace(0.3, 0.9, classes), rng.uniform(0.1, 1, (channels - 1, classes))])
    state = admm.State(u, c, w, fields(problem, w), *rng.normal(0, 0.02, (2, *size)))
    return problem, state


def fields(problem, w):
    return np.array([problem.basis.evaluate(row)[problem.mask] for row in w])


def g(problem, v):
    pull = problem.mu * problem.gamma * (v - problem.texture) ** 2
    return (problem.weights * (v**2 + pull)).sum() / 2


def lagrangian(problem, state, **changes):
    """The paper's formula, with the unscaled multiplier, summed over the channels."""
    s = replace(state, **changes)
    residual = fields(problem, s.w) * (s.c @ s.u) + s.v - problem.cartoon
    coupling = problem.rho * s.zeta * residual + problem.rho / 2 * residual**2
    return g(problem, s.v) + (problem.weights * coupling).sum()


@pytest.mark.parametrize(("shape", "channels"), [((6, 7), 1), ((4, 4, 3), 1), ((5, 4), 3)])
@pytest.mark.parametrize("name", ["c", "w", "v"])
def test_update_is_the_general_solvers_minimum(name, shape, channels):
    problem, state = make_case(shape=shape, channels=channels)
    best = optimize.minimize(
        lambda x: lagrangian(problem, state, **{name: x.reshape(channels, -1)}),
        getattr(state, name).ravel(),
        tol=1e-10,
    )
    ours = getattr(admm, f"update_{name}")(problem, state)
    np.testing.assert_allclose(ours.ravel(), best.x, atol=2e-5)


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("classes", [2, 3, 5])
def test_u_update_matches_a_qp_solver(classes, channels):
    problem, state = make_case(classes=classes, channels=channels)
    u, offsets = admm.update_u(problem, state), state.v - problem.cartoon + state.zeta
    assert u.min() >= 0
    np.testing.assert_allclose(u.sum(axis=0), 1)
    for ours, b, offset in zip(u.T, state.b.T, offsets.T, strict=True):
        best = optimize.minimize(
            lambda x, m, shift: problem.weights[:, 0] @ (m @ x + shift) ** 2,
            np.full(classes, 1 / classes),
            args=(b[:, None] * state.c, offset),
            bounds=[(0, 1)] * classes,
            constraints=optimize.LinearConstraint(np.ones(classes), 1, 1),
            method="SLSQP",
            tol=1e-14,
        )
        assert state.c @ ours == pytest.approx(state.c @ best.x, abs=1e-5)


def test_gamma_is_the_printed_median():
    texture = np.array([-0.5, -1e-9, 0, 1e-9, 0.2, 1e6])
    signed, absolute = (1 / admm.inverse_gamma(texture, 1e-3, flag) for flag in (True, False))
    np.testing.assert_allclose(signed, [1e-3, 1e-3, 1e3, 1e3, 5, 1e-3])
    np.testing.assert_allclose(absolute, [2, 1e3, 1e3, 1e3, 5, 1e-3])


def test_start_is_the_papers():
    cartoon = np.array([[0.1, 0.33, 0.34, 0.66, 0.67, 1.0]])
    state = admm.start(cartoon, np.array([0.33, 0.66, 0.99]), np.ones((1, 6)))
    np.testing.assert_array_equal(state.u, np.eye(3)[:, [0, 0, 1, 1, 2, 2]])
    assert not state.v.any()


def test_lemma_exact_changes_of_the_lagrangian():
    problem, before = make_case()
    after = replace(before)
    admm.solve(problem, after, 1, None)
    with_old_v = lagrangian(problem, after, v=before.v, zeta=before.zeta)
    with_new_v = lagrangian(problem, after, zeta=before.zeta)
    metric = 1 + problem.rho + problem.mu * problem.gamma
    assert with_old_v - with_new_v == pytest.approx(np.vdot(metric, (after.v - before.v) ** 2) / 2)
    step = problem.rho * (after.zeta - before.zeta)
    assert lagrangian(problem, after) - with_new_v == pytest.approx(
        np.vdot(step, step) / problem.rho
    )


def test_lemma_multiplier_is_minus_the_gradient():
    problem, state = make_case()
    for _ in range(3):
        admm.solve(problem, state, 1, None)
        gradient = optimize.approx_fprime(state.v[0], lambda v: g(problem, v))
        np.testing.assert_allclose(problem.rho * state.zeta[0], -gradient, atol=1e-6)


def test_lemma_monotone_decrease_when_rho_meets_the_bound():
    mu, eps = 0.05, 0.1
    problem, state = make_case(mu, 4 * (1 + mu / eps) ** 2 - 1 - mu * eps + 0.01, eps)
    values = admm.solve(problem, state, 60, None).lagrangian
    assert np.diff(values).max() <= 1e-12
    assert 0 < values[-1] < values[0]


def test_history_records_the_iterate():
    problem, state = make_case()
    before, norm = state.reconstruction, np.linalg.norm(problem.cartoon)
    history = admm.solve(problem, state, 1, None)
    residual = state.reconstruction + state.v - problem.cartoon
    assert history.objective == pytest.approx([g(problem, state.v)])
    assert history.lagrangian == pytest.approx([lagrangian(problem, state)])
    assert history.residual == pytest.approx([np.linalg.norm(residual) / norm])
    assert history.change == pytest.approx([np.linalg.norm(state.reconstruction - before) / norm])
