"""Cut a warped patch out of a head."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from .._numerics.anatomy.encoding import VOXEL_MM
from .._numerics.arrays import Array
from .materials import Head

_SHARE_OFF_CENTRE = 0.17  # Or the neck and the face are taken for brain.
_SHARE_MISORIENTED = 0.07
_CONTROL_POINTS = 9
_LARGEST_TILT_DEGREES = 45


@dataclass(frozen=True)
class Patch:
    """A cube of 2 mm voxels, each with the materials of its eight 1 mm voxels."""

    materials: Tensor  # (voxels, 8)
    distance: Tensor  # From the brain's surface, in mm.
    position: Tensor  # (3, *shape): mm right of, ahead of and above the brain's centre.
    misoriented: bool


def enlarge(cube: Tensor, side: int) -> Tensor:
    """Interpolate the last three axes linearly, several times faster than torch's function."""
    points = cube.shape[-1]
    hats = (1 - (torch.linspace(0, points - 1, side)[:, None] - torch.arange(points)).abs()).relu()
    planes = (hats @ cube @ hats.T).flatten(-2)
    return (hats @ planes).unflatten(-1, (side, side))


def _wrong_axes(rng: np.random.Generator) -> Array:
    """Draw a flip or permutation of the axes, other than swapping left and right."""
    while True:
        order = rng.permutation(3) if rng.random() < 0.6 else np.arange(3)
        matrix = np.eye(3)[order] * rng.choice([-1, 1], 3)
        if matrix[1, 1] != 1 or matrix[2, 2] != 1:
            return matrix


def _linear_map(rng: np.random.Generator) -> Array:
    spread = np.array([13, 6, 6]) * (2 if rng.random() < 0.25 else 1)
    angles = np.clip(rng.normal(0, spread), -_LARGEST_TILT_DEGREES, _LARGEST_TILT_DEGREES)
    stretch = np.diag(np.exp(rng.normal(0, 0.07) + rng.normal(0, 0.05, 3)))
    stretch[0] *= rng.choice([-1, 1])
    shear = np.eye(3) + rng.normal(0, 0.025, (3, 3))
    return stretch @ shear @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix()


def _control_positions(side: int, misoriented: bool, rng: np.random.Generator) -> Tensor:
    """Return where in the head a coarse grid over the patch lies."""
    axis = np.linspace(-0.5, 0.5, _CONTROL_POINTS) * (side * VOXEL_MM - 1)
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    matrix = _linear_map(rng) @ (_wrong_axes(rng) if misoriented else np.eye(3))
    if rng.random() < _SHARE_OFF_CENTRE and not misoriented:
        centre = rng.uniform([-40, -50, -130], [40, 70, -40])
    else:
        centre = rng.uniform([-32, -48, -38], [32, 48, 32])
    points = points @ matrix.T + centre + rng.normal(0, rng.uniform(0.3, 2.2), points.shape)
    # Swelling or shrinking the middle varies the size of the ventricles.
    middle = points - [0, 5, 5]
    points += middle * rng.uniform(-0.3, 0.3) * np.exp(-((middle / 38) ** 2).sum(-1))[..., None]
    return torch.from_numpy(points).float().permute(3, 0, 1, 2)


def cut_patch(head: Head, side: int, rng: np.random.Generator) -> Patch:
    """Sample a cube of `side` voxels from a head in a random pose."""
    misoriented = rng.random() < _SHARE_MISORIENTED
    control = _control_positions(side, misoriented, rng)
    fine, position = enlarge(control, 2 * side), enlarge(control, side)
    # The map's outer voxels are air, so clamping surrounds the head with air.
    index = torch.zeros(fine.shape[1:], dtype=torch.int32)
    for along, centre, length in zip(fine, head.centre, head.materials.shape, strict=True):
        index.mul_(length).add_(along.add_(centre + 0.5).clamp_(0, length - 1).int())
    materials = torch.from_numpy(head.materials.take(index.numpy()))
    materials = materials.view(side, 2, side, 2, side, 2).permute(0, 2, 4, 1, 3, 5).reshape(-1, 8)

    unit = (position.permute(1, 2, 3, 0) + torch.tensor(head.centre)) / (
        torch.tensor(head.distance.shape) - 1
    )
    distance = functional.grid_sample(
        torch.from_numpy(head.distance)[None, None],
        (unit.flip(-1) - 1).float()[None],
        padding_mode="border",
        align_corners=True,
    )
    return Patch(materials, distance[0, 0], position, misoriented)
