"""Find each scan's person in the tables that somebody typed."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._io.typed_table import Row, TableError, TypedTable, fold, read_text
from ..._numerics.norms.model import listed
from ..._numerics.norms.people import sex_label
from ..bids.times import DATES, age_in_years
from ..tables import Number, entity

_PERSON = ("participant_id", "participant", "subject_id", "subject")
_SESSION = ("session_id", "session", "ses")
# The columns that the norms use, and the names that they may have.
_ROLES = {"age": ("age", "age_years"), "sex": ("sex", "gender"), "site": ("site", "site_id")}
_DATE = re.compile(r"(\d{4}|\d\d?)([-/. ])(\d\d?|[^\W\d]{3,9})\2\d{2,4}(?!\d)")
_OLDEST = 125
_ENDING = re.compile(r"\.(nii|mnc|mgz|mgh|nrrd|nhdr|hdr|img|npy|png|tiff?)(\.gz)?$", re.IGNORECASE)


@dataclass
class Person:
    """What the tables say of one scan's person."""

    label: str  # As the table names the person.
    cells: dict[str, str | None] = field(default_factory=dict)  # "age" is in years.
    sex: str = ""
    age_row: tuple[Path, int] | None = None

    @property
    def age(self) -> float | None:
        """The age in years."""
        return float(age) if (age := self.cells.get("age")) else None


def _bare(label: str) -> str:
    """Return what is left of a label that was typed loosely, or taken for a number."""
    return re.sub(r"^(sub-|ses-)?0*(?=.)|(?<=\d)[.,]0+$", "", label.casefold())


def _pair(labels: Iterable[str], typed: Iterable[str]) -> dict[str, list[str]]:
    """Return the typed keys that mean each label: its own, else those that can mean no other."""
    labels, loose, pairs = set(labels), defaultdict(list), defaultdict(list)
    for label in labels:
        loose[_bare(label)].append(label)
    for key in set(typed):
        meant = [key] if key in labels else loose.get(_bare(key), [])
        if len(meant) == 1 and (key in labels or meant[0] not in typed):
            pairs[meant[0]].append(key)
    return pairs


def _labels(name: str) -> list[str]:
    """Return what a scan may be listed as, from its whole name down to its person."""
    parts = name.split("_")
    starts = ["_".join(parts[:count]) for count in range(len(parts), 0, -1)]
    return [*starts, *filter(None, [entity(name, "sub")])]


def _first(table: TypedTable, names: Sequence[str]) -> str | None:
    return next(filter(None, map(table.column, names)), None)


def _label(row: Row) -> str:
    return row.text(_first(row.table, _PERSON) or "name") or row.text("name") or ""


def _of_session(rows: list[Row], name: str) -> list[Row]:
    """Keep the rows of a scan's session, or else those that name none."""
    column, session = _first(rows[0].table, _SESSION), entity(name, "ses")
    if not column or (not session and len(rows) == 1):
        return rows
    typed = {row.text(column) or "" for row in rows}
    meant = _pair([session], typed - {""}).get(session) if session else None
    return [row for row in rows if (row.text(column) or "") in (meant or [""])]


def _only(rows: Sequence[Row], name: str) -> Row:
    if len({tuple(row.cells) for row in rows}) > 1:
        raise TableError(
            f"{rows[0].table.path}, lines {listed([row.line for row in rows])} all describe "
            f"{name}. Keep one, or tell them apart by a column session_id or by the scans' names."
        )
    return rows[0]


def _match(table: TypedTable, names: Sequence[str]) -> dict[str, Row]:
    """Return each scan's row: by its name, or else by its participant and its session."""
    matched: dict[str, Row] = {}
    labels = {name: _labels(name) for name in names}
    for column in filter(None, (table.column("name"), _first(table, _PERSON))):
        by_key = defaultdict(list)
        for row in table.rows:
            if key := row.text(column):
                by_key[_ENDING.sub("", key).removeprefix("'")].append(row)
        pairs = _pair((label for some in labels.values() for label in some), by_key)
        for name in (name for name in names if name not in matched):
            keys = next((pairs[label] for label in labels[name] if label in pairs), [])
            rows = sorted((row for key in keys for row in by_key[key]), key=lambda row: row.line)
            if rows and (rows := _of_session(rows, name)):
                matched[name] = _only(rows, name)
    return matched


def _number(row: Row, column: str) -> Number | None:
    """Return a cell with a decimal point. 007 and +49 are text, and raise as any text does."""
    text = row.text(column) or ""
    if re.match(r"0\d|\+", text):
        raise row.error(column, "is text.")
    if (value := row.number(column)) is None:
        return None
    as_typed = re.fullmatch(r"-?[\d.]+([eE]-?\d+)?", text) and text.count(".") < 2
    return Number(text if as_typed and float(text) == value else f"{value:.15g}")


