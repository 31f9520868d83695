"""Find lesions by a logistic model of the network's prediction, the location and the intensity.

A voxel is a lesion where the sum of the log-odds is above 0.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from ..._names import Part
from ..anatomy.prior import Prior
from ..arrays import Array, bounding_box
from ..blocks import for_slabs
from ..space.resample import cell_means, enlarged
from .constants import IntensityOdds, LesionConstants, lesion_constants
from .guided import Channel

#: How clearly each contrast shows abnormal tissue. Images are averaged with these weights.
LESION_WEIGHTS = {"flair": 1.0, "t2": 0.3, "t1": 0.1, "pd": 0.1}
# In voxels of 4 mm: the range of influence of other lesions, and of the borders with CSF.
_LESION_SIGMA, _BORDER_SIGMA = 1.4, 0.8
# An intensity this far from the cortex's level towards that of CSF is fluid.
_FLUID = 0.9


def location_features(prior: Prior) -> tuple[Array, Array]:
    """Return the network's log-odds at 2 mm, and three proximity maps at 4 mm.

    Lesions are likelier near other lesions. They are less likely near the brain's surface and the
    ventricles, where healthy tissue is often bright too.
    """
    parts = prior.parts
    own = prior.lesion + np.log(np.maximum(parts[Part.CORTEX :].sum(axis=0), np.float32(1e-3)))
    beyond = np.maximum(parts[Part.OUTSIDE] + parts[Part.SULCAL_CSF], 1 - prior.brain)
    if prior.cavity.max() > 0.5:  # A uniform mass may look like a cavity. The image decides later.
        cavity = np.clip(enlarged(prior.cavity[None])[0], 1e-9, 1 - 1e-3)
        own, beyond = np.maximum(own, special.logit(cavity)), beyond * (1 - cavity)
    near = [
        ndimage.gaussian_filter(cell_means(share), sigma)
        for share, sigma in (
            (special.expit(own), _LESION_SIGMA),
            (beyond, _BORDER_SIGMA),
            (parts[Part.VENTRICLES], _BORDER_SIGMA),
        )
    ]
    return own, np.array(near)


def _terms_of(contrast: str, constants: LesionConstants) -> IntensityOdds:
    return {"t1": constants.t1, "flair": constants.flair}.get(contrast, constants.t2)


def intensity_odds(
    values: Array, in_white: Array, channel: Channel, constants: LesionConstants
) -> Array:
    """Return the log-odds that one image's intensities add."""
    white, cortex = channel.levels.white, channel.levels.cortex
    terms = _terms_of(channel.contrast, constants)
    if channel.contrast == "t1":
        score = (white.centre - values) / (white.spread + 1e-6)
    else:
        score = (values - cortex.centre) / (cortex.spread + 1e-6)
    score = (score - terms.threshold) / terms.width
    odds = terms.intercept + terms.weight * np.clip(score, -1, 1)
    # WM far brighter than the cortex counts more, for lesions that are too small for the network.
    # That holds only in FLAIR, where it cannot be fluid.
    if channel.contrast == "flair":
        odds += constants.bright_white * in_white * np.clip((score - 0.5) / 2, 0, 1)
    return odds


def is_fluid(values: Array, channel: Channel) -> Array:
    """Say which intensities are those of CSF. In a PD scan, fluid and tissue look alike."""
    csf, cortex = channel.levels.csf.centre, channel.levels.cortex.centre
    beyond = (values - cortex) * (csf - cortex) > _FLUID * (csf - cortex) ** 2
    return beyond & (channel.contrast != "pd")


def find_lesions(channels: Sequence[Channel], prior: Prior) -> tuple[Array, Array]:
    """Return the mask of abnormal tissue, and that of fluid where the network expects tissue."""
    first, constants = channels[0].image, lesion_constants()
    lesions, fluid = np.zeros(first.shape, bool), np.zeros(first.shape, bool)
    own, near = location_features(prior)
    near = np.tensordot(np.array(constants.near, np.float32), near, 1)
    expected = constants.network * own + enlarged(near[None])[0]
    # Evaluate only the voxels that would be a lesion at the most extreme intensity.
    terms = [_terms_of(one.contrast, constants) for one in channels]
    most = max(one.intercept + one.weight for one in terms)
    bright = constants.bright_white * any(one.contrast == "flair" for one in channels)
    if (cells := bounding_box(expected + most + bright * prior.white > 0)) is None:
        return lesions, fluid
    box = prior.frame.part(tuple(slice(part.start - 1, part.stop + 1) for part in cells)).covered()
    frame, maps = prior.frame.of_voxels(box), np.stack([expected, prior.white])

    def run(rows: slice) -> None:
        odds, white = frame.of_voxels([rows]).enlarge(maps)
        voxels = np.flatnonzero((odds + most + bright * white > 0) & (first[box][rows] != 0))
        odds, white = odds.take(voxels), white.take(voxels)
        intensity_sum, fluid_votes, total = np.zeros((3, len(voxels)), np.float32)
        for channel in channels:
            values = channel.image[box][rows].take(voxels)
            weight = LESION_WEIGHTS[channel.contrast] * (values != 0)
            intensity_sum += weight * intensity_odds(values, white, channel, constants)
            fluid_votes += weight * is_fluid(values, channel)
            total += weight
        is_csf = fluid_votes > total / 2
        lesions[box][rows].flat[voxels] = (odds + intensity_sum / total > 0) & ~is_csf
        fluid[box][rows].flat[voxels] = (odds + terms[0].intercept > 0) & is_csf

    if lesions[box].size:
        for_slabs(run, lesions[box].shape)
    return lesions, fluid
