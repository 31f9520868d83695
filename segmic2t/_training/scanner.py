"""What a scanner, and the tools after it, do to an image."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._names import Part
from .._numerics.arrays import bounding_box
from .._numerics.space.frame import VOXEL_MM
from .chance import Chance
from .poses import Patch

_SHARE_BLURRED = 0.07  # As a template is, or a scan with large voxels.
_THICKEST_MM = 8.5


def noisy_air(image: Tensor, void: Tensor, chance: Chance) -> Tensor:
    """Fill what gives no signal with bright noise, as the ratio in an MP2RAGE scan does."""
    middle = chance.between(0.4, 1.1)
    speckle = middle * (1 + chance.between(0.12, 0.7) * chance.field(chance.side))
    if chance.of(0.5):
        void = (void + 0.3 * chance.field(chance.side) > chance.between(0.4, 0.9)) * (void > 0.05)
    return torch.lerp(image, speckle.clamp_(0, 2 * middle), void.float())


def thick_slices(image: Tensor, chance: Chance) -> Tensor:
    """Average into slices, which may have gaps between them, and interpolate back."""
    axis = int(chance.rng.choice(3, p=(0.17, 0.2, 0.63)))
    step = chance.between(2.4, _THICKEST_MM) / VOXEL_MM
    centres = torch.arange(-chance.between(0, step), chance.side + step, step)
    offsets = (centres[:, None] - torch.arange(chance.side)).abs()
    profile = ((1 + step * chance.between(0.7, 1)) / 2 - offsets).clamp(1e-9, 1)
    matrix = (1 - offsets / step).relu().T @ (profile / profile.sum(1, keepdim=True))
    return (image.movedim(axis, -1) @ matrix.T).movedim(-1, axis).contiguous()


def ends_of_a_stack(patch: Patch, chance: Chance) -> Tensor:
    """Return what is seen of a head whose slices end near the vertex and the skull's base."""
    height = patch.position[2].mean((0, 1))
    if patch.misoriented or chance.of(0.35):
        return torch.ones_like(height)
    return ((height > chance.between(-100, -40)) & (height < chance.between(50, 90))).float()


def acquire(image: Tensor, corrected: bool, chance: Chance) -> Tensor:
    """Add a field, blur or ringing, Rician noise and a gamma."""
    field = chance.field(3) + 0.35 * chance.field(6)
    image = image * torch.exp(field * chance.between(0, 0.045 if corrected else 0.19))
    blurred = chance.of(_SHARE_BLURRED)
    tap = chance.between(0.12, 0.3) if blurred else chance.between(-0.08, 0.14)
    for axis in (0, 1, 2) * (1 + blurred):
        image = (1 - 2 * tap) * image + tap * (image.roll(1, axis) + image.roll(-1, axis))
    noise = chance.log_between(0.004, 0.035 if corrected else 0.09)
    image = image + noise * chance.field(chance.side)
    # Averaging finer voxels lowers their noise, but not the level that it gives to air.
    floor = min(noise * (chance.between(1, 4.5) if not corrected and chance.of(0.4) else 1), 0.3)
    image = torch.hypot(image, torch.tensor(floor))
    return image ** float(np.exp(chance.rng.normal(0, 0.1)))


def brain_mask(patch: Patch, parts: Tensor, chance: Chance) -> Tensor:
    """Strip at the skull, at some distance from the brain, or at the tissue itself."""
    style = chance.between(0, 1)
    if style < 0.08:
        return 1 - parts[Part.OUTSIDE] - parts[Part.SULCAL_CSF]
    wobble = chance.field(8) * chance.between(0, 1)
    if style < 0.55:
        inside = functional.avg_pool3d(1 - parts[None, Part.OUTSIDE], 3, 1, 1)[0]
        cut = chance.between(0.15, 0.55) + 0.08 * wobble
        return ((inside - cut) * 3 + 0.5).clamp_(0, 1) * (inside > 0.01) * (patch.to_skull < 4)
    margin = chance.between(-1, 1.5) if style < 0.8 else chance.between(1, 6)
    wobble *= 0.3 + 0.3 * abs(margin)
    return ((margin + wobble - patch.to_surface) / VOXEL_MM + 0.5).clamp_(0, 1)


def loose_at_the_vertex(mask: Tensor, patch: Patch, chance: Chance) -> Tensor:
    """Add some skull and scalp, which the top slices of a stack mix with the brain."""
    reach = chance.between(-8, 12) * ((patch.position[2] - 30) / 30).clamp(0, 1)
    reach = reach * (1 + 0.4 * chance.field(8))
    return torch.maximum(mask, ((reach - 2 - patch.to_surface) / VOXEL_MM).clamp_(0, 1))


def defacing(patch: Patch, chance: Chance) -> Tensor:
    """Return what is left when the face is removed, at times with some of the brain."""
    if not chance.of(0.22):
        return torch.ones_like(patch.to_surface)
    _, forward, up = patch.position
    face = forward - chance.between(0.5, 1.5) * up > chance.between(55, 110)
    spared = patch.to_surface < (chance.between(3, 12) if chance.of(0.85) else -99)
    return (spared | ~face).float()


def tight_field(patch: Patch, chance: Chance) -> Tensor:
    """Return a field of view that ends a little outside the skull."""
    seen = torch.zeros_like(patch.to_skull)
    seen[bounding_box((patch.to_skull < chance.between(10, 30)).numpy()) or ...] = 1
    return seen


def field_of_view(chance: Chance) -> Tensor:
    """At times, cut off a side of the patch."""
    seen = torch.ones((chance.side,) * 3)
    for axis, probability in enumerate((0.06, 0.06, 0.15)):
        along = seen.movedim(axis, 0)
        if chance.of(probability):
            along[: chance.rng.integers(chance.side // 3)] = 0
        if chance.of(probability / 2):
            along[chance.side - chance.rng.integers(chance.side // 4) :] = 0
    return seen
