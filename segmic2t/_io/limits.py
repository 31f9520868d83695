"""What an image's shape and type must be, checked before its voxels are read."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .._checks import ImageError
from .._numerics.arrays import Array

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
