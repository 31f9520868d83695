"""Simulate the scanner: blur, noise, bias field, thick slices, artefacts and sequences."""

import numpy as np
import torch
from torch import Tensor

from ..._names import Part
from ..._numerics.space.frame import VOXEL_MM
from .geometry import Patch
from .materials import Material
from .pathology import Phantom, irregular_distance
from .sampler import Sampler

_SHARE_BLURRED = 0.07  # As a template is, or a scan with large voxels.
_THICKEST_MM = 8.5


def noisy_air(phantom: Phantom, image: Tensor, draw: Sampler) -> Tensor:
    """Fill what gives no signal with bright noise, as the ratio in an MP2RAGE scan does."""
    void = torch.sigmoid(25 * (draw.uniform(0.1, 0.5) - image)) * phantom.parts[Part.OUTSIDE]
    if draw.event(0.5):  # A skull with no marrow gives no signal at all.
        skull = phantom.patch.share_of(Material.MARROW) + phantom.patch.share_of(Material.BONE)
        void = torch.maximum(void, skull)
    middle = draw.uniform(0.4, 1.1)
    speckle = middle * (1 + draw.uniform(0.12, 0.7) * draw.field(draw.side))
    if draw.event(0.5):
        void = (void + 0.3 * draw.field(draw.side) > draw.uniform(0.4, 0.9)) * (void > 0.05)
    return torch.lerp(image, speckle.clamp_(0, 2 * middle), void.float())


def thick_slices(image: Tensor, draw: Sampler) -> Tensor:
    """Average into slices, which may have gaps between them, and interpolate back."""
    axis = int(draw.rng.choice(3, p=(0.17, 0.2, 0.63)))
    step = draw.uniform(2.4, _THICKEST_MM) / VOXEL_MM
    centres = torch.arange(-draw.uniform(0, step), draw.side + step, step)
    offsets = (centres[:, None] - torch.arange(draw.side)).abs()
    profile = ((1 + step * draw.uniform(0.7, 1)) / 2 - offsets).clamp(1e-9, 1)
    matrix = (1 - offsets / step).relu().T @ (profile / profile.sum(1, keepdim=True))
    return (image.movedim(axis, -1) @ matrix.T).movedim(-1, axis).contiguous()


def acquire(image: Tensor, corrected: bool, draw: Sampler) -> Tensor:
    """Add a field, blur or ringing, Rician noise and a gamma."""
    field = draw.field(3) + 0.35 * draw.field(6)
    image = image * torch.exp(field * draw.uniform(0, 0.045 if corrected else 0.19))
    blurred = draw.event(_SHARE_BLURRED)
    tap = draw.uniform(0.12, 0.3) if blurred else draw.uniform(-0.08, 0.14)
    for axis in (0, 1, 2) * (1 + blurred):
        image = (1 - 2 * tap) * image + tap * (image.roll(1, axis) + image.roll(-1, axis))
    noise = draw.log_uniform(0.004, 0.035 if corrected else 0.09)
    image = image + noise * draw.field(draw.side)
    # Averaging finer voxels lowers their noise, but not the level that it gives to air.
    floor = min(noise * (draw.uniform(1, 4.5) if not corrected and draw.event(0.4) else 1), 0.3)
    image = torch.hypot(image, torch.tensor(floor))
    return image ** float(np.exp(draw.rng.normal(0, 0.1)))


def metal_artefact(image: Tensor, patch: Patch, draw: Sampler) -> tuple[Tensor, Tensor]:
    """Remove the signal in a ball beside the brain. Return the image, and the mask of the void."""
    radius = draw.uniform(20, 60)
    (centre,) = draw.voxels((patch.to_skull > 0) & (patch.to_skull < 0.6 * radius))
    distance = irregular_distance(centre, draw) / radius
    gain = distance.clamp(max=1) ** draw.log_uniform(3, 16)
    pile_up = max(0, draw.uniform(-0.4, 0.9)) * torch.exp(-(((distance - 1.05) * radius / 3) ** 2))
    return image * (gain + pile_up), (gain < 0.4).float()


def _tissue_level(phantom: Phantom, image: Tensor) -> float:
    tissue = phantom.tissue
    return float((image * tissue).sum() / (tissue.sum() + 1)) + 0.05


def null_white_matter(phantom: Phantom, draw: Sampler) -> Tensor:
    """Turn a T1 into an FGATIR, or a FLAIR into a double inversion recovery."""
    gap = phantom.levels[Material.CORTEX] - phantom.levels[Material.WM]
    brain = (phantom.image - phantom.levels[Material.WM]) / (gap + np.copysign(0.05, gap))
    brain = (brain + draw.uniform(-0.1, 0.25)).clamp(-draw.uniform(0, 0.4), draw.uniform(1.3, 3))
    outside = phantom.image * draw.log_uniform(0.3, 1.3)
    image = torch.lerp(brain.abs(), outside, phantom.parts[Part.OUTSIDE])
    return image / _tissue_level(phantom, image)


def phase_sensitive(phantom: Phantom, image: Tensor, draw: Sampler) -> Tensor:
    """Turn a T1 into the signed image of an inversion recovery, raised so that air is grey."""
    csf, grey = phantom.levels[[Material.CSF, Material.CORTEX]].tolist()
    zero = csf + (grey - csf) * draw.uniform(0.3, 1.15)
    outside = image * draw.uniform(0.2, 0.8)
    signed = torch.lerp(image - zero, outside, phantom.parts[Part.OUTSIDE])
    signed = signed * torch.exp(draw.field(3) * draw.uniform(0, 0.15))
    signed = signed + draw.log_uniform(0.004, 0.04) * draw.field(draw.side)
    raised = signed + (zero - csf) + draw.log_uniform(0.1, 2)
    return raised / _tissue_level(phantom, raised)
