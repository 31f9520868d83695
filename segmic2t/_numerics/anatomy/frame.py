"""The network's grid over an image, and linear resampling to and from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..arrays import Array, Box, Spacing
from .encoding import VOXEL_MM

#: Per stored axis: the world axis that it runs along (right, forward, up), and 1 or -1.
Orientation = tuple[tuple[int, int], ...]

_ROWS_AT_ONCE = 16


def _hats(positions: Array, count: int) -> Array:
    """Return the matrix that interpolates `count` samples at these positions."""
    distances = np.abs(np.clip(positions, 0, count - 1)[:, None] - np.arange(count))
    return np.maximum(1 - distances, 0).astype(np.float32)


def _apply(matrix: Array, volume: Array, axis: int) -> Array:
    """Multiply one axis by a banded matrix. This is ten times faster than SciPy's zoom."""
    shape = list(volume.shape)
    shape[axis] = len(matrix)
    result = np.zeros(shape, np.float32)
    source, target = (np.moveaxis(array, axis, -2) for array in (volume, result))
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        if not used.size:
            continue
        band = slice(used[0], used[-1] + 1)
        if axis == volume.ndim - 1:
            result[..., rows] = volume[..., band] @ matrix[rows, band].T
        else:
            np.matmul(matrix[rows, band], source[..., band, :], out=target[..., rows, :])
    return result


@dataclass(frozen=True)
class Frame:
    """A grid whose axes run right, forward and up, however the image is stored."""

    shape: tuple[int, ...]
    # Per stored axis: the grid's axis, and where along it each of the image's voxels lies.
    axes: tuple[int, ...]
    positions: tuple[Array, ...]

    @classmethod
    def over(cls, shape: tuple[int, ...], spacing: Spacing, orientation: Orientation) -> "Frame":
        """Cover an image with the network's voxels."""
        lengths, positions = [0, 0, 0], []
        for count, step, (axis, direction) in zip(shape, spacing, orientation, strict=True):
            lengths[axis] = ceil(count * step / VOXEL_MM - 1e-3)
            positions.append(((np.arange(count) + 0.5) * step / VOXEL_MM - 0.5)[::direction])
        return cls(tuple(lengths), tuple(axis for axis, _ in orientation), tuple(positions))

    def part(self, box: Box) -> "Frame":
        """Return the grid of a box in this one. The box may reach beyond it."""
        moved = (p - box[axis].start for p, axis in zip(self.positions, self.axes, strict=True))
        return Frame(tuple(part.stop - part.start for part in box), self.axes, tuple(moved))

    def halved(self) -> "Frame":
        """Return the grid with voxels twice as large."""
        positions = tuple((along - 0.5) / 2 for along in self.positions)
        return Frame(tuple(length // 2 for length in self.shape), self.axes, positions)

    def of_voxels(self, box: Sequence[slice | Array]) -> "Frame":
        """Return the same grid, for some of the voxels along the image's leading axes."""
        kept = [along[part] for along, part in zip(self.positions, box, strict=False)]
        return replace(self, positions=(*kept, *self.positions[len(kept) :]))

    def reduce(self, image: Array) -> Array:
        """Average the image's voxels into the grid's, or interpolate where they are larger."""
        for stored, (axis, along) in enumerate(zip(self.axes, self.positions, strict=True)):
            centres, step = np.arange(self.shape[axis]), abs(along[1] - along[0])
            if step <= 1:
                weights = np.clip((1 + step) / 2 - np.abs(centres[:, None] - along), 0, step)
            else:
                weights = _hats((centres - along[0]) / (along[1] - along[0]), len(along))
            image = _apply(weights.astype(np.float32), image, stored)
        return np.ascontiguousarray(image.transpose(np.argsort(self.axes)))

    def enlarge(self, maps: Array) -> Array:
        """Interpolate maps, which are on the first axis, at the image's voxels."""
        maps = maps.transpose(0, *(1 + axis for axis in self.axes))
        matrices = [_hats(p, n) for p, n in zip(self.positions, maps.shape[1:], strict=True)]
        bands = [np.flatnonzero(matrix.any(axis=0))[[0, -1]] for matrix in matrices]
        box = [slice(first, last + 1) for first, last in bands]
        maps = np.ascontiguousarray(maps[:, *box], np.float32)
        for stored in (2, 1, 0):
            maps = _apply(matrices[stored][:, box[stored]], maps, 1 + stored)
        return maps

    def _indices(self, stored: int) -> Array:
        # A voxel on the border of two goes to the same one however its position was rounded.
        indices = np.floor(self.positions[stored] + 0.501).astype(np.intp)
        return np.clip(indices, 0, self.shape[self.axes[stored]] - 1)

    def indices_of(self, mask: Array) -> Array:
        """Return, as (3, voxels), the grid's voxel that each true voxel of the image lies in."""
        found = [self._indices(stored)[where] for stored, where in enumerate(np.nonzero(mask))]
        return np.array(found)[np.argsort(self.axes)]

    def nearest(self, labels: Array) -> Array:
        """Give each of the image's voxels the value of the grid's voxel that it lies in."""
        labels = labels.transpose(self.axes)
        for stored in (2, 1, 0):
            labels = labels.take(self._indices(stored), axis=stored)
        return labels
