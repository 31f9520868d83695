"""Run a batch and say how it goes. `segment` and `bids` differ only in their jobs."""

import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from joblib import cpu_count, effective_n_jobs
from tqdm import tqdm

from .._checks import check_n_jobs
from .._measures import measures_named
from .._study.folder import OutputFolder, Summary
from .._study.job import Job, Request, Task
from .._study.ledger import State
from .._study.norms.people import Roster
from .._study.notes import note_outcome
from .._study.visits import group_visits
from .._study.workers import Outcomes, run_here, run_in_processes, run_on_cluster
from .main import PARAMETER_FLAGS


def say(kind: str, messages: Iterable[str]) -> None:
    """Print errors or warnings, clear of the progress bar."""
    for message in messages:
        tqdm.write(f"{kind}: {message}", file=sys.stderr)


def say_written(paths: Iterable[Path]) -> None:
    """Print each file after a word for it."""
    for path in paths:
        print(f"{path.name.partition('.')[0].capitalize()}: {path}")


def make_request(arguments: Namespace, folder: OutputFolder) -> Request:
    """Check the flags. A folder goes on with its first preset, unless one is named."""
    check_n_jobs(arguments.jobs)
    overrides = {
        parameter: value
        for flag, (parameter, _) in PARAMETER_FLAGS.items()
        if (value := getattr(arguments, flag.replace("-", "_"))) is not None
    }
    request = Request(
        arguments.preset,
        overrides=overrides,
        overwrite=arguments.overwrite,
        longitudinal=arguments.longitudinal,
        measures=arguments.measures and tuple(arguments.measures),
    )
    measures_named(request.measures or (), "--measures")
    if arguments.preset is None:
        request = replace(request, preset=folder.first_preset() or "auto", inherited=True)
        if request.preset != "auto" and not arguments.quiet:
            print(
                f'Continuing with the folder\'s preset "{request.preset}"; --preset changes that.'
            )
    if overrides:
        from .._study.request import presets_for

        presets_for(request)
    return request


def _outcomes(tasks: Sequence[Task], request: Request, arguments: Namespace) -> Outcomes:
    if arguments.scheduler is not None:
        return run_on_cluster(tasks, request, arguments.scheduler)
    count = effective_n_jobs(arguments.jobs or 1)
    if count == 1:
        return run_here(tasks, request)
    return run_in_processes(tasks, request, count, max(1, cpu_count() // count))


def make_tasks(jobs: Sequence[Job], request: Request) -> list[Task]:
    """Put together what is segmented together, and say what is in doubt about that."""
    if not request.longitudinal:
        return [(job,) for job in jobs]
    tasks, notes = group_visits(jobs)
    say("warning", notes)
    return tasks


def run_batch(
    tasks: Sequence[Task], request: Request, arguments: Namespace, failed: dict[str, str]
) -> int:
    """Run every task, add each failure's reason to `failed`, and return 1 if there was any."""
    faults = [job.fault for task in tasks for job in task if job.fault]
    say("error", faults)
    counts = Counter({"segmented": 0, "skipped": 0, "failed": len(faults)})
    tasks = [
        runnable for task in tasks if (runnable := tuple(job for job in task if not job.fault))
    ]
    outcomes, total = _outcomes(tasks, request, arguments), sum(map(len, tasks))
    lacking = dict[str, tuple[str, ...]]()
    for job, outcome in tqdm(
        outcomes, total=total, unit="scan", disable=arguments.quiet or len(tasks) < 2
    ):
        went_well = outcome.status in ("segmented", "skipped")
        counts[outcome.status if went_well else "failed"] += 1
        say("warning" if went_well else "error", outcome.messages)
        note_outcome(job, outcome)
        lacking |= {job.name: outcome.lacks} if outcome.lacks else {}
        if outcome.status == "failed":
            failed[job.name] = outcome.messages[0]
    if lacking:
        names = ", ".join(dict.fromkeys(name for some in lacking.values() for name in some))
        gap = f"{len(lacking)} finished scan(s), such as {min(lacking)}, have n/a for {names}"
        say("warning", [f"{gap}. To get those, run the same command with --overwrite."])
    if not arguments.quiet:
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        print(f"{tally} in {arguments.output}")
    return int(counts["failed"] > 0)


def summarise(
    folder: OutputFolder,
    quiet: bool,
    jobs: Sequence[Job] = (),
    failed: Mapping[str, str] | None = None,
    roster: Roster | None = None,
) -> Summary | None:
    """Write the tables and the report, and name each scan that has no row in them."""
    try:
        summary = folder.summarise(jobs, failed, roster)
    except OSError as error:
        remedy = (
            ""
            if "same command" in str(error)
            else " Run the same command again once there is room."
        )
        raise OSError(
            f"The tables and the report could not be written in {folder.path} ({error}).{remedy}"
        ) from error
    if summary is None:
        return None
    for entry in summary.entries:
        if entry.state != State.DONE and entry.name not in (failed or {}):
            say("warning", [f"{entry.name} has no row ({entry.state}): {entry.reason}"])
    say("warning", summary.warnings)
    if not quiet:
        say_written([*summary.tables, summary.report])
    return summary
