"""The voxels of the common grid that lie near the brain. Maps are vectors with a value for each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import from_matvec

from ..arrays import Array, flat_strides
from ..space.resample import blurred, indices_in

#: From a grid's indices to those of the grid whose voxels are twice as large.
TO_COARSER = from_matvec(np.eye(3) / 2, [-0.25] * 3)


def doubled(mask: Array) -> Array:
    """Return a mask on the grid whose voxels are half as large."""
    return mask.repeat(2, 0).repeat(2, 1).repeat(2, 2)


@dataclass(frozen=True)
class Region:
    """Some voxels of a grid."""

    mask: Array
    voxel_mm: float

    @cached_property
    def points(self) -> Array:
        """Their indices, as (3, n)."""
        return indices_in(self.mask)

    @cached_property
    def flat_indices(self) -> Array:
        return np.flatnonzero(self.mask)

    def volume(self, values: Array) -> Array:
        """Return a map on the whole grid, with zeros around the region."""
        volume = np.zeros(self.mask.shape, values.dtype)
        volume[self.mask] = values
        return volume

    def blurred(self, values: Array, sigma: float) -> Array:
        """Blur a map by a Gaussian of `sigma` voxels."""
        return blurred(self.volume(values), sigma)[self.mask]

    def neighbours(self, values: Array) -> Array:
        """Return a map's values before and after each voxel along each axis, as (2, 3, n)."""
        volume, voxels = self.volume(values), self.flat_indices
        found = np.empty((2, 3, len(voxels)), values.dtype)
        for axis, stride in enumerate(flat_strides(volume)):
            for side, step in enumerate((-stride, stride)):
                volume.take(voxels + step, mode="clip", out=found[side, axis])
        return found
