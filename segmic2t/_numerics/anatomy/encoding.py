"""The networks' inputs and outputs. Training and inference share this."""

from enum import IntEnum, auto

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._names import CONTRASTS, STRUCTURE_KINDS, Part
from ..arrays import Array

#: The trunk halves its grid four times, so each side of its input is a multiple of this.
SIDE_MULTIPLE = 16
#: A voxel in which a tissue has a higher probability than this counts as pure.
SURE = 0.95

_BRIGHTEST = 4.0
_SURROUND_VOXELS = 9
# Keeps the noise in air from being scaled up to the contrast of tissue.
_DARKEST_SURROUND = 0.1


class Mark(IntEnum):
    """The network's binary outputs, in the channels after the parts."""

    LESION = len(Part)
    RIGHT = auto()  # Right of the brain's midline, even if that is shifted.
    CAVITY = auto()  # Fluid where tissue was.
    CRANIUM = auto()  # Within the inner table of the skull.
    COLLECTION = auto()  # A subdural collection that does not look like CSF.
    VOID = auto()  # Brain without signal, as around metal.
    MISSING = auto()  # Tissue that a mask or the field of view has cut off.


#: The trunk predicts all marks, and the refiner only the lesions.
COARSE_CHANNELS, FINE_CHANNELS = max(Mark) + 1, Mark.LESION + 1
#: The part of each of the namer's classes, which are non-brain and then the structures.
PART_OF_NAME = (Part.OUTSIDE, *(kind.part for kind in STRUCTURE_KINDS))
#: The trunk classifies an image as one of these, and predicts whether its axes are wrong.
IMAGE_KINDS = (*CONTRASTS, "ct", "white matter nulled", "phase-sensitive", "infant")


def _surround_mean(volume: Array) -> Array:
    """Average over a cube. As three products of matrices, that is four times as fast as SciPy."""
    x, y, z = (
        uniform_filter1d(np.eye(n, dtype=np.float32), _SURROUND_VOXELS, 0) for n in volume.shape
    )
    return (x @ (y @ (volume @ z.T)).reshape(len(x), -1)).reshape(volume.shape)


def input_channels(image: Array) -> Array:
    """Return the brightness, and the contrast with the surround, of a head with tissue near 1.

    The second channel is invariant to a smooth bias field. Its surround is weighted
    by brightness, so that a zeroed background does not dilute it.
    """
    image = np.clip(image, 0, _BRIGHTEST, dtype=np.float32)
    mass = _surround_mean(image)
    surround = _surround_mean(image * image) / (mass + np.float32(1e-3))
    relative = image / np.maximum(surround, np.float32(_DARKEST_SURROUND))
    return np.stack([image - 1, 2 * np.minimum(relative, 2) - 2])


class Tissue(IntEnum):
    """The classes of the hippocampus network, which works at 1 mm."""

    CSF = 0  # With dura, vessels and whatever else is not brain.
    CORTEX = auto()  # Cerebral and cerebellar.
    WM = auto()  # With the deep nuclei and the brainstem.
    HIPPOCAMPUS = auto()
    AMYGDALA = auto()


#: The parts whose probabilities the hippocampus network reads, each group as one map. It gets
#: no map of the cortex or the cerebral WM, so their borders come from the image alone.
CONTEXT_PARTS = (
    (Part.OUTSIDE,),
    (Part.VENTRICLES,),
    (Part.DEEP_NUCLEI, Part.BRAINSTEM),
    (Part.CEREBELLAR_GM, Part.CEREBELLAR_WM),
)
#: It also reads these structures' probabilities, blurred by this many mm.
CONTEXT_STRUCTURES, CONTEXT_BLUR_MM = ("Hippocampus", "Amygdala"), 1.5


def t1_channels(image: Array, mask: Array, csf: float, cortex: float, white: float) -> Array:
    """Return a T1 scaled from CSF to the cortex, and from the cortex to WM, and its background."""
    channels = np.empty((3, *image.shape), np.float32)
    above = image - np.float32(cortex)
    np.clip(above * np.float32(1.5 / (cortex - csf)), -2.5, 1, out=channels[0])
    np.clip(above * np.float32(1.5 / (white - cortex)), -1, 3, out=channels[1])
    channels[:2] *= mask
    np.subtract(1, mask, out=channels[2], dtype=np.float32)
    return channels
