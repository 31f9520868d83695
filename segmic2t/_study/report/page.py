"""Write report.html, with the scans that most need a look first."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from ..._io.staging import path_avoiding_foreign, writing
from ..._pictures import colours, embedding
from ..._pictures.sheet_layout import PANEL, change_layout, slices_layout
from ..._version import __version__
from ..job import NON_BIDS_ENDINGS
from ..record import made_measures, whole_row
from ..review import REVIEW, Mark, image_hash
from ..status import ScanStatus, State, done_records
from ..tables import Line, cell_text
from ..visits import PersonVisits
from .content import (
    Columns,
    Content,
    add_norms,
    change_content,
    fingerprints,
    lesion_content,
    scan_content,
)
from .methods import outcomes, protocols
from .outliers import MIN_SCANS, Comparison, compare
from .paths import without_folders

NAME = "report.html"
_GENERATOR_TAG = b'<meta name="generator" content="segmic2t'
# These limits keep the page small.
_MAX_PREVIEWS = 40  # Scans whose first row of slices it holds.
_MAX_DETAILED = 200  # Scans that get the changes and the centiles of all columns.
_MAX_EMBEDDED_VISITS = 6  # Visits whose slices for scrolling it holds.
Rating = tuple[str, list[str]]  # The word that the list gives a scan, and the reasons for it.
_STYLES = "page", "review", "tables", "charts", "scan", "slices", "print"
# The modules become one script, so each comes after those that it imports.
_SCRIPTS = (
    *("study", "format", "elements", "selection", "storage", "foreign", "marks", "review"),
    *("volumes", "slices", "viewer", "stills", "lesions", "charts", "cortex", "changes", "visits"),
    *("numbers", "scan", "table", "start"),
)
_RANKS = {"failed": 0, "stale": 0, "missing": 0, "warning": 1, "outlier": 2, "ok": 3, "removed": 4}


@dataclass(frozen=True)
class Study:
    """Everything that the page shows."""

    statuses: Sequence[ScanStatus]
    people: Sequence[PersonVisits]
    changes: Sequence[Line]
    marks: Mapping[str, Mark] | None  # None if review.tsv has an error.
    ages: Mapping[str, float | None]
    scores: Content  # As the norms stored them, or empty.
    notices: Sequence[str]


def _rating(status: ScanStatus, comparison: Comparison | None) -> Rating:
    if not (status.record and status.state == State.DONE):
        return str(status.state), [status.reason]
    reasons = [*map(str, status.record.warnings), *(comparison.reasons if comparison else ())]
    if status.record.warnings:
        return "warning", reasons
    return "outlier" if comparison and comparison.outlying else "ok", reasons


def _path(status: ScanStatus, kind: str) -> Path:
    assert status.folder is not None
    return status.folder / (status.name + NON_BIDS_ENDINGS[kind])


def _pictures(status: ScanStatus, folder: Path, embedded: bool, ordered: bool) -> Content:
    """Return the addresses of a scan's pictures, and the layouts of its sheets."""
    files, record = {}, status.record
    assert record is not None
    wanted = {"slices": True, "viewer": True, "picture": not embedded, "change": ordered}
    for kind in wanted:
        if wanted[kind] and (path := _path(status, kind)).is_file():
            link = "./" + quote(os.fsencode(path.relative_to(folder).as_posix()))
            files[kind] = embedding.as_uri(path) if embedded and kind != "viewer" else link
    # Only a scan whose orientation is known can be segmented by its anatomy.
    oriented, lesions = record.regions_ml is not None, bool(record.lesions_ml)
    layouts = {"layout": slices_layout(_path(status, "slices"), record.slices, oriented, lesions)}
    if "change" in files:
        layouts["changeLayout"] = change_layout(_path(status, "change"))
    return {"files": files, **layouts}


def _share_layouts(scans: Sequence[Content]) -> list[object]:
    """Replace each scan's layouts by indices into a list of the distinct ones, and return that."""
    distinct: dict[str, int] = {}
    for scan in scans:
        for key in sorted(scan.keys() & {"layout", "changeLayout"}):
            scan[key] = distinct.setdefault(json.dumps(scan[key]), len(distinct))
    return list(map(json.loads, distinct))


def _person_content(person: PersonVisits, index: Mapping[str, int]) -> Content:
    visits, years = [index[name] for name in person.visits], [*map(person.years.get, person.visits)]
    return {"visits": visits, "order": person.sentence, "years": None if None in years else years}


def _list_item(
    status: ScanStatus, related: Sequence[ScanStatus], rating: Rating, folder: Path, study: Study
) -> Content:
    """Return a scan's item in the list. Its reasons may quote the `related` scans' paths."""
    name, (word, reasons) = status.name, rating
    scored = study.scores.get("scans", {}).get(name, {})
    return {
        **{"name": name, "cell": cell_text(name), "status": word, "files": {}},
        "reasons": [without_folders(reason, folder, related) for reason in reasons],
        "age": study.ages.get(name, scored.get("age")),
        "image": status.record and image_hash(status.record),
    }


