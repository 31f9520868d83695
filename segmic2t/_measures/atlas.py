"""A user's MNI atlas on a scan, and the GM volume and cortical thickness of its regions."""

from dataclasses import dataclass

import numpy as np

from .._io.atlas import Atlas
from .._messages import Message
from .._names import GM, LESIONED_SHARE, STRUCTURES
from .._numerics.arrays import Array
from .._numerics.blocks import for_slabs
from .._numerics.mni.cortex_filling import fill_cortex
from .._numerics.mni.model import BOX_AFFINE
from .._numerics.space.resample import apply_matrix, nearest
from .._numerics.threads import serial_blas
from .._types.result import Result
from .base import WITHOUT_ANATOMY, Column, Row, on_demand
from .parcels import CORTEX_NAMES, ribbon_of
from .template import frame_of, frame_to_world, smooth_map
from .thickness import volume_and_area_by_node, why_unsuitable

_LEFT, _RIGHT = (
    np.isin(np.arange(256), [s.number for s in STRUCTURES if s.side == side])
    for side in ("Left", "Right")
)


@dataclass(frozen=True)
class _NativeAtlas:
    """An atlas's regions on the scan."""

    regions: Array  # Cropped like the scan.
    # The cortical region of each ribbon voxel, including the partial-volume voxels at its rim.
    in_ribbon: Array


@on_demand
def _template_positions(result: Result) -> Array:
    """Return the template coordinates of each voxel of the scan's 2 mm grid, as (3, *shape)."""
    shape = frame_of(result).shape
    points = frame_to_world(result)(np.indices(shape, np.float32).reshape(3, -1))
    return apply_matrix(BOX_AFFINE, smooth_map(result).inverse(points)).reshape(3, *shape)


def _warped(result: Result, atlas: Atlas) -> Array:
    frame, positions = frame_of(result), _template_positions(result)
    brain, to_atlas = result.tissues.labels != 0, np.linalg.inv(atlas.affine)
    regions = np.zeros(brain.shape, atlas.regions.dtype)

    def run(rows: slice) -> None:
        points = frame.at(positions, rows, np.flatnonzero(brain[rows]))
        regions[rows][brain[rows]] = nearest(atlas.regions, apply_matrix(to_atlas, points))

    for_slabs(run, brain.shape)
    return regions


def _to_native(result: Result, atlas: Atlas) -> _NativeAtlas:
    assert result.tissues.structures is not None
    structures = result.tissues.structures.labels
    regions, ribbon = _warped(result, atlas), ribbon_of(result)
    for allowed, on_side in zip(atlas.sides, (_LEFT, _RIGHT), strict=True):
        regions[on_side[structures] & ~allowed[regions]] = 0
    warped = regions.take(ribbon.voxels)
    in_ribbon = fill_cortex(ribbon, warped * atlas.in_cortex[warped], frame_of(result).shape)
    regions *= atlas.beyond_cortex[regions]
    filled = ribbon.is_cortex & (in_ribbon > 0)
    regions.put(ribbon.voxels[filled], in_ribbon[filled])
    return _NativeAtlas(regions, in_ribbon)


def atlas_labels(result: Result, atlas: Atlas) -> Array:
    """Return the atlas's own labels, cropped like the scan, which must have anatomy."""
    with serial_blas():
        return atlas.numbers[_to_native(result, atlas).regions]


def atlas_columns(atlas: Atlas) -> list[Column]:
    """Return the columns of `atlas_row`: each region's volume, and then each one's thickness."""
    kinds = ("ml", "mL", "The volume of its GM"), ("thickness", "mm", "Its mean cortical thickness")
    return [
        Column(f"{name}_{suffix}", unit, meaning, name)
        for suffix, unit, meaning in kinds
        for name in atlas.names
    ]


def _grey_ml(result: Result, native: _NativeAtlas, count: int) -> Array:
    grey, ribbon = result.tissues.fractions[GM - 1], ribbon_of(result)
    # As for the parcels, the small fractions far from the cortex are spread over its regions.
    volumes, ribbon_ml = result.structures_ml or {}, grey.take(ribbon.voxels).astype(float)
    ribbon_ml *= sum(volumes[name] for name in CORTEX_NAMES) / ribbon_ml.sum()
    others = native.regions > 0
    others.put(ribbon.voxels[native.in_ribbon > 0], False)
    elsewhere = np.bincount(native.regions[others], grey[others], count) * result.scan.voxel_ml
    return np.bincount(native.in_ribbon, ribbon_ml, count) + elsewhere


def _thickness(result: Result, native: _NativeAtlas, count: int) -> Array:
    """Return each region's mean over its white surface, or NaN if it has none."""
    ribbon = ribbon_of(result)
    nodes, regions = ribbon.nodes[ribbon.is_cortex], native.in_ribbon[ribbon.is_cortex]
    shares = volume_and_area_by_node(result)[nodes] / np.bincount(nodes)[nodes, None]
    volumes, areas = (np.bincount(regions, one, count) for one in shares.T)
    return np.divide(volumes, areas, out=np.full(len(areas), np.nan), where=areas > 0)


def atlas_row(result: Result, atlas: Atlas) -> Row:
    """Return the GM volume and the thickness of each region, with the reason for each gap."""
    names, tissues = np.array([column.name for column in atlas_columns(atlas)]), result.tissues
    if result.no_volumes or tissues.structures is None:
        return Row().without(names.tolist(), result.no_volumes or WITHOUT_ANATOMY)
    with serial_blas():
        native, unsuitable = _to_native(result, atlas), why_unsuitable(result)
        volumes = _grey_ml(result, native, len(atlas.numbers))
        if unsuitable:
            thickness = np.full_like(volumes, np.nan)
        else:
            thickness = _thickness(result, native, len(volumes))

    def count(where: Array | None) -> Array:
        """Count each region's voxels in a mask."""
        found = np.zeros(0, int) if where is None else native.regions[where]
        return np.bincount(found, minlength=len(volumes))[1:]

    def columns(regions: Array) -> list[str]:
        """Return the volume and the thickness column of each region that is true."""
        return names[np.tile(regions, 2)].tolist()

    row = Row(zip(names.tolist(), np.r_[volumes[1:], thickness[1:]].tolist(), strict=True))
    sizes = count(native.regions > 0)
    row.marked(
        columns(count(tissues.section) > 0),
        columns(count(tissues.lesions) > LESIONED_SHARE * sizes),
    )
    row.without(columns(sizes == 0), Message("region_not_in_scan"))
    no_thickness = names[len(sizes) :][np.isnan(thickness[1:])].tolist()
    return row.without(no_thickness, unsuitable or Message("region_not_cortical"))
