"""review.tsv: the marks that somebody gave the scans in the report."""

import filecmp
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._io.typed_table import TypedTable, fold
from .identity import normalised
from .record import Record
from .status import ScanStatus, State, done_records
from .tables import cell_text

REVIEW, LEAVE_OUT = "review.tsv", "leave out"
_VERDICTS = {fold(verdict): verdict for verdict in ("keep", "doubt", LEAVE_OUT)}
# What browsers, file managers and spreadsheets make of the name.
_OTHER_NAME = re.compile(r"review(\W[^_]*|_?\d+)?\.(tsv|csv|txt|xlsx?|ods)", re.IGNORECASE)


class Mark(NamedTuple):
    """A reviewer's judgement of a scan. There may be a note without a verdict."""

    verdict: str | None
    note: str | None


def _unread_copies(folder: Path) -> list[str]:
    usual = folder / REVIEW
    copies = (path for path in folder.glob("[Rr][Ee]*") if _OTHER_NAME.fullmatch(path.name))
    return sorted(p.name for p in copies if not (usual.exists() and filecmp.cmp(p, usual, False)))


def _current_names(entries: Sequence[ScanStatus]) -> dict[str, str]:
    """Return the name that each scan has now, by every name that it has had."""
    done = done_records(entries)
    by_content = {record.inputs.image.sha256: name for name, record in done.items()}
    names = {former: name for name, record in done.items() for former in record.former_names}
    for entry in entries:
        replaced = (
            entry.state == State.REMOVED and entry.record and entry.record.inputs.image.sha256
        )
        names[entry.name] = by_content.get(replaced or "", entry.name)
    return names


def read_review(
    folder: Path, entries: Sequence[ScanStatus], warnings: list[str]
) -> dict[str, Mark]:
    """Return the marks, by the scans' names as tables have them. An unclear mark is an error."""
    if copies := _unread_copies(folder):
        warnings.append(
            f"Only {REVIEW} is read, so the marks in {', '.join(copies)} are not used. Save the "
            f"newest of them as {REVIEW}, and move the others."
        )
    if not (folder / REVIEW).exists():
        return {}
    table, marks = TypedTable(folder / REVIEW, "verdict", comments=False), dict[str, Mark]()
    current = {cell_text(old): cell_text(new) for old, new in _current_names(entries).items()}
    cells = {normalised(old).removeprefix("'"): new for old, new in current.items()}
    done, inherited = done_records(entries), dict[str, Mark]()
    images = {cell_text(name): str(one.inputs.image.sha256)[:8] for name, one in done.items()}
    for row in table.rows:
        name, typed = row.name("name"), row.text("verdict")
        if typed and fold(typed) not in _VERDICTS:
            raise row.error("verdict", "is no verdict. Write keep, doubt or leave out.")
        mark = Mark(_VERDICTS.get(fold(typed or "")), row.text("note"))
        if mark.verdict and not name:
            raise row.error("verdict", "belongs to no scan. Give its name in a column name.")
        if not name:
            continue
        now, seen = cells.get(name.removeprefix("'"), name), (row.text("image") or "").lstrip("h")
        # The report saves the start of the image's hash, as a name may pass to another image.
        if seen and images.get(now, seen) != seen:
            if len(owners := [one for one, image in images.items() if image == seen]) != 1:
                warnings.append(
                    f"{REVIEW} marks an earlier image named {name}, so that mark is not used. "
                    "Review the scan again."
                )
                continue
            now = owners[0]
        if (marks if now == name else inherited).setdefault(now, mark).verdict != mark.verdict:
            raise row.error("name", "has two verdicts. Keep one.")
    marks = inherited | marks  # A mark under a scan's present name overrides one under another.
    if unknown := sorted(marks.keys() - cells.values()):
        warnings.append(f"{REVIEW} marks scans that are not here: {', '.join(unknown)}.")
    return marks


def verdict_of(name: str, marks: Mapping[str, Mark]) -> str | None:
    """Return a scan's verdict, if it has one."""
    return marks.get(cell_text(name), Mark(None, None)).verdict


def without_left_out(done: Mapping[str, Record], marks: Mapping[str, Mark]) -> dict[str, Record]:
    """Drop the scans that are marked "leave out"."""
    return {name: one for name, one in done.items() if verdict_of(name, marks) != LEAVE_OUT}
