"""Hidden files in an output folder, from which a later run names failed and unfinished scans."""

import json
import secrets
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from os.path import lexists
from pathlib import Path
from typing import Any

from .._io.staging import short_hash, write_text
from .job import Job, Outcome, source_of
from .record import record_path
from .status import ScanStatus, State

FAILED, SCORES = ".failed-*", ".scores"
_PLANNED, _LISTED, _IDENTITY = ".planned-*", ".listed", ".study"


def _write(path: Path, content: object) -> None:
    with suppress(OSError):  # On a full disk, the run only prints what happened.
        write_text(path, json.dumps(content))


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def read_json_object(path: Path) -> dict[str, Any]:
    """Return a note, which is empty if it is absent or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def failed_status(job: Job, outcome: Outcome) -> ScanStatus:
    """Return the entry of a scan that failed, in case it has no result."""
    paths = tuple(source_of(one)[0] for one in job.inputs)
    return ScanStatus(job.name, State.FAILED, outcome.messages[0], paths=paths)


def store_outcome(job: Job, outcome: Outcome) -> None:
    """Store why a scan has no result, or forget an earlier failure."""
    path = job.folder / FAILED.replace("*", short_hash(job.name))
    if outcome.status != "failed":
        _remove([path])
    elif lexists(job.source) and not record_path(job.path("record")).exists():
        entry = failed_status(job, outcome)
        note = {"name": job.name, "reason": entry.reason, "input": str(job.source)}
        _write(path, note | {"paths": list(map(str, entry.paths))})


def read_failures(paths: Iterable[Path]) -> Iterator[ScanStatus]:
    """Yield the failed scans whose files are still there."""
    for note in map(read_json_object, paths):
        if {"name", "reason"} <= note.keys() and lexists(source := note.get("input", ".")):
            inputs = tuple(map(Path, note.get("paths", [source])))
            yield ScanStatus(note["name"], State.FAILED, note["reason"], paths=inputs)


def store_plan(folder: Path, jobs: Sequence[Job], pending: Sequence[Job]) -> None:
    """Store which scans a run is about to begin, as it may be killed, and which folders it read."""
    if plan := {job.name: str(job.source) for job in pending if job.replaces is None}:
        _write(folder / _PLANNED.replace("*", short_hash(repr(plan))), plan)
    known = read_json_object(folder / _LISTED)
    if new := {str(job.source.parent) for job in jobs if job.listed} - known.keys():
        _write(folder / _LISTED, dict.fromkeys(sorted({*known, *new}), True))


def listed_folders(folder: Path) -> set[Path]:
    """Return the folders whose scans belong to the study while they are there."""
    return set(map(Path, read_json_object(folder / _LISTED)))


def unfinished(folder: Path, settled: Collection[str]) -> dict[str, Path]:
    """Return the path of each scan that was planned, and whose name or path is not settled."""
    waiting: dict[str, Path] = {}
    for path in folder.glob(_PLANNED):
        left = {
            n: Path(at)
            for n, at in read_json_object(path).items()
            if n not in settled and at not in settled and lexists(at)
        }
        waiting |= left
        _remove([] if left else [path])
    return waiting


def forget_study(folder: Path) -> None:
    """Remove the notes of an earlier study whose results have been deleted."""
    _remove(folder / name for name in (_IDENTITY, SCORES))


def study_identity(folder: Path) -> str:
    """Return the random token by which a browser knows the study, wherever its folder moves."""
    if not (token := read_json_object(folder / _IDENTITY).get("identity")):
        _write(folder / _IDENTITY, {"identity": (token := secrets.token_hex(8))})
    return str(token)
