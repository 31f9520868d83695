"""Write files out of sight, then give them their final names."""

import filecmp
import hashlib
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

from .._io.write import publish, sync_folder

# Without locks, only its age tells a killed run's staging from a living one's.
_ABANDONED_SECONDS = 3600


def digest_of(name: str) -> str:
    """Return a short stand-in for a name, which is safe in any file name or pattern."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def _prefix(name: str) -> str:
    return f".partial-{digest_of(name)}-"


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool | None]:
    """Hold a folder against other runs. Say whether that worked, or None where there are no locks.

    The lock of a killed run is let go.
    """
    with ExitStack() as stack:
        held = None
        with suppress(OSError, ImportError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                held = True
            except BlockingIOError:
                held = False
        yield held


def clear_leftovers(folder: Path, name: str) -> None:
    """Remove what a killed run left staged under this name, and nothing of a living one."""
    for leftover in folder.glob(_prefix(name) + "*"):
        with suppress(OSError), locked(leftover, wait=False) as free:
            age = time.time() - leftover.stat().st_mtime
            # An empty one may be about to be locked.
            if (
                age > _ABANDONED_SECONDS
                if free is None
                else free and (age > 1 or any(leftover.iterdir()))
            ):
                shutil.rmtree(leftover)


@contextmanager
def staging(folder: Path, name: str) -> Iterator[Path]:
    """Give a hidden folder on the same file system, and remove it afterwards."""
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(mkdtemp(prefix=_prefix(name), dir=folder))
    with locked(scratch):
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def staged(scratch: Path, name: str) -> Path:
    """Return where a file waits. Its name differs, so no search finds it half-written."""
    return scratch / f"{Path(name).name}.part"


def other_content(scratch: Path, folder: Path, names: Collection[str]) -> Path | None:
    """Return a file that is already there and does not hold the staged bytes, if any."""
    for name in names:
        final = folder / name
        if os.path.lexists(final) and not (
            final.is_file() and filecmp.cmp(staged(scratch, name), final, shallow=False)
        ):
            return final
    return None


def _claim_path(folder: Path, name: str) -> Path:
    return folder / f".claim-{digest_of(name)}"


def claimed_names(folder: Path, name: str) -> set[str]:
    """Return the files that a stopped run was publishing. They are ours, with no record."""
    try:
        return set(os.fsdecode(_claim_path(folder, name).read_bytes()).split("\0"))
    except FileNotFoundError:
        return set()


@dataclass(frozen=True)
class Bundle:
    """One scan's staged files, whose last marks them as whole, and those that they outdate."""

    name: str
    files: Sequence[str]
    outdated: Collection[str]


def publish_all(scratch: Path, folder: Path, bundles: Sequence[Bundle]) -> None:
    """Move staged files into `folder`. No old mark is left once the first new file is there."""
    for bundle in bundles:
        claim = _claim_path(folder, bundle.name)
        names = "\0".join([*bundle.files, *bundle.outdated])
        staged(scratch, claim.name).write_bytes(os.fsencode(names))
        publish(staged(scratch, claim.name), claim)
    marks = [bundle.files[-1] for bundle in bundles]
    for file in (*marks, *(file for bundle in bundles for file in bundle.outdated)):
        (folder / file).unlink(missing_ok=True)
    for files in ([file for bundle in bundles for file in bundle.files[:-1]], marks):
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            publish(staged(scratch, file), folder / file)
        for parent in {folder, *((folder / file).parent for file in files)}:
            sync_folder(parent)
    for bundle in bundles:
        _claim_path(folder, bundle.name).unlink()


@contextmanager
def writing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Give a staged path for one file, and publish it when the block ends."""
    clear_leftovers(path.parent, path.name)
    with staging(path.parent, path.name) as scratch:
        yield staged(scratch, path.name)
        if not overwrite and other_content(scratch, path.parent, [path.name]):
            raise FileExistsError(
                f"{path} exists with other content. Choose another output, or pass --overwrite."
            )
        publish(staged(scratch, path.name), path)
        sync_folder(path.parent)


#: Marks the name that a file gets where somebody else's has its usual one.
BESIDE = ".segmic2t"


def own_path(usual: Path, is_ours: Callable[[Path], bool]) -> Path:
    """Return the usual path of a file, or the one beside it if that is somebody else's."""
    beside = usual.with_suffix(BESIDE + usual.suffix)
    taken = os.path.lexists(usual) and not is_ours(usual)
    return beside if taken or (beside.exists() and not usual.exists()) else usual
