"""An output folder as a whole: its records, its first preset, its tables and its report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._io.typed_table import TableError
from .._numerics.norms.model import listed
from . import notes
from .bids.dataset import linked_root
from .bids.plan import expected_jobs
from .changes import CHANGES, changes_of
from .inputs import InputChecker
from .job import Job
from .ledger import Entry, State, done_records, missing, settle
from .norms.people import Roster
from .norms.wide import kept, write_wide_table
from .norms.zscores import stored_scores
from .record import Record, readable_records
from .report.page import Study, write_report
from .review import REVIEW, Mark, read_review
from .staging import locked
from .tables import cell_text, measure_tables
from .visits import people_of


@dataclass(frozen=True)
class Summary:
    """What has become of each scan, and the files that say so."""

    entries: list[Entry]
    tables: list[Path]
    report: Path
    warnings: list[str]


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

    def _jobs_or_expected(self, jobs: Sequence[Job]) -> Sequence[Job]:
        root = linked_root(self.path) if self.bids and not jobs else None
        return expected_jobs(root, self.path)[0] if root else jobs

    def finished(self) -> dict[str, Record]:
        """Return the records of the scans that have a row."""
        entries = self._entries(self._jobs_or_expected(()), {}) if self.path.is_dir() else []
        return done_records(entries)

    def _marks(self, entries: Sequence[Entry], notices: list[str]) -> dict[str, Mark] | None:
        try:
            marks = read_review(self.path)
        except TableError as error:
            notices.append(f"{error} Until then its marks are not used.")
            return None
        names = {cell_text(entry.name) for entry in entries}
        if unknown := [name for name in marks if name not in names]:
            notices.append(f"{REVIEW} marks scans that are not here: {', '.join(unknown)}.")
        return marks

    def summarise(
        self,
        jobs: Sequence[Job] = (),
        unstored: Mapping[str, str] | None = None,
        roster: Roster | None = None,
    ) -> Summary | None:
        """Rebuild the tables and the report from the records, so that earlier runs stay in them.

        `jobs` should have results, and in BIDS they are the whole study. `unstored` holds this
        run's failures, of which a full disk may have kept no note. A `roster` adds the wide table.
        """
        jobs = self._jobs_or_expected(jobs)
        with locked(self.path):
            if not (entries := self._entries(jobs, unstored or {})):
                return None
            done = done_records(entries)
            people = list(people_of(done, jobs if self.bids else ()))
            changes = [line for person in people for line in changes_of(person)]
            tables = *measure_tables(done), (CHANGES, changes)
            written = [table.write(self.path, lines, self.bids) for table, lines in tables]
            notices = list(_mixtures(done))
            marks = self._marks(entries, notices)
            scores, stale = stored_scores(self.path, kept(done, marks or {}))
            if stale:
                notices.append(
                    f"The norms and their tables are out of date for {listed(stale)}. Run "
                    "segmic2t norms again."
                )
            if roster and marks is not None:
                written.append(write_wide_table(self.path, done, roster, marks))
            ages = {name: one.age for name, one in roster.people.items()} if roster else {}
            study = Study(entries, people, changes, marks or {}, ages, scores, notices)
            report = write_report(self.path, study)
        notices += (note for person in people for note in person.notes)
        return Summary(entries, [path for path in written if path], report, notices)


def _mixtures(done: Mapping[str, Record]) -> Iterator[str]:
    for field, kind, effect in (
        ("preset", "presets", "are not comparable."),
        ("version", "releases", "may differ. To redo them, run all scans again with --overwrite."),
    ):
        if len(values := sorted({record[field] for record in done.values()})) > 1:
            yield (
                f"This study mixes the {kind} {' and '.join(values)}, as volumes.tsv shows. Their "
                f"volumes {effect}"
            )
