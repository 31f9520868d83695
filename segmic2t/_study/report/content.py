"""The numbers that the page's scripts read, as plain lists."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from ..._io.staging import short_hash
from ..._measures import columns_of
from ..._measures.base import Measure
from ..._measures.parcels import SINGLE_PARCELS
from ..._measures.row import Row
from ..record import Record
from ..status import ScanStatus
from ..tables import Line

Content = dict[str, Any]
_MAIN = (
    *("brain_ml", "GM_ml", "WM_ml", "ventricles_ml", "intracranial_ml", "lesions_ml"),
    *("Left-Hippocampus", "Right-Hippocampus", "lh_MeanThickness_thickness"),
    *("rh_MeanThickness_thickness", "new_lesion_count"),
)
_COURSES = ("brain_ml", "GM_ml", "ventricles_ml", "Left-Hippocampus", "Right-Hippocampus")
_PARCELS = [(parcel.side, parcel.name) for parcel in SINGLE_PARCELS]
# A warning affects all of a scan's measures, unless its code is listed here with just one. Those
# about visits affect none, because each change has notes of its own.
_AFFECTED_MEASURE = {
    **dict.fromkeys(("visits_corrected", "visits_incomparable", "visits_partly_comparable"), ""),
    **dict.fromkeys(
        ("poor_surface_fit", "surfaces_cross", "surfaces_in_abnormal_tissue"), "surfaces"
    ),
    "ventricles_beyond_warp": "template",
    "qform_differs": "",
}


def _rounded(value: Any) -> Any:
    """Keep three decimals, as the tables do. This is much faster than `round(value, 3)`."""
    return value and round(1000 * value) / 1000


class Columns:
    """The columns that the page shows. All other content refers to them by their indices."""

    def __init__(self, measures: Sequence[Measure]) -> None:
        self.measures = measures
        self.shown = {n: c for n, c in columns_of(measures).items() if c.label or c.of_brain}
        self.index = {name: index for index, name in enumerate(self.shown)}
        #: The main columns that have a change over time and norms.
        self.followed = [name for name in _MAIN if name in self.shown and self.shown[name].of_brain]
        self._texts: dict[str, int] = {}

    def _indices(self, names: Iterable[str]) -> list[int]:
        return [self.index[name] for name in names if name in self.index]

    def _table(self, measure: Measure) -> Content:
        shown, rows = [one for one in measure.columns if one.name in self.index], defaultdict(list)
        for column in sorted(shown, key=lambda column: column.side == "right"):
            rows[column.label or column.name, column.unit].append(self.index[column.name])
        by_region = {(column.side, column.label): self.index[column.name] for column in shown}
        parcels = [by_region.get(parcel) for parcel in _PARCELS]
        return {
            "name": measure.name,
            "columns": self._indices(column.name for column in shown),
            "rows": [[label, *indices] for (label, _), indices in rows.items()],
            "parcels": None if None in parcels else parcels,
        }

    def content(self, scans: Sequence[Content]) -> Content:
        """Describe the columns. Call this last, as it includes the texts of all remarks."""
        owners = {one.name: m.name for m in reversed(self.measures) for one in m.columns}
        columns = [
            {
                "label": f"{column.side} {column.label or name}".strip(),
                "unit": column.unit.replace("mm2", "mm²"),
            }
            | {"meaning": f"{name}: {column.meaning}", "whole": name.endswith("count")}
            | {"quality": not (column.of_brain or column.unit == "mL" or name in _MAIN)}
            | {"measure": owners[name]}
            for name, column in self.shown.items()
        ]
        rows = [scan["values"] for scan in scans if "values" in scan]
        main = [n for n in self._indices(_MAIN) if any(row[n] is not None for row in rows)]
        return {
            "columns": columns,
            "tables": [table for table in map(self._table, self.measures) if table["columns"]],
            "main": main,
            "followed": [n for n in self._indices(self.followed) if n in main],
            "courses": self._indices(_COURSES),
            "texts": list(self._texts),
        }

    def remarks(self, remarks: Iterable[tuple[str, object]]) -> list[tuple[int, list[int]]]:
        """Turn (column, remark) pairs into the index of each text with those of its columns."""
        groups: dict[int, list[int]] = defaultdict(list)
        for remark, run in groupby(remarks, key=lambda pair: pair[1]):
            text = str(remark).removesuffix(".")
            number = self._texts.setdefault(f"{text[:1].upper()}{text[1:]}.", len(self._texts))
            groups[number] += self._indices(column for column, _ in run)
        return [group for group in groups.items() if group[1]]

    def listed(self, values: Mapping[str, float | None]) -> list[float | None]:
        return list(map(_rounded, map(values.get, self.shown)))


def fingerprints(scans: Iterable[ScanStatus]) -> Content:
    """Return the hashes by which a browser recognises a study that has moved or grown."""
    current, former = list[str](), list[str]()
    for name, record in ((scan.name, scan.record) for scan in scans if scan.record):
        result = repr((record.inputs.image.sha256, record.version, record.parameters))
        current.append(short_hash(name + result)[:8])
        former += (short_hash(one + result)[:8] for one in record.former_names)
    current.sort()
    return {"all": current + former, "sample": current[:32], "digest": short_hash(repr(current))}


def _has_warning_for(record: Record, measure: str) -> bool:
    return any(_AFFECTED_MEASURE.get(one.code, measure) == measure for one in record.warnings)


def scan_content(record: Record, row: Row, columns: Columns) -> Content:
    """Return a finished scan's values, remarks and description."""
    contrasts = " + ".join(record.contrasts).upper()
    voxels = " x ".join(f"{side:.2g}" for side in record.voxel_size_mm)
    source = "DICOM" if record.inputs.image.series else record.inputs.image.path.name
    return {
        "values": columns.listed(row),
        "remarks": columns.remarks([*row.missing.items(), *row.caveats.items()]),
        "warnings": len(record.warnings),
        "warnedMeasures": [name for name in record.measures if _has_warning_for(record, name)],
        "contrasts": contrasts,
        "about": f"{source} · {contrasts} · {voxels} mm · preset {record.preset}",
        "series": record.described,
        "leftOut": record.left_out,
        "edited": ", ".join(record.edited) or None,
    }


