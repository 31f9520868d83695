"""The bias field, fitted on pure tissue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .arrays import Array, Spacing
from .basis import Basis
from .mixture import make_histogram, refine_mixture, sample_pure_tissue, start_mixture

_STEPS = 12
# The first steps are supple, so that a strong field is found before it is judged.
_SUPPLE_STEPS = 6
_SUPPLE_STIFFNESS = 1e-4
_OVER_RELAXATION = 1.3
_CELLS_PER_SIDE = 10
LENIENCY = 1.0
STIFFNESS = 1.75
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


def fit_pure_field(
    image: Array, spacing: Spacing, basis: Basis, lattice: Sequence[Array], n_classes: int
) -> PureField:
    """Fit exp(G w) so that each tissue's flat voxels have one level.

    Gauss-Newton steps on w alternate with EM steps on the histogram. Curvature
    costs more the more a tissue's level varies from place to place after the
    fit, which is anatomy, and less the more the field itself bends.
    """
    sample = sample_pure_tissue(image, lattice, spacing, LENIENCY)
    roughness = 0.015 * basis.roughness(2) + 0.0007 * basis.roughness(3)
    centred = [
        (indices[hits] - (length - 1) / 2) * step
        for indices, hits, length, step in zip(
            lattice, np.nonzero(sample.mask), image.shape, basis.steps, strict=True
        )
    ]
    plane = np.array([np.ones(sample.values.size), *centred])
    half = _CELLS_PER_SIDE // 2
    cell_indices = np.rint(plane[1:] * _CELLS_PER_SIDE).astype(np.intp) + half
    cells = np.ravel_multi_index(tuple(cell_indices), (2 * half + 1,) * image.ndim)
    n_cells = np.count_nonzero(np.bincount(cells))

    basis = basis.on(lattice)
    coefficients, log_field = np.zeros(len(basis.terms)), np.zeros(sample.values.size)
    grid, corrected = np.zeros(sample.mask.shape), sample.values
    mixture = start_mixture(make_histogram(corrected, sample.weights), n_classes)
    for step in range(_STEPS):
        histogram = make_histogram(corrected, sample.weights)
        mixture, trust = refine_mixture(mixture, histogram, 3)
        precision = trust * ((mixture.levels / mixture.spreads) ** 2)[:, None] + 1e-30
        inverse_level = (1 / mixture.levels) @ precision / precision.sum(axis=0)
        residuals = corrected * inverse_level[histogram.bins] - 1
        weights = precision.sum(axis=0)[histogram.bins] * sample.weights
        weights /= weights.sum()

        stiffness = _SUPPLE_STIFFNESS
        if step >= _SUPPLE_STEPS:
            groups = cells * n_classes + precision.argmax(axis=0)[histogram.bins]
            bend = _bend_variance(log_field, plane, weights) + _LEAST_BEND**2
            stiffness = STIFFNESS * _anatomy_variance(groups, weights, residuals) / bend / n_cells

        grid[sample.mask] = weights
        system = basis.gram(grid) + stiffness * roughness
        system[np.diag_indices_from(system)] += 1e-9 * system.trace() / len(system)
        grid[sample.mask] = weights * residuals
        gradient = basis.project(grid) - stiffness * (roughness @ coefficients)
        factor = cho_factor(system, overwrite_a=True, check_finite=False)
        coefficients += _OVER_RELAXATION * cho_solve(factor, gradient, check_finite=False)

        log_field = basis.evaluate(coefficients)[sample.mask]
        offset = weights @ log_field
        corrected = sample.values * np.exp(offset - log_field)
    return PureField(coefficients, mixture.levels * np.exp(-offset))
