"""Put a task's staged results in place, checking under the folder's lock what they replace."""

import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._io.staging import locked, other_content, recover, replace_files, short_hash, staged
from .atlases import lost_atlas, without_values
from .edits import EDITABLE, is_edited, keep_aside, touched_images
from .job import ORIGINALS, Job
from .record import Record, RecordError, read_record, record_path


def _claim(job: Job) -> Path:
    """Return the list of files that release 0.3.0 or 0.4.0 left if it was killed as it wrote."""
    return job.folder / f".claim-{short_hash(job.name)}"


def _our_files(job: Job, stored: Record | None) -> set[str]:
    """Return the files that may be replaced. A record's own paths are never trusted."""
    ours = {job.files[kind] for kind in (stored.files if stored else ()) if kind in job.files}
    with suppress(FileNotFoundError):
        ours |= set(os.fsdecode(_claim(job).read_bytes()).split("\0")) & set(job.files.values())
    return ours - {job.files["record"]} | {job.files[ORIGINALS]}


def stage_record(scratch: Path, usual: Path, record: Record, like: Path | None = None) -> str:
    """Stage a record, with the times of the one that it is `like`. Return its name."""
    name = record_path(usual).relative_to(scratch.parent).as_posix()
    staged(scratch, name).write_bytes(json.dumps(record.to_json(), indent=2).encode() + b"\n")
    if like:  # The edits to an earlier release's images are told by their times.
        os.utime(staged(scratch, name), ns=(like.stat().st_atime_ns, like.stat().st_mtime_ns))
    return name


def check_not_foreign(scratch: Path, names: Collection[str]) -> None:
    """Refuse to give new files names that somebody else's files have."""
    if taken := other_content(scratch, names):
        raise FileExistsError(
            f"{taken} is not a result of ours, so not even --overwrite replaces it. "
            "Move it, or choose another output folder."
        )


def _check(job: Job, new: Record, scratch: Path, replacing: bool) -> tuple[Record | None, set[str]]:
    """Refuse to replace what must stay. Return the old record, and the files that came with it."""
    try:
        old = read_record(record_path(job.path("record")))
        ours = _our_files(job, old)
    except RecordError:  # Only --overwrite gets this far.
        old, ours = None, set(job.files.values()) - {job.files["record"]}
    if old and old.inputs.image.sha256 not in (job.replaces, new.inputs.image.sha256):
        raise FileExistsError(
            f"Another run has meanwhile stored the results of {old.inputs.image.path} as "
            f"{job.name}. Give the files other names, or list them in a table for --scans."
        )
    files = [job.files[kind] for kind in new.files]
    check_not_foreign(scratch, set(files) - ours)
    visible = set(files) - {job.files[ORIGINALS]}
    if old and not (replacing or old.superseded_by) and (taken := other_content(scratch, visible)):
        raise FileExistsError(
            f"{taken} exists with other content. Choose another output, or pass --overwrite."
        )
    return old, ours


def _keep_edits(job: Job, old: Record | None, scratch: Path) -> tuple[list[str], list[str]]:
    """Stage copies of the images that may hold hand edits. Return their names, and a warning."""
    present = [kind for kind in EDITABLE if job.path(kind).is_file()]
    if old is None:  # If there are images, their record is damaged.
        suspect, kinds = present, []
    elif old.label_digests or not old.structures_ml:
        suspect, kinds = touched_images(job, old), [kind for kind in present if kind in old.edited]
    else:  # An earlier release stored no hashes, and copying a folder loses the files' times.
        suspect, kinds = touched_images(job, old), present
    kinds += [kind for kind in suspect if kind not in kinds and is_edited(job, kind, scratch)]
    if not (copies := keep_aside(job, kinds, scratch)):
        return [], []
    state = "were edited" if old and old.label_digests else "may have been edited"
    return copies, [
        f"The label images of {job.name} that {state} by hand are kept in "
        f"{job.folder / Path(copies[0]).parent}. To use them in place of the new labels, copy them "
        "back and run segmic2t update."
    ]


def _losses(job: Job, old: Record, new: Record) -> Iterator[str]:
    """Name what the old result had, and the new one does not."""
    before, now = old.inputs.image, new.inputs.image
    if before.sha256 != now.sha256 and before.source != now.source and not old.superseded_by:
        yield f"{job.name} held the results of another scan, {before.path}, which are replaced."
        return
    for mask, given in (old.inputs.mask, job.mask), (old.inputs.lesions, job.lesions):
        if mask and not given:
            yield f"{job.name} is now segmented without its earlier mask {mask.path}."
    yield from (lost_atlas(job.name, old, one) for one in old.atlases if one not in new.atlases)
    if old.joint and not new.joint:
        yield f"{job.name} is now segmented without its other visits, and has no change over time."


def commit(
    scratch: Path, jobs: Sequence[Job], records: Sequence[Record], replacing: bool
) -> list[list[str]]:
    """Replace the jobs' results all at once, and return each job's warnings."""
    files, names, outdated, notes = list[str](), list[str](), set[str](), []
    with locked(scratch.parent):
        recover(scratch.parent)
        for job, new in zip(jobs, records, strict=True):
            old, ours = _check(job, new, scratch, replacing)
            copies, kept = _keep_edits(job, old, scratch)
            record = (
                without_values(new, old, old.atlases.keys() - new.atlases.keys()) if old else new
            )
            files += [*copies, *(job.files[kind] for kind in record.files)]
            warnings = list(_losses(job, old, new)) if old else []
            outdated |= ours | {_claim(job).name}
            names.append(stage_record(scratch, job.path("record"), record))
            for other in job.supersedes:
                usual = job.folder / f"{other}.json"
                old = read_record(record_path(usual))
                if old and old.inputs.image.sha256 in (one.sha256 for one in record.inputs.files):
                    names.append(stage_record(scratch, usual, replace(old, superseded_by=job.name)))
            notes.append([*warnings, *kept])
        replace_files(scratch, files, list(dict.fromkeys(names)), sorted(outdated - set(files)))
    return notes
