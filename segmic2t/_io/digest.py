"""Hash the content of images, and notice changed files without reading them."""

import hashlib
import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from time import sleep, time_ns

import joblib
import numpy as np

from .dicom.series import Series, holds_dicom, only_series
from .formats import partner_file, split_ending
from .read import Source, is_empty_path, read_image
from .visit import Visit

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


@lru_cache(maxsize=100_000)
def _cached_digest(files: tuple[Path, ...], stamp: str) -> str:
    return digest(files)


def content_key(source: Source | Visit | None) -> object:
    """Return a hash of the content of an image, or of each image of a visit."""
    if isinstance(source, Visit):
        return [content_key(one) for one in (*source.images, source.lesions)]
    if source is None:
        return None
    if isinstance(source, str | os.PathLike) and not is_empty_path(source):
        path = Path(source).expanduser()
        if files := tuple(files_of(only_series(path) if holds_dicom(path) else path)):
            return _cached_digest(files, stamp(files))
    raw = read_image(source, "the image")
    grid = raw.grid
    return joblib.hash(
        (np.asarray(raw.values), grid.affine_mm, grid.oriented, grid.qform_voxel_size)
    )
