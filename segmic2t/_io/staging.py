"""Write files in a hidden folder, and then replace the old ones all at once or not at all."""

import errno
import filecmp
import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os.path import lexists
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .write import flush, move, publish, sync_folder

#: Added to a file's name if somebody else's file has the usual one: volumes.segmic2t.tsv.
BESIDE = ".segmic2t"
_LOCK, _JOURNAL, _STAGING = ".lock", "journal.json", ".partial-"
# Where there are no locks, only its age tells a killed run's staging folder from a running one's.
_ABANDONED_SECONDS = 3600


def short_hash(name: str) -> str:
    """Return a short hash of a name, which is safe in any file name or pattern."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def describe_write_error(error: OSError, folder: Path) -> str:
    """Say why nothing could be written in a folder, and what to do."""
    nearest = next((path for path in (folder, *folder.parents) if lexists(path)), folder)
    if not os.path.isdir(nearest):  # noqa: PTH112, as Path.is_dir raises on a long name.
        return f"{nearest} is not a folder. Name a folder for the results."
    if error.errno is None:  # One of our own errors, which has its remedy.
        return str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Run the same command again once there is room."
    elif error.errno in (errno.ENAMETOOLONG, errno.ENOENT):  # Windows reports the latter.
        remedy = "The paths may be too long: choose a folder with a shorter path."
    else:
        remedy = "It may be read-only: get permission to write there, or choose another folder."
    return f"{folder} cannot be written to ({error.strerror}). {remedy}"


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool | None]:
    """Lock a folder against other runs. Yield whether that worked, or None if it has no locks.

    The system releases the lock of a killed run.
    """
    with ExitStack() as stack:
        held: bool | None = True
        try:
            stack.enter_context(FileLock(folder / _LOCK, -1 if wait else 0, mode=0o666))
        except Timeout:
            held = False
        except (OSError, NotImplementedError):  # A read-only folder, or some network drives.
            held = None
        yield held


def staged(scratch: Path, name: str) -> Path:
    """Return a file's path in a staging folder. It is short, for Windows' limit on paths."""
    return scratch / f"{short_hash(name)}.part"


def stage_link(scratch: Path, path: Path, name: str) -> str:
    """Stage an existing file under another name, with its times. Return that name."""
    try:
        os.link(path, staged(scratch, name))
    except OSError:  # Not every file system has hard links.
        shutil.copy2(path, staged(scratch, name))
    return name


def _backup(scratch: Path, name: str) -> Path:
    return staged(scratch, name).with_suffix(".old")


def _roll_back(scratch: Path) -> None:
    """Undo an unfinished `replace_files`. It is safe to repeat if it is interrupted itself."""
    for name, existed in json.loads((scratch / _JOURNAL).read_bytes()).items():
        if lexists(_backup(scratch, name)):
            move(_backup(scratch, name), scratch.parent / name)
        elif not existed and not staged(scratch, name).exists():
            (scratch.parent / name).unlink(missing_ok=True)
    (scratch / _JOURNAL).unlink()


def replace_files(
    scratch: Path, files: Sequence[str], records: Sequence[str], outdated: Collection[str] = ()
) -> None:
    """Give staged files their names, and remove the outdated ones. The caller holds the lock.

    The old files wait in the staging folder until its journal is deleted, so that an error here,
    or the next run after a kill, puts them back. No record ever lies beside a mixture of both.
    """
    folder = scratch.parent
    records, outdated = list(dict.fromkeys(records)), sorted({*outdated} - {*files, *records})
    existed = {name: lexists(folder / name) for name in (*files, *outdated, *records)}
    staged(scratch, _JOURNAL).write_text(json.dumps(existed))
    for name in (*files, *records, _JOURNAL):
        flush(staged(scratch, name))
    try:
        move(staged(scratch, _JOURNAL), scratch / _JOURNAL)
        sync_folder(scratch)
        # Where letter case is ignored, two of the names may be one file.
        for name in (name for name in reversed(existed) if lexists(folder / name)):
            move(folder / name, _backup(scratch, name), name=folder / name)
        for names in (files, records):
            for name in names:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                move(staged(scratch, name), folder / name)
            for parent in {(folder / name).parent for name in names}:
                sync_folder(parent)
        (scratch / _JOURNAL).unlink()
    except BaseException:
        with suppress(OSError):  # The journal then stays for the next run.
            _roll_back(scratch)
        raise


def _is_abandoned(scratch: Path) -> bool:
    age, used = time.time() - scratch.stat().st_mtime, any(scratch.glob("[!.]*"))
    if not used and age < 1:  # Its run may be about to lock it.
        return False
    with locked(scratch, wait=False) as free:
        return age > _ABANDONED_SECONDS if free is None else free


@contextmanager
def locked_for_replacing(folder: Path) -> Iterator[None]:
    """Lock a folder, and first put back the results that a killed run was replacing."""
    with locked(folder):
        for journal in folder.glob(f"{_STAGING}*/{_JOURNAL}"):
            with suppress(OSError):
                if _is_abandoned(journal.parent):
                    _roll_back(journal.parent)
                    shutil.rmtree(journal.parent)
        yield


def clear_leftovers(folder: Path, names: Collection[str]) -> None:
    """Remove what killed runs left staged for these names.

    Other names are left alone, as on a cluster a lock may not be seen from another machine.
    """
    digests = set(map(short_hash, names))
    for scratch in folder.glob(f"{_STAGING}*-*"):
        with suppress(OSError):
            unneeded = scratch.name.split("-")[1] in digests and not (scratch / _JOURNAL).exists()
            if unneeded and _is_abandoned(scratch):
                shutil.rmtree(scratch)


@contextmanager
def staging(folder: Path, name: str) -> Iterator[Path]:
    """Yield a hidden folder on the same file system, and remove it afterwards."""
    # Not mkdtemp: on Windows its private permissions would stay with the files that are moved out.
    scratch = folder / f"{_STAGING}{short_hash(name)}-{secrets.token_hex(4)}"
    scratch.mkdir(parents=True)
    try:
        with locked(scratch):
            yield scratch
    finally:
        if not (scratch / _JOURNAL).exists():
            shutil.rmtree(scratch, ignore_errors=True)


def other_content(scratch: Path, names: Collection[str]) -> Path | None:
    """Return a file that is already there and does not hold the staged bytes, if any."""
    for name in names:
        final = scratch.parent / name
        if lexists(final) and not (
            final.is_file() and filecmp.cmp(staged(scratch, name), final, shallow=False)
        ):
            return final
    return None


@contextmanager
def writing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a staged path for one file, and give it its name when the block ends."""
    clear_leftovers(path.parent, [path.name])
    with staging(path.parent, path.name) as scratch:
        yield staged(scratch, path.name)
        if not overwrite and other_content(scratch, [path.name]):
            raise FileExistsError(
                f"{path} exists with other content. Choose another output, or pass --overwrite."
            )
        publish(staged(scratch, path.name), path)
        sync_folder(path.parent)


def write_text(path: Path, text: str) -> None:
    """Replace a file by this text, unless it holds it already."""
    if not (path.is_file() and path.read_bytes() == text.encode()):
        with writing(path) as file:
            file.write_bytes(text.encode())


def read_json_object(path: Path) -> dict[str, Any]:
    """Return a file's JSON object, or an empty one if the file is absent or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def store_json(path: Path, content: Mapping[str, Any] | None) -> None:
    """Write a file that a run can do without, or remove it if it is empty. Errors are ignored."""
    with suppress(OSError):
        if content:
            write_text(path, json.dumps(content))
        else:
            path.unlink()


def path_avoiding_foreign(usual: Path, is_ours: Callable[[Path], bool]) -> Path:
    """Return the usual path of a file, or the one beside it if that is somebody else's."""
    beside = usual.with_suffix(BESIDE + usual.suffix)
    taken = lexists(usual) and not is_ours(usual)
    return beside if taken or (lexists(beside) and not lexists(usual)) else usual
