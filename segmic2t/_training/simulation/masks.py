"""Simulate brain masks, defacing and the field of view. Each mask is 1 where the head is kept."""

import torch
from torch import Tensor
from torch.nn import functional

from ..._names import Part
from ..._numerics.arrays import bounding_box
from ..._numerics.space.frame import VOXEL_MM
from .geometry import Patch
from .pathology import irregular_distance
from .sampler import Sampler


def box_mean(volume: Tensor) -> Tensor:
    """Average over 3 x 3 x 3 voxels, repeating the border."""
    volume = functional.pad(volume[None, None], (1,) * 6, "replicate")[0, 0]
    for axis in range(3):
        length = volume.shape[axis] - 2
        volume = sum(
            (volume.narrow(axis, n, length) for n in (1, 2)), volume.narrow(axis, 0, length)
        )
    return volume / 27


def _within_surface(patch: Patch, margin_mm: Tensor | float) -> Tensor:
    return ((margin_mm - patch.to_surface) / VOXEL_MM + 0.5).clamp_(0, 1)


def _intact_mask(patch: Patch, parts: Tensor, draw: Sampler) -> Tensor:
    """Strip at the tissue itself, at the skull, or at some distance from the brain."""
    style, inside = draw.uniform(0, 1), 1 - parts[Part.OUTSIDE]
    if style < 0.06:
        return inside - parts[Part.SULCAL_CSF]
    if style < 0.18:  # Tight around the gyri, with the sulci and the ventricles kept.
        return torch.maximum(inside - parts[Part.SULCAL_CSF], _within_surface(patch, -0.5))
    jitter = draw.field(8) * draw.uniform(0, 1)
    if style < 0.6:
        inside = box_mean(inside)
        level = draw.uniform(0.15, 0.55) + 0.08 * jitter
        return ((inside - level) * 3 + 0.5).clamp_(0, 1) * (inside > 0.01) * (patch.to_skull < 4)
    margin = draw.uniform(0, 2) if style < 0.8 else draw.uniform(1.5, 7)
    return _within_surface(patch, margin + jitter * (0.3 + 0.3 * margin))


def brain_mask(patch: Patch, parts: Tensor, draw: Sampler) -> Tensor:
    """Return a brain mask. Some cut into the gyri, and some lose a part of a lobe."""
    if draw.event(0.09):
        return _within_surface(patch, draw.uniform(-3.5, 0) + draw.uniform(0, 0.8) * draw.field(8))
    mask = _intact_mask(patch, parts, draw)
    if draw.event(0.08):
        (centre,) = draw.voxels(patch.to_surface.abs() < 3)
        outside = irregular_distance(centre, draw) - draw.uniform(12, 36)
        mask = mask * (outside / VOXEL_MM + 0.5).clamp_(0, 1)
    return mask


def loose_at_the_vertex(mask: Tensor, patch: Patch, draw: Sampler) -> Tensor:
    """Add some skull and scalp, which the top slices of a stack mix with the brain."""
    reach = draw.uniform(-8, 12) * ((patch.position[2] - 30) / 30).clamp(0, 1)
    reach = reach * (1 + 0.4 * draw.field(8))
    return torch.maximum(mask, _within_surface(patch, reach - 3))


def ends_of_a_stack(patch: Patch, draw: Sampler) -> Tensor:
    """Return what is seen of a head whose slices end near the vertex and the skull's base."""
    height = patch.position[2].mean((0, 1))
    if patch.misoriented or draw.event(0.35):
        return torch.ones_like(height)
    return ((height > draw.uniform(-100, -40)) & (height < draw.uniform(50, 90))).float()


def defacing(patch: Patch, draw: Sampler) -> Tensor:
    """Return what is left when the face is removed, sometimes with a part of the brain."""
    _, forward, up = patch.position
    face = forward - draw.uniform(0.5, 1.5) * up > draw.uniform(55, 110)
    spared = patch.to_surface < (draw.uniform(3, 12) if draw.event(0.85) else -99)
    return (spared | ~face).float()


def tight_field(patch: Patch, draw: Sampler) -> Tensor:
    """Return a field of view that ends a little outside the skull."""
    seen = torch.zeros_like(patch.to_skull)
    seen[bounding_box((patch.to_skull < draw.uniform(10, 30)).numpy()) or ...] = 1
    return seen


def field_of_view(draw: Sampler) -> Tensor:
    """Sometimes cut off a side of the patch."""
    seen = torch.ones((draw.side,) * 3)
    for axis, probability in enumerate((0.06, 0.06, 0.15)):
        along = seen.movedim(axis, 0)
        if draw.event(probability):
            along[: draw.rng.integers(draw.side // 3)] = 0
        if draw.event(probability / 2):
            along[draw.side - draw.rng.integers(draw.side // 4) :] = 0
    return seen
