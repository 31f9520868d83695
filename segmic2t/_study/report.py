"""report.html: a study on one page, with the scans to look at first."""

import base64
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from .._measures import MEASURES
from .._pictures.colours import BOUNDARIES, GAINED, LESIONS, LOST
from .._version import __version__
from .charts import course_charts, spread_charts, structure_charts
from .job import EXTRAS
from .ledger import Entry, State
from .outliers import find_outliers
from .record import Record
from .staging import own_path, writing
from .tables import line_of
from .visits import Person

NAME = "report.html"
_MARK = b'<meta name="generator" content="segmic2t'
# The first pictures travel in the page. Thousands would make it too large to open.
_EMBEDDED = 100
_COLUMNS = {
    "CSF_ml": "CSF",
    "GM_ml": "GM",
    "WM_ml": "WM",
    "total_ml": "total",
    "ventricles_ml": "ventricles",
    "cerebral_cortex_ml": "cortex",
    "deep_nuclei_ml": "deep nuclei",
    "cerebellum_ml": "cerebellum",
    "brainstem_ml": "brainstem",
    "Left-Hippocampus": "left hippocampus",
    "Right-Hippocampus": "right hippocampus",
    "intracranial_ml": "intracranial",
    "lesions_ml": "lesions",
    "noise_percent": "noise %",
    "gm_wm_contrast_percent": "GM-WM contrast %",
    "field_percent": "field %",
}
_RANKS = {"failed": 0, "stale": 0, "missing": 0, "warning": 1, "outlier": 1, "removed": 2, "ok": 3}


def _method_of(record: Record) -> str:
    """Return what two scans share if they were segmented in the same way."""
    method = {key: record[key] for key in ("version", "preset", "parameters")}
    uses = {
        key: bool(record[key]) for key in ("mask", "others", "lesions", "joint", "structures_ml")
    }
    return json.dumps(method | uses)


@dataclass
class _Item:
    name: str
    status: str
    reasons: list[str]
    distance: float = 0
    row: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    captions: Sequence[str] = ()
    slices: str | None = None
    picture: str | None = None


def _items(entries: Sequence[Entry]) -> list[_Item]:
    """Put scans without a row first, then doubtful ones by how far they lie from the others."""
    items = [_Item(e.name, e.state, [e.reason]) for e in entries if e.state != State.DONE]
    done = [(e, e.record) for e in entries if e.record and e.state == State.DONE]
    rows = [
        {k: v for m in reversed(MEASURES.values()) for k, v in line_of(e.name, record, m).items()}
        for e, record in done
    ]
    outliers = find_outliers(rows)
    for number, (entry, record) in enumerate(done):
        far, warnings = sorted(outliers.get(number, []), reverse=True), record["warnings"]
        status = "warning" if warnings else "outlier" if far else "ok"
        reasons = [*warnings, *(sentence for _, sentence in far)]
        distance = sum(score for score, _ in far) + 5 * len(warnings)
        items.append(
            _Item(
                entry.name, status, reasons, distance, rows[number], entry.folder, record["slices"]
            )
        )
    return sorted(items, key=lambda item: (_RANKS[item.status], -item.distance, item.name))


def _link(path: Path, folder: Path) -> str | None:
    return (
        "./" + quote(os.fsencode(path.relative_to(folder).as_posix())) if path.is_file() else None
    )


def _source(item: _Item, kind: str, folder: Path, embedded: bool) -> str | None:
    if item.folder is None:
        return None
    path = item.folder / (item.name + EXTRAS[kind])
    if embedded and path.is_file():
        return "data:image/jpeg;base64," + base64.b64encode(path.read_bytes()).decode()
    return _link(path, folder)


def _add_pictures(items: Sequence[_Item], folder: Path) -> None:
    for number, item in enumerate(items):
        item.picture = _source(item, "picture", folder, embedded=False)
        item.slices = _source(item, "slices", folder, number < _EMBEDDED)


def _people(people: Sequence[Person], items: Sequence[_Item], folder: Path) -> list[dict[str, Any]]:
    numbers, shown, sections = {item.name: number for number, item in enumerate(items)}, 0, []
    for person in people:
        visits, drawn = person.visits, person.order and not person.reordered
        pictures = [
            _source(items[numbers[name]], "change", folder, shown < _EMBEDDED) if drawn else None
            for name in visits
        ]
        shown += len(visits)
        listed = [
            (name, numbers[name], picture) for name, picture in zip(visits, pictures, strict=True)
        ]
        charts = course_charts(visits, person.years) if person.order else []
        sections.append({"visits": listed, "charts": charts, "order": person.sentence})
    return sections


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(1024)


def write_report(folder: Path, entries: Sequence[Entry], people: Sequence[Person]) -> Path:
    """Write the page. It needs no network, and all text in it is escaped."""
    items = _items(entries)
    _add_pictures(items, folder)
    rows = [item.row for item in items]
    records = [entry.record for entry in entries if entry.record and entry.state == State.DONE]
    methods = Counter(map(_method_of, records)).most_common()
    environment = Environment(
        loader=PackageLoader("segmic2t._study"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(NAME).generate(
        version=__version__,
        entries=items,
        counts=Counter(item.status for item in items),
        columns=_COLUMNS,
        plots=spread_charts(rows),
        structure_plots=structure_charts(rows),
        people=_people(people, items, folder),
        boundaries=[*BOUNDARIES.values(), LESIONS],
        changes=[LOST, GAINED, LESIONS],
        methods=[json.loads(method) | {"count": count} for method, count in methods],
        presets=sorted({record["preset"] for record in records}),
        versions=sorted({record["version"] for record in records}),
    )
    path = own_path(folder / NAME, _is_ours)
    with (
        writing(path) as staged,
        staged.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(page)
    return path
