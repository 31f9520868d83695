"""Find where each place of the template lies in a brain."""

import numpy as np

from ..arrays import Array
from ..space.demons import UNKNOWN, fit_affine, fit_shifts, pyramid
from ..space.maps import Affine
from ..space.resample import indices_in
from ..space.smooth import Smooth
from .channels import Channels
from .model import NAME, model, template_channels

# Fewer structures than this may lie in a plane, and leave an affine undecided.
_LEAST_CENTRES = 14


def _start(channels: Channels, fixed: Array) -> Array:
    """Return the matrix that brings the structures' centres together, or else the brains'."""
    ours, theirs, matrix = model().centres, channels.centres, np.eye(4)
    if (known := np.isfinite(theirs).all(axis=0)).sum() >= _LEAST_CENTRES:
        design = np.vstack([ours, np.ones_like(ours[0])])
        matrix[:3] = np.linalg.lstsq(design.T[known], theirs.T[known])[0].T
    else:
        brain = (channels.maps[0] > 0.5) & (channels.maps[0] < UNKNOWN)
        matrix[:3, 3] = indices_in(brain).mean(axis=1) - indices_in(fixed[0] > 0.5).mean(axis=1)
    return matrix


def register(channels: Channels, to_world: Affine) -> Smooth:
    """Return the map from the model's voxels to the world that the channels' voxels lie in."""
    fixed, moving = pyramid(template_channels()[: len(channels.maps)]), pyramid(channels.maps)
    start = Affine(_start(channels, fixed[0]), NAME, to_world.source)
    affine = fit_affine(fixed, moving, start)
    return Smooth(fit_shifts(fixed, moving, affine), to_world @ affine)
