"""Affine transforms that name their source and target spaces."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from .resample import apply_matrix


@dataclass(frozen=True)
class Affine:
    """Maps coordinates in the space named `source` to coordinates in `target`."""

    matrix: Array  # 4 x 4.
    source: str
    target: str

    def __call__(self, points: Array) -> Array:
        """Map (3, n) points."""
        return apply_matrix(self.matrix, points)

    @property
    def inverse(self) -> Self:
        return type(self)(np.linalg.inv(self.matrix), self.target, self.source)

    def __matmul__(self, first: "Affine") -> "Affine":
        """Return the map that applies `first`, and then this one."""
        if first.target != self.source:
            raise ValueError(f"A map from {self.source} cannot follow one to {first.target}.")
        kind = type(self) if type(self) is type(first) else Affine
        return kind(self.matrix @ first.matrix, first.source, self.target)


class Rigid(Affine):
    """A rotation and a translation between two world coordinate systems, in mm."""
