"""Tissue fractions from the image and an anatomical prior.

Each voxel answers two questions: how much of it is CSF, and how much of the rest is
WM. For each, the prior gives a share p, and the intensity a share x by linear mixing
of two levels. With e the variance of x, the estimate is the least-squares one:

    share = p + p (1 - p) / (p (1 - p) + e) * (x - p)

So the image draws the boundary where the prior is in doubt and the contrast is good,
and the prior decides where it is sure or the two tissues look alike.
"""

import numpy as np

from ..anatomy.encoding import Part
from ..anatomy.network import Prior
from ..arrays import Array
from ..blocks import for_slabs
from .guided_levels import GuidedLevels

# The prior is there for tissue that strays from its level. White matter varies from place
# to place by about 4 % or more of its gap to the cortex in real scans, and by under 2 % in
# simulated ones, where the intensity alone is the better guide.
_EVEN, _UNEVEN = 0.02, 0.032
_LEAST_WEIGHT = 0.003
# Voxels this large are mostly mixes, whatever the unevenness.
_COARSE_VOXEL_ML = 0.003


def scan_weight(levels: GuidedLevels, voxel_ml: float) -> float:
    """Return how much this scan needs the prior, up to 1."""
    if voxel_ml > _COARSE_VOXEL_ML:
        return 1.0
    return float(np.clip((levels.unevenness - _EVEN) / (_UNEVEN - _EVEN), _LEAST_WEIGHT, 1))


# A share this near to 0 or 1 is noise, which would show as a little of every tissue everywhere.
PURE = 0.03


def _update(prior: Array, measured: Array, variance: Array) -> Array:
    doubt = prior * (1 - prior) + np.float32(1e-9)
    share = prior + doubt / (doubt + variance) * (np.clip(measured, 0, 1) - prior)
    return np.clip((share - PURE) / (1 - 2 * PURE), 0, 1)


def _nonzero(gap: Array) -> Array:
    return np.copysign(np.maximum(np.abs(gap), np.float32(1e-4)), gap)


# How many times the cortex's variance blurs the measured share of CSF.
CSF_DOUBT = 2.0


def _csf_share(
    values: Array, p: Array, p_white: Array, grey: Array, levels: GuidedLevels, weight: float
) -> Array:
    solid = grey + min(weight, 1) * p_white * (levels.white.centre - grey)
    gap = _nonzero(levels.csf.centre - solid)
    variance = CSF_DOUBT * (weight * levels.cortex.spread) ** 2 / (gap * gap)
    return _update(p, (values - solid) / gap, variance)


# What blurs the measured share of WM: its own variance, that of the deep nuclei where they
# may be, and CSF in the voxel, which makes WM look like GM at the ventricles' walls.
WHITE_DOUBT, DEEP_DOUBT, FLUID_DOUBT = 2.5, 1.0, 1.0


def _white_share(
    values: Array,
    p: Array,
    p_csf: Array,
    p_deep: Array,
    grey: Array,
    levels: GuidedLevels,
    weight: float,
) -> Array:
    gap = _nonzero(levels.white.centre - grey)
    variance = FLUID_DOUBT * (levels.csf.centre - levels.cortex.centre) ** 2 * p_csf * (1 - p_csf)
    variance += DEEP_DOUBT * levels.deep.spread**2 * p_deep + WHITE_DOUBT * levels.white.spread**2
    return _update(p, (values - grey) / gap, weight**2 * variance / (gap * gap))


# The cortex's median is mixed with CSF, the more so in a blurred scan. Its level moves this far
# towards the one that would put the boundary where the prior has it, which blur does not move.
TOWARDS_BORDER = 0.9
# The deep nuclei meet WM with their palest parts: this far from their level towards its.
PALE_EDGE = 0.3


def _grey_level(p_deep: Array, offsets: Array, levels: GuidedLevels, weight: float) -> Array:
    """Return the level of the grey matter that each voxel may hold."""
    median, white = levels.cortex.centre, levels.white.centre
    cortex = offsets[0] + TOWARDS_BORDER * (2 * levels.border - white - median)
    deep = offsets[1] + (levels.deep.centre + PALE_EDGE * (white - levels.deep.centre) - median)
    return median + min(weight, 1) * (cortex + p_deep * (deep - cortex))


# Dura, vessels and bone in the mask can have any intensity, and count as CSF. They take
# a voxel over as their prior passes from the first to the second share against the brain's.
FOREIGN = (0.4, 0.75)


def _prior_maps(prior: Prior) -> Array:
    """Return the prior of what is no brain, of CSF, of the deep nuclei, and of WM."""
    parts = prior.parts
    csf = parts[Part.OUTSIDE] + parts[Part.SULCAL_CSF] + parts[Part.VENTRICLES]
    white = parts[Part.CEREBRAL_WM] + parts[Part.CEREBELLAR_WM] + parts[Part.BRAINSTEM]
    return np.stack([parts[Part.OUTSIDE], csf, parts[Part.DEEP_NUCLEI], white])


def _shares(
    values: Array, maps: Array, offsets: Array, levels: GuidedLevels, weight: float
) -> tuple[Array, Array]:
    """Return the voxels' share of CSF, and the share of WM in the rest."""
    outside, p_csf, deep, white = np.minimum(maps, 1)
    solid = np.maximum(1 - p_csf, np.float32(1e-6))
    p_white = np.minimum(white / solid, 1)
    p_deep = np.minimum(deep / np.maximum(solid - white, np.float32(1e-6)), 1)
    grey = _grey_level(p_deep, offsets, levels, weight)

    csf = _csf_share(values, p_csf, p_white, grey, levels, weight)
    foreign = (outside / (outside + solid) - FOREIGN[0]) / (FOREIGN[1] - FOREIGN[0])
    csf += min(weight, 1) * np.clip(foreign, 0, 1) * (1 - csf)
    return csf, _white_share(values, p_white, p_csf, p_deep, grey, levels, weight)


def guided_tissues(
    image: Array, prior: Prior, levels: GuidedLevels, weight: float
) -> tuple[Array, Array]:
    """Return the labels, and the fractions of CSF, GM and WM on the first axis."""
    labels, fractions = np.zeros(image.shape, np.uint8), np.zeros((3, *image.shape), np.float32)
    maps = _prior_maps(prior)

    def run(rows: slice) -> None:
        brain = np.flatnonzero(image[rows] != 0)
        here, offsets = (
            frame.of_voxels([rows]).enlarge(source).reshape(len(source), -1).take(brain, axis=1)
            for frame, source in ((prior.frame, maps), (levels.offset_frame, levels.offsets))
        )
        csf, white = _shares(image[rows].take(brain), here, offsets, levels, weight)
        white *= 1 - csf
        grey = np.maximum(1 - csf - white, 0)
        for target, share in zip(fractions, (csf, grey, white), strict=True):
            target[rows].ravel()[brain] = share
        labels[rows].ravel()[brain] = np.where(csf > np.maximum(grey, white), 1, 2 + (white > grey))

    for_slabs(run, image.shape)
    return labels, fractions