def lesion_content(record: Record) -> Content:
    """Return a visit's count of lesions, and those that changed since the visit before."""
    row = record.measures.get("lesions", Row())
    changed = [
        {"index": index, "volume": _rounded(lesion["volume_ml"])}
        | {"previous": _rounded(lesion.get("previous_volume_ml"))}
        | {key: lesion.get(key) for key in ("lesion", "change", "side", "place")}
        for index, lesion in enumerate(row.entries)
        if lesion.get("change") in ("new", "grown", "shrunk", "gone")
    ]
    return {
        "lesionCount": row.get("lesion_count"),
        "changedLesions": None if row.get("new_lesion_count") is None else changed,
        "uncomparedLesions": sum(not lesion.get("change") for lesion in row.entries),
    }


def _judgement(line: Line) -> str | None:
    """Return how a change compares with the noise, in the words that study.js explains."""
    if line["beyond_noise"] != "yes":
        return "within" if line["beyond_noise"] else None
    return {"yes": "beyond", "no": "chance"}.get(str(line["beyond_noise_adjusted"]), "over")


def change_content(lines: Sequence[Line], columns: Columns, every: bool) -> Content:
    """Return a visit's changes, of `every` column or of the main and the changed ones."""
    cells = {
        str(line["measure"]): [
            *(_rounded(line[key]) for key in ("change", "change_percent", "noise")),
            _judgement(line),
            _rounded(line["slope_per_year"]),
        ]
        for line in lines
    }
    judgements = {name: cell[3] for name, cell in cells.items() if cell[0] is not None}
    beyond = [name for name, judgement in judgements.items() if judgement == "beyond"]
    wanted = columns.index if every else {*columns.followed, *beyond}
    notes = ((str(line["measure"]), line["note"]) for line in lines if line["note"])
    return {
        "cells": {columns.index[name]: cell for name, cell in cells.items() if name in wanted},
        "remarks": columns.remarks((name, note) for name, note in notes if name in wanted),
        "counts": Counter(one or "unknown" for one in judgements.values()),
        "beyond": [columns.index[name] for name in beyond],
    }


def add_norms(content: Content, scores: Content, columns: Columns, every: bool) -> None:
    """Add the z-scores, and the centile curves of `every` column or of the main ones."""
    charted = columns.index if every else columns.followed
    for scan in content["scans"]:
        if own := scores.get("scans", {}).get(scan["name"]):
            z, adjusted = (
                dict(zip(scores["measures"], own[key], strict=True)) for key in ("z", "adjusted")
            )
            scan |= {"z": columns.listed(z), "patient": own["patient"]}
            scan["adjusted"] = {columns.index[n]: adjusted[n] for n in charted if n in adjusted}
    content["scored"] = bool(scores.get("scans"))
    centiles = {
        columns.index[name]: {"ages": scores["ages"], "curves": curves}
        for name, curves in scores.get("curves", {}).items()
        if name in charted
    }
    content["centiles"] = centiles if centiles and content["scored"] and content["aged"] else None
