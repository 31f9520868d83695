"""Paint lesions, masses, infarcts and cavities into a healthy patch.

A lesion changes the image and leaves the parts, which so stay what anatomy expects.
Fluid changes both.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from .._names import PARTS_OF, WM, Part
from .._numerics.arrays import Array
from .._numerics.space.frame import VOXEL_MM
from .chance import Chance
from .materials import Material
from .poses import Mass, Patch


@dataclass
class Canvas:
    """A patch as it is being painted, before any scanner has seen it."""

    patch: Patch
    modality: str
    gadolinium: bool
    levels: Array  # Of the materials.
    image: Tensor
    parts: Tensor  # (parts, *shape): each voxel's fractions.
    lesion: Tensor
    cavity: Tensor

    @property
    def tissue(self) -> Tensor:
        """The share of each voxel that is GM or WM."""
        return self.parts[Part.CORTEX :].sum(0)

    def wetness(self, amount: Tensor | float) -> Tensor | float:
        """Return the brightness between WM, at 0, and a typical lesion, at 1."""
        white, wet = self.levels[[Material.WM, Material.LESION]].tolist()
        return white + (wet - white) * amount

    def sicken(self, share: Tensor, brightness: Tensor | float) -> None:
        """Turn a share of each voxel into lesion."""
        self.image += share * (brightness - self.image)
        self.lesion = torch.maximum(self.lesion, share)

    def flood(self, share: Tensor, part: Part, chance: Chance, is_cavity: bool = True) -> None:
        """Turn a share of each voxel's tissue into fluid."""
        lost = share * self.tissue
        fluid = self.levels[Material.VENTRICLE] * (1 + 0.03 * chance.field(12))
        self.image += share * (1 - self.parts[Part.OUTSIDE]) * (fluid - self.image)
        self.parts[Part.CORTEX :] *= 1 - share
        self.parts[part] += lost
        self.lesion *= 1 - share
        if is_cavity:
            self.cavity = torch.maximum(self.cavity, share * (self.patch.to_surface < 0))


def _within(depth_mm: Tensor, edge_mm: float = 0.6) -> Tensor:
    return torch.sigmoid(depth_mm / edge_mm)


def _ragged_distance(centre: Tensor, chance: Chance) -> Tensor:
    """Return mm from a voxel, so bent that a ball becomes an uneven lump."""
    axes = [
        ((torch.arange(chance.side) - middle) * VOXEL_MM * chance.log_between(0.75, 1.33)) ** 2
        for middle in centre
    ]
    distance = (axes[0][:, None, None] + axes[1][:, None] + axes[2]).sqrt()
    bumps = chance.between(0, 0.18) * chance.field(8) + chance.between(0, 0.1) * chance.field(20)
    return distance * torch.exp(bumps)


def _hemisphere(patch: Patch, centre: Tensor, crosses: bool) -> Tensor:
    side = patch.to_midline[tuple(centre.long())].sign()
    return _within(patch.to_midline * side + 60 * crosses, 1.0)


def _plaques(white: Tensor, patch: Patch, chance: Chance) -> Tensor:
    """Return the depth in mm inside scattered ovoids, which favour the ventricles' walls."""
    likely = white**2 * (0.15 + torch.exp(-patch.to_ventricles.relu() / 6))
    depth = torch.full_like(white, -9.0)
    largest = chance.between(2.5, 8)
    for centre in chance.voxels(likely, round(chance.log_between(3, 50))):
        radius = chance.log_between(1.7, largest)
        window = tuple(slice(max(0, int(c) - 7), min(chance.side, int(c) + 8)) for c in centre)
        grid = torch.meshgrid(*(torch.arange(w.start, w.stop) for w in window), indexing="ij")
        offsets = (torch.stack(grid, -1) - centre + chance.between(-0.5, 0.5)) * VOXEL_MM
        stretch = torch.eye(3) + torch.from_numpy(chance.rng.normal(0, 0.2, (3, 3))).float()
        depth[window] = torch.maximum(depth[window], radius - (offsets @ stretch).norm(dim=-1))
    return depth + chance.between(0, 0.7) * chance.field(36)


