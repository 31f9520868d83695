"""Find the brain that all visits show, and any tissue that one of them has lost or gained."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._names import CSF, STRUCTURES
from ..arrays import Array
from ..space.frame import VOXEL_MM
from ..space.resample import apply_matrix, nearest
from .images import VisitImage

_NUMBERS = [structure.number for structure in STRUCTURES]
_PARENCHYMA = [structure.number for structure in STRUCTURES if CSF not in structure.tissues]
_VOXEL_ML = VOXEL_MM**3 / 1000
_MIN_GAP_ML = 1.5
# In voxels. Near a cut, the tissues are labelled differently than in the whole brain.
_CUT_MARGIN = 3
# A gap affects a structure if it holds this share of it, or this volume.
_AFFECTED_SHARE, _AFFECTED_ML = 0.05, 1.0


@dataclass(frozen=True)
class CoarseVisit:
    """A visit on the template's grid."""

    field_of_view: Array
    has_values: Array
    structures: Array
    lesions: Array

    @classmethod
    def of(cls, visit: VisitImage, to_template: Array, shape: tuple[int, ...]) -> "CoarseVisit":
        places = apply_matrix(
            np.linalg.inv(to_template), np.indices(shape, np.float32).reshape(3, -1)
        )
        lesions = visit.lesions
        maps = np.ones_like(lesions), visit.has_values, visit.structures, lesions
        return cls(*(nearest(one, places).reshape(shape) for one in maps))


@dataclass(frozen=True)
class Overlap:
    """Masks on the template, and flags in the order of `STRUCTURES`."""

    brain: Array  # Of any visit.
    coverage: Array | None  # What all visits show, if some show less.
    usable: Array  # Where the same tissue is to be found at all visits.
    shown: Array  # Per visit and structure: whether the scan shows all of it.
    replaced: Array  # Per structure: whether part of it was removed or replaced.


def _affected(visits: Sequence[CoarseVisit], gap: Array) -> Array:
    """Return which structures reach into a gap at any visit."""
    affected = np.zeros(len(STRUCTURES), bool)
    for labels in (visit.structures for visit in visits) if gap.any() else ():
        whole, inside = (
            np.bincount(one, minlength=256)[_NUMBERS] for one in (labels[labels > 0], labels[gap])
        )
        affected |= inside > np.minimum(_AFFECTED_SHARE * whole, _AFFECTED_ML / _VOXEL_ML)
    return affected


def _not_scanned(visit: CoarseVisit, tissue: Array) -> Array:
    """Return the tissue that a scan does not show.

    A stripped brain that has shrunk lacks a thin rim, which is change and does not count.
    """
    not_scanned = np.zeros_like(tissue)
    for gap in (ndimage.binary_opening(tissue & ~visit.has_values), tissue & ~visit.field_of_view):
        if np.count_nonzero(gap) * _VOXEL_ML > _MIN_GAP_ML:
            not_scanned |= gap
    return not_scanned


def _missing_tissue(visit: CoarseVisit, tissue: Array) -> Array:
    """Return the compact regions that are brain tissue at another visit, but not in this scan.

    No displacement explains a resection or an infarct's cavity.
    """
    gap = tissue & visit.has_values & ~np.isin(visit.structures, _PARENCHYMA)
    pieces, _ = ndimage.label(ndimage.binary_opening(gap, np.ones((3, 3, 3))))
    return (np.bincount(pieces.ravel()) * _VOXEL_ML > _MIN_GAP_ML)[pieces] & (pieces > 0)


def overlap_of(visits: Sequence[CoarseVisit]) -> Overlap:
    """Compare the visits' fields of view and segmentations."""
    shape = visits[0].lesions.shape
    brain, tissue, lesions, not_scanned, replaced_tissue = np.zeros((5, *shape), bool)
    for visit in visits:
        brain |= visit.structures > 0
        tissue |= np.isin(visit.structures, _PARENCHYMA)
        lesions |= visit.lesions
    shown = []
    for visit in visits:
        own = _not_scanned(visit, tissue)
        shown.append(~_affected(visits, own))
        not_scanned |= own
        replaced_tissue |= _missing_tissue(visit, tissue)
    coverage = ~ndimage.binary_dilation(not_scanned, iterations=_CUT_MARGIN)
    # A new or resolved lesion changes the intensity without moving any tissue.
    usable = coverage & ~ndimage.binary_dilation(lesions | replaced_tissue)
    replaced = _affected(visits, ndimage.binary_dilation(replaced_tissue))
    return Overlap(
        brain, coverage if not_scanned.any() else None, usable, np.array(shown), replaced
    )
