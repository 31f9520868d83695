"""Cut a warped patch out of a head, and deform its brain as disease does."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from ..._numerics.arrays import Array
from ..._numerics.space.frame import VOXEL_MM
from ..curriculum import BASE_RATES, Curriculum
from .materials import NAME_FACTOR, Head, Material
from .sampler import Sampler, enlarge
from .skull import with_new_skull

_SHARE_OFF_CENTRE = 0.2  # Otherwise the neck and the face are taken for brain.
_SHARE_MISORIENTED = 0.1
_SHARE_MASS = 0.2
_SHARE_COLLECTION = 0.07
_SHARE_INFANT = 0.025
# Otherwise the skull's inner table is taken to lie a fixed distance from the brain.
_SHARE_RESIZED = 0.45
_SHARE_HYDROCEPHALUS = 0.14
_SHARE_SHOULDERS = 0.3
_SHARE_NEW_SKULL = 0.5
_LARGEST_TILT_DEGREES = 45


@dataclass(frozen=True)
class Mass:
    """The space that a simulated mass has displaced."""

    centre: Tensor  # In the patch's voxels.
    radius: float  # In mm.


@dataclass(frozen=True)
class Patch:
    """A cube of 2 mm voxels. Distances are in mm, and negative inside or on the left."""

    materials: Tensor  # (voxels, 8): the `Material` of each voxel's eight 1 mm voxels.
    names: Tensor  # (voxels, 8): their indices among the namer's classes.
    to_surface: Tensor
    to_skull: Tensor
    to_ventricles: Tensor
    to_midline: Tensor
    position: Tensor  # (3, *shape): mm right of, ahead of and above the brain's centre.
    mass: Mass | None
    collection: Tensor | None  # The depth in the space that was opened for a subdural collection.
    misoriented: bool
    infant: bool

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
    shear = np.eye(3) + rng.normal(0, 0.025, (3, 3))
    return stretch @ shear @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix()


def _vector(values: Array | list[float]) -> Tensor:
    return torch.tensor(values).float().view(3, 1, 1, 1)


def _pose(draw: Sampler, matrix: Array, anywhere: bool) -> Tensor:
    """Return where in the head each cell of 4 mm lies."""
    rng = draw.rng
    axis = (torch.arange(draw.side) - (draw.side - 1) / 2) * 2 * VOXEL_MM
    points = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"))
    if anywhere and draw.event(_SHARE_OFF_CENTRE):
        centre = rng.uniform([-40, -50, -130], [40, 70, -40])
    else:
        centre = rng.uniform([-30, -45, -34], [30, 45, 38]) * (1.35 if anywhere else 1)
    points = torch.einsum("ij,jxyz->ixyz", torch.tensor(matrix).float(), points) + _vector(centre)
    for knots, most_mm in ((5, 2.0), (9, 1.2), (17, 0.5)):
        points += draw.uniform(0.1, most_mm) * torch.stack([draw.field(knots) for _ in "xyz"])
    # Swelling or shrinking the middle varies the size of the deep structures.
    middle = points - _vector([0, 5, 5])
    return points + middle * draw.uniform(-0.2, 0.2) * torch.exp(-((middle / 38) ** 2).sum(0))


def _sample(maps: Array, head: Head, points: Tensor) -> Tensor:
    """Interpolate a head's maps of 2 mm."""
    unit = (points + _vector(head.centre) + 0.5) / _vector(list(maps.shape[1:])) - 1
    grid = unit.permute(1, 2, 3, 0).flip(-1)[None]
    source = torch.from_numpy(maps)[None]
    return functional.grid_sample(source, grid, padding_mode="border", align_corners=False)[0]


def _free_to_move(to_skull: Tensor) -> Tensor:
    return (-to_skull / 18).clamp(0, 1)


def _push_aside(points: Tensor, head: Head, draw: Sampler) -> tuple[Tensor, Mass]:
    """Make room for a mass. What is near moves away from it, and the skull stays."""
    to_surface, to_skull, to_ventricles, _ = _sample(head.distances, head, points)
    (cell,) = draw.voxels((to_surface < -5) & (to_ventricles > 5))
    radius = draw.uniform(9, 40)
    offsets = points - points[:, *cell].view(3, 1, 1, 1)
    reach = offsets.norm(dim=0) / radius
    share = draw.uniform(0.1, 0.6) / (1 + 0.6 * reach**2.5)
    return points - offsets * share * _free_to_move(to_skull), Mass(2.0 * cell + 0.5, radius)


def _swell_ventricles(points: Tensor, head: Head, draw: Sampler) -> Tensor:
    """Let the ventricles push the tissue away, or draw it in, and on one side more."""
    total_mm = draw.uniform(4, 15) if draw.event(_SHARE_HYDROCEPHALUS) else draw.uniform(-6, 2)
    steps = int(np.ceil(abs(total_mm) / 4))
    strength = (1 + draw.uniform(0, 0.3) * draw.field(3)) * total_mm / steps
    strength = strength * _free_to_move(_sample(head.distances[1:2], head, points)[0])
    for _ in range(steps):
        points = points + strength * _sample(head.towards_ventricles, head, points)
    return points


def _resize_hippocampi(points: Tensor, head: Head, draw: Sampler) -> Tensor:
    """Vary their size alone. Otherwise the network would infer it from the rest of the brain."""
    inward_mm = draw.uniform(-1.3, 0.8) + 0.3 * draw.field(4)
    return points + inward_mm * _sample(head.towards_hippocampi, head, points)


