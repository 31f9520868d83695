"""Segment one scan and write its files. This is all that a worker runs."""

import gc
import json
import warnings
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from sklearn.pipeline import Pipeline

from .._io.load import load_scan
from .._io.scan import Scan
from .._io.write import write_image
from .._numerics.threads import thread_map
from .._segment import TISSUES, segment_scan
from .plan import Job
from .record import Record, check_format, describe_request, make_record, read_record
from .staging import clear_leftovers, publish_all, refuse_other_content, staged, staging

_LOOKUP = (
    "index\tname\tabbreviation\n0\tBackground\tBG\n"
    "1\tCerebrospinal Fluid\tCSF\n2\tGray Matter\tGM\n3\tWhite Matter\tWM\n"
)


@dataclass(frozen=True)
class Outcome:
    """What became of a job: "segmented", "skipped" or "failed", with messages to print."""

    status: str
    messages: list[str] = field(default_factory=list)


def can_draw() -> bool:
    """Say whether the optional matplotlib is installed."""
    return find_spec("matplotlib") is not None


def _write_images(files: dict[str, str], scratch: Path, scan: Scan) -> None:
    assert scan.tissues and scan.fit
    maps = {
        "corrected": scan.values,
        "bias_field": scan.fit.field,
        **dict(zip(TISSUES, scan.tissues.fractions, strict=True)),
        "labels": scan.tissues.labels,
    }

    # Each map goes onto the full grid only while it is written, which bounds the memory.
    def write(key: str) -> None:
        write_image(scan.restore(maps[key]), staged(scratch, files[key]), files[key])

    thread_map(write, maps)


def _write_picture(path: Path, scan: Scan, result: Scan, title: str) -> None:
    from .._figures import quality_figure

    printable = "".join(c if c.isprintable() else "?" for c in title)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = quality_figure(scan, result, printable)
        figure.savefig(path, format="png", dpi=90, metadata={"Software": None})


def _stored_record(job: Job, request: Record) -> Record | None:
    """Return the record of an earlier run of this request; refuse that of any other."""
    path = job.folder / job.files["record"]
    record = read_record(path)
    if record is None:
        return None
    check_format(record, path)
    changed = [key.removesuffix("_sha256") for key in request if record.get(key) != request[key]]
    if changed:
        raise FileExistsError(
            f"{path} holds results that differ in {', '.join(changed)}. "
            "Choose another output folder, or pass --overwrite."
        )
    return record


def _run(job: Job, pipeline: Pipeline, options: Record, overwrite: bool) -> Outcome:
    files = {key: name for key, name in job.files.items() if key != "picture" or can_draw()}
    request = describe_request(job, options)
    record = None if overwrite or not job.image.is_file() else _stored_record(job, request)
    if record is not None and all((job.folder / name).exists() for name in files.values()):
        clear_leftovers(job.folder, job.name)
        return Outcome("skipped", [f"warning: {note}" for note in record["warnings"]])

    scan = load_scan(job.image, job.name, mask=job.mask, spacing=options["spacing"])
    result = segment_scan(scan, pipeline)
    with staging(job.folder, job.name) as scratch:
        _write_images(files, scratch, result)
        staged(scratch, files["lookup"]).write_bytes(_LOOKUP.encode())
        if "picture" in files:
            _write_picture(staged(scratch, files["picture"]), scan, result, job.name)
        text = json.dumps(make_record(job, request, result), indent=2)
        staged(scratch, files["record"]).write_bytes(f"{text}\n".encode())
        if not overwrite:
            # Our own record may name an older version or path, and is free to replace.
            guarded = [name for key, name in files.items() if key != "record" or record is None]
            refuse_other_content(scratch, job.folder, guarded)
        elif "picture" not in files:
            (job.folder / job.files["picture"]).unlink(missing_ok=True)
        publish_all(scratch, job.folder, list(files.values()))
    return Outcome("segmented", [f"warning: {note}" for note in result.warnings])


def run_job(job: Job, pipeline: Pipeline, options: Record, overwrite: bool) -> Outcome:
    """Run a job. No fault in one scan may stop the others, so none is raised."""
    try:
        return _run(job, pipeline, options, overwrite)
    except Exception as error:
        expected = isinstance(error, ValueError | OSError)
        cause = str(error) if expected else f"{type(error).__name__}: {error}"
        named = cause if str(job.image) in cause else f"{job.image}: {cause}"
        return Outcome("failed", [f"error: {named}"])
    finally:
        gc.collect()  # A figure is full of cycles, and would linger through the next scans.
