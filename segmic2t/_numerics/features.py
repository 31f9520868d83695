"""Voxel features for a classifier. None depends on which way the axes point."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .arrays import Array, Spacing
from .buades import gradient_magnitude
from .kmeans import midpoints

_SCALES_MM = (1, 2, 4, 8)


def _feature_maps(image: Array, spacing: Spacing, levels: Array) -> Iterator[Array]:
    inside = image != 0
    # The two brightest levels are the ones that every scan shows clearly in T1.
    relative = ((image - levels[-2]) / (levels[-1] - levels[-2]) * inside).astype(np.float32)
    ratio = (image / levels[-1]).astype(np.float32)
    yield relative
    yield ratio
    yield gradient_magnitude(ratio, spacing)

    bright = (image > midpoints(levels)[-1]).astype(np.float32)
    for scale in _SCALES_MM:
        sigmas = [scale / step for step in spacing]
        coverage, mean, bright_share = (
            ndimage.gaussian_filter(values, sigmas, mode="constant", truncate=3.0)
            for values in (inside.astype(np.float32), relative, bright)
        )
        mean /= coverage + 1e-9
        yield mean
        yield relative - mean
        yield bright_share / (coverage + 1e-9)
        yield coverage

    filled = np.pad(ndimage.binary_fill_holes(inside), 1)
    depth = ndimage.distance_transform_edt(filled, sampling=spacing)
    yield depth[(slice(1, -1),) * image.ndim]

    positions = np.indices(image.shape, sparse=True)
    squared = [
        ((position - centre) * step) ** 2
        for position, centre, step in zip(
            positions, ndimage.center_of_mass(inside), spacing, strict=True
        )
    ]
    radius = np.sqrt(sum(squared))
    yield radius / radius[inside].mean()


def voxel_features(image: Array, spacing: Spacing, levels: Array, where: Array) -> Array:
    """Return a (voxels, features) table for the voxels in the mask `where`."""
    columns = [values[where].astype(np.float32) for values in _feature_maps(image, spacing, levels)]
    return np.stack(columns, axis=1)
