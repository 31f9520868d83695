"""Undo the ways of storing a magnitude image that make part of it negative."""

import numpy as np

from .._numerics.arrays import Array

# MP2RAGE's ratio runs from -0.5 to 0.5, and is also stored scaled to these.
_HALF_RANGES = (0.5, 1, 2048)
# Where signed integers of 8 and 16 bits turn negative.
_WRAPS_AT = (2**7, 2**15)


def as_magnitude(values: Array) -> Array:
    """Return the image as it was before it was centred on zero, or read as signed."""
    low = float(values.min())
    if low >= 0:
        return values
    high = float(values.max())
    for limit in _WRAPS_AT:
        # The brightest voxels jump from the top of the range to its bottom.
        jumps = -limit <= low < -0.9 * limit and 0.9 * limit < high < limit
        if jumps and np.median(values[values < 0]) < -limit / 2 and (values < 0).mean() < 0.4:
            return np.where(values < 0, values + 2 * limit, values)
    for half in _HALF_RANGES:
        if np.allclose([-low, high], half, rtol=0.05) and (values[values != 0] < 0).mean() > 0.1:
            return np.maximum(values + half, 1e-3 * half) * (values != 0)
    return values
