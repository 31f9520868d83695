"""The `bids` command."""

from argparse import Namespace

from .._study.bids import check_output, describe_dataset, plan_bids_jobs
from .._study.folder import OutputFolder
from .._study.table import check_table_is_unedited
from .batch import make_request, run_batch, say, summarise


def _group(folder: OutputFolder, arguments: Namespace) -> int:
    if not arguments.overwrite:
        check_table_is_unedited(folder.path)
    if arguments.participant_label:
        say(
            "warning", ["The group level sums up every participant; --participant-label is unused."]
        )
    if not summarise(folder, {}, arguments.quiet):
        raise FileNotFoundError(f"{folder.path} holds no results. Run the participant level first.")
    return 0


def run(arguments: Namespace) -> int:
    """Segment the participants' scans, or sum up those that are done."""
    root, folder = arguments.input, OutputFolder(arguments.output, bids=True)
    check_output(root, folder.path)
    if arguments.level == "group":
        return _group(folder, arguments)
    request = make_request(arguments, folder)
    suffixes = list(dict.fromkeys(arguments.suffix or ["T1w"]))
    jobs, refusals, notes = plan_bids_jobs(root, folder.path, arguments.participant_label, suffixes)
    say("warning", notes)
    describe_dataset(root, folder.path)
    return run_batch(jobs, refusals, request, arguments, {})
