"""Tissue fractions from the images and an anatomical prior.

Each voxel answers two questions: how much of it is CSF, and how much of the rest is
WM. For each, the prior gives a share p, and the intensity a share x by linear mixing
of two levels. With e the variance of x, the estimate is the least-squares one:

    share = p + p (1 - p) / (p (1 - p) + e) * (x - p)

So the image draws the boundary where the prior is in doubt and the contrast is good,
and the prior decides where it is sure or the two tissues look alike. Several channels'
x are averaged by their 1 / e, and those add up. In a lesion, the prior alone decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._names import Part
from ..anatomy.prior import Prior
from ..arrays import Array
from ..blocks import for_slabs
from .artefacts import deblurred
from .filling import fill_prior
from .guided_levels import GuidedLevels


@dataclass(frozen=True)
class Channel:
    """A normalised image on the first one's voxels. Zero is unknown."""

    image: Array
    contrast: str
    levels: GuidedLevels
    sharpness: float = 1.0  # Its 1 / e counts this much: less for thicker slices than the first's.


@dataclass(frozen=True)
class _Expected:
    """What the prior says of some voxels."""

    foreign: Array  # The share that is no brain, against the share that is tissue.
    csf: Array
    white: Array  # Of what is not CSF.
    deep: Array  # Of the GM.
    inner: Array  # Of the CSF: the share in the ventricles.


# A share this near to 0 or 1 is noise, which would show as a little of every tissue everywhere.
PURE = 0.03


def _update(prior: Array, readings: Sequence[tuple[Array, Array]], weight: float) -> Array:
    """Combine a prior share with each channel's x and 1 / e."""
    precision = sum(trust for _, trust in readings) + np.float32(1e-20)
    pull = sum(trust * (np.clip(share, 0, 1) - prior) for share, trust in readings)
    doubt = prior * (1 - prior) + np.float32(1e-9)
    share = prior + pull / (precision + weight**2 / doubt)
    return np.clip((share - PURE) / (1 - 2 * PURE), 0, 1)


def _nonzero(gap: Array) -> Array:
    return np.copysign(np.maximum(np.abs(gap), np.float32(1e-4)), gap)


# The choroid plexus and the ventricles' walls may have any brightness. That blurs the measured
# share of CSF by up to this variance, away from the edge.
PLEXUS_DOUBT = 5.0
# And by these at that edge. In FLAIR the lining shines, and hides the CSF in its voxels.
_WALL_DOUBT = {"t1": 0.1, "t2": 0.1, "pd": 0.1, "flair": 1}
# Vessels and dura count as CSF, but look like cortex. So less CSF than the prior expects in a
# sulcus proves nothing. In a T1, where they are dark, that holds by this power of the prior.
_SURELY_OUTSIDE = 8
# Arachnoid and vessels fill some of even the widest sulcus. The sensitivity benchmark finds its
# level 0.09 to 0.27 of the way from the ventricles' to the cortex's. The higher ones are of narrow
# sulci, whose voxels hold some cortex too.
_IN_SULCI = 0.12
# Of its level: real WM varies by more, unless a tool has made it even.
_EVENEST = 0.02
# What a T1 shows this far above WM, by its gap to CSF, is a vessel or dura, and counts as CSF.
SHINING = (0.1, 0.4)


def _ramp(values: Array, ends: tuple[float, float]) -> Array:
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def _read_csf(
    values: Array, p: _Expected, grey: Array, white: Array, channel: Channel, weight: float
) -> tuple[Array, Array]:
    levels, wall = channel.levels, _WALL_DOUBT[channel.contrast]
    solid, pure = grey + min(weight, 1) * p.white * (white - grey), levels.csf.centre
    csf = pure + min(weight, 1) * _IN_SULCI * (1 - p.inner) * (levels.cortex.centre - pure)
    gap = _nonzero(csf - solid)
    variance = max(levels.white.spread, _EVENEST * levels.white.centre) ** 2 / (gap * gap)
    variance += p.inner * (wall + PLEXUS_DOUBT * np.square(np.square(2 * p.csf - 1)))
    share = (values - solid) / gap
    if channel.contrast == "t1" and weight and (span := levels.white.centre - pure) > 0:
        share = np.maximum(share, _ramp((values - white) / span, SHINING))
    outside = np.maximum(p.csf, 0.01) ** _SURELY_OUTSIDE if channel.contrast == "t1" else 1
    return share, 1 / (variance + (share < p.csf) * (1 - p.inner) * outside)


