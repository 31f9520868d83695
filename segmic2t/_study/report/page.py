"""Write the page, with the scans to look at first."""

import io
import json
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from PIL import Image

from ..._measures import MEASURES
from ..._numerics.mni.model import VIEWS, model
from ..._pictures import colours
from ..._pictures.strips import PANEL
from ..._pictures.viewer import CALL, as_text, deflated
from ..._version import __version__
from ..job import EXTRAS
from ..ledger import Entry, State, done_records
from ..record import Record, made_measures, whole_row
from ..review import Mark
from ..staging import own_path, writing
from ..tables import Line, cell_text
from ..visits import PersonVisits
from .content import (
    Columns,
    Content,
    change_content,
    person_content,
    scan_content,
    without_folders,
)
from .outliers import LEAST_SCANS, Standing, compare

NAME = "report.html"
_MARK = b'<meta name="generator" content="segmic2t'
# So many scans' first row of slices travels in the page, and so many get all their changes
# and centiles.
_PREVIEWS, _ALL_CHANGES = 40, 200
_RANKS = {"failed": 0, "stale": 0, "missing": 0, "warning": 1, "outlier": 2, "ok": 3, "removed": 4}
_COLOURS = {
    "boundaries": list(colours.BOUNDARIES.values()),
    "structures": colours.STRUCTURE_KEY,
    "lesions": [colours.LESIONS],
    "change": [
        colours.LOST,
        colours.GAINED,
        colours.LESIONS,
        colours.NEW_LESIONS,
        colours.GONE_LESIONS,
    ],
}


@dataclass(frozen=True)
class Study:
    """All that the page tells of."""

    entries: Sequence[Entry]
    people: Sequence[PersonVisits]
    changes: Sequence[Line]
    marks: Mapping[str, Mark]
    ages: Mapping[str, float | None]
    scores: Content  # As the norms stored them, or empty.
    notices: Sequence[str]
    identity: str  # A random token that stays with the study's folder.

    @property
    def done(self) -> dict[str, Record]:
        return done_records(self.entries)


def _head(entry: Entry, standing: Standing | None) -> tuple[tuple[int, float], Content]:
    """Return where a scan goes in the list, and what that says of it."""
    status, reasons = str(entry.state), [entry.reason]
    if entry.record and entry.state == State.DONE:
        warnings = list(map(str, entry.record.warnings))
        status = "warning" if warnings else "outlier" if standing and standing.outlying else "ok"
        reasons = [*warnings, *(standing.reasons if standing else ())]
    head = {"name": entry.name, "status": status, "reasons": list(map(without_folders, reasons))}
    head |= {} if (cell := cell_text(entry.name)) == entry.name else {"cell": cell}
    return (_RANKS[status], -standing.distance if standing else 0), head | {"files": {}}


def _as_uri(jpeg: bytes) -> str:
    return f"data:image/jpeg;base64,{as_text(jpeg)}"


def _path(entry: Entry, kind: str) -> Path:
    assert entry.folder is not None
    return entry.folder / (entry.name + EXTRAS[kind])


def _files(entry: Entry, folder: Path, embedded: bool, aligned: bool) -> Iterator[tuple[str, str]]:
    for kind in ("slices", "viewer", *["picture"] * (not embedded), *["change"] * aligned):
        if (path := _path(entry, kind)).is_file():
            link = "./" + quote(os.fsencode(path.relative_to(folder).as_posix()))
            yield kind, _as_uri(path.read_bytes()) if embedded and kind != "viewer" else link


def _preview(entry: Entry) -> str | None:
    with suppress(OSError), Image.open(_path(entry, "slices")) as sheet:
        sheet.crop((0, 0, sheet.width, PANEL)).save(stream := io.BytesIO(), "jpeg", quality=70)
        return _as_uri(stream.getvalue())
    return None


def _script(text: str) -> Markup:
    """Keep JSON from ending the element that holds it."""
    return Markup(text.replace("<", "\\u003c"))


def _viewer(entry: Entry) -> Markup | None:
    with suppress(OSError, ValueError):
        return _script(
            _path(entry, "viewer").read_text().removeprefix(f"{CALL}(").removesuffix(");\n")
        )
    return None


def _add_norms(content: Content, study: Study, columns: Columns) -> None:
    scores, scans = study.scores.get("scans", {}), content["scans"]
    banded = columns.places if len(scans) <= _ALL_CHANGES else columns.followed
    for scan in scans:
        own = scores.get(scan["name"], {})
        scan["age"] = study.ages.get(scan["name"], own.get("age"))
        if own:
            z, adjusted = (
                dict(zip(study.scores["measures"], own[k], strict=True)) for k in ("z", "adjusted")
            )
            scan |= {"z": columns.listed(z), "patient": own["patient"]}
            scan["adjusted"] = {columns.places[n]: adjusted[n] for n in banded if n in adjusted}
    content["aged"] = sum(scan["age"] is not None for scan in scans) > len(study.done) / 2
    content["scored"] = bool(scores)
    content["centiles"] = {
        columns.places[name]: {"ages": study.scores["ages"], "curves": curves}
        for name, curves in study.scores.get("curves", {}).items()
        if scores and content["aged"] and name in banded
    } or None


