"""Non-local means within the brain mask.

With g a lightly blurred copy of the image f, and q the voxels in a ball around p:

    d(p, q) = sum over a patch of (g(p + t) - g(q + t))^2, divided by its mean in pure noise
    w(p, q) = 1 / (1 / NEIGHBOUR_WEIGHT + (d(p, q) / TOLERANCE)^2), and w(p, p) = 1
    step(p) = sum_q w(p, q) (f(q) - f(p)) / sum_q w(p, q)
    result  = f + step - gain * blur(step)

The last term restores the smooth part of what was removed, which is anatomy and not noise.

scikit-image's filter supports neither a mask nor a voxel size; `benchmarks/steps/ingredients.py`
compares the two. Tiles are flattened here, so that a shift along any axis is a contiguous slice.
Voxels that wrap around fall in the tile's halo, which is discarded.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ..arrays import Array, Spacing, flat_strides
from ..blocks import aligned_empty, filter_tiles

# Weight of each neighbour in the three-tap blur that patches are compared on.
GUIDE_TAP = 0.17
# A weight halves where patches differ this many times more than noise makes them.
TOLERANCE = 1.5
# Weight of an identical adjacent patch, against 1 for the voxel itself.
NEIGHBOUR_WEIGHT = 1.5
# How much of the blurred residual is added back, per filtered axis.
DETAIL_GAIN = 0.85
DETAIL_PASSES = 2
# In voxels of the finest axis. A wider search is slower, and no more accurate.
SEARCH_RADIUS = 2.6


@dataclass(frozen=True)
class Neighbourhood:
    """The search window and the patch, for one voxel size."""

    offsets: Array  # One of each opposite pair.
    axis_weights: Array  # Per axis: 1 for the finest, towards 0 for thick slices.

    @property
    def patch_axes(self) -> list[int]:
        return [axis for axis, value in enumerate(self.axis_weights) if value > 0.24]

    @property
    def halo(self) -> Array:
        """Per axis, how far the search, the patch and the guide's blur reach together."""
        return np.abs(self.offsets).max(axis=0) + 2


def make_neighbourhood(spacing: Spacing, radius: float = SEARCH_RADIUS) -> Neighbourhood:
    """Take a ball in millimetres: by default 80 neighbours in 3D and 20 in 2D, if isotropic."""
    steps = np.round(np.divide(spacing, min(spacing)), 2)
    origin = (0,) * len(spacing)
    offsets = np.array([o for o in product(range(-2, 3), repeat=len(spacing)) if o > origin])
    near = np.linalg.norm(offsets * steps, axis=1) <= radius
    return Neighbourhood(offsets[near], 1 / steps**2)


def _blur(flat: Array, strides: Sequence[int], taps: Array) -> Array:
    """Apply (tap, 1 - 2 tap, tap) along each axis, with the central weights factored out."""
    flat = flat * float(np.prod(1 - 2 * taps))
    for stride, tap in zip(strides, taps.tolist(), strict=True):
        sides = flat[: -2 * stride] + flat[2 * stride :]
        sides *= tap / (1 - 2 * tap)
        flat[stride:-stride] += sides
    return flat


def _guide(tile: Array, taps: Array, unit: float) -> Array:
    """Return the guide g. It extends one voxel beyond the brain, because patches do too."""
    strides, image = flat_strides(tile), tile.ravel()
    coverage = _blur((image != 0) * np.float32(unit), strides, taps)
    coverage += 1e-12
    return np.divide(_blur(image, strides, taps), coverage, out=coverage).reshape(tile.shape)


def _patch_distances(
    guide: Array, shift: int, strides: Sequence[int], buffers: Sequence[Array]
) -> tuple[Array, Array]:
    """Return d(p, p + shift), and a spare array like it. Each summed axis shortens both ends."""
    used, spare = buffers
    distance = np.subtract(guide[:-shift], guide[shift:], out=used[: guide.size - shift])
    distance *= distance
    for stride in strides:
        summed = spare[: distance.size - 2 * stride]
        np.add(distance[: -2 * stride], distance[2 * stride :], out=summed)
        summed += distance[stride:-stride]
        distance, used, spare = summed, spare, used
    return distance, spare[: distance.size]


def _averaging_step(tile: Array, window: Neighbourhood, sigma: float) -> Array:
    """Return the non-local mean minus the image."""
    taps = GUIDE_TAP * window.axis_weights
    # Dividing the guide by this unit makes a patch's distance d / TOLERANCE.
    guide_variance = sigma**2 * float(np.prod((1 - 2 * taps) ** 2 + 2 * taps**2))
    unit = (TOLERANCE * 2 * guide_variance * 3 ** len(window.patch_axes)) ** 0.5
    # The guide has used up one voxel of the halo.
    inner = (slice(1, -1),) * tile.ndim
    guide, core = _guide(tile, taps, unit)[inner].ravel(), np.ascontiguousarray(tile[inner])
    strides, image = flat_strides(core), core.ravel()
    patch_strides = [strides[axis] for axis in window.patch_axes]
    margin, first_interior = sum(patch_strides), int((window.halo - 1) @ strides)
    # Each voxel of a pair adds half of 1 / NEIGHBOUR_WEIGHT to the weight's denominator.
    # A background voxel adds so much that the weight becomes zero.
    weight_offset = (image == 0) * np.float32(1e20)
    weight_offset += 0.5 / NEIGHBOUR_WEIGHT

    weighted_sum, total = np.zeros_like(image), np.ones_like(image)
    buffers = [aligned_empty(image.size) for _ in range(2)]
    # w is symmetric, so each pair is visited once and serves both of its voxels.
    for shift in np.abs(window.offsets @ strides).tolist():
        # Pairs that lie wholly in the halo are left out.
        start = max(first_interior - shift - margin, 0)
        weight, spare = _patch_distances(
            guide[start : image.size - start], shift, patch_strides, buffers
        )
        p = slice(start + margin, start + margin + weight.size)
        q = slice(p.start + shift, p.stop + shift)
        weight *= weight
        weight += weight_offset[p]
        weight += weight_offset[q]
        np.divide(1, weight, out=weight)
        total[p] += weight
        total[q] += weight
        weight *= np.subtract(image[q], image[p], out=spare)
        weighted_sum[p] += weight
        weighted_sum[q] -= weight
    step = np.empty_like(tile)
    np.divide(weighted_sum.reshape(core.shape), total.reshape(core.shape), out=step[inner])
    return step


def _restore_detail(tile: Array, step: Array, window: Neighbourhood) -> Array:
    """Add the averaging step to the image, without the step's smooth part."""
    strides, smooth = flat_strides(tile), step.ravel()
    for _ in range(DETAIL_PASSES):
        smooth = _blur(smooth, strides, 0.25 * window.axis_weights)
    gain = DETAIL_GAIN * float(window.axis_weights.sum())
    return (tile + step - gain * smooth.reshape(tile.shape)) * (tile != 0)


def nonlocal_means(
    image: Array, spacing: Spacing, sigma: float, radius: float = SEARCH_RADIUS
) -> Array:
    """Remove noise of level `sigma` from a normalised float32 image."""
    if sigma < 1e-4:
        return image.copy()
    window = make_neighbourhood(spacing, radius)
    step = filter_tiles(
        partial(_averaging_step, window=window, sigma=sigma), [image], window.halo.tolist()
    )
    restore = partial(_restore_detail, window=window)
    return filter_tiles(restore, [image, step], [DETAIL_PASSES] * image.ndim)
