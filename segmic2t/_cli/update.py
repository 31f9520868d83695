"""The `update` command."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace

from tqdm import tqdm

from .._checks import check_n_jobs
from .._study.atlases import lacking_atlases
from .._study.bids.dataset import describe_dataset, linked_root
from .._study.bids.plan import expected_jobs
from .._study.bids.sidecars import write_sidecars
from .._study.checks import check_writable
from .._study.edits import touched_images
from .._study.folder import OutputFolder
from .._study.job import Request, Task
from .._study.results import stored_job
from .._study.status import State, done_records
from .._study.summary import check_tables_are_unedited
from .._study.update import added_measures
from .batch import checked_extras, outcomes_of, print_messages, summarise, writing_in
from .bids import bids_people


def run(arguments: Namespace) -> int:
    """Update every finished scan, and return 1 if any could not be."""
    folder = OutputFolder.existing(path := arguments.folder)
    check_n_jobs(arguments.jobs)
    measures, atlases = checked_extras(arguments)
    request = Request("auto", measures=measures, atlases=atlases, update=True)
    folder.recover()
    if not any(folder.records()):
        raise FileNotFoundError(f"{path} holds no results. Run segmic2t segment or bids first.")
    check_writable(path, [])
    if not arguments.overwrite:
        check_tables_are_unedited(path)
    root = linked_root(path) if folder.bids else None
    expected = expected_jobs(root, path)[0] if root else []
    sources, tasks = {job.name: job.source for job in expected}, []
    with folder.locked_statuses(expected) as entries:
        for entry in entries:
            if entry.state == State.DONE and (record := entry.record) and entry.folder:
                job = stored_job(entry.folder / f"{entry.name}.json", record)
                wanted = added_measures(record, request) or lacking_atlases(record, atlases)
                if wanted or touched_images(job, record):
                    tasks.append(
                        Task((replace(job, image=sources.get(job.name, job.image)),), request)
                    )
    counts, quiet = Counter[str](), arguments.quiet or len(tasks) < 2
    for _, outcome in tqdm(
        outcomes_of(tasks, arguments), total=len(tasks), unit="scan", disable=quiet
    ):
        counts[outcome.status] += 1
        print_messages("error" if outcome.status == "failed" else "warning", outcome.messages)
        for line in () if arguments.quiet else outcome.details:
            tqdm.write(line)
    if not arguments.quiet:
        unchanged = len(done_records(entries)) - counts["updated"] - counts["failed"]
        print(
            f"{counts['updated']} updated, {unchanged} unchanged, {counts['failed']} failed "
            f"in {path}"
        )
    with folder.locked_statuses(expected) as entries:
        if root and tasks:
            with writing_in(path):
                describe_dataset(root, path)
                write_sidecars(expected, done_records(entries))
        roster = bids_people(root, entries, expected) if root else None
        summarise(folder, entries, arguments.quiet, expected, roster)
    return int(counts["failed"] > 0)
