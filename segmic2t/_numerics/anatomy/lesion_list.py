"""List individual lesions, with their volumes and locations."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from ..._names import STRUCTURES, Part
from ..arrays import Array, Box

#: The smallest lesion that is listed: a sphere 3 mm across, as in diagnostic criteria.
LEAST_ML = 0.014
PLACES = ("periventricular", "juxtacortical", "infratentorial", "deep")

_LEFT, _RIGHT = ([s.number for s in STRUCTURES if s.side == side] for side in ("Left", "Right"))
_INFRATENTORIAL = [
    s.number
    for s in STRUCTURES
    if s.region == "cerebellum" or s.name in ("Brain-Stem", "4th-Ventricle")
]
# Per location: what a lesion must touch, and how far apart the voxels' centres may then lie, in mm.
# The voxels of a ventricle's wall hold too much fluid to show a lesion.
_TOUCHED = {
    "periventricular": ([s.number for s in STRUCTURES if s.side and s.region == "ventricles"], 3.0),
    "juxtacortical": ([s.number for s in STRUCTURES if s.kind.part == Part.CORTEX], 2.0),
}


@dataclass(frozen=True)
class Lesion:
    """A connected component of a lesion mask."""

    number: int  # In the labelled mask.
    volume_ml: float
    centre: tuple[float, ...]  # In mm.
    side: str
    structure: str  # The one that holds most of it.
    place: str


def pieces_of(mask: Array) -> tuple[Array, int]:
    """Label a mask's connected components. Voxels that meet at a corner are connected."""
    return ndimage.label(mask, np.ones((3, 3, 3)))


def _place(piece: Array, structures: Array, spacing: Array) -> str:
    if np.isin(structures[piece], _INFRATENTORIAL).mean() > 0.5:
        return "infratentorial"
    distance = ndimage.distance_transform_edt(~piece, spacing)
    beside = ndimage.binary_dilation(piece)  # The next slice touches it, however thick.
    for place, (numbers, reach) in _TOUCHED.items():
        if np.isin(structures[beside | (distance < reach + 1e-3)], numbers).any():
            return place
    return "deep"


def _side(counts: Array, centre: Array, structures: Array, affine: Array) -> str:
    left_excess = counts[_LEFT].sum() - counts[_RIGHT].sum()
    if not left_excess:  # The brainstem has no sides, so the nearer hemisphere decides.
        left, right = (
            apply_affine(affine, np.argwhere(np.isin(structures, side)).mean(axis=0))
            for side in (_LEFT, _RIGHT)
        )
        left_excess = np.linalg.norm(centre - right) - np.linalg.norm(centre - left)
    return "left" if left_excess > 0 else "right"


def _widened(box: Box, spacing: Array) -> Box:
    reaches = (int(max(mm for _, mm in _TOUCHED.values()) / step) + 1 for step in spacing)
    return tuple(slice(max(b.start - n, 0), b.stop + n) for b, n in zip(box, reaches, strict=True))


def list_lesions(pieces: Array, structures: Array, affine: Array) -> list[Lesion]:
    """Describe the labelled components of at least `LEAST_ML`, the largest first."""
    spacing, voxel_ml = voxel_sizes(affine), abs(float(np.linalg.det(affine[:3, :3]))) / 1000
    sizes, lesions = np.bincount(pieces[pieces > 0]) * voxel_ml, []
    for number, tight in enumerate(ndimage.find_objects(pieces), 1):
        if tight is None or sizes[number] < LEAST_ML - 1e-6:
            continue
        box = _widened(tight, spacing)
        piece, around = pieces[box] == number, structures[box]
        centre = apply_affine(affine, np.argwhere(piece).mean(axis=0) + [b.start for b in box])
        counts = np.bincount(around[piece], minlength=256)
        where = (
            _side(counts, centre, structures, affine),
            max(STRUCTURES, key=lambda s: counts[s.number]).name,
            _place(piece, around, spacing),
        )
        lesions.append(Lesion(number, float(sizes[number]), tuple(centre.tolist()), *where))
    return sorted(lesions, key=lambda one: (-one.volume_ml, one.centre))
