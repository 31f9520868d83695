"""The bias field, fitted on pure tissue.

With f the image, x(p) how flat it is around p, L(p) the level of p's tissue, and q(p) the
precision of that level times the probability that p is pure:

    minimise over w   sum_p x(p) q(p) (f(p) / (exp(G w)(p) L(p)) - 1)^2 + stiffness w' R w

`fit_pure_field` alternates three stages: assign voxels to tissues, choose the
stiffness, and take a Gauss-Newton step on w.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from ..arrays import Array, Spacing
from ..tissues.mixture import (
    Mixture,
    PureSample,
    make_histogram,
    refine_mixture,
    sample_pure_tissue,
    start_mixture,
)
from .basis import Basis, factorise
from .slope_field import fit_slopes


@dataclass(frozen=True)
class PureField:
    """Coefficients of the field's logarithm, and the tissue levels under it."""

    coefficients: Array
    levels: Array


# The penalty's weight by order of derivative. The third order favours low spatial frequencies.
_ROUGHNESS = {2: 0.015, 3: 0.0007}


class _RidgeSystem:
    """Weighted least squares for a step of w, with a penalty on the field's roughness."""

    def __init__(self, basis: Basis, lattice: Sequence[Array], mask: Array) -> None:
        self.basis, self.mask, self.roughness = basis.on(lattice), mask, basis.roughness(_ROUGHNESS)
        self.grid = np.zeros(mask.shape)

    def factorise(self, weights: Array, stiffness: float) -> None:
        self.grid[self.mask] = weights
        self.factor = factorise(self.basis.gram(self.grid) + stiffness * self.roughness)
        self.stiffness = stiffness

    def step(self, weighted_residuals: Array, coefficients: Array) -> Array:
        self.grid[self.mask] = weighted_residuals
        gradient = self.basis.project(self.grid) - self.stiffness * (self.roughness @ coefficients)
        return cho_solve(self.factor, gradient, check_finite=False)

    def evaluate(self, coefficients: Array) -> Array:
        return self.basis.evaluate(coefficients)[self.mask]


# The bound on the initial log field. The slopes of an image without a brain can give any value.
_MAX_INITIAL_LOG_FIELD = 1.5


def _starting_field(system: _RidgeSystem, slopes: Array, constant: Array, weights: Array) -> Array:
    """Centre the field that was fitted to the gradients, and bound it.

    From a flat start, a field stronger than the tissue contrast is taken for tissue.
    """
    centred = slopes - (weights @ system.evaluate(slopes)) * constant
    return centred / max(1, np.abs(system.evaluate(centred)).max() / _MAX_INITIAL_LOG_FIELD)


@dataclass(frozen=True)
class _Assignment:
    """Per voxel its likeliest tissue, its relative misfit to the level, and its weight."""

    mixture: Mixture
    tissues: Array
    residuals: Array
    weights: Array


# Few EM steps suffice, because the field changes little between them.
_EM_STEPS = 3


def _assign_tissues(corrected: Array, flatness: Array, last: Mixture | int) -> _Assignment:
    """Refine the last mixture, or start one of that many tissues, and weight voxels by it."""
    histogram = make_histogram(corrected, flatness)
    mixture = last if isinstance(last, Mixture) else start_mixture(histogram, last)
    mixture, responsibilities = refine_mixture(mixture, histogram, _EM_STEPS)
    precision = responsibilities * ((mixture.levels / mixture.spreads) ** 2)[:, None] + 1e-30
    inverse_level = (1 / mixture.levels) @ precision / precision.sum(axis=0)
    residuals = corrected * inverse_level[histogram.bins] - 1
    weights = precision.sum(axis=0)[histogram.bins] * flatness
    tissues = precision.argmax(axis=0)[histogram.bins]
    return _Assignment(mixture, tissues, residuals, weights / weights.sum())


# Cells of about 2 cm are finer than the field, and large enough to average the noise.
_CELLS_PER_SIDE = 10
# Neighbouring cells are correlated: about this many count as one independent sample.
_CORRELATED_CELLS = 3.0
# The least standard deviation of the field about a plane, so that the stiffness stays finite.
_MIN_NONLINEAR_SD = 0.01


