"""Apply a user's edited label images to a loaded result. Nothing is segmented again."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._checks import ImageError
from ._io.read import read_labels
from ._measures import MEASURES
from ._measures.parcels import parcel_labels
from ._measures.row import Row
from ._measures.template import smooth_map
from ._names import CEREBRAL_CORTEX, CSF, PARCEL_NUMBERS, STRUCTURES
from ._numerics.arrays import Array, bounding_box, lift_zeros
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
_UNCHANGED = -1


class Edit(NamedTuple):
    """A label image as the user wants it."""

    values: Array
    path: Path | str  # For messages.


Edits = Mapping[str, Edit]  # By kind of image.


def _label_images(result: Result) -> dict[str, Array]:
    """Return the result's editable images by kind, cropped like its scan."""
    tissues = result.tissues
    images = {"structures": None if tissues.structures is None else tissues.structures.labels}
    images |= {"parcels": result.given_parcels, "mask": tissues.labels != 0}
    images |= {"lesions": tissues.lesions}
    return {kind: image for kind, image in images.items() if image is not None}


def without_parcels(labels: Array) -> Array:
    """Return labels with each parcel's number replaced by that of its hemisphere's cortex."""
    return np.select([labels > 2000, labels > 1000], CEREBRAL_CORTEX[::-1], labels.astype(np.int16))


def _read_edit(result: Result, kind: str, path: Path) -> Array:
    if kind not in _label_images(result):
        raise ImageError(f"{path} cannot be applied, as this result has no {kind} to edit.")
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


def _requested_structures(before: Mapping[str, Array], edits: Edits) -> Array:
    """Return the structure that the edits give each voxel: 0 to remove it, or `_UNCHANGED`."""
    requested, last = np.full(before["mask"].shape, _UNCHANGED, np.int16), None
    for kind in (kind for kind in ("structures", "parcels", "mask") if kind in edits):
        image, path = edits[kind]
        if kind == "mask":
            changed, image = (image == 0) & before["mask"], np.zeros_like(requested)
        else:
            changed, image = image != before[kind], without_parcels(image)
        if count := np.count_nonzero(changed & (requested != _UNCHANGED) & (requested != image)):
            raise ImageError(
                f"{path} and {last} contradict each other in {count} voxels. Make each "
                "correction in one of them only."
            )
        requested[changed], last = image[changed], path
    return requested


