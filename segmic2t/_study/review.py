"""review.tsv: the marks that somebody gave the scans in the report."""

from pathlib import Path
from typing import NamedTuple

from .._io.typed_table import TypedTable, fold

REVIEW, LEAVE_OUT = "review.tsv", "leave out"
_VERDICTS = {fold(verdict): verdict for verdict in ("keep", "doubt", LEAVE_OUT)}


class Mark(NamedTuple):
    """What a reader made of a scan. There may be a note without a verdict."""

    verdict: str | None
    note: str | None


def read_review(folder: Path) -> dict[str, Mark]:
    """Return the marks by the scans' names. A table that cannot be obeyed is an error."""
    if not (folder / REVIEW).exists():
        return {}
    table, marks = TypedTable(folder / REVIEW, "verdict"), dict[str, Mark]()
    for row in table.rows:
        name, typed = row.text("name"), row.text("verdict")
        if typed and fold(typed) not in _VERDICTS:
            raise row.error("verdict", "is no verdict. Write keep, doubt or leave out.")
        mark = Mark(_VERDICTS.get(fold(typed or "")), row.text("note"))
        if mark.verdict and not name:
            raise row.error("verdict", "belongs to no scan. Give its name in a column name.")
        if name and marks.setdefault(name, mark).verdict != mark.verdict:
            raise row.error("name", "has two verdicts. Keep one.")
    return marks
