"""Estimate an image's noise level, and the distance over which its noise is correlated."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Array, Spacing, flat_strides, sample_lattice

_SAMPLES = 12_000
# Root mean square of the smallest 80 % of the magnitudes of a standard normal.
_TRIMMED_RMS = 0.6616


@dataclass(frozen=True)
class Noise:
    """The standard deviation, and for each axis the lag in voxels at which noise decorrelates."""

    level: float
    lags: tuple[int, ...]


def _trimmed_deviation(values: Array) -> float:
    """Estimate a Gaussian's SD robustly. The median would be quantised in 8-bit images."""
    smallest = np.sort(np.abs(values))[: int(0.8 * values.size)]
    return float(np.sqrt(np.mean(smallest**2)) / _TRIMMED_RMS)


def white_noise(image: Array, spacing: Spacing) -> float:
    """Estimate the standard deviation of white noise inside the brain.

    A second difference along every fine axis in turn cancels most anatomy. Only
    the flatter half of the brain is read, so that a noise-free image gives about
    zero.
    """
    axes = [
        axis
        for axis, length in enumerate(image.shape)
        if length > 4 and spacing[axis] < 2.04 * min(spacing)
    ]
    if not axes:
        return 0.0
    lattice = sample_lattice(image, _SAMPLES)
    for axis in axes:
        lattice[axis] = lattice[axis][(lattice[axis] > 0) & (lattice[axis] < image.shape[axis] - 1)]
    flat = image.ravel()
    centres = np.ravel_multi_index(np.ix_(*lattice), image.shape).ravel()
    centres = centres[flat[centres] != 0]
    offsets = np.array(list(product((-1, 0, 1), repeat=len(axes))))
    strides = np.take(flat_strides(image), axes)
    patches = flat[(offsets @ strides)[:, None] + centres]
    patches = patches[:, patches.all(axis=0)].astype(np.float64)
    if patches.shape[1] < 10:
        return 0.0

    kernel = np.where(offsets == 0, -2.0, 1.0).prod(axis=1)
    response = kernel @ patches / np.linalg.norm(kernel)
    # The gradient is orthogonal to the kernel, so selecting voxels by it adds no bias.
    slope = ((offsets.T.astype(np.float64) @ patches) ** 2).sum(axis=0)
    return _trimmed_deviation(response[slope <= np.median(slope)])


_MAX_LAG = 5
_LINES = 30_000
_FLATTEST_PERCENT = 15
_MIN_LINES = 300


def _flat_lines(image: Array, axes: list[int]) -> Array:
    """Return intensity profiles through the flattest voxels, as (axes, 2 * _MAX_LAG + 1, voxels).

    Flatness is measured by the gradient and by the profile's ends, whose noise is independent of
    a second difference about the centre.
    """
    lattice = sample_lattice(image, _LINES)
    for axis in axes:
        inside = (lattice[axis] >= _MAX_LAG) & (lattice[axis] < image.shape[axis] - _MAX_LAG)
        lattice[axis] = lattice[axis][inside]
    flat = image.ravel()
    centres = np.ravel_multi_index(np.ix_(*lattice), image.shape).ravel()
    steps = np.outer(np.take(flat_strides(image), axes), np.arange(-_MAX_LAG, _MAX_LAG + 1))
    lines = flat[steps[..., None] + centres[flat[centres] != 0]]
    lines = lines[..., lines.all(axis=(0, 1))]
    if lines.shape[-1] < _MIN_LINES:
        return lines[..., :0]
    behind, ahead = lines[:, :_MAX_LAG], lines[:, :_MAX_LAG:-1]
    roughness = ((ahead - behind).sum(axis=1) ** 2).sum(axis=0)
    roughness += 3 * ((ahead - behind)[:, :2].sum(axis=1) ** 2).sum(axis=0)
    roughness += len(axes) * (ahead + behind)[:, :2].sum(axis=1).var(axis=0)
    return lines[..., roughness <= np.percentile(roughness, _FLATTEST_PERCENT)]


def _variogram(lines: Array) -> Array:
    """Return the noise SD that second differences give at the lags 1, 2, and so on."""
    second_differences = (
        lines[_MAX_LAG - d] - 2 * lines[_MAX_LAG] + lines[_MAX_LAG + d]
        for d in range(1, _MAX_LAG + 1)
    )
    return np.array([_trimmed_deviation(one) for one in second_differences]) / np.sqrt(6)


# Correlation over a longer distance is anatomy, not noise.
_MAX_LAG_MM = 2.1


def _plateau(variogram: Array, step: float) -> float:
    """Return the variogram's plateau, after removing anatomy's part, which grows as lag^3."""
    lags = np.arange(1, _MAX_LAG + 1)
    growth, variance = lags**3.0, variogram**2
    plateau = variance[:-1] - growth[:-1] * np.maximum(np.diff(variance), 0) / np.diff(growth)
    return float(np.sqrt(plateau[lags[:-1] * step <= _MAX_LAG_MM].max(initial=0)))


# Noise counts as white if `white_noise` finds at least this fraction of the plateau.
_WHITE_NOISE_RATIO = 0.75
# If the variogram at lag 1 is below the first fraction of the plateau, the noise is correlated.
# It counts as decorrelated from the lag at which the variogram reaches the second.
_CORRELATED_RATIO, _DECORRELATED_RATIO = 0.55, 0.7


def _lag(variogram: Array, level: float) -> int:
    return (
        1
        if variogram[0] >= _CORRELATED_RATIO * level
        else 1 + int(np.argmax(variogram >= _DECORRELATED_RATIO * level))
    )


def estimate_noise(image: Array, spacing: Spacing) -> Noise:
    """Estimate the noise in the brain, also where zero-filling or resampling has smoothed it."""
    white = white_noise(image, spacing)
    lags = [1] * image.ndim
    axes = [
        axis
        for axis, length in enumerate(image.shape)
        if length > 4 * _MAX_LAG and spacing[axis] <= _MAX_LAG_MM
    ]
    if len(axes) < 2 or not (lines := _flat_lines(image, axes)).size:
        return Noise(white, tuple(lags))
    variograms = dict(zip(axes, map(_variogram, lines), strict=True))
    level = min(_plateau(variogram, spacing[axis]) for axis, variogram in variograms.items())
    if white >= _WHITE_NOISE_RATIO * level:
        return Noise(white, tuple(lags))
    for axis, variogram in variograms.items():
        lags[axis] = _lag(variogram, level)
    return Noise(level, tuple(lags))
