"""Find and read the files of BrainWeb's normal brain."""

import gzip
import zlib
from pathlib import Path

import numpy as np

from .._io.grid import to_ras
from .._io.limits import ImageError
from .._io.read import RawImage, read_image
from .._numerics.arrays import Array, bounding_box

SHAPE = (181, 217, 181)
TRUTH = "phantom_1.0mm_normal_crisp"
_PLAINLY = 1.5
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


def _asymmetry(volume: Array, axis: int) -> float:
    """Return how much the head differs from its mirror image along an axis."""
    head = volume[bounding_box(volume > volume.mean())].astype(np.float32)
    return float(np.abs(head - np.flip(head, axis)).mean())


def _has_x_and_z_swapped(volume: Array, raw: RawImage) -> bool:
    """Notice the brainweb-dl package's files: 16 bits in z, y, x, under an affine for x, y, z.

    Both axes have 181 voxels, but a head is symmetric along x alone.
    """
    along_x, along_z = _asymmetry(volume, 0), _asymmetry(volume, 2)
    if max(along_x, along_z) > _PLAINLY * min(along_x, along_z):
        return along_x > along_z
    return raw.values.dtype == np.uint16


def read_volume(path: Path) -> Array:
    """Return a volume in x, y, z order, as float32."""
    if path.name.lower().endswith((".rawb", ".rawb.gz")):
        values = _read_raw_bytes(path)
    else:
        raw = read_image(path, str(path))
        # MINC files hold z, y, x.
        values = to_ras(raw.values, raw.grid.affine_mm) if raw.values.ndim == 3 else raw.values
        if values.shape == SHAPE and _has_x_and_z_swapped(values, raw):
            values = values.T
    if values.shape != SHAPE:
        raise ImageError(f"{path} has shape {values.shape}, not {SHAPE}. Use the 1 mm volumes.")
    return np.ascontiguousarray(values, np.float32)
