"""Interpolate, blur and resample volumes. An affine maps voxel indices to the world, in mm."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import numpy as np
from scipy import ndimage

from ..arrays import Array, bounding_box, flat_strides
from ..blocks import for_slabs


def corners_around(shape: Sequence[int], points: Array) -> tuple[Array, Array, Array]:
    """Return each (3, n) point's lower corner as a flat index, and its offset from that corner.

    Also return which points lie inside the grid, which extends half a voxel beyond its centres.
    """
    last = np.array(shape, np.float32)[:, None] - 1
    inside = np.logical_and.reduce((points >= -0.5) & (points <= last + 0.5))
    points = np.clip(points, 0, last)
    lower = np.minimum(np.floor(points), last - 1)
    x, y, z = lower.astype(np.int32)
    return ((x * shape[1] + y) * shape[2] + z).astype(np.intp), points - lower, inside


# This many points and their corners fit in the processor's cache.
POINTS_AT_ONCE = 16_384


def interpolate(maps: Array, points: Array) -> tuple[Array, Array]:
    """Sample (maps, *shape) linearly at (3, n) indices, and say which lie on the grid.

    SciPy's `map_coordinates` takes three times as long for one map, and repeats that for each.
    """
    flats, (across, down, _) = maps.reshape(len(maps), -1), flat_strides(maps[0])
    kind, count = np.result_type(maps, np.float32), points.shape[1]
    found, inside = np.empty((len(maps), count), kind), np.empty(count, bool)

    def lerp(low: Array, high: Array, offset: Array) -> Array:
        high -= low
        high *= offset
        high += low
        return high

    def row(flat: Array, base: Array, offset: Array) -> Array:
        # The indices are valid, and the default mode, which checks them, takes longer.
        low, high = (one.take(base, mode="wrap") for one in (flat, flat[1:]))
        return lerp(low.astype(kind, copy=False), high.astype(kind, copy=False), offset)

    for start in range(0, count, POINTS_AT_ONCE):
        some = slice(start, start + POINTS_AT_ONCE)
        places = points[:, some].astype(np.float32, copy=False)
        base, (x, y, z), inside[some] = corners_around(maps.shape[1:], places)
        for number, flat in enumerate(flats):
            near, far = (
                lerp(row(plane, base, z), row(plane[down:], base, z), y)
                for plane in (flat, flat[across:])
            )
            found[number, some] = lerp(near, far, x)
    return found, inside


def nearest(labels: Array, points: Array) -> Array:
    """Sample at (3, n) indices by nearest neighbour, with zero outside the grid."""
    indices = np.floor(points + np.float32(0.5)).astype(np.intp)
    inside = np.logical_and.reduce((indices >= 0) & (indices < np.array(labels.shape)[:, None]))
    return labels.take(np.ravel_multi_index(tuple(indices), labels.shape, "clip")) * inside


def indices_in(where: Array) -> Array:
    """Return the true voxels' indices as (3, n) points."""
    return np.array(np.nonzero(where), np.float32)


_ROWS_AT_ONCE = 32


