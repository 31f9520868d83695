"""Read what the tables of people say about each scan's person."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._io.table_columns import (
    CAPPED_AGE,
    PARTICIPANT,
    SESSION,
    age_in_years,
    column_metadata,
    further_columns,
)
from ..._io.user_table import TableError, TableRow, UserTable, collecting, only_row
from ..._messages import first_few
from ..._numerics.norms.people import sex_label
from ..job import Job
from ..record import Record
from ..tables import Number
from .matching import match_rows, rows_of_session

Rows = Mapping[str, TableRow]  # By the names of their scans.
# The columns that the norms use, and the names that they may have.
_ROLES = {"age": ("age", "age_years"), "sex": ("sex", "gender"), "site": ("site", "site_id")}
_OLDEST = 125
_PATH = re.compile(r"^(~|[A-Za-z]:|\.\.?)?[/\\]+\w+[/\\]|\.(nii|mgz|mnc|nrrd|hdr|img|dcm)(\.gz)?$")


@dataclass
class Demographics:
    """The covariates and other columns of the person in one scan."""

    label: str  # The person.
    cells: dict[str, str | None] = field(default_factory=dict)  # "age" is in years.
    sex: str = ""
    age_row: tuple[Path, int] | None = None  # The table and the line that gave the age.

    @property
    def age(self) -> float | None:
        """The age in years."""
        return float(age) if (age := self.cells.get("age")) else None


def _label(row: TableRow) -> str:
    columns = row.table.first(*PARTICIPANT), "name", "path"
    return next(filter(None, map(row.text, filter(None, columns))), f"line {row.line}")


def _number(row: TableRow, column: str) -> Number | None:
    """Return a cell with a decimal point. 007 and +49 are text, and raise as any text does."""
    text = row.text(column) or ""
    if re.match(r"0\d|\+", text):
        raise row.error(column, "is text.")
    if (value := row.number(column)) is None:
        return None
    as_typed = re.fullmatch(r"-?[\d.]+([eE]-?\d+)?", text) and text.count(".") < 2
    return Number(text if as_typed and float(text) == value else f"{value:.15g}")


def _sex(row: TableRow, column: str, levels: Any) -> str:
    meaning = levels.get(row.text(column)) if isinstance(levels, dict) else None
    meaning = meaning.get("Description") if isinstance(meaning, dict) else meaning
    for sex in map(sex_label, (meaning, row.text(column))):
        if sex in ("M", "F", "O"):
            return sex
    with suppress(TableError):
        return sex_label(row.number(column))
    raise row.error(column, "is not a sex. Write M or F, male or female, 0 or 1, or n/a.")


def _is_private(table: UserTable, column: str) -> bool:
    """Say whether a column can identify a person: by a name, a date or a path."""
    texts = (row.text(column) or "" for row in table.rows)
    return (
        column == table.column("name") or table.has_dates(column) or any(map(_PATH.search, texts))
    )


class PeopleTable:
    """The people of a study's scans, from one table and then from others that add to it."""

    def __init__(self, records: Mapping[str, Record]) -> None:
        self._records, self._spellings = records, dict[str, str]()
        self.identities = {name: record.identity(name) for name, record in records.items()}
        self.by_scan: dict[str, Demographics] = {}
        self.columns: dict[str, dict[str, Any]] = {}  # With what their sidecars say.
        self.withheld: list[str] = []  # The columns that are not copied.
        self.errors: list[str] = []  # The cells that could not be read.
        self.warnings: list[str] = []

    def _age(self, row: TableRow, column: str, metadata: Mapping[str, Any]) -> Number | None:
        if (row.text(column) or "").endswith("+"):
            self.warnings.append(str(row.error(column, "is not an exact age, and counts as none.")))
            return None
        is_in_years = column != row.table.column("age")  # The column is age_years.
        age = row.number(column) if is_in_years else age_in_years(row, metadata)
        if age is not None and not 0 <= age <= _OLDEST:
            raise row.error(
                column, 'is not an age in years. Write n/a, or a header "age (months)".'
            )
        if age == CAPPED_AGE and row.table.path.stem.endswith(("participants", "sessions")):
            cause = f"stands for {CAPPED_AGE} or more in BIDS, so this person may be older."
            self.warnings.append(str(row.error(column, cause)))
        return None if age is None else Number(f"{age:.10g}")

    def _add(self, table: UserTable, rows: Rows, metadata: Mapping[str, Any]) -> None:
        for name, row in rows.items():
            participant, _, explicit = self.identities[name]
            named = not explicit and table.first(*PARTICIPANT, "name")
            self.by_scan.setdefault(name, Demographics(_label(row) if named else participant))
        roles = {table.first(*names): role for role, names in _ROLES.items()}
        earlier = dict(self._spellings)  # Only another table's column is this one in another case.
        participants, paths = table.first(*PARTICIPANT), table.column("path")
        keys = "", participants, table.first(*SESSION), paths
        files = further_columns(table) if paths else []
        for typed in (column for column in table.columns if column not in keys):
            if typed in files or _is_private(table, typed):
                # Without a column of participants, the column name holds the scans' names.
                if participants or typed != table.column("name"):
                    self.withheld.append(typed)
                continue
            column = roles.get(typed) or earlier.get(typed.casefold(), typed)
            self._spellings.setdefault(column.casefold(), column)
            about = metadata.get(typed.casefold(), [{}])[0]
            about = self.columns.setdefault(column, about) | about
            self._add_column(rows, typed, column, about.get("Levels"), metadata)

    def _add_column(
        self, rows: Rows, typed: str, column: str, levels: Any, metadata: Mapping[str, Any]
    ) -> None:
        try:  # A column is one of numbers only if all of its cells are.
            cells: Sequence[str | None] = [_number(row, typed) for row in rows.values()]
        except TableError:
            cells = [row.text(typed) for row in rows.values()]
        for (name, row), cell in zip(rows.items(), cells, strict=True):
            if row.text(typed) is None:
                continue
            person = self.by_scan[name]
            person.cells[column] = None if column == "age" else cell
            if column in ("age", "sex"):
                with collecting(self.errors):
                    if column == "age":
                        person.cells["age"] = self._age(row, typed, metadata)
                        person.age_row = row.table.path, row.line
                    else:
                        person.sex = _sex(row, typed, levels)

    def read(self, path: Path) -> None:
        """Add a table of people, and name the scans and the rows that are not matched."""
        table = UserTable(path, "name", *PARTICIPANT, "path")
        matched = match_rows(table, self._records)
        self._add(table, matched, column_metadata(path, path.parent))
        if alone := [name for name in self._records if name not in matched]:
            self.warnings.append(f"{path} has no row for these scans: {', '.join(alone)}.")
        used = {row.line for row in matched.values()}
        if spare := ", ".join(_label(row) for row in table.rows if row.line not in used):
            self.warnings.append(f"These rows of {path} match no one finished scan: {spare}.")

    def read_sessions(self, root: Path) -> None:
        """Add a BIDS data set's sessions.tsv, whose cells take precedence over participants.tsv."""
        scans = defaultdict(list)
        for name, identity in self.identities.items():
            scans[identity.participant].append(name)
        shared = UserTable(path, *SESSION) if (path := root / "sessions.tsv").exists() else None
        matched = match_rows(shared, self._records) if shared else {}
        for person, names in scans.items():
            if shared and (rows := {name: matched[name] for name in names if name in matched}):
                self._add(shared, rows, column_metadata(shared.path, root, person))
            if (path := root / person / f"{person}_sessions.tsv").exists():
                table = UserTable(path, *SESSION)
                found = {n: rows_of_session(table.rows, self.identities[n].session) for n in names}
                rows = {name: only_row(some, name) for name, some in found.items() if some}
                self._add(table, rows, column_metadata(path, root, person))

    def check_ages(self, expected: Iterable[Job] = ()) -> None:
        """Warn of visits that share an age although time has passed, or may have."""
        times = {job.name: job.timing.values.get("acq_time") for job in expected}
        visits = defaultdict[object, dict[object, str]](dict)
        for name, person in self.by_scan.items():
            joint = self._records[name].joint
            if joint and times.get(name) is None:
                times[name] = joint.years.get(name)
            if person.age is not None:
                visit = self.identities[name].session or (joint and name)
                visits[person.label, person.age][visit] = name
        suspect = []
        for names in (list(one.values()) for one in visits.values() if len(one) > 1):
            known = [time for time in map(times.get, names) if time is not None]
            if len(known) == len(names):
                is_suspect = max(known) - min(known) >= 1
            else:  # One row gave them all their age.
                is_suspect = len({self.by_scan[name].age_row for name in names}) == 1
            if is_suspect:
                suspect.append(self.by_scan[names[0]].label)
        if suspect:
            self.warnings.append(
                f"Several visits of {first_few(suspect)} have the same age, though time may have "
                "passed between them. Give the age at each session, in BIDS in sessions.tsv."
            )


def read_people(records: Mapping[str, Record], table: Path, root: Path | None) -> PeopleTable:
    """Read a table of people, and the sessions of a BIDS data set."""
    people_table = PeopleTable(records)
    people_table.read(table)
    if root:
        people_table.read_sessions(root)
    return people_table
