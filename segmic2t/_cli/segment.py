"""The `segment` command."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .._io.dicom.series import Series, describe_series
from .._messages import first_few
from .._study.bookkeeping import store_plan
from .._study.folder import OutputFolder
from .._study.identity import identity_of
from .._study.job import Job, ScanEntry
from .._study.plan import plan_jobs
from .._study.readers.arguments import Options, expand_wildcards, read_arguments
from .._study.readers.table import read_table
from .._study.relabel import flag_unconfirmed, relabel
from .._study.status import ScanStatus
from .._study.summary import check_tables_are_unedited
from .batch import make_request, plan_work, run_batch, summarise
from .console import print_warnings, writing_in


def _read_scans(arguments: Namespace) -> tuple[list[ScanEntry], list[str]]:
    files = arguments.mask, arguments.others, arguments.lesions
    masks, others, lesions = map(expand_wildcards, files)
    options = Options(masks, others, lesions, arguments.combine_series, arguments.longitudinal)
    if not arguments.scans:
        return read_arguments(list(map(Path, expand_wildcards(arguments.images))), options)
    if any(files):
        raise ValueError(
            "--scans does not go with --mask, --lesions or --with. Give those files in the "
            "table's columns mask, lesions and with_NAME."
        )
    return read_table(arguments.scans, options)


def _print_series(jobs: Sequence[Job], combined: bool) -> None:
    """Print each series' folder, which is never stored, as it may be named after a patient."""
    dicom = [job for job in jobs if isinstance(job.image, Series)]
    counts = Counter(job.source for job in dicom)
    for job in dicom:
        if counts[job.source] > 1 or job.others:
            series = [one for one in job.inputs if isinstance(one, Series)]
            place = os.path.commonpath([file for one in series for file in one.files])
            print(f"{job.name} is in {place}: {describe_series(series)}")
    if not combined and len({(job.person, job.session) for job in dicom}) < len(dicom):
        print("To segment the series of each DICOM study as one visit, pass --combine-series.")


def _warn_of_several_people(jobs: Sequence[Job]) -> None:
    """Warn if scans that are taken as one person's visits are labelled as different people's."""
    identities = (identity_of(job.name, job.participant_id) for job in jobs if not job.person)
    if len(people := sorted({one.participant for one in identities if one.explicit})) > 1:
        cause = (
            f"--longitudinal takes these scans as one person's, but they name {first_few(people)}."
        )
        print_warnings(f"{cause} For several people, give --scans a column participant_id.")


def run(arguments: Namespace) -> int:
    """Segment every scan, and return 1 if any has failed or has no row."""
    folder, spacing = OutputFolder(arguments.output), arguments.spacing
    request = replace(
        make_request(arguments, folder),
        contrast=arguments.contrast,
        spacing=spacing[0] if spacing and len(spacing) == 1 else spacing,
    )
    entries, warnings = _read_scans(arguments)
    jobs = plan_jobs(entries, Path(os.path.realpath(folder.path)), folder.records())
    if not arguments.overwrite:
        check_tables_are_unedited(folder.path)
    print_warnings(*warnings)
    with writing_in(folder.path):
        renamed = relabel(folder, jobs) if arguments.scans else {}
    for old, new in renamed.items():
        print_warnings(f"The results of {old} are now {new}, as the table has it.")
    _warn_of_several_people(jobs)
    if not arguments.quiet:
        _print_series(jobs, arguments.combine_series)
    plan, failed = plan_work(folder, jobs, request, arguments), list[ScanStatus]()
    store_plan(folder.path, jobs, [job for task in plan.tasks for job in task.jobs])
    try:
        run_batch(plan, arguments, failed)
        unconfirmed = {scan.name for scan in failed} & set(renamed.values())
        for job in plan.jobs:
            if job.name in unconfirmed:
                flag_unconfirmed(job)
    finally:
        with folder.locked_statuses(failed) as scans:
            summarise(folder, scans, arguments.quiet, reported=failed)
    lacking = {scan.name for scan in scans if scan.lacks_result}
    return int(bool(failed) or any(job.name in lacking for job in jobs))
