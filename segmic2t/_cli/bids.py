"""The `bids` command."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

from .._io.user_table import TableError
from .._names import CONTRAST_OF_SUFFIX
from .._study.bids.dataset import check_output, describe_dataset
from .._study.bids.plan import expected_jobs, plan_bids_jobs
from .._study.bids.sidecars import write_sidecars
from .._study.folder import OutputFolder
from .._study.norms.people import PeopleTable
from .._study.status import ScanStatus, done_records
from .._study.summary import check_tables_are_unedited
from .batch import make_request, plan_work, run_batch, summarise
from .console import print_warnings, writing_in


def bids_people(folder: OutputFolder, scans: Sequence[ScanStatus]) -> PeopleTable | None:
    """Read the raw data set's tables of people, and warn of what cannot be used."""
    if folder.root is None:
        return None
    people_table = PeopleTable(done_records(scans))
    try:
        if (people := folder.root / "participants.tsv").exists():
            people_table.read(people)
        people_table.read_sessions(folder.root)
    except TableError as error:
        people_table.errors.append(f"{error} Its columns are left out of measures.tsv.")
    people_table.check_ages(folder.expected)
    print_warnings(*people_table.errors, *people_table.warnings)
    return people_table


def _group_level(folder: OutputFolder, arguments: Namespace) -> int:
    if not any(folder.path.glob("sub-*")):
        raise FileNotFoundError(f"{folder.path} holds no results. Run the participant level first.")
    if not arguments.overwrite:
        check_tables_are_unedited(folder.path)
    if arguments.participant_label:
        print_warnings("The group level includes everyone; --participant-label is unused.")
    jobs, warnings = expected_jobs(arguments.input, folder.path, arguments.suffix)
    print_warnings(*warnings)
    if jobs:
        with writing_in(folder.path):
            describe_dataset(arguments.input, folder.path)
    folder = replace(folder, root=arguments.input, expected=jobs)
    with folder.locked_statuses() as scans:
        summarise(folder, scans, arguments.quiet, bids_people(folder, scans))
    return int(not scans or any(scan.lacks_result for scan in scans))


def _participant_level(folder: OutputFolder, arguments: Namespace) -> int:
    root, labels = arguments.input, arguments.participant_label
    request, failed = make_request(arguments, folder), list[ScanStatus]()
    suffixes, others = (list(dict.fromkeys(some)) for some in (arguments.suffix, arguments.others))
    jobs, warnings = plan_bids_jobs(
        root, folder.path, labels, suffixes or ["T1w"], others, request.longitudinal
    )
    print_warnings(*warnings)
    plan = plan_work(folder, jobs, request, arguments)
    with writing_in(folder.path):
        describe_dataset(root, folder.path)
    try:
        run_batch(plan, arguments, failed)
    finally:
        # A session's sidecars also depend on the results of its scans with other suffixes.
        every, _ = plan_bids_jobs(root, folder.path, labels, CONTRAST_OF_SUFFIX, timed=False)
        with writing_in(folder.path):
            write_sidecars(every, folder.records(every))
    return int(bool(failed))


def run(arguments: Namespace) -> int:
    """Segment the participants' scans, or summarise the study. Return 1 if a scan has no result."""
    check_output(arguments.input, arguments.output)
    level = _group_level if arguments.level == "group" else _participant_level
    return level(OutputFolder(arguments.output, bids=True), arguments)
