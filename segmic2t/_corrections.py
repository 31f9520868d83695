"""Take label images that a user has edited into a loaded result. Nothing is segmented again."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ._checks import ImageError
from ._io.read import read_labels
from ._measures import MEASURES
from ._measures.row import Row
from ._measures.template import smooth_map
from ._messages import Message
from ._names import CSF, PARCEL_NUMBERS, STRUCTURES
from ._numerics.arrays import Array, bounding_box, lift_zeros
from ._numerics.mni.parcels import CORTEX
from ._numerics.tissues.relabelling import (
    nearest_values,
    relabelled_fractions,
    relabelled_structures,
    tissues_under,
)
from ._steps.findings import lesioned_structures
from ._types.result import Result
from ._types.sample import Sample
from ._types.scan import Raw
from ._types.stored import StoredTissues

_STRUCTURES = [0, *(structure.number for structure in STRUCTURES)]
_ALLOWED = {
    "mask": [0, 1],
    "lesions": [0, 1],
    "structures": _STRUCTURES,
    "parcels": [*_STRUCTURES, *PARCEL_NUMBERS],
}
# These rows become the stored values plus the edit's effect. So a value that the edit does not
# reach stays exactly as it was, whichever release or joint run had measured it.
_ADJUSTED = ("volumes", "structures", "parcels", "thickness")
# More than a few strokes beyond the mask.
_NOTABLE_GROWTH_ML = 0.5


def _read_edit(result: Result, kind: str, path: Path) -> Array:
    raw = read_labels(path, str(path))
    try:
        values = raw.on_grid(result.scan.grid, result.scan.name).values
    except ImageError as error:
        raise ImageError(
            f"{path} is no longer on the grid of its scan: it has {raw.grid.describe()}, and the "
            f"scan {result.scan.grid.describe()}. Save it again without cropping or resampling."
        ) from error
    if unknown := np.setdiff1d(values[values > 0], _ALLOWED[kind]).tolist():
        allowed = "0 and 1" if len(_ALLOWED[kind]) == 2 else "the labels of its colour table"
        raise ImageError(
            f"{path} holds the unknown label {', '.join(map(str, unknown[:5]))}. "
            f"Use only {allowed}."
        )
    if kind != "lesions" and not values.any():
        raise ImageError(f"{path} is empty. Save the whole label image, not only your changes.")
    return values


def _widened(result: Result, voxels: Array) -> Result:
    """Return the result without its rows, on a box that also holds these voxels of its grid."""
    old, tissues = result.scan, result.tissues
    pairs = zip(old.box, bounding_box(voxels) or old.box, strict=True)
    box = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)

    def wider(cropped: Array) -> Array:
        leading = (slice(None),) * (cropped.ndim - old.values.ndim)
        return np.ascontiguousarray(old.uncropped(cropped)[leading + box].squeeze())

    def optional(cropped: Array | None) -> Array | None:
        return None if cropped is None else wider(cropped)

    fit = replace(old.fit, field=wider(old.fit.field))
    structures = tissues.structures
    tissues = replace(
        tissues,
        labels=wider(tissues.labels),
        fractions=wider(tissues.fractions),
        structures=structures and replace(structures, labels=wider(structures.labels)),
        lesions=optional(tissues.lesions),
        section=optional(tissues.section),
        cavities=optional(tissues.cavities),
    )
    scan = replace(old, values=wider(old.values), box=box, fit=fit)
    parcels = optional(result.given_parcels)
    return replace(result, scans=(scan,), tissues=tissues, given_parcels=parcels, derived={})


def _wishes(result: Result, edits: Mapping[str, Array], paths: Mapping[str, Path]) -> Array:
    """Return the structure that the edits give each voxel: 0 to remove it, and -1 for no change."""
    tissues = result.tissues
    wished, last = np.full(tissues.labels.shape, -1, np.int16), None
    before = {"structures": tissues.structures and tissues.structures.labels}
    before |= {"parcels": result.given_parcels}
    for kind in (kind for kind in ("structures", "parcels", "mask") if kind in edits):
        image = edits[kind]
        if kind == "mask":
            changed, image = (image == 0) & (tissues.labels != 0), np.zeros_like(wished)
        else:
            changed = image != before[kind]
            image = np.select([image > 2000, image > 1000], CORTEX[::-1], image.astype(np.int16))
        if count := np.count_nonzero(changed & (wished >= 0) & (wished != image)):
            raise ImageError(
                f"{paths[kind]} and {last} contradict each other in {count} voxels. Make each "
                "correction in one of them only."
            )
        wished[changed], last = image[changed], paths[kind]
    return wished


def _added_intensities(result: Result, added: Array, source: Sample | None) -> tuple[Array, Array]:
    """Return the corrected intensity and the bias field of voxels that were outside the brain."""
    scan = result.scan
    if source is None:
        raise ImageError(
            f"Voxels were added to the brain of {scan.name}, and its scan is needed to measure "
            "them. Put the scan back where it was, and run the command again."
        )
    head = source.first.unmasked if isinstance(source.first, Raw) else None
    head = head or source.first
    field = nearest_values(scan.fit.field, scan.fit.field > 0, added, scan.spacing)
    return scan.crop(head.uncropped(head.values))[added] / field, field


def _with_brain(result: Result, brain: Array, source: Sample | None) -> Result:
    """Return the result with its image and its field on a new brain mask."""
    scan = result.scan
    values, field = scan.values * brain, scan.fit.field * brain
    if (added := brain & (result.tissues.labels == 0)).any():
        values[added], field[added] = _added_intensities(result, added, source)
        lift_zeros(values, brain)
    return result.with_first(replace(scan, values=values, fit=replace(scan.fit, field=field)))


def _nearest_tissue(result: Result, values: Array) -> Array:
    """Return the tissue whose median intensity is nearest to each value."""
    labels = result.tissues.labels
    present = np.unique(labels[labels > 0])
    levels = np.array([np.median(result.scan.values[labels == label]) for label in present])
    return present[np.abs(values[:, None] - levels).argmin(axis=1)]


def _parcels(result: Result, structures: Array, edited: Array | None) -> Array | None:
    """Return the parcels within new structures. New cortex joins the nearest parcel of its side."""
    if (given := result.given_parcels if edited is None else edited) is None:
        return None
    parcels = structures.astype(np.int16)
    for side, number in enumerate(CORTEX, 1):
        cortex = structures == number
        known = cortex & (given.astype(int) // 1000 == side)
        parcels[known] = given[known]
        parcels[cortex & ~known] = nearest_values(
            given, known, cortex & ~known, result.scan.spacing
        )
    return parcels


def _lesions(result: Result, brain: Array, edited: Array | None, path: Path | None) -> Array | None:
    old = result.tissues.lesions
    if old is None or edited is None:
        return None if old is None else old & brain
    if count := np.count_nonzero((edited > 0) & ~old & ~brain):
        raise ImageError(
            f"{path} marks {count} voxels outside the brain. Erase them, or add them to the mask."
        )
    return (edited > 0) & brain


def _edited(
    old: Result, edits: Mapping[str, Array], paths: Mapping[str, Path], source: Sample | None
) -> Result:
    tissues, spacing, wished = old.tissues, old.scan.spacing, _wishes(old, edits, paths)
    assert isinstance(tissues, StoredTissues)
    # What was added to the mask and given no structure is labelled by its intensity.
    unlabelled = (edits.get("mask", 0) > 0) & (tissues.labels == 0) & (wished < 0)
    grown_ml = np.count_nonzero((wished > 0) & (tissues.labels == 0)) * old.scan.voxel_ml
    if grown_ml > _NOTABLE_GROWTH_ML and "mask" not in edits:
        old = old.warn(Message("edit_adds_brain", scan=old.scan.name, volume_ml=grown_ml))
    brain = np.where(wished < 0, tissues.labels > 0, wished > 0) | unlabelled
    result, labels = _with_brain(old, brain, source), tissues.labels * brain
    if unlabelled.any():
        labels[unlabelled] = _nearest_tissue(old, result.scan.values[unlabelled])
    structures = parcels = None
    if (before := tissues.structures) is not None:
        numbers = np.where(wished < 0, before.labels, wished).astype(np.uint8)
        for tissue in np.unique(labels[unlabelled]):
            wanted = unlabelled & (labels == tissue)
            numbers[wanted] = nearest_values(
                before.labels, tissues.labels == tissue, wanted, spacing
            )
        labels = tissues_under(numbers, tissues.labels)
        structures = relabelled_structures(
            before, numbers, tissues.labels, tissues.fractions, spacing
        )
        parcels = _parcels(old, numbers, edits.get("parcels"))
    fractions, changed = (
        relabelled_fractions(tissues.fractions, tissues.labels, labels),
        labels != tissues.labels,
    )
    gains = (fractions[:, changed] - tissues.fractions[:, changed]).sum(axis=1, dtype=float)
    lesions = _lesions(old, brain, edits.get("lesions"), paths.get("lesions"))
    tissues = replace(
        tissues,
        labels=labels,
        fractions=fractions,
        sizes=tuple((tissues.sizes + gains).tolist()),
        structures=structures,
        lesions=lesions,
        cavities=None if tissues.cavities is None else tissues.cavities & (labels == CSF),
    )
    if structures is not None:
        tissues = replace(tissues, lesioned=lesioned_structures(tissues))
    drawn = lesions is not None and (old.drawn is not None or "lesions" in edits)
    mask = (0, old.scan.uncropped(lesions)) if drawn and lesions is not None else None
    return replace(result, tissues=tissues, given_parcels=parcels, drawn=mask, derived={})


def _adjusted(stored: Row, before: Row, after: Row) -> Row:
    """Return the row after an edit, with each value as the stored one plus the edit's effect."""
    for column, value in after.items():
        start, base = before[column], stored[column]
        if value is not None and start is not None and base is not None:
            after[column] = base if value == start else max(base + value - start, 0)
            if column in stored.common:
                after.common[column] = stored.common[column] + value - start
    unmeasured = (c for c, value in stored.items() if value is None and before[c] is not None)
    for column in unmeasured:
        after.without([column], stored.missing[column])
    after.incomparable, after.change_notes = stored.incomparable, stored.change_notes
    return after


