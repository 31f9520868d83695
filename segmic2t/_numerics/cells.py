"""Go between voxels and cells of two voxels a side, in which smooth maps cost an eighth."""

import numpy as np

from .arrays import Array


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
