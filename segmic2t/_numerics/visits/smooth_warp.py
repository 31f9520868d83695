"""A stiff warp between two rigidly aligned images of one head, for comparing their lesions.

It follows atrophy and distortion. Unlike the registration that measures volumes, it is too stiff
to follow a lesion's edge. Each step solves for the shift that best explains the images' difference:
as one affine map, or in a window around each voxel (Lucas and Kanade, 1981).
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec

from ..arrays import Array
from ..space.resample import apply_matrix, blurred, cell_means, enlarged, indices_in, interpolate
from .membrane import DIAGONAL, UPPER_TRIANGLE, symmetric_inverse, symmetric_product
from .region import TO_COARSER

_AFFINE_STEPS, _LOCAL_STEPS = 2, 4
_WINDOW = 2.0  # A Gaussian's sigma, in cells of two voxels.
# Relative to the mean squared gradient. A window with far less structure than this hardly moves.
_DAMPING = 0.1


@dataclass(frozen=True)
class SmoothWarp:
    """Takes points to a grid, shifts them there, and takes them on to a target."""

    to_grid: Array
    shifts: Array  # In the grid's voxels, on cells of two voxels.
    to_target: Array

    def __call__(self, points: Array) -> Array:
        """Map (3, n) points."""
        points = apply_matrix(self.to_grid, points)
        shifts, _ = interpolate(self.shifts, apply_matrix(TO_COARSER, points))
        return apply_matrix(self.to_target, points + shifts)


def fit_smooth_warp(image: Array, where: Array, target: Array, start: Array) -> SmoothWarp:
    """Refine a matrix from an image's voxels to a target's, by the true voxels of `where`.

    The target is two maps: its image, and 1 where that is known.
    """
    points, values = indices_in(where), image[where]
    gradient = np.array(np.gradient(image))[:, where]

    def residual(places: Array) -> Array:
        (expected, known), inside = interpolate(target, places)
        return (values - expected) * (inside & (known > 0.99))

    def windowed(amounts: Array) -> Array:
        whole = np.zeros((len(amounts), *where.shape), np.float32)
        whole[:, where] = amounts
        return blurred(cell_means(whole), _WINDOW)

    centre, matrix = points.mean(axis=1), start
    terms = np.vstack([points - centre[:, None], np.ones_like(values)])
    design = (gradient[:, None] * terms).reshape(12, -1)
    for _ in range(_AFFINE_STEPS):
        errors = residual(apply_matrix(matrix, points))
        step = np.linalg.lstsq(design @ design.T, design @ errors)[0]
        linear, shift = step.reshape(3, 4)[:, :3], step[3::4]
        matrix = matrix @ from_matvec(np.eye(3) + linear, shift - linear @ centre)

    products = windowed(np.array([gradient[a] * gradient[b] for a, b in UPPER_TRIANGLE]))
    products[DIAGONAL] += _DAMPING * np.mean(gradient**2) + 1e-9
    inverse, shifts = symmetric_inverse(products), np.zeros_like(products[:3])
    for _ in range(_LOCAL_STEPS):
        errors = residual(apply_matrix(matrix, points + enlarged(shifts)[:, where]))
        shifts += np.clip(symmetric_product(inverse, windowed(gradient * errors)), -1, 1)
    return SmoothWarp(np.eye(4), shifts, matrix)
