"""Write one finished scan's files."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from .._io.write import write_map
from .._names import TISSUES
from .._numerics.arrays import Array, sample_lattice, take_lattice
from .._numerics.threads import thread_map
from .._pictures.sheets import write_quality_picture
from .._pictures.strips import slices_of, write_strips
from .._types.result import Result
from .._types.sample import Sample
from .job import Job
from .kinds import IMAGES, lookup_of, sidecar_of
from .record import Record
from .staging import staged

Writer = Callable[[Path], None]


def quality_figures(result: Result) -> dict[str, float]:
    """Return the noise, the GM-WM contrast and the field's range, each in per cent."""
    lattice = sample_lattice(result.scan.values, 50_000)
    maps = result.scan.values, result.tissues.labels, result.fit.field
    values, labels, field = (take_lattice(image, lattice) for image in maps)
    if not np.isin((2, 3), labels).all():
        return {}
    grey, white = (float(np.median(values[labels == label])) for label in (2, 3))
    return {
        "noise_percent": 100 * (result.scan.noise or 0) / white,
        "gm_wm_contrast_percent": 200 * abs(white - grey) / (white + grey),
        "field_percent": 100 * float(np.ptp(np.percentile(field[labels > 0], [1, 99]))),
    }


def _maps(result: Result) -> dict[str, Array]:
    tissues, named = result.tissues, result.tissues.structures
    return {
        "corrected": result.scan.values,
        "bias_field": result.fit.field,
        **dict(zip(TISSUES, tissues.fractions, strict=True)),
        "labels": tissues.labels,
        "mask": np.minimum(tissues.labels, 1),
        **({} if named is None else {"regions": named.regions, "structures": named.labels}),
        **({} if tissues.lesions is None else {"lesions": tissues.lesions.view(np.uint8)}),
    }


def _write_text(text: str, path: Path) -> None:
    path.write_bytes(text.encode())


def _as_json(content: object) -> str:
    return json.dumps(content, indent=2) + "\n"


def stored_files(job: Job, record: Record) -> set[str]:
    """Return the files that came with a record."""
    older = record.get("migrated_from")
    lacking = {"mask"} if older == 1 else set()
    for kind in ("regions", "structures", "lesions"):
        lacking |= {kind} if record[f"{kind}_ml"] is None else set()
    lacking |= {key(kind) for kind in lacking for key in (lookup_of, sidecar_of)}
    files = {kind: file for kind, file in job.files.items() if kind not in lacking}
    return {file for kind, file in files.items() if kind != "change" or record["joint"]}


def stage_outputs(
    job: Job,
    scratch: Path,
    source: Sample,
    result: Result,
    record: Record,
    more: Mapping[str, Writer],
) -> list[str]:
    """Write every file into `scratch`, and return their names with the record's last."""
    maps, files, strips = _maps(result), job.files, slices_of(source, result)
    title = f"{job.name}: {record['preset']}, {record['contrast'].upper()}"
    writers: dict[str, Writer] = {
        kind: partial(write_map, values, result.scan, files[kind]) for kind, values in maps.items()
    }
    writers["picture"] = partial(write_quality_picture, source.first, result, title)
    writers["slices"] = partial(write_strips, strips)
    texts = {lookup_of(kind): table for kind in maps if (table := IMAGES[kind].lookup)}
    texts = {key: table for key, table in texts.items() if key in files}
    texts |= {sidecar_of(kind): _as_json(job.sidecars[kind]) for kind in maps if job.sidecars}
    texts["record"] = _as_json(record | {"slices": [strip.caption for strip in strips]})
    writers |= {**more, **{kind: partial(_write_text, text) for kind, text in texts.items()}}
    thread_map(lambda kind: writers[kind](staged(scratch, files[kind])), writers)
    return [files[kind] for kind in writers]
