"""Measure a scan's blur and motion artefacts."""

import numpy as np
from scipy import ndimage

from ..._names import Part
from ..anatomy.encoding import SURE
from ..anatomy.mask import FOREGROUND
from ..anatomy.prior import Prior
from ..arrays import Array, Spacing, bounding_box
from ..morphology import dilated, eroded

# In steps: the blur that is measured at a sharp edge, from the width of a voxel and of a step.
_MIN_BLUR_STEPS = 0.5


def steps_of_one_mm(spacing: Spacing) -> list[int]:
    """Return for each axis the number of voxels that is nearest to 1 mm.

    Scanners often store smaller voxels than they resolve, by filling k-space with zeros. With these
    steps, such a scan is measured like one that is stored at its true resolution.
    """
    return [max(1, round(1 / size)) for size in spacing]


def measure_blur(
    image: Array, spacing: Spacing, voxels: Array, edges: Array, flat: Array
) -> Spacing:
    """Return the blur along each axis, as a standard deviation in mm.

    Across an edge with a Gaussian blur s, the squared slope sums to 2 s^2 times the squared
    curvature. Over edges of all directions, 3/5 of that ratio is left along one axis. `voxels` are
    (3, n) indices, with weights for lying on the `edges`, and for being `flat`, which shows noise.
    """
    last, centre, blurs = np.array(image.shape)[:, None] - 1, image[*voxels], []
    for step, size in zip(np.diag(steps_of_one_mm(spacing))[:, :, None], spacing, strict=True):
        after, before = (image[*np.clip(voxels + way * step, 0, last)] for way in (1, -1))
        known = (after != 0) & (before != 0)
        slope = (np.square(after - centre) + np.square(before - centre)) / 2
        slope, curvature = (
            np.average(one, weights=edges * known + 1e-30)
            - np.average(one, weights=flat * known + 1e-30)
            for one in (slope, np.square(after + before - 2 * centre))
        )
        # Beyond 2 steps, the curvature is lost in the noise.
        ratio = 0.3 * slope / curvature if min(slope, curvature) > 0 else 0
        blurs.append(float(size * step.max() * np.clip(np.sqrt(ratio), _MIN_BLUR_STEPS, 2)))
    return tuple(blurs)


def white_ripple(image: Array, prior: Prior) -> float:
    """Return how much deep WM varies within a centimetre. Motion leaves ripples of that size."""
    core = eroded((prior.parts[Part.CEREBRAL_WM] > SURE) & (prior.lesion < -1))
    if (box := bounding_box(core)) is None:
        return np.nan
    values, core = prior.frame.part(box).reduce(image), core[box]
    total, weight = ndimage.gaussian_filter(
        np.stack([values * core, np.float32(core)]), 1.5, axes=(1, 2, 3), truncate=2
    )[:, core]
    return 1.4826 * float(np.median(np.abs(values[core] - total / weight)))


# In voxels of 2 mm: the top of the head, which swallowing does not affect, and the ghosts' range.
_TOP, _REACH = 50, 6
_AXIAL = 0, 1


def ghosts_in_air(head: Array) -> float:
    """Return the ghosting: the excess intensity of the air near a head, relative to tissue."""
    top = np.flatnonzero((head > FOREGROUND).any(axis=(0, 1)))
    head = head[:, :, max(top.max(initial=0) - _TOP, 0) :: 2]
    plane = ndimage.generate_binary_structure(2, 1)[..., None]
    solid = ndimage.binary_fill_holes(dilated(head > FOREGROUND, 3, _AXIAL), plane)
    air = ~solid & eroded(head != 0, axes=_AXIAL)
    near = air & dilated(solid, _REACH, _AXIAL)
    if np.count_nonzero(near) < 500:  # It was stripped, cropped or cleared.
        return 0.0
    return float(head[near].mean() - np.quantile(ndimage.uniform_filter(head, (3, 3, 1))[air], 0.1))
