"""The template's structures at 1 mm. `_training/template_structures.py` makes the file."""

from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array

FILE = Path(__file__).with_name("structures.npz")


@cache
def template_structures() -> tuple[Array, Array]:
    """Return FreeSurfer's numbers, in RAS orientation, and their affine."""
    with np.load(FILE) as stored:
        return stored["labels"], stored["affine"]
