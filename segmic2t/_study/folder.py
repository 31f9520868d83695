"""An output folder: its records, and what has become of each of its scans."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from .._io.staging import BESIDE, locked, recover
from . import bookkeeping
from .inputs import InputChecker
from .job import Job
from .record import Record, RecordError, read_record, scan_name
from .status import ScanStatus, State, done_records, judge, mark_duplicates, missing


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Skip the search for cycles, which records do not have. It took 15 % of a large summary."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass(frozen=True)
class OutputFolder:
    """Where a study's results are: side by side, or by participant as BIDS has them."""

    path: Path
    bids: bool = False
    # A file is parsed once in a run, unless it is replaced.
    _parsed: dict[tuple[object, ...], Record | None] = field(default_factory=dict, repr=False)

    @classmethod
    def existing(cls, path: Path) -> "OutputFolder":
        """Open a folder of results, in whichever layout it has."""
        return cls(path, bids=any(path.glob("sub-*/qc")))

    def _read(self, paths: Sequence[Path]) -> Iterator[tuple[Path, Record | RecordError]]:
        """Yield the records among these files, from the oldest."""
        stats = {}
        for path in paths:
            with suppress(OSError):
                stats[path] = path.stat()
        for path in sorted(stats, key=lambda path: (stats[path].st_mtime_ns, path.name)):
            key = str(path), stats[path].st_ino, stats[path].st_size, stats[path].st_mtime_ns
            try:
                if key not in self._parsed:
                    self._parsed[key] = read_record(path)
            except RecordError as error:
                yield path, error
            if record := self._parsed.get(key):
                yield path, record

    def _record_paths(self) -> list[Path]:
        return list(self.path.glob("sub-*/qc/*.json" if self.bids else "*.json"))

    @_without_garbage_collection()
    def records(
        self, jobs: Sequence[Job] | None = None
    ) -> tuple[dict[str, Record], dict[str, str]]:
        """Return by name all records or those of some jobs, and the errors of unreadable ones."""
        ends = ".json", f"{BESIDE}.json"
        paths = [job.path("record").with_suffix(end) for job in jobs or () for end in ends]
        found = {
            scan_name(p): one for p, one in self._read(paths if jobs else self._record_paths())
        }
        return (
            {name: one for name, one in found.items() if isinstance(one, Record)},
            {name: str(one) for name, one in found.items() if isinstance(one, RecordError)},
        )

    def first_preset(self) -> str | None:
        """Return the preset that the folder was begun with, or None if it has no result."""
        records = (one for _, one in self._read(self._record_paths()) if isinstance(one, Record))
        return next((record.requested_preset for record in records), None)

    def check_layout(self) -> None:
        """Refuse a folder that the other command has filled, as they would share their tables."""
        if not self.first_preset() and OutputFolder(self.path, not self.bids).first_preset():
            other = "segment" if self.bids else "bids"
            raise FileExistsError(
                f"{self.path} holds the results of segmic2t {other}, whose tables would be "
                "replaced. Choose another output folder."
            )

    def recover(self) -> None:
        """Put back the results that a killed run was replacing."""
        pattern = "sub-*/.partial-*" if self.bids else ".partial-*"
        for folder in {path.parent for path in self.path.glob(pattern)}:
            with locked(folder):
                recover(folder)

    def _judged(
        self, checker: InputChecker, expected: Mapping[str, Path] | None
    ) -> list[ScanStatus]:
        folders, entries = bookkeeping.listed_folders(self.path), []
        for path, record in self._read(self._record_paths()):
            name = scan_name(path)
            if isinstance(record, RecordError):
                entries.append(ScanStatus(name, State.FAILED, str(record), paths=(path,)))
            else:
                state, reason = judge(name, record, checker, folders, expected)
                paths = tuple(one.path for one in record.inputs.files)
                entries.append(ScanStatus(name, state, reason, record, path.parent, paths))
        return entries if expected else list(mark_duplicates(entries))

    def finished(self, expected: Sequence[Job] = ()) -> dict[str, Record]:
        """Return the records of the scans that have a row. Nothing is written."""
        sources = {job.name: job.source for job in expected}
        return done_records(self._judged(InputChecker(self.path), sources or None))

    @contextmanager
    def locked_statuses(
        self, expected: Sequence[Job] = (), failures: Sequence[ScanStatus] = ()
    ) -> Iterator[list[ScanStatus]]:
        """Yield an entry for each scan, and keep other runs from changing the folder meanwhile.

        In BIDS, `expected` has all the scans of the data set. `failures` are this run's, of which
        a full disk may have kept no note.
        """
        self.recover()
        with locked(self.path), _without_garbage_collection():
            checker, sources = InputChecker(self.path), {job.name: job.source for job in expected}
            entries = {entry.name: entry for entry in self._judged(checker, sources or None)}
            checker.remember()
            noted = self.path.glob(
                f"sub-*/{bookkeeping.FAILED}" if self.bids else bookkeeping.FAILED
            )
            invalid = [
                ScanStatus(j.name, State.FAILED, j.error, paths=(j.source,))
                for j in expected
                if j.error
            ]
            failed = {
                entry.name: entry
                for entry in (*bookkeeping.read_failures(noted), *failures, *invalid)
            }
            # A failure under an earlier label is forgotten once its scan has a result.
            finished = {one.inputs.image.source for one in done_records(entries.values()).values()}
            now = {entry.name for entry in (*failures, *invalid)}
            failed = {
                n: e for n, e in failed.items() if n in now or (e.paths[0], None) not in finished
            }
            for name, entry in failed.items():
                has_result = name in entries and entries[name].state in (State.DONE, State.STALE)
                if not has_result and (name in sources or not sources):
                    entries[name] = entry
            for name, source in (
                bookkeeping.unfinished(
                    self.path, {*entries, *(str(path) for path, key in finished if not key)}
                )
                | sources
            ).items():
                if name not in entries:
                    entries[name] = missing(name, source)
            yield [entries[name] for name in sorted(entries, key=lambda name: f"{name}.json")]
