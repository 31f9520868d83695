"""Simulate a denoised, corrected T1 at 1 mm, twice for the same piece of brain.

The two scans differ in their scanner, and in the size of the hippocampus and the amygdala. They
share one prior. So the loss can ask for a change of volume that follows the brain, and follows
neither the scanner nor the prior.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..._names import Part
from ..._numerics.anatomy.encoding import CONTEXT_BLUR_MM, CONTEXT_PARTS, Tissue, t1_channels
from ..._numerics.denoise.nonlocal_means import nonlocal_means
from ..._numerics.space.resample import blurred
from .intensities import draw_levels, draw_lookup_table, draw_textures
from .materials import Material as M
from .medial_temporal import Cube, centred_points, is_beneath_cortex, sample_at
from .sampler import Sampler, cell_means, enlarge
from .scan import vessels

_MATERIALS = np.arange(len(M))
_RIMS = [M.CORTEX_RIM, M.CORTEX_FAR_RIM, M.CEREBELLUM_RIM, M.VENTRICLE_RIM]


@dataclass(frozen=True)
class FineScan:
    """What the hippocampus network reads, and the truth."""

    image: Tensor  # (*shape, channels) at 1 mm.
    context: Tensor  # (*shape, channels) at 2 mm.
    truth: Tensor  # (tissues, *shape)
    mask: Tensor


@dataclass(frozen=True)
class _Anatomy:
    """What both scans share. Intensities have CSF at -1, the cortex at 0 and WM at 1."""

    white: Tensor  # Signed distances at 0.5 mm.
    pial: Tensor
    closed_sulci: Tensor  # Their share of CSF, at 0.5 mm.
    intensities: Tensor  # At 0.5 mm: beneath the cortex, in it, and outside it.
    parts: Tensor  # At 1 mm: the shares of the `CONTEXT_PARTS` and the `CONTEXT_STRUCTURES`.
    structures: Tensor  # At 1 mm: the latter as shares of the GM, also a little beyond it.
    horns: Tensor  # At 1 mm: the share of CSF in thin horns of the ventricles.
    hull: Tensor  # At 1 mm: the signed distance from the brain's hull.


def _material_table(draw: Sampler) -> Tensor:
    """Return (maps, materials): three intensities, texture, horn and cortex, and the context."""
    rng = draw.rng
    levels = draw_levels("t1", False, draw.event(0.1), False, rng)
    table, textures = draw_lookup_table(levels, 0, rng), draw_textures(levels, rng)
    table[_RIMS] = table[[M.CSF, M.CSF, M.CSF, M.VENTRICLE]]
    table[M.WM_RIM] = table[M.WM]
    table[M.LESION, 0] += draw.uniform(0, 1) * (levels[M.LESION] - levels[M.WM])
    csf, cortex, white = levels[[M.VENTRICLE, M.CORTEX, M.WM]]
    own = table[:, 0] - cortex
    own = np.where(own > 0, own / (white - cortex), own / (cortex - csf)).clip(-1.5, 5)
    beneath, fluid = is_beneath_cortex(_MATERIALS), _MATERIALS < M.CORTEX
    grey = ~beneath & ~fluid
    intensities = np.where(beneath, own, 1), np.where(grey, own, 0), np.where(fluid, own, -1)
    grain = np.abs(textures[:, 2]) / np.where(fluid, cortex - csf, white - cortex)
    parts = [table[:, 1 + np.array(group)].sum(axis=1) for group in CONTEXT_PARTS]
    parts += [np.isin(_MATERIALS, (M.HIPPOCAMPUS, M.ALVEUS)), _MATERIALS == M.AMYGDALA]
    horns = beneath * table[:, 1 + Part.VENTRICLES]
    return torch.tensor(np.array([*intensities, grain.clip(0, 0.3), horns, grey, *parts])).float()


def _add_dura(fluid: Tensor, outside: Tensor, hull: Tensor, draw: Sampler) -> None:
    """Put dura and bone right above the gyri, as in a young head. The maps are of old heads."""
    depth = hull - draw.uniform(0.5, 4) - 0.5 * draw.field(6)
    dura, bone = ((depth - mm + 0.5).clamp(0, 1) for mm in (0, draw.uniform(0.7, 2.2)))
    fluid.lerp_(draw.uniform(-0.6, 0.3) + 0.15 * draw.field(14), dura)
    fluid.lerp_(torch.tensor(draw.uniform(-1.2, -0.5)), bone)
    outside.lerp_(torch.tensor(1.0), dura)


def _draw_anatomy(cube: Cube, draw: Sampler) -> _Anatomy:
    side, table = 2 * draw.side, _material_table(draw)
    maps = torch.from_numpy(blurred(table[:, cube.materials].numpy(), 0.4))
    (inner, cortex, fluid, grain, horns, is_cortex), parts = maps[:6], maps[6:].clamp(0, 1)
    white_mm, pial_mm, hull, _ = cube.fields
    if draw.event(0.6):
        _add_dura(fluid, parts[0], hull, draw)

    # Both borders move out together, which narrows the sulci, and each moves on its own.
    shift = draw.uniform(-0.15, 0.2) + 0.12 * draw.field(12)
    white_shift = shift + draw.uniform(-0.25, 0.3) + 0.1 * draw.field(8) + 0.06 * draw.field(24)
    pial_shift = shift + draw.uniform(-0.3, 0.4) + 0.15 * draw.field(8) + 0.06 * draw.field(24)
    # Where WM meets CSF, as at the ventricles, there is one border and no cortex between.
    near_cortex = (6 * torch.from_numpy(blurred(is_cortex.numpy(), 1.0))).clamp(0, 1)
    white_shift = torch.lerp(pial_shift, white_shift, near_cortex)
    white_mm, pial_mm = white_mm - white_shift, pial_mm - pial_shift
    sulci = 1 - parts[1]
    spread = torch.from_numpy(blurred(torch.cat([is_cortex[None], parts[-2:]]).relu().numpy(), 0.5))
    structures = spread[1:] / (torch.maximum(spread[0], spread[1:].sum(0)) + 1e-4)

    # Myelin brightens the deep layers, and some areas of the cortex as a whole.
    cortex += draw.uniform(0.03, 0.14) * draw.field(4) + draw.uniform(0, 0.07) * draw.field(14)
    gradient = draw.uniform(0.05, 0.5) * (1 + 0.25 * draw.field(5))
    depth = (white_mm.relu() / (white_mm.relu() + (-pial_mm).relu() + 0.1)).clamp(max=1)
    gradient *= 1 - 0.7 * structures.sum(0)
    # The hippocampus is folded around a dark band.
    cortex -= draw.uniform(0, 0.5) * parts[-2] * torch.exp(-((draw.field(9) / 0.3) ** 2))
    cortex += gradient * (0.5 - torch.maximum(depth, white_mm / 3).clamp(max=1))
    inner -= draw.uniform(0.05, 0.42) * torch.exp(white_mm.clamp(max=0) / 1.5) * near_cortex
    inner += draw.uniform(0, 0.08) * draw.field(5) + draw.uniform(0, 0.05) * draw.field(16)
    # Pia, arachnoid and small vessels brighten the CSF, most of all on the cortex.
    pia = draw.uniform(0.05, 0.5) * torch.exp(-pial_mm.relu() / draw.uniform(0.7, 2))
    pia = (pia + draw.uniform(0, 0.15)) * (1 + 0.35 * draw.field(24))
    fluid += sulci * (-fluid).relu() * pia.clamp(0, 0.9)
    fluid.lerp_(
        torch.tensor(draw.uniform(-0.4, 0.8)), sulci * vessels(draw, 8) * draw.uniform(0, 1)
    )
    texture = grain * draw.field(int(draw.uniform(0.5, 1) * draw.side))

    white, pial, ridge = enlarge(cube.fields[[0, 1, 3]], side)
    gap = (draw.uniform(0.2, 0.9) * (1 + 0.4 * draw.field(8))).clamp(0, 1)
    coarse = [white_shift, pial_shift, gap, inner + texture, cortex + texture, fluid + texture]
    smooth = enlarge(torch.stack(coarse), side)
    closed = (smooth[2] * ridge**3).clamp_(0, 1)
    return _Anatomy(
        white - smooth[0],
        pial - smooth[1],
        closed,
        smooth[3:],
        parts,
        structures,
        horns.clamp(0, 1),
        hull,
    )


def _resized(anatomy: _Anatomy, draw: Sampler) -> _Anatomy:
    """Shrink or swell each of the two structures by up to about 15 %, and its surround with it."""
    sizes = torch.tensor(draw.rng.uniform(-1, 1, 2)).float().view(2, 1, 1, 1)
    growth = (sizes * anatomy.parts[-2:]).sum(0) * (1 + 0.4 * draw.field(4))
    sigma = draw.uniform(1.5, 4)
    slopes = torch.stack(torch.gradient(torch.from_numpy(blurred(growth.numpy(), sigma))))
    shifts = 1.2 * sigma * slopes + 0.1 * torch.stack([draw.field(5) for _ in "xyz"])
    coarse = centred_points(draw.side) + shifts.movedim(0, -1)
    fine = centred_points(2 * draw.side) + 2 * enlarge(shifts, 2 * draw.side).movedim(0, -1)
    fields = torch.stack([anatomy.white, anatomy.pial, anatomy.closed_sulci, *anatomy.intensities])
    fields, maps = sample_at(fields, fine), torch.cat([anatomy.horns[None], anatomy.structures])
    maps = sample_at(maps, coarse)
    return replace(
        anatomy,
        white=fields[0],
        pial=fields[1],
        closed_sulci=fields[2],
        intensities=fields[3:],
        horns=maps[0],
        structures=maps[1:],
    )


def _along_axes(maps: Tensor, matrices: list[Tensor]) -> Tensor:
    """Multiply each of the last three axes by a matrix."""
    x, y, z = matrices
    planes = y @ (maps @ z.T)
    return (x @ planes.flatten(-2)).unflatten(-1, planes.shape[-2:])


def _point_spread(side: int, draw: Sampler) -> list[Tensor]:
    """Return for each axis the matrix that images 0.5 mm samples into voxels of 1 mm."""
    blur = draw.uniform(0.55, 0.95) if draw.event(0.15) else draw.uniform(0, 0.6)
    frequencies, matrices = np.fft.rfftfreq(2 * side, 0.5), []
    coarse = draw.uniform(1.5, 2.1) if draw.event(0.1) else None
    for _ in range(3):
        voxel = coarse or (draw.uniform(0.8, 1.6) if draw.event(0.25) else 1)
        response = np.clip((0.5 / voxel - frequencies) * 12 + 0.5, 0, 1)  # The edge of k-space.
        response *= np.exp(-2 * (np.pi * frequencies * blur * draw.uniform(0.7, 1.3)) ** 2)
        matrix = np.fft.irfft(np.fft.rfft(np.eye(2 * side)) * response)
        matrices.append(torch.from_numpy((matrix[::2] + matrix[1::2]) / 2).float())
    return matrices


def _acquire(ideal: Tensor, mask: Tensor, draw: Sampler) -> Tensor:
    """Blur, add a remainder of the field and Rician noise, and denoise as the pipeline does."""
    image = _along_axes(ideal, _point_spread(draw.side, draw))
    image *= torch.exp(draw.uniform(0, 0.03) * draw.field(3))
    noise = draw.log_uniform(0.004, 0.05)
    knots = draw.side if draw.event(0.6) else int(0.8 * draw.side)
    image = torch.hypot(image + noise * draw.field(knots), torch.tensor(noise)) * mask
    if noise > 0.025 or draw.event(0.4):
        strength = noise * draw.uniform(0.4, 1.1)
        image = torch.from_numpy(nonlocal_means(image.numpy(), (1.0, 1.0, 1.0), strength))
    return image.relu()


def _draw_mask(anatomy: _Anatomy, draw: Sampler) -> Tensor:
    """Strip inside the skull, tightly around the gyri, or hardly at all."""
    style, jitter = draw.uniform(0, 1), draw.field(10)
    if style < 0.5:
        outside = torch.from_numpy(blurred(anatomy.parts[0].numpy(), 2.0))
        return (outside < draw.uniform(0.45, 0.8) + 0.05 * jitter) | (anatomy.hull < 0.5)
    if style < 0.85:
        tight = cell_means(anatomy.pial) < draw.uniform(-0.4, 1.2) + 0.3 * jitter
        return tight | (anatomy.hull < draw.uniform(-3, 0))
    return anatomy.hull < draw.uniform(2, 8) + jitter


def _context(anatomy: _Anatomy, mask: Tensor, draw: Sampler) -> Tensor:
    """Return the parts at 2 mm, with errors like those of the anatomy network."""
    parts = blurred((anatomy.parts * mask).numpy(), draw.uniform(0.6, 1.4))
    shares = cell_means(torch.from_numpy(parts))
    coarse = Sampler(draw.side // 2, draw.rng)
    errors = torch.stack([0.9 * coarse.field(7) + draw.rng.normal(0, 0.6) for _ in shares])
    errors[0] -= draw.uniform(0, 2)  # It takes much of the dura for CSF.
    errors[-2:] *= 1.3
    context = torch.sigmoid(torch.logit(shares, 1e-4) + errors)
    context[-2:] = torch.from_numpy(blurred(context[-2:].numpy(), CONTEXT_BLUR_MM / 2))
    return context


def _tissue_level(image: Tensor, share: Tensor, default: float) -> float:
    """Read a tissue's intensity where it fills most of the surround, as the segmenter does."""
    weights = torch.from_numpy(blurred(share.numpy(), 0.9)).clamp(0.01, 1) ** 12
    return float(((weights * image).sum() + 300 * default) / (weights.sum() + 300))


