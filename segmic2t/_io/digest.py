"""Hash an image's files, and tell without reading them whether they have changed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from time import sleep, time_ns

from .dicom.series import Series
from .names import partner_file, split_ending

# A file could change again within one tick of its clock, which on old file systems is 2 s.
_TICK_NS, _COARSE_TICK_NS = 2 * 10**7, 2 * 10**9


def files_of(source: Path | Series) -> list[Path]:
    """Return the files that hold an image, as far as they are there."""
    if isinstance(source, Series):
        return list(source.files)
    detached = None
    if split_ending(source)[1] == ".nhdr":
        from .nrrd_file import data_file

        detached = data_file(source)
    return sorted(
        path for path in (source, partner_file(source), detached) if path and path.is_file()
    )


def digest(files: Iterable[Path]) -> str:
    """Hash the files' content."""
    total = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                total.update(block)
    return total.hexdigest()


def stamp(files: Iterable[Path]) -> str:
    """Return a hash that changes whenever the files do, without reading them."""
    states = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, files)]
    newest = max((changed for _, _, changed in states), default=0)
    tick = _TICK_NS if newest % 10**9 else _COARSE_TICK_NS
    if abs(age := time_ns() - newest) < tick:
        sleep((tick - age) / 1e9)
    return hashlib.sha256(repr(states).encode()).hexdigest()[:16]
