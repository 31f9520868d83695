"""What a data set's sessions.tsv and scans.tsv say of when each scan was taken."""

import json
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ..._io.digest import stamp
from ..._io.typed_table import TableError, TableRow, TypedTable, fold, read_text
from ..identity import bare_label
from ..job import Timing
from ..visits import years_of

_KEYS = {"sessions": ("session_id", "session", "ses"), "scans": ("filename", "file")}
DATES = ("acq_time", "acq_date", "acquisition_date", "scan_date", "session_date", "date")
#: BIDS gives this age for everyone who is as old or older, for their privacy.
CAPPED_AGE = 89
_IN_A_YEAR = {
    "y(rs?|ears?)?": 1,
    "m(os?|onths?)?": 12,
    "w(ks?|eeks?)?": 52.1786,
    "d(ays?)?": 365.25,
}


@lru_cache(maxsize=16)
def _json_files(folder: Path, _stamp: str) -> dict[str, Path]:
    """List a folder once, as a data set's root is asked about for every participant."""
    return {path.name.lower(): path for path in folder.glob("*.[jJ][sS][oO][nN]")}


def column_metadata(table: Path, root: Path, participant: str = "") -> dict[str, tuple[Any, Path]]:
    """Return what a table's sidecars say of each column, and which of them says it.

    The sidecar that is nearest and has the most specific name takes precedence, as in BIDS.
    """
    stem, found = table.name.partition(".")[0].lower(), dict[str, tuple[Any, Path]]()
    suffix = stem.rpartition("_")[2]
    names = suffix, f"{participant.lower() or stem.partition('_')[0]}_{suffix}", stem
    folders = [folder for folder in reversed(table.parents) if folder.is_relative_to(root)]
    for folder in dict.fromkeys([*folders, *([root / participant] if participant else [])]):
        paths = _json_files(folder, stamp([folder])) if folder.is_dir() else {}
        wanted = dict.fromkeys(f"{name}.json" for name in names)
        for path in (paths[name] for name in wanted if name in paths):
            try:
                for column, about in json.loads(read_text(path)).items():
                    found |= {column.casefold(): (about, path)} if isinstance(about, dict) else {}
            except (ValueError, AttributeError) as error:
                raise TableError(f"{path} cannot be read ({error}). Correct it.") from error
    return found


def age_in_years(row: TableRow, metadata: Mapping[str, tuple[Any, Path]]) -> float | None:
    """Return a row's age, whose unit is in its header or in the table's `column_metadata`."""
    if (age := row.number("age")) is None:
        return None
    about, source = metadata.get("age", ({}, row.table.path))
    unit = str({key.lower(): value for key, value in about.items()}.get("units", "years"))
    if header := re.search(r"[(\[](.*)", row.table.column("age") or ""):
        unit, source = header[1], row.table.path
    for pattern, count in _IN_A_YEAR.items():
        if re.fullmatch(pattern, fold(unit)):
            return age / count
    raise TableError(f"{source} gives age in {unit!r:.40}. Use year, month, week or day.")


def _rows_of(rows: list[TableRow], column: str, label: str) -> list[TableRow]:
    bare = bare_label(label)
    return [row for row in rows if row.text(column) == label] or [
        row for row in rows if (text := row.text(column)) and bare_label(text) == bare
    ]


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0].casefold()


class Times:
    """The tables of one data set, each of which is read once."""

    def __init__(self, root: Path) -> None:
        self._root, self._table = root, cache(self._read)
        self._metadata = cache(column_metadata)

    @staticmethod
    def _read(folder: Path, kind: str) -> tuple[list[TableRow], str] | None:
        """Return a table's rows and its key column. Windows may have added to its name."""
        pattern = rf"(sub-.*_)?{kind}(\.(tsv|csv|txt|xlsx?|ods))+"
        paths = [path for path in folder.iterdir() if re.fullmatch(pattern, path.name.lower())]
        if not paths:
            return None
        table = TypedTable(min(paths, key=lambda p: (p.suffix != ".tsv", p.name)), *_KEYS[kind])
        return table.rows, next(filter(table.column, _KEYS[kind]))

    def _session_rows(self, session: Path) -> list[TableRow]:
        rows, key = self._table(session.parent, "sessions") or ([], "")
        if not rows:
            rows, key = self._table(self._root, "sessions") or ([], "")
            rows = _rows_of(rows, "participant_id", session.parent.name)
        return _rows_of(rows, key, session.name)

    def _scan_rows(self, image: Path) -> list[TableRow]:
        rows, key = self._table(image.parent.parent, "scans") or ([], "")
        return [row for row in rows if _stem(row.text(key) or "") == _stem(image.name)]

    def _times(
        self, row: TableRow, person: str, errors: list[str], blank: list[str]
    ) -> dict[str, float]:
        values, dated = {}, next(filter(row.table.column, DATES), "acq_time")
        for source, column in (("acq_time", dated), ("age", "age")):
            try:
                if source == "acq_time":
                    years = years_of(moment) if (moment := row.date(column)) else None
                elif (row.text(column) or "+").endswith("+"):
                    years = None
                else:
                    years = age_in_years(row, self._metadata(row.table.path, self._root, person))
                if years is not None and (source, years) != ("age", CAPPED_AGE):
                    values[source] = years
                elif row.table.column(column):
                    blank.append(f"{row.where(column)} tells no time, so no yearly rate is given.")
            except TableError as error:
                errors.append(str(error))
        return values

    def timing(self, image: Path) -> Timing:
        """Return when a scan was taken. Its own row takes precedence over its session's."""
        session, values = image.parent.parent, dict[str, float]()
        errors, blank = list[str](), list[str]()
        for find, place in ((self._session_rows, session), (self._scan_rows, image)):
            try:
                rows = find(place) if session.name.startswith("ses-") else []
                if len({tuple(row.cells) for row in rows}) > 1:
                    lines = " and ".join(str(row.line) for row in rows)
                    raise TableError(
                        f"{rows[0].table.path}, lines {lines} are all {place.name}. Keep one."
                    )
                if rows:
                    values |= self._times(rows[0], session.parent.name, errors, blank)
                    values |= {"rows": rows[0].line} if place is session else {}
                elif place is session and (table := self._table(session.parent, "sessions")):
                    blank += [
                        f"{r.table.path} has no row for {session.name}." for r in table[0][:1]
                    ]
            except TableError as error:
                errors.append(str(error))
        return Timing(values, session.name, tuple(errors), tuple(blank))