def _scan(
    anatomy: _Anatomy, mask: Tensor, context: Tensor, contrast: np.ndarray, draw: Sampler
) -> FineScan:
    cortex_level = float(np.clip(contrast[0] + draw.rng.normal(0, 0.05), 0.42, 0.88))
    csf_level = cortex_level * float(np.clip(contrast[1] + draw.rng.normal(0, 0.08), 0.03, 0.62))
    tissue = (0.5 - 2 * anatomy.pial).clamp_(0, 1)
    inner = torch.minimum((0.5 - 2 * anatomy.white).clamp_(0, 1), tissue)
    cortex = (tissue - inner).mul_(1 - anatomy.closed_sulci).relu_()
    levels = anatomy.intensities.relu().mul_(1 - cortex_level)
    levels.add_(anatomy.intensities.clamp(max=0), alpha=cortex_level - csf_level)
    ideal = (levels[2] + cortex_level).addcmul_(inner, levels[0] - levels[2])
    image = _acquire(ideal.addcmul_(cortex, levels[1] - levels[2]).relu_(), mask, draw)

    inner, cortex = cell_means(inner) * (1 - anatomy.horns), cell_means(cortex)
    truth = torch.empty(len(Tissue), *image.shape)
    truth[Tissue.CSF], truth[Tissue.WM] = (1 - inner - cortex).relu(), inner
    truth[Tissue.HIPPOCAMPUS :] = cortex * anatomy.structures
    truth[Tissue.CORTEX] = cortex - truth[Tissue.HIPPOCAMPUS :].sum(0)
    gap, errors = 1 - cortex_level, draw.rng.standard_normal(3)
    measured = (
        csf_level + (0.03 + 0.08 * errors[0]) * (cortex_level - csf_level),
        (_tissue_level(image, cortex * mask, cortex_level) + cortex_level) / 2
        + 0.04 * errors[1] * gap,
        1 + (0.03 + 0.05 * errors[2]) * gap,
    )
    channels = torch.from_numpy(t1_channels(image.numpy(), mask.numpy(), *measured))
    return FineScan(channels.movedim(0, -1).contiguous(), context.movedim(0, -1), truth, mask)


def simulate_pair(cube: Cube, draw: Sampler) -> tuple[FineScan, FineScan]:
    """Simulate two scans of a cube, within one mask."""
    anatomy = _draw_anatomy(cube, draw)
    mask, contrast = _draw_mask(anatomy, draw), draw.rng.uniform([0.48, 0.1], [0.82, 0.55])
    shared = mask, _context(anatomy, mask, draw), contrast, draw
    return _scan(anatomy, *shared), _scan(_resized(anatomy, draw), *shared)