def _brain(before: Array, requested: Array, edits: Edits) -> Array:
    """Return the brain mask after the edits."""
    mask = before | (edits["mask"].values > 0) if "mask" in edits else before
    return np.where(requested == _UNCHANGED, mask, requested > 0)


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
    for side, number in enumerate(CEREBRAL_CORTEX, 1):
        cortex = structures == number
        known = cortex & (given.astype(int) // 1000 == side)
        parcels[known] = given[known]
        parcels[cortex & ~known] = nearest_values(
            given, known, cortex & ~known, result.scan.spacing
        )
    return parcels


def _lesions(old: Array | None, brain: Array, edit: Edit | None) -> Array | None:
    if old is None:
        return None
    if edit is None:
        return old & brain
    if count := np.count_nonzero((edit.values > 0) & ~old & ~brain):
        raise ImageError(
            f"{edit.path} marks {count} voxels outside the brain. Erase them, or add them to the "
            "mask."
        )
    return (edit.values > 0) & brain


def _edited(old: Result, edits: Edits, source: Sample | None) -> Result:
    tissues, spacing = old.tissues, old.scan.spacing
    assert isinstance(tissues, StoredTissues)
    requested = _requested_structures(_label_images(old), edits)
    brain = _brain(tissues.labels != 0, requested, edits)
    # What was added to the mask and given no structure is labelled by its intensity.
    unlabelled = brain & (tissues.labels == 0) & (requested == _UNCHANGED)
    result, labels = _with_brain(old, brain, source), tissues.labels * brain
    if unlabelled.any():
        labels[unlabelled] = _nearest_tissue(old, result.scan.values[unlabelled])
    structures = parcels = None
    if (before := tissues.structures) is not None:
        numbers = np.where(requested == _UNCHANGED, before.labels, requested).astype(np.uint8)
        for tissue in np.unique(labels[unlabelled]):
            wanted = unlabelled & (labels == tissue)
            numbers[wanted] = nearest_values(
                before.labels, tissues.labels == tissue, wanted, spacing
            )
        labels = tissues_under(numbers, tissues.labels)
        structures = relabelled_structures(
            before, numbers, tissues.labels, tissues.fractions, spacing
        )
        parcels = _parcels(old, numbers, edits["parcels"].values if "parcels" in edits else None)
    fractions = relabelled_fractions(tissues.fractions, tissues.labels, labels)
    changed = labels != tissues.labels
    gains = (fractions[:, changed] - tissues.fractions[:, changed]).sum(axis=1, dtype=float)
    lesions = _lesions(tissues.lesions, brain, edits.get("lesions"))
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
    is_given = old.given_lesions is not None or "lesions" in edits
    mask = (0, old.scan.uncropped(lesions)) if is_given and lesions is not None else None
    return replace(result, tissues=tissues, given_parcels=parcels, given_lesions=mask, derived={})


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


def _holds_changes(lesions: Row) -> bool:
    """Say whether a row of lesions holds changes, which only the other visits could give again."""
    has_changed_lesions = any("change" in entry for entry in lesions.entries)
    return has_changed_lesions or lesions["new_lesion_count"] is not None


def read_edits(result: Result, paths: Mapping[str, Path]) -> Edits:
    """Read the user's label images, which are given by kind, and check them."""
    return {kind: Edit(_read_edit(result, kind, path), path) for kind, path in paths.items()}


def combine_edits(
    automatic: Result, current: Result, edits: Edits, earlier: Collection[str]
) -> tuple[Edits, list[str]]:
    """Express edits of the `current` result, along with its `earlier` ones, as one set of edits.

    Return the images that then differ from the `automatic` result's, and the kinds among them
    that the user has edited. A voxel that returns to the brain gets its automatic labels back.
    """
    if not earlier:
        return edits, list(edits)
    kinds = {*edits, *earlier}
    if "parcels" in kinds and automatic.given_parcels is None:  # They were added after an edit.
        automatic = replace(automatic, given_parcels=parcel_labels(automatic))
    start, now = (
        {kind: result.scan.uncropped(image) for kind, image in _label_images(result).items()}
        for result in (automatic, current)
    )
    requested = _requested_structures(now, edits)
    brain = _brain(now["mask"], requested, edits)
    images = {"mask": brain} if "mask" in kinds else {}
    if "structures" in now:
        structures = np.where(requested == _UNCHANGED, now["structures"], requested)
        images["structures"] = np.where(brain & (structures == 0), start["structures"], structures)
    if "parcels" in kinds:
        latest = edits["parcels"].values if "parcels" in edits else now["parcels"]
        fits = [without_parcels(one) == images["structures"] for one in (latest, start["parcels"])]
        images["parcels"] = np.select(fits, [latest, start["parcels"]], images["structures"])
    if "lesions" in kinds:
        latest = edits["lesions"].values > 0 if "lesions" in edits else now["lesions"]
        images["lesions"] = latest & (brain | ~now["lesions"])
        start["lesions"] = start["lesions"] & brain
    differing = {
        kind: Edit(image, edits[kind].path if kind in edits else f"the earlier edit of the {kind}")
        for kind, image in images.items()
        if not np.array_equal(image, start[kind])
    }
    return differing, [kind for kind in differing if kind in kinds] or list(differing)


def apply_edits(result: Result, edits: Edits, source: Sample | None = None) -> Result:
    """Return a result of `load_result` with the user's label images.

    `source` is the scan as it was loaded. It is needed only if voxels were added to the brain.
    """
    if "parcels" in edits and result.given_parcels is None:
        result = replace(result, given_parcels=parcel_labels(result))
    old = _widened(result, np.logical_or.reduce([edit.values > 0 for edit in edits.values()]))
    cropped = {kind: Edit(old.scan.crop(values), path) for kind, (values, path) in edits.items()}
    new = _edited(old, cropped, source)
    if edits.keys() <= {"structures", "parcels"}:
        # A new warp would move the regions of an atlas all over the brain, for a local edit.
        smooth_map(old)
        new.derived.update(old.derived)
    for measure in (MEASURES[name] for name in _ADJUSTED):
        if (stored := measure.remembered(result)) is not None:
            measure.remember(new, _adjusted(stored, measure.row(old), measure.row(new)))
    same_lesions = "lesions" not in edits and new.lesions_ml == old.lesions_ml
    stored = MEASURES["lesions"].remembered(result)
    if same_lesions and stored and _holds_changes(stored):
        MEASURES["lesions"].remember(new, stored)
    return new
