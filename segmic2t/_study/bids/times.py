"""Read each scan's date or age from a data set's sessions.tsv and scans.tsv."""

import re
from functools import cache
from pathlib import Path

from ..._io.table_columns import CAPPED_AGE, DATES, SESSION, age_in_years, column_metadata
from ..._io.user_table import TableRow, UserTable, collecting, only_row
from ..identity import bare_label
from ..job import Timing
from ..visits import years_of

_KEYS = {"sessions": SESSION, "scans": ("filename", "file")}


def _rows_with(rows: list[TableRow], column: str, label: str) -> list[TableRow]:
    """Return the rows with this label, or else those in which a spreadsheet has shortened it."""
    bare = bare_label(label)
    return [row for row in rows if row.text(column) == label] or [
        row for row in rows if (text := row.text(column)) and bare_label(text) == bare
    ]


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0].casefold()


def _read(folder: Path, kind: str) -> tuple[list[TableRow], str]:
    """Return the rows of a folder's table, and its key column. Editors may add to its name."""
    pattern = rf"(sub-.*_)?{kind}(\.(tsv|csv|txt|xlsx?|ods))+"
    if not (paths := [p for p in folder.iterdir() if re.fullmatch(pattern, p.name.lower())]):
        return [], ""
    table = UserTable(min(paths, key=lambda p: (p.suffix != ".tsv", p.name)), *_KEYS[kind])
    return table.rows, next(filter(table.column, _KEYS[kind]))


class TimeTables:
    """The tables of one data set, each of which is read once."""

    def __init__(self, root: Path) -> None:
        self._root, self._table, self._metadata = root, cache(_read), cache(column_metadata)

    def _rows(self, image: Path, kind: str, blank: list[str]) -> list[TableRow]:
        """Return a scan's rows in scans.tsv, or those of its session in sessions.tsv."""
        person, session = image.parents[2], image.parents[1]
        if kind == "scans":
            rows, key = self._table(session, kind)
            return [row for row in rows if _stem(row.text(key) or "") == _stem(image.name)]
        rows, key = self._table(person, kind)
        if not rows:
            rows, key = self._table(self._root, kind)
            return _rows_with(_rows_with(rows, "participant_id", person.name), key, session.name)
        if not (found := _rows_with(rows, key, session.name)):
            blank.append(f"{rows[0].table.path} has no row for {session.name}.")
        return found

    def _years(self, row: TableRow, column: str, person: str) -> float | None:
        """Return a cell's date or age in years, unless it is empty or only a lower bound."""
        if column != "age":
            return years_of(moment) if (moment := row.date(column)) else None
        if (text := row.text(column)) is None or text.endswith("+"):
            return None
        age = age_in_years(row, self._metadata(row.table.path, self._root, person))
        return None if age == CAPPED_AGE else age

    def _times_in(
        self, row: TableRow, person: str, errors: list[str], blank: list[str]
    ) -> dict[str, float]:
        """Return a row's "acq_time" and "age" in years, as far as it has them."""
        times = {}
        date = next(filter(row.table.column, DATES), "acq_time")
        for source, column in (("acq_time", date), ("age", "age")):
            with collecting(errors):
                if (years := self._years(row, column, person)) is not None:
                    times[source] = years
                elif row.table.column(column):
                    blank.append(f"{row.where(column)} gives no time, so there is no yearly rate.")
        return times

    def timing(self, image: Path) -> Timing:
        """Return when a scan was taken. Its own row takes precedence over its session's."""
        session, values = image.parents[1], dict[str, float]()
        if not session.name.startswith("ses-"):
            return Timing(label=session.name)
        errors, blank = list[str](), list[str]()
        for kind, described in (("sessions", session.name), ("scans", image.name)):
            with collecting(errors):
                if not (rows := self._rows(image, kind, blank)):
                    continue
                row = only_row(rows, described)
                if kind == "sessions":
                    values["rows"] = row.line
                values |= self._times_in(row, session.parent.name, errors, blank)
        return Timing(values, session.name, tuple(errors), tuple(blank))