def _cortex() -> Content:
    height, width = model().views.shape
    pictures = {"parcels": deflated(model().views), "shade": deflated(model().shade)}
    return {"width": width, "height": height, "views": VIEWS, **pictures}


def _method_of(record: Record) -> str:
    """Return what two scans share if they were segmented in the same way."""
    method = {key: getattr(record, key) for key in ("version", "preset", "parameters")}
    method["contrasts"] = [contrast.upper() for contrast in record.contrasts]
    method["measures"] = [
        name for name, row in record.measures.items() if name in MEASURES and any(row.values())
    ]
    used = {"mask": record.inputs.mask, "lesions": record.inputs.lesions, "joint": record.joint}
    return json.dumps(method | {key: bool(value) for key, value in used.items()})


def _changed_parameters(method: Content) -> dict[str, Any]:
    from ..._steps.pipeline import steps_of
    from ..request import parameters_of

    usual = parameters_of(steps_of(method["preset"], "auto"))
    changed = {k: v for k, v in method["parameters"].items() if usual.get(k, v) != v}
    return {
        key.split("__")[1]: value for key, value in changed.items() if key != "segment__contrast"
    }


def _check(standings: Mapping[str, Standing], count: int) -> str:
    if not standings:
        return f"They were not compared with each other, which takes {LEAST_SCANS} of one contrast."
    limit = min(standing.limit for standing in standings.values())
    rest = f" {count - len(standings)} had too few of their contrast to be compared." * (
        count > len(standings)
    )
    return f"An outlier lies {limit:g} robust SD or more from its kind's median.{rest}"


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(1024)


def _content(folder: Path, study: Study) -> tuple[Content, list[Entry], dict[str, Standing]]:
    done = study.done
    columns = Columns(made_measures(done))
    rows = {name: whole_row(record, columns.measures) for name, record in done.items()}
    standings = compare(rows, {name: record.contrast for name, record in done.items()})
    heads = sorted(
        ((*_head(e, standings.get(e.name)), e) for e in study.entries), key=lambda one: one[0]
    )
    scans, entries = [head for _, head, _ in heads], [entry for *_, entry in heads]
    places, changes = {entry.name: n for n, entry in enumerate(entries)}, defaultdict(list)
    for line in study.changes:
        changes[line["name"]].append(line)
    whole = [list(one.visits) for one in study.people] or [[name] for name in done]
    alone = len(whole) == 1 and len(whole[0]) == len(entries)
    aligned = {
        name for one in study.people if one.order and not one.reordered for name in one.visits
    }
    for scan, entry in zip(scans, entries, strict=True):
        if (name := entry.name) in done:
            scan |= scan_content(done[name], rows[name], columns)
            scan["files"] = dict(_files(entry, folder, alone, name in aligned))
        if name in changes:
            scan["change"] = change_content(changes[name], columns, len(changes) <= _ALL_CHANGES)
    content = {
        "scans": scans,
        "person": alone,
        "first": places[whole[0][-1]] if alone else 0,
        "people": [person_content(one, places) for one in study.people],
        "review": [
            [name, mark.verdict or "", mark.note or ""] for name, mark in study.marks.items()
        ],
        "colours": _COLOURS,
        "charted": len(done) >= LEAST_SCANS,
        "cortex": _cortex()
        if {"parcels", "thickness"} & {m.name for m in columns.measures}
        else None,
    }
    _add_norms(content, study, columns)
    return content | columns.content(scans), entries, standings


def write_report(folder: Path, study: Study) -> Path:
    """Write the page. It needs no network, and all text in it stays text."""
    (content, entries, standings), done = _content(folder, study), study.done
    shown = [(n, entry) for n, entry in enumerate(entries) if entry.name in done]
    previews = () if content["person"] else ((n, _preview(entry)) for n, entry in shown[:_PREVIEWS])
    viewer = _viewer(entries[content["first"]]) if content["person"] else None
    counts = Counter(scan["status"] for scan in content["scans"])
    methods = [
        json.loads(one) | {"count": n}
        for one, n in Counter(map(_method_of, done.values())).most_common()
    ]
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = {"warning": "with a warning", "outlier": "outlying", "ok": "not flagged"}
    page = environment.get_template("templates/page.html").generate(
        version=__version__,
        study=content,
        data=_script(json.dumps(content, separators=(",", ":"))),
        done=len(done),
        tally=", ".join(f"{counts[one]} {words.get(one, one)}" for one in _RANKS if counts[one]),
        check=_check(standings, len(done)),
        ranked=bool(standings),
        unaged=content["aged"]
        and sum("values" in s and s["age"] is None for s in content["scans"]),
        notices=list(map(without_folders, study.notices)),
        left_out=list(
            dict.fromkeys(f"Beside {n}: {r.left_out}." for n, r in done.items() if r.left_out)
        ),
        previews={number: preview for number, preview in previews if preview},
        viewers={content["first"]: viewer} if viewer else {},
        methods=[method | {"changed": _changed_parameters(method)} for method in methods],
        measures=MEASURES,
    )
    path = own_path(folder / NAME, _is_ours)
    with (
        writing(path) as staged,
        staged.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(page)
    return path
