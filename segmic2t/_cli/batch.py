"""Run a batch and report its progress. `segment` and `bids` differ only in their readers."""

import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, groupby
from pathlib import Path

from joblib import cpu_count, effective_n_jobs
from tqdm import tqdm

from .._checks import check_n_jobs
from .._io.staging import clear_leftovers, explain
from .._measures import measures_named
from .._numerics.norms.model import first_few
from .._study import bookkeeping
from .._study.atlases import describe_atlases
from .._study.checks import check_inputs, check_writable
from .._study.folder import OutputFolder
from .._study.job import Job, Request, Task
from .._study.norms.people import Roster
from .._study.request import presets_for
from .._study.rerun import WorkPlan
from .._study.status import ScanStatus, State
from .._study.summary import write_summary
from .._study.visits import group_visits
from .._study.workers import Outcomes, run_here, run_in_processes, run_on_cluster
from .main import PARAMETER_FLAGS


def print_messages(kind: str, messages: Iterable[str]) -> None:
    """Print errors or warnings, clear of the progress bar."""
    for message in messages:
        tqdm.write(f"{kind}: {message}", file=sys.stderr)


def print_paths(paths: Iterable[Path]) -> None:
    """Print the path of each file, after what it holds."""
    for path in paths:
        print(f"{path.name.partition('.')[0].capitalize()}: {path}")


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Add the cause and the remedy to an error in writing a folder's own files."""
    try:
        yield
    except OSError as error:
        raise OSError(explain(error, folder)) from error


def checked_extras(arguments: Namespace) -> tuple[tuple[str, ...], dict[str, dict[str, str]]]:
    """Check --measures and --atlas, and return them as a request holds them."""
    for measure in measures_named(arguments.measures or (), "--measures"):
        measure.check_installed()
    return tuple(arguments.measures or ()), describe_atlases(arguments.atlases)


def make_request(arguments: Namespace, folder: OutputFolder) -> Request:
    """Check the flags. A folder goes on with its first preset, unless one is named."""
    check_n_jobs(arguments.jobs)
    overrides = {
        parameter: value
        for flag, (parameter, _) in PARAMETER_FLAGS.items()
        if (value := getattr(arguments, flag.replace("-", "_"))) is not None
    }
    measures, atlases = checked_extras(arguments)
    folder.recover()
    folder.check_layout()
    request = Request(
        arguments.preset or folder.first_preset() or "auto",
        overrides=overrides,
        overwrite=arguments.overwrite,
        inherited=arguments.preset is None,
        longitudinal=arguments.longitudinal,
        measures=measures,
        atlases=atlases,
    )
    if request.inherited and request.preset != "auto" and not arguments.quiet:
        print(f'Continuing with the folder\'s preset "{request.preset}"; --preset changes that.')
    presets_for(request)
    return request


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


def _say_what_was_found(jobs: Sequence[Job]) -> None:
    people, visits = {job.person for job in jobs}, {(job.person, job.session) for job in jobs}
    print(
        f"Found {_count(len(jobs), 'scan', 'scans')}, {_count(len(people), 'person', 'people')} "
        f"and {_count(len(visits), 'visit', 'visits')}.",
        flush=True,
    )


def schedule(
    folder: OutputFolder, jobs: Sequence[Job], request: Request, arguments: Namespace
) -> WorkPlan:
    """Check every input and the output folder, and decide which scans need work."""
    if not arguments.quiet:
        _say_what_was_found(jobs)
    check_writable(folder.path, jobs)
    if folder.first_preset() is None:
        bookkeeping.forget_study(folder.path)
    threads = effective_n_jobs(-1 if arguments.scheduler else arguments.jobs or 1)
    jobs = check_inputs(jobs, folder.records(jobs)[0], threads, arguments.quiet)
    groups: list[tuple[Job, ...]] = [
        (job,) for job in jobs if job.error or not request.longitudinal
    ]
    if request.longitudinal:
        people, warnings = group_visits([job for job in jobs if not job.error])
        groups += people
        print_messages("warning", warnings)
    scheduler = WorkPlan(folder, [job for group in groups for job in group], request)
    for group in (group for group in groups if not group[0].error):
        scheduler.add(group)
    for place, together in groupby(jobs, lambda job: job.folder):
        clear_leftovers(place, [job.name for job in together])
    return scheduler


def outcomes_of(tasks: Sequence[Task], arguments: Namespace) -> Outcomes:
    """Run tasks on the workers that the flags name."""
    if arguments.scheduler is not None:
        return run_on_cluster(tasks, arguments.scheduler)
    count = effective_n_jobs(arguments.jobs or 1)
    if count == 1:
        return run_here(tasks)
    return run_in_processes(tasks, count, max(1, cpu_count() // count))


def run_batch(scheduler: WorkPlan, arguments: Namespace, failures: list[ScanStatus]) -> None:
    """Report what needs no work, and then run the tasks. Add each failed scan to `failures`."""
    tasks, counts = scheduler.tasks, Counter({"segmented": 0, "skipped": 0, "failed": 0})

    def work() -> Outcomes:
        total, quiet = sum(len(task.jobs) for task in tasks), arguments.quiet or len(tasks) < 2
        yield from tqdm(outcomes_of(tasks, arguments), total=total, unit="scan", disable=quiet)

    for job, outcome in chain(scheduler.outcomes, work()):
        counts[outcome.status] += 1
        print_messages("error" if outcome.status == "failed" else "warning", outcome.messages)
        bookkeeping.store_outcome(job, outcome)
        if outcome.status == "failed":
            failures.append(bookkeeping.failed_status(job, outcome))
    if lacking := sorted({name for names in scheduler.lacking.values() for name in names}):
        gap = f"{len(lacking)} finished scan(s), such as {lacking[0]}, have n/a for "
        gap += ", ".join(scheduler.lacking)
        print_messages("warning", [f"{gap}. Add those with segmic2t update, or pass --overwrite."])
    if scheduler.touched:
        saved = (
            f"Label images of {first_few(scheduler.touched)} have been saved since they were made."
        )
        print_messages("warning", [f"{saved} Run segmic2t update to take in any edits."])
    if not arguments.quiet:
        for what, names in scheduler.keeping.items():
            print(f"These keep the {what} of an earlier run: {first_few(names)}.")
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        print(f"{tally} in {arguments.output}")


def summarise(
    folder: OutputFolder,
    entries: Sequence[ScanStatus],
    quiet: bool,
    expected: Sequence[Job] = (),
    roster: Roster | None = None,
    reported: Sequence[ScanStatus] = (),
) -> None:
    """Write the tables and the report. Name each scan without a row, unless it was `reported`."""
    if not entries:
        return
    with writing_in(folder.path):
        summary = write_summary(folder, entries, expected, roster)
    named = {(entry.name, entry.state) for entry in reported}
    for entry in entries:
        if entry.state != State.DONE and (entry.name, entry.state) not in named:
            print_messages("warning", [f"{entry.name} has no row ({entry.state}): {entry.reason}"])
    print_messages("warning", summary.warnings)
    if not quiet:
        print_paths(summary.written)
