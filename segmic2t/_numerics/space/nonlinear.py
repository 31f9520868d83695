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
from .resample import (
    POINTS_AT_ONCE,
    apply_matrix,
    blurred,
    cell_means,
    enlarged,
    indices_in,
    interpolate,
)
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
LEVELS = (Level(2, 10, 0.8), Level(1, 8, 0.35), Level(0, 3, 0.12))
_CG_STEPS = 5
# In voxels. A rougher field overlaps slightly better, but its inverse interpolates badly.
_FINAL_SIGMA = 0.45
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
    """Add the gradient of the field's membrane energy (minus its Laplacian). Overwrites `total`."""
    # On flattened maps each difference is contiguous, which is twice as fast as along an axis.
    total, flow = np.ascontiguousarray(total), np.empty(field.shape[1:], np.float32)
    for target, component in zip(total, field, strict=True):
        target, flat = target.ravel(), (stiffness * component).ravel()
        for axis, stride in enumerate(flat_strides(flow)):
            differences = np.subtract(flat[stride:], flat[:-stride], out=flow.ravel()[:-stride])
            np.moveaxis(flow, axis, 0)[-1] = 0  # These would wrap around.
            target[:-stride] -= differences
            target[stride:] += differences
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
        change *= length
        residual -= change
        solution += np.multiply(direction, length, out=change)
    return solution


def _normal_equations(halfway: Array, voxels: Array, misfit: Array) -> tuple[Array, Array]:
    """Return the data term's Hessian and negative gradient, which are zero but at flat `voxels`."""
    shape, flat = halfway.shape[1:], halfway.reshape(len(halfway), -1)
    hessian, residual = np.zeros((3, 3, *shape), np.float32), np.zeros((3, *shape), np.float32)
    for start in range(0, len(voxels), POINTS_AT_ONCE):
        some, errors = (
            voxels[start : start + POINTS_AT_ONCE],
            misfit[:, start : start + POINTS_AT_ONCE],
        )
        slopes = [
            (flat.take(some + n, 1) - flat.take(some - n, 1)) / 2 for n in flat_strides(halfway[0])
        ]
        squares = sum(slope * slope for slope in slopes) + errors * errors
        weights = 1 / (_ROBUSTNESS[: len(errors)] @ squares + _NOISE_VARIANCE)
        for row, slope in enumerate(slopes):
            residual[row].ravel()[some] = -weights * np.einsum("cn,cn->n", slope, errors)
            for column in range(row + 1):
                products = weights * np.einsum("cn,cn->n", slope, slopes[column])
                hessian[row, column].ravel()[some] = products
    for row, column in ((0, 1), (0, 2), (1, 2)):
        hessian[row, column] = hessian[column, row]
    return hessian, residual


def _gauss_newton_step(shifts: Array, hessian: Array, residual: Array, stiffness: float) -> Array:
    """Return the change of the field."""

    def product(field: Array) -> Array:
        return _add_membrane(np.einsum("abxyz,bxyz->axyz", hessian, field), field, stiffness)

    return _conjugate_gradients(product, _add_membrane(residual, shifts, -stiffness))


def _minimise(fixed: Array, moving: Array, affine: Affine, shifts: Array, level: Level) -> Array:
    near = np.pad(_near_brain(fixed, 1.0)[1:-1, 1:-1, 1:-1], 1)
    voxels, points = np.flatnonzero(near), indices_in(near)
    values = fixed.reshape(len(fixed), -1).take(voxels, 1)

    def linearised() -> tuple[Array, Array]:
        misfit = _misfit(moving, values, affine(points + shifts.reshape(3, -1).take(voxels, 1)))
        # The mean of both sides' slopes converges faster than either.
        halfway = fixed.copy()
        for target, value, error in zip(halfway, values, misfit, strict=True):
            target.ravel()[voxels] = value + error / 2
        return _normal_equations(halfway, voxels, misfit)

    for _ in range(level.steps):
        shifts = shifts + _gauss_newton_step(shifts, *linearised(), level.stiffness)
    return shifts


def fit_shifts(fixed: Sequence[Array], moving: Sequence[Array], affine: Affine) -> Array:
    """Return by how many voxels to shift each fixed one before the affine, as (3, *shape)."""
    shifts = np.zeros((3, *fixed[LEVELS[0].halvings].shape[1:]), np.float32)
    for number, level in enumerate(LEVELS):
        halvings, shifts = level.halvings, 2 * enlarged(shifts) if number else shifts
        here = replace(affine, matrix=_at_level(affine.matrix, halvings))
        shifts = _minimise(fixed[halvings], moving[halvings], here, shifts, level)
        shifts = unfolded(shifts if halvings else blurred(shifts, _FINAL_SIGMA))
    return shifts
