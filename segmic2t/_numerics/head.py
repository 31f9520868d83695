"""Tell a whole head from an extracted brain."""

from math import ceil

import numpy as np
from scipy import ndimage

from .arrays import Array, Spacing

_COARSE_VOXELS = 60_000
_SHELLS = 16


def looks_like_head(image: Array, spacing: Spacing) -> bool:
    """Say whether the non-zero voxels seem to hold air or a skull.

    Air is dark, and fills the image's corners. The skull is a dark shell between the scalp and the
    brain. A stripped brain has no such shell in any contrast.
    """
    sides = np.multiply(image.shape, spacing)
    wide = (sides > 0.45 * sides.max()) & (np.array(image.shape) >= 16)
    if wide.sum() < 2:
        return False
    # A slab is judged by its middle slice.
    middle = [slice(None) if keep else n // 2 for n, keep in zip(image.shape, wide, strict=True)]
    image, spacing = image[tuple(middle)], tuple(np.compress(wide, spacing))
    coarse_mm = (image.size * np.prod(spacing) / _COARSE_VOXELS) ** (1 / image.ndim)
    strides = [max(1, ceil(coarse_mm / step - 0.5)) for step in spacing]
    coarse = image[tuple(slice(None, None, stride) for stride in strides)]
    inside = coarse != 0
    if not inside.any():
        return False
    top = np.percentile(coarse[inside], 95)

    corners = np.ix_(*(np.r_[: n // 8 + 1, n - n // 8 - 1 : n] for n in coarse.shape))
    if inside[corners].mean() > 0.5 and np.median(coarse[corners]) < 0.2 * top:
        return True

    closed = ndimage.minimum_filter(ndimage.maximum_filter(np.pad(inside, 3), 5), 5)
    solid = ndimage.binary_fill_holes(closed)
    depth = ndimage.distance_transform_edt(solid, sampling=np.multiply(strides, spacing))
    depth = depth[(slice(3, -3),) * image.ndim]
    shells = np.minimum(depth / depth.max() * 2 * _SHELLS, _SHELLS).astype(int)
    # Shells count zeros too: a threshold that cleared the air also clears bone.
    counts = np.bincount(shells[depth > 0])
    sums = np.bincount(shells[depth > 0], np.minimum(coarse[depth > 0], top))
    profile = sums[counts > 0] / counts[counts > 0]
    profile = profile[:-1]  # The deep half, where ventricles lie, is not a shell.
    # One slice of a brain can show a dip of its own, from a fissure.
    dip = 0.8 if image.ndim == 3 else 0.75
    return any(
        profile[n] < dip * min(profile[:n].max(), profile[n + 1 : n + 6].max())
        for n in range(1, len(profile) - 1)
    )
