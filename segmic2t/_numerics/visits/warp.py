"""The small, smooth warp that is left between a visit and the template.

It carries real change into the shared prior, which would otherwise hold it back. Each step
solves for the shift that best explains the images' difference in a window about each voxel.
"""

import numpy as np
from scipy import ndimage

from ..alignment.resample import interpolate, moved
from ..arrays import Array
from .template import indices_in

STEPS = 4
# In cells of two voxels.
WINDOW = 0.9
# Of the mean squared slope. A window with far less structure than this hardly moves.
DAMPING = 0.15


def _cell_means(maps: Array) -> Array:
    for axis in (-3, -2, -1):
        pairs = np.moveaxis(maps, axis, 0)
        maps = np.moveaxis(pairs[::2] + pairs[1::2], 0, axis)
    return maps / 8


def _windowed(values: Array, where: Array, width: float) -> Array:
    whole = np.zeros((len(values), *where.shape), np.float32)
    whole[:, where] = values
    return ndimage.gaussian_filter(_cell_means(whole), width, axes=(1, 2, 3), truncate=3)


def _enlarged(cells: Array) -> Array:
    for axis in (1, 2, 3):
        source = np.moveaxis(cells, axis, 0)
        finer = np.repeat(0.75 * source, 2, axis=0)
        finer[::2] += 0.25 * np.concatenate([source[:1], source[:-1]])
        finer[1::2] += 0.25 * np.concatenate([source[1:], source[-1:]])
        cells = np.moveaxis(finer, 0, axis)
    return cells


def _inverse(xx: Array, xy: Array, xz: Array, yy: Array, yz: Array, zz: Array) -> Array:
    """Invert symmetric 3 x 3 matrices by their rows' cross products, all at once."""
    rows = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    adjugate = np.array([np.cross(rows[n - 2], rows[n - 1], axis=0) for n in range(3)])
    return adjugate / (rows[0] * adjugate[0]).sum(axis=0)


def find_warp(image: Array, brain: Array, template: Array, to_template: Array) -> Array:
    """Return (3, *shape): the shift, in its own voxels, after which each meets the template.

    `template` holds the mean image, and a map that is 1 where that can be trusted.
    """
    points, values = indices_in(brain), image[brain]
    slopes = np.array(np.gradient(image))[:, brain]
    products = _windowed(slopes[[0, 0, 0, 1, 1, 2]] * slopes[[0, 1, 2, 1, 2, 2]], brain, WINDOW)
    products[[0, 3, 5]] += DAMPING * np.mean(slopes**2) + 1e-9
    inverse, shifts = _inverse(*products), np.zeros((3, *image.shape), np.float32)
    for _ in range(STEPS):
        (expected, trust), _ = interpolate(template, moved(to_template, points + shifts[:, brain]))
        misfit = (values - expected) * (trust > 0.99)
        pulls = _windowed(slopes * misfit, brain, WINDOW)
        shifts += _enlarged(np.clip((inverse * pulls).sum(axis=1), -1, 1))
    return shifts
