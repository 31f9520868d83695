"""Find where the field of view or defacing has cut the brain."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._names import CSF, STRUCTURES, Part
from ..arrays import Array, Spacing
from ..space.frame import Orientation

_SIDES = (("left", "right"), ("back", "front"), ("bottom", "top"))


def _label_lookup(numbers: list[int]) -> Array:
    return np.isin(np.arange(256), numbers)


# The brainstem is excluded, because it is always cut from the spinal cord.
_TISSUE = _label_lookup(
    [s.number for s in STRUCTURES if CSF not in s.tissues and s.name != "Brain-Stem"]
)
_INNER_PARTS = (Part.CEREBRAL_WM, Part.CEREBELLAR_WM, Part.DEEP_NUCLEI)
_INNER = _label_lookup([s.number for s in STRUCTURES if s.kind.part in _INNER_PARTS])

_INWARDS_MM = 4
# The network predicts up to this much cortex even on a cut surface.
_FALSE_CORTEX_MM = 2
# Ordinary scans may just touch the cerebellum or the vertex, and lose under 1 % of the brain.
_MIN_LOST_ML, _MIN_EXPOSED_MM2 = 9.0, 600
# The least growth of the cross-section with depth, in mm2 per mm: that of a sphere of 40 mm radius.
_MIN_AREA_GROWTH = 250
_MIN_SECTION_MM2 = 20


@dataclass(frozen=True)
class Cut:
    """The sides of the head on which the brain is cut, and the structures in the cut."""

    sides: tuple[str, ...]
    structures: tuple[str, ...]
    section: Array | None = None  # The voxels of the cut surface.


def _lost_ml(planes: Array, step: float, pixel_mm2: float) -> float:
    """Estimate the tissue beyond the first plane, as a cap whose area grows with its depth."""
    inwards = min(max(1, round(_INWARDS_MM / step)), len(planes) - 1)
    outer, inner = (_TISSUE[planes[n]].sum() * pixel_mm2 for n in (0, inwards))
    growth = max((inner - outer) / (inwards * step), _MIN_AREA_GROWTH)
    return float(growth * max(outer / growth - step / 2, 0) ** 2 / 2000)


def _section(planes: Array, step: float, pixel_mm2: float) -> Array:
    """Return the depth of the cut surface as seen from the first plane, and -1 elsewhere."""
    if _lost_ml(planes, step, pixel_mm2) > _MIN_LOST_ML:
        return np.zeros(planes.shape[1:], int)
    # An oblique cut, as from defacing, exposes structures that the cortex should cover.
    depth = np.minimum(
        (planes != 0).argmax(axis=0) + round(_FALSE_CORTEX_MM / step), len(planes) - 1
    )
    surface = np.take_along_axis(planes, depth[None], 0)[0]
    exposed = ndimage.binary_erosion(_INNER[surface])
    if exposed.sum() * pixel_mm2 > _MIN_EXPOSED_MM2:
        return np.where(ndimage.binary_dilation(exposed, iterations=4), depth, -1)
    return np.full(planes.shape[1:], -1)


def find_cut(structures: Array, spacing: Spacing, orientation: Orientation) -> Cut:
    """Check each of the six sides of a label image that is cropped to the brain."""
    sides, areas, section = [], np.zeros(256), np.zeros(structures.shape, bool)
    for stored, (axis, direction) in enumerate(orientation):
        across = [step for other, step in enumerate(spacing) if other != stored]
        rows, columns = (max(1, int(2 / step)) for step in across)
        pixel_mm2 = rows * columns * float(np.prod(across))
        for side, way in zip(_SIDES[axis], (direction, -direction), strict=True):
            planes, marks = (
                np.moveaxis(one, stored, 0)[::way, ::rows, ::columns]
                for one in (structures, section)
            )
            if (seen := (depth := _section(planes, spacing[stored], pixel_mm2)) >= 0).any():
                sides.append(side)
                marks[voxels := (depth[seen], *np.nonzero(seen))] = True
                areas += np.bincount(planes[voxels], minlength=256) * pixel_mm2
    if not sides:
        return Cut((), ())
    # A structure without any voxel lies beyond the cut.
    absent = np.bincount(structures.ravel(), minlength=256) == 0
    cut = (areas > _MIN_SECTION_MM2) | absent
    names = [s.name for s in STRUCTURES if cut[s.number] or s.kind.part == Part.SULCAL_CSF]
    return Cut(tuple(sides), tuple(names), section)
