"""Read PNG and TIFF pictures and stacks as grey levels."""

from pathlib import Path
from typing import Any

import numpy as np
import png
import tifffile
from PIL import Image

from .._checks import ImageError
from .._numerics.arrays import Array, Spacing
from .formats import grey_channel, spatial_shape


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


_MILLIMETRES = {
    "mm": 1,
    "millimeter": 1,
    "cm": 10,
    "m": 1e3,
    "meter": 1e3,
    "inch": 25.4,
    "nm": 1e-6,
}
_MILLIMETRES |= dict.fromkeys(("um", "µm", "\\u00B5m", "micron", "microns"), 1e-3)
_NOT_SPACE = {"C": "channels", "T": "time points"}
_FIRST_TRANSPOSED = 5
# By the orientation tag: the steps along the stored rows and columns that turn them upright.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}


def _full_size_series(file: tifffile.TiffFile, name: str) -> list[Any]:
    """Return one series, or the equal slices of a stack that was saved one by one."""
    parts = [series for series in file.series if not series.keyframe.is_reduced] or file.series
    first = parts[0]
    lengths = {axis: n for axis, n in zip(first.axes, first.shape, strict=True) if axis != "S"}
    for axis, meaning in _NOT_SPACE.items():
        if lengths.get(axis, 1) > 1:
            raise ImageError(
                f"{name} has {lengths[axis]} {meaning}. Save one of them, or, if they are slices, "
                "say so in ImageJ under Image > Properties."
            )
    shape = [n for n, axis in zip(first.shape, first.axes, strict=True) if axis != "S"]
    if len(parts) > 1:
        if len(shape) > 2 or len({(part.shape, part.dtype) for part in parts}) > 1:
            shapes = ", ".join(str(part.shape) for part in parts[:4])
            raise ImageError(
                f"{name} holds {len(parts)} series that are not one volume: {shapes}. "
                "Save each in a file of its own."
            )
        shape.insert(0, len(parts))
    spatial_shape(shape, name)
    return parts


def _grey_levels(series: Any, name: str, labels: bool) -> Array:
    values, page = series.asarray(), series.keyframe
    if "S" in series.axes:
        return grey_channel(np.moveaxis(values, series.axes.index("S"), -1), name)
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not labels:
        palette = page.colormap.T
        # Most writers stretch 8-bit colours to the tag's 16 bits.
        stretched = not (palette % 257).any() or not (palette % 256).any()
        return grey_channel((palette >> 8 if stretched else palette)[values], name)
    return values


def _imagej_voxel_size(file: tifffile.TiffFile, page: Any, ndim: int) -> Spacing | None:
    metadata = file.imagej_metadata or {}
    unit = _MILLIMETRES.get(str(metadata.get("unit")))
    if unit is None:
        return None
    across, down = (unit / pixels for pixels in page.resolution)
    if page.tags.valueof("Orientation", 1) >= _FIRST_TRANSPOSED:
        across, down = down, across
    depth = unit * abs(metadata.get("spacing", 1))
    return (depth, down, across) if ndim == 3 else (down, across, depth)


def _decode(parts: list[Any], path: Path, name: str, labels: bool) -> Array:
    page = parts[0].keyframe
    try:
        slices = [_grey_levels(part, name, labels) for part in parts]
    except (ValueError, ImportError, NotImplementedError) as error:
        codec = getattr(page.compression, "name", page.compression)
        missing = "imagecodecs" in str(error) or page.compression not in tifffile.TIFF.DECOMPRESSORS
        if isinstance(error, ImageError) or (isinstance(error, ValueError) and not missing):
            raise
        refusal = ImageError(
            f"{name} is compressed with {codec}, which cannot be decoded here. "
            "Run pip install imagecodecs, or save it uncompressed."
        )
        # Pillow turns the picture upright itself, and would drop the low byte of 16-bit colour.
        if (
            len(parts) > 1
            or parts[0].shape != page.shape
            or (page.ndim > 2 and page.bitspersample > 8)
        ):
            raise refusal from error
        try:
            return read_with_pillow(path, name, labels)
        except OSError:
            raise refusal from error
    values = np.stack(slices) if len(slices) > 1 else slices[0]
    orientation = page.tags.valueof("Orientation", 1)
    rows, columns = _STEPS.get(orientation, (1, 1))
    values = values[..., ::rows, ::columns]
    return values.swapaxes(-1, -2) if orientation >= _FIRST_TRANSPOSED else values


def read_tiff(path: Path, name: str, labels: bool) -> tuple[Array, Spacing | None]:
    """Return the upright grey levels, and the voxel size in mm if ImageJ stored one."""
    with tifffile.TiffFile(path) as file:
        parts = _full_size_series(file, name)
        page = parts[0].keyframe
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and not labels:
            raise ImageError(f"{name} stores white as zero. Export it with black as zero.")
        values = _decode(parts, path, name, labels)
        return values, _imagej_voxel_size(file, page, values.ndim)
