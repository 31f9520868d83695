"""The shipped model of the template and the atlas. `_training/template.py` fits it."""

from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from ..arrays import Array

NAME = "MNI152NLin2009cAsym"
FILE = Path(__file__).with_name("model.npz")
#: By resolution in mm: the shape and the affine of TemplateFlow's grid.
GRIDS = {
    1: ((193, 229, 193), from_matvec(np.eye(3), [-96, -132, -78])),
    2: ((97, 115, 97), from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5])),
}
#: The brain's part of the grid of 2 mm, on which the model lies.
BOX = slice(6, 90), slice(7, 107), slice(0, 88)
BOX_AFFINE = GRIDS[2][1] @ from_matvec(np.eye(3), [part.start for part in BOX])
#: What the model's pictures show, from left to right.
VIEWS = ("left, lateral", "left, medial", "right, medial", "right, lateral")
#: The channels are stored as bytes, in which this value stands for 1.
CHANNEL_SCALE = 60


@dataclass(frozen=True)
class Model:
    """The template's brain and its parcels."""

    channels: Array  # As `Channels.maps`, times `CHANNEL_SCALE`.
    centres: Array  # As `Channels.centres`.
    # Brains are registered to the mean of the channels and their mirror image, so that a mirrored
    # head gets mirrored parcels.
    symmetric_channels: Array
    to_symmetric: Array  # The displacement to that mean, in voxels of 2 mm, on a grid of 4 mm.
    # At each voxel: the indices in `PARCELS` of the three likeliest, and their probabilities
    # on a scale of 0 to 255.
    parcels: Array
    probabilities: Array
    # Four views of the cortex side by side: each pixel's index in `PARCEL_NUMBERS` from 1, and
    # its brightness.
    views: Array
    shade: Array

    def save(self, path: Path) -> None:
        np.savez_compressed(path, **vars(self))


@cache
def model() -> Model:
    """Read the shipped model."""
    with np.load(FILE) as stored:
        return Model(**{field.name: stored[field.name] for field in fields(Model)})


def template_channels() -> Array:
    """Return the template's channels, which correspond to those of `channels_of`."""
    return model().channels / np.float32(CHANNEL_SCALE)
