"""Write one finished scan's files."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._io.write import write_image, write_map
from .._measures import MEASURES
from .._measures.lesions import new_mask
from .._measures.parcels import parcel_labels
from .._measures.template import corrected_in_template
from .._numerics.threads import thread_map
from .._pictures.colours import parcel_codes
from .._pictures.sheets import write_quality_picture
from .._pictures.strips import slices_of, write_strips
from .._pictures.viewer import write_viewer
from .._types.result import Result
from .._types.sample import Sample
from .job import Job, lookup_of, sidecar_of
from .record import Record
from .staging import staged

Writer = Callable[[Path], None]


def _write_text(text: str, path: Path) -> None:
    path.write_bytes(text.encode())


def _as_json(content: object) -> str:
    return json.dumps(content, indent=2) + "\n"


def stored_files(job: Job, record: Record) -> set[str]:
    """Return the files that came with a record. They may be removed, so it gives no path."""
    return {job.files[kind] for kind in (*record["files"], "record") if kind in job.files}


def _writer(content: Any, result: Result, name: str) -> Writer:
    if isinstance(content, str):
        return partial(_write_text, content)
    if isinstance(content, np.ndarray):
        return partial(write_map, content, result.scan, name)
    return partial(write_image, content)


def stage_outputs(
    job: Job,
    scratch: Path,
    source: Sample,
    result: Result,
    record: Record,
    more: Mapping[str, Writer],
) -> list[str]:
    """Write every file into `scratch`, and return their names with the record's last."""
    files, written = job.files, list[str]()

    def stage(kind: str, write: Writer) -> None:
        write(staged(scratch, files[kind]))
        written.append(kind)

    def stage_map(kind: str) -> None:
        if (content := maps[kind].of(result)) is not None:
            stage(kind, _writer(content, result, files[kind]))
            if (table := maps[kind].lookup) and lookup_of(kind) in files:
                stage(lookup_of(kind), partial(_write_text, table))
            if job.sidecars:
                stage(sidecar_of(kind), partial(_write_text, _as_json(job.sidecars[kind])))

    maps = {kind: one for name in record["measures"] for kind, one in MEASURES[name].maps.items()}
    made = record["measures"]
    parcels = parcel_codes(parcel_labels(result)) if "parcels" in made else None
    warped = corrected_in_template(result) if "template" in made else None
    new = new_mask(result) if "lesions" in made else None
    lesions = made.get("lesions", {}).get("entries", [])
    strips = slices_of(source, result, parcels, lesions)
    title = f"{job.name}: {record['preset']}, {record['contrast'].upper()}"
    pictures: dict[str, Writer] = {
        "picture": partial(write_quality_picture, source.first, result, title),
        "slices": partial(write_strips, strips),
        "viewer": partial(write_viewer, source, result, parcels, warped, new, lesions),
        **more,
    }
    thread_map(
        lambda kind: stage_map(kind) if kind in maps else stage(kind, pictures[kind]),
        [*maps, *pictures],
    )
    listed = {kind: name for kind, name in files.items() if kind in written}
    record = record | {"slices": [strip.caption for strip in strips], "files": listed}
    stage("record", partial(_write_text, _as_json(record)))
    return [*listed.values(), files["record"]]
