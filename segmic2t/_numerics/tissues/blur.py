"""How blurred a scan is, and the scan without the part of that which exceeds its voxels' size."""

import numpy as np

from ..arrays import Array, Spacing
from ..blocks import for_slabs

# In voxels: what is measured at a sharp edge, from the voxels' own width and the differences' step.
_SHARPEST = 0.5


def measure_blur(
    image: Array, spacing: Spacing, voxels: Array, edges: Array, flat: Array
) -> Spacing:
    """Return the blur along each axis, as a standard deviation in mm.

    Across an edge with a Gaussian blur s, the squared slope sums to 2 s^2 times the squared
    curvature. Over edges of all directions, 3/5 of that ratio is left along one axis. `voxels` are
    (3, n) indices, with weights for lying on the `edges`, and for being `flat`, which shows noise.
    """
    last, centre, blurs = np.array(image.shape)[:, None] - 1, image[*voxels], []
    for step, size in zip(np.eye(3, dtype=int)[:, :, None], spacing, strict=True):
        after, before = (image[*np.clip(voxels + way * step, 0, last)] for way in (1, -1))
        known = (after != 0) & (before != 0)
        slope = (np.square(after - centre) + np.square(before - centre)) / 2
        slope, curvature = (
            np.average(one, weights=edges * known + 1e-30)
            - np.average(one, weights=flat * known + 1e-30)
            for one in (slope, np.square(after + before - 2 * centre))
        )
        # A slope is at least a quarter of the curvature. Beyond 1.5 voxels, that is lost in noise.
        ratio = 0.3 * slope / curvature if min(slope, curvature) > 0 else 0
        blurs.append(size * float(np.clip(np.sqrt(ratio), _SHARPEST, 1.5)))
    return tuple(blurs)


def deblurred(image: Array, spacing: Spacing, blur: Spacing) -> Array:
    """Undo the blur to first order, which keeps each tissue's sum. Zero is unknown, and stays."""
    shares = [((s / size) ** 2 - _SHARPEST**2) / 2 for s, size in zip(blur, spacing, strict=True)]
    result = image.copy()

    def run(rows: slice) -> None:
        start = max(rows.start - 1, 0)
        slab = image[start : rows.stop + 1]
        known, change = slab != 0, np.zeros_like(slab)
        for axis, share in enumerate(shares):
            low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            flow = (slab[high] - slab[low]) * (known[high] & known[low])
            flow *= np.float32(share)
            change[low] -= flow
            change[high] += flow
        result[rows] += change[rows.start - start : rows.stop - start]

    for_slabs(run, image.shape)
    return result
