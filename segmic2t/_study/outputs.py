"""Write one finished scan's files."""

import operator
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._io.staging import staged
from .._measures import MEASURES
from .._measures.base import Writer
from .._measures.lesions import lesion_change, new_mask
from .._measures.parcels import parcel_labels
from .._measures.template import corrected_in_template
from .._numerics.threads import thread_map
from .._pictures.change import write_change
from .._pictures.colours import parcel_codes
from .._pictures.quality_picture import write_quality_picture
from .._pictures.sheet_layout import write_strips
from .._pictures.strips import slices_of
from .._pictures.viewer import write_viewer
from .._types.result import Result
from .._types.sample import Sample
from .job import Job, lookup_kind
from .record import Record


def _write_text(text: str, path: Path) -> None:
    path.write_bytes(text.encode())


def _pictures(
    job: Job, source: Sample, result: Result, record: Record
) -> tuple[list[str], dict[str, Writer]]:
    """Return the captions of the slices, and a writer for each picture."""
    made = record.measures
    parcels = parcel_codes(parcel_labels(result)) if "parcels" in made else None
    warped = corrected_in_template(result) if "template" in made else None
    new = new_mask(result) if "lesions" in made else None
    lesions = made["lesions"].entries if "lesions" in made else []
    overlays = [overlay for name in made for overlay in MEASURES[name].overlays(result)]
    strips = slices_of(source, result, parcels, lesions)
    strips += (strip for overlay in overlays for strip in overlay.strips(source.first, result))
    additions = [overlay.add_to for overlay in overlays]
    title = f"{job.name}: {record.preset}, {record.contrast.upper()}"
    writers: dict[str, Writer] = {
        "picture": partial(write_quality_picture, source.first, result, title),
        "slices": partial(write_strips, strips),
        "viewer": partial(
            write_viewer, source, result, parcels, warped, new, lesions, additions=additions
        ),
    }
    if result.visit:
        change = lesion_change(result) if "lesions" in made else None
        writers["change"] = partial(write_change, result, change, overlays)
    return [strip.caption for strip in strips], writers


def stage_outputs(
    job: Job,
    scratch: Path,
    source: Sample | None,
    result: Result,
    record: Record,
    measures: Collection[str] | None = None,
) -> Record:
    """Write a scan's files into the staging folder, and return its record with their names.

    These are the maps of some `measures` or of all, and with a `source` the pictures.
    """
    files, written = job.files, list[str]()

    def stage(kind: str, write: Writer) -> None:
        write(staged(scratch, files[kind]))
        written.append(kind)

    def stage_map(kind: str) -> None:
        if write := maps[kind].writer(result, files[kind]):
            stage(kind, write)
            if (table := maps[kind].lookup) and lookup_kind(kind) in files:
                stage(lookup_kind(kind), partial(_write_text, table))

    names = record.measures if measures is None else measures
    maps = {kind: one for name in names for kind, one in MEASURES[name].maps.items()}
    captions, pictures = _pictures(job, source, result, record) if source else (record.slices, {})
    work = [partial(stage_map, kind) for kind in maps]
    work += (partial(stage, kind, write) for kind, write in pictures.items())
    thread_map(operator.call, work)
    # Loading needs the structures, so without their measure they go only into the hidden archive.
    write = MEASURES["structures"].maps["structures"].writer(result, files["structures"])
    if write and measures is None and "structures" not in written:
        write(staged(scratch, files["structures"]))
    listed = {kind: name for kind, name in files.items() if kind in written}
    return replace(record, slices=captions, files=listed)
