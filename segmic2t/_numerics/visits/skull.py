"""The skull as a ruler between two scans of one head. It does not shrink with the brain."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.maps import Affine
from ..space.resample import enlarged
from ..space.rigid import Outline
from .registration import fit_affine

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
