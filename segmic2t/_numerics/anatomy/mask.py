"""The brain's mask, from the trunk's prediction."""

import numpy as np
from scipy import ndimage

from ..._names import Part
from ..arrays import Array, bounding_box, cut_out, sample_lattice, take_lattice
from ..blocks import for_slabs
from ..morphology import dilated, eroded
from .coarse import CoarseAnatomy
from .encoding import SURE, Mark

# Below 0.5, because a mask that is too wide only adds CSF, whereas a tight one removes cortex.
_THRESHOLD = 0.45
# Where the cortex touches the skull, a voxel with this probability of being tissue is kept too.
_FAINT_TISSUE = 0.16
# In voxels of 4 mm: how far beyond the predicted brain a stripped scan's voxels are kept.
_STRIPPED_REACH = 2
# A scan is stripped if this share of its foreground is brain. In a head, two thirds at most are.
_STRIPPED_SHARE = 0.93
#: The least intensity of a head's foreground, with tissue at 1.
FOREGROUND = 0.3
# A scalp may be dark, as under fat suppression, but it is not zero.
_MIN_ZERO_SHARE_OF_SHELL = 0.6
# A low probability, because the margin of an oedema would also distort the fitted bias field.
_SUSPECTED_LESION = 0.02
# Healthy brains have some voxels of that probability, but none of this one.
_LIKELY_LESION = 0.2


def is_stripped(found: CoarseAnatomy) -> bool:
    """Say whether the skull and the scalp have been removed."""
    image, near = found.image[::2, ::2, ::2], dilated(found.body)
    solid, shell = image > FOREGROUND, dilated(near, 2) & ~near
    return bool(
        np.count_nonzero(solid & near) > _STRIPPED_SHARE * np.count_nonzero(solid)
        and np.count_nonzero(image[shell] == 0)
        >= _MIN_ZERO_SHARE_OF_SHELL * np.count_nonzero(shell)
    )


def _remove_defaced_voxels(mask: Array, found: CoarseAnatomy, image: Array) -> None:
    """Remove what defacing has zeroed. Scattered zeros, or zeros deep inside, are dark CSF."""
    x, y, z = found.body.shape
    empty = ~found.image.reshape(x, 2, -1).any(axis=1).reshape(x, y, 2, z, 2).any(axis=(2, 4))
    rim = dilated(found.body) & ~eroded(found.body, 2)
    if (void := ndimage.maximum_filter(empty & ~found.body, 5) & rim).any():
        mask &= (image != 0) | ~found.frame.halved().nearest(ndimage.maximum_filter(void, 3))


def brain_mask(found: CoarseAnatomy, image: Array) -> Array:
    """Return the brain with its CSF. A stripped scan only loses what lies far from it."""
    stripped, body = is_stripped(found), found.body
    if stripped:
        probability = ndimage.maximum_filter(body, 2 * _STRIPPED_REACH + 1)[None].astype(np.float32)
    else:
        inside = 1 - found.parts[Part.OUTSIDE]
        tissue = (inside - found.parts[Part.SULCAL_CSF]) * (_THRESHOLD / _FAINT_TISSUE)
        probability = np.stack([inside, tissue]) * ndimage.maximum_filter(body, 3)
        probability[0, eroded(body)] = 1
    box = tuple(
        slice(part.start - 1, part.stop + 1)
        for part in bounding_box(probability.max(axis=0) > 0) or ()
    )
    frame = found.frame.halved().part(box)
    probability = np.array([cut_out(one, box) for one in probability])
    window, mask = frame.covered(), np.zeros(image.shape, bool)
    frame = frame.of_voxels(window)

    def run(rows: slice) -> None:
        inside = frame.of_voxels((rows,)).enlarge(probability).max(axis=0) > _THRESHOLD
        mask[window][rows] = inside & (image[window][rows] != 0) if stripped else inside

    for_slabs(run, mask[window].shape)
    if not stripped:
        _remove_defaced_voxels(mask, found, image)
    return mask


def likely_lesions_ml(found: CoarseAnatomy) -> float:
    """Return the volume that is likelier to be a lesion than any part of a healthy brain is."""
    return found.marked_ml(Mark.LESION, _LIKELY_LESION)


def suspect_mask(found: CoarseAnatomy) -> Array | None:
    """Return the image's voxels that may be lesions, or None if those are under 1 mL."""
    if likely_lesions_ml(found) < 1:
        return None
    suspect = (found.marks[Mark.LESION] > _SUSPECTED_LESION) & dilated(found.body)
    return found.frame.halved().nearest(suspect)


def saturated_share(found: CoarseAnatomy, image: Array) -> float:
    """Return the share of the white matter that has the brain's highest value."""
    lattice = sample_lattice(image, 60_000)
    frame, sample = found.frame.halved().of_voxels(lattice), take_lattice(image, lattice)
    brain = sample[frame.nearest(found.body)]
    white = sample[frame.nearest(found.parts[Part.CEREBRAL_WM] > SURE)]
    # A drawn or simulated image may have one value throughout its white matter.
    if not white.size or np.unique(brain).size < 20:
        return 0.0
    return float(np.mean(white == brain.max()))


def mask_misfit(found: CoarseAnatomy, mask: Array) -> float:
    """Return the tissue that a mask omits plus its volume far outside, as a share of the tissue."""
    tissue = found.body & (found.parts[Part.CORTEX :].sum(axis=0) > SURE)
    far = ~dilated(found.body, 2)
    return float(((1 - mask[tissue]).sum() + mask[far].sum()) / max(np.count_nonzero(tissue), 1))
