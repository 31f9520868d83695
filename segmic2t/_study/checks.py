"""Check every input, and the output folder, before any scan is segmented."""

import errno
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from .._io.dicom.convert import check_series
from .._io.dicom.series import Series
from .._io.masks import read_mask
from .._io.read import check_path, read_image
from .._io.staging import describe_write_error, staging
from .identity import normalised
from .inputs import describe_inputs
from .job import Job, failures, source_of
from .record import Record

_LONGEST_FILE_NAME = 255  # In bytes, on all common file systems.


def _inode(path: Path | str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)  # noqa: PTH116, as pathlib takes most of the time in a large study.
    except OSError:
        return None
    return status.st_dev, status.st_ino


def check_names(jobs: Sequence[Job]) -> list[Job]:
    """Give an error to the jobs that would write over an input, or over each other."""
    inputs = {_inode(source_of(one)[0]) for job in jobs for one in job.inputs} - {None}
    counts = Counter(normalised(job.name).casefold() for job in jobs)

    def error(job: Job) -> str | None:
        if counts[normalised(job.name).casefold()] > 1:
            return (
                f"{job.image} shares the output name {job.name!r} with another input. "
                "Rename one, or give each its own output folder."
            )
        longest = Path(max(job.files.values(), key=len)).name
        if len(os.fsencode(longest)) > _LONGEST_FILE_NAME:
            return f"{job.image} would give files whose names are too long. Shorten its name."
        for name in job.files.values():
            if _inode(path := os.path.join(job.folder, name)) in inputs:  # noqa: PTH118
                return f"{job.image} would overwrite the input {path}. Choose another folder."
        return None

    return [replace(job, error=job.error or error(job)) for job in jobs]


def _check(job: Job, record: Record | None, read: bool) -> None:
    for image in job.inputs:
        if isinstance(image, Series):
            check_series(image)
        else:
            check_path(image)
    if not read:
        return
    if record and all(map(record.inputs.includes, describe_inputs(job, record.inputs).files)):
        return
    # Lesion masks have formats of their own, which only the scan's grid makes sense of.
    for image in (job.image, *job.others):
        if isinstance(image, Path) and image.is_file():
            raw = read_image(image, job.name)
            if image == job.image and job.mask and job.mask.is_file():
                read_mask(job.mask, raw)


def check_inputs(
    jobs: Sequence[Job], records: Mapping[str, Record], threads: int, quiet: bool
) -> list[Job]:
    """Give an error to each job with an input that is missing, unreadable or on the wrong grid.

    Files that a result was already made from are not read again. Neither is a single scan's, as
    nothing comes before it.
    """

    def checked(job: Job) -> Job:
        try:
            if not job.error:
                _check(job, records.get(job.name), read=len(jobs) > 1)
        except (ValueError, OSError, MemoryError) as error:
            return replace(job, error=failures([job], error)[0].messages[0])
        return job

    with ThreadPoolExecutor(threads) as pool:
        done = pool.map(checked, jobs)
        bar = tqdm(done, "Checking", len(jobs), leave=False, unit="scan", disable=quiet, delay=2)
        return list(bar)


def check_writable(folder: Path, jobs: Sequence[Job]) -> None:
    """Create the output folder, and in it a file with a path as long as the longest output's."""
    paths = (job.folder / max(job.files.values(), key=len) for job in jobs if not job.error)
    longest = max((len(str(path)) for path in paths), default=0)
    try:
        if folder.exists() and not os.access(folder, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with staging(folder, "") as scratch:
            length = longest - len(os.path.realpath(scratch)) - 1
            (scratch / ("x" * min(max(length, 1), _LONGEST_FILE_NAME))).touch()
    except OSError as error:
        raise OSError(describe_write_error(error, folder)) from error
