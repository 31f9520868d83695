"""The within-subject template: the common grid of a person's visits, in their mean pose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec

from ..arrays import Array
from ..space.frame import VOXEL_MM
from ..space.resample import apply_matrix, indices_in
from ..space.rigid import CoarseHead, nearest_rotation
from .region import TO_COARSER

# Around the centres of the brain's 4 mm cells: one cell, and one voxel for the gradient.
_MARGIN_MM = 6


def _brain_points(head: CoarseHead) -> Array:
    return apply_matrix(head.affine @ np.linalg.inv(TO_COARSER), indices_in(head.body))


@dataclass(frozen=True)
class Template:
    """A grid of 2 mm whose lengths are multiples of 4, and where each visit lies on it."""

    shape: tuple[int, ...]
    from_worlds: tuple[Array, ...]  # Per visit: from its world to the grid's indices.

    @classmethod
    def at_mean_pose(cls, heads: Sequence[CoarseHead], moves: Sequence[Array]) -> "Template":
        """Place a grid between heads that these matrices bring together."""
        pairs = list(zip(heads, moves, strict=True))
        poses = [nearest_rotation((move @ one.affine)[:3, :3]) for one, move in pairs]
        axes = nearest_rotation(np.mean(poses, axis=0))
        turn = from_matvec(axes.T / VOXEL_MM)
        points = np.hstack([apply_matrix(turn @ move, _brain_points(one)) for one, move in pairs])
        low = points.min(axis=1) - _MARGIN_MM / VOXEL_MM
        high = points.max(axis=1) + _MARGIN_MM / VOXEL_MM
        place = from_matvec(np.eye(3), -low) @ turn
        shape = 4 * np.ceil((high - low) / 4).astype(int)
        return cls(tuple(shape.tolist()), tuple(place @ move for move in moves))
