"""Find how one head must be moved to lie on another, in any two contrasts.

Both stages take Gauss-Newton steps on six parameters, with the fixed head's gradients. The
first compares the network's maps, which look alike in every contrast. The second compares the
images: in each small block, the moving one should be some smooth function of the fixed one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.linalg import expm

from ..arrays import Array
from .resample import interpolate, moved

# From the indices of the maps' voxels to those of the image's, which are half as large.
_HALVING = from_matvec(2 * np.eye(3), [0.5] * 3)


@dataclass(frozen=True)
class Outline:
    """What alignment needs of a head."""

    affine: Array  # From the indices of `image` to the world.
    image: Array  # In voxels of 2 mm. Zero is unknown.
    maps: Array  # In voxels of 4 mm, and blurred. The last says where the scan reaches.
    body: Array

    @property
    def points(self) -> Array:
        """A sample of the brain's places in the world, as (3, n)."""
        return moved(self.affine @ _HALVING, 2 * np.array(np.nonzero(self.body[::2, ::2, ::2])))


def distance(first: Array, second: Array, points: Array) -> float:
    """Return the mean distance in mm between where two matrices take these points."""
    return float(np.linalg.norm(moved(first - second, points), axis=0).mean())


def rigid_jacobian(slopes: Array, affine: Array, offsets: Array) -> Array:
    """Return how values change with each shift and turn, from (3, ..., n) slopes per voxel."""
    x, y, z = np.tensordot(np.linalg.inv(affine[:3, :3]).T.astype(np.float32), slopes, 1)
    a, b, c = offsets
    return np.array([x, y, z, b * z - c * y, c * x - a * z, a * y - b * x])


_RADIUS_MM = 60


def descend(
    equations: Callable[[Array], tuple[Array, Array, float]],
    matrix: Array,
    centre: Array,
    least_step_mm: float,
) -> tuple[Array, float]:
    """Step until a step is that small. Return the matrix from the fixed world, and its score."""
    for _ in range(25):
        hessian, gradient, score = equations(matrix)
        shift, turn = np.split(-np.linalg.lstsq(hessian.astype(float), gradient)[0], 2)
        rotation = expm(np.cross(np.eye(3), turn))
        matrix = matrix @ from_matvec(rotation, centre + shift - rotation @ centre)
        if np.linalg.norm(shift) + _RADIUS_MM * np.linalg.norm(turn) < least_step_mm:
            break
    return matrix, score


