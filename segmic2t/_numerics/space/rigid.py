"""Rigid registration of two heads, which may have different contrasts.

Both stages take Gauss-Newton steps on six parameters, with the fixed head's gradients. The first
compares the network's tissue maps, which do not depend on the contrast. The second compares the
images, assuming that within each small block the moving one is a quadratic function of the fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.linalg import expm

from ..arrays import Array
from .resample import apply_matrix, interpolate

# From the indices of the maps' voxels to those of the image's, which are half as large.
_HALVING = from_matvec(2 * np.eye(3), [0.5] * 3)


@dataclass(frozen=True)
class CoarseHead:
    """A head at low resolution, as registration needs it."""

    affine: Array  # From the indices of `image` to the world.
    image: Array  # In voxels of 2 mm. Zero is unknown.
    maps: Array  # In voxels of 4 mm, and blurred. The last is the field of view.
    body: Array  # The brain's mask, on the grid of `maps`.

    @property
    def points(self) -> Array:
        """A sample of the brain's world coordinates, as (3, n)."""
        return apply_matrix(
            self.affine @ _HALVING, 2 * np.array(np.nonzero(self.body[::2, ::2, ::2]))
        )


def distance(first: Array, second: Array, points: Array) -> float:
    """Return the mean distance in mm between these points under two transforms."""
    return float(np.linalg.norm(apply_matrix(first - second, points), axis=0).mean())


def rigid_jacobian(gradients: Array, affine: Array, offsets: Array) -> Array:
    """Return the derivatives by translation and rotation, from (3, ..., n) voxel gradients."""
    x, y, z = np.tensordot(np.linalg.inv(affine[:3, :3]).T.astype(np.float32), gradients, 1)
    a, b, c = offsets
    return np.array([x, y, z, b * z - c * y, c * x - a * z, a * y - b * x])


_RADIUS_MM = 60


def gauss_newton(
    equations: Callable[[Array], tuple[Array, Array, float]],
    matrix: Array,
    centre: Array,
    tolerance_mm: float,
) -> tuple[Array, float]:
    """Iterate to the tolerance. Return the matrix from the fixed world, and its score."""
    for _ in range(25):
        hessian, gradient, score = equations(matrix)
        shift, turn = np.split(-np.linalg.lstsq(hessian.astype(float), gradient)[0], 2)
        rotation = expm(np.cross(np.eye(3), turn))
        matrix = matrix @ from_matvec(rotation, centre + shift - rotation @ centre)
        if np.linalg.norm(shift) + _RADIUS_MM * np.linalg.norm(turn) < tolerance_mm:
            break
    return matrix, score


