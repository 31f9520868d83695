"""Give each scan of a plain folder the name and the files of its results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._io.formats import output_ending, split_ending
from .._measures import all_maps
from .checks import check_names
from .identity import normalised
from .job import Job, ScanEntry, extra_files, lookup_of, source_of
from .record import Record


def output_files(name: str, source: Path) -> dict[str, str]:
    """Return the names of the files that a scan may get, by kind."""
    files, input_ending = extra_files(name), split_ending(source)[1]
    for kind, one in all_maps().items():
        ending = one.ending or output_ending(input_ending, one.holds_labels)
        files[kind] = name + one.plain_suffix + ending
        if one.lookup:
            files[lookup_of(kind)] = f"{name}{one.plain_suffix}.tsv"
    return files


def _has_same_ids(scan: ScanEntry, record: Record) -> bool:
    return (scan.participant_id, scan.session_id) == (record.participant_id, record.session_id)


def plan_jobs(scans: Sequence[ScanEntry], folder: Path, records: Mapping[str, Record]) -> list[Job]:
    """Return a job for each scan. One that has a result keeps its name, unless a table says more.

    A result under an earlier name is superseded, unless another table of scans gave that name.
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
        renamed = [one for one in own if scan.table and records[one].table in (None, scan.table)]
        series = [source_of(one) for one in scan.others if not isinstance(one, Path)]
        combined = [one for source in series for one in by_source[source]]
        fields: dict[str, Any] = vars(scan) | {
            "name": name,
            "files": output_files(name, scan.source),
        }
        if name in own and not scan.participant_id:  # A table has said whose it is.
            stated = "participant_id", "session_id", "table"
            fields |= {key: getattr(records[name], key) or fields[key] for key in stated}
        superseded = tuple(one for one in (*renamed, *combined) if one not in in_this_run)
        jobs.append(Job(**fields, folder=folder, supersedes=superseded))
    return check_names(jobs)