def nearest_rotation(matrix: Array) -> Array:
    """Return the rotation that is nearest to a 3 x 3 matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _by_maps(fixed: Outline, moving: Outline) -> Array:
    affine, to_moving = fixed.affine @ _HALVING, np.linalg.inv(moving.affine @ _HALVING)
    chosen = ndimage.binary_dilation(fixed.body, iterations=2) & (fixed.maps[-1] > 0)
    chosen &= np.indices(chosen.shape).sum(axis=0) % 4 == 0
    points, centre = moved(affine, np.array(np.nonzero(chosen))), fixed.points.mean(axis=1)
    values = fixed.maps[:-1, chosen]
    slopes = np.array(np.gradient(fixed.maps[:-1], axis=(1, 2, 3)))[:, :, chosen]
    jacobian = rigid_jacobian(slopes, affine, points - centre[:, None])

    def equations(matrix: Array) -> tuple[Array, Array, float]:
        found, inside = interpolate(moving.maps, moved(to_moving @ matrix, points))
        seen, misfit = found[-1] * inside, found[:-1] - values
        weighted = (jacobian * seen).reshape(6, -1)
        overlap = (seen * found[:-1] * values).sum()
        score = overlap / ((seen * (found[:-1] ** 2 + values**2)).sum() + 100)
        return weighted @ jacobian.reshape(6, -1).T, weighted @ misfit.ravel(), score

    # Three starts: the headers' alignment, a shift of the centres, and a rotation of the axes too.
    turns = np.eye(3), nearest_rotation(moving.affine[:3, :3] @ fixed.affine[:3, :3].T)
    target = moving.points.mean(axis=1)
    starts = [np.eye(4), *(from_matvec(turn, target - turn @ centre) for turn in turns)]
    starts = [
        start
        for number, start in enumerate(starts)
        if all(distance(start, earlier, points) > 6 for earlier in starts[:number])
    ]
    ends = [descend(equations, start, centre, 0.3) for start in starts]
    return max(ends, key=lambda end: end[1])[0]


_BLOCK = 5  # In voxels of 2 mm.
_MOST_BLOCKS = 900
_LEAST_BLOCKS = 20
# Above this quantile, a block's edges stand clear of the noise, and tell one person from another.
_SHARPEST = 0.8


def _blocks(outline: Outline) -> Array:
    """Return the indices, as (3, blocks, voxels), of blocks of brain in which all is known."""
    known = ndimage.minimum_filter(outline.image != 0, _BLOCK + 2, mode="constant")
    centres = np.array(np.nonzero(known[::_BLOCK, ::_BLOCK, ::_BLOCK])) * _BLOCK
    centres = centres[:, outline.body[*centres // 2]]
    if centres.shape[1] > _MOST_BLOCKS:
        centres = centres[:, np.linspace(0, centres.shape[1] - 1, _MOST_BLOCKS).astype(int)]
    return centres[:, :, None] + np.indices((_BLOCK,) * 3).reshape(3, 1, -1) - _BLOCK // 2


def _centred(values: Array) -> Array:
    return values - values.mean(axis=-1, keepdims=True)


def _dot(first: Array, second: Array) -> Array:
    return np.vecdot(first, second)[..., None]


def _by_images(fixed: Outline, moving: Outline, matrix: Array) -> tuple[Array, float]:
    indices, centre = _blocks(fixed), fixed.points.mean(axis=1)
    points = moved(fixed.affine, indices.reshape(3, -1))
    steps = np.eye(3, dtype=int)[:, :, None, None]
    slopes = np.array([fixed.image[*indices + s] - fixed.image[*indices - s] for s in steps]) / 2
    jacobian = rigid_jacobian(
        slopes, fixed.affine, (points - centre[:, None]).reshape(indices.shape)
    )
    # A line and a parabola in the fixed image's values, at right angles within each block.
    line = _centred(fixed.image[*indices])
    skew = _dot(line**2, line) / (_dot(line, line) + 1e-9)
    curve = _centred(line**2) - skew * line
    both = np.array([moving.image + 1j * (moving.image == 0)], np.complex64)

    def equations(matrix: Array) -> tuple[Array, Array, float]:
        (found,), inside = interpolate(both, moved(np.linalg.solve(moving.affine, matrix), points))
        known = (inside & (found.imag == 0)).reshape(line.shape).all(axis=1, keepdims=True)
        values = _centred(found.real.reshape(line.shape))
        a, b = (_dot(values, term) / (_dot(term, term) + 1e-9) for term in (line, curve))
        misfit = values - a * line - b * curve
        left, total = _dot(misfit, misfit), _dot(values, values) + 1e-9
        if known.sum() < _LEAST_BLOCKS:
            return np.eye(6), np.zeros(6), 0.0
        change = _centred(jacobian * (a + b * (2 * line - skew)))
        weighted = (change * (known / (left + 0.5 * np.median(left[known]) + 1e-9))).reshape(6, -1)
        edges = (total * _dot(line, line))[known]
        score = np.median((1 - left / total)[known][edges >= np.quantile(edges, _SHARPEST)])
        return weighted @ change.reshape(6, -1).T, weighted @ misfit.ravel(), float(score)

    return descend(equations, matrix, centre, 0.02) if len(line) else (matrix, 0.0)


def align(fixed: Outline, moving: Outline) -> tuple[Array, float]:
    """Return the matrix from the moving world to the fixed one, and how alike they then are.

    That is the share of the moving image's variance, at sharp edges, that the fixed one explains.
    """
    start = _by_maps(fixed, moving) if moving.body.any() else np.eye(4)
    matrix, likeness = _by_images(fixed, moving, start)
    return np.linalg.inv(matrix), likeness