# What blurs the measured share of WM: its own variance, that of the deep nuclei where they
# may be, and the ventricles' CSF, which makes the WM of their walls look like GM.
WHITE_DOUBT, DEEP_DOUBT, FLUID_DOUBT = 2.5, 6.0, 6.0


def _read_white(
    values: Array, p: _Expected, grey: Array, white: Array, levels: GuidedLevels
) -> tuple[Array, Array]:
    gap = _nonzero(white - grey)
    variance = FLUID_DOUBT * (levels.csf.centre - levels.cortex.centre) ** 2 * p.csf * (1 - p.csf)
    variance *= p.inner
    variance += DEEP_DOUBT * levels.deep.spread**2 * p.deep + WHITE_DOUBT * levels.white.spread**2
    return (values - grey) / gap, gap * gap / (variance + np.float32(1e-12))


def _grey_level(
    p: _Expected, cortex: Array, nuclei: Array, levels: GuidedLevels, weight: float
) -> Array:
    """Return the level of the grey matter that each voxel may hold, from its two offsets."""
    median = levels.cortex.centre
    deep = nuclei + (levels.deep.centre - median)
    return median + min(weight, 1) * (cortex + p.deep * (deep - cortex))


def prior_maps(prior: Prior) -> Array:
    """Return the prior of what is no brain, of CSF, the deep nuclei, WM and the ventricles."""
    parts = prior.parts
    csf = parts[Part.OUTSIDE] + parts[Part.SULCAL_CSF] + parts[Part.VENTRICLES]
    return np.stack(
        [parts[Part.OUTSIDE], csf, parts[Part.DEEP_NUCLEI], prior.white, parts[Part.VENTRICLES]]
    )


def _expected(maps: Array) -> _Expected:
    outside, csf, deep, white, ventricles = np.minimum(maps, 1)
    solid = np.maximum(1 - csf, np.float32(1e-6))
    deep = np.minimum(deep / np.maximum(solid - white, np.float32(1e-6)), 1)
    return _Expected(
        outside / (outside + solid),
        csf,
        np.minimum(white / solid, 1),
        deep,
        ventricles / (csf + np.float32(1e-6)),
    )


# Dura, vessels and bone in the mask can have any intensity, and count as CSF. They take
# a voxel over as their prior passes from the first to the second share against the brain's.
FOREIGN = (0.65, 0.95)


def guided_tissues(
    channels: Sequence[Channel], prior: Prior, lesions: Array, weight: float
) -> tuple[Array, Array]:
    """Return the labels, and the fractions of CSF, GM and WM on the first axis."""
    shape, maps = lesions.shape, prior_maps(fill_prior(prior, lesions))
    labels, fractions = np.zeros(shape, np.uint8), np.zeros((3, *shape), np.float32)
    # A narrow sulcus is fainter than the cortex's own mottle until its blur is undone.
    channels = [channel for channel in channels if channel.sharpness]
    sharpened = [deblurred(one.image, prior.frame.spacing, one.levels.blur) for one in channels]

    def run(rows: slice) -> None:
        brain = np.flatnonzero(channels[0].image[rows] != 0)
        p, healthy = _expected(prior.frame.at(maps, rows, brain)), ~lesions[rows].take(brain)
        of_csf, of_white = [], []
        for channel, sharp in zip(channels, sharpened, strict=True):
            values, levels = channel.image[rows].take(brain), channel.levels
            cortex, white = levels.offset_frame.at(levels.offsets, rows, brain)
            (nuclei,) = prior.frame.at(levels.nuclei, rows, brain)
            grey = _grey_level(p, cortex, nuclei, levels, weight)
            white = levels.white.centre + min(weight, 1) * white
            say = np.float32(channel.sharpness) * (healthy & (values != 0))
            share, trust = _read_csf(sharp[rows].take(brain), p, grey, white, channel, weight)
            of_csf.append((share, say * trust))
            share, trust = _read_white(values, p, grey, white, levels)
            of_white.append((share, say * trust))
        csf = _update(p.csf, of_csf, weight)
        foreign = _ramp(p.foreign, FOREIGN)
        csf += min(weight, 1) * foreign * (1 - csf)
        white = _update(p.white, of_white, weight) * (1 - csf)
        grey = np.maximum(1 - csf - white, 0)
        for target, share in zip(fractions, (csf, grey, white), strict=True):
            target[rows].ravel()[brain] = share
        labels[rows].ravel()[brain] = np.where(csf > np.maximum(grey, white), 1, 2 + (white > grey))

    for_slabs(run, shape)
    return labels, fractions
