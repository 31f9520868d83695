"""Where the left half of the brain ends and the right one begins."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.frame import VOXEL_MM

# No mass pushes the midline further than this off its plane.
_LARGEST_SHIFT_MM = 15
# In voxels of 4 mm: the midline is smooth over this distance.
_MIDLINE_SIGMA = 1.5
# The logit that each mm from the plane adds.
_PLANE_SAY = 1 / 6


def sides(logits: Array, brain: Array) -> Array:
    """Return the logit of lying on the right, smooth and with no stray patch."""
    right = ndimage.gaussian_filter(logits, _MIDLINE_SIGMA, axes=(1, 2))
    crossing = (right[:-1] < 0) & (right[1:] >= 0) & brain[1:]
    x, y, z = np.nonzero(crossing)
    if x.size < 30:
        return right
    middle = x - right[:-1][crossing] / np.diff(right, axis=0)[crossing]
    design, weights = np.stack([np.ones(x.size), y, z], axis=1), np.ones(x.size)
    for _ in range(4):
        plane = np.linalg.lstsq(design * weights[:, None], middle * weights)[0]
        weights = 1 / (1 + (middle - design @ plane) ** 2)
    x, y, z = np.ogrid[tuple(slice(n) for n in right.shape)]
    offset = (2 * VOXEL_MM * (x - plane[0] - plane[1] * y - plane[2] * z)).astype(np.float32)
    beyond = offset - np.clip(offset, -_LARGEST_SHIFT_MM, _LARGEST_SHIFT_MM)
    return right + _PLANE_SAY * offset + beyond
