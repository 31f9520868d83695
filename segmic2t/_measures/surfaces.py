"""The cortical surfaces: their areas by parcel, their quality, and their GIFTI files."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from .._io.gifti import shape_gifti, surface_gifti
from .._messages import Message
from .._names import CEREBRAL_CORTEX, HEMISPHERES
from .._numerics.arrays import Array
from .._numerics.mni.model import BOX_AFFINE
from .._numerics.space.resample import apply_matrix
from .._numerics.surfaces.fsaverage import check_nilearn, parcel_probabilities, template_hemisphere
from .._numerics.surfaces.hemisphere import (
    Hemisphere,
    TooLittleWhiteMatterError,
    fit_hemisphere,
    sample_thickness,
)
from .._numerics.surfaces.volume import Targets, Volume
from .._pictures.overlays import HemisphereMesh, Overlay, SurfaceOverlay
from .._types.result import Result
from .base import WITHOUT_ANATOMY, Column, Map, Measure, on_demand, on_demand_shared
from .parcels import ALL_GROUPS, WHOLE_HEMISPHERES, cut_parcels, row_by_group
from .row import NotMeasuredError, Row
from .template import smooth_map
from .thickness import thickness_map, why_unsuitable

SIDES = tuple(HEMISPHERES.values())
#: The maps on fsaverage5: each one's suffix in file names, its unit and its description.
VERTEX_MAPS = {
    "thickness": ("thickness", "mm", "cortical thickness in mm"),
    "area": ("area", "mm2", "white surface's area in mm2"),
    "curvature": ("curv", "1/mm", "white surface's mean curvature in 1/mm, positive in sulci,"),
}
# The share of the white border that the surface may miss. It misses 0.4 to 1.1 % in young brains,
# 2.6 % in one of 90 years, and 36 % in one with a large tumour.
_MAX_MISSED = 0.05
_MAX_CROSSINGS = 20
_MAX_ABNORMAL_ML = 5.0


def is_cerebrum_cut(result: Result) -> bool:
    """Return whether the field of view or the mask cuts a hemisphere."""
    return any("Cerebral" in name for name in result.tissues.cut)


def cut_vertices(result: Result) -> dict[str, Array]:
    """Return by side a mask of fsaverage5's vertices that lie in a parcel which the scan cuts."""
    cut = cut_parcels(result).reshape(len(SIDES), -1) & is_cerebrum_cut(result)
    return {
        side: parcels[parcel_probabilities(side).argmax(axis=1)] & template_hemisphere(side).cortex
        for side, parcels in zip(SIDES, cut, strict=True)
    }


def _why_no_surfaces(result: Result) -> Message | None:
    if result.no_volumes or result.tissues.structures is None:
        return Message.of(result.no_volumes or WITHOUT_ANATOMY)
    return why_unsuitable(result, "a surface")


def fit_side(result: Result, side: str) -> Hemisphere:
    """Fit the "left" or the "right" hemisphere's surfaces."""
    tissues, template = result.tissues, template_hemisphere(side)
    assert tissues.structures is not None and tissues.lesions is not None
    maps = tissues.fractions, tissues.structures.labels, tissues.lesions
    warped = smooth_map(result)(apply_matrix(np.linalg.inv(BOX_AFFINE), template.white.T)).T
    targets = Targets.of(*maps, result.scan.affine, side.title())
    return fit_hemisphere(targets, template, np.ascontiguousarray(warped))


@on_demand_shared
def _fit(result: Result) -> dict[str, Hemisphere] | Message:
    """Return both hemispheres by side, or why there are none."""
    check_nilearn()
    if reason := _why_no_surfaces(result):
        return reason
    fitted = {}
    for side in SIDES:
        try:
            fitted[side] = fit_side(result, side)
        except TooLittleWhiteMatterError:
            return Message("surfaces_need_white_matter", side=side)
    return fitted


def hemispheres(result: Result) -> dict[str, Hemisphere]:
    """Return the hemispheres by side. There are none if the scan is unsuitable."""
    return {} if isinstance(fitted := _fit(result), Message) else fitted


def in_header_world(result: Result, points: Array) -> Array:
    """Move points to where the scan's header puts them, which differs if a spacing was given."""
    to_header = result.scan.grid.affine_mm @ np.linalg.inv(result.scan.grid_affine)
    return apply_affine(to_header, points).astype(np.float32)


@on_demand
def _vertex_thickness(result: Result) -> dict[str, Array]:
    """Sample the voxels' thickness, which repeats better than the distance between the meshes."""
    values = thickness_map(result)
    assert values is not None
    volume = Volume(values, result.scan.affine)
    return {side: sample_thickness(one, volume) for side, one in hemispheres(result).items()}


@on_demand
def vertex_maps(result: Result) -> dict[str, dict[str, Array]]:
    """Return the `VERTEX_MAPS` on fsaverage5, by side and name. They are NaN in cut parcels."""
    maps = {}
    for side, one in hemispheres(result).items():
        maps[side] = one.on_template(_vertex_thickness(result)[side], template_hemisphere(side))
        for values in maps[side].values():
            values[cut_vertices(result)[side]] = np.nan
    return maps


def _parcel_areas(result: Result) -> Array:
    """Return the white surface's area in each parcel, by the atlas on fsaverage5.

    This repeats better between scans than reading the parcels' voxels: 2.3 against 3.9 %.
    """
    sides = hemispheres(result).items()
    return np.concatenate([one.cortex_areas @ parcel_probabilities(side) for side, one in sides])


