"""What a data set's sessions.tsv and scans.tsv say of when each scan was taken."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..._io.typed_table import Row, TableError, TypedTable, fold, read_text
from ..job import Origin
from ..visits import years_of

_KEYS = {"sessions": ("session_id", "session", "ses"), "scans": ("filename", "file")}
DATES = ("acq_time", "acq_date", "acquisition_date", "scan_date", "session_date", "date")
_IN_A_YEAR = {
    "y(rs?|ears?)?": 1,
    "m(os?|onths?)?": 12,
    "w(ks?|eeks?)?": 52.1786,
    "d(ays?)?": 365.25,
}


def _stated_unit(table: Path, root: Path) -> tuple[str, Path]:
    """Return the unit of age in the sidecar that is nearest to a table, and that sidecar."""
    ending = table.name.partition(".")[0].rpartition("_")[2].lower() + ".json"
    for folder in (folder for folder in table.parents if folder.is_relative_to(root)):
        for path in sorted(folder.glob("*.json")):
            if not re.fullmatch(f"(sub-.*_)?{re.escape(ending)}", path.name.lower()):
                continue
            try:
                columns = json.loads(read_text(path).lower())
                with suppress(KeyError):
                    return str(columns["age"]["units"]), path
            except (ValueError, TypeError) as error:
                raise TableError(f"{path} cannot be read ({error}). Correct it.") from error
    return "years", table


def age_in_years(row: Row, root: Path) -> float | None:
    """Return a row's age, whose unit is in its header or in a sidecar up to the folder `root`."""
    if (age := row.number("age")) is None:
        return None
    header = re.search(r"[(\[](.*)", row.table.column("age") or "")
    unit, source = (header[1], row.table.path) if header else _stated_unit(row.table.path, root)
    for pattern, count in _IN_A_YEAR.items():
        if re.fullmatch(pattern, fold(unit)):
            return age / count
    raise TableError(f"{source} gives age in {unit!r:.40}. Use year, month, week or day.")


def _bare(label: str, entity: str) -> str:
    """Return a label as it is left when a spreadsheet has taken it for a number."""
    return fold(re.sub(r"\.0$", "", label)).removeprefix(entity).lstrip("0")


def _rows_of(rows: list[Row], column: str, label: str) -> list[Row]:
    entity = label.partition("-")[0]
    return [row for row in rows if row.text(column) == label] or [
        row
        for row in rows
        if (text := row.text(column)) and _bare(text, entity) == _bare(label, entity)
    ]


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0].casefold()


class Times:
    """The tables of one data set, of which each is read once."""

    def __init__(self, root: Path) -> None:
        self._root, self._table = root, cache(self._read)

    @staticmethod
    def _read(folder: Path, kind: str) -> tuple[list[Row], str] | None:
        """Return a table's rows and its key column. Windows may have added to its name."""
        pattern = rf"(sub-.*_)?{kind}(\.(tsv|csv|txt|xlsx?|ods))+"
        paths = [path for path in folder.iterdir() if re.fullmatch(pattern, path.name.lower())]
        if not paths:
            return None
        table = TypedTable(min(paths, key=lambda p: (p.suffix != ".tsv", p.name)), *_KEYS[kind])
        return table.rows, next(filter(table.column, _KEYS[kind]))

    def _session_rows(self, session: Path) -> list[Row]:
        rows, key = self._table(session.parent, "sessions") or ([], "")
        if not rows:
            rows, key = self._table(self._root, "sessions") or ([], "")
            rows = _rows_of(rows, "participant_id", session.parent.name)
        return _rows_of(rows, key, session.name)

    def _scan_rows(self, image: Path) -> list[Row]:
        rows, key = self._table(image.parent.parent, "scans") or ([], "")
        return [row for row in rows if _stem(row.text(key) or "") == _stem(image.name)]

    def _times(self, row: Row, faults: list[str], gaps: list[str]) -> Iterator[tuple[str, float]]:
        dated = next(filter(row.table.column, DATES), "acq_time")
        for clock, column in (("acq_time", dated), ("age", "age")):
            try:
                if clock == "age" and (row.text(column) or "").endswith("+"):  # BIDS caps ages.
                    years = None
                elif clock == "age":
                    years = age_in_years(row, self._root)
                else:
                    years = years_of(moment) if (moment := row.date(column)) else None
                if years is not None:
                    yield clock, years
                elif row.table.column(column):
                    gaps.append(f"{row.where(column)} tells no time, so no yearly rate is given.")
            except TableError as error:
                faults.append(str(error))

    def origin(self, image: Path) -> Origin:
        """Return a scan's session and its times. Its own row goes before its session's."""
        session, clocks, faults, gaps = (
            image.parent.parent,
            dict[str, float](),
            list[str](),
            list[str](),
        )
        for find, place in ((self._session_rows, session), (self._scan_rows, image)):
            try:
                rows = find(place) if session.name.startswith("ses-") else []
                if len({tuple(row.cells) for row in rows}) > 1:
                    lines = " and ".join(str(row.line) for row in rows)
                    raise TableError(
                        f"{rows[0].table.path}, lines {lines} are all {place.name}. Keep one."
                    )
                if rows:
                    clocks |= self._times(rows[0], faults, gaps)
                    clocks |= {"rows": rows[0].line} if place is session else {}
                elif (
                    place is session
                    and (table := self._table(session.parent, "sessions"))
                    and table[0]
                ):
                    gaps.append(f"{table[0][0].table.path} has no row for {session.name}.")
            except TableError as error:
                faults.append(str(error))
        return Origin("", session.name, clocks, session.name, tuple(faults), tuple(gaps))
