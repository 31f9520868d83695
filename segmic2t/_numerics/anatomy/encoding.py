"""What the network reads and what it answers. Training and inference share this."""

from enum import IntEnum

import numpy as np
from scipy.ndimage import uniform_filter

from ..arrays import Array

#: The size of the voxels that the network reads, on axes that run right, forward and up.
VOXEL_MM = 2.0

_BRIGHTEST = 4.0
_SURROUND_VOXELS = 9
# Keeps the noise in air from being scaled up to the contrast of tissue.
_DARKEST_SURROUND = 0.1


class Part(IntEnum):
    """The network's classes."""

    OUTSIDE = 0
    SULCAL_CSF = 1
    VENTRICLES = 2
    CORTEX = 3
    DEEP_NUCLEI = 4
    CEREBRAL_WM = 5
    CEREBELLAR_GM = 6
    CEREBELLAR_WM = 7
    BRAINSTEM = 8


def input_channels(image: Array) -> Array:
    """Return the brightness, and the contrast with the surround, of a head with tissue near 1.

    The second channel is the same under any smooth field. Its surround is weighted
    by brightness, so that a zeroed background does not dilute it.
    """
    image = np.clip(image, 0, _BRIGHTEST, dtype=np.float32)
    mass = uniform_filter(image, _SURROUND_VOXELS)
    surround = uniform_filter(image * image, _SURROUND_VOXELS) / (mass + np.float32(1e-3))
    relative = image / np.maximum(surround, np.float32(_DARKEST_SURROUND))
    return np.stack([image - 1, 2 * np.minimum(relative, 2) - 2])
