"""An output folder: its records, and the status of each of its scans."""

import gc
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from .._io.staging import BESIDE, locked, locked_for_replacing
from . import bookkeeping
from .bids.dataset import linked_root
from .bids.plan import expected_jobs
from .inputs import InputChecker
from .job import Job
from .record import Record, RecordError, read_record, scan_name
from .status import ScanStatus, State, check_record, done_records, failed_status, mark_duplicates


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
    root: Path | None = None  # The raw BIDS data set, if it is within reach.
    expected: Sequence[Job] = ()  # All scans of that data set.
    # A file is parsed once in a run, unless it is replaced.
    _parsed: dict[tuple[object, ...], Record | None] = field(default_factory=dict, repr=False)

    @classmethod
    def existing(cls, path: Path) -> Self:
        """Open a folder of results, in whichever layout it has."""
        bids = any(path.glob("sub-*/qc"))
        root = linked_root(path) if bids else None
        return cls(path, bids, root, expected_jobs(root, path)[0] if root else ())

    @property
    def bids_scans(self) -> dict[str, Path]:
        """The present path of each scan of the BIDS data set, by name. Empty for a plain folder."""
        return {job.name: job.source for job in self.expected}

    def _read(self, paths: Iterable[Path] = ()) -> Iterator[tuple[Path, Record | RecordError]]:
        """Yield the records among these files or among all, from the oldest."""
        stats = {}
        for path in paths or self.path.glob("sub-*/qc/*.json" if self.bids else "*.json"):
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

    @_without_garbage_collection()
    def records(self, jobs: Sequence[Job] = ()) -> dict[str, Record]:
        """Return the readable records by name: those of some jobs, or all."""
        endings = ".json", f"{BESIDE}.json"
        paths = [job.path("record").with_suffix(ending) for job in jobs for ending in endings]
        return {scan_name(path): one for path, one in self._read(paths) if isinstance(one, Record)}

    def first_preset(self) -> str | None:
        """Return the preset that the folder was begun with, or None if it has no result."""
        presets = (one.requested_preset for _, one in self._read() if isinstance(one, Record))
        return next(presets, None)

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
            with locked_for_replacing(folder):
                pass

    def recorded_scans(self, checker: InputChecker | None = None) -> list[ScanStatus]:
        """Return the status of each scan that has a record. Nothing is written."""
        checker, scans = checker or InputChecker(self.path), []
        listed, bids_scans = bookkeeping.listed_folders(self.path), self.bids_scans
        for path, record in self._read():
            name = scan_name(path)
            if isinstance(record, RecordError):
                scans.append(ScanStatus(name, State.FAILED, str(record), paths=(path,)))
            else:
                state, reason = check_record(name, record, checker, listed, bids_scans)
                paths = tuple(one.path for one in record.inputs.files)
                scans.append(ScanStatus(name, state, reason, record, path.parent, paths))
        return scans if bids_scans else mark_duplicates(scans)

    def finished(self) -> dict[str, Record]:
        """Return the records of the scans that have a row."""
        return done_records(self.recorded_scans())

    def _add_unfinished(self, scans: dict[str, ScanStatus], failed: Sequence[ScanStatus]) -> None:
        """Add the scans that have failed, now or earlier, and those that were never run."""
        bids_scans = self.bids_scans
        images = [record.inputs.image for record in done_records(scans.values()).values()]
        finished = {image.path for image in images if not image.series}
        # A failure under an earlier label is forgotten once its scan has a result.
        stored = bookkeeping.stored_failures(self.path, self.bids)
        earlier = [scan for scan in stored if scan.paths[0] not in finished]
        invalid = [failed_status(job, job.error) for job in self.expected if job.error]
        with_result = {n for n, scan in scans.items() if scan.state in (State.DONE, State.STALE)}
        for scan in (*earlier, *failed, *invalid):
            if scan.name not in with_result and (scan.name in bids_scans or not bids_scans):
                scans[scan.name] = scan
        planned = bookkeeping.unfinished(self.path, scans, finished) | bids_scans
        for name in planned.keys() - scans.keys():
            reason = f"{planned[name]} has not been segmented, or its run was stopped."
            scans[name] = ScanStatus(name, State.MISSING, reason, paths=(planned[name],))

    @contextmanager
    def locked_statuses(self, failed: Sequence[ScanStatus] = ()) -> Iterator[list[ScanStatus]]:
        """Yield the status of every scan, and keep other runs from changing the folder meanwhile.

        `failed` has this run's failures, which on a full disk could not be stored.
        """
        self.recover()
        with locked(self.path), _without_garbage_collection():
            checker = InputChecker(self.path)
            scans = {scan.name: scan for scan in self.recorded_scans(checker)}
            checker.store_hashes()
            self._add_unfinished(scans, failed)
            yield [scans[name] for name in sorted(scans, key=lambda name: f"{name}.json")]
