"""The `bids` command."""

from argparse import Namespace

from .._io.typed_table import TableError
from .._study.bids.dataset import check_output, describe_dataset
from .._study.bids.plan import expected_jobs, plan_bids_jobs
from .._study.folder import OutputFolder
from .._study.norms.people import Roster
from .batch import make_request, make_tasks, run_batch, say, summarise


def _group(folder: OutputFolder, arguments: Namespace) -> int:
    if not any(folder.path.glob("sub-*")):
        raise FileNotFoundError(f"{folder.path} holds no results. Run the participant level first.")
    if not arguments.overwrite:
        folder.check_tables_are_unedited()
    if arguments.participant_label:
        say(
            "warning", ["The group level sums up every participant; --participant-label is unused."]
        )
    jobs, notes = expected_jobs(arguments.input, folder.path, arguments.suffix)
    say("warning", notes)
    if jobs:
        describe_dataset(arguments.input, folder.path)
    roster = Roster(folder.finished())
    try:
        if (people := arguments.input / "participants.tsv").exists():
            roster.read(people)
        roster.read_sessions(arguments.input)
    except TableError as error:
        roster.faults.append(f"{error} The wide table lacks its columns.")
    say("warning", dict.fromkeys([*roster.faults, *roster.notes]))
    summary = summarise(folder, arguments.quiet, jobs, roster=roster)
    return int(summary is None or any(entry.is_owed for entry in summary.entries))


def run(arguments: Namespace) -> int:
    """Segment the participants' scans, or sum the study up. Return 1 if a scan has no result."""
    root, folder = arguments.input, OutputFolder(arguments.output, bids=True)
    check_output(root, folder.path)
    if arguments.level == "group":
        return _group(folder, arguments)
    request = make_request(arguments, folder)
    suffixes, others = (list(dict.fromkeys(some)) for some in (arguments.suffix, arguments.others))
    jobs, notes = plan_bids_jobs(
        root,
        folder.path,
        arguments.participant_label,
        suffixes or ["T1w"],
        others,
        request.longitudinal,
    )
    say("warning", notes)
    describe_dataset(root, folder.path)
    return run_batch(make_tasks(jobs, request), request, arguments, {})
