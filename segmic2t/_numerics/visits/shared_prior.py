"""One prior for all visits: the mean of theirs, warped back onto each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from ..._names import Part
from ..anatomy.encoding import PART_OF_NAME
from ..anatomy.prior import Prior
from ..arrays import Array
from ..space.frame import Frame
from ..space.maps import Affine
from ..space.resample import interpolate, sharpened
from .registration import SmallWarp
from .template import Mean, near


@dataclass(frozen=True)
class VisitGrid:
    """A visit, on its prior's grid."""

    frame: Frame
    brain: Array  # The share of each voxel that lies in its mask.
    to_template: Array

    @cached_property
    def core(self) -> Array:
        """The voxels whose value and slopes owe nothing to the mask's edge."""
        return ndimage.binary_erosion(self.brain > 0.99)

    @property
    def unwarped(self) -> SmallWarp:
        affine = Affine(self.to_template, "a visit's prior", "the person's template")
        return SmallWarp(affine, np.zeros((3, *self.brain.shape), np.float32))


# A name that has a part to itself has a share of 1 everywhere.
_RIVALS = [number for number, part in enumerate(PART_OF_NAME) if PART_OF_NAME.count(part) > 1]


class SharedPrior:
    """Sums the visits up one by one, so that memory does not grow with their number."""

    def __init__(self, brain: Array) -> None:
        self._where = near(brain, 2)
        self._parts = Mean(self._where)
        self._names: Mean | None = None

    def add(self, prior: Prior, grid: VisitGrid) -> None:
        assert prior.names is not None
        self._parts.add(sharpened(prior.parts), grid.to_template, np.maximum(grid.brain, 0.03))
        if self._names is None:
            box = np.zeros((1, *prior.parts.shape[1:]), np.float32)
            box[:, *prior.deep_box] = 1
            reach = Mean(self._where)
            reach.add(box, grid.to_template)
            self._names = Mean(near(reach.maps()[0] > 0, 3) & self._where)
        corner = from_matvec(np.eye(3), [part.start for part in prior.deep_box])
        self._names.add(prior.names[_RIVALS], grid.to_template @ corner)

    def mean_images(self, images: Iterable[Array], grids: Iterable[VisitGrid]) -> Array:
        """Return the means of the visits' (maps, *shape), and last where they can be trusted."""
        mean = Mean(self._where)
        for image, grid in zip(images, grids, strict=True):
            mean.add(sharpened(image), grid.to_template, grid.core.astype(np.float32))
        trust = np.zeros((1, *self._where.shape), np.float32)
        trust[0, self._where] = np.asarray(mean.counts) > 0.5
        return np.concatenate([mean.maps(), trust])

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        assert self._names is not None
        return sharpened(self._parts.maps()), self._names.maps()

    @property
    def parts(self) -> Array:
        return self._means[0]

    def onto(self, own: Prior, grid: VisitGrid, warp: SmallWarp) -> Prior:
        """Return a visit's prior with the shared parts and names."""
        (parts, names), where = self._means, near(grid.brain > 0, 1)
        points = np.indices(where.shape, np.float32) + warp.shifts
        shares = np.zeros((len(Part), *where.shape), np.float32)
        found = interpolate(parts, warp.affine(points[:, where]))[0]
        shares[:, where] = np.maximum(found, 0)
        shares[Part.OUTSIDE] += np.maximum(1 - shares.sum(axis=0), 0)
        deep = points[:, *own.deep_box]
        shared = np.ones((len(PART_OF_NAME), *deep.shape[1:]), np.float32)
        found = interpolate(names, warp.affine(deep.reshape(3, -1)))[0]
        shared[_RIVALS] = found.reshape(-1, *deep.shape[1:])
        shares /= shares.sum(axis=0)
        return replace(own, parts=shares, names=shared)
