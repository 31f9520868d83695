"""Simulate atrophy by a smooth deformation, which moves edges and leaves intensities alone.

A map says by what share each voxel grows. Poisson's equation, solved by FFT, turns it into a
curl-free displacement, along which the scan is resampled. The true change of a structure is the
change of its partial volumes under the same displacement.

    cortex, fluid = ...                                  # Partial volumes, on the scan's grid.
    shifts = displacement(exchange(cortex, fluid, -0.05, spacing), spacing)
    thinner, truth = deformed(values, shifts), true_change(cortex, shifts)
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.resample import blurred, indices_in, interpolate


def exchange(
    part: Array, partner: Array, share: float, spacing: Sequence[float], reach_mm: float = 4.0
) -> Array:
    """Return the growth of each voxel, if `part` grows by `share` at the cost of `partner`.

    Both are partial volumes. The partner gives way within about `reach_mm` of the part, and the
    map sums to zero, so that the skull stays where it is.
    """
    nearby = partner * blurred(part, [reach_mm / size for size in spacing])
    return np.asarray(share * (part - nearby * (part.sum() / nearby.sum())), np.float32)


def displacement(growth: Array, spacing: Sequence[float]) -> Array:
    """Return for each voxel of the changed scan how many voxels away its tissue was.

    The result has the shape (3, *growth.shape), and its divergence is minus `growth`.
    """
    shape = [fft.next_fast_len(length, real=True) for length in growth.shape]
    cycles = fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])
    per_mm = (np.float32(2 * np.pi * one / size) for one, size in zip(cycles, spacing, strict=True))
    waves = np.meshgrid(*per_mm, indexing="ij", sparse=True)
    squares = np.maximum(sum(wave**2 for wave in waves), 1e-12)
    potential = fft.rfftn(growth.astype(np.float32), shape) / squares
    inside = tuple(slice(length) for length in growth.shape)
    slopes = [fft.irfftn(1j * wave * potential, shape)[inside] for wave in waves]
    return np.array([slope / size for slope, size in zip(slopes, spacing, strict=True)], np.float32)


def deformed(values: Array, shifts: Array) -> Array:
    """Resample a scan with cubic splines. Zero stays background, and its border moves along."""
    scanned = values != 0
    near = ndimage.binary_dilation(scanned)
    points = indices_in(near) + shifts[:, near]
    inside = interpolate(scanned[None].astype(np.float32), points)[0][0] > 0.5
    found = ndimage.map_coordinates(values, points, np.float32, order=3, mode="nearest")
    result = np.zeros(values.shape, np.float32)
    result[near] = np.maximum(found, 1e-4 * values.max()) * inside
    return result


def true_change(part: Array, shifts: Array) -> float:
    """Return by what share a structure's partial volumes grow under a displacement."""
    near = ndimage.maximum_filter(part > 0, 3 + 2 * int(np.abs(shifts).max()))
    points = indices_in(near) + shifts[:, near]
    # Linear interpolation would underestimate the slopes at a thin structure's borders.
    after = ndimage.map_coordinates(part.astype(np.float32), points, order=3, mode="nearest")
    return float(after.sum(dtype=float) / part.sum(dtype=float) - 1)