def nearest_rotation(matrix: Array) -> Array:
    """Return the rotation that is nearest to a 3 x 3 matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _register_maps(fixed: CoarseHead, moving: CoarseHead) -> Array:
    affine, to_moving = fixed.affine @ _HALVING, np.linalg.inv(moving.affine @ _HALVING)
    chosen = ndimage.binary_dilation(fixed.body, iterations=2) & (fixed.maps[-1] > 0)
    chosen &= np.indices(chosen.shape).sum(axis=0) % 4 == 0
    points, centre = apply_matrix(affine, np.array(np.nonzero(chosen))), fixed.points.mean(axis=1)
    values = fixed.maps[:-1, chosen]
    gradients = np.array(np.gradient(fixed.maps[:-1], axis=(1, 2, 3)))[:, :, chosen]
    jacobian = rigid_jacobian(gradients, affine, points - centre[:, None])

    def equations(matrix: Array) -> tuple[Array, Array, float]:
        found, inside = interpolate(moving.maps, apply_matrix(to_moving @ matrix, points))
        coverage, residuals = found[-1] * inside, found[:-1] - values
        weighted = (jacobian * coverage).reshape(6, -1)
        overlap = (coverage * found[:-1] * values).sum()
        score = overlap / ((coverage * (found[:-1] ** 2 + values**2)).sum() + 100)
        return weighted @ jacobian.reshape(6, -1).T, weighted @ residuals.ravel(), score

    # Three starts: the headers' alignment, a shift of the centres, and a rotation of the axes too.
    rotations = np.eye(3), nearest_rotation(moving.affine[:3, :3] @ fixed.affine[:3, :3].T)
    target = moving.points.mean(axis=1)
    starts = [np.eye(4), *(from_matvec(turn, target - turn @ centre) for turn in rotations)]
    starts = [
        start
        for number, start in enumerate(starts)
        if all(distance(start, earlier, points) > 6 for earlier in starts[:number])
    ]
    solutions = [gauss_newton(equations, start, centre, 0.3) for start in starts]
    return max(solutions, key=lambda solution: solution[1])[0]


_BLOCK = 5  # In voxels of 2 mm.
_MAX_BLOCKS = 900
_MIN_BLOCKS = 20
# Only blocks whose contrast is above this quantile are scored. Their edges are well above the
# noise, and differ between people.
_EDGE_QUANTILE = 0.8


def _blocks(outline: CoarseHead) -> Array:
    """Return the indices, as (3, blocks, voxels), of brain blocks without unknown voxels."""
    known = ndimage.minimum_filter(outline.image != 0, _BLOCK + 2, mode="constant")
    centres = np.array(np.nonzero(known[::_BLOCK, ::_BLOCK, ::_BLOCK])) * _BLOCK
    centres = centres[:, outline.body[*centres // 2]]
    if centres.shape[1] > _MAX_BLOCKS:
        centres = centres[:, np.linspace(0, centres.shape[1] - 1, _MAX_BLOCKS).astype(int)]
    return centres[:, :, None] + np.indices((_BLOCK,) * 3).reshape(3, 1, -1) - _BLOCK // 2


def _centred(values: Array) -> Array:
    return values - values.mean(axis=-1, keepdims=True)


def _dot(first: Array, second: Array) -> Array:
    return np.vecdot(first, second)[..., None]


def _register_images(fixed: CoarseHead, moving: CoarseHead, matrix: Array) -> tuple[Array, float]:
    indices, centre = _blocks(fixed), fixed.points.mean(axis=1)
    points = apply_matrix(fixed.affine, indices.reshape(3, -1))
    steps = np.eye(3, dtype=int)[:, :, None, None]
    gradients = np.array([fixed.image[*indices + s] - fixed.image[*indices - s] for s in steps]) / 2
    jacobian = rigid_jacobian(
        gradients, fixed.affine, (points - centre[:, None]).reshape(indices.shape)
    )
    # Linear and quadratic terms in the fixed image's values, orthogonal within each block.
    linear = _centred(fixed.image[*indices])
    skew = _dot(linear**2, linear) / (_dot(linear, linear) + 1e-9)
    quadratic = _centred(linear**2) - skew * linear
    both = np.array([moving.image + 1j * (moving.image == 0)], np.complex64)

    def equations(matrix: Array) -> tuple[Array, Array, float]:
        (found,), inside = interpolate(
            both, apply_matrix(np.linalg.solve(moving.affine, matrix), points)
        )
        known = (inside & (found.imag == 0)).reshape(linear.shape).all(axis=1, keepdims=True)
        values = _centred(found.real.reshape(linear.shape))
        a, b = (_dot(values, term) / (_dot(term, term) + 1e-9) for term in (linear, quadratic))
        residuals = values - a * linear - b * quadratic
        unexplained, total = _dot(residuals, residuals), _dot(values, values) + 1e-9
        if known.sum() < _MIN_BLOCKS:
            return np.eye(6), np.zeros(6), 0.0
        change = _centred(jacobian * (a + b * (2 * linear - skew)))
        weights = known / (unexplained + 0.5 * np.median(unexplained[known]) + 1e-9)
        weighted = (change * weights).reshape(6, -1)
        edges = (total * _dot(linear, linear))[known]
        explained = (1 - unexplained / total)[known]
        score = np.median(explained[edges >= np.quantile(edges, _EDGE_QUANTILE)])
        return weighted @ change.reshape(6, -1).T, weighted @ residuals.ravel(), float(score)

    return gauss_newton(equations, matrix, centre, 0.02) if len(linear) else (matrix, 0.0)


def align(fixed: CoarseHead, moving: CoarseHead) -> tuple[Array, float]:
    """Return the matrix from the moving world to the fixed one, and their similarity.

    That is the fraction of the moving image's variance at edges that the fixed image explains.
    """
    start = _register_maps(fixed, moving) if moving.body.any() else np.eye(4)
    matrix, similarity = _register_images(fixed, moving, start)
    return np.linalg.inv(matrix), similarity
