"""NAME.json: what was run on a scan, and what came out."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .staging import BESIDE

FORMAT_VERSION = 3

Record = dict[str, Any]


def in_effect(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the parameters that the others' values make idle."""
    idle = {
        "decompose__sigma" if parameters["decompose__method"] == "nlm" else "decompose__strength"
    }
    if parameters["correct__basis"] == "legendre":
        idle |= {"correct__n_spans"}
    if parameters["segment__prior_weight"] is None:
        idle |= {"segment__prior_weight"}
    else:  # The prior gives the levels, and the field is fitted before the ADMM.
        idle |= {"segment__levels", "correct__max_iter", "correct__rho", "correct__tol"}
    return {key: value for key, value in parameters.items() if key not in idle}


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


def _from_format_2(record: Record) -> Record:
    warned = " ".join(record["warnings"])
    lost = "No human brain was found" in warned and "looks like a whole head" in warned
    return record | {
        "format_version": 3,
        "migrated_from": record.get("migrated_from", 2),
        "parameters": in_effect(record["parameters"]),
        # Format 2 gave the total under this name.
        "intracranial_ml": sum(record["volumes_ml"].values()) if record["regions_ml"] else None,
        "no_volumes": "no brain was found in a whole head" if lost else None,
        **dict.fromkeys(
            ("series", "lesions", "lesions_sha256", "joint", "structures_ml", "lesions_ml")
        ),
        **dict.fromkeys(("listed", "longitudinal"), False),
        **{key: [] for key in ("others", "cut", "lesioned")},
        "stamps": {},
        "slices": ["boundaries"],
    }


def read_record(path: Path) -> Record | None:
    """Return a stored record, migrated, or None if there is no file or it is another program's."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("software") != "segmic2t":
        return None
    for version, migrate in ((1, _from_format_1), (2, _from_format_2)):
        record = migrate(record) if record.get("format_version") == version else record
    return record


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


def _written(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:  # Another run is replacing it.
        return float("inf")


def readable_records(paths: Iterable[Path]) -> Iterator[tuple[Path, Record]]:
    """Yield the records among these files that this release can read, the oldest first."""
    for path in sorted(sorted(paths), key=_written):
        record = read_record(path)
        if record is not None and record.get("format_version") == FORMAT_VERSION:
            yield path, record
