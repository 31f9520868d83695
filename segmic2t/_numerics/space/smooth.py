"""Smooth maps, as shifts on a grid: their Jacobian, their inverse, and how folds are undone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .maps import Affine
from .resample import blurred, cell_means, enlarged, interpolate, sharpened

# No voxel shrinks to less than this share of its volume.
_MOST_SQUEEZED = 0.15


def jacobian(shifts: Array) -> Array:
    """Return by what factor each voxel's volume grows, under (3, *shape) shifts in voxels."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(one) for one in shifts)
    for diagonal in (a, e, i):
        diagonal += 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def unfolded(shifts: Array) -> Array:
    """Smooth the shifts wherever they come near to folding, until they do so nowhere."""
    reach = 1.0
    while (bad := jacobian(shifts) < _MOST_SQUEEZED).any():
        share = np.minimum(blurred(bad, reach) * (15 * reach**3), 1)
        shifts = shifts + share * (blurred(shifts, reach) - shifts)
        reach *= 1.1  # In the end all is one shift, which cannot fold.
    return shifts


def shifted(shifts: Array, points: Array) -> Array:
    """Move (3, n) indices. Beyond the grid, its outer voxels' shifts hold."""
    return points + interpolate(shifts, points)[0]


# In voxels.
_CLOSE_ENOUGH = 0.002


def inverted(shifts: Array) -> Array:
    """Return the shifts that undo these, on the same grid.

    Each guess is moved by what it misses, as the guesses around it map that. This is Newton's
    method, and converges where the plain fixed-point iteration does not.
    """
    shape = shifts.shape[1:]
    if min(shape) < 12 or any(length % 2 for length in shape):
        back, steps, damping = -shifts, 40, 0.5
    else:
        back, steps, damping = 2 * enlarged(inverted(cell_means(shifts) / 2)), 30, 1.0
    back, targets = np.ascontiguousarray(back), np.indices(shape, np.float32).reshape(3, -1)
    flat, left = back.reshape(3, -1), np.arange(targets.shape[1])
    for step in range(steps):
        miss = targets - shifted(shifts, targets + flat.take(left, 1))
        open_ = np.flatnonzero(np.abs(miss).max(axis=0) > _CLOSE_ENOUGH)
        if not open_.size:
            break
        left, targets, miss = left[open_], targets.take(open_, 1), miss.take(open_, 1)
        miss *= np.float32(damping if step < 3 else damping / 2)
        flat[:, left] = shifted(back, targets + miss) - targets
    return back


@dataclass(frozen=True)
class Smooth:
    """Shifts the voxels of a grid, which is the affine's source, and then applies the affine."""

    shifts: Array
    affine: Affine

    def __call__(self, points: Array) -> Array:
        """Map (3, n) indices of the grid."""
        return self.affine(shifted(self.shifts, points))

    @cached_property
    def _back(self) -> Array:
        return sharpened(inverted(self.shifts))

    def inverse(self, points: Array) -> Array:
        """Map (3, n) points of the affine's target back to the grid's indices."""
        return shifted(self._back, self.affine.inverse(points))
