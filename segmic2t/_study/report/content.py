"""What the page's scripts read: the columns, the scans and the people, as plain lists."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..._measures import MEASURES, columns_of
from ..._measures.base import Measure, Row
from ..._measures.parcels import COUNT
from ..changes import WITHIN
from ..record import Record, row_of
from ..tables import Line
from ..visits import PersonVisits

Content = dict[str, Any]
_MAIN = (
    *("brain_ml", "GM_ml", "WM_ml", "ventricles_ml", "intracranial_ml", "lesions_ml"),
    *("Left-Hippocampus", "Right-Hippocampus", "lh_MeanThickness_thickness"),
    *("rh_MeanThickness_thickness", "new_lesion_count"),
)
_COURSES = ("brain_ml", "GM_ml", "ventricles_ml", "Left-Hippocampus", "Right-Hippocampus")
# A folder's name does not end in a space, so the text between two paths is left alone.
_FOLDERS = re.compile(r"(?<![^\s(\"'])(?:[A-Za-z]:)?[\\/](?:[^\\/:]*[^\\/:\s][\\/])+")


def without_folders(text: str) -> str:
    """Shorten each path to its file's name, as the page may be mailed."""
    return _FOLDERS.sub("", text)


def _short(value: float | None) -> float | None:
    return float(f"{value:.4g}") if isinstance(value, float) else value


class Columns:
    """The columns that the page shows, which everything else refers to by their places."""

    def __init__(self, measures: Sequence[Measure]) -> None:
        self.measures = measures
        self.shown = {
            n: one for n, one in columns_of(measures).items() if one.label or one.of_brain
        }
        self.places = {name: place for place, name in enumerate(self.shown)}
        self._texts: dict[str, int] = {}

    def _among(self, names: Iterable[str]) -> list[int]:
        return [self.places[name] for name in names if name in self.places]

    def _table(self, measure: Measure) -> Content:
        rows = defaultdict(list)
        for column in (one for one in measure.columns if one.name in self.places):
            rows[column.label or column.name].append(self.places[column.name])
        places = self._among(column.name for column in measure.columns)
        table = {
            "name": measure.name,
            "columns": places,
            "rows": [[k, *v] for k, v in rows.items()],
        }
        by_parcel = measure.name in ("parcels", "thickness")
        return table | ({"parcels": dict(enumerate(places[:COUNT], 1))} if by_parcel else {})

    def content(self, scans: Sequence[Content]) -> Content:
        """Describe the columns. Call it last, as it holds the texts of the marks."""
        columns = [
            {"label": f"{one.side} {one.label or name}".strip(), "unit": one.unit}
            | {"meaning": f"{name}: {one.meaning}", "whole": name.endswith("count")}
            for name, one in self.shown.items()
        ]
        measured = [scan["values"] for scan in scans if "values" in scan]
        main = [n for n in self._among(_MAIN) if any(values[n] is not None for values in measured)]
        return {
            "columns": columns,
            "tables": [self._table(measure) for measure in self.measures],
            "main": main,
            "followed": [n for n in self._among(self.followed) if n in main],
            "courses": self._among(_COURSES),
            "texts": list(self._texts),
        }

    @property
    def followed(self) -> list[str]:
        return [name for name in _MAIN if name in self.shown and self.shown[name].of_brain]

    def marks(self, remarks: Iterable[tuple[str, str]]) -> list[Any]:
        """Group (column, text) pairs by their text."""
        groups = defaultdict(list)
        for column, text in remarks:
            if column in self.places:
                sentence = f"{text[0].upper()}{text[1:]}."
                groups[self._texts.setdefault(sentence, len(self._texts))].append(
                    self.places[column]
                )
        return list(groups.items())

    def listed(self, values: Mapping[str, float | None]) -> list[float | None]:
        return [_short(values.get(name)) for name in self.shown]


def _lesion_change(record: Record) -> str | None:
    row = row_of(record, MEASURES["lesions"])
    counts = Counter(entry["change"] for entry in row.entries if entry.get("change"))
    if row["new_lesion_count"] is None:
        return None
    words = ", ".join(
        f"{counts[word]} {word}" for word in ("new", "grown", "same", "shrunk", "gone")
    )
    return f"Lesions since the visit before: {words}."


def scan_content(record: Record, row: Row, columns: Columns) -> Content:
    """Return what a finished scan shows."""
    contrasts = " + ".join(contrast.upper() for contrast in record.contrasts)
    voxels = " x ".join(f"{side:.2g}" for side in record.voxel_size_mm)
    source = record.described or record.inputs.image.path.name
    return {
        "values": columns.listed(row),
        "marks": columns.marks([*row.reasons.items(), *row.doubts.items()]),
        "warnings": len(record.warnings),
        "contrasts": contrasts,
        "about": f"{source} · {contrasts} · {voxels} mm · preset {record.preset}",
        "captions": record.slices,
        "lesioned": bool(record.lesions_ml),
        "lesionChange": _lesion_change(record),
    }


def change_content(lines: Iterable[Line], columns: Columns, every: bool) -> Content:
    """Return a visit's changes: of `every` column, or of the main ones."""
    wanted = columns.places if every else columns.followed
    kept: list[Any] = [line for line in lines if line["measure"] in wanted]
    cells = {
        columns.places[line["measure"]]: [
            *(_short(line[key]) for key in ("change", "change_percent", "noise")),
            line["beyond_noise"] and line["beyond_noise"] == "yes",
            _short(line["slope_per_year"]),
        ]
        for line in kept
    }
    notes = ((line["measure"], line["note"]) for line in kept if line["note"])
    marks = columns.marks((column, note) for column, note in notes if every or note != WITHIN)
    return {"cells": cells, "marks": marks}


def person_content(person: PersonVisits, places: Mapping[str, int]) -> Content:
    """Return who was followed, and when."""
    timed = person.years.keys() >= person.visits.keys()
    return {
        "visits": [places[name] for name in person.visits],
        "years": [person.years[name] for name in person.visits] if timed else None,
        "order": person.sentence,
        "colours": "change",
    }
