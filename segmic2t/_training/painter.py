"""Paint a patch as an image, with the truth about it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._names import Part
from .._numerics.anatomy.encoding import MODALITIES
from .._numerics.space.frame import VOXEL_MM
from . import scanner
from .chance import Chance
from .disease import Canvas, add_disease, waste_gyri
from .materials import Material
from .palettes import draw_levels, draw_palette, draw_textures
from .poses import Patch

# The extractor sees scans as they come. The segmenter sees them stripped and corrected.
_RAW_SHARES, _PREPARED_SHARES = (0.53, 0.16, 0.05, 0.21, 0.05), (0.5, 0.15, 0.04, 0.31, 0)
_SHARE_GADOLINIUM = 0.3  # Of the T1 scans.
_SHARE_NOISY_AIR = 0.22  # Likewise.
_SHARE_SPIN_ECHO = {False: 0.12, True: 0.45}  # Likewise: without gadolinium, and with it.
# Clinics take stacks of thick slices, and studies mostly take a fine T1.
_SHARE_STACKS = {"t1": 0.12, "spin echo": 0.7, "others": 0.42}
_SHARE_OBJECTS = 0.03
# Of prepared and of raw heads. In these, the skull must be found whatever the brain's size.
_SHARE_WASTED = {False: 0.06, True: 0.4}
# The side is learnt as a ramp of this scale, so that the midline can be found between voxels.
_SIDE_RAMP_MM = 3.0


@dataclass(frozen=True)
class Painting:
    """An image with its tissue near 1, and the truth about it."""

    patch: Patch
    image: Tensor
    truth: Tensor  # (channels, *shape): each voxel's fractions of the parts, then of the marks.
    modality: int
    stripped: bool


def _vessels(chance: Chance) -> Tensor:
    """Return thin winding tubes, which is where two smooth fields both pass through zero."""
    width = chance.between(0.1, 0.35)
    return torch.exp(-(chance.field(14) ** 2 + chance.field(14) ** 2) / width**2)


def _healthy(
    patch: Patch, modality: str, spin_echo: bool, gadolinium: bool, chance: Chance
) -> Canvas:
    rng = chance.rng
    levels, youth = draw_levels(modality, spin_echo, gadolinium, rng), chance.between(0, 1.1)
    levels /= (levels[Material.WM] + levels[Material.CORTEX]) / 2
    palettes = [draw_palette(levels, youth + rng.normal(0, 0.15), rng) for _ in range(2)]
    table = torch.from_numpy(np.hstack([*palettes, draw_textures(levels, rng)])) / 8
    mixed = functional.embedding_bag(patch.materials.int(), table, mode="sum")
    first, second, textures = mixed.T.reshape(-1, *patch.to_skull.shape).split(1 + len(Part))
    painted = torch.lerp(first, second, torch.sigmoid(2 * chance.field(6))).contiguous()

    mottle = chance.field(int(rng.integers(10, 24))) + 0.6 * chance.field(32)
    if chance.of(0.5):
        mottle = torch.sigmoid(4 * (mottle - chance.between(0.2, 1.6)))
    else:  # Winding sheets, as between the muscles of the neck.
        mottle = torch.sigmoid(8 * (chance.between(0.1, 0.6) - mottle.abs()))
    blotches = 0.7 * (chance.field(7) + chance.field(16))
    grain = chance.field(int(rng.choice([40, chance.side])))
    image = painted[0] + textures[0] * mottle + textures[1] * blotches + textures[2] * grain
    if gadolinium or chance.of(0.3):
        share = _vessels(chance) * (1.5 * painted[1 + Part.SULCAL_CSF]).clamp(max=1)
        image += share * (levels[Material.VEIN] - image)
    nothing = torch.zeros(2, *image.shape)
    return Canvas(patch, modality, gadolinium, levels, image, painted[1:], *nothing)


def _make_an_object(canvas: Canvas, chance: Chance) -> None:
    """Paint something that is no head: a smooth body, plain, layered or mottled."""
    rng, axis = chance.rng, torch.linspace(-1, 1, chance.side)
    offsets = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"), -1)
    offsets = offsets - torch.tensor(rng.uniform(-0.5, 0.5, 3)).float()
    offsets = offsets / torch.tensor(rng.uniform(0.7, 1.5, 3)).float()
    radius = offsets.norm(p=float(rng.choice([2, 2, 6])), dim=-1)
    pattern = chance.field(int(rng.choice([5, 12, 24, chance.side])))
    if chance.of(0.3):
        pattern = torch.sin(radius * chance.between(5, 30)).sign()
    body = torch.sigmoid(60 * (1 - radius)) * (1 + max(0, chance.between(-0.1, 0.4)) * pattern)
    canvas.image = body.clamp_(min=0)
    canvas.parts.zero_()[Part.OUTSIDE] = 1


def _truth(canvas: Canvas, kept: Tensor, is_object: bool) -> Tensor:
    patch, parts = canvas.patch, canvas.parts * kept
    parts[Part.OUTSIDE] += 1 - kept
    right = torch.sigmoid(patch.to_midline / _SIDE_RAMP_MM)
    # Also where the scan has ended, so that a stack that misses the vertex gives the same size.
    cranium = (0.5 - patch.to_skull / VOXEL_MM).clamp(0, 1) * (not is_object)
    marks = [canvas.lesion * kept, right, canvas.cavity * kept, cranium]
    return torch.cat([parts, torch.stack(marks)]).clamp_(0, 1)


def paint(patch: Patch, rng: np.random.Generator, raw: bool = True) -> Painting:
    """Paint the patch in a new contrast, with new diseases and faults."""
    chance = Chance(len(patch.to_skull), rng)
    modality = int(rng.choice(len(MODALITIES), p=_RAW_SHARES if raw else _PREPARED_SHARES))
    is_t1 = MODALITIES[modality] == "t1"
    gadolinium = is_t1 and chance.of(_SHARE_GADOLINIUM)
    spin_echo = is_t1 and chance.of(_SHARE_SPIN_ECHO[gadolinium])
    stack = chance.of(_SHARE_STACKS["spin echo" if spin_echo else "t1" if is_t1 else "others"])
    canvas = _healthy(patch, MODALITIES[modality], spin_echo, gadolinium, chance)
    is_object = raw and chance.of(_SHARE_OBJECTS)
    if is_object:
        _make_an_object(canvas, chance)
    elif canvas.tissue.mean() > 0.02:
        if chance.of(_SHARE_WASTED[raw]):
            waste_gyri(canvas, chance)
        add_disease(canvas, chance)

    image, mostly_brain = canvas.image, bool((patch.to_surface < 0).float().mean() > 0.2)
    stripped = mostly_brain and chance.of(0.08 if raw else 0.92)
    noisy_air = not stripped and is_t1 and not stack and chance.of(_SHARE_NOISY_AIR)
    if noisy_air:
        void = torch.sigmoid(25 * (chance.between(0.1, 0.5) - image)) * canvas.parts[Part.OUTSIDE]
        if chance.of(0.5):  # A skull with no marrow gives no signal at all.
            void = torch.maximum(
                void, patch.share_of(Material.MARROW) + patch.share_of(Material.BONE)
            )
        image = scanner.noisy_air(image, void, chance)
    image = scanner.acquire(image, stripped and not raw and chance.of(0.7), chance)
    kept = scanner.field_of_view(chance)
    if raw and chance.of(0.7 if noisy_air else 0.2):
        kept *= scanner.tight_field(patch, chance)
    if stack:
        image = scanner.thick_slices(image, chance)
        kept *= scanner.ends_of_a_stack(patch, chance)
    if stripped:
        mask = scanner.brain_mask(patch, canvas.parts, chance)
        kept *= scanner.loose_at_the_vertex(mask, patch, chance) if stack else mask
    else:
        kept *= scanner.defacing(patch, chance)
        if chance.of(0.15):  # Some scanners clear the air.
            image = image * (image > chance.between(0.03, 0.2))
    # The scale that a real scan is divided by is closer to the tissue's once it is stripped.
    gain = np.exp(rng.normal(0, 0.08) if stripped else rng.normal(0.05, 0.25))
    image = (image * kept * gain).relu_()
    return Painting(patch, image, _truth(canvas, kept, is_object), modality, stripped)
