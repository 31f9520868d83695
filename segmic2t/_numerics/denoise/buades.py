"""The fast cartoon + texture filter of Buades, Le, Morel and Vese, within a mask."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from ..arrays import Array, Spacing
from ..blocks import filter_tiles
from ..threads import thread_map


def _slope(image: Array, spacing: Spacing) -> Array:
    inside = image != 0
    squared = np.zeros_like(image)
    for axis, step in enumerate(spacing):
        values, known = np.moveaxis(image, axis, 0), np.moveaxis(inside, axis, 0)
        forward = (values[1:] - values[:-1]) * (known[1:] & known[:-1])
        half_square = forward * forward * ((min(spacing) / step) ** 2 / 2)
        np.moveaxis(squared, axis, 0)[1:] += half_square
        np.moveaxis(squared, axis, 0)[:-1] += half_square
    return np.sqrt(squared)


def gradient_magnitude(image: Array, spacing: Spacing) -> Array:
    """Return the slope per finest voxel, with no difference across the brain's edge.

    Forward and backward differences count equally. Central ones would miss the
    finest noise, and the filter would then leave it in.
    """
    return filter_tiles(partial(_slope, spacing=spacing), [image], [1] * image.ndim)


def buades_cartoon(image: Array, spacing: Spacing, sigma: float) -> Array:
    """Smooth a normalised image where smoothing removes much of its local variation."""
    inside = image != 0
    sigmas = [sigma * min(spacing) / step for step in spacing]
    blur = partial(gaussian_filter, sigma=sigmas, mode="constant", truncate=3.0)
    low_pass, coverage = thread_map(blur, [image, inside.astype(np.float32)])
    low_pass *= inside / (coverage + 1e-12)
    del coverage

    before, after = thread_map(blur, [gradient_magnitude(f, spacing) for f in (image, low_pass)])
    reduction = (before - after) / (before + 1e-6)
    weight = np.clip((reduction - 0.25) / 0.25, 0, 1)
    return image + weight * (low_pass - image)
