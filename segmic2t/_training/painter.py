"""Paint a patch as a scanner, and the tools after it, might have left it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._numerics.anatomy.encoding import VOXEL_MM, Part
from .materials import Material
from .palettes import CONTRASTS, draw_levels, draw_palette, draw_textures
from .poses import Patch, enlarge

_CONTRAST_SHARES = (0.52, 0.2, 0.08, 0.2)
_SHARE_STRIPPED = 0.5
_SHARE_OBJECTS = 0.02


@dataclass(frozen=True)
class Painting:
    """An image with its tissue near 1, and the truth about it."""

    image: Tensor
    parts: Tensor  # (*shape, parts): each voxel's fractions.
    contrast: int
    misoriented: bool


class Painter:
    """Paints patches of one size, with every choice drawn from `rng`."""

    def __init__(self, side: int, rng: np.random.Generator) -> None:
        self.side, self.rng = side, rng

    def paint(self, patch: Patch) -> Painting:
        """Paint the patch in a new contrast, with new faults."""
        contrast = int(self.rng.choice(len(CONTRASTS), p=_CONTRAST_SHARES))
        if self._chance(_SHARE_OBJECTS):
            image, parts = self._object()
        else:
            image, parts = self._tissues(patch, CONTRASTS[contrast])
        stripped = self._chance(_SHARE_STRIPPED) and bool((patch.distance < 0).float().mean() > 0.2)
        image = self._scan(image, corrected=stripped and self._chance(0.5))
        if stripped:
            kept = self._brain_mask(patch, parts)
        else:
            image, kept = self._surround(image, parts), self._defacing(patch)
        kept = kept * self._field_of_view(patch)
        parts *= kept[..., None]
        parts[..., Part.OUTSIDE] += 1 - kept
        # The scale that a real scan is divided by is closer to the tissue's once it is stripped.
        gain = np.exp(self.rng.normal(0, 0.08) if stripped else self.rng.normal(0.05, 0.25))
        return Painting(image * kept * gain, parts, contrast, patch.misoriented)

    def _chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def _field(self, points: int) -> Tensor:
        """Return random values of about unit spread, smooth between `points` per side."""
        values = torch.from_numpy(self.rng.standard_normal((points,) * 3, np.float32))
        if points == self.side:
            return values
        return 1.7 * enlarge(values, self.side)

    def _tissues(self, patch: Patch, contrast: str) -> tuple[Tensor, Tensor]:
        rng = self.rng
        levels, youth = draw_levels(contrast, rng), rng.uniform(0, 1.05)
        levels /= (levels[Material.WM] + levels[Material.CORTEX]) / 2
        palettes = [draw_palette(levels, youth + rng.normal(0, 0.15), rng) for _ in range(2)]
        table = torch.from_numpy(np.hstack([*palettes, draw_textures(levels, rng)]))
        mixed = functional.embedding_bag(patch.materials.int(), table, mode="sum").div_(8)
        first, second, textures = mixed.view(*patch.distance.shape, -1).split(1 + len(Part), -1)
        painted = torch.lerp(first, second, torch.sigmoid(2 * self._field(6))[..., None])

        mottle = self._field(int(rng.integers(10, 24))) + 0.6 * self._field(32)
        if self._chance(0.5):
            mottle = torch.sigmoid(4 * (mottle - rng.uniform(0.2, 1.6)))
        else:  # Winding sheets, as between the muscles of the neck.
            mottle = torch.sigmoid(8 * (rng.uniform(0.1, 0.6) - mottle.abs()))
        blotches = 0.7 * (self._field(7) + self._field(16))
        grain = self._field(int(rng.choice([40, self.side])))
        image = painted[..., 0] + textures[..., 0] * mottle + textures[..., 1] * blotches
        return (image + textures[..., 2] * grain).clamp_(min=0), painted[..., 1:]

    def _object(self) -> tuple[Tensor, Tensor]:
        """Return something that is no head: a smooth body, plain, layered or mottled."""
        axis = torch.linspace(-1, 1, self.side)
        offsets = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"), -1)
        offsets = offsets - torch.tensor(self.rng.uniform(-0.5, 0.5, 3)).float()
        offsets = offsets / torch.tensor(self.rng.uniform(0.7, 1.5, 3)).float()
        radius = offsets.norm(p=float(self.rng.choice([2, 2, 6])), dim=-1)
        pattern = self._field(int(self.rng.choice([5, 12, 24, self.side])))
        if self._chance(0.3):
            pattern = torch.sin(radius * self.rng.uniform(5, 30)).sign()
        body = torch.sigmoid(60 * (1 - radius)) * (
            1 + max(0, self.rng.uniform(-0.1, 0.4)) * pattern
        )
        parts = torch.zeros(*body.shape, len(Part))
        parts[..., Part.OUTSIDE] = 1
        return body.clamp_(min=0), parts

    def _scan(self, image: Tensor, corrected: bool) -> Tensor:
        """Add a field, blur or ringing, Rician noise, thick slices and a gamma."""
        rng = self.rng
        field = self._field(3) + 0.35 * self._field(6)
        image = image * torch.exp(field * rng.uniform(0, 0.04 if corrected else 0.19))
        tap = rng.uniform(-0.08, 0.14)
        for axis in range(3):
            image = (1 - 2 * tap) * image + tap * (image.roll(1, axis) + image.roll(-1, axis))
        noise = np.exp(rng.uniform(np.log(0.004), np.log(0.025 if corrected else 0.09)))
        image = torch.hypot(image + noise * self._field(self.side), noise * self._field(self.side))
        if not corrected and self._chance(0.4):
            # Averaging finer voxels lowers their noise, but not the level that it gives to air.
            image = torch.hypot(image, torch.tensor(min(noise * rng.uniform(1, 4.5), 0.3)))
        if self._chance(0.22):
            size = [self.side] * 3
            size[rng.choice(3, p=(0.15, 0.2, 0.65))] = round(
                self.side * VOXEL_MM / rng.uniform(2.4, 6)
            )
            slices = functional.interpolate(image[None, None], size, mode="area")
            image = functional.interpolate(slices, image.shape, mode="trilinear")[0, 0]
        return image ** np.exp(rng.normal(0, 0.1))

    def _brain_mask(self, patch: Patch, parts: Tensor) -> Tensor:
        """Strip at the skull, at some distance from the brain, or at the tissue itself."""
        style = self.rng.random()
        if style < 0.12:
            return 1 - parts[..., Part.OUTSIDE] - parts[..., Part.SULCAL_CSF]
        wobble = self._field(8) * self.rng.uniform(0, 1)
        if style < 0.5:
            inside = functional.avg_pool3d(1 - parts[None, ..., Part.OUTSIDE], 3, 1, 1)[0]
            cut = self.rng.uniform(0.15, 0.55) + 0.08 * wobble
            return ((inside - cut) * 3 + 0.5).clamp_(0, 1) * (inside > 0.01) * (patch.distance < 14)
        margin = self.rng.uniform(-0.7, 1.5) if style < 0.75 else self.rng.uniform(1, 6)
        wobble *= 0.3 + 0.3 * abs(margin)
        return ((margin + wobble - patch.distance) / VOXEL_MM + 0.5).clamp_(0, 1)

    def _surround(self, image: Tensor, parts: Tensor) -> Tensor:
        """Clear the air as a scanner may, or fill it with noise as MP2RAGE does."""
        if self._chance(0.15):
            return image * (image > self.rng.uniform(0.03, 0.2))
        if self._chance(0.08):
            empty = torch.sigmoid(30 * (0.15 - image)) * parts[..., Part.OUTSIDE]
            speckle = self.rng.uniform(0.45, 1) + self.rng.uniform(0.1, 0.4) * self._field(
                self.side
            )
            return torch.lerp(image, speckle.abs(), empty)
        return image

    def _defacing(self, patch: Patch) -> Tensor:
        if not self._chance(0.2):
            return torch.ones_like(patch.distance)
        _, forward, up = patch.position
        face = forward - self.rng.uniform(0.5, 1.5) * up > self.rng.uniform(60, 110)
        return 1 - (face & (patch.distance > self.rng.uniform(3, 12))).float()

    def _field_of_view(self, patch: Patch) -> Tensor:
        """Cut off the neck, or the bottom and top of the brain as a clinical stack does."""
        seen = torch.ones_like(patch.distance)
        for axis, chance in enumerate((0.05, 0.05, 0.25)):
            along = seen.movedim(axis, 0)
            if self._chance(chance):
                along[: self.rng.integers(self.side // 3)] = 0
            if self._chance(chance / 2):
                along[self.side - self.rng.integers(self.side // 4) :] = 0
        return seen
