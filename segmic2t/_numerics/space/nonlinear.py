"""Register maps to a template's: an affine, and then a displacement field u.

With F the fixed maps and M the moving ones, Gauss-Newton steps from coarse to fine minimise

    sum over voxels of  w |M(x + u) - F(x)|^2 + stiffness |grad u|^2

The weight w falls with the residual and with the slope, so that folds which do not correspond pull
little. The steps converge, so a small change in the maps makes a small change in the field.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, flat_strides
from .maps import Affine
from .resample import apply_matrix, blurred, cell_means, enlarged, indices_in, interpolate
from .smooth import unfolded

#: Marks unknown voxels in a moving map's first channel. It is much larger than 1, so it survives
#: linear interpolation.
UNKNOWN = 12.0
_HALVING = np.array([[2, 0, 0, 0.5], [0, 2, 0, 0.5], [0, 0, 2, 0.5], [0, 0, 0, 1]])


class Level(NamedTuple):
    """One resolution of the pyramid."""

    halvings: int
    steps: int
    stiffness: float


# Chosen on four OASIS heads by the overlap of their labels, and on a rescan and a cropped head.
LEVELS = (Level(2, 10, 0.8), Level(1, 8, 0.45), Level(0, 3, 0.15))
_CG_STEPS = 5
_PRECONDITIONER_SIGMA = 1.15  # In voxels.
# A squared slope or residual below this is noise.
_NOISE_VARIANCE = 0.03
# How much each map lowers the weight. The structures of the last two always correspond.
_ROBUSTNESS = np.array([1, 1, 0.2, 0.2], np.float32)


def _halved(maps: Array) -> Array:
    known = maps[0] < UNKNOWN / 2
    means = cell_means(np.concatenate([maps * known, known[None]]))
    halved = means[:-1] / np.maximum(means[-1], 0.5)
    halved[0, means[-1] < 0.5] = UNKNOWN
    return halved


def pyramid(maps: Array) -> list[Array]:
    """Return (maps, *shape) in voxels of one, two and four times the size."""
    levels = [maps]
    for _ in range(max(level.halvings for level in LEVELS)):
        levels.append(_halved(levels[-1]))
    return levels


def _at_level(matrix: Array, halvings: int) -> Array:
    scale = np.linalg.matrix_power(_HALVING, halvings)
    return np.linalg.solve(scale, matrix @ scale)


def _near_brain(fixed: Array, sigma: float) -> Array:
    return blurred(fixed[0] > 0.05, sigma) > 0.03


def _misfit(moving: Array, fixed: Array, points: Array) -> Array:
    """Return the moving maps at these points less the fixed values, and 0 where unknown."""
    found, _ = interpolate(moving, points)
    return (found - fixed) * (found[0] < 1.1)


def fit_affine(fixed: Sequence[Array], moving: Sequence[Array], start: Affine) -> Affine:
    """Refine a map from the fixed pyramid's finest voxels to the moving one's."""
    matrix = start.matrix
    for halvings, steps in ((2, 8), (1, 4)):
        near = _near_brain(fixed[halvings], 1.0)
        points, values = indices_in(near), fixed[halvings][:, near]
        slopes = np.array(np.gradient(fixed[halvings], axis=(1, 2, 3)))[:, :, near]
        terms = np.vstack([points - (centre := points.mean(axis=1))[:, None], 1 + 0 * points[:1]])
        products = np.einsum("acn,bcn->abn", slopes, slopes).reshape(9, -1)
        hessian = (products @ (terms[:, None] * terms).reshape(16, -1).T).reshape(3, 3, 4, 4)
        inverse = np.linalg.inv(hessian.transpose(0, 2, 1, 3).reshape(12, 12).astype(float))
        here = _at_level(matrix, halvings)
        for _ in range(steps):
            misfit = _misfit(moving[halvings], values, apply_matrix(here, points))
            step = -(inverse @ ((slopes * misfit).sum(axis=1) @ terms.T).ravel()).reshape(3, 4)
            step[:, 3] -= step[:, :3] @ centre
            here = here @ (np.eye(4) + np.pad(step, [(0, 1), (0, 0)]))
        matrix = _at_level(here, -halvings)
    return Affine(matrix, start.source, start.target)


def _add_membrane(total: Array, field: Array, stiffness: float) -> Array:
    """Add the gradient of the field's membrane energy, which is minus its Laplacian, in place."""
    for axis in (1, 2, 3):
        along, target = np.moveaxis(field, axis, 0), np.moveaxis(total, axis, 0)
        flow = along[1:] - along[:-1]
        flow *= stiffness
        target[:-1] -= flow
        target[1:] += flow
    return total


