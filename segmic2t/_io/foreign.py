"""SimpleITK's and ANTs' images as nibabel's, so that their geometry is kept."""

import sys
from typing import Any

import nibabel as nib
import numpy as np

from .._checks import ImageError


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
