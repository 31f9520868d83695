"""Decide what has become of each scan. The tables, the report and the exit status follow from it.

A scan has a row if it has a record whose inputs are unchanged. No request or failure alters that.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from pathlib import Path

from .inputs import InputChecker
from .record import Record


class State(StrEnum):
    """What has become of a scan."""

    DONE = auto()
    STALE = auto()  # Its inputs have changed since it was segmented.
    FAILED = auto()
    MISSING = auto()  # It has no result.
    REMOVED = auto()  # It has a result, but is no longer a scan of the study.


@dataclass(frozen=True)
class ScanStatus:
    """A scan of the study."""

    name: str
    state: State
    reason: str = ""
    record: Record | None = None
    folder: Path | None = None  # Of its record and its pictures.
    paths: tuple[Path, ...] = ()  # Of its inputs, as far as they are known.

    @property
    def lacks_result(self) -> bool:
        """Whether the study should have a row for it, and has none."""
        return self.state not in (State.DONE, State.REMOVED)


def judge(
    name: str,
    record: Record,
    checker: InputChecker,
    folders: Collection[Path],
    expected: Mapping[str, Path] | None,
) -> tuple[State, str]:
    """Return the state of a scan that has a record, and the reason for it.

    The scans in these `folders` belong to the study only while they are there. In BIDS, `expected`
    has the current path of every scan of the data set.
    """
    image = record.inputs.image
    if expected is None:
        listed = record.listed or image.series or image.path.parent in folders
        gone = bool(listed) and checker.is_gone(image, record.inputs)
    else:
        gone = name not in expected
    if gone:
        what = f"Its series in {image.path}" if image.series else image.path
        return State.REMOVED, f"{what} is no longer there."
    if changed := checker.changed(record.inputs, expected[name] if expected else image.path):
        how = "has changed" if changed.exists() else "has been removed"
        return (
            State.STALE,
            f"{changed} {how} since it was segmented. Run it again with --overwrite.",
        )
    return State.DONE, ""


def mark_duplicates(entries: Collection[ScanStatus]) -> Iterator[ScanStatus]:
    """Count a scan once that has results under two names. `entries` run from old to new.

    Scans that a table names are left alone: there, two names are two people or two visits.
    """
    records = {e.name: e.record for e in entries if e.record and e.state != State.REMOVED}
    successors = {
        name: record.superseded_by
        for name, record in records.items()
        if (other := records.get(record.superseded_by or ""))
        and record.inputs.image.sha256 in (one.sha256 for one in other.inputs.files)
    }
    images = {n: record.inputs.image for n, record in records.items() if n not in successors}
    by_source, by_content = {}, defaultdict(list)
    for name, image in images.items():
        by_content[image.sha256].append(name)
        # A copy of a record, such as "a - Copy.json", lists another name's files.
        is_copy = not (records[name].files.get("labels") or name).startswith(name)
        if not (records[name].participant_id or (is_copy and image.source in by_source)):
            by_source[image.source] = name
    for entry in entries:
        current = successors.get(entry.name) or entry.name
        if entry.name in images and not records[entry.name].participant_id:
            image = images[entry.name]
            current = by_source[image.source]
            # If a file is gone, another with its content is that file under a new name.
            copies = by_content[image.sha256]
            if len(copies) > 1 and not image.path.exists() and image.path.parent.is_dir():
                current = next((n for n in reversed(copies) if images[n].path.exists()), current)
        reason = f"The same scan has a result as {current}."
        yield entry if current == entry.name else replace(entry, state=State.REMOVED, reason=reason)


def done_records(entries: Iterable[ScanStatus]) -> dict[str, Record]:
    """Return the records of the scans that have a row, by name."""
    return {e.name: e.record for e in entries if e.record and e.state == State.DONE}


def missing(name: str, source: Path) -> ScanStatus:
    """Return the entry of a scan that was never finished."""
    reason = f"{source} has not been segmented, or its run was stopped."
    return ScanStatus(name, State.MISSING, reason, paths=(source,))