def _conjugate_gradients(product: Callable[[Array], Array], residual: Array) -> Array:
    """Solve ``product(x) = residual`` roughly. Smoothing is the preconditioner."""
    solution, direction, last = np.zeros_like(residual), np.zeros_like(residual), np.inf
    for _ in range(_CG_STEPS):
        smooth = blurred(residual, _PRECONDITIONER_SIGMA)
        if (size := float(np.vdot(residual, smooth))) < 1e-12:
            break
        direction *= size / last
        direction += smooth
        change, last = product(direction), size
        length = size / float(np.vdot(direction, change))
        solution += length * direction
        change *= length
        residual -= change
    return solution


def _gauss_newton_step(
    shifts: Array, voxels: Array, slopes: Array, misfit: Array, stiffness: float
) -> Array:
    """Return the change of the field, from the slopes and the misfit at some flat indices."""
    squares = np.einsum("acn,acn->cn", slopes, slopes) + misfit * misfit
    weighted = slopes / (_ROBUSTNESS[: len(misfit)] @ squares + _NOISE_VARIANCE)
    hessian, residual = np.zeros((3, *shifts.shape), np.float32), np.zeros_like(shifts)
    for row in range(3):
        residual[row].put(voxels, -np.einsum("cn,cn->n", weighted[row], misfit))
        for column in range(row + 1):
            hessian[row, column].put(voxels, np.einsum("cn,cn->n", weighted[row], slopes[column]))
            hessian[column, row] = hessian[row, column]

    def product(field: Array) -> Array:
        return _add_membrane(np.einsum("abxyz,bxyz->axyz", hessian, field), field, stiffness)

    return _conjugate_gradients(product, _add_membrane(residual, shifts, -stiffness))


def _minimise(fixed: Array, moving: Array, affine: Affine, shifts: Array, level: Level) -> Array:
    near = np.pad(_near_brain(fixed, 1.0)[1:-1, 1:-1, 1:-1], 1)
    voxels, points = np.flatnonzero(near), indices_in(near)
    halfway = fixed.reshape(len(fixed), -1).copy()
    values = halfway.take(voxels, 1)
    for _ in range(level.steps):
        misfit = _misfit(moving, values, affine(points + shifts.reshape(3, -1).take(voxels, 1)))
        # The mean of both sides' slopes converges faster than either.
        for target, source in zip(halfway, values + misfit / 2, strict=True):
            target.put(voxels, source)
        slopes = np.array(
            [halfway.take(voxels + n, 1) - halfway.take(voxels - n, 1) for n in flat_strides(near)]
        )
        shifts = shifts + _gauss_newton_step(shifts, voxels, slopes / 2, misfit, level.stiffness)
    return shifts


def fit_shifts(fixed: Sequence[Array], moving: Sequence[Array], affine: Affine) -> Array:
    """Return by how many voxels to shift each fixed one before the affine, as (3, *shape)."""
    shifts = np.zeros((3, *fixed[LEVELS[0].halvings].shape[1:]), np.float32)
    for number, level in enumerate(LEVELS):
        halvings, shifts = level.halvings, 2 * enlarged(shifts) if number else shifts
        here = replace(affine, matrix=_at_level(affine.matrix, halvings))
        shifts = unfolded(_minimise(fixed[halvings], moving[halvings], here, shifts, level))
    return shifts