def _abnormal_ml(result: Result) -> float:
    """Return the volume of lesions in the cerebral cortex, and of cavities."""
    tissues = result.tissues
    assert tissues.structures is not None and tissues.lesions is not None
    count = np.isin(tissues.structures.labels[tissues.lesions], CEREBRAL_CORTEX).sum()
    cavities = 0 if tissues.cavities is None else np.count_nonzero(tissues.cavities)
    return float(count + cavities) * result.scan.voxel_ml


def _warnings(result: Result) -> Iterator[Message]:
    scan = result.scan.name
    if is_cerebrum_cut(result):
        yield Message("surfaces_cut", scan=scan)
    if (volume_ml := _abnormal_ml(result)) > _MAX_ABNORMAL_ML:
        yield Message("surfaces_in_abnormal_tissue", scan=scan, volume_ml=volume_ml)
    for side, one in hemispheres(result).items():
        if one.border_missed > _MAX_MISSED:
            yield Message("poor_surface_fit", scan=scan, side=side, missed=one.border_missed)
        if (count := one.white_crossings + one.pial_crossings) > _MAX_CROSSINGS:
            yield Message("surfaces_cross", scan=scan, side=side, count=count)


def _compute(result: Result) -> Row:
    if isinstance(fitted := _fit(result), Message):
        raise NotMeasuredError(fitted)
    areas, both = _parcel_areas(result), fitted.values()
    row = row_by_group(
        result, AREA_COLUMNS, ALL_GROUPS, lambda parcels: float(areas[parcels].sum())
    )
    row["white_self_intersections"] = sum(one.white_crossings for one in both)
    row["pial_self_intersections"] = sum(one.pial_crossings for one in both)
    row["white_fit_mm"] = float(np.mean([one.border_distance_mm for one in both]))
    row["white_missed_percent"] = 100 * float(np.mean([one.border_missed for one in both]))
    row.messages = list(_warnings(result))
    return row


def _surface_file(side: str, surface: str, result: Result) -> Any:
    if (one := hemispheres(result).get(side)) is None:
        return None
    header: Any = result.scan.grid.header
    space = int(header["sform_code"] or header["qform_code"])
    vertices = in_header_world(result, getattr(one, surface))
    # GIFTI has no name for NIfTI's code 5, another template. It counts as aligned, which is 2.
    return surface_gifti(vertices, one.faces, side, surface, space if space < 5 else 2)


def _shape_file(side: str, name: str, result: Result) -> Any:
    maps = vertex_maps(result).get(side)
    return None if maps is None else shape_gifti(maps[name], side, name)


def _overlays(result: Result) -> Sequence[Overlay]:
    meshes = {
        side: HemisphereMesh(one.white, one.pial, one.faces, _vertex_thickness(result)[side])
        for side, one in hemispheres(result).items()
    }
    return [SurfaceOverlay(**meshes)] if meshes else []


AREA_COLUMNS = [
    Column(
        f"{one.hemisphere}_{'WhiteSurfArea' if one in WHOLE_HEMISPHERES else one.name}_area",
        "mm2",
        "The area of its white surface",
        "whole cortex" if one in WHOLE_HEMISPHERES else one.name,
        one.side,
    )
    for one in ALL_GROUPS
]
_quality = partial(Column, of_brain=False)
_QUALITY_COLUMNS = [
    _quality(
        "white_self_intersections",
        "",
        "Faces of the white surfaces that cross another",
        "white self-intersections",
    ),
    _quality(
        "pial_self_intersections",
        "",
        "Faces of the pial surfaces that cross another, or the white surface",
        "pial self-intersections",
    ),
    _quality(
        "white_fit_mm",
        "mm",
        "The mean distance from the border between WM and cortex to the white surface",
        "surface fit",
    ),
    _quality(
        "white_missed_percent",
        "%",
        "The share of that border that is over 2 mm away",
        "border missed",
    ),
]
_SURFACE_FILES = {
    f"{side} {surface} surface": Map(
        f"The {side} {surface} surface, in the scan's world coordinates",
        {"hemi": side[0].upper()},
        surface,
        partial(_surface_file, side, surface),
        ending=".surf.gii",
    )
    for side in SIDES
    for surface in ("white", "pial")
}
_SHAPE_FILES = {
    f"{side} fsaverage {name}": Map(
        f"The {side} {description} on fsaverage5",
        {"hemi": side[0].upper(), "space": "fsaverage", "den": "10k"},
        suffix,
        partial(_shape_file, side, name),
        {"Units": unit, "Density": "fsaverage5, with 10,242 vertices in each hemisphere"},
        ending=".shape.gii",
    )
    for side in SIDES
    for name, (suffix, unit, description) in VERTEX_MAPS.items()
}
MEASURE = Measure(
    "surfaces",
    AREA_COLUMNS + _QUALITY_COLUMNS,
    _compute,
    "Each hemisphere's white matter was given a spherical topology and meshed, and the mesh was "
    "moved to the white and the pial border. Areas are those of the white surface. Vertices were "
    "matched to fsaverage5 (Fischl et al., 1999) through the volumetric registration.",
    _SURFACE_FILES | _SHAPE_FILES,
    marks=True,
    references=(
        "Fischl et al. (1999). High-resolution intersubject averaging and a coordinate system for "
        "the cortical surface. Human Brain Mapping 8, 272-284.",
    ),
    overlays=_overlays,
    by_default=False,
    check_installed=check_nilearn,
)
