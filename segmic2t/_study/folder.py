"""An output folder as a whole: its records, its first preset, its tables and its report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import notes
from .bids.dataset import linked_root
from .bids.plan import expected_jobs
from .changes import CHANGES, changes_of
from .inputs import InputChecker
from .job import Job
from .ledger import Entry, State, missing, settle
from .record import Record, readable_records
from .report import write_report
from .staging import locked
from .tables import measure_tables
from .visits import Person, people_of


@dataclass(frozen=True)
class Summary:
    """What has become of each scan, and the files that say so."""

    entries: list[Entry]
    tables: list[Path]
    report: Path
    people: list[Person]

    def values_of(self, field: str) -> list[str]:
        """Return the values that a field has in the records of the table's rows."""
        return sorted({e.record[field] for e in self.entries if e.record and e.state == State.DONE})


@dataclass(frozen=True)
class OutputFolder:
    """Where a study's results are: side by side, or by participant as BIDS has them."""

    path: Path
    bids: bool = False

    def __post_init__(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{self.path} is a file. Name a folder for the results.")

    def records(self) -> Iterator[tuple[Path, Record]]:
        """Yield the records with their paths, the oldest first."""
        return readable_records(self.path.glob("sub-*/qc/*.json" if self.bids else "*.json"))

    def first_preset(self) -> str | None:
        """Return the preset that the folder was begun with, if it has been begun."""
        return next((record["requested_preset"] for _, record in self.records()), None)

    def check_tables_are_unedited(self) -> None:
        """Refuse to go on beside a table that would lose somebody's columns."""
        for table in (*(table for table, _ in measure_tables({})), CHANGES):
            table.check_unedited(self.path)

    def _entries(self, jobs: Sequence[Job], unstored: Mapping[str, str]) -> list[Entry]:
        failed = notes.read_failures(self.path.glob(("sub-*/" if self.bids else "") + notes.FAILED))
        checker, complete = InputChecker(self.path), self.bids and bool(jobs)
        folders = notes.listed_folders(self.path, jobs)
        entries = settle(self.records(), jobs, failed | dict(unstored), checker, folders, complete)
        checker.remember()
        settled = {name for name, entry in entries.items() if entry.state != State.MISSING}
        for name, source in notes.unfinished(self.path, settled).items():
            entries[name] = missing(name, source)
        return [entries[name] for name in sorted(entries, key=lambda name: f"{name}.json")]

    def summarise(
        self,
        jobs: Sequence[Job] = (),
        unstored: Mapping[str, str] | None = None,
    ) -> Summary | None:
        """Rebuild the tables and the report from the records, so that earlier runs stay in them.

        `jobs` should have results, and in BIDS they are the whole study. `unstored` holds this
        run's failures, of which a full disk may have kept no note.
        """
        if self.bids and not jobs and (root := linked_root(self.path)):
            jobs, _ = expected_jobs(root, self.path)
        with locked(self.path):
            if not (entries := self._entries(jobs, unstored or {})):
                return None
            done = {e.name: e.record for e in entries if e.record and e.state == State.DONE}
            people = list(people_of(done, jobs if self.bids else ()))
            changes = [line for person in people for line in changes_of(person)]
            tables = *measure_tables(done), (CHANGES, changes)
            written = [table.write(self.path, lines, self.bids) for table, lines in tables]
            report = write_report(self.path, entries, people)
        return Summary(entries, [path for path in written if path], report, people)
