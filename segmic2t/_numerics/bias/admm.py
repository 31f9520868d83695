"""The multiaffine ADMM of the MIC2T model, in the paper's notation.

Minimise g(v) = |v|^2 / 2 + mu |v - texture|^2_Gamma / 2 subject to
b * c'u + v = cartoon, with b = G w and each voxel's u on the simplex.
Every vector holds the brain's voxels only; zeta is the multiplier over rho.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .basis import Basis, fit_coefficients
from .simplex import central_memberships, one_hot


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
    """One image's data and the model's parameters."""

    cartoon: Array
    texture: Array
    gamma: Array
    mu: float
    rho: float
    basis: Basis
    mask: Array  # Where the voxels lie on the basis's grid.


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
    """Give each voxel the first class at least as bright as it, with v = zeta = 0."""
    u = one_hot(np.searchsorted(c[:-1], cartoon / b), len(c))
    return State(u, c, None, b, np.zeros_like(cartoon), np.zeros_like(cartoon))


def _target(problem: Problem, state: State) -> Array:
    return problem.cartoon - state.v - state.zeta


def update_u(problem: Problem, state: State) -> Array:
    """Minimise (b c'u - target)^2 on the simplex, voxel by voxel."""
    nonzero_field = np.where(np.abs(state.b) < 1e-12, 1e-12, state.b)
    return central_memberships(_target(problem, state) / nonzero_field, state.c)


def update_c(problem: Problem, state: State) -> Array:
    """Solve the least squares for c; what the data leave open does not move."""
    design = state.u * state.b
    residual = _target(problem, state) - state.c @ design
    return state.c + np.linalg.lstsq(design @ design.T, design @ residual, rcond=1e-13)[0]


def update_w(problem: Problem, state: State) -> Array:
    """Solve the least squares for the field's coefficients."""
    image = state.c @ state.u
    return fit_coefficients(problem.basis, problem.mask, image**2, image * _target(problem, state))


def update_v(problem: Problem, state: State) -> Array:
    """Minimise the augmented Lagrangian over v, in closed form."""
    z = state.reconstruction - problem.cartoon + state.zeta
    pull = problem.mu * problem.gamma
    return (pull * problem.texture - problem.rho * z) / (1 + pull + problem.rho)


def constraint(problem: Problem, state: State) -> Array:
    """Return the constraint's residual, which is also the step of zeta."""
    return state.reconstruction + state.v - problem.cartoon


def objective(problem: Problem, v: Array) -> float:
    """Return g(v)."""
    return float(v @ v + problem.mu * (problem.gamma @ (v - problem.texture) ** 2)) / 2


def coupling(problem: Problem, zeta: Array, residual: Array) -> float:
    """Return what the augmented Lagrangian adds to the objective."""
    return problem.rho * float(zeta @ residual + residual @ residual / 2)


def solve(
    problem: Problem, state: State, max_iter: int, tol: float | None, pin_field: bool = False
) -> History:
    """Advance `state` in place until the change falls below `tol`, or `max_iter` times."""
    norm = np.linalg.norm(problem.cartoon)
    previous, records = state.reconstruction, []
    for _ in range(max_iter):
        state.u = update_u(problem, state)
        state.c = update_c(problem, state)
        if not pin_field:
            state.w = update_w(problem, state)
            state.b = problem.basis.evaluate(state.w)[problem.mask]
        state.v = update_v(problem, state)
        residual = constraint(problem, state)
        state.zeta = state.zeta + residual

        current, value = state.reconstruction, objective(problem, state.v)
        lagrangian = value + coupling(problem, state.zeta, residual)
        change = np.linalg.norm(current - previous) / norm
        records.append((value, lagrangian, np.linalg.norm(residual) / norm, change))
        previous = current
        if tol is not None and change < tol:
            break
    return History(*np.array(records).T.copy())
