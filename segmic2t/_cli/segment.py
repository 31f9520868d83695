"""The `segment` command."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os.path import commonpath

from .._io.dicom.series import Series
from .._study.folder import OutputFolder
from .._study.job import Job
from .._study.notes import note_plan
from .._study.plan import Companions, plan_jobs
from .batch import check_number_of_visits, make_request, run_batch, say, summarise


def _say_which_series(jobs: Sequence[Job]) -> None:
    """Print each series' folder, which is never stored, as it may be named after a patient."""
    counts = Counter(job.source for job in jobs)
    for job in jobs:
        if isinstance(job.image, Series) and counts[job.source] > 1:
            print(f"{job.name} is the series in {commonpath(job.image.files)}")


def run(arguments: Namespace) -> int:
    """Segment every scan, and return 1 if any has no row."""
    folder, spacing = OutputFolder(arguments.output), arguments.spacing
    request = replace(
        make_request(arguments, folder),
        contrast=arguments.contrast,
        spacing=spacing[0] if spacing and len(spacing) == 1 else spacing,
    )
    companions = Companions(arguments.mask, arguments.others, arguments.lesions)
    jobs, notes = plan_jobs(arguments.images, companions, folder.path, folder.records())
    tasks = [check_number_of_visits(tuple(jobs))] if request.longitudinal else [(j,) for j in jobs]
    jobs = [job for task in tasks for job in task]
    if not arguments.overwrite:
        folder.check_tables_are_unedited()
    say("warning", notes)
    if not arguments.quiet:
        _say_which_series(jobs)
    note_plan(folder.path, [job for job in jobs if not job.fault])
    failed = {job.name: job.fault for job in jobs if job.fault}
    try:
        status = run_batch(tasks, request, arguments, failed)
    finally:
        summary = summarise(folder, arguments.quiet, jobs, failed)
    owed = {entry.name for entry in summary.entries if entry.is_owed} if summary else set()
    return int(status or any(job.name in owed for job in jobs))
