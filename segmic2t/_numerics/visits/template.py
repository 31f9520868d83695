"""A grid in the visits' mean pose, on which they are averaged. No visit is its reference."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from ..arrays import Array
from ..space.frame import VOXEL_MM
from ..space.resample import indices_in, interpolate, moved
from ..space.rigid import Outline, nearest_rotation

_MARGIN_MM = 14


@dataclass(frozen=True)
class Template:
    """A grid with the network's voxels, and where each visit lies on it."""

    shape: tuple[int, ...]
    from_worlds: tuple[Array, ...]  # Per visit: from its world to the grid's indices.

    @classmethod
    def between(cls, outlines: Sequence[Outline], moves: Sequence[Array]) -> "Template":
        """Place a grid between heads that these matrices bring together."""
        pairs = list(zip(outlines, moves, strict=True))
        poses = [nearest_rotation((move @ one.affine)[:3, :3]) for one, move in pairs]
        axes = nearest_rotation(np.mean(poses, axis=0))
        turn = from_matvec(axes.T / VOXEL_MM)
        points = np.hstack([moved(turn @ move, one.points) for one, move in pairs])
        low, high = (
            points.min(axis=1) - _MARGIN_MM / VOXEL_MM,
            points.max(axis=1) + _MARGIN_MM / VOXEL_MM,
        )
        place = from_matvec(np.eye(3), -low) @ turn
        shape = 4 * np.ceil((high - low) / 4).astype(int)
        return cls(tuple(shape.tolist()), tuple(place @ move for move in moves))


@dataclass
class Mean:
    """A running mean of maps on the template, over the visits that reach each voxel."""

    where: Array  # Only these voxels are needed.
    sums: Array | float = field(default=0.0, init=False)
    counts: Array | float = field(default=0.0, init=False)

    def add(self, maps: Array, to_template: Array, known: Array | None = None) -> None:
        """Add (maps, *shape), whose indices that matrix takes to the template's."""
        points = moved(np.linalg.inv(to_template), indices_in(self.where))
        found, inside = interpolate(maps, points)
        weights = inside if known is None else inside * interpolate(known[None], points)[0][0] ** 2
        self.sums, self.counts = self.sums + found * weights, self.counts + weights

    def maps(self) -> Array:
        """Return the means, with zeros where no visit reaches."""
        means = np.asarray(self.sums / np.maximum(self.counts, 1e-6))
        whole = np.zeros((len(means), *self.where.shape), np.float32)
        whole[:, self.where] = means
        return whole


def near(mask: Array, voxels: int) -> Array:
    """Return the voxels within so many of a mask."""
    return ndimage.binary_dilation(mask, iterations=voxels)


# In voxels of 2 mm: near a cut, the tissues are labelled otherwise than in the whole brain.
_CUT_MARGIN = 3
_LEAST_CUT_ML = 1.5


def common_coverage(brain: Array, scanned: Iterable[Array]) -> Array | None:
    """Return 1 where all visits show the brain, or None if they all show all of it.

    Each visit gives two maps: where its image has values, and where their box reaches. A stripped
    brain that has shrunk lacks a thin rim, which is change, and no cut.
    """
    lacking = np.zeros_like(brain)
    for values, box in scanned:
        for gap in (ndimage.binary_opening(brain & (values < 0.1)), brain & (box < 0.5)):
            lacking |= gap & (np.count_nonzero(gap) * VOXEL_MM**3 > 1000 * _LEAST_CUT_ML)
    return (~near(lacking, _CUT_MARGIN)).astype(np.float32) if lacking.any() else None