def _content(folder: Path, study: Study) -> tuple[Content, list[ScanStatus], dict[str, Comparison]]:
    """Return the scripts' data, the scans in the list's order, and their outlier scores."""
    done = done_records(study.statuses)
    columns = Columns(made_measures(done))
    rows = {name: whole_row(record, columns.measures) for name, record in done.items()}
    comparisons = compare(rows, {name: record.contrast for name, record in done.items()})
    ratings = {one.name: _rating(one, comparisons.get(one.name)) for one in study.statuses}
    distances = {name: comparison.distance for name, comparison in comparisons.items()}
    ranked = sorted(
        study.statuses, key=lambda s: (_RANKS[ratings[s.name][0]], -distances.get(s.name, 0))
    )
    index, changes = {status.name: n for n, status in enumerate(ranked)}, defaultdict(list)
    for line in study.changes:
        changes[line["name"]].append(line)
    persons = {name: person for person in study.people for name in person.visits}
    groups = [list(person.visits) for person in study.people] or [[name] for name in done]
    one_person = len(groups) == 1 and len(groups[0]) == len(ranked)
    scans: list[Content] = []
    for status in ranked:
        name, person = status.name, persons.get(status.name)
        related = [ranked[index[visit]] for visit in person.visits] if person else [status]
        scans.append(scan := _list_item(status, related, ratings[name], folder, study))
        if record := done.get(name):
            # What was stored about a change holds only for the order in which it was made.
            ordered = bool(person and person.order and not person.reordered)
            scan |= scan_content(record, rows[name], columns)
            scan |= _pictures(status, folder, one_person, ordered)
            if ordered:
                scan |= lesion_content(record)
        if name in changes:
            scan["change"] = change_content(changes[name], columns, len(changes) <= _MAX_DETAILED)
    review, marks = folder / REVIEW, study.marks or {}
    content: Content = {
        "fingerprints": fingerprints(study.statuses),
        "upgraded": any(record.migrated_from for record in done.values()),
        "scans": scans,
        "person": one_person,
        "first": index[groups[0][-1]] if one_person else 0,
        "people": [_person_content(person, index) for person in study.people],
        "review": [
            [n, mark.verdict or "", mark.note or "", mark.extra] for n, mark in marks.items()
        ],
        "reviewTime": review.stat().st_mtime if review.is_file() else 0,
        "reviewUnread": study.marks is None,
        "layouts": _share_layouts(scans),
        "panelPixels": PANEL,
        "structureColours": {"colours": colours.TINTS, "key": colours.STRUCTURE_KEY},
        "charted": len(done) >= MIN_SCANS,
        "aged": sum(scan["age"] is not None for scan in scans) > len(done) / 2,
    }
    add_norms(content, study.scores, columns, len(scans) <= _MAX_DETAILED)
    content |= columns.content(scans)
    content["cortex"] = any(table["parcels"] for table in content["tables"]) and embedding.cortex()
    return content, ranked, comparisons


def _as_script(json_text: str) -> Markup:
    """Keep JSON from ending the element that holds it."""
    return Markup(json_text.replace("<", "\\u003c"))


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _GENERATOR_TAG in file.read(1024)


@cache
def _template() -> Template:
    """Return the page's template, with its styles and its scripts."""
    here = Path(__file__).parent
    styles = [(here / f"styles/{name}.css").read_text("utf-8") for name in _STYLES]
    modules = [(here / f"scripts/{name}.js").read_text("utf-8") for name in _SCRIPTS]
    script = "\n".join(module.rpartition('.js";\n')[2] for module in modules)  # Without imports.
    options: dict[str, Any] = {"autoescape": True, "trim_blocks": True, "lstrip_blocks": True}
    environment = Environment(
        loader=PackageLoader(__package__, "."), undefined=StrictUndefined, **options
    )
    assets = {"styles": Markup("".join(styles)), "script": Markup(script)}
    return environment.get_template("templates/page.html", globals=assets)


def write_report(folder: Path, study: Study) -> Path:
    """Write the page. It needs no network, and all text in it stays text."""
    content, ranked, comparisons = _content(folder, study)
    done = done_records(study.statuses)
    previews, viewers = {}, {}
    if content["person"]:
        visits = content["people"][0]["visits"] if content["people"] else [0]
        viewers = {
            n: embedding.viewer(_path(ranked[n], "viewer")) for n in visits[-_MAX_EMBEDDED_VISITS:]
        }
    else:
        shown = [n for n, status in enumerate(ranked) if status.name in done][:_MAX_PREVIEWS]
        previews = {n: embedding.first_row(_path(ranked[n], "slices")) for n in shown}
    page = _template().generate(
        version=__version__,
        study=content,
        data=_as_script(json.dumps(content, separators=(",", ":"))),
        done=len(done),
        statuses=Counter(scan["status"] for scan in content["scans"]),
        comparisons=comparisons.values(),
        min_scans=MIN_SCANS,
        notices=[without_folders(notice, folder) for notice in study.notices],
        previews={n: preview for n, preview in previews.items() if preview},
        preview_key=[*colours.BOUNDARIES.values(), colours.LESIONS],
        viewers={n: _as_script(viewer) for n, viewer in viewers.items() if viewer},
        protocols=protocols(done.values()),
        outcomes=outcomes(study.statuses, study.marks or {}),
    )
    path = path_avoiding_foreign(folder / NAME, _is_ours)
    with (
        writing(path) as staged,
        staged.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(page)
    return path
