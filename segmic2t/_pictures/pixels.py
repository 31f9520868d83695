"""Turn planes into square panels of pixels."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from PIL import Image, ImageColor

from .._numerics.arrays import Array
from .colours import BOUNDARIES, LESIONS


def _size(shape: Sequence[int], pixel_mm: Sequence[float], side: int) -> Array:
    extent = np.multiply(shape, pixel_mm)
    return np.maximum(np.rint(extent * side / extent.max()), 1).astype(int)


def to_panel(points: Array, shape: Sequence[int], pixel_mm: Sequence[float], side: int) -> Array:
    """Return where `fit_to_panel` puts points (..., 2) of a plane, as columns and rows."""
    size = _size(shape, pixel_mm, side)
    shares = (points + 0.5) / shape
    shares[..., 1] = 1 - shares[..., 1]
    return (side - size) // 2 + shares * size


def fit_to_panel(plane: Array, pixel_mm: Sequence[float], side: int, smooth: bool = False) -> Array:
    """Return a plane as rows of pixels, in true proportions, centred in a square."""
    width, height = _size(plane.shape, pixel_mm, side).tolist()
    method = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
    picture = Image.fromarray(np.ascontiguousarray(plane.T[::-1], np.float32))
    padding = [((side - n) // 2, (side - n + 1) // 2) for n in (height, width)]
    return np.pad(np.asarray(picture.resize((width, height), method)), padding)


def grey(plane: Array, white: float) -> Array:
    """Return RGB pixels that are white at `white`."""
    return np.repeat((np.clip(plane / white, 0, 1) * 255).astype(np.uint8)[..., None], 3, axis=-1)


@cache
def _palette(colours: tuple[str, ...]) -> Array:
    return np.array([ImageColor.getrgb(colour) for colour in colours], np.uint8)


def coloured(labels: Array, colours: tuple[str, ...]) -> Array:
    """Return RGB pixels with each label's colour."""
    return _palette(colours).take(labels.astype(np.intp), axis=0)


def outline(pixels: Array, mask: Array, pixel_mm: Sequence[float], colour: str) -> None:
    """Draw the edge of a plane's mask on its panel, in place."""
    inside = fit_to_panel(mask, pixel_mm, len(pixels), smooth=True) > 0.5
    edge = (inside != np.roll(inside, 1, 0)) | (inside != np.roll(inside, 1, 1))
    pixels[edge] = ImageColor.getrgb(colour)


def with_boundaries(
    pixels: Array, labels: Array, lesions: Array | None, pixel_mm: Sequence[float]
) -> Array:
    """Return a panel with the tissues' boundaries and the lesions' outline."""
    drawn = pixels.copy()
    for label, (_, colour) in reversed(BOUNDARIES.items()):
        outline(drawn, labels >= label, pixel_mm, colour)
    if lesions is not None and lesions.any():
        outline(drawn, lesions, pixel_mm, LESIONS[1])
    return drawn
