"""The `segment` command."""

import sys
from argparse import Namespace
from collections import Counter

from joblib import delayed
from sklearn.pipeline import Pipeline
from tqdm import tqdm

from .._checks import check_n_jobs
from .._presets import make_segmic2t
from .._segment import check_pipeline
from .._study.job import can_draw, run_job
from .._study.plan import plan_jobs
from .._study.record import Record
from .._study.volumes import check_table_is_ours, write_table
from .._study.workers import dask_workers, local_workers
from .main import PARAMETER_FLAGS


def _pipeline(arguments: Namespace) -> Pipeline:
    pipeline = make_segmic2t(arguments.preset, contrast=arguments.contrast)
    for flag, (parameter, _) in PARAMETER_FLAGS.items():
        if (value := getattr(arguments, flag.replace("-", "_"))) is not None:
            pipeline.set_params(**{parameter: value})
    check_pipeline(pipeline)
    return pipeline


def _options(arguments: Namespace, pipeline: Pipeline) -> Record:
    parameters = {
        key: value
        for key, value in pipeline.get_params().items()
        if "__" in key and not key.endswith(("n_jobs", "memory", "estimator"))
    }
    spacing = arguments.spacing
    return {
        "preset": arguments.preset,
        "parameters": parameters,
        "spacing": spacing[0] if spacing and len(spacing) == 1 else spacing,
    }


def run(arguments: Namespace) -> int:
    """Segment every scan, and return 1 if any failed."""
    check_n_jobs(arguments.jobs)
    pipeline, folder = _pipeline(arguments), arguments.output
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Name a folder for the results.")
    jobs, refusals = plan_jobs(arguments.images, arguments.mask, folder)
    if not arguments.overwrite:
        check_table_is_ours(folder)
    for refusal in refusals:
        print(f"error: {refusal}", file=sys.stderr)
    if not can_draw():
        print("warning: no quality pictures; for them, pip install matplotlib", file=sys.stderr)

    counts = Counter({"segmented": 0, "skipped": 0, "failed": len(refusals)})
    shared = pipeline, _options(arguments, pipeline), arguments.overwrite
    if arguments.scheduler is None:
        workers = local_workers(arguments.jobs if len(jobs) > 1 else 1)
    else:
        workers = dask_workers(arguments.scheduler)
    try:
        with workers as parallel:
            outcomes = parallel(delayed(run_job)(job, *shared) for job in jobs)
            hidden = arguments.quiet or len(jobs) < 2
            for outcome in tqdm(outcomes, total=len(jobs), unit="scan", disable=hidden):
                counts[outcome.status] += 1
                for message in outcome.messages:
                    tqdm.write(message, file=sys.stderr)
    finally:
        write_table(folder)
    if not arguments.quiet:
        print(", ".join(f"{count} {status}" for status, count in counts.items()), f"in {folder}")
    return int(counts["failed"] > 0)
