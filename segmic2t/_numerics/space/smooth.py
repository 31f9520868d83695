"""Displacement fields: their Jacobian determinant, their inverse, and the removal of folds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .maps import Affine
from .resample import blurred, cell_means, enlarged, interpolate, sharpened

# No voxel shrinks to less than this share of its volume.
_MIN_JACOBIAN = 0.15


def jacobian(shifts: Array) -> Array:
    """Return by what factor each voxel's volume grows, under (3, *shape) shifts in voxels."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(one) for one in shifts)
    for diagonal in (a, e, i):
        diagonal += 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def unfolded(shifts: Array) -> Array:
    """Smooth the displacements locally, until no Jacobian is below `_MIN_JACOBIAN`."""
    sigma = 1.0
    while (bad := jacobian(shifts) < _MIN_JACOBIAN).any():
        blend = np.minimum(blurred(bad, sigma) * (15 * sigma**3), 1)
        shifts = shifts + blend * (blurred(shifts, sigma) - shifts)
        sigma *= 1.1  # The limit is a translation, so the loop ends.
    return shifts


def shifted(shifts: Array, points: Array) -> Array:
    """Displace (3, n) indices. Outside the grid, the nearest voxel's displacement applies."""
    return points + interpolate(shifts, points)[0]


# In voxels.
_INVERSE_TOLERANCE = 0.002


def inverted(shifts: Array) -> Array:
    """Return the inverse displacement field, on the same grid.

    Each voxel's error is mapped through the current estimate of the inverse. That approximates
    Newton's method, and converges where the plain fixed-point iteration does not.
    """
    shape = shifts.shape[1:]
    if min(shape) < 12 or any(length % 2 for length in shape):
        back, steps, damping = -shifts, 40, 0.5
    else:
        back, steps, damping = 2 * enlarged(inverted(cell_means(shifts) / 2)), 30, 1.0
    back, targets = np.ascontiguousarray(back), np.indices(shape, np.float32).reshape(3, -1)
    flat, active = back.reshape(3, -1), np.arange(targets.shape[1])
    for step in range(steps):
        error = targets - shifted(shifts, targets + flat.take(active, 1))
        unconverged = np.flatnonzero(np.abs(error).max(axis=0) > _INVERSE_TOLERANCE)
        if not unconverged.size:
            break
        active = active[unconverged]
        targets, error = targets.take(unconverged, 1), error.take(unconverged, 1)
        error *= np.float32(damping if step < 3 else damping / 2)
        flat[:, active] = shifted(back, targets + error) - targets
    return back


@dataclass(frozen=True)
class Deformation:
    """A displacement field on a grid, followed by an affine transform from that grid."""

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


Smooth = Deformation  # Pickles of release 0.4.0 use this name.
