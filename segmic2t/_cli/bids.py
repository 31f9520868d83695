"""The `bids` command."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from .._io.typed_table import TableError
from .._names import CONTRAST_OF_SUFFIX
from .._study.bids.dataset import check_output, describe_dataset
from .._study.bids.plan import expected_jobs, plan_bids_jobs
from .._study.bids.sidecars import write_sidecars
from .._study.checks import check_names
from .._study.folder import OutputFolder
from .._study.job import Job
from .._study.norms.people import Roster
from .._study.status import ScanStatus, done_records
from .._study.summary import check_tables_are_unedited
from .batch import make_request, print_messages, run_batch, schedule, summarise, writing_in


def bids_people(root: Path, entries: Sequence[ScanStatus], expected: Sequence[Job]) -> Roster:
    """Read a data set's tables of people, and warn of what cannot be used."""
    roster = Roster(done_records(entries))
    try:
        if (people := root / "participants.tsv").exists():
            roster.read(people)
        roster.read_sessions(root)
    except TableError as error:
        roster.errors.append(f"{error} The wide table lacks its columns.")
    roster.check_ages(expected)
    print_messages("warning", dict.fromkeys([*roster.errors, *roster.warnings]))
    return roster


def _group(folder: OutputFolder, arguments: Namespace) -> int:
    if not any(folder.path.glob("sub-*")):
        raise FileNotFoundError(f"{folder.path} holds no results. Run the participant level first.")
    if not arguments.overwrite:
        check_tables_are_unedited(folder.path)
    if arguments.participant_label:
        print_messages(
            "warning", ["The group level includes everyone; --participant-label is unused."]
        )
    jobs, warnings = expected_jobs(arguments.input, folder.path, arguments.suffix)
    print_messages("warning", warnings)
    if jobs:
        with writing_in(folder.path):
            describe_dataset(arguments.input, folder.path)
    with folder.locked_statuses(jobs) as entries:
        roster = bids_people(arguments.input, entries, jobs)
        summarise(folder, entries, arguments.quiet, jobs, roster)
    return int(not entries or any(entry.lacks_result for entry in entries))


def _participants(folder: OutputFolder, arguments: Namespace) -> int:
    root, labels = arguments.input, arguments.participant_label
    request, failures = make_request(arguments, folder), list[ScanStatus]()
    suffixes, others = (list(dict.fromkeys(some)) for some in (arguments.suffix, arguments.others))
    jobs, warnings = plan_bids_jobs(
        root, folder.path, labels, suffixes or ["T1w"], others, request.longitudinal
    )
    print_messages("warning", warnings)
    scheduler = schedule(folder, check_names(jobs), request, arguments)
    with writing_in(folder.path):
        describe_dataset(root, folder.path)
    try:
        run_batch(scheduler, arguments, failures)
    finally:
        # A session's sidecars also depend on the results of its scans with other suffixes.
        every, _ = plan_bids_jobs(root, folder.path, labels, CONTRAST_OF_SUFFIX, timed=False)
        with writing_in(folder.path):
            write_sidecars(every, folder.records(every)[0])
    return int(bool(failures))


def run(arguments: Namespace) -> int:
    """Segment the participants' scans, or summarise the study. Return 1 if a scan has no result."""
    check_output(arguments.input, arguments.output)
    level = _group if arguments.level == "group" else _participants
    return level(OutputFolder(arguments.output, bids=True), arguments)
