"""What the measurement of change reads of a visit, and how its image is sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..arrays import Array
from ..space.resample import apply_matrix, blurred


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
        self._values = _smoothed(values, sigmas).astype(np.float16)

    def __call__(self, points: Array) -> Array:
        """Return the values at (3, n) indices of the grid."""
        values, places = self._values.astype(np.float32), apply_matrix(self._to_image, points)
        return ndimage.map_coordinates(values, places, order=2, mode="nearest", prefilter=False)