def _push_from_skull(points: Tensor, to_skull: Tensor, draw: Sampler) -> tuple[Tensor, Tensor]:
    """Open a crescent on the convexity. Return the brain's points, and the depth in it."""
    rays = points / (points.norm(dim=0) + 1e-3)
    (cell,) = draw.voxels((to_skull.abs() < 4) & (points[2] > -15) & (points[0].abs() > 20))
    aim = rays[:, *cell].view(3, 1, 1, 1)
    facing = (rays * aim).sum(0)
    if draw.event(0.25):  # On both sides.
        facing = torch.maximum(facing, (rays * aim * _vector([-1, 1, 1])).sum(0))
    edge = draw.uniform(0.35, 0.8)
    profile = ((facing - edge) / (1 - edge)).clamp(0, 1) ** draw.uniform(0.5, 1)
    profile *= ((points[2] + 45) / 20).clamp(0, 1) * torch.exp(0.1 * draw.field(6))
    width = draw.log_uniform(4, 20) * profile
    push = width * (1 + (to_skull + width) / draw.uniform(40, 90)).clamp(0, 1)
    # It also fills some of the CSF above the gyri.
    depth = to_skull + width + draw.uniform(0, 7) * (4 * profile).clamp(max=1)
    return points + rays * push, torch.minimum(depth, 40 * profile - 3)


def _codes(head: Head, points: Tensor) -> Tensor:
    """Return the head's codes at 1 mm. Its outer voxels are air, so air surrounds it."""
    fine = enlarge(points, 4 * points.shape[-1])
    index = torch.zeros(fine.shape[1:], dtype=torch.int32)
    for along, centre, length in zip(fine, head.centre, head.codes.shape, strict=True):
        index.mul_(length).add_(along.add_(centre + 0.5).clamp_(0, length - 1).int())
    return torch.from_numpy(head.codes.take(index.numpy()))


def _move_brain(codes: Tensor, head: Head, points: Tensor) -> Tensor:
    """Put a deformed brain into the unchanged skull, and fill the remaining space with CSF."""
    resized = _codes(head, points)
    old, new = codes % NAME_FACTOR, resized % NAME_FACTOR
    room = (old >= Material.MEMBRANE) | ((old == Material.INNER_LINING) & (new >= Material.CORTEX))
    return torch.where(room, torch.where(new >= Material.MEMBRANE, resized, Material.CSF), codes)


def _add_shoulders(materials: Tensor, position: Tensor, draw: Sampler) -> None:
    """Fill the air below the neck with soft tissue, where the maps end."""
    right, forward, up = position.flatten(1)
    top = draw.uniform(-150, -95) - draw.uniform(0.1, 1.5) * (right.abs() - 50).relu()
    body = (up < top) & ((forward + 20).abs() < draw.uniform(50, 110))
    materials[body[:, None] & (materials <= Material.SKIN)] = Material.MUSCLE


def cut_patch(
    head: Head,
    side: int,
    rng: np.random.Generator,
    anywhere: bool = True,
    rates: Curriculum = BASE_RATES,
) -> Patch:
    """Sample a cube of `side` voxels in a random pose: of the brain, or of `anywhere` in a head."""
    draw = Sampler(side // 2, rng)
    misoriented = anywhere and draw.event(_SHARE_MISORIENTED)
    matrix = _linear_map(rng) @ (_wrong_axes(rng) if misoriented else np.eye(3))
    infant = anywhere and not misoriented and draw.event(rates.artefacts * _SHARE_INFANT)
    matrix /= draw.uniform(0.62, 0.85) if infant else 1
    points = posed = _pose(draw, matrix, anywhere and not (misoriented or infant))
    mass = collection = None
    if draw.event(_SHARE_MASS):
        points, mass = _push_aside(points, head, draw)
    points = _resize_hippocampi(_swell_ventricles(points, head, draw), head, draw)
    codes, distances = _codes(head, points), _sample(head.distances, head, points)
    moved = points
    if mass is None and draw.event(rates.collections * _SHARE_COLLECTION):
        moved, collection = _push_from_skull(points, distances[1], draw)
    elif draw.event(_SHARE_RESIZED):
        base = _vector([0, 0, -30])  # The brain rests on the base of the skull.
        shrinking = draw.uniform(0.965, 1.065) + rng.normal(0, 0.008, 3)
        moved = base + (points - base) * _vector(shrinking)
    if moved is not points:
        codes = _move_brain(codes, head, moved)
        distances[[0, 2, 3]] = _sample(head.distances, head, moved)[[0, 2, 3]]

    if draw.event(_SHARE_NEW_SKULL):
        codes = with_new_skull(codes, distances[1], posed, draw)

    if np.linalg.det(matrix) < 0:  # The right is the image's, which a mirror has swapped.
        distances[3] *= -1
    codes = codes.view(side, 2, side, 2, side, 2).permute(0, 2, 4, 1, 3, 5).reshape(-1, 8)
    materials, names = (codes % NAME_FACTOR).byte(), (codes // NAME_FACTOR).byte()
    position = enlarge(posed, side)
    if position[2].min() < -100 and draw.event(_SHARE_SHOULDERS):
        _add_shoulders(materials, position, draw)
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
        None if collection is None else enlarge(collection, side),
        misoriented,
        infant,
    )
