"""Voxel features for a classifier. None depends on the image's orientation."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, pairwise

import numpy as np
from scipy import ndimage

from ..arrays import Array, Spacing
from ..denoise.decomposition import gradient_magnitude
from ..threads import thread_map
from .kmeans import midpoints

_SCALES_MM = (1, 2, 4, 8)
_CLEAR_SKEW = 0.05


def _intensity_features(image: Array, levels: Array, where: Array) -> Iterator[Array]:
    values = image[where]
    yield values / levels[-1]
    for low, high in pairwise(levels):
        yield (values - low) / (high - low + 1e-9)
    quantiles = np.quantile(image[image != 0], np.linspace(0, 1, 256))
    yield np.searchsorted(quantiles, values) / len(quantiles)


def _neighbourhood_features(
    image: Array, spacing: Spacing, levels: Array, where: Array
) -> Iterator[Array]:
    inside, boundaries = image != 0, midpoints(levels)
    relative = (image - levels[-2]) / (levels[-1] - levels[-2] + 1e-9) * inside
    maps = [inside, relative, image > boundaries[-1], inside & (image < boundaries[0])]
    yield gradient_magnitude(image, spacing)[where] / levels[-1]
    for scale in _SCALES_MM:
        blur = partial(
            ndimage.gaussian_filter,
            sigma=[scale / step for step in spacing],
            output=np.float32,
            mode="constant",
            truncate=3.0,
        )
        coverage, mean, bright, dark = (blurred[where] for blurred in thread_map(blur, maps))
        yield from (coverage, mean / coverage, bright / coverage, dark / coverage)
        yield relative[where] - mean / coverage


def _position_features(inside: Array, spacing: Spacing, where: Array) -> Iterator[Array]:
    filled = np.pad(ndimage.binary_fill_holes(inside), 1)
    depth = ndimage.distance_transform_edt(filled, sampling=spacing)
    yield depth[(slice(1, -1),) * inside.ndim][where]

    # Distances along the brain's own principal axes do not depend on how it is stored.
    brain = np.argwhere(inside) * spacing
    centre = brain.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(brain.T)))
    axes /= np.sqrt(np.abs(variances) + 1e-9)
    positions = (np.argwhere(where) * spacing - centre) @ axes
    yield np.linalg.norm(positions, axis=1)
    # The brain tapers to the front and downwards, which gives those axes a direction.
    # Between left and right there is none, and the signed distance fades out.
    skewness = np.mean(((brain - centre) @ axes) ** 3, axis=0)
    for distances in (np.abs(positions), positions * np.clip(skewness / _CLEAR_SKEW, -1, 1)):
        yield from distances.T
        yield from np.zeros((3 - inside.ndim, len(positions)))


def channel_features(image: Array, spacing: Spacing, where: Array) -> list[Array]:
    """Return a further image's features: its intensity and local mean, divided by its median."""
    median = np.median(image[image != 0])
    blurred = ndimage.gaussian_filter(image, [_SCALES_MM[1] / step for step in spacing])
    return [image[where] / median, blurred[where] / median]


def voxel_features(
    image: Array, spacing: Spacing, levels: Array, where: Array, more: Sequence[Array] = ()
) -> Array:
    """Return a (voxels, features) table for the voxels in `where`, ending in `more` columns."""
    columns = chain(
        _intensity_features(image, levels, where),
        _neighbourhood_features(image, spacing, levels, where),
        _position_features(image != 0, spacing, where),
        more,
    )
    return np.stack([column.astype(np.float32) for column in columns], axis=1)