class _StiffnessRule:
    """Choose the roughness penalty: the variance of anatomy over that of the field's curvature."""

    def __init__(self, sample: PureSample, basis: Basis) -> None:
        positions = np.array(
            [
                (along - (len(axis) - 1) / 2) * step
                for along, axis, step in zip(sample.indices, basis.axes, basis.steps, strict=True)
            ]
        )
        self.plane = np.vstack([np.ones(sample.values.size), positions])
        indices = np.rint(positions * _CELLS_PER_SIDE).astype(np.intp) + _CELLS_PER_SIDE // 2
        self.cells = np.ravel_multi_index(tuple(indices), (_CELLS_PER_SIDE + 1,) * len(indices))

    def choose(self, found: _Assignment, log_field: Array) -> float:
        anatomy = self._anatomy_variance(found)
        nonlinear = self._nonlinear_variance(log_field, found.weights)
        n_cells = np.count_nonzero(np.bincount(self.cells))
        return float(_CORRELATED_CELLS * anatomy / (nonlinear + _MIN_NONLINEAR_SD**2) / n_cells)

    def _anatomy_variance(self, found: _Assignment) -> float:
        """Return how a tissue's level varies between cells, less what noise explains."""
        groups = self.cells * len(found.mixture.levels) + found.tissues
        mass = np.bincount(groups, found.weights) + 1e-30
        weighted_residuals = found.weights * found.residuals
        excess = np.bincount(groups, weighted_residuals) ** 2 - np.bincount(
            groups, weighted_residuals**2
        )
        return max(float((excess / mass).sum()), 1e-5)

    def _nonlinear_variance(self, log_field: Array, weights: Array) -> float:
        """Return the variance of the field about its best plane."""
        weighted = self.plane * weights
        slopes = np.linalg.lstsq(weighted @ self.plane.T, weighted @ log_field, rcond=None)[0]
        return float(weights @ (log_field - slopes @ self.plane) ** 2)


# With the tissue assignments fixed a step is too short, so a longer one converges faster.
_OVER_RELAXATION = 1.3
# The largest change of the log field in one step. Images without a brain would otherwise diverge.
_MAX_LOG_STEP = 0.3


def _step(system: _RidgeSystem, found: _Assignment, coefficients: Array) -> tuple[Array, Array]:
    """Return a Gauss-Newton step: the change of the coefficients, and of the log field."""
    move = system.step(found.weights * found.residuals, coefficients)
    change = system.evaluate(move)
    length = min(_OVER_RELAXATION, _MAX_LOG_STEP / (np.abs(change).max() + 1e-12))
    return length * move, length * change


# Voxels whose local contrast is above this multiple of the median get little weight, because they
# are partial volumes.
EDGE_THRESHOLD = 1.0
_STEPS = 12
# The first steps have a low stiffness, so that a strong field is found before it is penalised.
LOW_STIFFNESS_STEPS = 6
_INITIAL_STIFFNESS = 1e-4


def fit_pure_field(
    image: Array, spacing: Spacing, basis: Basis, lattice: Sequence[Array], n_classes: int
) -> PureField:
    """Fit exp(G w) so that each tissue's flat voxels have one level."""
    sample = sample_pure_tissue(image, lattice, spacing, EDGE_THRESHOLD)
    system, rule = _RidgeSystem(basis, lattice, sample.mask), _StiffnessRule(sample, basis)
    slopes = fit_slopes(image, basis, lattice, system.roughness)
    coefficients = _starting_field(system, slopes, basis.constant, sample.weights)
    log_field, weights = system.evaluate(coefficients), sample.weights
    mixture: Mixture | int = n_classes
    for step in range(_STEPS):
        offset = weights @ log_field
        found = _assign_tissues(sample.values * np.exp(offset - log_field), sample.weights, mixture)
        mixture, weights = found.mixture, found.weights
        # The system changes slowly and costs most of a step, so it is reused for the next.
        if step % 2 == 0:
            is_initial = step < LOW_STIFFNESS_STEPS
            system.factorise(
                weights, _INITIAL_STIFFNESS if is_initial else rule.choose(found, log_field)
            )
        move, change = _step(system, found, coefficients)
        coefficients += move
        log_field += change
    return PureField(coefficients, found.mixture.levels * np.exp(-offset))
