"""Cut a warped patch out of a head, and deform its brain as disease does."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from .._numerics.arrays import Array
from .._numerics.space.frame import VOXEL_MM
from .chance import Chance, enlarge
from .materials import NAME_FACTOR, Head, Material
from .vault import with_new_vault

_SHARE_OFF_CENTRE = 0.2  # Or the neck and the face are taken for brain.
_SHARE_MISORIENTED = 0.1
_SHARE_MASS = 0.2
# Or the skull's inner table is taken to lie a fixed distance from the brain.
_SHARE_RESIZED = 0.45
_SHARE_HYDROCEPHALUS = 0.14
_SHARE_SHOULDERS = 0.3
_SHARE_NEW_VAULT = 0.5
_LARGEST_TILT_DEGREES = 45


@dataclass(frozen=True)
class Mass:
    """Where the anatomy has been pushed aside."""

    centre: Tensor  # In the patch's voxels.
    radius: float  # In mm.


@dataclass(frozen=True)
class Patch:
    """A cube of 2 mm voxels. Distances are in mm, and negative inside or on the left."""

    materials: Tensor  # (voxels, 8): of each voxel's eight 1 mm voxels.
    names: Tensor  # Likewise: their places among the namer's classes.
    to_surface: Tensor
    to_skull: Tensor
    to_ventricles: Tensor
    to_midline: Tensor
    position: Tensor  # (3, *shape): mm right of, ahead of and above the brain's centre.
    mass: Mass | None
    misoriented: bool

    def share_of(self, material: Material) -> Tensor:
        """Return how much of each voxel is of this material."""
        return (self.materials == material).float().mean(1).view_as(self.to_skull)


def _wrong_axes(rng: np.random.Generator) -> Array:
    """Draw a flip or permutation of the axes, other than swapping left and right."""
    while True:
        order = rng.permutation(3) if rng.random() < 0.6 else np.arange(3)
        matrix = np.eye(3)[order] * rng.choice([-1, 1], 3)
        if matrix[1, 1] != 1 or matrix[2, 2] != 1:
            return matrix


def _linear_map(rng: np.random.Generator) -> Array:
    spread = np.array([13, 6, 6]) * (2.2 if rng.random() < 0.25 else 1)
    angles = np.clip(rng.normal(0, spread), -_LARGEST_TILT_DEGREES, _LARGEST_TILT_DEGREES)
    stretch = np.diag(np.exp(rng.normal(0, 0.07) + rng.normal(0, 0.05, 3)))
    stretch[0] *= rng.choice([-1, 1])
    shear = np.eye(3) + rng.normal(0, 0.025, (3, 3))
    return stretch @ shear @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix()


def _vector(values: Array | list[float]) -> Tensor:
    return torch.tensor(values).float().view(3, 1, 1, 1)


def _pose(chance: Chance, matrix: Array, anywhere: bool) -> Tensor:
    """Return where in the head each cell of 4 mm lies."""
    rng = chance.rng
    axis = (torch.arange(chance.side) - (chance.side - 1) / 2) * 2 * VOXEL_MM
    points = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"))
    if anywhere and chance.of(_SHARE_OFF_CENTRE):
        centre = rng.uniform([-40, -50, -130], [40, 70, -40])
    else:
        centre = rng.uniform([-30, -45, -34], [30, 45, 38]) * (1.35 if anywhere else 1)
    points = torch.einsum("ij,jxyz->ixyz", torch.tensor(matrix).float(), points) + _vector(centre)
    for knots, most_mm in ((5, 2.0), (9, 1.2), (17, 0.5)):
        points += chance.between(0.1, most_mm) * torch.stack([chance.field(knots) for _ in "xyz"])
    # Swelling or shrinking the middle varies the size of the deep structures.
    middle = points - _vector([0, 5, 5])
    return points + middle * chance.between(-0.2, 0.2) * torch.exp(-((middle / 38) ** 2).sum(0))


def _sample(maps: Array, head: Head, points: Tensor) -> Tensor:
    """Interpolate a head's maps of 2 mm."""
    unit = (points + _vector(head.centre) + 0.5) / _vector(list(maps.shape[1:])) - 1
    grid = unit.permute(1, 2, 3, 0).flip(-1)[None]
    source = torch.from_numpy(maps)[None]
    return functional.grid_sample(source, grid, padding_mode="border", align_corners=False)[0]


def _free_to_move(to_skull: Tensor) -> Tensor:
    return (-to_skull / 18).clamp(0, 1)


