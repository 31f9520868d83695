"""review.tsv: the marks that somebody gave the scans in the report."""

import filecmp
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._io.staging import read_json_object, store_json
from .._io.user_table import TableRow, UserTable, normalised_name
from .bookkeeping import MARKS
from .identity import normalised
from .record import Record
from .status import ScanStatus, State, done_records
from .tables import cell_text

REVIEW, LEAVE_OUT = "review.tsv", "leave out"
_VERDICTS = {normalised_name(verdict): verdict for verdict in ("keep", "doubt", LEAVE_OUT)}
# What browsers, file managers and spreadsheets make of the name.
_OTHER_NAME = re.compile(r"review(\W[^_]*|_?\d+)?\.(tsv|csv|txt|xlsx?|ods)", re.IGNORECASE)


class Mark(NamedTuple):
    """A reviewer's judgement of a scan. There may be a note without a verdict."""

    verdict: str | None = None
    note: str | None = None
    extra: Sequence[tuple[str, str]] = ()  # The header and the cell of each further column.


def image_hash(record: Record) -> str:
    """Return the short hash that ties a mark to a scan's image."""
    return (record.inputs.image.sha256 or "")[:8]


def _unread_copies(folder: Path) -> list[str]:
    usual = folder / REVIEW
    copies = (path for path in folder.glob("[Rr][Ee]*") if _OTHER_NAME.fullmatch(path.name))
    return sorted(p.name for p in copies if not (usual.exists() and filecmp.cmp(p, usual, False)))


def _current_names(scans: Sequence[ScanStatus]) -> dict[str, str]:
    """Return the name that each scan has now, by every name that it has had."""
    done = done_records(scans)
    by_content = {record.inputs.image.sha256: name for name, record in done.items()}
    names = {former: name for name, record in done.items() for former in record.former_names}
    for scan in scans:
        is_replaced = scan.state == State.REMOVED
        image = scan.record.inputs.image.sha256 if scan.record and is_replaced else ""
        names[scan.name] = by_content.get(image, scan.name)
    return names


def _rows(path: Path) -> Iterator[tuple[TableRow, str, Mark]]:
    """Yield each row that names a scan, with that name and its mark."""
    table = UserTable(path, "verdict", comments=False)
    known = {"", *map(table.column, ("name", "verdict", "note", "image"))}
    for row in table.rows:
        name, typed = row.name("name"), row.text("verdict")
        if typed and normalised_name(typed) not in _VERDICTS:
            raise row.error("verdict", "is not a verdict. Write keep, doubt or leave out.")
        if typed and not name:
            raise row.error("verdict", "belongs to no scan. Give its name in a column name.")
        extra = [one for one in zip(table.columns, row.cells, strict=True) if one[0] not in known]
        if name:
            verdict = _VERDICTS.get(normalised_name(typed or ""))
            yield row, name, Mark(verdict, row.name("note"), tuple(extra))


def read_review(folder: Path, scans: Sequence[ScanStatus], warnings: list[str]) -> dict[str, Mark]:
    """Return the marks, by the scans' names as tables have them. An unclear mark is an error."""
    if copies := _unread_copies(folder):
        warnings.append(
            f"Only {REVIEW} is read, so the marks in {', '.join(copies)} are not used. Save the "
            f"newest of them as {REVIEW}, and move the others."
        )
    if not (folder / REVIEW).exists():
        return {}
    current = {
        normalised(cell_text(old)).removeprefix("'"): cell_text(new)
        for old, new in _current_names(scans).items()
    }
    images = {cell_text(name): image_hash(one) for name, one in done_records(scans).items()}
    own, inherited = dict[str, Mark](), dict[str, Mark]()
    for row, typed, mark in _rows(folder / REVIEW):
        name, seen = current.get(typed.removeprefix("'"), typed), row.text("image")
        # The report saves the start of the image's hash, as a name may pass to another image.
        # It puts an h in front, which keeps spreadsheets from reading the hash as a number.
        if seen and images.get(name) not in (None, seen.lstrip("h")):
            owners = [one for one, image in images.items() if image == seen.lstrip("h")]
            if len(owners) != 1:
                warnings.append(
                    f"{REVIEW} marks an earlier image named {typed}, so that mark is not used. "
                    "Review the scan again."
                )
                continue
            name = owners[0]
        marks = own if name == typed else inherited
        if (first := marks.setdefault(name, mark)).verdict != mark.verdict:
            raise row.error("name", "has two verdicts. Keep one.")
        if mark.note and mark.note != first.note:
            marks[name] = first._replace(note="; ".join(filter(None, (first.note, mark.note))))
    marks = inherited | own  # A mark under a scan's present name overrides one under another.
    if unknown := sorted(marks.keys() - current.values()):
        warnings.append(f"{REVIEW} marks scans that are not here: {', '.join(unknown)}.")
    return marks


def check_marks_are_tied(folder: Path, names: Collection[str]) -> None:
    """Refuse to give these names to other scans while review.tsv marks them by name alone."""
    cells = {normalised(cell_text(name)) for name in names}
    if not (cells and (folder / REVIEW).exists()):
        return
    for row, name, mark in _rows(folder / REVIEW):
        if name in cells and (mark.verdict or mark.note) and not row.text("image"):
            raise row.error(
                "name",
                "is about to name another scan, which would get this mark. First run segmic2t "
                "update, and save review.tsv from the report, which ties each mark to its image.",
            )


def lost_marks(folder: Path, done: Mapping[str, Record], marks: Mapping[str, Mark]) -> list[str]:
    """Warn once of marks that have vanished or reverted, as when an old page has saved the table.

    A hidden file has the successive values of each image's verdict and note.
    """
    history, lost = read_json_object(folder / MARKS), []
    now = {image_hash(r): marks[cell_text(n)] for n, r in done.items() if cell_text(n) in marks}
    for name, record in done.items():
        image = image_hash(record)
        for field in ("verdict", "note"):
            value, key = getattr(now.get(image, Mark()), field), f"{image} {field}"
            earlier = history.get(key, [None])
            if value != earlier[-1]:
                if value in earlier and earlier[-1]:
                    lost.append(f'{name} had the {field} "{earlier[-1]}"')
                history[key] = [*earlier, value]
    store_json(folder / MARKS, history)
    remedy = (
        "It may have been saved from an old copy of the report. Or scans were swapped, and typed "
        "marks have stayed with their names, so that they now apply to the wrong scans. Check it."
    )
    return [f"{REVIEW} has lost marks: {'; '.join(lost)}. {remedy}"] if lost else []


def verdict_of(name: str, marks: Mapping[str, Mark]) -> str | None:
    """Return a scan's verdict, if it has one."""
    return marks.get(cell_text(name), Mark()).verdict


def without_left_out(done: Mapping[str, Record], marks: Mapping[str, Mark]) -> dict[str, Record]:
    """Drop the scans that are marked "leave out"."""
    return {name: one for name, one in done.items() if verdict_of(name, marks) != LEAVE_OUT}
