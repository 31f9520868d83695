"""The brain's mask, from the trunk's survey."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..blocks import for_slabs
from .encoding import Part
from .network import Survey

# The edge lies in CSF, so erring outwards costs little and erring inwards costs cortex.
EDGE = 0.45
# Where the cortex touches the skull, a voxel with this chance of being tissue is kept too.
FAINT_TISSUE = 0.16
# In voxels of 4 mm: how far beyond the brain a stripped scan is believed.
_STRIPPED_REACH = 2
# A head has at least a third of its solid volume in the scalp and the face.
_STRIPPED_SHARE = 0.93
_SOLID = 0.3
# A scalp may be dark, as under fat suppression, but it is not zero.
_EMPTY_SHELL = 0.6


def _is_stripped(found: Survey) -> bool:
    image, near = found.image[::2, ::2, ::2], ndimage.binary_dilation(found.body)
    solid, shell = image > _SOLID, ndimage.binary_dilation(near, iterations=2) & ~near
    return bool(
        np.count_nonzero(solid & near) > _STRIPPED_SHARE * np.count_nonzero(solid)
        and np.count_nonzero(image[shell] == 0) >= _EMPTY_SHELL * np.count_nonzero(shell)
    )


def brain_mask(found: Survey, image: Array) -> Array:
    """Return the brain with its CSF. A stripped scan only loses what lies far from it."""
    stripped, body = _is_stripped(found), found.body
    if stripped:
        chance = ndimage.maximum_filter(body, 2 * _STRIPPED_REACH + 1)[None].astype(np.float32)
    else:
        inside = 1 - found.parts[Part.OUTSIDE]
        tissue = (inside - found.parts[Part.SULCAL_CSF]) * (EDGE / FAINT_TISSUE)
        chance = np.stack([inside, tissue]) * ndimage.maximum_filter(body, 3)
        chance[0, ndimage.binary_erosion(body)] = 1
    # The border of zeros holds for all voxels that lie beyond the frame.
    chance = np.pad(chance, [(0, 0), *[(1, 1)] * 3])
    frame = found.frame.halved().part(tuple(slice(-1, n + 1) for n in body.shape))
    mask = np.empty(image.shape, bool)

    def run(rows: slice) -> None:
        mask[rows] = frame.of_voxels((rows,)).enlarge(chance).max(axis=0) > EDGE
        if stripped:
            mask[rows] &= image[rows] != 0

    for_slabs(run, image.shape)
    return mask