def _follows(lesions: Row) -> bool:
    """Say whether a row of lesions holds changes, which only the other visits could give again."""
    has_verdicts = any("change" in entry for entry in lesions.entries)
    return has_verdicts or lesions["new_lesion_count"] is not None


def _require_editable(result: Result, paths: Mapping[str, Path]) -> None:
    tissues = result.tissues
    held = {"structures": tissues.structures, "parcels": result.given_parcels}
    held |= {"lesions": tissues.lesions, "mask": tissues.labels}
    for kind, path in paths.items():
        if held.get(kind) is None:
            raise ImageError(f"{path} cannot be applied, as this result has no {kind} to edit.")


def apply_edits(result: Result, paths: Mapping[str, Path], source: Sample | None = None) -> Result:
    """Return a result of `load_result` with the user's label images, which are given by kind.

    `source` is the scan as it was loaded. It is needed only if voxels were added to the brain.
    """
    _require_editable(result, paths)
    whole = {kind: _read_edit(result, kind, path) for kind, path in paths.items()}
    old = _widened(result, np.logical_or.reduce([image > 0 for image in whole.values()]))
    new = _edited(old, {kind: old.scan.crop(one) for kind, one in whole.items()}, paths, source)
    if paths.keys() <= {"structures", "parcels"}:
        # A new warp would move the regions of an atlas all over the brain, for a local edit.
        smooth_map(old)
        new.derived.update(old.derived)
    for measure in (MEASURES[name] for name in _ADJUSTED):
        if (stored := measure.remembered(result)) is not None:
            measure.remember(new, _adjusted(stored, measure.row(old), measure.row(new)))
    same_lesions = "lesions" not in paths and new.lesions_ml == old.lesions_ml
    if same_lesions and (stored := MEASURES["lesions"].remembered(result)) and _follows(stored):
        MEASURES["lesions"].remember(new, stored)
    return new
