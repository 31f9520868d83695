"""Apply the change that registration has measured to the measures of a person's visits.

The `Result` has already applied it to tissues and structures. Parcel volumes, thickness and areas
are those of one reference visit, times each visit's change in the same part of the cortex.
Visits also get files: the transform to the first visit, and maps of the local change.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import nibabel as nib
import numpy as np
from scipy import ndimage

from .._io.write import itk_transform
from .._messages import Message
from .._names import HEMISPHERES, STRUCTURES
from .._numerics.arrays import Array
from .._numerics.space.resample import apply_matrix, indices_in, interpolate, nearest
from .._numerics.visits.volume_change import MAX_UNCOVERED_SHARE
from .._pictures.overlays import ChangeOverlay, Overlay
from .._types.result import Result
from .._types.visits import Timepoint
from .base import Map, Measure, Row, on_demand
from .parcels import (
    ALL_GROUPS,
    CORTEX_NAMES,
    COUNT,
    PARCELS_AND_LOBES,
    SINGLE_PARCELS,
    ParcelGroup,
    node_parcels,
    parcel_volumes,
    ribbon_of,
)
from .row import NotMeasuredError
from .surfaces import AREA_COLUMNS
from .template import RESOLUTION, SPACE, frame_of, frame_to_world, in_template
from .volumes import REGION_COLUMNS, tissue_columns

#: The local log Jacobian of real rescans stays within this in about 99 % of the brain.
LOG_JACOBIAN_NOISE = 0.06
_NOT_COVERED = Message("not_covered")
_VENTRICLES = {"ventricles_ml", "Left-Lateral-Ventricle", "Right-Lateral-Ventricle"}
_OF_CORTEX = ("parcels", "thickness", "surfaces")
_TISSUE_COLUMNS = list(tissue_columns(0, 0, 0))

_Timepoint = Timepoint[Result]


def _reference_result(visit: _Timepoint) -> Result:
    reference = visit.person.reference
    assert reference is not None
    return replace(reference.result.open(), derived=reference.derived)


def _parcels_on_template(visit: _Timepoint) -> tuple[Array, Array]:
    """Return the nearest parcel of each template voxel, and each parcel's uncovered share."""
    person = visit.person
    assert person.reference is not None
    if (key := "parcels on the person's template") not in person.reference.derived:
        result = _reference_result(visit)
        ribbon, shape = ribbon_of(result), person.template.shape
        parcels = node_parcels(result)[ribbon.nodes[ribbon.is_cortex]]
        voxels = np.array(
            np.unravel_index(ribbon.voxels[ribbon.is_cortex], result.scan.values.shape)
        )
        points = apply_matrix(person.reference.to_template @ result.scan.affine, voxels)
        on_template = np.ravel_multi_index(tuple(np.rint(points).astype(int)), shape, "clip")
        labels = np.zeros(shape, np.uint8)
        labels.put(on_template, parcels + 1)
        closest = ndimage.distance_transform_edt(
            labels == 0, return_distances=False, return_indices=True
        )
        outside = np.zeros(COUNT)
        if person.coverage is not None:
            outside += np.bincount(parcels, ~nearest(person.coverage, points), COUNT)
        sizes = np.maximum(np.bincount(parcels, minlength=COUNT), 1)
        person.reference.derived[key] = labels[*closest] - 1, outside / sizes
    labels, shares = person.reference.derived[key]
    return labels, shares


def cortex_ratios(visit: _Timepoint, groups: Sequence[ParcelGroup]) -> Array:
    """Return each group's volume and white surface area over the reference's, as (2, n)."""
    assert visit.cortex is not None and visit.person.reference is not None
    labels = _parcels_on_template(visit)[0].ravel()
    maps = *visit.cortex.open(), *visit.person.reference.cortex.open()
    by_parcel = np.array([np.bincount(labels, one.ravel(), COUNT) for one in maps])
    sums = np.array([by_parcel[:, group.members].sum(axis=1) for group in groups]).T
    return (np.maximum(sums[:2], 0) + 1e-3) / (np.maximum(sums[2:], 0) + 1e-3)


