"""Run a batch and say how it goes. `segment` and `bids` differ only in their jobs."""

import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from joblib import cpu_count, effective_n_jobs
from tqdm import tqdm

from .._checks import check_n_jobs
from .._study.failures import note_outcome
from .._study.folder import OutputFolder
from .._study.job import Job, Request
from .._study.workers import Outcomes, run_here, run_in_processes, run_on_cluster
from .main import PARAMETER_FLAGS


def say(kind: str, messages: Iterable[str]) -> None:
    """Print errors or warnings, clear of the progress bar."""
    for message in messages:
        tqdm.write(f"{kind}: {message}", file=sys.stderr)


def make_request(arguments: Namespace, folder: OutputFolder) -> Request:
    """Check the flags. A folder goes on with its first preset, unless one is named."""
    check_n_jobs(arguments.jobs)
    overrides = {
        parameter: value
        for flag, (parameter, _) in PARAMETER_FLAGS.items()
        if (value := getattr(arguments, flag.replace("-", "_"))) is not None
    }
    request = Request(arguments.preset, overrides=overrides, overwrite=arguments.overwrite)
    if arguments.preset is None:
        request = replace(request, preset=folder.first_preset() or "auto", inherited=True)
        if request.preset != "auto" and not arguments.quiet:
            print(
                f'Continuing with the folder\'s preset "{request.preset}"; --preset changes that.'
            )
    if overrides:
        from .._study.run import build_pipelines

        build_pipelines(request)
    return request


def _outcomes(jobs: Sequence[Job], request: Request, arguments: Namespace) -> Outcomes:
    if arguments.scheduler is not None:
        return run_on_cluster(jobs, request, arguments.scheduler)
    count = effective_n_jobs(arguments.jobs or 1)
    if count == 1:
        return run_here(jobs, request)
    return run_in_processes(jobs, request, count, max(1, cpu_count() // count))


def run_batch(
    jobs: Sequence[Job],
    refusals: Sequence[str],
    request: Request,
    arguments: Namespace,
    failed: dict[str, str],
) -> int:
    """Run every job, add each failure's reason to `failed`, and return 1 if there was any."""
    say("error", refusals)
    counts = Counter({"segmented": 0, "skipped": 0, "failed": len(refusals)})
    outcomes, hidden = _outcomes(jobs, request, arguments), arguments.quiet or len(jobs) < 2
    for job, outcome in tqdm(outcomes, total=len(jobs), unit="scan", disable=hidden):
        went_well = outcome.status in ("segmented", "skipped")
        counts[outcome.status if went_well else "failed"] += 1
        say("warning" if went_well else "error", outcome.messages)
        note_outcome(job, outcome)
        if outcome.status == "failed":
            failed[job.name] = outcome.messages[0]
    if not arguments.quiet:
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        print(f"{tally} in {arguments.output}")
    return int(counts["failed"] > 0)


def summarise(folder: OutputFolder, failed: Mapping[str, str], quiet: bool) -> bool:
    """Write the table and the report, and say whether there was anything to put in them."""
    try:
        summary = folder.summarise(failed)
    except OSError as error:
        raise OSError(
            f"The table and the report could not be written in {folder.path} ({error}). "
            "Run the same command again once there is room."
        ) from error
    if summary is None:
        return False
    if len(summary.presets) > 1:
        mixed = (
            f"{folder.path} mixes the presets {' and '.join(sorted(summary.presets))}, whose "
            f"volumes are not comparable. {summary.table} shows which scan had which."
        )
        say("warning", [mixed])
    if not quiet:
        print(f"Volumes: {summary.table}\n" * bool(summary.table) + f"Report: {summary.report}")
    return True