def _confluent(patch: Patch, chance: Chance) -> Tensor:
    """Return roughly the depth in mm inside caps and bands that spread from the ventricles."""
    noise = chance.field(7) + 0.6 * chance.field(16) + 0.35 * chance.field(32)
    reach = chance.log_between(1.5, 12)
    above_the_temporal_horns = (patch.position[2] + 12).clamp(max=0) / 3
    return reach * (0.45 + 0.55 * noise) - patch.to_ventricles + above_the_temporal_horns


def _white_matter_lesions(canvas: Canvas, chance: Chance) -> None:
    patch, parts = canvas.patch, canvas.parts
    white = parts[PARTS_OF[WM]].sum(0) * (1 - patch.share_of(Material.SEPTUM))
    # Beside large lesions, missing the small ones would cost next to nothing.
    depth, widespread = _plaques(white, patch, chance), chance.of(0.5)
    if widespread and chance.of(0.7):
        depth = torch.maximum(depth, _confluent(patch, chance))
    share = _within(depth, chance.between(0.3, 0.9)) * white
    if widespread and chance.of(0.7):  # Those of the person whom the map shows.
        share = torch.maximum(share, patch.share_of(Material.LESION) * white)
    # A lesion is wettest in its middle, and has a haze around it that does not count.
    amount = 0.8 + chance.between(0, 0.12) * depth.clamp(0, 4) + 0.13 * chance.field(14)
    haze = chance.between(0, 0.4) * _within(depth, 2.5) * white
    canvas.image += haze * (canvas.wetness(1.0) - canvas.wetness(0.0))
    canvas.sicken(share, canvas.wetness(amount.clamp(0.5, 1.4)))


def _core(canvas: Canvas, depth: Tensor, radius: float, chance: Chance) -> Tensor:
    """Return the brightness inside a mass: mottled, and at times dead, bleeding or enhancing."""
    fluid, white = canvas.levels[[Material.VENTRICLE, Material.WM]].tolist()
    mottle = chance.field(int(chance.between(10, 24))) + 0.6 * chance.field(36)
    core = canvas.wetness(chance.log_between(0.55, 1.7) + chance.between(0.02, 0.22) * mottle)
    assert isinstance(core, Tensor)
    if canvas.gadolinium and chance.of(0.75):
        rim = _within(chance.log_between(2, 25) - depth + chance.between(0, 3) * mottle, 1.0)
        core = torch.lerp(core, white * (chance.between(1.25, 2.4) + 0.12 * mottle), rim)
    if chance.of(0.5):
        dead = _within(depth - radius * chance.between(0.15, 0.7) + chance.between(0, 4) * mottle)
        core += dead * chance.between(0.3, 0.9) * (fluid - core)
    if chance.of(0.25):
        blood = _within(chance.field(18) + 0.5 * mottle - chance.between(1, 2.2), 0.2)
        core *= 1 + blood * (0.7 if canvas.modality == "t1" else -0.6)
    return core


def _mass(canvas: Canvas, mass: Mass, chance: Chance) -> None:
    patch, parts = canvas.patch, canvas.parts
    depth = mass.radius - _ragged_distance(mass.centre, chance)
    side = _hemisphere(patch, mass.centre, chance.of(0.3))
    # Swelling closes the sulci.
    closed = _within(depth + chance.between(0, 14), 2.0) * _within(-patch.to_surface) * side
    closed *= parts[Part.SULCAL_CSF]
    canvas.image += closed * (canvas.levels[Material.CORTEX] - canvas.levels[Material.CSF])
    parts[Part.SULCAL_CSF] -= closed
    parts[Part.CORTEX] += closed

    tissue = canvas.tissue * side
    if chance.of(0.75):
        white = (parts[Part.CEREBRAL_WM] + parts[Part.CEREBELLAR_WM]) * side
        spread = depth + chance.between(2, 24) * (1 + 0.35 * chance.field(7))
        oedema = _within(spread, chance.between(0.7, 3))
        oedema *= torch.lerp(white, tissue, max(0, chance.between(-0.6, 0.9)))
        amount = chance.between(0.6, 1.1) + 0.015 * depth.clamp(-15, 0) + 0.07 * chance.field(14)
        canvas.sicken(oedema, canvas.wetness(amount))
    share = _within(depth, chance.between(0.5, 2)) * tissue
    canvas.sicken(share, _core(canvas, depth, mass.radius, chance))


