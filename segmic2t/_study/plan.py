"""Give each scan of a plain folder the name and the files of its results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from .._io.formats import output_ending, split_ending
from .._measures import all_maps
from .bids.names import files_of_finished_scan
from .identity import normalised
from .job import Job, ScanEntry, Timing, lookup_kind, non_bids_files, source_of
from .record import Record, scan_name


def output_files(name: str, source: Path) -> dict[str, str]:
    """Return the names of the files that a scan may get, by kind."""
    files, input_ending = non_bids_files(name), split_ending(source)[1]
    for kind, one in all_maps().items():
        ending = one.ending or output_ending(input_ending, one.holds_labels)
        files[kind] = name + one.plain_suffix + ending
        if one.lookup:
            files[lookup_kind(kind)] = f"{name}{one.plain_suffix}.tsv"
    return files


def stored_job(record_path: Path, record: Record) -> Job:
    """Return the job that wrote a record, in either layout and wherever the folder now is."""
    name, folder, image = scan_name(record_path), record_path.absolute().parent, record.inputs.image
    if folder.name == "qc" and name.startswith("sub-") and name.split("_")[0] == folder.parent.name:
        return Job(
            image=image.path, name=name, folder=folder.parent, files=files_of_finished_scan(name)
        )
    return Job(image=image.path, name=name, folder=folder, files=output_files(name, image.path))


def _agree(scan: ScanEntry, record: Record) -> bool:
    """Say whether a scan has a record's labels, or none."""
    labels = scan.participant_id, scan.session_id
    return not scan.participant_id or labels == (record.participant_id, record.session_id)


def _with_stored_labels(scan: ScanEntry, record: Record) -> ScanEntry:
    """Add what a table once said about a scan that is now named as a file."""
    timing, joint = scan.timing, record.joint
    if joint and joint.order and scan.name in joint.visits:
        if len(joint.years) == len(joint.visits):
            timing = Timing({joint.order: joint.years[scan.name]})
        else:
            timing = Timing({"given": joint.visits.index(scan.name)})
    scan = replace(scan, participant_id=record.participant_id, session_id=record.session_id)
    session = record.session_id or scan.name
    return replace(scan, person=str(record.participant_id), session=session, timing=timing)


def plan_jobs(scans: Sequence[ScanEntry], folder: Path, records: Mapping[str, Record]) -> list[Job]:
    """Return a job for each scan. One that has a result keeps its name, unless a table says more.

    A result of the same image that cannot be moved to the table's name is superseded.
    """
    spellings = {normalised(name): name for name in records}
    by_source = defaultdict(list)
    for name, record in records.items():
        if not record.superseded_by:
            by_source[record.inputs.image.source].append(name)

    def named(scan: ScanEntry) -> ScanEntry:
        own = spellings.get(normalised(scan.name), scan.name)
        earlier = [name for name in by_source[source_of(scan.image)] if _agree(scan, records[name])]
        return replace(scan, name=own if own in earlier or not earlier else earlier[-1])

    scans, jobs = list(map(named, scans)), []
    in_this_run = {scan.name for scan in scans}
    for scan in scans:
        earlier = by_source[source_of(scan.image)]
        series = [source_of(one) for one in scan.others if not isinstance(one, Path)]
        superseded = [name for source in series for name in by_source[source]]
        if scan.participant_id:
            superseded += earlier
        elif scan.name in earlier and records[scan.name].participant_id:
            scan = _with_stored_labels(scan, records[scan.name])
        files = output_files(scan.name, scan.source)
        others = tuple(name for name in superseded if name not in in_this_run)
        jobs.append(Job(**vars(scan), folder=folder, files=files, supersedes=others))
    return jobs
