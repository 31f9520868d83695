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
from ..space.rigid import Outline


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


# In voxels of 2 mm: the field is even over the first, and the others lead from coarse to fine.
_FIELD_SIGMA, _SIGMAS = 6, (2.0, 0.8)


def _views(head: Outline) -> list[Array]:
    """Return the head without its field, in each blur, beside where it was scanned."""
    seen = np.float32(enlarged(head.maps[-1:])[0] > 0.99)
    level = ndimage.gaussian_filter(head.image, _FIELD_SIGMA, truncate=2)
    even = head.image * ndimage.gaussian_filter(seen, _FIELD_SIGMA, truncate=2) / (level + 0.05)
    trusted = ndimage.minimum_filter(seen, 5, mode="constant")
    return [np.stack([ndimage.gaussian_filter(even, s, truncate=3), trusted]) for s in _SIGMAS]


def skull_stretches(head: Outline, other: Outline, to_other: Array) -> Array:
    """Return how many times as long the other's skull is, along the three axes of the change.

    `to_other` is the rigid move between their worlds.
    """
    beyond = ndimage.distance_transform_edt(~head.body).astype(np.float32)
    shell = enlarged(beyond[None])[0] > 1
    shell &= (enlarged(beyond[None])[0] < 3) & (np.indices(shell.shape).sum(axis=0) % 2 == 0)
    fitted = Affine(np.linalg.solve(other.affine, to_other @ head.affine), "head", "other")
    for (image, trusted), target in zip(_views(head), _views(other), strict=True):
        fitted = fit_affine(image, shell & (trusted > 0), target, fitted, steps=6, robust=True)
    return np.linalg.svdvals((other.affine @ fitted.matrix @ np.linalg.inv(head.affine))[:3, :3])
