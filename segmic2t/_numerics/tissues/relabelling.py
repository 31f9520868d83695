"""How a voxel that was relabelled by hand counts towards the volumes.

Volumes are sums of tissue fractions, so an edit of the labels must say what becomes of those.

- A voxel that keeps its tissue keeps its fractions, and its whole volume moves from the old
  structure to the new one.
- A voxel that changes its tissue becomes pure. Each fraction that it held is taken from the
  nearest structure of that tissue, and the new structure gains the whole voxel.
"""

import numpy as np
from scipy import ndimage

from ..._names import STRUCTURES, TISSUES
from ..anatomy.structures import Structures
from ..arrays import Array, Spacing, bounding_box

_NUMBERS = [structure.number for structure in STRUCTURES]
_USUAL_TISSUE, _MAY_HOLD = np.zeros(256, np.uint8), np.zeros((256, 1 + len(TISSUES)), bool)
for _structure in STRUCTURES:
    _USUAL_TISSUE[_structure.number] = _structure.tissues[0]
    _MAY_HOLD[_structure.number, _structure.tissues] = True
_SEARCH_VOXELS = 10


def nearest_values(values: Array, known: Array, wanted: Array, spacing: Spacing) -> Array:
    """Return for each `wanted` voxel the value of the nearest `known` one, or 0 without any."""
    if (tight := bounding_box(wanted)) is None or not known.any():
        return np.zeros(np.count_nonzero(wanted), values.dtype)
    box = tuple(slice(max(p.start - _SEARCH_VOXELS, 0), p.stop + _SEARCH_VOXELS) for p in tight)
    if not known[box].any():
        box = (slice(None),) * known.ndim
    indices = ndimage.distance_transform_edt(
        ~known[box], spacing, return_distances=False, return_indices=True
    )
    return values[box][*indices[:, wanted[box]]]


def tissues_under(structures: Array, labels: Array) -> Array:
    """Return the tissue labels, changed where a voxel's structure cannot hold its tissue."""
    return np.where(_MAY_HOLD[structures, labels], labels, _USUAL_TISSUE[structures])


def relabelled_fractions(fractions: Array, old: Array, new: Array) -> Array:
    """Return the fractions, with the voxels whose tissue has changed made pure."""
    fractions, changed = fractions.copy(), old != new
    fractions[:, changed] = np.arange(1, len(fractions) + 1)[:, None] == new[changed]
    return fractions


def relabelled_structures(
    old: Structures, new: Array, labels: Array, fractions: Array, spacing: Spacing
) -> Structures:
    """Return the structures with `new` labels. `labels` and `fractions` are the old tissues."""
    sizes, changed = np.zeros(256), old.labels != new
    sizes[_NUMBERS] = old.sizes
    other_tissue = changed & (tissues_under(new, labels) != labels)
    for tissue, share in enumerate(fractions, 1):
        held = other_tissue & (share > 0)
        owners = nearest_values(old.labels, labels == tissue, held, spacing)
        sizes -= np.bincount(owners, share[held], 256)
    sizes = np.maximum(sizes, 0) + np.bincount(new[other_tissue], minlength=256)

    same_tissue, remaining = changed & ~other_tissue, np.bincount(new.ravel(), minlength=256)
    gains = np.zeros(256)
    for number in np.unique(old.labels[same_tissue]):
        counts = np.bincount(new[same_tissue & (old.labels == number)], minlength=256)
        # A structure cannot give more than it has, and keeps nothing once its last voxel is gone.
        amount = min(counts.sum(), sizes[number]) if remaining[number] else sizes[number]
        sizes[number] -= amount
        gains += amount * counts / counts.sum()
    sizes += gains
    # A structure also holds fractions of the voxels around it. If it is gone, they go to the
    # nearest structure of its tissue.
    for number in np.unique(old.labels[changed]):
        if number and not remaining[number] and sizes[number]:
            alike = _USUAL_TISSUE[new] == _USUAL_TISSUE[number]
            nearest = nearest_values(new, alike, old.labels == number, spacing)
            sizes += sizes[number] * np.bincount(nearest, minlength=256) / len(nearest)
            sizes[number] = 0
    return Structures(new, sizes[_NUMBERS])
