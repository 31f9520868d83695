"""Find where a brain mask cuts into the cortex, from the WM that is exposed near its edge."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._names import CEREBRAL_WM
from ..arrays import Array, Spacing

# Intact cortex leaves little WM within this depth. Larger voxels mix the WM further outwards, so
# the depth is less for them.
_DEPTH_MM = 2.5
# Lines are this far apart.
_LINE_MM = 2.0


@dataclass(frozen=True)
class ExposedWhite:
    """Areas in mm2."""

    by_side: list[float]  # As seen from each side of the head, the largest first.
    largest_patch: float
    points: Array  # (3, n) voxels that sample it, and any patch of a similar size.


def _exposed_from_above(white: Array, structures: Array, step: float) -> Array:
    """Return as (3, n) the first voxels of the lines along axis 0 that meet WM at once."""
    depth = (_DEPTH_MM - max(step - 1, 0) / 2) / step  # In voxels.
    first, depths = (structures != 0).argmax(axis=0), np.arange(1 + int(2 * depth))
    places = np.minimum(first + depths[:, None, None], len(structures) - 1)
    weights = np.clip(depth - depths, 0, 1)
    share = np.tensordot(weights / weights.sum(), np.take_along_axis(white, places, 0), 1)
    # Bright marrow at the mask's edge may count as WM too, but it has cortex beneath it.
    beneath = np.take_along_axis(structures, places[weights < 1], 0)
    exposed = (share > 0.4) & np.isin(beneath, CEREBRAL_WM).all(axis=0)
    return np.array([first[exposed], *np.nonzero(exposed)])


def find_exposed_white(white: Array, structures: Array, spacing: Spacing) -> ExposedWhite:
    """Look at a brain from each side. `white` is each voxel's fraction of WM."""
    strides = np.maximum(np.rint(_LINE_MM / np.array(spacing)).astype(int), 1)
    areas = np.zeros(structures.shape // (2 * strides) + 1)  # In cells of about 4 mm.
    by_side = []
    # A thick slice mixes the cortex with the WM beneath it, so its axis is skipped.
    for axis in np.flatnonzero(np.array(spacing) < 1.1 * _LINE_MM):
        others = [other for other in range(3) if other != axis]
        for way in (1, -1):
            lines = np.s_[::way, :: strides[others[0]], :: strides[others[1]]]
            shares, labels = (np.moveaxis(one, axis, 0)[lines] for one in (white, structures))
            depth, *across = _exposed_from_above(shares, labels, spacing[axis])
            cells = [one // 2 for one in across]
            cells.insert(
                axis, np.arange(structures.shape[axis])[::way][depth] // (2 * strides[axis])
            )
            line_mm2 = float(np.prod((strides * spacing)[others]))
            np.add.at(areas, tuple(cells), line_mm2)
            by_side.append(line_mm2 * len(depth))
    patches, _ = ndimage.label(areas > 0, np.ones((3, 3, 3)))
    sizes = np.bincount(patches.ravel(), areas.ravel())
    points = (np.argwhere((sizes > sizes.max() / 3)[patches]) + 0.5) * 2 * strides
    return ExposedWhite(sorted(by_side, reverse=True), float(sizes.max()), points.T)
