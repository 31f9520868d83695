"""Give each scan of a plain folder the name and the files of its results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._io.formats import output_ending, split_ending
from .._measures import all_maps
from .checks import check_names
from .identity import normalised
from .job import Job, ScanEntry, Timing, extra_files, lookup_kind, source_of
from .record import Record


def output_files(name: str, source: Path) -> dict[str, str]:
    """Return the names of the files that a scan may get, by kind."""
    files, input_ending = extra_files(name), split_ending(source)[1]
    for kind, one in all_maps().items():
        ending = one.ending or output_ending(input_ending, one.holds_labels)
        files[kind] = name + one.plain_suffix + ending
        if one.lookup:
            files[lookup_kind(kind)] = f"{name}{one.plain_suffix}.tsv"
    return files


def _has_same_ids(scan: ScanEntry, record: Record) -> bool:
    return (scan.participant_id, scan.session_id) == (record.participant_id, record.session_id)


def _as_stated(name: str, record: Record, timing: Timing) -> dict[str, Any]:
    """Return what a table has said about a scan, which holds when it is later named as a file."""
    if (joint := record.joint) and joint.order and name in joint.visits:
        timed = len(joint.years) == len(joint.visits)
        timing = Timing(
            {joint.order: joint.years[name]} if timed else {"given": joint.visits.index(name)}
        )
    stated = {key: getattr(record, key) for key in ("participant_id", "session_id", "table")}
    return stated | {
        "person": record.participant_id,
        "session": record.session_id or name,
        "timing": timing,
    }


def plan_jobs(scans: Sequence[ScanEntry], folder: Path, records: Mapping[str, Record]) -> list[Job]:
    """Return a job for each scan. One that has a result keeps its name, unless a table says more.

    A result of the same image that cannot be moved to the table's name is superseded.
    """
    spellings, by_source = {normalised(name): name for name in records}, defaultdict(list)
    for name, record in records.items():
        if not record.superseded_by:
            by_source[record.inputs.image.source].append(name)

    def name_of(scan: ScanEntry) -> str:
        own = spellings.get(normalised(scan.name), scan.name)
        earlier = by_source[source_of(scan.image)]
        if scan.participant_id:
            earlier = [name for name in earlier if _has_same_ids(scan, records[name])]
        return own if own in earlier or not earlier else earlier[-1]

    names, jobs = list(map(name_of, scans)), []
    in_this_run = set(names)
    for scan, name in zip(scans, names, strict=True):
        own = by_source[source_of(scan.image)]
        renamed = own if scan.participant_id else []
        series = [source_of(one) for one in scan.others if not isinstance(one, Path)]
        combined = [one for source in series for one in by_source[source]]
        fields: dict[str, Any] = vars(scan) | {
            "name": name,
            "files": output_files(name, scan.source),
        }
        if name in own and not scan.participant_id and records[name].participant_id:
            fields |= _as_stated(name, records[name], scan.timing)
        superseded = tuple(one for one in (*renamed, *combined) if one not in in_this_run)
        jobs.append(Job(**fields, folder=folder, supersedes=superseded))
    return check_names(jobs)
