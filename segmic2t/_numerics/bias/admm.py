"""The multiaffine ADMM of the MIC2T model, in the paper's notation, for one or more channels.

Minimise the sum over channels of weight * g(v), with
g(v) = |v|^2 / 2 + mu |v - texture|^2_Gamma / 2, subject in each channel to
b * c'u + v = cartoon, with b = G w and each voxel's u on the simplex. Only u is shared.
Channels are on the first axis, the brain's voxels on the last; zeta is the multiplier over rho.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .basis import Basis, fit_coefficients
from .simplex import nearest_memberships, one_hot


@dataclass(frozen=True)
class History:
    """What the solver recorded, with one entry per iteration.

    The values are for intensities scaled to [0, 1], on the voxels that were fitted.

    Attributes
    ----------
    objective : ndarray
        The model's objective, g(v).
    lagrangian : ndarray
        The augmented Lagrangian.
    residual : ndarray
        The norm of the constraint's residual, over the cartoon's norm.
    change : ndarray
        The norm of the change in the reconstruction, over the cartoon's norm.
    """

    objective: Array
    lagrangian: Array
    residual: Array
    change: Array


@dataclass(frozen=True)
class Problem:
    """One sample's data and the model's parameters."""

    cartoon: Array
    texture: Array
    gamma: Array
    mu: float
    rho: float
    basis: Basis
    mask: Array  # Where the voxels lie on the basis's grid.
    weights: Array  # Per channel, as (channels, 1).


@dataclass
class State:
    """The iterate. `w` is None while the field `b` does not come from the w step."""

    u: Array
    c: Array
    w: Array | None
    b: Array
    v: Array
    zeta: Array

    @property
    def reconstruction(self) -> Array:
        return self.b * (self.c @ self.u)


def inverse_gamma(texture: Array, eps: float, signed: bool) -> Array:
    """Return 1 / mid(eps, 1 / texture, 1 / eps), never dividing by the texture."""
    limits = np.finfo(texture.dtype)
    low, high = max(eps, float(limits.tiny)), min(1 / eps, float(limits.max) / 2)
    inverse = np.clip(np.abs(texture), low, high)
    return np.maximum(inverse, (texture < 0) * texture.dtype.type(high)) if signed else inverse


def start(cartoon: Array, c: Array, b: Array) -> State:
    """Give each voxel the first class at least as bright as it, with v = zeta = 0.

    This uses the first channel, whose class intensities are `c`. Those of the other channels are
    then fitted by least squares.
    """
    u = one_hot(np.searchsorted(c[:-1], cartoon[0] / b[0]), len(c))
    mixes = nearest_memberships(cartoon[:1] / b[:1], c[None], np.ones((1, 1)))
    levels = np.vstack([c, np.linalg.lstsq(mixes.T, (cartoon[1:] / b[1:]).T)[0].T])
    return State(u, levels, None, b, np.zeros_like(cartoon), np.zeros_like(cartoon))


def _target(problem: Problem, state: State) -> Array:
    return problem.cartoon - state.v - state.zeta


def update_u(problem: Problem, state: State) -> Array:
    """Minimise the weighted sum of (b c'u - target)^2 on the simplex, voxel by voxel."""
    nonzero_field = np.where(np.abs(state.b) < 1e-12, 1e-12, state.b)
    weights = problem.weights * nonzero_field**2
    return nearest_memberships(_target(problem, state) / nonzero_field, state.c, weights)


def update_c(problem: Problem, state: State) -> Array:
    """Solve the least squares for c; values that the data do not determine stay unchanged."""
    steps = []
    for b, c, target in zip(state.b, state.c, _target(problem, state), strict=True):
        design = state.u * b
        moments = design @ (target - c @ design)
        steps.append(np.linalg.lstsq(design @ design.T, moments, rcond=1e-13)[0])
    return state.c + np.array(steps)


def update_w(problem: Problem, state: State) -> Array:
    """Solve the least squares for the field's coefficients."""
    pairs = zip(state.c @ state.u, _target(problem, state), strict=True)
    return np.array([fit_coefficients(problem.basis, problem.mask, j**2, j * t) for j, t in pairs])


def update_v(problem: Problem, state: State) -> Array:
    """Minimise the augmented Lagrangian over v, in closed form."""
    z = state.reconstruction - problem.cartoon + state.zeta
    texture_term = problem.mu * problem.gamma
    return (texture_term * problem.texture - problem.rho * z) / (1 + texture_term + problem.rho)


def constraint(problem: Problem, state: State) -> Array:
    """Return the constraint's residual, which is also the step of zeta."""
    return state.reconstruction + state.v - problem.cartoon


def _dot(problem: Problem, first: Array, second: Array) -> float:
    return float(np.vecdot(first, second) @ problem.weights[:, 0])


def _norm(problem: Problem, values: Array) -> float:
    return _dot(problem, values, values) ** 0.5


def objective(problem: Problem, v: Array) -> float:
    """Return the weighted sum of g(v)."""
    texture_term = _dot(problem, problem.gamma, (v - problem.texture) ** 2)
    return (_dot(problem, v, v) + problem.mu * texture_term) / 2


def coupling(problem: Problem, zeta: Array, residual: Array) -> float:
    """Return what the augmented Lagrangian adds to the objective."""
    return problem.rho * _dot(problem, zeta + residual / 2, residual)


def solve(
    problem: Problem, state: State, max_iter: int, tol: float | None, pin_field: bool = False
) -> History:
    """Advance `state` in place until the change falls below `tol`, or `max_iter` times."""
    norm = _norm(problem, problem.cartoon)
    previous, records = state.reconstruction, []
    for _ in range(max_iter):
        state.u = update_u(problem, state)
        state.c = update_c(problem, state)
        if not pin_field:
            state.w = update_w(problem, state)
            state.b = np.array([problem.basis.evaluate(w)[problem.mask] for w in state.w])
        state.v = update_v(problem, state)
        residual = constraint(problem, state)
        state.zeta = state.zeta + residual

        current, value = state.reconstruction, objective(problem, state.v)
        lagrangian = value + coupling(problem, state.zeta, residual)
        change = _norm(problem, current - previous) / norm
        records.append((value, lagrangian, _norm(problem, residual) / norm, change))
        previous = current
        if tol is not None and change < tol:
            break
    return History(*np.array(records).T.copy())
