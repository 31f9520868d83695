"""NAME.json: what was run on a scan, and what came out."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .._measures import MEASURES
from .._measures.base import NO_ANATOMY, Measure, Row
from .._measures.volumes import BRAIN_IS_CUT, NO_SKULL, REGION_COLUMNS, tissue_columns
from .staging import BESIDE

FORMAT_VERSION = 4

Record = dict[str, Any]


NOT_MADE = "the scan was segmented without it; run it again with --overwrite"
_REMARKS = ("reasons", "doubts", "incomparable")


def stored_row(row: Row) -> Record:
    """Return a measure's part of a record. A remark stands once, with the columns that it is on."""
    stored: Record = {"values": dict(row), "entries": row.entries, "common": row.common}
    for kind in _REMARKS:
        for column, text in getattr(row, kind).items():
            stored.setdefault(kind, {}).setdefault(text, []).append(column)
    return {key: part for key, part in stored.items() if part}


def lacks(record: Record, measure: Measure) -> bool:
    """Say whether segmenting a scan again would give it this measure."""
    possible = record["structures_ml"] or not measure.needs_anatomy
    return bool(possible) and measure.name not in record["measures"]


def row_of(record: Record, measure: Measure) -> Row:
    """Return a measure's row as it was stored, with today's columns."""
    if (stored := record["measures"].get(measure.name)) is None:
        reason = NOT_MADE if lacks(record, measure) else NO_ANATOMY
        return measure.empty_row(record["no_volumes"] or reason)
    row = Row((column.name, stored["values"].get(column.name)) for column in measure.columns)
    row.entries, row.common = stored.get("entries", []), stored.get("common", {})
    for kind in _REMARKS:
        texts = stored.get(kind, {}).items()
        setattr(row, kind, {column: text for text, columns in texts for column in columns})
    return row.without([name for name in row if row[name] is None], NOT_MADE)


def made_measures(done: Mapping[str, Record]) -> list[Measure]:
    """Return the measures that any scan has."""
    made = {name for record in done.values() for name in record["measures"]}
    return [measure for name, measure in MEASURES.items() if name in made]


def whole_row(record: Record, measures: Iterable[Measure]) -> Row:
    """Return a scan's rows as one. A column that several have is the first one's."""
    whole = Row()
    for row in (row_of(record, measure) for measure in measures):
        whole.reasons |= {name: text for name, text in row.reasons.items() if name not in whole}
        whole.doubts |= {name: text for name, text in row.doubts.items() if name not in whole}
        whole |= {name: value for name, value in row.items() if name not in whole}
    return whole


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


def _kinds_in_format_3(record: Record) -> list[str]:
    oldest = record.get("migrated_from") == 1
    images = ["labels", "CSF", "GM", "WM", "corrected", "bias_field", *["mask"] * (not oldest)]
    images += [
        one for one in ("regions", "structures", "lesions") if record[f"{one}_ml"] is not None
    ]
    parts = [f"{image} {part}" for image in images for part in ("lookup", "sidecar")]
    return [*images, *parts, "picture", "slices", *["change"] * bool(record["joint"])]


def _from_format_3(record: Record) -> Record:
    regions, cut = record["regions_ml"] or {}, record["cut"]
    skull = {"intracranial_ml": record["intracranial_ml"]}
    volumes = Row(tissue_columns(*(record["volumes_ml"] or dict.fromkeys("CGW", 0)).values()))
    volumes.doubts = dict.fromkeys(volumes if cut else (), BRAIN_IS_CUT)
    volumes |= {column: regions.get(region) for column, region in REGION_COLUMNS.items()}
    volumes |= {**skull, "lesions_ml": record["lesions_ml"], **record["quality"]}
    rows = {"volumes": volumes}
    if record["structures_ml"]:
        rows["structures"] = Row(record["structures_ml"] | skull).marked(cut, record["lesioned"])
    for row in rows.values():
        row.without(list(row) if record["no_volumes"] else [], record["no_volumes"])
        row.without(
            [name for name in row if row[name] is None], NO_SKULL if regions else NO_ANATOMY
        )
    return record | {
        "format_version": 4,
        "migrated_from": record.get("migrated_from", 3),
        "measures": {name: stored_row(row) for name, row in rows.items()},
        "files": dict.fromkeys(_kinds_in_format_3(record)),  # Their names follow from their kinds.
    }


def read_record(path: Path) -> Record | None:
    """Return a stored record, migrated, or None if there is no file or it is another program's."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("software") != "segmic2t":
        return None
    for version, migrate in enumerate((_from_format_1, _from_format_2, _from_format_3), 1):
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
