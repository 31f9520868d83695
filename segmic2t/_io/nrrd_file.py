"""NRRD files, through pynrrd."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import nibabel as nib
import numpy as np

from .._checks import ImageError
from .._numerics.arrays import Array
from .formats import MAX_VOXELS, spatial_shape, split_ending

# By named space: the signs that turn its axes into RAS.
_SPACES = {
    **dict.fromkeys(("right-anterior-superior", "ras"), (1, 1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (-1, 1, 1)),
    **dict.fromkeys(("left-posterior-superior", "lps"), (-1, -1, 1)),
}
_WORDS = ("type", "encoding", "endian", "kinds", "space")
_MILLIMETRES = {"m": 1000, "cm": 10, "um": 1e-3, "microns": 1e-3}


def _plain_lines(file: BinaryIO) -> Iterator[str]:
    """Spell a header's fields as pynrrd needs them. ITK ignores their case and their spaces."""
    yield file.readline(100).decode("ascii", "ignore")
    while line := file.readline().decode("ascii", "ignore").rstrip():
        field, colon, value = line.partition(":")
        if not value.startswith("="):
            field = field.lower().replace(" ", "")
            value = value.lower() if field in _WORDS else value
            field = re.sub("^(space|data|line|byte)(?=.)", r"\1 ", field)
        yield field + colon + value


def _read_header(file: BinaryIO) -> dict[str, Any]:
    import nrrd

    return nrrd.read_header(_plain_lines(file))


def _header(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return _read_header(file)


def is_segmentation(path: Path) -> bool:
    """Say whether this is a segmentation that 3D Slicer saved."""
    if split_ending(path)[1] in (".nrrd", ".nhdr"):
        with suppress(Exception):  # Reading the image says what is wrong.
            marked = any(re.match(r"Segment(ation|\d+)_", key) for key in _header(path))
            return marked or split_ending(path)[0].lower().endswith(".seg")
    return False


def data_file(path: Path) -> Path | None:
    """Return the file that a detached header keeps its voxels in."""
    try:
        header = _header(path)
    except Exception:  # Reading the image says what is wrong.
        return None
    name = header.get("data file")
    return path.parent / name if name else None


def _affine(header: dict[str, Any]) -> Array | None:
    if "space directions" not in header:
        return None
    directions = np.array([row for row in header["space directions"] if row is not None], float)
    directions = directions[~np.isnan(directions).any(axis=1)][:3, :3]
    affine, (count, size) = np.eye(4), directions.shape
    affine[:size, :count] = directions.T
    affine[:size, 3] = header.get("space origin", np.zeros(size))[:size]
    if (count, size) == (2, 3):
        normal = np.cross(*directions)
        affine[:3, 2] = normal / np.linalg.norm(normal)
    affine[:3] *= _MILLIMETRES.get(header.get("space units", ["mm"])[0], 1)
    return affine


def read_nrrd(path: Path, name: str, layers: bool = False) -> nib.Nifti1Image:
    """Convert a file. Without a named space it has voxel sizes, but no orientation.

    With `layers`, a voxel gets the largest of its values.
    """
    import nrrd

    header = _header(path)
    kinds = header.get("kinds", ["domain"] * len(header["sizes"]))
    spatial = [kind in ("domain", "space", "???", "none") for kind in kinds]
    others = tuple(np.flatnonzero(np.logical_not(spatial)).tolist())
    if not layers and any(header["sizes"][axis] > 1 for axis in others):
        raise ImageError(f"{name} holds several values for each voxel. Pick one volume.")
    shape = spatial_shape(np.compress(spatial, header["sizes"]).tolist(), name)
    if prod(header["sizes"].tolist()) > 8 * MAX_VOXELS:
        raise ImageError(f"{name} claims too many layers to be read. Export it as one label map.")
    with path.open("rb") as file:
        values = nrrd.read_data(_read_header(file), file, str(path))
    values = (values.max(axis=others) if others else values).reshape(shape)
    space = header.get("space", "").replace(" ", "-").removesuffix("-time")
    affine, signs = _affine(header), _SPACES.get(space)
    if affine is not None and signs is not None:
        image = nib.Nifti1Image(values, np.diag([*signs, 1]) @ affine, dtype=values.dtype)
        image.set_qform(image.affine, "scanner")
        image.set_sform(image.affine, "scanner")
    else:
        image = nib.Nifti1Image(values, None, dtype=values.dtype)
        sizes = np.compress(spatial, header.get("spacings", np.ones(len(spatial))))
        sizes = sizes if affine is None else nib.affines.voxel_sizes(affine)
        image.header.set_zooms(np.abs(np.nan_to_num(sizes[: len(shape)], nan=1)))
    image.header.set_xyzt_units("mm")
    return image
