"""Read PNG pictures, and those TIFFs that only Pillow can decode, as grey levels."""

from pathlib import Path

import numpy as np
import png
from PIL import Image

from .._checks import ImageError
from .._numerics.arrays import Array
from .limits import grey_channel, spatial_shape


def read_with_pillow(path: Path, name: str, labels: bool) -> Array:
    """Read a picture. A palette's indices are the values only in a label image."""
    with Image.open(path) as picture:
        spatial_shape(picture.size[::-1], name)
        if getattr(picture, "n_frames", 1) > 1:
            raise ImageError(f"{name} holds several compressed frames. Save it as NIfTI.")
        paletted = picture.mode == "P" and not labels
        values = np.asarray(picture.convert("RGBA") if paletted else picture)
    return grey_channel(values, name) if values.ndim == 3 else values


def read_png(path: Path, name: str, labels: bool) -> Array:
    """Read a PNG. Its transparent pixels are background."""
    with path.open("rb") as file:
        width, height, rows, info = png.Reader(file=file).read()
        # Pillow is faster, but keeps only the high byte of 16-bit colour.
        if "transparent" not in info and (info["bitdepth"] < 16 or info["planes"] == 1):
            return read_with_pillow(path, name, labels)
        spatial_shape((height, width), name)
        values = np.array([np.asarray(row) for row in rows]).reshape(height, width, -1)
    if "transparent" in info:
        values[(values == info["transparent"]).all(axis=-1)] = 0
    return grey_channel(values, name)
