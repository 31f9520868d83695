"""Write files out of sight, then give them their final names."""

import filecmp
import hashlib
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp

from .._io.publish import publish

# Runs that share a folder write its table at the same time, and take seconds at most.
_ABANDONED_SECONDS = 3600


def digest_of(name: str) -> str:
    """Return a short stand-in for a name, which is safe in any file name or pattern."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def _prefix(name: str) -> str:
    return f".partial-{digest_of(name)}-"


def clear_leftovers(folder: Path, name: str, older_than: float = -float("inf")) -> None:
    """Remove what a killed run left staged under this name."""
    for leftover in folder.glob(_prefix(name) + "*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > older_than:
                shutil.rmtree(leftover)


@contextmanager
def staging(folder: Path, name: str) -> Iterator[Path]:
    """Give a hidden folder on the same file system, and remove it afterwards."""
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(mkdtemp(prefix=_prefix(name), dir=folder))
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


def publish_all(
    scratch: Path, folder: Path, name: str, files: Sequence[str], stale: Collection[str]
) -> None:
    """Move staged files into `folder`, in order; the last one marks the set as whole."""
    claim = _claim_path(folder, name)
    staged(scratch, claim.name).write_bytes(os.fsencode("\0".join([*files, *stale])))
    staged(scratch, claim.name).replace(claim)
    for file in (files[-1], *stale):
        (folder / file).unlink(missing_ok=True)
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        publish(staged(scratch, file), folder / file)
    claim.unlink()


@contextmanager
def writing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Give a staged path for one file, and publish it when the block ends."""
    clear_leftovers(path.parent, path.name, _ABANDONED_SECONDS)
    with staging(path.parent, path.name) as scratch:
        yield staged(scratch, path.name)
        if not overwrite and other_content(scratch, path.parent, [path.name]):
            raise FileExistsError(
                f"{path} exists with other content. Choose another output, or pass --overwrite."
            )
        publish(staged(scratch, path.name), path)


#: Marks the name that a file gets where somebody else's has its usual one.
BESIDE = ".segmic2t"


def own_path(usual: Path, is_ours: Callable[[Path], bool]) -> Path:
    """Return the usual path of a file, or the one beside it if that is somebody else's."""
    beside = usual.with_suffix(BESIDE + usual.suffix)
    taken = os.path.lexists(usual) and not is_ours(usual)
    return beside if taken or (beside.exists() and not usual.exists()) else usual
