"""Run a batch and report its progress. `segment` and `bids` differ only in their readers."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, groupby

from joblib import cpu_count, effective_n_jobs
from tqdm import tqdm

from .._checks import check_n_jobs
from .._io.staging import clear_leftovers
from .._measures import measures_named
from .._messages import first_few
from .._study import bookkeeping
from .._study.atlases import describe_atlases
from .._study.checks import check_inputs, check_names, check_writable
from .._study.folder import OutputFolder
from .._study.job import Job, Outcome, Request, Task
from .._study.norms.people import PeopleTable
from .._study.record import AtlasFiles
from .._study.request import presets_for
from .._study.rerun import WorkPlan
from .._study.status import ScanStatus, State, failed_status
from .._study.summary import write_summary
from .._study.visits import group_visits
from .._study.workers import run_here, run_in_processes, run_on_cluster
from .console import print_errors, print_paths, print_warnings, writing_in
from .main import PARAMETER_FLAGS


def checked_measures_and_atlases(arguments: Namespace) -> tuple[tuple[str, ...], AtlasFiles]:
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
    measures, atlases = checked_measures_and_atlases(arguments)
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


def _print_counts(jobs: Sequence[Job]) -> None:
    people, visits = {job.person for job in jobs}, {(job.person, job.session) for job in jobs}
    print(
        f"Found {_count(len(jobs), 'scan', 'scans')}, {_count(len(people), 'person', 'people')} "
        f"and {_count(len(visits), 'visit', 'visits')}.",
        flush=True,
    )


def plan_work(
    folder: OutputFolder, jobs: Sequence[Job], request: Request, arguments: Namespace
) -> WorkPlan:
    """Check every input and the output folder, and decide which scans need work."""
    if not arguments.quiet:
        _print_counts(jobs)
    jobs = check_names(jobs)
    check_writable(folder.path, jobs)
    if folder.first_preset() is None:
        bookkeeping.forget_study(folder.path)
    threads = effective_n_jobs(-1 if arguments.scheduler else arguments.jobs or 1)
    jobs = check_inputs(jobs, folder.records(jobs), threads, arguments.quiet)
    groups: list[Sequence[Job]] = [[job] for job in jobs]
    if request.longitudinal:
        people, warnings = group_visits([job for job in jobs if not job.error])
        groups = [*([job] for job in jobs if job.error), *people]
        print_warnings(*warnings)
    for place, together in groupby(jobs, lambda job: job.folder):
        clear_leftovers(place, [job.name for job in together])
    return WorkPlan(folder, groups, request)


def run_tasks(tasks: Sequence[Task], arguments: Namespace) -> Iterator[Outcome]:
    """Run tasks on the workers that the flags name, with a progress bar."""
    count = effective_n_jobs(arguments.jobs or 1)
    if arguments.scheduler is not None:
        outcomes = run_on_cluster(tasks, arguments.scheduler)
    elif count > 1:
        outcomes = run_in_processes(tasks, count, max(1, cpu_count() // count))
    else:
        outcomes = chain.from_iterable(map(run_here, tasks))
    total, quiet = sum(len(task.jobs) for task in tasks), arguments.quiet or len(tasks) < 2
    yield from tqdm(outcomes, total=total, unit="scan", disable=quiet)


def print_outcome(outcome: Outcome) -> None:
    """Print a scan's errors or its warnings."""
    (print_errors if outcome.status == "failed" else print_warnings)(*outcome.messages)


def run_batch(plan: WorkPlan, arguments: Namespace, failed: list[ScanStatus]) -> None:
    """Report what needs no work, and then run the tasks. Add each failed scan to `failed`."""
    counts = Counter({"segmented": 0, "skipped": 0, "failed": 0})
    for outcome in chain(plan.outcomes, run_tasks(plan.tasks, arguments)):
        counts[outcome.status] += 1
        print_outcome(outcome)
        bookkeeping.store_outcome(outcome)
        if outcome.status == "failed":
            failed.append(failed_status(outcome.job, outcome.messages[0]))
    print_warnings(*plan.update_hints())
    if not arguments.quiet:
        for what, names in plan.retained.items():
            print(f"These keep the {what} of an earlier run: {first_few(names)}.")
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        print(f"{tally} in {arguments.output}")


def summarise(
    folder: OutputFolder,
    scans: Sequence[ScanStatus],
    quiet: bool,
    people_table: PeopleTable | None = None,
    reported: Sequence[ScanStatus] = (),
) -> None:
    """Write the tables and the report. Name each scan without a row, unless it was `reported`."""
    if not scans:
        return
    with writing_in(folder.path):
        written, warnings = write_summary(folder, scans, people_table)
    named = {(scan.name, scan.state) for scan in reported}
    for scan in scans:
        if scan.state != State.DONE and (scan.name, scan.state) not in named:
            print_warnings(f"{scan.name} has no row ({scan.state}): {scan.reason}")
    print_warnings(*warnings)
    if not quiet:
        print_paths(written)
