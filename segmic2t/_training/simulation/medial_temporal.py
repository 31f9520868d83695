"""Cubes around the hippocampus and the amygdala, with exact partial volumes.

The white and the pial border of a label map become signed distance fields. These are sampled at
0.5 mm with random offsets, which gives cortex of any thickness and sulci of any width.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from ..._numerics.arrays import Array, bounding_box, cut_out
from ..._numerics.space.resample import blurred, enlarged
from .materials import NAME_FACTOR, Head
from .materials import Material as M
from .sampler import Sampler

_FARTHEST_MM = 8
_MARGIN_MM = 36  # Room for a tilted cube around any voxel of the two structures.
_STRUCTURES = (M.HIPPOCAMPUS, M.ALVEUS, M.AMYGDALA)
_TILT_DEGREES = (13, 6, 6)  # The standard deviations of pitch, roll and yaw.


@dataclass(frozen=True)
class Region:
    """A box of a head at 1 mm. Distances are in mm, and negative inside."""

    materials: Tensor
    # To the white border, the pial border and the brain's hull; then a ridge in the middle of each
    # sulcus, which is 1 where two banks face each other.
    fields: Tensor
    towards_ventricles: Tensor  # (3, *shape): the slope of their blurred mask.
    centres: Array  # (n, 3): the voxels of the hippocampi and the amygdalae.


def is_beneath_cortex(materials: Array) -> Array:
    """Say which materials are WM, deep nuclei or brainstem."""
    return (materials >= M.CAUDATE) & (materials != M.CEREBELLAR_GM)


def _signed_distance(mask: Array) -> Array:
    signed = ndimage.distance_transform_edt(~mask) - ndimage.distance_transform_edt(mask)
    return np.clip(signed - np.sign(signed) / 2, -_FARTHEST_MM, _FARTHEST_MM)


def make_region(head: Head) -> Region:
    """Cut out a head's medial temporal lobes, and find their distance fields."""
    materials = (head.codes % NAME_FACTOR).astype(np.uint8)
    tight = bounding_box(np.isin(materials, _STRUCTURES)) or ()
    box = tuple(slice(part.start - _MARGIN_MM, part.stop + _MARGIN_MM) for part in tight)
    materials, hull = cut_out(materials, box), cut_out(enlarged(head.distances[:1])[0], box)
    structures = np.isin(materials, _STRUCTURES)
    white = _signed_distance(is_beneath_cortex(materials))
    pial = _signed_distance(materials >= M.CORTEX)
    # The label maps have no CSF where the banks of a sulcus touch. There the distance has a ridge.
    ridge = np.clip(-ndimage.laplace(blurred(white, 0.7)), 0, 1) * np.clip(white - 1, 0, 1)
    fields = np.array(
        [blurred(white, 0.5), blurred(pial, 0.5), hull, ridge * ~structures], np.float32
    )
    ventricles = np.isin(materials, (M.VENTRICLE, M.VENTRICLE_RIM, M.PLEXUS))
    slopes = np.array(np.gradient(blurred(ventricles, 3.0)))
    tensors = torch.from_numpy(materials), torch.from_numpy(fields), torch.from_numpy(slopes)
    return Region(*tensors, np.argwhere(structures))


def region_loader(head: Callable[[int], Head]) -> Callable[[int], Region]:
    """Return a function that gives the region of each head, and prepares each once."""
    regions: dict[int, Region] = {}

    def load(number: int) -> Region:
        if (key := id(source := head(number))) not in regions:
            regions[key] = make_region(source)
        return regions[key]

    return load


def centred_points(side: int) -> Tensor:
    """Return as (side, side, side, 3) how many voxels each lies from a cube's middle."""
    axis = torch.arange(side) - (side - 1) / 2
    return torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"), -1)


def sample_at(maps: Tensor, points: Tensor) -> Tensor:
    """Interpolate maps linearly at (..., 3) voxels from their middle."""
    grid = (2 * points / torch.tensor(maps.shape[1:])).flip(-1)[None]
    return functional.grid_sample(maps[None], grid, padding_mode="border", align_corners=False)[0]


@dataclass(frozen=True)
class Cube:
    """A tilted and warped part of a region, at 1 mm."""

    materials: Tensor
    fields: Tensor


def cut_cube(region: Region, draw: Sampler) -> Cube:
    """Choose a cube of `draw.side` mm around a voxel of the hippocampus or the amygdala."""
    rng, shape = draw.rng, torch.tensor(region.materials.shape)
    tilt = Rotation.from_euler("xyz", rng.normal(0, _TILT_DEGREES), degrees=True).as_matrix()
    matrix = torch.tensor(tilt * np.exp(rng.normal(0, 0.06) + rng.normal(0, 0.06, 3))).float()
    centre = torch.tensor(rng.choice(region.centres) + rng.uniform(-4, 4, 3)).float()
    points = centred_points(draw.side) @ matrix.T + centre
    for knots, most_mm in ((3, 1.5), (6, 0.7)):
        points += draw.uniform(0.1, most_mm) * torch.stack([draw.field(knots) for _ in "xyz"], -1)
    if draw.event(0.65):  # The maps are of old heads. In young ones, the inferior horn is a slit.
        slopes = sample_at(region.towards_ventricles, points - (shape - 1) / 2)
        points -= draw.uniform(5, 22) * slopes.movedim(0, -1)
    nearest = torch.minimum(points.round().long().relu(), shape - 1)
    fields = sample_at(region.fields, points - (shape - 1) / 2)
    return Cube(region.materials[*nearest.unbind(-1)].long(), fields)
