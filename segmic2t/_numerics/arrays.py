"""Array types, and helpers that crop, subsample and scale an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]
Spacing = tuple[float, ...]

#: The smallest value of a brain voxel, as a fraction of the image's scale. Zero is background.
FLOOR = 1e-4


def bounding_box(mask: Array) -> Box | None:
    """Return the smallest box around the true voxels, or None without any."""
    box = []
    for _ in range(mask.ndim):
        hits = np.flatnonzero(mask.any(axis=tuple(range(1, mask.ndim))))
        if hits.size == 0:
            return None
        box.append(slice(int(hits[0]), int(hits[-1]) + 1))
        mask = np.asarray(mask[box[-1]].any(axis=0))
    return tuple(box)


def relative_box(box: Box, outer: Box) -> Box:
    """Return a box's slices relative to the start of an outer box."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(part.start - whole.start, part.stop - whole.start) for part, whole in pairs)


def flat_strides(image: Array) -> list[int]:
    """Return how far one step along each axis moves in ``image.ravel()``."""
    return [prod(image.shape[axis + 1 :]) for axis in range(image.ndim)]


def _mirrored_range(length: int, step: float) -> Array:
    count = max(min(length, 3), round(length / step))
    half = ((np.arange(count // 2) + 0.5) * length / count).astype(np.intp)
    middle = [(length - 1) // 2] if count % 2 and length % 2 else []
    if count % 2 and not length % 2:
        middle = [length // 2 - 1, length // 2]
    return np.unique(np.r_[half, middle, length - 1 - half]).astype(np.intp)


def sample_lattice(image: Array, max_samples: int | None) -> list[Array]:
    """Choose indices per axis whose grid holds about `max_samples` brain voxels.

    The indices are mirrored about the centre, so that flipping or permuting the
    axes of an image selects the same voxels.
    """
    excess = np.count_nonzero(image != 0) / max_samples if max_samples else 1.0
    if excess <= 1:
        return [np.arange(length) for length in image.shape]
    long_axes = max(1, sum(length > 3 for length in image.shape))
    step = excess ** (1 / long_axes)
    lattice = [_mirrored_range(length, step) for length in image.shape]
    if np.count_nonzero(take_lattice(image, lattice)) < (max_samples or 0) / 10:
        # A sparse mask can fall between the lattice's planes.
        return sample_lattice(image, None)
    return lattice


def take_lattice(image: Array, lattice: Sequence[Array]) -> Array:
    """Return the voxels of `image` on a lattice, as a smaller image."""
    for axis, indices in enumerate(lattice):
        image = image.take(indices, axis=axis)
    return image


@dataclass(frozen=True)
class IntensityRange:
    """The highest tissue intensity (`scale`), and the threshold for outliers (`ceiling`)."""

    scale: float
    ceiling: float


def intensity_range(image: Array) -> IntensityRange:
    """Measure the brain's intensities robustly against a few very bright voxels."""
    sample = take_lattice(image, sample_lattice(image, 20_000))
    values = np.abs(sample[sample != 0]).astype(np.float64)
    ceiling = 2 * float(np.percentile(values, 98))
    return IntensityRange(float(np.percentile(values[values <= ceiling], 99.9)), ceiling)


def lift_zeros(image: Array, mask: Array) -> None:
    """Move the zeros in a mask just above zero, in place, as zero means background."""
    zeros = mask & (image == 0)
    if zeros.any():
        image[zeros] = FLOOR * intensity_range(image).scale


def without_lesions(image: Array, lesions: Array | None) -> Array:
    """Return the image with zeros in its lesions, unless that leaves too little to fit."""
    if lesions is None or not 0 < np.count_nonzero(lesions) < 0.7 * np.count_nonzero(image):
        return image
    return image * ~lesions


def count_grey_levels(image: Array) -> int:
    """Count the brain's distinct values, apart from rounding; inexact above 50."""
    sample = take_lattice(image, sample_lattice(image, 5_000))
    for values in (sample, image):
        values = np.sort(values[values != 0])
        count = 1 + int((np.diff(values) > 1e-6 * np.abs(values).mean()).sum())
        if count > 50:
            break
    return count


def outermost_values(image: Array, depth: int = 0) -> Array:
    """Return the first and the last non-zero value on a sample of lines through the image.

    With a `depth`, return the values that many voxels further inwards.
    """
    lattice, found = sample_lattice(image, 4_000), []
    for axis in np.flatnonzero(np.array(image.shape) > 3):
        across = np.ix_(*lattice[:axis], *lattice[axis + 1 :])
        lines = np.moveaxis(image, axis, -1)[across].reshape(-1, image.shape[axis])
        lines = lines[lines.any(axis=1)]
        for ends in (lines, lines[:, ::-1]):
            places = np.minimum((ends != 0).argmax(axis=1) + depth, image.shape[axis] - 1)
            found.append(ends[np.arange(len(ends)), places])
    return np.concatenate(found) if found else np.ones(1)


def cut_out(volume: Array, box: Box) -> Array:
    """Return a box of a volume, with zeros where it reaches beyond."""
    result = np.zeros([part.stop - part.start for part in box], volume.dtype)
    pairs = zip(box, volume.shape, strict=True)
    common = tuple(slice(max(part.start, 0), min(part.stop, length)) for part, length in pairs)
    if all(part.start < part.stop for part in common):
        result[relative_box(common, box)] = volume[common]
    return result