def _infarct(canvas: Canvas, chance: Chance) -> None:
    """Paint an artery's territory, which is widest at the cortex, as fresh or as scarred."""
    patch, parts = canvas.patch, canvas.parts
    (centre,) = chance.voxels(canvas.tissue * (patch.to_surface > -chance.log_between(6, 40)))
    depth = chance.between(12, 58) - _ragged_distance(centre, chance)
    depth += chance.between(0, 0.8) * patch.to_surface.clamp(max=0)
    territory = _within(depth, chance.between(0.5, 1.5)) * _hemisphere(patch, centre, False)
    ribbon = 1 - chance.between(0, 0.7) * parts[Part.CORTEX]
    amount = chance.between(0.7, 1.3) + 0.15 * chance.field(20)
    canvas.sicken(territory * canvas.tissue, canvas.wetness(amount))
    if chance.of(0.65):
        strands = chance.between(0.5, 4) * (chance.field(16) + chance.field(40))
        melted = _within(depth - chance.between(2, 12) + strands, chance.between(0.7, 3))
        canvas.flood(territory * melted * ribbon, Part.SULCAL_CSF, chance)


def _cavity(canvas: Canvas, chance: Chance) -> None:
    (centre,) = chance.voxels(canvas.tissue * (canvas.patch.to_surface > -30))
    depth = chance.between(10, 44) - _ragged_distance(centre, chance)
    side = _hemisphere(canvas.patch, centre, chance.of(0.15))
    if chance.of(0.5):
        scar = _within(depth + chance.between(1, 5) * (1 + chance.field(9))) * side
        canvas.sicken(scar * canvas.tissue, canvas.wetness(chance.between(0.7, 1.1)))
    canvas.flood(_within(depth) * side, Part.SULCAL_CSF, chance)


def _eaten_ventricles(canvas: Canvas, chance: Chance) -> None:
    """Widen the ventricles at the cost of the tissue around them, which is not pushed."""
    patch = canvas.patch
    growth = chance.between(2, 14) * (1 + 0.2 * chance.field(4))
    growth *= ((patch.position[2] + 25) / 30).clamp(0.1, 1)
    share = _within(growth - patch.to_ventricles) * _within(-patch.to_surface - 6)
    canvas.flood(share, Part.VENTRICLES, chance, is_cavity=False)
    swallowed = share * canvas.parts[Part.SULCAL_CSF]
    canvas.parts[Part.SULCAL_CSF] -= swallowed
    canvas.parts[Part.VENTRICLES] += swallowed


def waste_gyri(canvas: Canvas, chance: Chance) -> None:
    """Take tissue from the brain's surface, and leave the skull where it is."""
    depth = canvas.tissue[None, None]
    for _ in range(2):
        depth = functional.avg_pool3d(functional.pad(depth, (1,) * 6, "replicate"), 3, 1)
    share = (10 * (chance.between(0.45, 0.85) - depth[0, 0]) + 0.5).clamp(0, 1)
    share *= _within(canvas.patch.to_ventricles - 5) * (2 * canvas.tissue).clamp(max=1)
    canvas.flood(share, Part.SULCAL_CSF, chance, is_cavity=False)


def _small_mass(canvas: Canvas, chance: Chance) -> None:
    for centre in chance.voxels(canvas.tissue, 1 + chance.of(0.3)):
        _mass(canvas, Mass(centre, chance.between(4, 16)), chance)


_SHARES = (
    (_white_matter_lesions, 0.45),
    (_small_mass, 0.05),
    (_infarct, 0.1),
    (_cavity, 0.09),
    (_eaten_ventricles, 0.04),
)


def add_disease(canvas: Canvas, chance: Chance) -> None:
    """Paint the patch's mass, if it has one, and each other disease by its share."""
    if canvas.patch.mass is not None:
        _mass(canvas, canvas.patch.mass, chance)
    for paint, share in _SHARES:
        if chance.of(share):
            paint(canvas, chance)
    canvas.image.clamp_(min=0)
