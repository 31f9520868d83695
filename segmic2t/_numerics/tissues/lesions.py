"""Lesions: the network says where, and the corrected images draw the edge.

All evidence is in log-odds, and adds up. A voxel is a lesion where the sum is above 0.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from ..._names import Part
from ..anatomy.prior import Prior
from ..arrays import Array, bounding_box
from ..blocks import for_slabs
from ..space.resample import cell_means, enlarged
from .guided import Channel

#: How plainly each contrast shows abnormal tissue. Channels are averaged by this.
PLAINNESS = {"flair": 1.0, "t2": 0.3, "t1": 0.1, "pd": 0.1}

# The network is too sure of itself on real scans. Its lesions are likelier among other lesions,
# and less so near the brain's surface and the ventricles, where healthy things shine too.
_OWN, _COMPANY, _SURFACE, _LINING, _BASE = 0.5, 3.0, -9.0, -2.0, -0.4


def _near(shares: Array, sigma: float) -> Array:
    return ndimage.gaussian_filter(cell_means(shares), sigma)  # In cells of 4 mm.


def _expected_odds(prior: Prior) -> Array:
    """Return the log-odds of a lesion by its place alone, on the prior's grid."""
    parts = prior.parts
    own = prior.lesion + np.log(np.maximum(parts[Part.CORTEX :].sum(axis=0), np.float32(1e-3)))
    beyond = np.maximum(parts[Part.OUTSIDE] + parts[Part.SULCAL_CSF], 1 - prior.brain)
    if prior.cavity.max() > 0.5:  # An even mass may look like one. The image tells fluid later.
        cavity = np.clip(enlarged(prior.cavity[None])[0], 1e-9, 0.999)
        own, beyond = np.maximum(own, special.logit(cavity)), beyond * (1 - cavity)
    surround = (
        _COMPANY * _near(special.expit(own), 1.4)
        + _SURFACE * _near(beyond, 0.9)
        + _LINING * _near(parts[Part.VENTRICLES], 0.6)
    )
    return _OWN * own + enlarged(_BASE + surround[None])[0]


# The most that the intensity adds to those odds, or takes from them. In T1, much that is healthy
# is as dark as a lesion.
_SAY = {"flair": 2.7, "t2": 2.7, "t1": 1.5, "pd": 2.0}
# WM that far outshines the cortex gains up to this much more, for lesions that are too small for
# the network. That holds only in FLAIR, where it cannot be fluid.
_GLARE = {"flair": 3.0, "t2": 0.0, "t1": 0.0, "pd": 0.0}


def _seen_odds(values: Array, in_white: Array, channel: Channel) -> Array:
    """Return how far values lie on a lesion's side of healthy tissue, as log-odds."""
    white, cortex, contrast = channel.levels.white, channel.levels.cortex, channel.contrast
    if contrast == "t1":
        darker = (white.centre - values) / (white.spread + 1e-6)
        return _SAY[contrast] * np.clip((darker - 3.5) / 3, -1, 1)
    brighter = (values - cortex.centre) / (cortex.spread + 1e-6)
    glare = _GLARE[contrast] * in_white * np.clip((brighter - 2) / 3, 0, 1)
    return _SAY[contrast] * np.clip((brighter - 1.25) / 1.5, -1, 1) + glare


# What has come this far from the cortex's level to that of CSF is fluid.
_FLUID = 0.9


def _is_fluid(values: Array, channel: Channel) -> Array:
    csf, cortex = channel.levels.csf.centre, channel.levels.cortex.centre
    beyond = (values - cortex) * (csf - cortex) > _FLUID * (csf - cortex) ** 2
    return beyond & (channel.contrast != "pd")  # There, fluid and tissue look alike.


def find_lesions(channels: Sequence[Channel], prior: Prior) -> tuple[Array, Array]:
    """Return the mask of abnormal tissue, and that of fluid where the network expects tissue."""
    first = channels[0].image
    lesions, fluid = np.zeros(first.shape, bool), np.zeros(first.shape, bool)
    expected = _expected_odds(prior)
    say, glare = (max(most[one.contrast] for one in channels) for most in (_SAY, _GLARE))
    if (cells := bounding_box(expected + say + glare * prior.white > 0)) is None:
        return lesions, fluid
    box = prior.frame.part(tuple(slice(part.start - 1, part.stop + 1) for part in cells)).covered()
    frame, maps = prior.frame.of_voxels(box), np.stack([expected, prior.white])

    def run(rows: slice) -> None:
        odds, white = frame.of_voxels([rows]).enlarge(maps)
        doubtful = np.flatnonzero((odds + say + glare * white > 0) & (first[box][rows] != 0))
        odds, white = odds.take(doubtful), white.take(doubtful)
        seen, liquid, total = np.zeros((3, len(doubtful)), np.float32)
        for channel in channels:
            values = channel.image[box][rows].take(doubtful)
            weight = PLAINNESS[channel.contrast] * (values != 0)
            seen += weight * _seen_odds(values, white, channel)
            liquid += weight * _is_fluid(values, channel)
            total += weight
        is_fluid = liquid > total / 2
        lesions[box][rows].flat[doubtful] = (odds + seen / total > 0) & ~is_fluid
        fluid[box][rows].flat[doubtful] = (odds > 0) & is_fluid

    if lesions[box].size:
        for_slabs(run, lesions[box].shape)
    return lesions, fluid
