"""Work on an image in cache-sized pieces.

The pieces depend on the image alone, so results do not depend on the threads.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, product
from math import ceil, prod

import numpy as np

from .arrays import Array, Box, IntensityRange, bounding_box
from .threads import thread_count, thread_map

# Smaller pieces fit the cache better, but threads then wait for the GIL.
_SLAB_VOXELS = 125_000
_TILE_VOXELS = 140_000
_LONGEST_ROW = 80


def _split(length: int, pieces: int) -> list[slice]:
    edges = np.linspace(0, length, min(pieces, length) + 1).astype(int)
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]


def for_slabs(function: Callable[[slice], None], shape: Sequence[int], maps: int = 1) -> None:
    """Call `function` with slices of the first axis that cover `shape`, thinner for more `maps`."""
    slabs = _split(shape[0], ceil(maps * prod(shape) / _SLAB_VOXELS))

    # Each thread gets adjacent slabs, so that no two cause page faults on the same memory.
    def run(group: slice) -> None:
        for rows in slabs[group]:
            function(rows)

    thread_map(run, _split(len(slabs), thread_count() if len(slabs) > 1 else 1))


def copy_slabs(source: Array, target: Array) -> None:
    """Copy between arrays of one shape, on the threads allowed."""
    if source.ndim == 3 and abs(source.strides[0]) < abs(source.strides[2]):
        # NIfTI's order is the reverse of ours. Only slabs of the middle axis are compact in both.
        source, target = source.swapaxes(0, 1), target.swapaxes(0, 1)
    for_slabs(lambda rows: np.copyto(target[rows], source[rows], "unsafe"), source.shape)


def normalise(image: Array, limits: IntensityRange, outliers: float = 0) -> Array:
    """Scale to about [0, 1] in float32, with outliers set to 0 (background) or as given."""
    scaled = np.empty(image.shape, np.float32)

    def run(rows: slice) -> None:
        np.divide(image[rows], limits.scale, out=scaled[rows], casting="same_kind")
        scaled[rows][np.abs(image[rows]) > limits.ceiling] = outliers

    for_slabs(run, image.shape)
    return scaled


def aligned_empty(size: int) -> Array:
    """Return a float32 buffer that starts on a cache line, which makes writing it twice as fast."""
    buffer = np.empty(size + 16, np.float32)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[start : start + size]


def _tiles(shape: Sequence[int]) -> list[Box]:
    last = min(shape[-1], _LONGEST_ROW)
    side = (_TILE_VOXELS / last) ** (1 / max(1, len(shape) - 1))
    sides = [side] * (len(shape) - 1) + [last]
    return list(product(*(_split(n, ceil(n / s)) for n, s in zip(shape, sides, strict=True))))


def _occupied_part(image: Array, tile: Box) -> Box | None:
    inner = bounding_box(image[tile] != 0)
    return inner and tuple(
        slice(outer.start + part.start, outer.start + part.stop)
        for outer, part in zip(tile, inner, strict=True)
    )


def _padded_copy(image: Array, box: Box, halo: Sequence[int]) -> Array:
    shape, source, target = [], [], []
    for part, reach, length in zip(box, halo, image.shape, strict=True):
        start, stop = part.start - reach, part.stop + reach
        shape.append(stop - start)
        source.append(slice(max(start, 0), min(stop, length)))
        target.append(slice(max(-start, 0), min(stop, length) - start))
    tile = np.zeros(shape, image.dtype)
    tile[tuple(target)] = image[tuple(source)]
    return tile


def filter_tiles(
    function: Callable[..., Array], images: Sequence[Array], halo: Sequence[int]
) -> Array:
    """Run a local filter over the non-zero part of ``images[0]``, tile by tile.

    `function` gets a contiguous tile of each image, with `halo` more voxels on
    both sides of each axis, and its result counts only inside that halo.
    """
    result = np.zeros(images[0].shape, images[0].dtype)

    def run(box: Box) -> None:
        filtered = function(*(_padded_copy(image, box, halo) for image in images))
        result[box] = filtered[
            tuple(slice(h, n - h) for h, n in zip(halo, filtered.shape, strict=True))
        ]

    boxes = filter(None, thread_map(partial(_occupied_part, images[0]), _tiles(result.shape)))
    # Large tiles first, so that no thread is left with one at the end.
    thread_map(run, sorted(boxes, key=lambda box: -result[box].size))
    return result
