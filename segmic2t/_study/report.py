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

from .._pictures.colours import BOUNDARIES
from .._version import __version__
from .kinds import EXTRAS
from .outliers import find_outliers
from .record import Record
from .staging import own_path, writing
from .table import Row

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
    "noise_percent": "noise %",
    "gm_wm_contrast_percent": "GM-WM contrast %",
    "field_percent": "field %",
}
_PLOTTED = ("CSF_ml", "GM_ml", "WM_ml", "total_ml")
_RANKS = {"failed": 0, "warning": 1, "outlier": 1, "ok": 2}


@dataclass(frozen=True)
class Finished:
    """What a summary keeps of a finished scan's record."""

    row: Row
    warnings: Sequence[str]
    folder: Path  # Of its pictures.
    method: str  # The release, the preset and the parameters, as JSON.


def method_of(record: Record) -> str:
    """Return what two scans share if they were segmented in the same way."""
    return json.dumps({key: record[key] for key in ("version", "preset", "parameters")})


@dataclass
class _Entry:
    name: str
    status: str
    reasons: list[str]
    distance: float = 0
    row: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    slices: str | None = None
    picture: str | None = None


def _entries(scans: Sequence[Finished], failures: Mapping[str, str]) -> list[_Entry]:
    """Put failures first, then doubtful scans by how far they lie from the others."""
    outliers = find_outliers([scan.row for scan in scans])
    entries = [_Entry(name, "failed", [reason]) for name, reason in failures.items()]
    for number, scan in enumerate(scans):
        far = sorted(outliers.get(number, []), reverse=True)
        status = "warning" if scan.warnings else "outlier" if far else "ok"
        reasons = [*scan.warnings, *(sentence for _, sentence in far)]
        distance = sum(score for score, _ in far) + 5 * len(scan.warnings)
        entries.append(
            _Entry(str(scan.row["name"]), status, reasons, distance, scan.row, scan.folder)
        )
    return sorted(entries, key=lambda entry: (_RANKS[entry.status], -entry.distance, entry.name))


def _link(path: Path, folder: Path) -> str | None:
    return (
        "./" + quote(os.fsencode(path.relative_to(folder).as_posix())) if path.is_file() else None
    )


def _add_pictures(entries: Sequence[_Entry], folder: Path) -> None:
    for number, entry in enumerate(entries):
        if entry.folder is None:
            continue
        slices = entry.folder / (entry.name + EXTRAS["slices"])
        entry.picture = _link(entry.folder / (entry.name + EXTRAS["picture"]), folder)
        entry.slices = _link(slices, folder)
        if entry.slices and number < _EMBEDDED:
            entry.slices = (
                "data:image/jpeg;base64," + base64.b64encode(slices.read_bytes()).decode()
            )


def _plot(entries: Sequence[_Entry], column: str) -> dict[str, Any]:
    """Place each scan by its volume, from 0 to 1, and spread the scans across evenly."""
    values = {number: entry.row[column] for number, entry in enumerate(entries) if entry.row}
    low, high = 0.97 * min(values.values()), 1.03 * max(values.values()) + 1e-9
    points = [
        (number, (value - low) / (high - low), (number * 0.618034 + 0.5) % 1)
        for number, value in reversed(values.items())
    ]
    ticks = [(step / 4, low + (high - low) * step / 4) for step in range(5)]
    return {"title": _COLUMNS[column], "column": column, "points": points, "ticks": ticks}


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(1024)


def write_report(folder: Path, scans: Sequence[Finished], failures: Mapping[str, str]) -> Path:
    """Write the page. It needs no network, and all text in it is escaped."""
    entries = _entries(scans, failures)
    _add_pictures(entries, folder)
    methods = Counter(scan.method for scan in scans).most_common()
    environment = Environment(
        loader=PackageLoader("segmic2t._study"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(NAME).generate(
        version=__version__,
        entries=entries,
        counts=Counter(entry.status for entry in entries),
        columns=_COLUMNS,
        plots=[_plot(entries, column) for column in _PLOTTED if scans],
        boundaries=BOUNDARIES.values(),
        methods=[json.loads(method) | {"count": count} for method, count in methods],
        presets=sorted({str(scan.row["preset"]) for scan in scans}),
    )
    path = own_path(folder / NAME, _is_ours)
    with (
        writing(path) as staged,
        staged.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(page)
    return path
