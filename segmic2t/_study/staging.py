"""Write files out of sight, then give them their final names."""

import filecmp
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp

from .._io.write import publish


def _prefix(name: str) -> str:
    return f".partial-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}-"


def clear_leftovers(folder: Path, name: str) -> None:
    """Remove what a killed run left staged under this name."""
    for leftover in folder.glob(_prefix(name) + "*"):
        shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def staging(folder: Path, name: str) -> Iterator[Path]:
    """Give a hidden folder on the same file system, and remove it afterwards."""
    folder.mkdir(parents=True, exist_ok=True)
    clear_leftovers(folder, name)
    scratch = Path(mkdtemp(prefix=_prefix(name), dir=folder))
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def staged(scratch: Path, name: str) -> Path:
    """Return where a file waits. Its name differs, so no search finds it half-written."""
    return scratch / f"{name}.part"


def refuse_other_content(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    """Require that files already there hold the staged bytes, as after a killed run."""
    for name in names:
        final = folder / name
        if final.exists() and not filecmp.cmp(staged(scratch, name), final, shallow=False):
            raise FileExistsError(
                f"{final} exists with other content. Choose another output, or pass --overwrite."
            )


def publish_all(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    """Move staged files into `folder`, in order; the last one marks the set as whole."""
    if len(names) > 1:
        (folder / names[-1]).unlink(missing_ok=True)
    for name in names:
        publish(staged(scratch, name), folder / name)


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a staged path for one file, and publish it when the block ends."""
    with staging(path.parent, path.name) as scratch:
        yield staged(scratch, path.name)
        if not overwrite:
            refuse_other_content(scratch, path.parent, [path.name])
        publish_all(scratch, path.parent, [path.name])
