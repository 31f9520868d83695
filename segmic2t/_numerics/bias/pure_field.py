"""The bias field, fitted on pure tissue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from ..arrays import Array, Spacing
from ..tissues.mixture import make_histogram, refine_mixture, sample_pure_tissue, start_mixture
from .basis import Basis, factorise
from .slope_field import fit_slopes

STEPS = 12
# The first steps are supple, so that a strong field is found before it is judged.
SUPPLE_STEPS = 6
_SUPPLE_STIFFNESS = 1e-4
_OVER_RELAXATION = 1.3
# Of the log field in one step. Images that are no brains would otherwise diverge.
_LONGEST_MOVE = 0.3
_STRONGEST_START = 1.5
_CELLS_PER_SIDE = 10
# Third derivatives cost something too, so that a bowl is cheaper than a ripple.
_ROUGHNESS = {2: 0.015, 3: 0.0007}
LENIENCY = 1.0
STIFFNESS = 3.0
# A bend this small is always believed a little, lest the field collapse to a plane.
_LEAST_BEND = 0.01


@dataclass(frozen=True)
class PureField:
    """Coefficients of the field's logarithm, and the tissue levels under it."""

    coefficients: Array
    levels: Array


def _anatomy_variance(groups: Array, weights: Array, residuals: Array) -> float:
    """Return the variance of the groups' mean residuals, less what noise explains."""
    mass = np.bincount(groups, weights) + 1e-30
    pulls = weights * residuals
    excess = np.bincount(groups, pulls) ** 2 - np.bincount(groups, pulls**2)
    return max(float((excess / mass).sum()), 1e-5)


def _bend_variance(log_field: Array, plane: Array, weights: Array) -> float:
    """Return the variance of the field about its best plane."""
    weighted = plane * weights
    slopes = np.linalg.lstsq(weighted @ plane.T, weighted @ log_field, rcond=None)[0]
    return float(weights @ (log_field - slopes @ plane) ** 2)


class _RidgeSystem:
    """Weighted least squares for a step of w, with a penalty on the field's roughness."""

    def __init__(self, basis: Basis, mask: Array, roughness: Array) -> None:
        self.basis, self.mask, self.roughness = basis, mask, roughness
        self.grid = np.zeros(mask.shape)

    def factorise(self, weights: Array, stiffness: float) -> None:
        self.grid[self.mask] = weights
        self.factor = factorise(self.basis.gram(self.grid) + stiffness * self.roughness)
        self.stiffness = stiffness

    def step(self, pulls: Array, coefficients: Array) -> Array:
        self.grid[self.mask] = pulls
        gradient = self.basis.project(self.grid) - self.stiffness * (self.roughness @ coefficients)
        return cho_solve(self.factor, gradient, check_finite=False)

    def evaluate(self, coefficients: Array) -> Array:
        return self.basis.evaluate(coefficients)[self.mask]


def _starting_field(system: _RidgeSystem, slopes: Array, constant: Array, weights: Array) -> Array:
    """Centre the field that the slopes give, and bound it.

    From a flat start, a field stronger than the tissue contrast is taken for tissue.
    """
    centred = slopes - (weights @ system.evaluate(slopes)) * constant
    return centred / max(1, np.abs(system.evaluate(centred)).max() / _STRONGEST_START)


def _positions(basis: Basis, indices: Sequence[Array]) -> Array:
    """Return the samples' offsets from the centre, with the longest side as 1."""
    return np.array(
        [
            (along - (len(axis) - 1) / 2) * step
            for along, axis, step in zip(indices, basis.axes, basis.steps, strict=True)
        ]
    )


def fit_pure_field(
    image: Array, spacing: Spacing, basis: Basis, lattice: Sequence[Array], n_classes: int
) -> PureField:
    """Fit exp(G w) so that each tissue's flat voxels have one level.

    Gauss-Newton steps on w alternate with EM steps on the histogram. Curvature
    costs more the more a tissue's level varies from place to place after the
    fit, which is anatomy, and less the more the field itself bends.
    """
    sample = sample_pure_tissue(image, lattice, spacing, LENIENCY)
    positions = _positions(basis, sample.indices)
    plane = np.vstack([np.ones(sample.values.size), positions])
    cell_indices = np.rint(positions * _CELLS_PER_SIDE).astype(np.intp) + _CELLS_PER_SIDE // 2
    cells = np.ravel_multi_index(tuple(cell_indices), (_CELLS_PER_SIDE + 1,) * image.ndim)
    n_cells = np.count_nonzero(np.bincount(cells))

    system = _RidgeSystem(basis.on(lattice), sample.mask, basis.roughness(_ROUGHNESS))
    slopes = fit_slopes(image, basis, lattice, system.roughness)
    coefficients = _starting_field(system, slopes, basis.constant, sample.weights)
    weights, stiffness = sample.weights, _SUPPLE_STIFFNESS
    log_field = system.evaluate(coefficients)
    for step in range(STEPS):
        offset = weights @ log_field
        corrected = sample.values * np.exp(offset - log_field)
        histogram = make_histogram(corrected, sample.weights)
        if step == 0:
            mixture = start_mixture(histogram, n_classes)
        mixture, trust = refine_mixture(mixture, histogram, 3)
        precision = trust * ((mixture.levels / mixture.spreads) ** 2)[:, None] + 1e-30
        inverse_level = (1 / mixture.levels) @ precision / precision.sum(axis=0)
        residuals = corrected * inverse_level[histogram.bins] - 1
        weights = precision.sum(axis=0)[histogram.bins] * sample.weights
        weights /= weights.sum()

        # The system changes slowly and costs most of a step, so it serves two.
        if step % 2 == 0:
            if step >= SUPPLE_STEPS:
                groups = cells * n_classes + precision.argmax(axis=0)[histogram.bins]
                anatomy = _anatomy_variance(groups, weights, residuals)
                bend = _bend_variance(log_field, plane, weights) + _LEAST_BEND**2
                stiffness = STIFFNESS * anatomy / bend / n_cells
            system.factorise(weights, stiffness)
        move = system.step(weights * residuals, coefficients)
        change = system.evaluate(move)
        length = min(_OVER_RELAXATION, _LONGEST_MOVE / (np.abs(change).max() + 1e-12))
        coefficients += length * move
        log_field += length * change
    return PureField(coefficients, mixture.levels * np.exp(-offset))
