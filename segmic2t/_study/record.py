"""NAME.json: what was run on a scan, and what came out."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._io.names import partner_file
from .staging import BESIDE

FORMAT_VERSION = 2

Record = dict[str, Any]


def file_digest(path: Path | None) -> str | None:
    """Hash a file, or both files of a pair. Reading the image reports a missing one."""
    if path is None:
        return None
    digest = hashlib.sha256()
    for part in sorted(p for p in (path, partner_file(path)) if p and p.is_file()):
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()


def _from_format_1(record: Record) -> Record:
    return record | {
        "format_version": 2,
        "migrated_from": 1,
        "requested_preset": record["preset"],
        "parameters": record["parameters"] | {"segment__prior_weight": None},
        "contrast": record["parameters"]["segment__contrast"],
        "regions_ml": None,
        "quality": {},
    }


def read_record(path: Path) -> Record | None:
    """Return a stored record, migrated, or None if there is no file or it is another program's."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("software") != "segmic2t":
        return None
    return _from_format_1(record) if record.get("format_version") == 1 else record


def is_record(path: Path) -> bool:
    """Say whether a file is one of our records, of any format."""
    return read_record(path) is not None


def check_format(record: Record, path: Path) -> None:
    """Refuse a record that this release would misread."""
    if record.get("format_version") != FORMAT_VERSION:
        raise FileExistsError(
            f"{path} has format version {record.get('format_version')}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade segmic2t, or choose another output folder."
        )


def scan_name(record_path: Path) -> str:
    """Return the name of the scan that a record is about."""
    return record_path.stem.removesuffix(BESIDE)


def readable_records(paths: Iterable[Path]) -> Iterator[tuple[Path, Record]]:
    """Yield the records among these files that this release can read."""
    for path in paths:
        record = read_record(path)
        if record is not None and record.get("format_version") == FORMAT_VERSION:
            yield path, record


def first_preset(paths: Iterable[Path]) -> str | None:
    """Return the preset that the oldest of these records asked for."""

    def written(path: Path) -> float:
        try:
            return path.stat().st_mtime
        except OSError:  # Another run is replacing it.
            return float("inf")

    records = readable_records(sorted(paths, key=written))
    return next((record["requested_preset"] for _, record in records), None)
