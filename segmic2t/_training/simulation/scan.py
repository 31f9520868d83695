"""Simulate a scan of a patch at 2 mm, with its ground truth."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..._names import Part
from ..._numerics.anatomy.encoding import IMAGE_KINDS
from ..._numerics.space.frame import VOXEL_MM
from ..curriculum import BASE_RATES, Curriculum
from . import acquisition, masks
from .geometry import Patch
from .intensities import draw_levels, draw_lookup_table, draw_textures
from .materials import Material
from .pathology import Phantom, add_disease, add_gyral_atrophy
from .sampler import Sampler

# The extractor sees raw scans. The segmenter sees prepared ones: stripped, denoised and corrected.
_RAW_KINDS = {"t1": 0.5, "t2": 0.15, "pd": 0.05, "flair": 0.2}
_RARE_KINDS = {"ct": 0.04, "white matter nulled": 0.03, "phase-sensitive": 0.03}
_PREPARED_KINDS = {"t1": 0.5, "t2": 0.15, "pd": 0.04, "flair": 0.31}
_SHARE_GADOLINIUM = 0.3  # Of the T1 scans.
_SHARE_NOISY_AIR = 0.22  # Of the T1 scans.
_SHARE_SPIN_ECHO = {False: 0.12, True: 0.45}  # Of the T1 scans, by whether with gadolinium.
# Clinics take stacks of thick slices, and studies mostly take a fine T1.
_SHARE_STACKS = {"t1": 0.12, "spin echo": 0.7, "others": 0.42}
_SHARE_OBJECTS = 0.03
_SHARE_METAL = 0.04
# Of prepared and of raw heads. In raw ones, the skull must be found whatever the brain's size.
_SHARE_GYRAL_ATROPHY = {False: 0.06, True: 0.4}
_SHARE_STRIPPED = {False: 0.92, True: 0.14}
# The side is learnt as a ramp of this scale, so that the midline can be found between voxels.
_SIDE_RAMP_MM = 3.0


@dataclass(frozen=True)
class SimulatedScan:
    """An image with its tissue near 1, and its ground truth."""

    patch: Patch
    image: Tensor
    truth: Tensor  # (channels, *shape): each voxel's fractions of the parts, then of the marks.
    kind: str  # One of `IMAGE_KINDS`.
    stripped: bool


def vessels(draw: Sampler, knots: int = 14) -> Tensor:
    """Return thin winding tubes, which is where two smooth fields both pass through zero."""
    width = draw.uniform(0.1, 0.35)
    return torch.exp(-(draw.field(knots) ** 2 + draw.field(knots) ** 2) / width**2)


def _healthy(
    patch: Patch, contrast: str, spin_echo: bool, gadolinium: bool, draw: Sampler
) -> Phantom:
    rng, youth = draw.rng, draw.uniform(0, 1.1)
    levels = draw_levels(contrast, spin_echo, gadolinium, patch.infant, rng)
    levels /= (levels[Material.WM] + levels[Material.CORTEX]) / 2
    tables = [draw_lookup_table(levels, youth + rng.normal(0, 0.15), rng) for _ in range(2)]
    table = torch.from_numpy(np.hstack([*tables, draw_textures(levels, rng)])) / 8
    mixed = functional.embedding_bag(patch.materials.int(), table, mode="sum")
    first, second, textures = mixed.T.reshape(-1, *patch.to_skull.shape).split(1 + len(Part))
    blended = torch.lerp(first, second, torch.sigmoid(2 * draw.field(6))).contiguous()

    mottle = draw.field(int(rng.integers(10, 24))) + 0.6 * draw.field(32)
    if draw.event(0.5):
        mottle = torch.sigmoid(4 * (mottle - draw.uniform(0.2, 1.6)))
    else:  # Winding sheets, as between the muscles of the neck.
        mottle = torch.sigmoid(8 * (draw.uniform(0.1, 0.6) - mottle.abs()))
    blotches = 0.7 * (draw.field(7) + draw.field(16))
    grain = draw.field(int(rng.choice([40, draw.side])))
    image = blended[0] + textures[0] * mottle + textures[1] * blotches + textures[2] * grain
    if gadolinium or draw.event(0.3):
        share = vessels(draw) * (1.5 * blended[1 + Part.SULCAL_CSF]).clamp(max=1)
        image += share * (levels[Material.VEIN] - image)
    marks = torch.zeros(3, *image.shape)
    return Phantom(patch, contrast, gadolinium, levels, image, blended[1:], *marks)


def _replace_with_object(phantom: Phantom, draw: Sampler) -> None:
    """Replace the head with something else: a smooth body that is plain, layered or mottled."""
    rng, axis = draw.rng, torch.linspace(-1, 1, draw.side)
    offsets = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"), -1)
    offsets = offsets - torch.tensor(rng.uniform(-0.5, 0.5, 3)).float()
    offsets = offsets / torch.tensor(rng.uniform(0.7, 1.5, 3)).float()
    radius = offsets.norm(p=float(rng.choice([2, 2, 6])), dim=-1)
    pattern = draw.field(int(rng.choice([5, 12, 24, draw.side])))
    if draw.event(0.3):
        pattern = torch.sin(radius * draw.uniform(5, 30)).sign()
    body = torch.sigmoid(60 * (1 - radius)) * (1 + max(0, draw.uniform(-0.1, 0.4)) * pattern)
    phantom.image = body.clamp_(min=0)
    phantom.parts.zero_()[Part.OUTSIDE] = 1


def _truth(phantom: Phantom, kept: Tensor, void: Tensor, is_object: bool) -> Tensor:
    patch, parts = phantom.patch, phantom.parts * kept
    parts[Part.OUTSIDE] += 1 - kept
    right = torch.sigmoid(patch.to_midline / _SIDE_RAMP_MM)
    # Also where the scan has ended, so that a stack that misses the vertex gives the same size.
    cranium = (0.5 - patch.to_skull / VOXEL_MM).clamp(0, 1) * (not is_object)
    # Only the edge of what is missing can be seen. The brainstem is always cut from the cord.
    near = masks.box_mean(masks.box_mean(kept)) > 0.03
    missing = (phantom.tissue - phantom.parts[Part.BRAINSTEM] - kept).relu() * near
    marks = [phantom.lesion * kept, right, phantom.cavity * kept, cranium]
    marks += [phantom.collection * kept, void * cranium * kept, missing]
    return torch.cat([parts, torch.stack(marks)]).clamp_(0, 1)


def _draw_kind(patch: Patch, raw: bool, rates: Curriculum, draw: Sampler) -> tuple[str, str]:
    """Return the kind of image, and the ordinary contrast that it is made from."""
    if patch.infant:
        return "infant", "t1" if draw.event(0.7) else "t2"
    rare = {kind: rates.artefacts * share for kind, share in _RARE_KINDS.items()}
    by_kind = _RAW_KINDS | rare if raw else _PREPARED_KINDS
    kinds, shares = zip(*(by_kind | {"pd": rates.pd * by_kind["pd"]}).items(), strict=True)
    kind = str(draw.rng.choice(kinds, p=np.divide(shares, sum(shares))))
    if kind == "white matter nulled":
        return kind, "t1" if draw.event(0.7) else "flair"
    return kind, "t1" if kind == "phase-sensitive" else kind


def _coverage(
    phantom: Phantom, stripped: bool, stack: bool, tight_share: float, draw: Sampler
) -> Tensor:
    """Return how much of each voxel the field of view and the masks keep."""
    patch, kept = phantom.patch, masks.field_of_view(draw)
    if draw.event(tight_share):
        kept *= masks.tight_field(patch, draw)
    if stack:
        kept *= masks.ends_of_a_stack(patch, draw)
    if stripped:
        mask = masks.brain_mask(patch, phantom.parts, draw)
        kept *= masks.loose_at_the_vertex(mask, patch, draw) if stack else mask
    if draw.event(0.06 if stripped else 0.22):
        kept *= masks.defacing(patch, draw)
    return kept


def simulate_scan(
    patch: Patch, rng: np.random.Generator, raw: bool = True, rates: Curriculum = BASE_RATES
) -> SimulatedScan:
    """Simulate the patch in a random contrast, with random diseases and artefacts."""
    draw = Sampler(len(patch.to_skull), rng)
    kind, contrast = _draw_kind(patch, raw, rates, draw)
    assert kind in IMAGE_KINDS
    is_t1 = kind == "t1"
    gadolinium = is_t1 and draw.event(_SHARE_GADOLINIUM)
    spin_echo = is_t1 and draw.event(_SHARE_SPIN_ECHO[gadolinium])
    sequence = "spin echo" if spin_echo else "t1" if contrast == "t1" else "others"
    stack = draw.event(_SHARE_STACKS[sequence])
    phantom = _healthy(patch, contrast, spin_echo, gadolinium, draw)
    is_object = raw and draw.event(_SHARE_OBJECTS)
    if is_object:
        _replace_with_object(phantom, draw)
    elif phantom.tissue.mean() > 0.02 and not patch.infant:
        if draw.event(_SHARE_GYRAL_ATROPHY[raw]):
            add_gyral_atrophy(phantom, draw)
        add_disease(phantom, draw)

    image, void = phantom.image, torch.zeros_like(phantom.image)
    mostly_brain = bool((patch.to_surface < 0).float().mean() > 0.2)
    stripped = mostly_brain and draw.event(0.6 if patch.infant else _SHARE_STRIPPED[raw])
    if kind == "white matter nulled":
        image = acquisition.null_white_matter(phantom, draw)
    if raw and kind != "ct" and not is_object and draw.event(rates.artefacts * _SHARE_METAL):
        image, void = acquisition.metal_artefact(image, patch, draw)
    noisy_air = not stripped and is_t1 and not stack and draw.event(_SHARE_NOISY_AIR)
    if noisy_air:
        image = acquisition.noisy_air(phantom, image, draw)
    if kind == "phase-sensitive":
        image = acquisition.phase_sensitive(phantom, image, draw)
    else:
        image = acquisition.acquire(image, stripped and not raw and draw.event(0.7), draw)
    if stack:
        image = acquisition.thick_slices(image, draw)
    if not stripped and draw.event(0.15):  # Some scanners set the air to zero.
        image = image * (image > draw.uniform(0.03, 0.2))
    kept = _coverage(phantom, stripped, stack, raw * (0.7 if noisy_air else 0.2), draw)
    # The scale that a real scan is divided by is closer to the tissue's once it is stripped.
    gain = np.exp(rng.normal(0, 0.08) if stripped else rng.normal(0.05, 0.25))
    image = (image * kept * gain).relu_()
    if stripped and kind == "phase-sensitive":  # Without its grey air, it is a T1 like any other.
        kind = "t1"
    return SimulatedScan(patch, image, _truth(phantom, kept, void, is_object), kind, stripped)
