"""Warp maps onto a template's: an affine, and then greedy demons (Thirion, 1998).

Each step is a small, smooth shift, and is composed with the warp so far. A moving map's first
channel is `UNKNOWN` where it has no say.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, flat_strides
from .maps import Affine
from .resample import POINTS_AT_ONCE, blurred, cell_means, enlarged, indices_in, interpolate, moved
from .smooth import unfolded

#: So far above any share that it still shows after interpolation.
UNKNOWN = 12.0
_HALVING = np.array([[2, 0, 0, 0.5], [0, 2, 0, 0.5], [0, 0, 2, 0.5], [0, 0, 0, 1]])


class Level(NamedTuple):
    """A stage from coarse to fine. Its blurs are in its own voxels."""

    halvings: int
    steps: int
    step_blur: float
    warp_blur: float


# More supple stages overlap a little better, but their inverse then needs a finer grid.
LEVELS = (Level(2, 12, 1.2, 0.6), Level(1, 20, 1.0, 0.65), Level(0, 10, 1.2, 0.83))
_LONGEST_STEP, _MOMENTUM = 0.4, 0.5
# Blurring weakens a force, which this makes up for. A squared slope under the second is noise.
_GAIN, _FLAT = 5.0, 0.03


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
            misfit = _misfit(moving[halvings], values, moved(here, points))
            step = -(inverse @ ((slopes * misfit).sum(axis=1) @ terms.T).ravel()).reshape(3, 4)
            step[:, 3] -= step[:, :3] @ centre
            here = here @ (np.eye(4) + np.pad(step, [(0, 1), (0, 0)]))
        matrix = _at_level(here, -halvings)
    return Affine(matrix, start.source, start.target)


def _forces(warped: Array, voxels: Array, misfit: Array) -> Array:
    """Return the shift that would best undo each voxel's misfit, were it alone."""
    forces, flat = np.empty((3, len(voxels)), np.float32), warped.reshape(len(warped), -1)
    for start in range(0, len(voxels), POINTS_AT_ONCE):
        some = slice(start, start + POINTS_AT_ONCE)
        here, off = voxels[some], misfit[:, some]
        slopes = np.array(
            [flat.take(here + n, 1) - flat.take(here - n, 1) for n in flat_strides(warped[0])]
        )
        scale = np.einsum("acn,acn->n", slopes, slopes) / 4 + np.einsum("cn,cn->n", off, off)
        forces[:, some] = np.einsum("acn,cn->an", slopes, off) * (-_GAIN / 2 / (scale + _FLAT))
    return forces


def _descend(fixed: Array, moving: Array, affine: Affine, shifts: Array, level: Level) -> Array:
    near = np.pad(_near_brain(fixed, 1.0)[1:-1, 1:-1, 1:-1], 1)
    voxels, points, values = np.flatnonzero(near), indices_in(near), fixed[:, near]
    warped, forces, step = fixed.copy(), np.zeros_like(shifts), np.zeros_like(points)

    def put(maps: Array, found: Array) -> None:
        for target, source in zip(maps, found, strict=True):
            target.ravel()[voxels] = source

    for _ in range(level.steps):
        misfit = _misfit(moving, values, affine(points + shifts.reshape(3, -1).take(voxels, 1)))
        put(warped, values + 0.75 * misfit)  # Mostly its own slopes, and the fixed where unknown.
        put(forces, _forces(warped, voxels, misfit))
        step = _MOMENTUM * step + blurred(forces, level.step_blur).reshape(3, -1).take(voxels, 1)
        step *= _LONGEST_STEP / np.maximum(
            np.sqrt(np.einsum("an,an->n", step, step)), _LONGEST_STEP
        )
        put(shifts, step + interpolate(shifts, points + step)[0])
        shifts = blurred(shifts, level.warp_blur)
    return shifts


def fit_shifts(fixed: Sequence[Array], moving: Sequence[Array], affine: Affine) -> Array:
    """Return by how many voxels to shift each fixed one before the affine, as (3, *shape)."""
    shifts = np.zeros((3, *fixed[LEVELS[0].halvings].shape[1:]), np.float32)
    for number, level in enumerate(LEVELS):
        halvings, shifts = level.halvings, 2 * enlarged(shifts) if number else shifts
        here = replace(affine, matrix=_at_level(affine.matrix, halvings))
        shifts = unfolded(_descend(fixed[halvings], moving[halvings], here, shifts, level))
    return shifts
