"""Hidden files in an output folder, from which a later run names failed and unfinished scans."""

import json
import secrets
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from os.path import lexists
from pathlib import Path
from typing import Any

from .._io.staging import digest_of, write_text
from .job import Job, Outcome, source_of
from .ledger import Entry, State
from .record import record_path

FAILED, SCORES = ".failed-*", ".scores"
_PLANNED, _LISTED, _IDENTITY = ".planned-*", ".listed", ".study"


def _write(path: Path, content: object) -> None:
    with suppress(OSError):  # On a full disk, the run only prints what happened.
        write_text(path, json.dumps(content))


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def read_note(path: Path) -> dict[str, Any]:
    """Return a note, which is empty if it is absent or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def failed_entry(job: Job, outcome: Outcome) -> Entry:
    """Return the entry of a scan that failed, in case it has no result."""
    paths = tuple(source_of(one)[0] for one in job.inputs)
    return Entry(job.name, State.FAILED, outcome.messages[0], paths=paths)


def note_outcome(job: Job, outcome: Outcome) -> None:
    """Store why a scan has no result, or forget an earlier failure."""
    path = job.folder / FAILED.replace("*", digest_of(job.name))
    if outcome.status != "failed":
        _remove([path])
    elif lexists(job.source) and not record_path(job.path("record")).exists():
        entry = failed_entry(job, outcome)
        note = {"name": job.name, "reason": entry.reason, "input": str(job.source)}
        _write(path, note | {"paths": list(map(str, entry.paths))})


def read_failures(paths: Iterable[Path]) -> Iterator[Entry]:
    """Yield the failed scans whose files are still there."""
    for note in map(read_note, paths):
        if {"name", "reason"} <= note.keys() and lexists(source := note.get("input", ".")):
            inputs = tuple(map(Path, note.get("paths", [source])))
            yield Entry(note["name"], State.FAILED, note["reason"], paths=inputs)


def note_plan(folder: Path, jobs: Sequence[Job], pending: Sequence[Job]) -> None:
    """Store which scans a run is about to begin, as it may be killed, and which folders it read."""
    if plan := {job.name: str(job.source) for job in pending if job.replaces is None}:
        _write(folder / _PLANNED.replace("*", digest_of(repr(plan))), plan)
    known = read_note(folder / _LISTED)
    if new := {str(job.source.parent) for job in jobs if job.listed} - known.keys():
        _write(folder / _LISTED, dict.fromkeys(sorted({*known, *new}), True))


def listed_folders(folder: Path) -> set[Path]:
    """Return the folders whose scans belong to the study while they are there."""
    return set(map(Path, read_note(folder / _LISTED)))


def unfinished(folder: Path, settled: Collection[str]) -> dict[str, Path]:
    """Return the path of each scan that was planned, and whose name or path is not settled."""
    waiting: dict[str, Path] = {}
    for path in folder.glob(_PLANNED):
        left = {
            n: Path(at)
            for n, at in read_note(path).items()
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
    if not (token := read_note(folder / _IDENTITY).get("identity")):
        _write(folder / _IDENTITY, {"identity": (token := secrets.token_hex(8))})
    return str(token)