def _push_aside(points: Tensor, head: Head, chance: Chance) -> tuple[Tensor, Mass]:
    """Make room for a mass. What is near moves away from it, and the skull stays."""
    to_surface, to_skull, to_ventricles, _ = _sample(head.distances, head, points)
    (cell,) = chance.voxels((to_surface < -5) & (to_ventricles > 5))
    radius = chance.between(9, 40)
    offsets = points - points[:, *cell].view(3, 1, 1, 1)
    reach = offsets.norm(dim=0) / radius
    share = chance.between(0.1, 0.6) / (1 + 0.6 * reach**2.5)
    return points - offsets * share * _free_to_move(to_skull), Mass(2.0 * cell + 0.5, radius)


def _swell_ventricles(points: Tensor, head: Head, chance: Chance) -> Tensor:
    """Let the ventricles push the tissue away, or draw it in, and on one side more."""
    total_mm = chance.between(4, 15) if chance.of(_SHARE_HYDROCEPHALUS) else chance.between(-6, 2)
    steps = int(np.ceil(abs(total_mm) / 4))
    strength = (1 + chance.between(0, 0.3) * chance.field(3)) * total_mm / steps
    strength = strength * _free_to_move(_sample(head.distances[1:2], head, points)[0])
    for _ in range(steps):
        points = points + strength * _sample(head.inflow, head, points)
    return points


def _codes(head: Head, points: Tensor) -> Tensor:
    """Return the head's codes at 1 mm. Its outer voxels are air, which so surrounds it."""
    fine = enlarge(points, 4 * points.shape[-1])
    index = torch.zeros(fine.shape[1:], dtype=torch.int32)
    for along, centre, length in zip(fine, head.centre, head.codes.shape, strict=True):
        index.mul_(length).add_(along.add_(centre + 0.5).clamp_(0, length - 1).int())
    return torch.from_numpy(head.codes.take(index.numpy()))


def _resize_brain(codes: Tensor, head: Head, points: Tensor) -> Tensor:
    """Put a brain of another size into the same skull, with CSF in the room that it leaves."""
    resized = _codes(head, points)
    old, new = codes % NAME_FACTOR, resized % NAME_FACTOR
    room = (old >= Material.MEMBRANE) | ((old == Material.INNER_LINING) & (new >= Material.CORTEX))
    return torch.where(room, torch.where(new >= Material.MEMBRANE, resized, Material.CSF), codes)


def _add_shoulders(materials: Tensor, position: Tensor, chance: Chance) -> None:
    """Fill the air below the neck with flesh, where the maps end."""
    right, forward, up = position.flatten(1)
    top = chance.between(-150, -95) - chance.between(0.1, 1.5) * (right.abs() - 50).relu()
    body = (up < top) & ((forward + 20).abs() < chance.between(50, 110))
    materials[body[:, None] & (materials <= Material.SKIN)] = Material.MUSCLE


def cut_patch(head: Head, side: int, rng: np.random.Generator, anywhere: bool = True) -> Patch:
    """Sample a cube of `side` voxels in a random pose: of the brain, or of `anywhere` in a head."""
    chance = Chance(side // 2, rng)
    misoriented = anywhere and chance.of(_SHARE_MISORIENTED)
    matrix = _linear_map(rng) @ (_wrong_axes(rng) if misoriented else np.eye(3))
    points = posed = _pose(chance, matrix, anywhere and not misoriented)
    mass = None
    if chance.of(_SHARE_MASS):
        points, mass = _push_aside(points, head, chance)
    points = _swell_ventricles(points, head, chance)
    codes, distances = _codes(head, points), _sample(head.distances, head, points)
    if chance.of(_SHARE_RESIZED):
        base = _vector([0, 0, -30])  # The brain rests on the base of the skull.
        shrinking = chance.between(0.965, 1.065) + rng.normal(0, 0.008, 3)
        points = base + (points - base) * _vector(shrinking)
        codes = _resize_brain(codes, head, points)
        distances[[0, 2, 3]] = _sample(head.distances, head, points)[[0, 2, 3]]

    if chance.of(_SHARE_NEW_VAULT):
        codes = with_new_vault(codes, distances[1], posed, chance)

    if np.linalg.det(matrix) < 0:  # The right is the image's, which a mirror has swapped.
        distances[3] *= -1
    codes = codes.view(side, 2, side, 2, side, 2).permute(0, 2, 4, 1, 3, 5).reshape(-1, 8)
    materials, names = (codes % NAME_FACTOR).byte(), (codes // NAME_FACTOR).byte()
    position = enlarge(posed, side)
    if position[2].min() < -100 and chance.of(_SHARE_SHOULDERS):
        _add_shoulders(materials, position, chance)
    to_surface, to_skull, to_ventricles, to_midline = enlarge(distances, side)
    return Patch(
        materials,
        names,
        to_surface,
        to_skull,
        to_ventricles,
        to_midline,
        position,
        mass,
        misoriented,
    )