def _reference_row(measure: Measure, visit: _Timepoint) -> Mapping[str, float | None]:
    assert visit.person.reference is not None
    derived = visit.person.reference.derived
    if (key := f"own row of {measure.name}") not in derived:
        try:
            derived[key] = measure.compute(_reference_result(visit))
        except NotMeasuredError:
            derived[key] = {}
    return dict(derived[key])


def _set_values(
    row: Row, visit: _Timepoint, values: Mapping[str, tuple[ParcelGroup, float | None]]
) -> None:
    """Replace the values that a visit has, and mark those that cannot be compared."""
    outside = _parcels_on_template(visit)[1]
    for column, (group, value) in values.items():
        if value is None:
            row.incomparable[column] = Message("reference_lacks_value")
        elif row.get(column) is not None:
            row[column] = value
        if outside[group.members].max() > MAX_UNCOVERED_SHARE:
            row.incomparable[column] = _NOT_COVERED


def _volumes(measure: Measure, result: Result, visit: _Timepoint, row: Row) -> None:
    regions = {s.region for s in STRUCTURES if s.name in visit.person.uncovered}
    row.incomparable |= {c: _NOT_COVERED for c, name in REGION_COLUMNS.items() if name in regions}
    if visit.person.coverage is not None or result.tissues.cut:
        # The change was measured within the coverage, and these values reflect it.
        row.common = {column: float(row[column] or 0) for column in _TISSUE_COLUMNS}
    if visit.person.coverage is not None and (lesions := result.tissues.lesions) is not None:
        points = apply_matrix(visit.to_template.matrix @ result.scan.affine, indices_in(lesions))
        if not (covered := nearest(visit.person.coverage, points)).all():
            row.common["lesions_ml"] = int(covered.sum()) * result.scan.voxel_ml


def _structures(measure: Measure, result: Result, visit: _Timepoint, row: Row) -> None:
    row.incomparable |= dict.fromkeys(visit.person.uncovered, _NOT_COVERED)


def _parcels(measure: Measure, result: Result, visit: _Timepoint, row: Row) -> None:
    structures = result.structures_ml or {}
    volume_ratios, _ = cortex_ratios(visit, SINGLE_PARCELS)
    volumes = parcel_volumes(_reference_result(visit)) * volume_ratios
    for side, name in zip(volumes.reshape(len(HEMISPHERES), -1), CORTEX_NAMES, strict=True):
        side *= structures[name] / (side.sum() + 1e-9)
    pairs = zip(measure.columns, PARCELS_AND_LOBES, strict=True)
    _set_values(
        row, visit, {c.name: (group, float(volumes[group.members].sum())) for c, group in pairs}
    )


def _thickness(measure: Measure, result: Result, visit: _Timepoint, row: Row) -> None:
    reference, values = _reference_row(measure, visit), {}
    volume_ratios, surface_ratios = cortex_ratios(visit, ALL_GROUPS)
    ratios = (volume_ratios / surface_ratios).tolist()
    for column, group, ratio in zip(measure.columns, ALL_GROUPS, ratios, strict=True):
        own = reference.get(column.name)
        values[column.name] = group, None if own is None else own * ratio
    _set_values(row, visit, values)


def _surfaces(measure: Measure, result: Result, visit: _Timepoint, row: Row) -> None:
    reference, values = _reference_row(measure, visit), {}
    weights = np.array([reference.get(column.name) or 0 for column in AREA_COLUMNS[:COUNT]]) + 1e-9
    _, ratios = cortex_ratios(visit, SINGLE_PARCELS)
    for column, group in zip(AREA_COLUMNS, ALL_GROUPS, strict=True):
        ratio = float(np.average(ratios[group.members], weights=weights[group.members]))
        own = reference.get(column.name)
        values[column.name] = group, None if own is None else own * ratio
    _set_values(row, visit, values)


_UPDATE_FROM_CHANGE: dict[str, Callable[[Measure, Result, _Timepoint, Row], None]] = {
    "volumes": _volumes,
    "structures": _structures,
    "parcels": _parcels,
    "thickness": _thickness,
    "surfaces": _surfaces,
}