class Banded:
    """A banded matrix, in blocks. Applying it is ten times faster than SciPy's zoom."""

    def __init__(self, matrix: Array) -> None:
        used = np.flatnonzero(matrix.any(axis=0))
        self.columns = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
        matrix = matrix[:, self.columns].astype(np.float32)
        self._length, self._blocks = len(matrix), []
        for start in range(0, len(matrix), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            used = np.flatnonzero(matrix[rows].any(axis=0))
            band = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
            self._blocks.append((rows, band, np.ascontiguousarray(matrix[rows, band])))

    def apply(self, volume: Array, axis: int) -> Array:
        """Multiply one axis, which must be cut to `columns`."""
        before, after = volume.shape[:axis], volume.shape[axis + 1 :]
        result = np.empty((*before, self._length, *after), np.float32)
        source, target = (
            one.reshape(prod(before), one.shape[axis], -1) for one in (volume, result)
        )
        for rows, band, block in self._blocks:
            if after:
                np.matmul(block, source[:, band], out=target[:, rows])
            else:
                np.matmul(source[:, band, 0], block.T, out=target[:, rows, 0])
        return result


def _along_axes(maps: Array, matrices: Sequence[Banded]) -> Array:
    for axis in (3, 2, 1):
        maps = matrices[axis - 1].apply(maps, axis)
    return maps


@lru_cache(maxsize=64)
def _gaussian(length: int, sigma: float) -> Banded:
    return Banded(ndimage.gaussian_filter1d(np.eye(length), sigma, 0, mode="nearest", truncate=3.5))


def blurred(maps: Array, sigma: float | Sequence[float]) -> Array:
    """Blur a volume, or several on the first axis, by a Gaussian of `sigma` voxels.

    SciPy's filter takes five times as long.
    """
    pairs = zip(maps.shape[-3:], np.broadcast_to(sigma, 3).tolist(), strict=True)
    matrices = [_gaussian(length, max(width, 1e-3)) for length, width in pairs]
    several = np.ascontiguousarray(maps, np.float32).reshape(-1, *maps.shape[-3:])
    return _along_axes(several, matrices).reshape(maps.shape)


def averaged(maps: Array, widths: Sequence[float]) -> Array:
    """Box-filter (maps, *shape). An axis is skipped if its width is 1.3 voxels or less."""
    matrices = []
    for length, width in zip(maps.shape[1:], widths, strict=True):
        offsets = np.abs(np.arange(length)[:, None] - np.arange(length))
        weights = np.clip((width if width > 1.3 else 1) / 2 + 0.5 - offsets, 0, 1)
        matrices.append(Banded(weights / weights.sum(axis=1, keepdims=True)))
    return _along_axes(maps, matrices)


def apply_matrix(matrix: Array, points: Array) -> Array:
    """Apply a 4 x 4 matrix to (3, n) points."""
    matrix = matrix.astype(np.float32)
    return matrix[:3, :3] @ points.astype(np.float32, copy=False) + matrix[:3, 3:]


def resample_image(image: Array, affine: Array, target_affine: Array, where: Array) -> Array:
    """Interpolate an image at the true voxels of another grid. Its zeros count as unknown."""
    to_source, result = np.linalg.solve(affine, target_affine), np.zeros(where.shape, np.float32)
    # As one complex map, the image and its mask are fetched together.
    both = np.empty((1, *image.shape), np.complex64)
    both.real, both.imag = image, image != 0

    def run(rows: slice) -> None:
        points = np.array(np.nonzero(where[rows]), np.float32)
        points[0] += rows.start
        (sums,), inside = interpolate(both, apply_matrix(to_source, points))
        known = inside & (sums.imag > 0.3)
        result[rows][where[rows]] = known * sums.real / np.maximum(sums.imag, 0.3)

    for_slabs(run, where.shape)
    return result


def resample_mask(mask: Array, affine: Array, target_affine: Array, shape: Sequence[int]) -> Array:
    """Return the voxels of another grid that lie in a mask."""
    result, box = np.zeros(shape, bool), bounding_box(mask)
    if box is None:
        return result
    # A border of zeros, except where the mask's own grid ends.
    box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
    to_source = np.linalg.solve(affine, target_affine)
    to_source[:3, 3] -= [part.start for part in box]
    shares = mask[box][None].astype(np.float32)
    ends = np.array(list(np.ndindex(2, 2, 2))).T * np.array(shares.shape[1:])[:, None] - 0.5
    reach = apply_matrix(np.linalg.inv(to_source), ends)
    low = np.clip(np.floor(reach.min(axis=1)), 0, shape).astype(int)
    window = result[*map(slice, low, np.maximum(np.ceil(reach.max(axis=1)).astype(int) + 1, low))]

    def run(rows: slice) -> None:
        points = np.indices(window[rows].shape, np.float32).reshape(3, -1) + low[:, None]
        points[0] += rows.start
        (found,), inside = interpolate(shares, apply_matrix(to_source, points))
        window[rows] = ((found > 0.5) & inside).reshape(window[rows].shape)

    if window.size:
        for_slabs(run, window.shape)
    return result


def cell_means(maps: Array) -> Array:
    """Downsample the last three axes by averaging 2 x 2 x 2 voxels. A mask gives fractions."""
    maps = maps.astype(np.float32) if maps.dtype == bool else maps
    for axis in (-3, -2, -1):
        pairs = np.moveaxis(maps, axis, 0)
        maps = np.moveaxis(pairs[::2] + pairs[1::2], 0, axis)
    return np.divide(maps, 8, order="C")


@lru_cache(maxsize=32)
def _doubling(length: int) -> Banded:
    places = np.clip(np.arange(2 * length) / 2 - 0.25, 0, length - 1)
    return Banded(np.maximum(1 - np.abs(places[:, None] - np.arange(length)), 0))


def enlarged(cells: Array) -> Array:
    """Upsample (maps, *shape) by a factor of two, with linear interpolation."""
    return _along_axes(cells, [_doubling(length) for length in cells.shape[1:]])


# Linear interpolation blurs by a variance of 1/6 on average, which this kernel compensates.
_SHARPEN = np.array([-1, 14, -1], np.float32) / 12


def sharpened(maps: Array) -> Array:
    """Sharpen (maps, *shape), to compensate for the blur of a later linear interpolation."""
    for axis in (1, 2, 3):
        source = np.moveaxis(maps, axis, 0)
        sharper = source.copy(order="K")
        sharper[1:-1] *= _SHARPEN[1]
        sharper[1:-1] += _SHARPEN[0] * (source[2:] + source[:-2])
        maps = np.moveaxis(sharper, 0, axis)
    return maps
