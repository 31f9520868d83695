"""What the measurement of change reads of a visit, and how its image is sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..arrays import Array, flat_strides
from ..space.resample import POINTS_AT_ONCE, apply_matrix, blurred


@dataclass
class VisitImage:
    """A visit's first image and its segmentation, on one grid.

    A caller with many visits may pass stand-ins that decompress each map whenever it is read.
    """

    values: Array  # Bias-corrected but not denoised, with WM near 1. Zero is unknown.
    affine: Array  # From its indices to its world, in mm.
    fractions: Array  # Of CSF, GM and WM, from 0 to 255, which decompresses four times as fast.
    structures: Array
    lesions: Array
    has_values: Array = field(init=False)

    def __post_init__(self) -> None:
        self.has_values = self.values != 0


# The variance of a sample's point spread, in squared voxels: 1/12 from the voxel's own width, and
# 1/4 from the quadratic B-spline.
_SAMPLE_VARIANCE = 1 / 3


def point_spread(to_grid: Array) -> Array:
    """Return the covariance of a sample's point spread, in the voxels of another grid."""
    edges = to_grid[:3, :3]
    return _SAMPLE_VARIANCE * edges @ edges.T


def extrapolated(values: Array, known: Array) -> Array:
    """Extrapolate an image beyond its known voxels, so that their border makes no edge."""
    known_values, guess = values * known, np.zeros_like(values)
    for sigma in (3.0, 0.7):  # In voxels. The narrower kernel dominates within its reach.
        guess = (blurred(known_values, sigma) + 1e-3 * guess) / (blurred(known, sigma) + 1e-3)
    return np.where(known, values, guess)


def _smoothed(values: Array, sigmas: Array) -> Array:
    """Blur along each axis, with the right variance even where that is far below a voxel's."""
    narrow = sigmas < 0.7
    values = values.astype(np.float32) if narrow.all() else blurred(values, list(sigmas * ~narrow))
    for axis in np.flatnonzero(narrow & (sigmas > 0.05)):
        side = sigmas[axis] ** 2 / 2
        values = ndimage.correlate1d(values, [side, 1 - 2 * side, side], axis, mode="nearest")
    return values


def _weighted_sum(flat: Array, corners: Array, strides: Array, weights: Array) -> Array:
    """Sum three voxels along each axis, from the flat `corners` on. `weights` is (axes, 3, n)."""
    if not len(strides):
        return flat.take(corners)
    total = np.zeros(len(corners), np.float32)
    for step, weight in enumerate(weights[0]):
        total += weight * _weighted_sum(
            flat[step * strides[0] :], corners, strides[1:], weights[1:]
        )
    return total


def quadratic_spline(padded: Array, points: Array) -> Array:
    """Sample an image, whose edges were padded by one voxel, at (3, n) unpadded indices.

    This is SciPy's `map_coordinates` of order 2 without its prefilter, in half the time.
    """
    flat, strides = padded.ravel(), np.array(flat_strides(padded))
    last, found = np.array(padded.shape, np.float32)[:, None] - 3, np.empty_like(points[0])

    for start in range(0, len(found), POINTS_AT_ONCE):
        some = slice(start, start + POINTS_AT_ONCE)
        voxels = np.clip(np.rint(points[:, some]), 0, last)
        rest = np.clip(points[:, some] - voxels, -0.5, 0.5)
        weights = np.stack([(0.5 - rest) ** 2 / 2, 0.75 - rest**2, (0.5 + rest) ** 2 / 2], axis=1)
        corners = (voxels.astype(np.intp) * strides[:, None]).sum(axis=0)
        found[some] = _weighted_sum(flat, corners, strides, weights)
    return found


class Sampler:
    """Samples an image on the common grid, blurred to the widest of some point spreads.

    Linear interpolation blurs more between voxels than on them, which would mimic regional
    change. A quadratic B-spline without prefilter blurs by the same variance everywhere.
    """

    def __init__(self, values: Array, to_grid: Array, spreads: Sequence[Array]) -> None:
        self._to_image, sizes = np.linalg.inv(to_grid), voxel_sizes(to_grid)
        axes = to_grid[:3, :3] / sizes
        widest = np.max([np.diag(axes.T @ spread @ axes) for spread in spreads], axis=0)
        sigmas = np.sqrt(np.maximum(widest / sizes**2 - _SAMPLE_VARIANCE, 0))
        # Half precision keeps thirty visits in memory, and rounds far below any scan's noise.
        self._values = np.pad(_smoothed(values, sigmas).astype(np.float16), 1, "edge")

    def __call__(self, points: Array) -> Array:
        """Return the values at (3, n) indices of the grid."""
        values, places = self._values.astype(np.float32), apply_matrix(self._to_image, points)
        return quadratic_spline(values, places)
