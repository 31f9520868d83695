"""Tell a cartoon-texture pair from a plain image. The corrector and the segmenters take both."""

import os
from pathlib import Path

import numpy as np

from .._checks import ImageError
from .._io.read import Source, read_image
from .._io.visit import Visit
from .._numerics.arrays import Array

# Noise has half of its absolute sum in negative values, and a magnitude image almost none.
_MIN_NEGATIVE_SHARE = 0.1
# As shares of the first plane's mean. Adjacent slices are about equally bright.
_BRIGHTEST_TEXTURE, _DARKEST_SLICE = 0.25, 0.5
# Adjacent slices show the same anatomy, which a texture should not.
_MAX_TEXTURE_CORRELATION = 0.5


def _second_plane_is_texture(planes: Array, name: str, expected: bool) -> bool:
    """Decide by its values whether an image of shape (x, y, 2) is a 2D pair or two slices."""
    planes = np.nan_to_num(planes.astype(float), posinf=0, neginf=0)
    first, second = planes[..., 0], planes[..., 1]
    if -second[second < 0].sum() > _MIN_NEGATIVE_SHARE * np.abs(second).sum():
        return True
    if not expected or not second.any():
        return expected
    brain = first != 0
    if not brain.any():
        return False
    brightness = second[second != 0].mean() / np.abs(first[brain]).mean()
    if brightness >= _DARKEST_SLICE:
        return False
    if brightness < _BRIGHTEST_TEXTURE and not second[~brain].any():
        (first_variance, covariance), (_, second_variance) = np.cov(first[brain], second[brain])
        if covariance < _MAX_TEXTURE_CORRELATION * np.sqrt(first_variance * second_variance):
            return True
    raise ImageError(
        f"{name} has shape {planes.shape}, and it is ambiguous whether that is two slices or a "
        "cartoon and its texture: the second plane is neither noise about zero nor as bright as "
        "the first. Pass a pair with shape (x, y, 1, 2), or two slices with shape (2, x, y)."
    )


def holds_pair(source: Source | Visit, name: str, expected: bool = False) -> bool:
    """Say whether an image, or a visit's first image, is a cartoon and its texture.

    Only where a pair is `expected` may its texture be zero, or have no negative values.
    """
    image = source.images[0] if isinstance(source, Visit) else source
    if isinstance(image, str | os.PathLike) and not Path(image).expanduser().is_file():
        return False
    try:
        raw = read_image(image, name, pair=True)  # It checks the shape before it reads voxels.
    except ImageError:
        return False  # Any other fault is reported when it is read as a plain image.
    return raw.values.ndim > 3 or _second_plane_is_texture(raw.values, raw.name, expected)
