"""The network's grid over an image, and linear resampling to and from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np

from ..arrays import Array, Box, Spacing
from .resample import Banded

#: Per stored axis: the world axis that it runs along (right, anterior, superior), and 1 or -1.
Orientation = tuple[tuple[int, int], ...]

#: The size of the voxels that the network reads, on RAS axes.
VOXEL_MM = 2.0


def _linear_weights(positions: Array, count: int) -> Array:
    """Return the matrix that interpolates `count` samples at these positions."""
    distances = np.abs(np.clip(positions, 0, count - 1)[:, None] - np.arange(count))
    return np.maximum(1 - distances, 0).astype(np.float32)


@lru_cache(maxsize=32)
def _interpolator(positions: bytes, count: int) -> Banded:
    """Cache the matrices, because all slabs of an image share those of two axes."""
    return Banded(_linear_weights(np.frombuffer(positions), count))


@dataclass(frozen=True)
class Frame:
    """A grid with RAS axes that covers an image, whatever the order of the image's own axes."""

    shape: tuple[int, ...]
    # Per stored axis: the grid's axis, and where along it each of the image's voxels lies.
    axes: tuple[int, ...]
    positions: tuple[Array, ...]

    @classmethod
    def over(
        cls,
        shape: tuple[int, ...],
        spacing: Spacing,
        orientation: Orientation,
        centre: Sequence[float] = (0, 0, 0),
    ) -> "Frame":
        """Cover an image with the network's voxels. `centre` is an offset from its middle."""
        lengths, positions = [0, 0, 0], []
        for count, step, (axis, direction), off in zip(
            shape, spacing, orientation, centre, strict=True
        ):
            below = count / 2 + off * direction
            # Align voxels of about the grid's size with the grid, as interpolation would blur them.
            below = round(below) if 1.4 < step < 1.01 * VOXEL_MM else below
            lengths[axis] = 2 * ceil(max(below, count - below) * step / VOXEL_MM - 1e-3)
            along = (np.arange(count) + 0.5 - below) * step / VOXEL_MM + (lengths[axis] - 1) / 2
            positions.append(along[::direction])
        return cls(tuple(lengths), tuple(axis for axis, _ in orientation), tuple(positions))

    @classmethod
    def with_matrix(
        cls, to_image: Array, shape: tuple[int, ...], image_shape: tuple[int, ...]
    ) -> "Frame":
        """Return the grid of this shape whose `to_image` is given."""
        axes = np.abs(to_image[:3, :3]).argmax(axis=1).tolist()
        positions = (
            (np.arange(count) - row[3]) / row[axis]
            for count, row, axis in zip(image_shape, to_image[:3], axes, strict=True)
        )
        return cls(shape, tuple(axes), tuple(positions))

    def part(self, box: Box) -> "Frame":
        """Return this grid cropped to a box, which may extend beyond it."""
        shifted = (p - box[axis].start for p, axis in zip(self.positions, self.axes, strict=True))
        return Frame(tuple(part.stop - part.start for part in box), self.axes, tuple(shifted))

    def halved(self) -> "Frame":
        """Return the grid with voxels twice as large."""
        positions = tuple((along - 0.5) / 2 for along in self.positions)
        return Frame(tuple(length // 2 for length in self.shape), self.axes, positions)

    def doubled(self) -> "Frame":
        """Return the grid with voxels half as large."""
        positions = tuple(2 * along + 0.5 for along in self.positions)
        return Frame(tuple(2 * length for length in self.shape), self.axes, positions)

    def of_voxels(self, box: Sequence[slice | Array]) -> "Frame":
        """Return the same grid, for some of the voxels along the image's leading axes."""
        kept = [along[part] for along, part in zip(self.positions, box, strict=False)]
        return replace(self, positions=(*kept, *self.positions[len(kept) :]))

    @property
    def spacing(self) -> Spacing:
        """The size of the image's voxels in mm, if the grid's are the network's."""
        return tuple(abs(float(along[1] - along[0])) * VOXEL_MM for along in self.positions)

    @property
    def to_image(self) -> Array:
        """The matrix from the grid's indices to the image's."""
        matrix = np.diag([0.0, 0, 0, 1])
        for stored, (axis, along) in enumerate(zip(self.axes, self.positions, strict=True)):
            matrix[stored, [axis, 3]] = np.array([1, -along[0]]) / (along[1] - along[0])
        return matrix

    def covered(self) -> Box:
        """Return the box of the image's voxels that lie on the grid."""
        pairs = zip(self.positions, self.axes, strict=True)
        hits = [np.flatnonzero((p >= -0.5) & (p < self.shape[axis] - 0.5)) for p, axis in pairs]
        return tuple(slice(hit[0], hit[-1] + 1) if hit.size else slice(0, 0) for hit in hits)

    def reduce(self, image: Array) -> Array:
        """Average the image's voxels into the grid's, or interpolate where they are larger."""
        for stored, (axis, along) in enumerate(zip(self.axes, self.positions, strict=True)):
            centres, step = np.arange(self.shape[axis]), abs(along[1] - along[0])
            if step <= 1:
                weights = np.clip((1 + step) / 2 - np.abs(centres[:, None] - along), 0, step)
            else:
                weights = _linear_weights((centres - along[0]) / (along[1] - along[0]), len(along))
                reach = np.minimum(centres - along.min(), along.max() - centres) + (1 + step) / 2
                weights *= np.clip(reach, 0, 1, dtype=np.float32)[:, None]  # The image ends there.
            matrix = Banded(weights)
            image = matrix.apply(image[(slice(None),) * stored + (matrix.columns,)], stored)
        return np.ascontiguousarray(image.transpose(np.argsort(self.axes)))

    def enlarge(self, maps: Array) -> Array:
        """Interpolate maps, which are on the first axis, at the image's voxels."""
        maps = maps.transpose(0, *(1 + axis for axis in self.axes))
        pairs = zip(self.positions, maps.shape[1:], strict=True)
        matrices = [_interpolator(along.tobytes(), count) for along, count in pairs]
        maps = np.ascontiguousarray(maps[:, *(matrix.columns for matrix in matrices)], np.float32)
        for stored in (2, 1, 0):
            maps = matrices[stored].apply(maps, 1 + stored)
        return maps

    def at(self, maps: Array, rows: slice, voxels: Array) -> Array:
        """Interpolate maps at some voxels of a slab of the image, given by their flat indices."""
        return self.of_voxels([rows]).enlarge(maps).reshape(len(maps), -1).take(voxels, axis=1)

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
        rows = self._indices(0)
        labels = labels.transpose(self.axes)[rows.min() : rows.max() + 1]
        return (
            labels[..., self._indices(2)]
            .take(self._indices(1), axis=1)
            .take(rows - rows.min(), axis=0)
        )