def _dated(table: TypedTable) -> list[str | None]:
    """Return the columns of dates. They can identify a person, so none is copied."""
    named = [table.column(name) for name in DATES]
    return named + [
        column
        for column in table.columns
        if column and any(_DATE.match(row.text(column) or "") for row in table.rows)
    ]


def _sidecar(table: Path) -> dict[str, Any]:
    """Return what the JSON beside a table says of its columns."""
    with suppress(TableError, ValueError, AttributeError):
        columns = json.loads(read_text(table.with_suffix(".json"))).items()
        return {fold(name): about for name, about in columns if isinstance(about, dict)}
    return {}


class Roster:
    """The people of a study's scans, from one table and then from others that add to it.

    `faults` name the cells that could not be read, and `notes` whoever was not matched.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self.people: dict[str, Person] = {}
        self.columns: dict[str, dict[str, Any]] = {}  # With what their sidecars say.
        self.faults: list[str] = []
        self.notes: list[str] = []

    def column(self, name: str) -> str | None:
        """Return the column that a name means."""
        same = (one for one in self.columns if fold(one) == fold(name))
        return name if name in self.columns else next(same, None)

    def _age(self, row: Row, column: str, root: Path) -> Number | None:
        if (row.text(column) or "").endswith("+"):  # BIDS caps ages at 89+.
            self.notes.append(str(row.error(column, "is no exact age, and counts as none.")))
            return None
        age = age_in_years(row, root) if column == row.table.column("age") else row.number(column)
        if age is not None and not 0 <= age <= _OLDEST:
            raise row.error(column, 'is no age in years. Write n/a, or a header "age (months)".')
        return None if age is None else Number(f"{age:.10g}")

    def _sex(self, row: Row, column: str) -> str:
        text, levels = row.text(column) or "", self.columns["sex"].get("Levels")
        meaning = levels.get(text) if isinstance(levels, dict) else None
        for sex in map(sex_label, (meaning, text)):
            if sex in ("M", "F", "O"):
                return sex
        with suppress(TableError):
            return sex_label(row.number(column))
        raise row.error(column, "is no sex. Write M or F, male or female, 0 or 1, or n/a.")

    def _cells(self, table: TypedTable, rows: Sequence[Row]) -> Iterator[tuple[str, str, Any]]:
        """Yield each column's name here and in the table, and its cells: numbers if all are."""
        roles = {_first(table, names): role for role, names in _ROLES.items()}
        keys, sidecar = (_first(table, _PERSON), _first(table, _SESSION)), _sidecar(table.path)
        dated = _dated(table)
        for column in table.columns:
            # Beside a participant_id, a name may be the person's own, and is not copied.
            if column and column not in (*keys, table.column("name"), *dated):
                name = roles.get(column) or self.column(column) or column
                self.columns.setdefault(name, sidecar.get(fold(column), {}))
                try:
                    yield name, column, [_number(row, column) for row in rows]
                except TableError:
                    yield name, column, [row.text(column) for row in rows]

    def _add(self, table: TypedTable, matched: dict[str, Row], root: Path) -> None:
        for name, row in matched.items():
            self.people.setdefault(name, Person(entity(name, "sub") or _label(row)))
        for column, typed, cells in self._cells(table, list(matched.values())):
            for (name, row), cell in zip(matched.items(), cells, strict=True):
                person = self.people[name]
                if row.text(typed) is None:
                    continue
                try:
                    person.cells[column] = None if column == "age" else cell
                    if column == "age":
                        person.cells["age"] = self._age(row, typed, root)
                        person.age_row = table.path, row.line
                    elif column == "sex":
                        person.sex = self._sex(row, typed)
                except TableError as error:
                    self.faults.append(str(error))

    def read(self, path: Path) -> None:
        """Add a table of people, and name the scans and the rows that found no partner."""
        table = TypedTable(path, "name", *_PERSON)
        matched = _match(table, self._names)
        self._add(table, matched, path.parent)
        used = {row.line for row in matched.values()}
        spare = [_label(row) or f"line {row.line}" for row in table.rows if row.line not in used]
        if alone := [name for name in self._names if name not in matched]:
            self.notes.append(f"{path} has no row for these scans: {', '.join(alone)}.")
        if spare:
            self.notes.append(f"These rows of {path} match no finished scan: {', '.join(spare)}.")

    def read_sessions(self, root: Path) -> None:
        """Add the sessions.tsv of a BIDS data set, whose cells go before the participants'."""
        if (path := root / "sessions.tsv").exists():
            table = TypedTable(path, *_SESSION)
            self._add(table, _match(table, self._names), root)
        scans = defaultdict(list)
        for name in self._names:
            scans[entity(name, "sub")].append(name)
        for person, names in scans.items():
            if person and (path := root / person / f"{person}_sessions.tsv").exists():
                table = TypedTable(path, *_SESSION)
                found = {name: _of_session(table.rows, name) for name in names if table.rows}
                self._add(table, {n: _only(rows, n) for n, rows in found.items() if rows}, root)
