"""The small, smooth warp that is left between a visit and the template.

It carries real change into the shared prior, which would otherwise hold it back. Each step
solves for the shift that best explains the images' difference: first as one affine map, and
then in a window about each voxel. Shifts are (3, *shape), in the visit's voxels.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.resample import cell_means, enlarged, interpolate, moved
from .shared_prior import Member
from .template import indices_in


def template_at(template: Array, member: Member, shifts: Array) -> tuple[Array, Array]:
    """Return the mean image at a visit's shifted core, and where it can be trusted."""
    points = moved(member.to_template, indices_in(member.core) + shifts[:, member.core])
    (expected, trust), _ = interpolate(template, points)
    return expected, trust > 0.99


def _misfit(image: Array, template: Array, member: Member, shifts: Array) -> Array:
    expected, trusted = template_at(template, member, shifts)
    return (image[member.core] - expected) * trusted


_AFFINE_STEPS = 2


def affine_shifts(image: Array, template: Array, member: Member) -> Array:
    """Fit the brain's change of size. Windows would miss a part of it at the surface."""
    points, slopes = indices_in(member.core), np.array(np.gradient(image))[:, member.core]
    centre, grid = points.mean(axis=1), np.indices(image.shape, np.float32)
    terms = np.vstack([points - centre[:, None], np.ones_like(points[0])])
    design, shifts = (slopes[:, None] * terms).reshape(12, -1), np.zeros_like(grid)
    for _ in range(_AFFINE_STEPS):
        pulls = design @ _misfit(image, template, member, shifts)
        step = np.linalg.lstsq(design @ design.T, pulls)[0].reshape(3, 4)
        step[:, 3] -= step[:, :3] @ centre
        shifts += moved(step, grid.reshape(3, -1)).reshape(grid.shape)
    return shifts


STEPS = 4
# In cells of two voxels.
WINDOW = 0.6
# Of the mean squared slope. A window with far less structure than this hardly moves.
DAMPING = 0.1


def _windowed(values: Array, where: Array) -> Array:
    whole = np.zeros((len(values), *where.shape), np.float32)
    whole[:, where] = values
    return ndimage.gaussian_filter(cell_means(whole), WINDOW, axes=(1, 2, 3), truncate=3)


def _inverse(xx: Array, xy: Array, xz: Array, yy: Array, yz: Array, zz: Array) -> Array:
    """Invert symmetric 3 x 3 matrices by their rows' cross products, all at once."""
    rows = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    adjugate = np.array([np.cross(rows[n - 2], rows[n - 1], axis=0) for n in range(3)])
    return adjugate / (rows[0] * adjugate[0]).sum(axis=0)


def refined_shifts(image: Array, template: Array, member: Member, shifts: Array) -> Array:
    """Add the local shifts after which each of a visit's voxels meets the template."""
    slopes = np.array(np.gradient(image))[:, member.core]
    products = _windowed(slopes[[0, 0, 0, 1, 1, 2]] * slopes[[0, 1, 2, 1, 2, 2]], member.core)
    products[[0, 3, 5]] += DAMPING * np.mean(slopes**2) + 1e-9
    inverse = _inverse(*products)
    for _ in range(STEPS):
        pulls = _windowed(slopes * _misfit(image, template, member, shifts), member.core)
        shifts = shifts + enlarged(np.clip((inverse * pulls).sum(axis=1), -1, 1))
    return shifts
