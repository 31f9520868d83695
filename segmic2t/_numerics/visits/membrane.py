"""One Gauss-Newton step of a displacement field that is regularised as a membrane.

It minimises sum(weight * (residual + slope . u)^2) + stiffness * sum(|grad u|^2). The field lives
on nodes that are two voxels apart, and is interpolated linearly between them.
"""

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..space.resample import Banded
from .region import Region

UPPER_TRIANGLE = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
DIAGONAL = [0, 3, 5]  # As places in `UPPER_TRIANGLE`.
_ROWS = ((0, 1, 2), (1, 3, 4), (2, 4, 5))  # Of a symmetric matrix, as places in `UPPER_TRIANGLE`.


@lru_cache(maxsize=32)
def _restriction(length: int) -> Banded:
    places = np.clip(np.arange(length) / 2 - 0.25, 0, length // 2 - 1)
    return Banded(np.maximum(1 - np.abs(places - np.arange(length // 2)[:, None]), 0) / 2)


def _restricted(volume: Array) -> Array:
    """Average a volume onto the nodes, with the weights by which they are interpolated."""
    for axis, length in enumerate(volume.shape):
        volume = _restriction(length).apply(volume, axis)
    return volume


def _negative_laplacian(field: Array) -> Array:
    """Return minus the Laplacian of (3, *shape), with free borders."""
    result = np.zeros_like(field)
    for axis in (1, 2, 3):
        steps, along = np.diff(field, axis=axis).swapaxes(0, axis), result.swapaxes(0, axis)
        along[:-1] -= steps
        along[1:] += steps
    return result


def symmetric_product(matrix: Array, field: Array) -> Array:
    """Multiply each node's vector by its symmetric 3 x 3 matrix."""
    result = np.empty_like(field)
    for out, (first, second, third) in zip(result, _ROWS, strict=True):
        np.multiply(matrix[first], field[0], out=out)
        out += matrix[second] * field[1]
        out += matrix[third] * field[2]
    return result


def symmetric_inverse(matrix: Array) -> Array:
    """Invert symmetric 3 x 3 matrices, which are given by their upper triangles on axis 0."""
    xx, xy, xz, yy, yz, zz = matrix
    top = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    adjugate = np.array([*top, xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy])
    return adjugate / (xx * top[0] + xy * top[1] + xz * top[2])


class Membrane:
    """The normal equations for one mean image, which hold for all visits."""

    def __init__(self, region: Region, gradient: Array, weights: Array, stiffness: float) -> None:
        self._region, self._stiffness = region, np.float32(stiffness)
        self._gradient, self._weights = gradient, weights
        # The data term is lumped onto the nodes, which makes steps a little too short.
        self._data = np.array(
            [self._on_nodes(weights * gradient[a] * gradient[b]) for a, b in UPPER_TRIANGLE]
        )
        diagonal = self._data.copy()
        diagonal[DIAGONAL] += 6 * self._stiffness
        self._preconditioner = symmetric_inverse(diagonal)

    def _on_nodes(self, values: Array) -> Array:
        return _restricted(self._region.volume(values))

    def step(self, residual: Array, shifts: Array, iterations: int) -> Array:
        """Return what to add to the (3, *nodes) shifts, in voxels, by conjugate gradients."""
        terms = (self._weights * residual * one for one in self._gradient)
        remainder = -np.array([self._on_nodes(term) for term in terms])
        remainder -= self._stiffness * _negative_laplacian(shifts)
        step, direction, previous = np.zeros_like(shifts), np.zeros_like(shifts), 1.0
        for _ in range(iterations):
            preconditioned = symmetric_product(self._preconditioner, remainder)
            if (size := float(np.vdot(remainder, preconditioned))) < 1e-12:
                break
            direction *= np.float32(size / previous)
            direction += preconditioned
            effect = symmetric_product(self._data, direction)
            effect += self._stiffness * _negative_laplacian(direction)
            length = np.float32(size / float(np.vdot(direction, effect)))
            step += length * direction
            remainder -= length * effect
            previous = size
        return step
