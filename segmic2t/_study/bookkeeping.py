"""Hidden files in an output folder, from which a later run names failed and unfinished scans."""

from collections.abc import Collection, Iterator, Sequence
from os.path import lexists
from pathlib import Path

from .._io.staging import read_json_object, short_hash, store_json
from .job import Job, Outcome
from .status import ScanStatus, State, failed_status

SCORES, MARKS = ".scores", ".marks"
_FAILED, _PLANNED, _LISTED = ".failed-", ".planned-", ".listed"


def store_outcome(outcome: Outcome) -> None:
    """Store why a scan has no result, or forget an earlier failure."""
    job = outcome.job
    path = job.folder / f"{_FAILED}{short_hash(job.name)}"
    if outcome.status != "failed":
        store_json(path, None)
    elif lexists(job.source) and not job.record_path.exists():
        status = failed_status(job, outcome.messages[0])
        stored = {"name": job.name, "reason": status.reason, "input": str(job.source)}
        store_json(path, stored | {"paths": list(map(str, status.paths))})


def stored_failures(folder: Path, bids: bool) -> Iterator[ScanStatus]:
    """Yield the failed scans whose files are still there."""
    for path in folder.glob(f"sub-*/{_FAILED}*" if bids else f"{_FAILED}*"):
        stored = read_json_object(path)
        if {"name", "reason"} <= stored.keys() and lexists(source := stored.get("input", ".")):
            inputs = tuple(map(Path, stored.get("paths", [source])))
            hint = "" if bids else f" To take it out of the study, delete {path}."
            yield ScanStatus(stored["name"], State.FAILED, stored["reason"] + hint, paths=inputs)


def store_plan(folder: Path, jobs: Sequence[Job], pending: Sequence[Job]) -> None:
    """Store which scans a run is about to begin, as it may be killed, and which folders it read."""
    plan = {job.name: str(job.source) for job in pending if job.replaces is None}
    store_json(folder / f"{_PLANNED}{short_hash(repr(plan))}", plan)
    if new := {job.source.parent for job in jobs if job.listed}:
        folders = sorted(map(str, new | listed_folders(folder)))
        store_json(folder / _LISTED, dict.fromkeys(folders, True))


def listed_folders(folder: Path) -> set[Path]:
    """Return the folders whose scans belong to the study while they are there."""
    return set(map(Path, read_json_object(folder / _LISTED)))


def unfinished(folder: Path, names: Collection[str], paths: Collection[Path]) -> dict[str, Path]:
    """Return the path of each scan that was planned, and has none of these names and paths."""
    waiting: dict[str, Path] = {}
    for file in folder.glob(f"{_PLANNED}*"):
        left = {
            name: Path(path)
            for name, path in read_json_object(file).items()
            if name not in names and Path(path) not in paths and lexists(path)
        }
        waiting |= left
        if not left:
            store_json(file, None)
    return waiting


def forget_study(folder: Path) -> None:
    """Remove what an earlier study has left, whose results have been deleted."""
    for name in (SCORES, MARKS):
        store_json(folder / name, None)
