"""The `segment` command."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os.path import commonpath

from .._io.dicom.series import Series, describe
from .._study.folder import OutputFolder
from .._study.job import Job, Task
from .._study.notes import note_plan
from .._study.plan import Companions, plan_jobs
from .batch import make_request, make_tasks, run_batch, say, summarise


def _say_which_series(jobs: Sequence[Job]) -> None:
    """Print each series' folder, which is never stored, as it may be named after a patient."""
    counts = Counter(job.source for job in jobs)
    for job in jobs:
        if isinstance(job.image, Series) and (counts[job.source] > 1 or job.others):
            series = [one for one in (job.image, *job.others) if isinstance(one, Series)]
            place = commonpath([file for one in series for file in one.files])
            print(f"{job.name} is in {place}: {describe(series)}")


def _warn_of_series(tasks: Sequence[Task], arguments: Namespace) -> None:
    dicom = [task for task in tasks if isinstance(task[0].image, Series)]
    joined = {task[0].origin.person for task in tasks if len(task) > 1}
    if arguments.longitudinal and (
        alone := [t[0].name for t in dicom if t[0].origin.person not in joined]
    ):
        cause = "their DICOM tags show no other study of the same patient"
        say("warning", [f"These get no change over time, as {cause}: {', '.join(alone)}."])
    sessions = Counter(job.origin.session for task in dicom for job in task)
    if not (arguments.quiet or arguments.combine_series) and max(sessions.values(), default=0) > 1:
        print("To segment the series of each DICOM study as one visit, pass --combine-series.")


def run(arguments: Namespace) -> int:
    """Segment every scan, and return 1 if any has no row."""
    folder, spacing = OutputFolder(arguments.output), arguments.spacing
    request = replace(
        make_request(arguments, folder),
        contrast=arguments.contrast,
        spacing=spacing[0] if spacing and len(spacing) == 1 else spacing,
    )
    companions = Companions(
        arguments.mask, arguments.others, arguments.lesions, arguments.combine_series
    )
    jobs, notes = plan_jobs(
        arguments.images, companions, folder.path, folder.records(), request.longitudinal
    )
    tasks = make_tasks(jobs, request)
    jobs = [job for task in tasks for job in task]
    if not arguments.overwrite:
        folder.check_tables_are_unedited()
    say("warning", notes)
    if not arguments.quiet:
        _say_which_series(jobs)
    _warn_of_series(tasks, arguments)
    note_plan(folder.path, [job for job in jobs if not job.fault])
    failed = {job.name: job.fault for job in jobs if job.fault}
    try:
        status = run_batch(tasks, request, arguments, failed)
    finally:
        summary = summarise(folder, arguments.quiet, jobs, failed)
    owed = {entry.name for entry in summary.entries if entry.is_owed} if summary else set()
    return int(status or any(job.name in owed for job in jobs))
