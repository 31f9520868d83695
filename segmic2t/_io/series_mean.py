"""Read a volume, or the mean of a 4D series."""

import os
from contextlib import suppress
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import SpatialImage

from .._checks import ImageError
from .._types.grid import nibabel_grid
from .formats import real_values, spatial_shape
from .read import RawImage, Source, name_of, read_image


def opened_series(source: Source) -> SpatialImage | None:
    """Return a 4D image without reading its voxels, or None for anything else."""
    if isinstance(source, str | os.PathLike):
        # Whatever nibabel cannot open is left to `read_image`, which reads it or says why not.
        with suppress(ImageFileError, OSError, EOFError, TypeError, ValueError):
            # Otherwise a compressed file is unpacked from its start for each volume.
            source = nib.load(Path(source).expanduser(), keep_file_open=True)  # type: ignore[assignment]
    return source if isinstance(source, SpatialImage) and len(source.shape) == 4 else None


def read_mean(source: Source, name: str) -> RawImage:
    """Read an image as float32, averaged over any fourth axis. NaN and infinity count as zero."""
    if (series := opened_series(source)) is None:
        raw = read_image(source, name)
        values = np.nan_to_num(raw.values.astype(np.float32), posinf=0, neginf=0)
        return RawImage(values, raw.grid, raw.name)
    name = name_of(source, name)
    shape, count = spatial_shape(series.shape[:3], name), series.shape[3]
    total = np.zeros(shape)
    for number in range(count):
        try:
            volume = np.asarray(series.dataobj[..., number])
        except Exception as error:  # Each format's reader fails in ways of its own.
            raise ImageError(
                f"Volume {number} of {name} cannot be read; the file may be truncated or corrupt "
                f"({error}). Copy or convert it again."
            ) from error
        total += np.nan_to_num(real_values(volume, name), posinf=0, neginf=0)
    return RawImage((total / count).astype(np.float32), nibabel_grid(series, shape), name)
