"""Find and read the files of BrainWeb's normal brain."""

import gzip
import zlib
from pathlib import Path

import numpy as np

from .._checks import ImageError
from .._io.read import read_image
from .._numerics.arrays import Array, bounding_box
from .._types.grid import to_ras

SHAPE = (181, 217, 181)
TRUTH = "phantom_1.0mm_normal_crisp"
_ENDINGS = (".nii.gz", ".nii", ".mnc.gz", ".mnc", ".rawb.gz", ".rawb")


def image_name(noise: float, bias: float) -> str:
    """Return BrainWeb's name of the 1 mm T1 volume at these levels."""
    return f"t1_icbm_normal_1mm_pn{noise:g}_rf{bias:g}"


def find_volume(folder: Path, name: str) -> Path | None:
    """Return the file of that name, in any case and format, or its masked "_brain" copy."""
    present = {path.name.lower(): path for path in folder.iterdir()}
    candidates = (name + suffix + ending for suffix in ("", "_brain") for ending in _ENDINGS)
    return next((present[key] for key in candidates if key in present), None)


def _read_raw_bytes(path: Path) -> Array:
    size = int(np.prod(SHAPE))
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            data = stream.read(size + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ImageError(f"{path} is truncated or corrupt ({error}). Download it again.") from error
    if len(data) != size:
        raise ImageError(f"{path} is not the {size:,} bytes of a 1 mm volume. Download it again.")
    return np.frombuffer(data, np.uint8).reshape(SHAPE[::-1]).T


# Symmetry is only judged if the object fills this much of the grid. A brain fills a quarter.
_MIN_FILLED = 0.15
# A head is at least this many times more asymmetric along z than along x.
_MIN_ASYMMETRY_RATIO = 1.5


def _has_x_and_z_swapped(volume: Array) -> bool:
    """Detect the brainweb-dl package's files: 16 bits in z, y, x, under an affine for x, y, z.

    Both axes have 181 voxels, so the shape does not tell. A head is symmetric only along x. If
    the symmetry is inconclusive, the data type decides.
    """
    solid = volume > volume.mean()
    if solid.mean() > _MIN_FILLED and volume.min() < 0.1 * volume.mean():
        head = volume[bounding_box(solid)].astype(np.float32)
        along_x, along_z = (float(np.abs(head - np.flip(head, axis)).mean()) for axis in (0, 2))
        if max(along_x, along_z) > _MIN_ASYMMETRY_RATIO * min(along_x, along_z):
            return along_x > along_z
    return volume.dtype == np.uint16


def read_volume(path: Path) -> Array:
    """Return a volume in x, y, z order, as float32."""
    if path.name.lower().endswith((".rawb", ".rawb.gz")):
        values = _read_raw_bytes(path)
    else:
        raw = read_image(path, str(path))
        # MINC files hold z, y, x.
        values = to_ras(raw.values, raw.grid.affine_mm) if raw.values.ndim == 3 else raw.values
        if values.shape == SHAPE and ".nii" in path.name.lower() and _has_x_and_z_swapped(values):
            values = values.T
    if values.shape != SHAPE:
        raise ImageError(f"{path} has shape {values.shape}, not {SHAPE}. Use the 1 mm volumes.")
    return np.ascontiguousarray(values, np.float32)
