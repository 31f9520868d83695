"""Grow and shrink masks as SciPy's binary dilation and erosion do, many times faster."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array


def dilated(mask: Array, steps: int = 1, axes: Sequence[int] = (0, 1, 2)) -> Array:
    """Add the voxels that share a face with the mask, `steps` times."""
    for _ in range(steps):
        before, mask = mask, mask.copy()
        for axis in axes:
            old, new = before.swapaxes(0, axis), mask.swapaxes(0, axis)
            new[1:] |= old[:-1]
            new[:-1] |= old[1:]
    return mask


def eroded(mask: Array, steps: int = 1, axes: Sequence[int] = (0, 1, 2)) -> Array:
    """Remove the voxels that share a face with the background, which surrounds the array too."""
    return ~dilated(~np.pad(mask, 1), steps, axes)[1:-1, 1:-1, 1:-1]
