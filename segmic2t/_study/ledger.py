"""The one place that decides what has become of each scan.

The tables, the report and the exit status all follow from it. Only a scan that is done has a row.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from pathlib import Path

from .inputs import InputChecker
from .job import Job
from .record import Record, scan_name


class State(StrEnum):
    """What has become of a scan."""

    DONE = auto()
    STALE = auto()  # Its result was made from other inputs than today's.
    FAILED = auto()
    MISSING = auto()  # It has no result.
    REMOVED = auto()  # It has a result, but is no longer a scan of the study.


@dataclass(frozen=True)
class Entry:
    """A scan of the study."""

    name: str
    state: State
    reason: str = ""
    record: Record | None = None
    folder: Path | None = None  # Of its record and its pictures.

    @property
    def is_owed(self) -> bool:
        """Whether the study should have a row for it, and has none."""
        return self.state not in (State.DONE, State.REMOVED)


def _judge(
    entry: Entry, job: Job | None, checker: InputChecker, listed: bool, complete: bool
) -> Entry:
    assert entry.record is not None
    source = Path(entry.record["input"])
    if job is not None and (complete or not source.exists()):  # The study has been moved.
        source = job.source
    if job is None and (complete or (listed and checker.is_gone(entry.record))):
        what = "Its series in " * bool(entry.record["series"])
        return replace(entry, state=State.REMOVED, reason=f"{what}{source} is no longer there.")
    if changed := checker.changed(entry.record, source):
        how = "has changed" if changed.exists() else "has been removed"
        reason = f"{changed} {how} since it was segmented. Run it again with --overwrite."
        return replace(entry, state=State.STALE, reason=reason)
    return entry


def _without_doubles(entries: Sequence[Entry], planned: Mapping[str, Job]) -> Iterable[Entry]:
    """Count a scan once that has results under two names. `entries` run from old to new."""
    records = {e.name: e.record for e in entries if e.record and e.state != State.REMOVED}
    by_place = {(record["input"], record["series"]): name for name, record in records.items()}
    present = {n for n, record in records.items() if n in planned or Path(record["input"]).exists()}
    by_content = {record["input_sha256"]: n for n, record in records.items() if n in present}
    for entry in entries:
        heir = entry.name
        if record := records.get(entry.name):
            heir = by_place[record["input"], record["series"]]
            # Beside a file that is gone, one with its content is that file under a new name.
            if heir not in present and Path(record["input"]).parent.is_dir():
                heir = by_content.get(record["input_sha256"], heir)
        reason = f"The same scan has a result as {heir}."
        yield entry if heir == entry.name else replace(entry, state=State.REMOVED, reason=reason)


def _with_its_visits(entry: Entry, entries: Mapping[str, Entry]) -> Entry:
    """Let a joint result stand only with the others that it was made with."""
    joint = entry.record["joint"] if entry.record and entry.state == State.DONE else None
    for name in joint["visits"] if joint else ():
        other = entries.get(name)
        if not (
            other and other.state == State.DONE and other.record and other.record["joint"] == joint
        ):
            reason = f"It was segmented together with {name}, which has changed or has no result."
            reason += " Run them again with --longitudinal."
            return replace(entry, state=State.STALE, reason=reason)
    return entry


def settle(
    records: Iterable[tuple[Path, Record]],
    jobs: Sequence[Job],
    failures: Mapping[str, str],
    checker: InputChecker,
    folders: Collection[Path],
    complete: bool,
) -> dict[str, Entry]:
    """Return an entry for each name. If `complete`, the study has no scans but these `jobs`."""
    planned, judged, others = {job.name: job for job in jobs}, [], set()
    for path, record in records:
        entry, source = (
            Entry(scan_name(path), State.DONE, "", record, path.parent),
            Path(record["input"]),
        )
        job = planned.get(entry.name)
        listed = record["listed"] or record["series"] or source.parent in folders
        judged.append(_judge(entry, job, checker, listed, complete))
        if job and job.source != source and source.exists() and not complete:
            others.add(entry.name)  # A namesake's failure is not this scan's.
    entries = {entry.name: entry for entry in _without_doubles(judged, planned)}
    for job in jobs:
        if job.name not in entries:
            entries[job.name] = missing(job.name, str(job.image))
    faults = {job.name: job.fault for job in jobs if job.fault}
    for name, reason in {**failures, **faults}.items():
        if name not in others and (name in planned or not complete):
            entries[name] = Entry(name, State.FAILED, reason)
    return {name: _with_its_visits(entry, entries) for name, entry in entries.items()}


def done_records(entries: Iterable[Entry]) -> dict[str, Record]:
    """Return the records of the scans that have a row, by name."""
    return {e.name: e.record for e in entries if e.record and e.state == State.DONE}


def missing(name: str, source: str) -> Entry:
    """Return the entry of a scan that was never finished."""
    return Entry(name, State.MISSING, f"{source} has not been segmented, or its run was stopped.")
