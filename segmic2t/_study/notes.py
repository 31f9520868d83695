"""Hidden notes on the scans that failed or were begun, from which a later run names them."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from os.path import lexists
from pathlib import Path
from typing import Any

from .job import Job, Outcome
from .staging import digest_of, writing

FAILED, PLANNED = ".failed-*", ".planned-*"


def _write(path: Path, content: object) -> None:
    """On a full disk there is no note, and the run only prints what happened."""
    with suppress(OSError), writing(path) as note:
        note.write_text(json.dumps(content))


def _read(paths: Iterable[Path]) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in paths:
        with suppress(OSError, ValueError, TypeError):
            yield path, dict(json.loads(path.read_bytes()))


def note_outcome(job: Job, outcome: Outcome) -> None:
    """Store a failure, or forget an earlier one."""
    path = job.folder / FAILED.replace("*", digest_of(job.name))
    if outcome.status == "failed":
        _write(path, {"name": job.name, "reason": outcome.messages[0], "input": str(job.source)})
    elif outcome.status != "refused":
        with suppress(OSError):
            path.unlink(missing_ok=True)


def read_failures(paths: Iterable[Path]) -> dict[str, str]:
    """Return the reason for each name whose scan is still there."""
    notes = (note for _, note in _read(paths) if {"name", "reason"} <= note.keys())
    return {note["name"]: note["reason"] for note in notes if lexists(note.get("input", "."))}


def note_plan(folder: Path, jobs: Sequence[Job]) -> None:
    """Store which scans a run is about to begin, as it may be killed."""
    if plan := {job.name: str(job.source) for job in jobs if not job.path("record").exists()}:
        _write(folder / PLANNED.replace("*", digest_of(repr(plan))), plan)


def unfinished(folder: Path, settled: Collection[str]) -> dict[str, str]:
    """Return the input of each scan that was planned and is not settled. Drop the spent notes."""
    waiting: dict[str, str] = {}
    for path, plan in _read(folder.glob(PLANNED)):
        left = {name: at for name, at in plan.items() if name not in settled and Path(at).exists()}
        waiting |= left
        if not left:
            with suppress(OSError):
                path.unlink()
    return waiting


def listed_folders(folder: Path, jobs: Sequence[Job]) -> set[Path]:
    """Return the folders whose scans are the study's while they lie there, and note new ones."""
    path = folder / ".listed"
    known = {name for _, note in _read([path]) for name in note}
    if new := {str(job.source.parent) for job in jobs if job.listed} - known:
        _write(path, dict.fromkeys(sorted(known | new), True))
    return set(map(Path, known | new))
