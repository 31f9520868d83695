"""Tissue fractions from the images and an anatomical prior.

Two shares are estimated in each voxel: how much of it is CSF, and how much of the rest is WM. For
each, the prior gives a share p, and linear mixing of two tissue levels gives a share x from the
intensity. With e the variance of x, the least-squares estimate is

    share = p + p (1 - p) / (p (1 - p) + e) * (x - p)

So the image draws the boundary where the prior is uncertain and the contrast is good, and the prior
decides where it is certain or the two tissues look alike. Several images' x are averaged with the
weights 1 / e. In a lesion, the prior alone decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._names import Part
from ..anatomy.hippocampus import MedialTemporal
from ..anatomy.prior import Prior
from ..arrays import Array
from ..blocks import for_slabs
from .constants import FractionConstants, fraction_constants
from .filling import fill_prior
from .guided_levels import GuidedLevels, power

# As a share of its level, real WM varies by more than this, unless a tool has made it uniform.
_LEAST_WM_SPREAD = 0.02
# In FLAIR the ventricles' lining is bright, which hides the CSF in its voxels.
_FLAIR_WALL_VARIANCE = 1.0


@dataclass(frozen=True)
class Channel:
    """A normalised image on the first one's voxels. Zero is unknown."""

    image: Array
    contrast: str
    levels: GuidedLevels
    weight: float = 1.0  # Less for thicker slices than the first image's.


@dataclass(frozen=True)
class PriorShares:
    """The prior at some voxels."""

    non_brain: Array  # Dura, vessels and bone, as a share of those and the tissue.
    csf: Array  # With the non-brain.
    white: Array  # As a share of what is not CSF.
    deep: Array  # The deep nuclei, as a share of the GM.
    ventricles: Array  # As a share of the CSF.


@dataclass(frozen=True)
class Observation:
    """One image at the same voxels."""

    channel: Channel
    values: Array
    grey: Array  # The level of the cortex, or of the deep nucleus that is there.
    offsets: Array  # How much brighter the cortex, and the WM beneath it, are in this region.
    weight: Array  # Zero in lesions, and outside the image.


class VoxelReader:
    """Reads the prior and the images at some voxels of a slab, given by their flat indices."""

    def __init__(
        self, channels: Sequence[Channel], prior: Prior, lesions: Array, prior_weight: float
    ) -> None:
        self._frame, self._lesions, self._local = prior.frame, lesions, min(prior_weight, 1)
        filled = fill_prior(prior, lesions)
        parts = filled.parts
        csf = parts[Part.OUTSIDE] + parts[Part.SULCAL_CSF] + parts[Part.VENTRICLES]
        self._maps = np.stack(
            [
                parts[Part.OUTSIDE],
                csf,
                parts[Part.DEEP_NUCLEI],
                filled.white,
                parts[Part.VENTRICLES],
            ]
        )
        self._channels = [channel for channel in channels if channel.weight]

    def prior(self, rows: slice, voxels: Array) -> PriorShares:
        """Return the prior's shares."""
        maps = np.minimum(self._frame.at(self._maps, rows, voxels), 1)
        outside, csf, deep, white, ventricles = maps
        tissue = np.maximum(1 - csf, np.float32(1e-6))
        return PriorShares(
            non_brain=outside / (outside + tissue),
            csf=csf,
            white=np.minimum(white / tissue, 1),
            deep=np.minimum(deep / np.maximum(tissue - white, np.float32(1e-6)), 1),
            ventricles=ventricles / (csf + np.float32(1e-6)),
        )

    def observations(self, rows: slice, voxels: Array, p: PriorShares) -> list[Observation]:
        """Return each image's intensities, with the tissue levels that hold there."""
        healthy, found = ~self._lesions[rows].take(voxels), []
        for channel in self._channels:
            values, levels = channel.image[rows].take(voxels), channel.levels
            offsets = levels.offset_frame.at(levels.offsets, rows, voxels)
            (nuclei,) = self._frame.at(levels.nuclei, rows, voxels)
            nuclei += levels.deep.centre - levels.inner_cortex
            grey = levels.inner_cortex + self._local * p.deep * nuclei
            weight = np.float32(channel.weight) * (healthy & (values != 0))
            found.append(Observation(channel, values, grey, offsets, weight))
        return found


def _nonzero(gap: Array) -> Array:
    return np.copysign(np.maximum(np.abs(gap), np.float32(1e-4)), gap)


