"""Lesions: the network says where, and the corrected images draw the edge."""

from collections.abc import Sequence

import numpy as np

from ..._names import Part
from ..anatomy.prior import Prior
from ..arrays import Array, bounding_box
from ..blocks import for_slabs
from .guided import Witness

#: How plainly each contrast shows abnormal tissue. Channels are averaged by this.
PLAINNESS = {"flair": 1.0, "t2": 0.3, "t1": 0.1, "pd": 0.1}
# The most that the intensity adds to the network's log-odds, or takes from them. In T1, much
# that is healthy is as dark as a lesion.
SAY = {"flair": 4.0, "t2": 4.0, "t1": 1.5, "pd": 3.0}
_LEAST_ODDS = -max(SAY.values())
# What has come this far from the cortex's level to that of CSF is fluid.
_FLUID = 0.8


def _wetness(values: Array, witness: Witness) -> Array:
    """Return how far values lie on a lesion's side of healthy tissue, as log-odds."""
    white, cortex = witness.levels.white, witness.levels.cortex
    if witness.contrast == "t1":
        beyond = (white.centre - values) / (3 * white.spread + 1e-6) - 1
    else:
        beyond = ((values - cortex.centre) / (cortex.spread + 1e-6) - 1.5) / 2.25
    return SAY[witness.contrast] * np.clip(beyond, -1, 1)


def _is_fluid(values: Array, witness: Witness) -> Array:
    csf, cortex = witness.levels.csf.centre, witness.levels.cortex.centre
    beyond = (values - cortex) * (csf - cortex) > _FLUID * (csf - cortex) ** 2
    return beyond & (witness.contrast != "pd")  # There, fluid and tissue look alike.


def find_lesions(witnesses: Sequence[Witness], prior: Prior) -> tuple[Array, Array]:
    """Return the mask of abnormal tissue, and that of fluid where the network expects tissue."""
    first = witnesses[0].image
    lesions, fluid = np.zeros(first.shape, bool), np.zeros(first.shape, bool)
    solid = np.maximum(prior.parts[Part.CORTEX :].sum(axis=0), np.float32(1e-3))
    likely = prior.lesion + np.log(solid)
    if (cells := bounding_box(likely > _LEAST_ODDS)) is None:
        return lesions, fluid
    box = prior.frame.part(tuple(slice(part.start - 1, part.stop + 1) for part in cells)).covered()
    frame = prior.frame.of_voxels(box)

    def run(rows: slice) -> None:
        odds = frame.of_voxels([rows]).enlarge(likely[None])[0]
        doubtful = np.flatnonzero((odds > _LEAST_ODDS) & (first[box][rows] != 0))
        odds, (wet, liquid, total) = odds.take(doubtful), np.zeros((3, len(doubtful)), np.float32)
        for witness in witnesses:
            values = witness.image[box][rows].take(doubtful)
            weight = PLAINNESS[witness.contrast] * (values != 0)
            wet += weight * _wetness(values, witness)
            liquid += weight * _is_fluid(values, witness)
            total += weight
        is_fluid = liquid > total / 2
        lesions[box][rows].flat[doubtful] = (odds + wet / total > 0) & ~is_fluid
        fluid[box][rows].flat[doubtful] = (odds > 0) & is_fluid

    if lesions[box].size:
        for_slabs(run, lesions[box].shape)
    return lesions, fluid
