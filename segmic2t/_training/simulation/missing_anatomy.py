"""Add what the label maps miss or only hint at: dural venous sinuses, and thin occipital horns.

In a T1 both look like cortex. A network that has not seen them labels them so.
"""

import numpy as np
from scipy import ndimage

from ..._numerics.arrays import Array
from ..._numerics.space.resample import blurred, cell_means, enlarged

_CEREBRUM, _CEREBELLUM = (2, 3, 41, 42), (7, 8, 46, 47)
_HORN_LENGTH_MM = 26


def _distance_mm(mask: Array) -> Array:
    """Return the distance from a 1 mm mask, on a grid of 2 mm."""
    return 2 * ndimage.distance_transform_edt(cell_means(mask) < 0.5).astype(np.float32)


def sinuses_and_tentorium(labels: Array, to_skull: Array, to_midline: Array) -> tuple[Array, Array]:
    """Return masks at 1 mm, from signed distances in mm on a grid of 2 mm.

    A sinus is a wedge where two of the skull, the falx and the tentorium meet.
    """
    if not np.isin(labels, _CEREBELLUM).any():
        return np.zeros(labels.shape, bool), np.zeros(labels.shape, bool)
    cerebrum, cerebellum = (_distance_mm(np.isin(labels, n)) for n in (_CEREBRUM, _CEREBELLUM))
    above, gap = blurred(cerebellum - cerebrum, 0.7) / 2, cerebellum + cerebrum
    above /= np.maximum(np.linalg.norm(np.gradient(above, 2), axis=0), 0.3)  # Now in mm.
    forward = np.arange(above.shape[1], dtype=np.float32)[:, None]
    up = np.arange(above.shape[2], dtype=np.float32)
    _, middle, height = ndimage.center_of_mass(cerebellum == 0)
    behind = 2 * (middle - forward)  # In mm from the centre of the cerebellum.

    def wedge(across: Array, width: Array | float) -> Array:
        return np.minimum(width + 0.65 * to_skull.clip(max=0) - np.abs(across), 1.5 - to_skull)

    # The superior sagittal sinus narrows towards the front.
    width = np.clip(6 + behind / 30, 2.5, 6)
    sagittal = np.minimum(
        wedge(to_midline, width), np.minimum(above, 2 * (up - height) + 0.5 * behind)
    )
    # Below the frontal lobes, the skull meets the midline without one.
    sagittal = np.minimum(
        sagittal, np.maximum(2 * (up - height) - 75, np.maximum(behind, -behind - 105))
    )
    transverse = np.minimum(wedge(above, 5), np.minimum(behind + 15, 20 - gap))
    straight = np.minimum(3 - np.hypot(above, to_midline), np.minimum(behind + 10, 24 - gap))
    sinuses = np.maximum(np.maximum(sagittal, transverse), np.minimum(straight, -to_skull))
    tentorium = np.minimum(np.minimum(12 - gap, behind + 25), up - height)
    sinuses, tentorium, above = enlarged(np.array([sinuses, tentorium, above], np.float32))
    return sinuses > 0, (tentorium > 0) & (np.abs(above) < 1)


def occipital_horns(labels: Array) -> Array:
    """Return a slit behind each lateral ventricle, which follows the middle of the WM."""
    horns = np.zeros(labels.shape, bool)
    for ventricle, white, medial in ((4, 2, 1), (43, 41, -1)):
        if not len(voxels := np.argwhere(labels == ventricle)):
            continue
        start = int(np.quantile(voxels[:, 1], 0.005))
        centre = voxels[voxels[:, 1] <= start][:, [0, 2]].mean(axis=0)
        x, z = np.indices(labels[:, 0].shape)
        for y in range(start, max(start - _HORN_LENGTH_MM, 0), -1):
            depth = ndimage.distance_transform_edt(np.isin(labels[:, y], (white, ventricle)))
            near = np.hypot(x - centre[0] - 0.4 * medial, z - centre[1]) < 1.8
            if (weights := near * np.minimum(depth, 3.5) ** 3).max() < 2**3:
                break
            centre = np.array([np.average(x, weights=weights), np.average(z, weights=weights)])
            slit = ((x - centre[0]) / 1.2) ** 2 + ((z - centre[1]) / 3) ** 2 < 1
            horns[:, y] |= slit & (labels[:, y] == white) & (depth > 1)
    return horns
