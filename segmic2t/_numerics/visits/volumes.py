"""Give each visit volumes whose differences are the measured change."""

import numpy as np

from ..._names import STRUCTURES, TISSUES
from ..arrays import Array

# Per structure and tissue: whether the tissue may lie in it.
_HOLDS = np.array([[n in s.tissues for n in range(1, len(TISSUES) + 1)] for s in STRUCTURES])
_MIXED = _HOLDS.sum(axis=1) > 1


def volumes_from_change(
    tissues: Array, structures: Array, shown: Array, growth: Array, replaced: Array
) -> tuple[Array, Array]:
    """Return the visits' volumes of the tissues and of the structures, which keep equal sums.

    The first four arguments have a row for each visit: its segmented volumes, which structures it
    shows completely, and each structure's measured size relative to the mean image. A structure's
    mean over the visits that show it completely is preserved. Structures in which tissue was
    `replaced` keep their segmented volumes.
    """
    weights = shown | ~shown.any(axis=0)  # If no visit shows all of a structure, all count.
    size = np.average(structures, 0, weights) / np.average(growth, 0, weights)
    # The brainstem holds both GM and WM, in the proportion that the other structures leave over.
    remainder = np.maximum(tissues - structures[:, ~_MIXED] @ _HOLDS[~_MIXED], 0).sum(axis=0)
    shares = _HOLDS * np.where(_MIXED[:, None], remainder + 1e-9, 1)
    volumes = np.where(replaced, structures, size * growth)
    return volumes @ (shares / shares.sum(axis=1, keepdims=True)), volumes
