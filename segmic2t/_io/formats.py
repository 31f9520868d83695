"""The formats that are read: their endings, their limits, and other libraries' images."""

import os
import sys
from collections.abc import Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from .._checks import ImageError
from .._numerics.arrays import Array
from .._types.grid import Grid

VOLUME_ENDINGS = (
    *(f"{ending}{packed}" for ending in (".nii", ".hdr", ".img", ".mnc") for packed in (".gz", "")),
    ".mgz",
    ".mgh",
    ".nrrd",
    ".nhdr",
)
PLAIN_ENDINGS = (".png", ".tif", ".tiff", ".npy")


def absolute(path: Path) -> Path:
    """Return an absolute path. A link to a file keeps its name, as its target's may be a hash."""
    if path.name in ("", ".."):
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)  # Path.resolve raises on a loop of links.


def split_ending(path: Path) -> tuple[str, str]:
    """Return a file's name without its image ending, and that ending in lower case."""
    for ending in VOLUME_ENDINGS + PLAIN_ENDINGS:
        if path.name.lower().endswith(ending):
            return path.name[: -len(ending)], ending
    return path.stem, ""


def partner_file(path: Path) -> Path | None:
    """Return the other file of a .hdr + .img pair."""
    name, ending = split_ending(path)
    other = {".hdr": ".img", ".img": ".hdr"}.get(ending[:4])
    if other is None:
        return None
    written = path.name[len(name) :]
    return path.with_name(name + (other.upper() if written[:4].isupper() else other) + written[4:])


def output_ending(input_ending: str, labels: bool) -> str:
    """Return the ending of a result, in a format that fits the input's."""
    if input_ending == ".png" and labels:
        return ".png"
    if input_ending in (".png", ".tif", ".tiff"):
        return ".tif"  # PNG cannot hold floats.
    return ".npy" if input_ending == ".npy" else ".nii.gz"


MAX_VOXELS = 2**28
#: The most images of one visit, and the most visits that are segmented together.
MAX_IMAGES, MAX_VISITS = 6, 30


def spatial_shape(shape: Sequence[int], name: str, pair: bool = False) -> tuple[int, ...]:
    """Return the 2D or 3D shape of an image, or of a cartoon + texture pair."""
    full = spatial = tuple(int(length) for length in shape)
    if pair:
        if len(full) < 3 or full[-1] != 2:
            raise ImageError(
                f"{name} has shape {full}, but the corrector takes (*spatial, 2): cartoon, then "
                "texture. Put a CartoonTextureDecomposer in front of it."
            )
        spatial = full[:-1]
    if len(spatial) < 2 or min(spatial) < 1:
        raise ImageError(f"{name} has shape {full}. Pass a 2D or 3D image.")
    if prod(spatial[3:]) > 1:
        raise ImageError(
            f"{name} is a 4D series of shape {full}. Pick one volume, for example with "
            "fslroi or nibabel's image.slicer[..., 0]."
        )
    if prod(spatial) > MAX_VOXELS:
        raise ImageError(
            f"{name} claims shape {full}, more than the limit of {MAX_VOXELS:,} voxels. "
            "If the header is right, crop or downsample the image."
        )
    return spatial[:3]


def grey_channel(colour: Array, name: str) -> Array:
    """Return the one channel of a grey picture saved with colour or alpha, on the last axis."""
    if colour.shape[-1] > 2 and (colour[..., :3] != colour[..., :1]).any():
        raise ImageError(f"{name} is a true colour picture. Export the scan in grey levels.")
    if colour.shape[-1] in (2, 4) and colour[..., -1].any():
        return colour[..., 0] * (colour[..., -1] != 0)
    return colour[..., 0]


def real_values(values: Array, name: str) -> Array:
    """Return `values` if they are real numbers."""
    if values.dtype.names and values.dtype.names[:3] == ("R", "G", "B"):
        return grey_channel(np.stack([values[key] for key in values.dtype.names], -1), name)
    if values.dtype.kind == "c":
        raise ImageError(f"{name} holds complex values. Take the magnitude first (numpy.abs).")
    if values.dtype.kind not in "buif":
        raise ImageError(f"{name} holds values of type {values.dtype}. Pass real numbers.")
    return values


def _library(source: object) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    return next(iter(packages & {"SimpleITK", "ants"}), None)


def is_foreign_image(source: object) -> bool:
    """Say whether `source` comes from one of these libraries."""
    return _library(source) is not None


def as_nifti(image: Any, name: str) -> nib.Nifti1Image:
    """Convert an image. ITK's world axes run left and backwards, and NIfTI's the other way."""
    if _library(image) == "ants":
        values, channels = image.numpy(), image.components
        geometry = image.direction, image.spacing, image.origin
    else:
        values = sys.modules["SimpleITK"].GetArrayFromImage(image).T
        channels = image.GetNumberOfComponentsPerPixel()
        geometry = image.GetDirection(), image.GetSpacing(), image.GetOrigin()
    if channels > 1:
        raise ImageError(f"{name} has {channels} channels. Pick one.")
    direction, spacing, origin = map(np.array, geometry)
    affine, ndim = np.eye(4), min(len(spacing), 3)
    affine[:ndim, :ndim] = (direction.reshape(len(spacing), -1) * spacing)[:ndim, :ndim]
    affine[:ndim, 3] = origin[:ndim]
    return nib.Nifti1Image(values, np.diag([-1, -1, 1, 1]) @ affine, dtype=values.dtype)


def itk_offset_mm(grid: Grid) -> float:
    """Return how far ITK's position of an image is from ours, or 0 if that is only rounding.

    We use the sform. ITK uses the qform, if there is one, unless the sform's code is 1 (scanner).
    """
    header = grid.header
    if header is None or not header["qform_code"] or header["sform_code"] < 2:
        return 0.0
    corners = list(product(*((0, length - 1) for length in (*grid.shape, 1)[:3])))
    shifts = nib.affines.apply_affine(header.get_sform() - header.get_qform(), corners)
    distance = float(np.linalg.norm(shifts, axis=1).max())
    return distance if distance > 0.2 * min(header["pixdim"][1:4]) else 0.0
