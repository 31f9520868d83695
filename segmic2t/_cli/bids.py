"""The `bids` command."""

from argparse import Namespace

from .._study.bids.dataset import check_output, describe_dataset
from .._study.bids.plan import by_person, plan_bids_jobs, suffix_of
from .._study.bids.times import years_of
from .._study.folder import OutputFolder
from .._study.job import Job
from .batch import check_number_of_visits, make_request, run_batch, say, summarise


def _expected(folder: OutputFolder, arguments: Namespace) -> list[Job]:
    """Return the data set's scans of the suffixes that were asked for, now or in an earlier run."""
    begun = {suffix_of(path.name.partition(".")[0]) for path in folder.path.glob("sub-*/qc/*.json")}
    suffixes = sorted({*arguments.suffix, *begun}) or ["T1w"]
    try:
        jobs, notes = plan_bids_jobs(arguments.input, folder.path, [], suffixes)
    except FileNotFoundError as error:
        jobs, notes = [], [f"The results cannot be checked against their scans. {error}"]
    say("warning", notes)
    return jobs


def _group(folder: OutputFolder, arguments: Namespace) -> int:
    if not any(folder.path.glob("sub-*")):
        raise FileNotFoundError(f"{folder.path} holds no results. Run the participant level first.")
    if not arguments.overwrite:
        folder.check_tables_are_unedited()
    if arguments.participant_label:
        say(
            "warning", ["The group level sums up every participant; --participant-label is unused."]
        )
    if jobs := _expected(folder, arguments):
        describe_dataset(arguments.input, folder.path)
    summary = summarise(folder, arguments.quiet, jobs, years=years_of(jobs))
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
        root, folder.path, arguments.participant_label, suffixes or ["T1w"], others
    )
    say("warning", notes)
    describe_dataset(root, folder.path)
    tasks = by_person(jobs) if request.longitudinal else [(job,) for job in jobs]
    return run_batch(list(map(check_number_of_visits, tasks)), request, arguments, {})
