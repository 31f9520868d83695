"""The cortex's thickness, by parcel, lobe and hemisphere."""

import numpy as np

from .._messages import Message
from .._names import CEREBRAL_CORTEX, STRUCTURES, Part
from .._numerics.arrays import Array
from .._numerics.mni.parcels import labelled_as
from .._numerics.tissues.thickness import cast_rays
from .._types.result import Result
from .base import Column, Map, Measure, NotMeasuredError, Row, on_demand_shared
from .parcels import (
    ALL_GROUPS,
    COUNT,
    WHOLE_HEMISPHERES,
    node_parcels,
    ribbon_of,
    row_by_group,
)
from .template import frame_of

_MAX_VOXEL_MM = 1.6
# The voxel size is not enough to go by: thick slices may have been resampled, and a spin echo
# has too little contrast to show the white surface.
_MAX_BLUR_MM, _MIN_SEPARATION = 1.35, 1.0


def _numbers_of(*parts: Part) -> list[int]:
    return [s.number for s in STRUCTURES if s.kind.part in parts]


_SUBCORTICAL = _numbers_of(Part.DEEP_NUCLEI, Part.VENTRICLES)
# A ray that reaches any of these has left the cortex.
_OUTSIDE_CORTEX = [
    number
    for number in _numbers_of(Part.CEREBELLAR_GM, Part.CEREBELLAR_WM, Part.BRAINSTEM, Part.CORTEX)
    if number not in CEREBRAL_CORTEX
]


def why_unsuitable(result: Result, what: str = "thickness") -> Message | None:
    """Return why a scan does not show the cortex well enough to measure `what`, if it does not."""
    if result.contrast != "t1":
        return Message("needs_t1", what=what, contrast=result.contrast.upper())
    if (size := max(result.scan.voxel_size)) > _MAX_VOXEL_MM:
        return Message("needs_finer_voxels", what=what, size_mm=size)
    levels = result.tissues.levels
    if levels and (max(levels.blur) > _MAX_BLUR_MM or levels.separation < _MIN_SEPARATION):
        return Message("needs_sharper_t1", what=what)
    return None


@on_demand_shared
def volume_and_area_by_node(result: Result) -> Array:
    """Return for each node of the ribbon its volume and its area."""
    tissues, ribbon = result.tissues, ribbon_of(result)
    assert tissues.structures is not None and tissues.lesions is not None
    labels, (_, grey, white) = tissues.structures.labels, tissues.fractions
    within = ~labelled_as(labels, *_OUTSIDE_CORTEX)
    inner = np.maximum(white * within, labelled_as(labels, *_SUBCORTICAL))
    solid = (grey + white) * within
    cortex = labelled_as(labels, *CEREBRAL_CORTEX) & ~tissues.lesions
    rays = cast_rays(
        result.scan.values, inner, solid, cortex, result.scan.spacing, frame_of(result)
    )
    nodes = ribbon.nodes[np.searchsorted(ribbon.voxels, rays.voxels)]
    sums = rays.thickness * rays.areas, rays.areas
    return np.stack([np.bincount(nodes, one, len(ribbon.node_cells)) for one in sums], axis=1)


def _volume_and_area_by_parcel(result: Result) -> Array:
    parcels = node_parcels(result)
    return np.array([np.bincount(parcels, one, COUNT) for one in volume_and_area_by_node(result).T])


def thickness_map(result: Result) -> Array | None:
    """Return the thickness in the cortex's voxels. Far from any ray, it is the parcel's mean."""
    if why_unsuitable(result):
        return None
    ribbon, (volumes, areas) = ribbon_of(result), _volume_and_area_by_parcel(result)
    parcel_means = np.where(areas > 0, volumes / (areas + 1e-9), volumes.sum() / areas.sum())
    volumes, areas = ribbon.smoothed(volume_and_area_by_node(result), 2).T
    by_node = (volumes + 1e-3 * parcel_means[node_parcels(result)]) / (areas + 1e-3)
    values = np.zeros(result.scan.values.shape, np.float32)
    values.put(ribbon.voxels[ribbon.is_cortex], by_node[ribbon.nodes[ribbon.is_cortex]])
    return values


def _compute(result: Result) -> Row:
    if reason := why_unsuitable(result):
        raise NotMeasuredError(reason)
    by_parcel = _volume_and_area_by_parcel(result)

    def mean_thickness(parcels: list[int]) -> float | None:
        volume, area = by_parcel[:, parcels].sum(axis=1).tolist()
        return volume / area if area else None

    return row_by_group(result, MEASURE.columns, ALL_GROUPS, mean_thickness)


MEASURE = Measure(
    "thickness",
    [
        Column(
            f"{one.hemisphere}_{one.name}_thickness",
            "mm",
            "The mean thickness over its white surface",
            "mean thickness" if one in WHOLE_HEMISPHERES else one.name,
            one.side,
        )
        for one in ALL_GROUPS
    ],
    _compute,
    "Cortical thickness was measured by segmic2t's own voxel-based method, without surface meshes: "
    "tissue fractions were summed along rays normal to the GM-WM boundary, up to the CSF or the "
    "middle of a closed sulcus, and averaged with the shortest distance back to that boundary.",
    {
        "thickness": Map(
            "The cortex's thickness in mm",
            {"desc": "thickness"},
            None,
            thickness_map,
            {"SkullStripped": True, "Units": "mm"},
        )
    },
    marks=True,
)
