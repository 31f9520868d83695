"""Step 1 on one image: the cartoon, by either filter."""

import numpy as np

from ..arrays import FLOOR, Array, Spacing, intensity_range
from ..blocks import for_slabs, normalise
from .buades import buades_cartoon
from .noise import Noise, estimate_noise
from .nonlocal_means import nonlocal_means


def _denoise(image: Array, spacing: Spacing, noise: Noise, strength: float) -> Array:
    """Filter each of the interleaved images in which the noise is white."""
    sigma = strength * noise.level
    if max(noise.lags) == 1:
        return nonlocal_means(image, spacing, sigma)
    filtered, wider = np.empty_like(image), tuple(np.multiply(spacing, noise.lags))
    for starts in np.ndindex(noise.lags):
        part = tuple(slice(start, None, lag) for start, lag in zip(starts, noise.lags, strict=True))
        filtered[part] = nonlocal_means(np.ascontiguousarray(image[part]), wider, sigma)
    return filtered


def compute_cartoon(
    image: Array, spacing: Spacing, method: str, sigma: float, strength: float
) -> tuple[Array, float]:
    """Return the cartoon, positive in the brain and zero around it, and the noise level.

    Outliers take no part in the filter and pass through unchanged.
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
