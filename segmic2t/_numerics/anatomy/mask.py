"""The brain's mask, from the trunk's survey."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..blocks import for_slabs
from .encoding import Part
from .network import Survey

# The edge lies in CSF, so erring outwards costs little and erring inwards costs cortex.
EDGE = 0.4
# In voxels of 4 mm: how far beyond the brain a stripped scan is believed.
_STRIPPED_REACH = 2
# A head has at least a third of its solid volume in the scalp and the face.
_STRIPPED_SHARE = 0.93
_SOLID = 0.3


def main_body(found: Survey) -> Array:
    """Return the largest solid piece of brain at 4 mm, without what only resembles one."""
    inside = found.parts[Part.OUTSIDE] < 0.5
    # Opening cuts the thin bridges by which a false piece in the neck may hang on.
    pieces, count = ndimage.label(ndimage.binary_erosion(inside, border_value=0))
    if not count:
        return np.zeros_like(inside)
    core = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    return ndimage.binary_fill_holes(ndimage.binary_dilation(core, iterations=3, mask=inside))


def _is_stripped(found: Survey, body: Array) -> bool:
    solid = found.image[::2, ::2, ::2] > _SOLID
    near = ndimage.binary_dilation(body)
    return bool(np.count_nonzero(solid & near) > _STRIPPED_SHARE * np.count_nonzero(solid))


def brain_mask(found: Survey, body: Array, image: Array) -> Array:
    """Return the brain with its CSF. A stripped scan only loses what lies far from it."""
    stripped = _is_stripped(found, body)
    if stripped:
        chance = ndimage.maximum_filter(body, 2 * _STRIPPED_REACH + 1).astype(np.float32)
    else:
        chance = (1 - found.parts[Part.OUTSIDE]) * ndimage.maximum_filter(body, 3)
        chance[ndimage.binary_erosion(body)] = 1
    # The border of zeros holds for all voxels that lie beyond the frame.
    chance = np.pad(chance, 1)[None]
    frame = found.frame.halved().part(tuple(slice(-1, n + 1) for n in body.shape))
    mask = np.empty(image.shape, bool)

    def run(rows: slice) -> None:
        mask[rows] = frame.of_voxels((rows,)).enlarge(chance)[0] > EDGE
        if stripped:
            mask[rows] &= image[rows] != 0

    for_slabs(run, image.shape)
    return mask