def _replaced_columns(measure: Measure, structures: Sequence[str]) -> list[str]:
    """Return the columns that depend on structures in which tissue was removed or replaced."""
    if measure.name in _OF_CORTEX:
        affects_cortex = not set(structures).isdisjoint(CORTEX_NAMES)
        return [c.name for c in measure.columns if c.of_brain] if affects_cortex else []
    regions = {s.region for s in STRUCTURES if s.name in structures}
    names = {*structures, *(name for name, region in REGION_COLUMNS.items() if region in regions)}
    names |= set(_TISSUE_COLUMNS if structures else ())
    return [column.name for column in measure.columns if column.name in names]


def _compute(measure: Measure, result: Result) -> Mapping[str, float | None]:
    found = measure.compute(result)
    if (visit := result.visit) is None:
        return found
    row = found if isinstance(found, Row) else Row(found)
    replaced = _replaced_columns(measure, visit.person.replaced)
    keeps_own_values = replaced and measure.name in _OF_CORTEX
    if visit.volumes and measure.name in _UPDATE_FROM_CHANGE and not keeps_own_values:
        _UPDATE_FROM_CHANGE[measure.name](measure, result, visit, row)
    columns = [column for column in measure.columns if column.of_brain]
    of_tissue = [c.name for c in columns if "lesions" not in (measure.name, c.label)]
    if visit.incomparable:
        row.incomparable |= {column.name: Message.of(visit.incomparable) for column in columns}
    elif visit.limitation:
        row.incomparable |= {
            name: visit.limitation for name in of_tissue if name not in _VENTRICLES
        }
        row.change_notes |= {column.name: visit.limitation for column in columns}
    elif visit.note:
        row.change_notes |= dict.fromkeys(of_tissue, visit.note)
    row.change_notes |= dict.fromkeys(replaced, Message("tissue_replaced"))
    return row


@on_demand
def log_jacobian(result: Result) -> Array | None:
    """Return the log of each place's volume over the first visit's, cropped like the scan."""
    if result.visit is None or (values := result.visit.log_jacobian) is None:
        return None
    frame = frame_of(result)
    points = frame_to_world(result)(np.indices(frame.shape).reshape(3, -1))
    found = interpolate(values[None], result.visit.to_template(points))[0]
    return frame.enlarge(found.reshape(1, *frame.shape))[0] * (result.tissues.labels != 0)


def _log_jacobian_in_template(result: Result) -> nib.Nifti1Image | None:
    return None if (values := log_jacobian(result)) is None else in_template(result, values)


def _overlays(measure: Measure, result: Result) -> Sequence[Overlay]:
    values = log_jacobian(result)
    own = [] if values is None else [ChangeOverlay(values, LOG_JACOBIAN_NOISE)]
    return [*measure.overlays(result), *own]


def _alignment(result: Result) -> str | None:
    return None if result.visit is None else itk_transform(result.visit.to_first.inverse.matrix)


_LOCAL_CHANGE = "The log of the local volume over that at the first visit"
_MAPS = {
    "volumes": {
        "alignment": Map(
            "The rigid transform with which ITK or ANTs carries an image to the first visit",
            {"from": "native", "to": "baseline", "mode": "image"},
            "xfm",
            _alignment,
            ending=".txt",
        ),
        "log jacobian": Map(
            _LOCAL_CHANGE, {"desc": "logjacobian"}, None, log_jacobian, {"SkullStripped": True}
        ),
    },
    "template": {
        "template log jacobian": Map(
            f"{_LOCAL_CHANGE}, in the template",
            SPACE | {"desc": "logjacobian"},
            None,
            _log_jacobian_in_template,
            RESOLUTION | {"SkullStripped": True},
            ending=".nii.gz",
        )
    },
}


def with_change_between_visits(measure: Measure) -> Measure:
    """Return a measure whose rows and files also describe the change between visits."""
    return replace(
        measure,
        compute=partial(_compute, measure),
        maps={**measure.maps, **_MAPS.get(measure.name, {})},
        overlays=partial(_overlays, measure) if measure.name == "volumes" else measure.overlays,
    )