def _measured_csf(
    observed: Observation, p: PriorShares, local: float, constants: FractionConstants
) -> tuple[Array, Array]:
    """Return the share of CSF that an image shows, and its variance."""
    levels, contrast, sulci = observed.channel.levels, observed.channel.contrast, 1 - p.ventricles
    # The regional offsets are not used here. Wide sulci lower them, so they would hide atrophy.
    grey_to_white = levels.subcortical - observed.grey
    tissue = observed.grey + local * p.white * grey_to_white
    pia = local * constants.pia * (levels.inner_cortex - levels.csf.centre)
    gap = _nonzero(levels.csf.centre + pia * sulci - tissue)
    share = (observed.values - tissue) / gap
    if contrast == "t1" and local and (span := levels.white.centre - levels.csf.centre) > 0:
        # What is brighter than any tissue that may be there is a vessel, too thin for the prior.
        # Where a sulcus is more probable than not, there is no WM nearby.
        no_white = np.minimum(2 * p.csf * sulci, 1)
        brightest = levels.subcortical - no_white * grey_to_white
        excess = (observed.values - brightest) / span
        share = np.maximum(share, (excess - constants.vessel_from) / constants.vessel_width)
    noise = max(levels.white.spread, _LEAST_WM_SPREAD * levels.white.centre)
    # Vessels, dura and the choroid plexus count as CSF but look like tissue. So a measurement of
    # less CSF than the prior expects is unreliable, especially far from the tissue.
    wall = _FLAIR_WALL_VARIANCE if contrast == "flair" else constants.wall_variance
    plexus = wall + constants.plexus_variance * np.square(np.square(2 * p.csf - 1))
    vessels = power(p.csf, constants.vessel_power) if contrast == "t1" else 1
    if_less = p.ventricles * plexus + sulci * vessels
    variance = np.where(share < p.csf, if_less, constants.horn_variance * p.ventricles)
    return share, variance + noise**2 / (gap * gap)


def _measured_white(
    observed: Observation, p: PriorShares, local: float, constants: FractionConstants
) -> tuple[Array, Array]:
    """Return the share of WM that an image shows, and its variance."""
    levels, (cortex_offset, white_offset) = observed.channel.levels, observed.offsets
    cortical, csf_to_cortex = local * (1 - p.deep), levels.inner_cortex - levels.csf.centre
    grey = observed.grey + cortical * (
        constants.csf_in_cortex * csf_to_cortex + constants.regional_cortex * cortex_offset
    )
    white = levels.subcortical + local * white_offset
    gap = _nonzero(white - grey)
    share = (observed.values - grey) / gap + local * constants.grey_in_white
    # Mixed with the ventricles' CSF, the WM of their walls looks like GM.
    variance = p.csf * (1 - p.csf) * p.ventricles
    variance *= constants.mixed_wall * csf_to_cortex**2
    # Mixed with dura or bone, the cortex may look like WM.
    variance += constants.mixed_dura * levels.inner_cortex**2 * p.non_brain * (1 - p.non_brain)
    variance += constants.deep_noise * levels.deep.spread**2 * p.deep
    variance += levels.white.spread**2
    return share, constants.white_variance + variance / (gap * gap)


def _posterior(
    prior: Array,
    measured: Sequence[tuple[Array, Array]],
    images: Sequence[Observation],
    prior_weight: float,
    margin: float,
) -> Array:
    """Combine a prior share with each image's x and e. Within `margin` of 0 or 1, it is pure."""
    precision = prior_weight**2 / (prior * (1 - prior) + np.float32(1e-9)) + np.float32(1e-20)
    correction = np.zeros_like(prior)
    for (share, variance), image in zip(measured, images, strict=True):
        weight = image.weight / variance
        correction += weight * (np.clip(share, 0, 1) - prior)
        precision += weight
    return np.clip((prior + correction / precision - margin) / (1 - 2 * margin), 0, 1)


def mix_tissues(
    p: PriorShares,
    images: Sequence[Observation],
    prior_weight: float,
    constants: FractionConstants,
) -> tuple[Array, Array, Array]:
    """Return the fractions of CSF, GM and WM."""
    local = min(prior_weight, 1)
    measured = [_measured_csf(observed, p, local, constants) for observed in images]
    csf = _posterior(p.csf, measured, images, prior_weight, constants.margin)
    # Dura and bone inside the mask can have any intensity, so only the prior can tell them.
    non_brain = (p.non_brain - constants.non_brain_from) / (1 - constants.non_brain_from)
    csf += local * np.maximum(non_brain, 0) * (1 - csf)
    measured = [_measured_white(observed, p, local, constants) for observed in images]
    white = _posterior(p.white, measured, images, prior_weight, constants.margin)
    white *= 1 - csf
    return csf, np.maximum(1 - csf - white, 0), white


def largest_tissue(csf: Array, grey: Array, white: Array) -> Array:
    """Return the label of each voxel's largest fraction."""
    return np.where(csf > np.maximum(grey, white), np.uint8(1), np.uint8(2) + (white > grey))


def guided_tissues(
    channels: Sequence[Channel],
    prior: Prior,
    lesions: Array,
    prior_weight: float,
    fine: Sequence[MedialTemporal] = (),
) -> tuple[Array, Array]:
    """Return the labels, and the fractions of CSF, GM and WM on the first axis."""
    labels, fractions = np.zeros(lesions.shape, np.uint8), np.zeros((3, *lesions.shape), np.float32)
    reader = VoxelReader(channels, prior, lesions, prior_weight)

    def run(rows: slice) -> None:
        brain = np.flatnonzero(channels[0].image[rows] != 0)
        p = reader.prior(rows, brain)
        images = reader.observations(rows, brain, p)
        shares = mix_tissues(p, images, prior_weight, fraction_constants())
        for target, share in zip(fractions, shares, strict=True):
            target[rows].ravel()[brain] = share
        labels[rows].ravel()[brain] = largest_tissue(*shares)

    for_slabs(run, labels.shape)
    for side in fine:
        weight = min(prior_weight, 1) * side.weight * ~lesions[side.box]
        near = fractions[:, *side.box]
        near += weight * (side.fractions - near)
        np.copyto(labels[side.box], largest_tissue(*near), where=weight > 0)
    return labels, fractions
