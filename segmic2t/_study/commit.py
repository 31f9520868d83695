"""Put a task's staged results in place, checking under the folder's lock what they replace."""

import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._io.staging import locked_for_replacing, other_content, replace_files, short_hash, staged
from .atlases import with_lost_atlases
from .edits import back_up, possibly_edited
from .job import ORIGINALS, Job
from .record import Record, RecordError, read_record, record_path


def stage_record(scratch: Path, usual: Path, record: Record, like: Path | None = None) -> str:
    """Stage a record, with the times of the one that it is `like`. Return its name."""
    name = record_path(usual).relative_to(scratch.parent).as_posix()
    staged(scratch, name).write_bytes(json.dumps(record.to_json(), indent=2).encode() + b"\n")
    if like:  # Edits to an earlier release's images are recognised by being newer than the record.
        os.utime(staged(scratch, name), ns=(like.stat().st_atime_ns, like.stat().st_mtime_ns))
    return name


def check_not_foreign(scratch: Path, names: Collection[str]) -> None:
    """Refuse to write over files that segmic2t did not write."""
    if taken := other_content(scratch, names):
        raise FileExistsError(
            f"{taken} was not written by segmic2t, so not even --overwrite replaces it. "
            "Move it, or choose another output folder."
        )


def _earlier_result(job: Job) -> tuple[Record | None, set[str]]:
    """Return the record that has a job's name, and the files that may be replaced with it."""
    try:
        old = read_record(job.record_path)
        kinds = {ORIGINALS, *(old.files if old else ())}
        names = {name for kind, name in job.files.items() if kind in kinds}
    except RecordError:  # Only --overwrite gets this far.
        old, names = None, set(job.files.values())
    # Releases 0.3.0 and 0.4.0 left this list of files if they were killed as they wrote them.
    claim = job.folder / f".claim-{short_hash(job.name)}"
    with suppress(FileNotFoundError):
        names |= set(os.fsdecode(claim.read_bytes()).split("\0")) & set(job.files.values())
    return old, (names - {job.files["record"]}) | {claim.name}


def _check_replaceable(
    job: Job, old: Record, new: Record, scratch: Path, may_replace: bool
) -> None:
    if old.inputs.image.sha256 not in (job.replaces, new.inputs.image.sha256):
        raise FileExistsError(
            f"Another run has meanwhile stored the results of {old.inputs.image.path} as "
            f"{job.name}. Give the files other names, or list them in a table for --scans."
        )
    visible = [job.files[kind] for kind in new.files if kind != ORIGINALS]
    if not (may_replace or old.superseded_by) and (taken := other_content(scratch, visible)):
        raise FileExistsError(
            f"{taken} exists with other content. Choose another output, or pass --overwrite."
        )


def _dropped_parts(job: Job, old: Record, new: Record) -> Iterator[str]:
    """Name what the old result had, and the new one does not."""
    before, now = old.inputs.image, new.inputs.image
    if before.sha256 != now.sha256 and before.source != now.source and not old.superseded_by:
        yield f"{job.name} held the results of another scan, {before.path}, which are replaced."
        return
    for mask, given in (old.inputs.mask, job.mask), (old.inputs.lesions, job.lesions):
        if mask and not given:
            yield f"{job.name} is now segmented without its earlier mask {mask.path}."
    if old.joint and not new.joint:
        yield f"{job.name} is now segmented without its other visits, and has no change over time."


def _kept_edits(job: Job, old: Record | None, folder: Path) -> str:
    """Say where the replaced label images are, and how to use their edits again."""
    if old and old.label_digests:
        return (
            f"The label images of {job.name} that were edited by hand are kept in "
            f"{job.folder / folder}. To use them in place of the new labels, copy them back and "
            "run segmic2t update."
        )
    return (
        f"The earlier label images of {job.name} are kept in {job.folder / folder}, in case you "
        "edited them. Only then copy them back and run segmic2t update, as they replace all the "
        "new labels."
    )


def _stage_superseded(job: Job, new: Record, scratch: Path) -> Iterator[str]:
    """Mark the results that the same image has under other names. Yield their records' names."""
    for usual in (job.folder / f"{name}.json" for name in job.supersedes):
        if (other := read_record(record_path(usual))) and new.inputs.includes(other.inputs.image):
            yield stage_record(scratch, usual, replace(other, superseded_by=job.name))


def commit(
    scratch: Path, jobs: Sequence[Job], records: Sequence[Record], may_replace: bool
) -> dict[str, list[str]]:
    """Replace the jobs' results all at once, and return each job's warnings by its name."""
    files, record_files, outdated = list[str](), list[str](), set[str]()
    warnings: dict[str, list[str]] = {job.name: [] for job in jobs}
    with locked_for_replacing(scratch.parent):
        for job, new in zip(jobs, records, strict=True):
            old, old_files = _earlier_result(job)
            new_files = [job.files[kind] for kind in new.files]
            check_not_foreign(scratch, set(new_files) - old_files)
            if old:
                _check_replaceable(job, old, new, scratch, may_replace)
                warnings[job.name] += _dropped_parts(job, old, new)
                new = with_lost_atlases(job.name, new, old, warnings[job.name])
            if copies := back_up(job, possibly_edited(job, old, scratch), scratch):
                warnings[job.name].append(_kept_edits(job, old, Path(copies[0]).parent))
            files += [*copies, *new_files]
            record_files.append(stage_record(scratch, job.path("record"), new))
            record_files += _stage_superseded(job, new, scratch)
            outdated |= old_files
        replace_files(scratch, files, record_files, outdated)
    return warnings
