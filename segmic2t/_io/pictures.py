"""Read PNG and TIFF pictures as grey levels."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from .._numerics.arrays import Array
from .limits import ImageError, grey_channel, spatial_shape

# Pillow keeps the high byte of 16-bit colour. Read in these modes, it gives the low one.
_LOW_BYTE_MODES = {"RGB;16B": "RGB;16L", "RGBA;16B": "RGBA;16L", "LA;16B": "RGBA"}


def _low_bytes(path: Path, mode: str) -> Array:
    with Image.open(path) as picture:
        picture.tile = [tile._replace(args=_LOW_BYTE_MODES[mode]) for tile in picture.tile]
        low = np.asarray(picture)
    return low[..., [1, 1, 1, 3]] if mode == "LA;16B" else low


def read_with_pillow(path: Path, name: str, labels: bool) -> Array:
    """Read a picture. A palette's indices are the values only in a label image."""
    with Image.open(path) as picture:
        spatial_shape(picture.size[::-1], name)
        if getattr(picture, "n_frames", 1) > 1:
            raise ImageError(f"{name} holds several compressed frames. Save it as NIfTI.")
        mode = picture.tile[0].args if picture.format == "PNG" else None
        paletted = picture.mode == "P" and not labels
        values = np.asarray(picture.convert("RGBA") if paletted else picture)
    if isinstance(mode, str) and mode in _LOW_BYTE_MODES:
        values = values.astype(np.uint16) * 256 + _low_bytes(path, mode)
    return grey_channel(values, name) if values.ndim == 3 else values


def read_tiff(path: Path, name: str, labels: bool) -> Array:
    """Read a TIFF slice, or a stack of pages as a volume."""
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        spatial_shape([n for n, a in zip(series.shape, series.axes, strict=True) if a != "S"], name)
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and not labels:
            raise ImageError(f"{name} stores white as zero. Export it with black as zero.")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            return read_with_pillow(path, name, labels)
        values = series.asarray()
        if "S" in series.axes:
            return grey_channel(np.moveaxis(values, series.axes.index("S"), -1), name)
        return values
