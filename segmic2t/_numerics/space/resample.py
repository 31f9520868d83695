"""Look at an image from another grid. An affine takes a grid's indices to the world, in mm."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, bounding_box, flat_strides
from ..blocks import for_slabs


def corners_around(shape: Sequence[int], points: Array) -> tuple[Array, Array, Array]:
    """Return the flat index of the voxel below each of (3, n) points, and how far beyond it is.

    Also say which points lie on the grid, whose outer voxels reach half a step further.
    """
    last = np.array(shape, np.float32)[:, None] - 1
    inside = np.logical_and.reduce((points >= -0.5) & (points <= last + 0.5))
    points = np.clip(points, 0, last)
    lower = np.minimum(np.floor(points), last - 1)
    x, y, z = lower.astype(np.int32)
    return (x * shape[1] + y) * shape[2] + z, points - lower, inside


def interpolate(maps: Array, points: Array) -> tuple[Array, Array]:
    """Sample (maps, *shape) linearly at (3, n) indices, and say which lie on the grid.

    SciPy's `map_coordinates` takes three times as long for one map, and repeats that for each.
    """
    base, (x, y, z), inside = corners_around(maps.shape[1:], points.astype(np.float32, copy=False))
    flat, (across, down, _) = maps.reshape(len(maps), -1), flat_strides(maps[0])

    def between(low: Array, high: Array, share: Array) -> Array:
        return low + share * (high - low)

    def row(start: Array) -> Array:
        return between(flat.take(start, axis=1), flat.take(start + 1, axis=1), z)

    near, far = (between(row(start), row(start + down), y) for start in (base, base + across))
    return between(near, far, x), inside


def moved(matrix: Array, points: Array) -> Array:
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
        (sums,), inside = interpolate(both, moved(to_source, points))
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
    reach = moved(np.linalg.inv(to_source), ends)
    low = np.clip(np.floor(reach.min(axis=1)), 0, shape).astype(int)
    window = result[*map(slice, low, np.maximum(np.ceil(reach.max(axis=1)).astype(int) + 1, low))]

    def run(rows: slice) -> None:
        points = np.indices(window[rows].shape, np.float32).reshape(3, -1) + low[:, None]
        points[0] += rows.start
        (found,), inside = interpolate(shares, moved(to_source, points))
        window[rows] = ((found > 0.5) & inside).reshape(window[rows].shape)

    if window.size:
        for_slabs(run, window.shape)
    return result


def cell_means(maps: Array) -> Array:
    """Average the last three axes into cells of two voxels. A mask gives its share."""
    maps = maps.astype(np.float32) if maps.dtype == bool else maps
    for axis in (-3, -2, -1):
        pairs = np.moveaxis(maps, axis, 0)
        maps = np.moveaxis(pairs[::2] + pairs[1::2], 0, axis)
    return maps / 8


def enlarged(cells: Array) -> Array:
    """Interpolate (maps, *shape) in cells of two voxels at the voxels."""
    for axis in (1, 2, 3):
        source = np.moveaxis(cells, axis, 0)
        finer = np.repeat(0.75 * source, 2, axis=0)
        finer[::2] += 0.25 * np.concatenate([source[:1], source[:-1]])
        finer[1::2] += 0.25 * np.concatenate([source[1:], source[-1:]])
        cells = np.moveaxis(finer, 0, axis)
    return cells
