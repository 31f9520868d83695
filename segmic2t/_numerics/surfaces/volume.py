"""The volumes that one hemisphere's surfaces are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from ..._names import STRUCTURES, Part
from ..arrays import Array, bounding_box
from ..space.resample import apply_matrix, averaged, blurred, interpolate

_MARGIN_MM = 8
_SULCAL_CSF = 24


@dataclass(frozen=True)
class Volume:
    """Values on a grid, which are read at points in world mm."""

    values: Array
    affine: Array

    def at(self, points: Array) -> Array:
        """Interpolate linearly at points of shape (..., 3)."""
        indices = apply_matrix(np.linalg.inv(self.affine), points.reshape(-1, 3).T)
        return interpolate(self.values[None], indices)[0].reshape(points.shape[:-1])

    def along(self, points: Array, directions: Array, offsets_mm: Sequence[float]) -> Array:
        """Return (offsets, points) values on the lines through the points."""
        to_grid = np.linalg.inv(self.affine)
        starts = apply_matrix(to_grid, points.T)
        steps = to_grid[:3, :3].astype(np.float32) @ directions.T
        lines = (starts + np.float32(offset) * steps for offset in offsets_mm)
        return np.vstack([interpolate(self.values[None], indices)[0] for indices in lines])

    def blurred(self, sigma_mm: float) -> Self:
        return replace(self, values=blurred(self.values, sigma_mm / voxel_sizes(self.affine)))

    def resampled(self, voxel_mm: float) -> Self:
        """Interpolate on a grid with the same axes and another voxel size."""
        steps = voxel_mm / voxel_sizes(self.affine)
        shape = (self.values.shape / steps).astype(int)
        indices = np.indices(shape, np.float32).reshape(3, -1) * steps.astype(np.float32)[:, None]
        values = interpolate(self.values[None], indices)[0].reshape(shape)
        return replace(self, values=values, affine=self.affine @ from_matvec(np.diag(steps)))

    def border(self, level: float, every: int = 1) -> Array:
        """Return the points where the grid's edges cross a level, or one in `every` of them."""
        inside, found = self.values > level, []
        for axis, step in enumerate(np.eye(3, dtype=np.intp)[:, :, None]):
            crossed = np.diff(inside, axis=axis)
            below = np.array(np.unravel_index(np.flatnonzero(crossed)[::every], crossed.shape))
            low, high = self.values[tuple(below)], self.values[tuple(below + step)]
            found.append(below + step * ((level - low) / (high - low)))
        return np.ascontiguousarray(apply_matrix(self.affine, np.hstack(found)).T)


def _structures(side: str, *names: str, parts: Sequence[Part] = ()) -> Array:
    """Return a look-up table that is true for these structures of one side."""
    own = [s for s in STRUCTURES if s.side == side]
    numbers = [s.number for s in own if s.kind.name in names or s.kind.part in parts]
    return np.isin(np.arange(256), numbers)


def _standardised(values: Array, affine: Array) -> Volume:
    """Store a map in RAS order with a margin of zeros, and average voxels of 0.5 mm to 1 mm."""
    orientation = io_orientation(affine)
    affine = affine @ inv_ornt_aff(orientation, values.shape)
    values = np.ascontiguousarray(apply_orientation(values, orientation), np.float32)
    factors = np.maximum(1.1 // voxel_sizes(affine), 1).astype(int)
    if factors.max() > 1:
        values = averaged(values[None], factors)[0][tuple(slice(0, None, n) for n in factors)]
        affine = affine @ from_matvec(np.diag(factors))
    margins = np.ceil(_MARGIN_MM / voxel_sizes(affine)).astype(int)
    padded = np.ascontiguousarray(np.pad(values, np.c_[margins, margins]))
    return Volume(padded, affine @ from_matvec(np.eye(3), -margins))


@dataclass(frozen=True)
class Targets:
    """One hemisphere, as fractions of each voxel on one grid."""

    interior: Volume  # Within the white surface: WM, with the ventricles and deep nuclei filled.
    tissue: Volume  # Within the pial surface.
    cortex: Volume  # Labelled as cortex.

    @classmethod
    def of(cls, fractions: Array, labels: Array, lesions: Array, affine: Array, side: str) -> Self:
        """Prepare the "Left" or the "Right" hemisphere of a segmentation."""
        is_white = _structures(side, "Cerebral-White-Matter")
        is_cortex = _structures(side, "Cerebral-Cortex")
        is_deep = _structures(side, "VentralDC", parts=(Part.DEEP_NUCLEI, Part.VENTRICLES))
        tight = bounding_box((is_white | is_cortex | is_deep)[labels])
        assert tight is not None
        box = tuple(slice(max(part.start - 2, 0), part.stop + 2) for part in tight)
        labels, (_, grey, white) = labels[box], fractions[:, *box]
        affine = affine @ from_matvec(np.eye(3), [part.start for part in box])
        in_white, cortex, deep = is_white[labels], is_cortex[labels], is_deep[labels]
        # WM beside a ventricle or a nucleus is partly CSF or GM, which must leave no gap.
        beside_deep = blurred(deep, 1 / voxel_sizes(affine)) > 0.1
        filled = deep | in_white & (beside_deep | lesions[box])
        interior = np.maximum(white * (in_white | cortex), filled)
        tissue = np.maximum((grey + white) * (in_white | cortex | (labels == _SULCAL_CSF)), filled)
        return cls(*(_standardised(one, affine) for one in (interior, tissue, cortex)))
