"""A key that two images share only if they have the same content."""

import os
from functools import lru_cache
from pathlib import Path

import joblib
import numpy as np

from .dicom.series import holds_dicom, only_series
from .digest import digest, files_of, stamp
from .read import Source, is_empty_path, read_image
from .visit import Visit


@lru_cache(maxsize=100_000)
def _remembered(files: tuple[Path, ...], stamp: str) -> str:
    return digest(files)


def content_key(source: Source | Visit | None) -> object:
    """Return what two images or visits share only if they have the same content."""
    if isinstance(source, Visit):
        return [content_key(one) for one in (*source.images, source.lesions)]
    if source is None:
        return None
    if isinstance(source, str | os.PathLike) and not is_empty_path(source):
        path = Path(source).expanduser()
        if files := tuple(files_of(only_series(path) if holds_dicom(path) else path)):
            return _remembered(files, stamp(files))
    raw = read_image(source, "the image")
    grid = raw.grid
    return joblib.hash(
        (np.asarray(raw.values), grid.affine_mm, grid.oriented, grid.qform_voxel_size)
    )
