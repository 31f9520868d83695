"""The `update` command."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from tqdm import tqdm

from .._checks import check_n_jobs
from .._study.atlases import lacking_atlases
from .._study.bids.dataset import describe_dataset
from .._study.bids.sidecars import write_sidecars
from .._study.checks import check_writable
from .._study.edits import modified_images, saved_elsewhere
from .._study.folder import OutputFolder
from .._study.job import Request, Task
from .._study.status import ScanStatus, State, done_records
from .._study.summary import check_tables_are_unedited
from .._study.update import added_measures
from .batch import checked_measures_and_atlases, print_outcome, run_tasks, summarise
from .bids import bids_people
from .console import print_warnings, writing_in


def _tasks(folder: OutputFolder, scans: Sequence[ScanStatus], request: Request) -> Iterator[Task]:
    """Yield a task for each finished scan that lacks a measure, or whose images were saved."""
    sources = folder.bids_scans
    names_in = cache(lambda place: {path.name for path in place.glob("*")})
    for scan in scans:
        if scan.state == State.DONE and (record := scan.record):
            job = scan.job
            print_warnings(*saved_elsewhere(job, record, names_in(job.path("labels").parent)))
            lacking = added_measures(record, request) or lacking_atlases(record, request.atlases)
            if lacking or modified_images(job, record):
                yield Task((replace(job, image=sources.get(job.name, job.image)),), request)


def run(arguments: Namespace) -> int:
    """Update every finished scan, and return 1 if any could not be, or has become stale."""
    folder = OutputFolder.existing(path := arguments.folder)
    check_n_jobs(arguments.jobs)
    measures, atlases = checked_measures_and_atlases(arguments)
    request = Request("auto", measures=measures, atlases=atlases, update=True)
    folder.recover()
    if not (folder.records() or folder.recorded_scans()):
        raise FileNotFoundError(f"{path} holds no results. Run segmic2t segment or bids first.")
    check_writable(path, [])
    if not arguments.overwrite:
        check_tables_are_unedited(path)
    with folder.locked_statuses() as scans:
        tasks, counts = list(_tasks(folder, scans, request)), Counter[str]()
    for outcome in run_tasks(tasks, arguments):
        counts[outcome.status] += 1
        print_outcome(outcome)
        if outcome.details and not arguments.quiet:
            tqdm.write("\n".join(outcome.details))
    if not arguments.quiet:
        updated, failed = counts["updated"], counts["failed"]
        unchanged = len(done_records(scans)) - updated - failed
        print(f"{updated} updated, {unchanged} unchanged, {failed} failed in {path}")
    with folder.locked_statuses() as scans:
        if folder.root and tasks:
            with writing_in(path):
                describe_dataset(folder.root, path)
                write_sidecars(folder.expected, done_records(scans))
        summarise(folder, scans, arguments.quiet, bids_people(folder, scans))
    return int(counts["failed"] > 0 or any(scan.state == State.STALE for scan in scans))
