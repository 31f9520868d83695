"""What is left between two images of one head and one contrast, once they are aligned rigidly.

Each step solves for the shift that best explains the images' difference: as one affine map, or in
a window about each voxel. A target is two maps: its image, and 1 where that can be trusted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.maps import Affine
from ..space.resample import cell_means, enlarged, indices_in, interpolate


@dataclass(frozen=True)
class SmallWarp:
    """Shifts a grid's voxels a little, and then takes them to a target's."""

    affine: Affine
    shifts: Array  # (3, *shape), in voxels.

    def of(self, where: Array) -> Array:
        """Map the true voxels of the grid."""
        return self.affine(indices_in(where) + self.shifts[:, where])


def _misfit(values: Array, target: Array, points: Array) -> Array:
    (expected, trust), inside = interpolate(target, points)
    return (values - expected) * (inside & (trust > 0.99))


def robust_weights(misfit: Array) -> Array:
    """Return Cauchy's weights, under which what has changed has next to no say."""
    return 1 / (1 + np.square(misfit / (3 * np.median(np.abs(misfit)) + 1e-9)))


def fit_affine(
    image: Array, where: Array, target: Array, start: Affine, steps: int = 2, robust: bool = False
) -> Affine:
    """Refine a map from an image's voxels to a target's, by the true voxels of `where`."""
    points, slopes, values = indices_in(where), np.array(np.gradient(image))[:, where], image[where]
    centre, fitted = points.mean(axis=1), start
    terms = np.vstack([points - centre[:, None], np.ones_like(values)])
    design = (slopes[:, None] * terms).reshape(12, -1)
    for _ in range(steps):
        misfit = _misfit(values, target, fitted(points))
        weighted = design * robust_weights(misfit) if robust else design
        step = np.linalg.lstsq(weighted @ design.T, weighted @ misfit)[0].reshape(3, 4)
        step[:, 3] -= step[:, :3] @ centre
        fitted @= Affine(np.eye(4) + np.pad(step, [(0, 1), (0, 0)]), start.source, start.source)
    return fitted


def _inverse(xx: Array, xy: Array, xz: Array, yy: Array, yz: Array, zz: Array) -> Array:
    """Invert symmetric 3 x 3 matrices by their rows' cross products, all at once."""
    rows = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    adjugate = np.array([np.cross(rows[n - 2], rows[n - 1], axis=0) for n in range(3)])
    return adjugate / (rows[0] * adjugate[0]).sum(axis=0)


STEPS = 4
# Of the mean squared slope. A window with far less structure than this hardly moves.
DAMPING = 0.1


def fit_warp(image: Array, where: Array, target: Array, affine: Affine, window: float) -> SmallWarp:
    """Add local shifts to a map. The `window` is a Gaussian's sigma, in cells of two voxels."""

    def windowed(values: Array) -> Array:
        whole = np.zeros((len(values), *where.shape), np.float32)
        whole[:, where] = values
        return ndimage.gaussian_filter(cell_means(whole), window, axes=(1, 2, 3), truncate=3)

    slopes = np.array(np.gradient(image))[:, where]
    products = windowed(slopes[[0, 0, 0, 1, 1, 2]] * slopes[[0, 1, 2, 1, 2, 2]])
    products[[0, 3, 5]] += DAMPING * np.mean(slopes**2) + 1e-9
    inverse, warp = _inverse(*products), SmallWarp(affine, np.zeros((3, *where.shape), np.float32))
    for _ in range(STEPS):
        pulls = windowed(slopes * _misfit(image[where], target, warp.of(where)))
        warp.shifts[:] += enlarged(np.clip((inverse * pulls).sum(axis=1), -1, 1))
    return warp
