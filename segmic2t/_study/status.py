"""Decide the state of each scan. The tables, the report and the exit status follow from it.

A scan has a row if it has a record whose inputs are unchanged. No request or failure alters that.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from pathlib import Path

from .inputs import InputChecker
from .job import Job, source_of
from .plan import stored_job
from .record import Record


class State(StrEnum):
    """The state of a scan in its study."""

    DONE = auto()
    STALE = auto()  # Its inputs have changed since it was segmented.
    FAILED = auto()
    MISSING = auto()  # It has no result.
    REMOVED = auto()  # It has a result, but is no longer a scan of the study.


@dataclass(frozen=True)
class ScanStatus:
    """A scan of the study, with its state and the reason for that."""

    name: str
    state: State
    reason: str = ""
    record: Record | None = None
    folder: Path | None = None  # Of its record and its pictures.
    paths: tuple[Path, ...] = ()  # Of its inputs, as far as they are known.

    @property
    def job(self) -> Job:
        """The job that wrote its record, which knows the paths of its files."""
        assert self.record is not None and self.folder is not None
        return stored_job(self.folder / f"{self.name}.json", self.record)

    @property
    def lacks_result(self) -> bool:
        """Whether the study should have a row for it, and has none."""
        return self.state not in (State.DONE, State.REMOVED)


def failed_status(job: Job, reason: str) -> ScanStatus:
    """Return the status of a scan that failed, in case it has no earlier result."""
    paths = tuple(source_of(one)[0] for one in job.inputs)
    return ScanStatus(job.name, State.FAILED, reason, paths=paths)


def check_record(
    name: str,
    record: Record,
    checker: InputChecker,
    listed_folders: Collection[Path],
    bids_scans: Mapping[str, Path],
) -> tuple[State, str]:
    """Return the state of a scan that has a record, and the reason for it.

    The scans in `listed_folders` belong to the study only while they are there. In BIDS,
    `bids_scans` has the current path of every scan of the data set.
    """
    image = record.inputs.image
    if bids_scans:
        is_gone = name not in bids_scans
    else:
        listed = record.listed or image.series or image.path.parent in listed_folders
        is_gone = bool(listed) and checker.is_gone(image, record.inputs)
    if is_gone:
        what = f"Its series in {image.path}" if image.series else image.path
        return State.REMOVED, f"{what} is no longer there."
    if changed := checker.changed(record.inputs, bids_scans.get(name, image.path)):
        event = f"{changed} has changed" if changed.exists() else f"{changed} has been removed"
        return State.STALE, f"{event} since it was segmented. Run it again with --overwrite."
    return State.DONE, ""


def _successors(records: Mapping[str, Record]) -> dict[str, str]:
    """Return, by a result's name, that of a later result of the same scan.

    Scans that a table names are not compared: there, two names are two people or two visits.
    """
    successors: dict[str, str] = {}
    latest: dict[object, str] = {}  # By the scan's file or series.
    copies = defaultdict(list)  # The names of the results, by their image's hash.
    for name, record in records.items():
        image, successor = record.inputs.image, record.superseded_by or ""
        if successor in records and records[successor].inputs.includes(image):
            successors[name] = successor
            continue
        copies[image.sha256].append(name)
        # A copy of a record, such as "a - Copy.json", lists another name's files.
        is_copy = not (record.files.get("labels") or name).startswith(name)
        if not record.participant_id and not (is_copy and image.source in latest):
            latest[image.source] = name
    for name in records.keys() - successors.keys():
        image = records[name].inputs.image
        if records[name].participant_id:
            continue
        # If a file is gone, another with its content is that file under a new name.
        same_content, renamed = copies[image.sha256], []
        if len(same_content) > 1 and not image.path.exists() and image.path.parent.is_dir():
            renamed = [other for other in same_content if records[other].inputs.image.path.exists()]
        successors[name] = renamed[-1] if renamed else latest[image.source]
    return {name: successor for name, successor in successors.items() if successor != name}


def mark_duplicates(scans: Sequence[ScanStatus]) -> list[ScanStatus]:
    """Mark the earlier result of a scan that has two as removed. `scans` run from old to new."""
    later = _successors({s.name: s.record for s in scans if s.record and s.state != State.REMOVED})
    reasons = {name: f"The same scan has a result as {other}." for name, other in later.items()}
    return [
        replace(scan, state=State.REMOVED, reason=reasons[scan.name])
        if scan.name in reasons
        else scan
        for scan in scans
    ]


def done_records(scans: Iterable[ScanStatus]) -> dict[str, Record]:
    """Return the records of the scans that have a row, by name."""
    return {scan.name: scan.record for scan in scans if scan.record and scan.state == State.DONE}
