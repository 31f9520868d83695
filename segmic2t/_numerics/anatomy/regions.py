"""Divide each tissue into regions, so that regions and tissues never disagree."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._names import REGIONS
from ..arrays import Array
from ..blocks import for_slabs
from .encoding import Part
from .network import Prior

# For CSF, GM and WM: the regions that it may lie in, and the parts that speak for each.
_CHOICES: tuple[dict[int, list[Part]], ...] = (
    {1: [Part.OUTSIDE, Part.SULCAL_CSF], 2: [Part.VENTRICLES]},
    {
        3: [Part.CORTEX],
        4: [Part.DEEP_NUCLEI],
        6: [Part.CEREBELLAR_GM, Part.CEREBELLAR_WM],
        7: [Part.BRAINSTEM],
    },
    {5: [Part.CEREBRAL_WM], 6: [Part.CEREBELLAR_GM, Part.CEREBELLAR_WM], 7: [Part.BRAINSTEM]},
)
# Per combination of the three choices: the region of the background and of each tissue.
_TABLE = np.array([(0, *regions) for regions in product(*_CHOICES)], np.uint8)


@dataclass(frozen=True)
class Regions:
    """Labels from 1, and each region's size in voxels, from the tissues' fractions."""

    labels: Array
    sizes: Array


def _combinations(parts: Array) -> Array:
    """Return for each of the prior's voxels its row of the table."""
    rows = np.zeros(parts.shape[1:], np.uint8)
    for choices in _CHOICES:
        first, *others = (parts[members].sum(axis=0) for members in choices.values())
        best, winner = first, np.zeros_like(rows)
        for number, support in enumerate(others, 1):
            winner[support > best] = number
            best = np.maximum(best, support)
        rows = rows * np.uint8(len(choices)) + winner
    return rows


def divide(labels: Array, fractions: Array, prior: Prior) -> Regions:
    """Give each voxel the likeliest of the regions that its tissue may lie in."""
    combinations = prior.frame.nearest(_combinations(prior.parts))
    regions, sizes = np.zeros_like(labels), np.zeros((len(labels), 1 + len(REGIONS)))

    def run(rows: slice) -> None:
        brain = np.flatnonzero(labels[rows] != 0)
        here = combinations[rows].take(brain).astype(np.intp)
        regions[rows].ravel()[brain] = _TABLE.take(here * 4 + labels[rows].take(brain))
        for tissue, share in enumerate(fractions, 1):
            amounts = np.bincount(here, share[rows].take(brain), len(_TABLE))
            sizes[rows.start] += np.bincount(_TABLE[:, tissue], amounts, 1 + len(REGIONS))

    for_slabs(run, labels.shape)
    return Regions(regions, sizes.sum(axis=0)[1:])
