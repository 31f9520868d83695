"""The `segment` command."""

from argparse import Namespace
from dataclasses import replace

from .._study.folder import OutputFolder
from .._study.plan import plan_jobs
from .._study.table import check_table_is_unedited
from .batch import make_request, run_batch, say, summarise


def run(arguments: Namespace) -> int:
    """Segment every scan, and return 1 if any failed."""
    folder, spacing = OutputFolder(arguments.output), arguments.spacing
    request = replace(
        make_request(arguments, folder),
        contrast=arguments.contrast,
        spacing=spacing[0] if spacing and len(spacing) == 1 else spacing,
    )
    jobs, refusals, notes = plan_jobs(arguments.images, arguments.mask, folder.path)
    if not arguments.overwrite:
        check_table_is_unedited(folder.path)
    say("warning", notes)
    failed: dict[str, str] = {}
    try:
        return run_batch(jobs, refusals, request, arguments, failed)
    finally:
        summarise(folder, failed, arguments.quiet)
