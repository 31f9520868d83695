"""Move the borders that a scan does not show, by a millimetre or two.

The maps were labelled by an early FreeSurfer, whose putamen includes the ventral claustrum, and
whose hippocampus and amygdala reach into the cortex. Each move is one on which experts' labels
and a later FreeSurfer's agree.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._numerics.arrays import Array, bounding_box

#: FreeSurfer's numbers for the claustrum, which the maps do not use.
CLAUSTRUM = (138, 139)
_CUBE = np.ones((3, 3, 3), bool)


class _Side(NamedTuple):
    outwards: int
    white: int
    cortex: int
    caudate: int
    putamen: int
    pallidum: int
    hippocampus: int
    amygdala: int
    accumbens: int
    claustrum: int


_SIDES = (
    _Side(-1, 2, 3, 11, 12, 13, 17, 18, 26, CLAUSTRUM[0]),
    _Side(1, 41, 42, 50, 51, 52, 53, 54, 58, CLAUSTRUM[1]),
)


def _grow(labels: Array, label: int, into: tuple[int, ...], step: tuple[int, int, int]) -> None:
    labels[np.roll(labels == label, step, (0, 1, 2)) & np.isin(labels, into)] = label


def _trim_putamen(labels: Array, side: _Side) -> None:
    heights = np.arange(labels.shape[2])
    for lowest_share in (0.6, 0.15):
        if (putamen := labels == side.putamen).any():
            low = heights < np.quantile(np.nonzero(putamen)[2], lowest_share)
            around = np.isin(labels, (side.white, side.cortex, side.claustrum))
            labels[putamen & low & ndimage.binary_dilation(around)] = side.claustrum


def _move_side(labels: Array, side: _Side) -> None:
    striatum = side.caudate, side.putamen
    _grow(labels, side.accumbens, striatum, (0, 0, 1))
    _grow(labels, side.accumbens, striatum, (side.outwards, 1, 1))
    _trim_putamen(labels, side)
    _grow(labels, side.white, (side.pallidum,), (0, 0, 1))
    _grow(labels, side.pallidum, (side.white,), (0, -1, 1))
    _grow(labels, side.amygdala, (side.hippocampus,), (0, -1, 0))
    beside_cortex = ndimage.binary_dilation(labels == side.cortex, _CUBE)
    labels[beside_cortex & np.isin(labels, (side.hippocampus, side.amygdala))] = side.cortex


def with_moved_borders(labels: Array) -> Array:
    """Return a copy of a 1 mm label map in RAS orientation."""
    labels = labels.copy()
    for side in _SIDES:
        if box := bounding_box(np.isin(labels, (side.caudate, side.putamen, side.hippocampus))):
            _move_side(labels[tuple(slice(max(b.start - 8, 0), b.stop + 8) for b in box)], side)
    return labels
