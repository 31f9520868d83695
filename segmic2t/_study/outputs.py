"""Write one finished scan's files."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

from .._io.scan import Scan
from .._io.write import write_map
from .._names import TISSUES
from .._numerics.arrays import Array, sample_lattice, take_lattice
from .._numerics.threads import thread_map
from .._pictures.sheets import write_quality_picture, write_slices
from .job import Job
from .kinds import IMAGES, lookup_of
from .record import Record
from .staging import staged


def quality_figures(result: Scan) -> dict[str, float]:
    """Return the noise, the GM-WM contrast and the field's range, each in per cent."""
    assert result.tissues and result.fit and result.noise is not None
    lattice = sample_lattice(result.values, 50_000)
    maps = result.values, result.tissues.labels, result.fit.field
    values, labels, field = (take_lattice(image, lattice) for image in maps)
    if not np.isin((2, 3), labels).all():
        return {}
    grey, white = (float(np.median(values[labels == label])) for label in (2, 3))
    return {
        "noise_percent": 100 * result.noise / white,
        "gm_wm_contrast_percent": 200 * abs(white - grey) / (white + grey),
        "field_percent": 100 * float(np.ptp(np.percentile(field[labels > 0], [1, 99]))),
    }


def _maps(result: Scan) -> dict[str, Array]:
    assert result.tissues and result.fit
    tissues = result.tissues
    return {
        "corrected": result.values,
        "bias_field": result.fit.field,
        **dict(zip(TISSUES, tissues.fractions, strict=True)),
        "labels": tissues.labels,
        "mask": np.minimum(tissues.labels, 1),
        **({} if tissues.regions is None else {"regions": tissues.regions.labels}),
    }


def _write_text(text: str, path: Path) -> None:
    path.write_bytes(text.encode())


def _as_json(content: object) -> str:
    return json.dumps(content, indent=2) + "\n"


def _sidecars(job: Job, kinds: Iterable[str]) -> dict[str, str]:
    return {
        job.files[kind].removesuffix(".nii.gz") + ".json": _as_json(job.sidecars[kind])
        for kind in kinds
        if kind in job.sidecars
    }


def names_of(job: Job, kinds: Iterable[str]) -> set[str]:
    """Return the files of these kinds of output, with their sidecars."""
    kinds = list(kinds)
    return {*(job.files[kind] for kind in kinds), *_sidecars(job, kinds)}


def kinds_of(job: Job, record: Record) -> set[str]:
    """Return the kinds of output that came with a record."""
    missing = set() if record.get("regions_ml") else {"regions", lookup_of("regions")}
    return job.files.keys() - missing - ({"mask"} if record.get("migrated_from") else set())


def stage_outputs(job: Job, scratch: Path, source: Scan, result: Scan, record: Record) -> list[str]:
    """Write every file into `scratch`, and return their names with the record's last."""
    assert result.tissues is not None
    maps, files = _maps(result), job.files
    title = f"{job.name}: {record['preset']}, {record['contrast'].upper()}"
    writers: dict[str, Callable[[Path], None]] = {
        files[kind]: partial(write_map, values, result, files[kind])
        for kind, values in maps.items()
    }
    writers[files["picture"]] = lambda path: write_quality_picture(path, source, result, title)
    writers[files["slices"]] = lambda path: write_slices(path, source, result, maps["labels"])
    texts = {files[lookup_of(key)]: table for key in maps if (table := IMAGES[key].lookup)}
    texts |= _sidecars(job, maps)
    texts[files["record"]] = _as_json(record)
    writers |= {name: partial(_write_text, text) for name, text in texts.items()}
    thread_map(lambda name: writers[name](staged(scratch, name)), writers)
    return list(writers)
