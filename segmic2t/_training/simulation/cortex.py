"""Cubes of brain with exact partial volumes, for the partial-volume network.

The white and the pial border of a label map become signed distance fields. These are sampled at
0.5 mm with random offsets, which gives cortex of any thickness and sulci of any width.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..._numerics.arrays import Array, bounding_box
from ..._numerics.space.resample import blurred, enlarged
from .materials import NAME_FACTOR, Head
from .materials import Material as M
from .sampler import Sampler

_FARTHEST_MM = 8
_MARGIN_MM = 10
_SHARE_HIPPOCAMPI = 0.3


@dataclass(frozen=True)
class Brain:
    """A brain's bounding box at 1 mm. Distances are in mm, and negative inside."""

    materials: Array
    # To the white border, the pial border and the brain's hull; then a ridge in the middle of each
    # sulcus, which is 1 where two banks face each other.
    fields: Array
    # (n, 3): the voxels on which cubes are centred.
    tissue: Array
    hippocampi: Array


def is_beneath_cortex(materials: Array) -> Array:
    """Say which materials are WM, deep nuclei or brainstem."""
    return (materials >= M.CAUDATE) & (materials != M.CEREBELLAR_GM)


def _signed_distance(mask: Array) -> Array:
    signed = ndimage.distance_transform_edt(~mask) - ndimage.distance_transform_edt(mask)
    return np.clip(signed - np.sign(signed) / 2, -_FARTHEST_MM, _FARTHEST_MM)


def make_brain(head: Head) -> Brain:
    """Find the distance fields of a head's brain."""
    materials = (head.codes % NAME_FACTOR).astype(np.uint8)
    tight = bounding_box(materials >= M.CORTEX) or ()
    box = tuple(slice(part.start - _MARGIN_MM, part.stop + _MARGIN_MM) for part in tight)
    materials, hull = materials[box], enlarged(head.distances[:1])[0][box]
    tissue = materials >= M.CORTEX
    white, pial = _signed_distance(is_beneath_cortex(materials)), _signed_distance(tissue)
    # The label maps have no CSF where the banks of a sulcus touch. There the distance has a ridge.
    ridge = np.clip(-ndimage.laplace(blurred(white, 0.7)), 0, 1) * np.clip(white - 1, 0, 1)
    ridge *= (materials != M.HIPPOCAMPUS) & (materials != M.ALVEUS) & (materials != M.AMYGDALA)
    fields = np.array([blurred(white, 0.5), blurred(pial, 0.5), hull, ridge], np.float16)
    centres = (4 * np.argwhere(one[::4, ::4, ::4]) for one in (tissue, materials == M.HIPPOCAMPUS))
    return Brain(materials, fields, *centres)


def brain_loader(head: Callable[[int], Head]) -> Callable[[int], Brain]:
    """Return a function that gives the brain of each head, and prepares each once."""
    brains: dict[int, Brain] = {}

    def load(number: int) -> Brain:
        if (key := id(source := head(number))) not in brains:
            brains[key] = make_brain(source)
        return brains[key]

    return load


def _cubic_matrix(positions: Array, length: int) -> Tensor:
    """Return the matrix of Catmull-Rom interpolation."""
    x = np.abs(np.clip(positions, 1, length - 2)[:, None] - np.arange(length))
    near, far = 1.5 * x**3 - 2.5 * x**2 + 1, -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2
    return torch.from_numpy(np.select([x < 1, x < 2], [near, far]).astype(np.float32))


def along_axes(maps: Tensor, matrices: list[Tensor]) -> Tensor:
    """Multiply each of the last three axes by a matrix."""
    x, y, z = matrices
    planes = y @ (maps @ z.T)
    return (x @ planes.flatten(-2)).unflatten(-1, planes.shape[-2:])


@dataclass(frozen=True)
class Cube:
    """A part of a brain, and the matrices that resample it to a cube at 0.5 mm and at 1 mm."""

    materials: Tensor
    fields: Tensor
    to_half_mm: list[Tensor]
    to_one_mm: list[Tensor]


def cut_cube(brain: Brain, draw: Sampler) -> Cube:
    """Choose a cube of `draw.side` mm, with a random scale and random directions of the axes."""
    rng, shape = draw.rng, brain.materials.shape
    scales = np.exp(rng.normal(0, 0.05) + rng.normal(0, 0.05, 3))
    # The hippocampus is known by its shape and its neighbours, so its cubes stay upright.
    upright = len(brain.hippocampi) > 0 and draw.event(_SHARE_HIPPOCAMPI)
    centre = rng.choice(brain.hippocampi if upright else brain.tissue) + rng.uniform(-6, 6, 3)
    box, matrices = [], []
    for middle, scale, length in zip(centre, scales, shape, strict=True):
        reach = scale * draw.side / 2 + 2
        middle = np.clip(middle, reach, length - 1 - reach)
        box.append(part := slice(int(middle - reach), int(middle + reach) + 2))
        offsets = (np.arange(2 * draw.side) + 0.5 - draw.side) * scale / 2
        offsets *= 1 if upright else rng.choice([-1, 1])
        matrices.append(_cubic_matrix(middle - part.start + offsets, len(range(length)[part])))
    order = [0, 1, 2] if upright else rng.permutation(3).tolist()
    fine = [matrices[axis] for axis in order]
    return Cube(
        torch.from_numpy(brain.materials[*box].transpose(order).astype(np.int32, order="C")),
        torch.from_numpy(brain.fields[:, *box]).permute(0, *(1 + n for n in order)).float(),
        fine,
        [(matrix[::2] + matrix[1::2]) / 2 for matrix in fine],
    )
