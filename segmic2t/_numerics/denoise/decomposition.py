"""Compute an image's cartoon, by non-local means or the filter of Buades, Le, Morel and Vese."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from ..arrays import FLOOR, Array, Spacing, intensity_range
from ..blocks import filter_tiles, for_slabs, normalise
from ..threads import thread_map
from .noise import Noise, estimate_noise
from .nonlocal_means import SEARCH_RADIUS, nonlocal_means

# Below this noise level, the 26 adjacent voxels of a volume are searched instead of 80. That takes
# under half the time, and raises the remaining error by about 0.1 % of the intensity.
_LOW_NOISE, _ADJACENT_RADIUS = 0.035, 1.8


def _tile_gradient_magnitude(image: Array, spacing: Spacing) -> Array:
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
    """Return the gradient magnitude per finest voxel, ignoring differences across the mask's edge.

    Forward and backward differences count equally. Central ones would miss the
    finest noise, and the filter would then leave it in.
    """
    return filter_tiles(
        partial(_tile_gradient_magnitude, spacing=spacing), [image], [1] * image.ndim
    )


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


def _denoise(image: Array, spacing: Spacing, noise: Noise, strength: float) -> Array:
    """Apply non-local means. If the noise is correlated, filter interleaved sub-images."""
    sigma = strength * noise.level
    wider = tuple(np.multiply(spacing, noise.lags))
    is_isotropic_volume = image.ndim == 3 and max(wider) < 1.1 * min(wider)
    radius = _ADJACENT_RADIUS if is_isotropic_volume and sigma < _LOW_NOISE else SEARCH_RADIUS
    if max(noise.lags) == 1:
        return nonlocal_means(image, spacing, sigma, radius)
    filtered = np.empty_like(image)
    for starts in np.ndindex(noise.lags):
        part = tuple(slice(start, None, lag) for start, lag in zip(starts, noise.lags, strict=True))
        filtered[part] = nonlocal_means(np.ascontiguousarray(image[part]), wider, sigma, radius)
    return filtered


def compute_cartoon(
    image: Array, spacing: Spacing, method: str, sigma: float, strength: float
) -> tuple[Array, float]:
    """Return the cartoon, positive in the brain and zero around it, and the noise level.

    Very bright outliers are excluded from the filter, and keep their values.
    """
    limits = intensity_range(image)
    scaled = normalise(image, limits)
    noise = estimate_noise(scaled, spacing)
    if method == "buades":
        filtered = buades_cartoon(scaled, spacing, sigma)
    else:
        filtered = _denoise(scaled, spacing, noise, strength)
    cartoon = filtered.astype(image.dtype, copy=False)

    # Adding the change leaves an unfiltered voxel with a texture of exactly zero.
    # Rounding would give it a random sign, and the paper's gamma jumps at zero.
    def restore_units(rows: slice) -> None:
        part = cartoon[rows]
        part -= scaled[rows]
        part *= limits.scale
        part += image[rows]
        np.maximum(part, FLOOR * limits.scale, out=part)
        part *= image[rows] != 0

    for_slabs(restore_units, image.shape)
    return cartoon, limits.scale * noise.level
