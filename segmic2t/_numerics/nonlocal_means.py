"""Non-local means within the brain mask.

scikit-image's filter knows neither mask nor voxel size; `benchmarks/ingredients.py`
measures it beside this one. Tiles are flattened here, so that a shift along any
axis is a contiguous slice; what wraps around lands in the tile's halo.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod

import numpy as np

from .arrays import Array, Spacing
from .blocks import filter_tiles

# Weight of each neighbour in the three-tap blur that patches are compared on.
GUIDE_TAP = 0.17
# A weight halves where patches differ this many times more than noise makes them.
TOLERANCE = 1.5
# Weight of an identical patch next door, against 1 for the voxel itself.
NEIGHBOUR_WEIGHT = 1.5
# How much of the blurred residual returns, per filtered axis.
DETAIL_GAIN = 0.85
DETAIL_PASSES = 2
_NEIGHBOURS = 24


@dataclass(frozen=True)
class Neighbourhood:
    """The search window and the patch, for one voxel size."""

    offsets: Array  # One of each opposite pair.
    closeness: Array  # Per axis: 1 for the finest, towards 0 for thick slices.

    @property
    def patch_axes(self) -> list[int]:
        return [axis for axis, value in enumerate(self.closeness) if value > 0.24]


def make_neighbourhood(spacing: Spacing) -> Neighbourhood:
    """Take the nearest voxels in millimetres: 3 x 3 x 3 or 5 x 5 if isotropic."""
    steps = np.round(np.divide(spacing, min(spacing)), 2)
    origin = (0,) * len(spacing)
    offsets = np.array([o for o in product(range(-2, 3), repeat=len(spacing)) if o > origin])
    squared = ((offsets * steps) ** 2).sum(axis=1)
    limit = np.sort(squared)[: _NEIGHBOURS // 2][-1]
    return Neighbourhood(offsets[squared <= limit + 1e-6], 1 / steps**2)


def _strides(tile: Array) -> list[int]:
    return [prod(tile.shape[axis + 1 :]) for axis in range(tile.ndim)]


def _blur(flat: Array, strides: Sequence[int], taps: Array) -> Array:
    for stride, tap in zip(strides, taps.tolist(), strict=True):
        sides = flat[: -2 * stride] + flat[2 * stride :]
        sides *= tap
        flat = flat * (1 - 2 * tap)
        flat[stride:-stride] += sides
    return flat


def _averaging_step(tile: Array, window: Neighbourhood, sigma: float) -> Array:
    """Return the non-local mean minus the image."""
    strides, image = _strides(tile), tile.ravel()
    inside = (image != 0).astype(np.float32)
    taps = GUIDE_TAP * window.closeness
    patch_strides = [strides[axis] for axis in window.patch_axes]
    margin = sum(patch_strides)

    # In these units a patch's summed squared difference is 1 where its weight halves.
    guide_variance = sigma**2 * float(np.prod((1 - 2 * taps) ** 2 + 2 * taps**2))
    unit = (TOLERANCE * 2 * guide_variance * 3 ** len(patch_strides)) ** 0.5
    guide = _blur(image, strides, taps)
    guide /= (_blur(inside, strides, taps) + 1e-12) * unit

    pull, total = np.zeros_like(image), np.ones_like(image)
    both, first, second = np.empty((3, image.size), np.float32)
    for offset in window.offsets:
        shift = abs(int(offset @ strides))
        size = image.size - shift
        np.multiply(inside[:size], inside[shift:], out=both[:size])
        distance = np.subtract(guide[:size], guide[shift:], out=first[:size])
        distance *= both[:size]
        distance *= distance
        spare = second
        for stride in patch_strides:
            size -= 2 * stride
            summed = np.add(distance[:size], distance[2 * stride :], out=spare[:size])
            summed += distance[stride:-stride]
            distance, spare = summed, (first if spare is second else second)

        here = slice(margin, margin + size)
        there = slice(margin + shift, margin + shift + size)
        distance *= distance
        distance += 1 / NEIGHBOUR_WEIGHT
        similarity = np.divide(both[here], distance, out=distance)
        total[here] += similarity
        total[there] += similarity
        similarity *= np.subtract(image[there], image[here], out=spare[:size])
        pull[here] += similarity
        pull[there] -= similarity
    pull /= total
    return pull.reshape(tile.shape)


def _restore_detail(tile: Array, step: Array, window: Neighbourhood, sigma: float) -> Array:
    """Take the step, less its smooth part: that part is anatomy, not noise."""
    strides, smooth = _strides(tile), step.ravel()
    for _ in range(DETAIL_PASSES):
        smooth = _blur(smooth, strides, 0.25 * window.closeness)
    gain = DETAIL_GAIN * float(window.closeness.sum())
    denoised = tile + step - gain * smooth.reshape(tile.shape)
    # The mean of a noisy magnitude is about sqrt(signal^2 + sigma^2).
    squared = denoised * denoised
    denoised *= np.sqrt(np.maximum(1 - sigma**2 / (squared + 1e-12), 0.25))
    denoised *= tile != 0
    return denoised


def nonlocal_means(image: Array, spacing: Spacing, sigma: float) -> Array:
    """Remove Rician noise of level `sigma` from a normalised float32 image."""
    if sigma < 1e-4:
        return image.copy()
    window = make_neighbourhood(spacing)
    reach = np.abs(window.offsets).max(axis=0) + 2
    step = filter_tiles(partial(_averaging_step, window=window, sigma=sigma), [image], reach)
    restore = partial(_restore_detail, window=window, sigma=sigma)
    return filter_tiles(restore, [image, step], [DETAIL_PASSES] * image.ndim)
