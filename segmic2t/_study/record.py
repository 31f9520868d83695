"""NAME.json: what was run on a scan, and what came out."""

import hashlib
import json
from pathlib import Path
from typing import Any

from .._io.names import partner_file
from .._io.scan import Scan
from .._segment import TISSUES
from .._version import __version__
from .plan import Job

FORMAT_VERSION = 1

Record = dict[str, Any]


def _digest(path: Path | None) -> str | None:
    """Hash a file, or both files of a pair. Reading the image reports a missing one."""
    if path is None:
        return None
    digest = hashlib.sha256()
    for part in sorted(p for p in (path, partner_file(path)) if p and p.is_file()):
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()


def describe_request(job: Job, options: Record) -> Record:
    """Return the fields that decide whether stored results answer this run."""
    return {"input_sha256": _digest(job.image), "mask_sha256": _digest(job.mask), **options}


def make_record(job: Job, request: Record, scan: Scan) -> Record:
    """Return the content of a finished scan's JSON file."""
    assert scan.tissues and scan.fit
    return {
        "format_version": FORMAT_VERSION,
        "software": "segmic2t",
        "version": __version__,
        "input": str(job.image),
        "mask": job.mask and str(job.mask),
        **request,
        "voxel_size_mm": list(scan.voxel_size),
        "noise": scan.noise,
        "volumes_ml": dict(zip(TISSUES, scan.tissues.volumes(scan.voxel_ml), strict=True)),
        "iterations": len(scan.fit.history.change),
        "warnings": [str(warning) for warning in scan.warnings],
    }


def read_record(path: Path) -> Record | None:
    """Return a stored record, or None if there is no file or it is another program's."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("software") != "segmic2t":
        return None
    return record


def check_format(record: Record, path: Path) -> None:
    """Refuse a record that this release would misread."""
    if record.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record.get('format_version')}, and this release reads "
            f"{FORMAT_VERSION}. Upgrade segmic2t, or choose another output folder."
        )
