"""Add lesions, masses, infarcts, cavities and subdural collections to a healthy patch.

A lesion changes the image but not the parts, which remain what healthy anatomy would have there.
Fluid changes both.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from ..._names import PARTS_OF, WM, Part
from ..._numerics.arrays import Array
from ..._numerics.space.frame import VOXEL_MM
from .geometry import Mass, Patch
from .materials import Material
from .sampler import Sampler


@dataclass
class Phantom:
    """A patch with its ideal intensities, before the scanner adds its artefacts."""

    patch: Patch
    contrast: str
    gadolinium: bool
    levels: Array  # Of the materials.
    image: Tensor
    parts: Tensor  # (parts, *shape): each voxel's fractions.
    lesion: Tensor
    cavity: Tensor
    collection: Tensor

    @property
    def tissue(self) -> Tensor:
        """The share of each voxel that is GM or WM."""
        return self.parts[Part.CORTEX :].sum(0)

    def lesion_intensity(self, amount: Tensor | float) -> Tensor | float:
        """Return the brightness between WM, at 0, and a typical lesion, at 1."""
        white, lesion = self.levels[[Material.WM, Material.LESION]].tolist()
        return white + (lesion - white) * amount

    def add_lesion(self, share: Tensor, brightness: Tensor | float) -> None:
        """Turn a share of each voxel into lesion."""
        self.image += share * (brightness - self.image)
        self.lesion = torch.maximum(self.lesion, share)

    def replace_with_csf(
        self, share: Tensor, part: Part, draw: Sampler, is_cavity: bool = True
    ) -> None:
        """Turn a share of each voxel's tissue into fluid."""
        lost = share * self.tissue
        fluid = self.levels[Material.VENTRICLE] * (1 + 0.03 * draw.field(12))
        self.image += share * (1 - self.parts[Part.OUTSIDE]) * (fluid - self.image)
        self.parts[Part.CORTEX :] *= 1 - share
        self.parts[part] += lost
        self.lesion *= 1 - share
        if is_cavity:
            self.cavity = torch.maximum(self.cavity, share * (self.patch.to_surface < 0))


def _soft_mask(depth_mm: Tensor, edge_mm: float = 0.6) -> Tensor:
    return torch.sigmoid(depth_mm / edge_mm)


def irregular_distance(centre: Tensor, draw: Sampler) -> Tensor:
    """Return the distance from a voxel in mm, distorted so that a ball becomes irregular."""
    axes = [
        ((torch.arange(draw.side) - middle) * VOXEL_MM * draw.log_uniform(0.75, 1.33)) ** 2
        for middle in centre
    ]
    distance = (axes[0][:, None, None] + axes[1][:, None] + axes[2]).sqrt()
    bumps = draw.uniform(0, 0.18) * draw.field(8) + draw.uniform(0, 0.1) * draw.field(20)
    return distance * torch.exp(bumps)


def _hemisphere(patch: Patch, centre: Tensor, crosses: bool) -> Tensor:
    side = patch.to_midline[tuple(centre.long())].sign()
    return _soft_mask(patch.to_midline * side + 60 * crosses, 1.0)


def _plaques(white: Tensor, patch: Patch, draw: Sampler) -> Tensor:
    """Return the depth in mm inside scattered ovoids, which favour the ventricles' walls."""
    likely = white**2 * (0.15 + torch.exp(-patch.to_ventricles.relu() / 6))
    depth = torch.full_like(white, -9.0)
    largest = draw.uniform(2.5, 8)
    for centre in draw.voxels(likely, round(draw.log_uniform(3, 50))):
        radius = draw.log_uniform(1.7, largest)
        window = tuple(slice(max(0, int(c) - 7), min(draw.side, int(c) + 8)) for c in centre)
        grid = torch.meshgrid(*(torch.arange(w.start, w.stop) for w in window), indexing="ij")
        offsets = (torch.stack(grid, -1) - centre + draw.uniform(-0.5, 0.5)) * VOXEL_MM
        stretch = torch.eye(3) + torch.from_numpy(draw.rng.normal(0, 0.2, (3, 3))).float()
        depth[window] = torch.maximum(depth[window], radius - (offsets @ stretch).norm(dim=-1))
    return depth + draw.uniform(0, 0.7) * draw.field(36)


def _confluent(patch: Patch, draw: Sampler) -> Tensor:
    """Return roughly the depth in mm inside caps and bands that spread from the ventricles."""
    noise = draw.field(7) + 0.6 * draw.field(16) + 0.35 * draw.field(32)
    reach = draw.log_uniform(1.5, 12)
    temporal_falloff = (patch.position[2] + 12).clamp(max=0) / 3
    return reach * (0.45 + 0.55 * noise) - patch.to_ventricles + temporal_falloff


def _white_matter_lesions(phantom: Phantom, draw: Sampler) -> None:
    patch, parts = phantom.patch, phantom.parts
    white = parts[PARTS_OF[WM]].sum(0) * (1 - patch.share_of(Material.SEPTUM))
    # Beside large lesions, missing the small ones would hardly affect the loss.
    depth, widespread = _plaques(white, patch, draw), draw.event(0.5)
    if widespread and draw.event(0.7):
        depth = torch.maximum(depth, _confluent(patch, draw))
    share = _soft_mask(depth, draw.uniform(0.3, 0.9)) * white
    if widespread and draw.event(0.7):  # Those of the person whom the map shows.
        share = torch.maximum(share, patch.share_of(Material.LESION) * white)
    # A lesion is most intense in its middle, and has a haze around it that does not count.
    amount = 0.8 + draw.uniform(0, 0.12) * depth.clamp(0, 4) + 0.13 * draw.field(14)
    haze = draw.uniform(0, 0.4) * _soft_mask(depth, 2.5) * white
    phantom.image += haze * (phantom.lesion_intensity(1.0) - phantom.lesion_intensity(0.0))
    phantom.add_lesion(share, phantom.lesion_intensity(amount.clamp(0.5, 1.4)))


def _core(phantom: Phantom, depth: Tensor, radius: float, draw: Sampler) -> Tensor:
    """Return a mass's intensity: mottled, and sometimes necrotic, haemorrhagic or enhancing."""
    fluid, white = phantom.levels[[Material.VENTRICLE, Material.WM]].tolist()
    mottle = draw.field(int(draw.uniform(10, 24))) + 0.6 * draw.field(36)
    core = phantom.lesion_intensity(draw.log_uniform(0.55, 1.7) + draw.uniform(0.02, 0.22) * mottle)
    assert isinstance(core, Tensor)
    if phantom.gadolinium and draw.event(0.75):
        rim = _soft_mask(draw.log_uniform(2, 25) - depth + draw.uniform(0, 3) * mottle, 1.0)
        core = torch.lerp(core, white * (draw.uniform(1.25, 2.4) + 0.12 * mottle), rim)
    if draw.event(0.5):
        necrotic = _soft_mask(
            depth - radius * draw.uniform(0.15, 0.7) + draw.uniform(0, 4) * mottle
        )
        core += necrotic * draw.uniform(0.3, 0.9) * (fluid - core)
    if draw.event(0.25):
        blood = _soft_mask(draw.field(18) + 0.5 * mottle - draw.uniform(1, 2.2), 0.2)
        core *= 1 + blood * (0.7 if phantom.contrast == "t1" else -0.6)
    return core


def _mass(phantom: Phantom, mass: Mass, draw: Sampler) -> None:
    patch, parts = phantom.patch, phantom.parts
    depth = mass.radius - irregular_distance(mass.centre, draw)
    side = _hemisphere(patch, mass.centre, draw.event(0.3))
    # Swelling closes the sulci.
    closed = _soft_mask(depth + draw.uniform(0, 14), 2.0) * _soft_mask(-patch.to_surface) * side
    closed *= parts[Part.SULCAL_CSF]
    phantom.image += closed * (phantom.levels[Material.CORTEX] - phantom.levels[Material.CSF])
    parts[Part.SULCAL_CSF] -= closed
    parts[Part.CORTEX] += closed

    tissue = phantom.tissue * side
    if draw.event(0.75):
        white = (parts[Part.CEREBRAL_WM] + parts[Part.CEREBELLAR_WM]) * side
        spread = depth + draw.uniform(2, 24) * (1 + 0.35 * draw.field(7))
        oedema = _soft_mask(spread, draw.uniform(0.7, 3))
        oedema *= torch.lerp(white, tissue, max(0, draw.uniform(-0.6, 0.9)))
        amount = draw.uniform(0.6, 1.1) + 0.015 * depth.clamp(-15, 0) + 0.07 * draw.field(14)
        phantom.add_lesion(oedema, phantom.lesion_intensity(amount))
    share = _soft_mask(depth, draw.uniform(0.5, 2)) * tissue
    phantom.add_lesion(share, _core(phantom, depth, mass.radius, draw))


def _infarct(phantom: Phantom, draw: Sampler) -> None:
    """Add an artery's territory, which is widest at the cortex, as fresh or as scarred."""
    patch, parts = phantom.patch, phantom.parts
    (centre,) = draw.voxels(phantom.tissue * (patch.to_surface > -draw.log_uniform(6, 40)))
    depth = draw.uniform(12, 58) - irregular_distance(centre, draw)
    depth += draw.uniform(0, 0.8) * patch.to_surface.clamp(max=0)
    territory = _soft_mask(depth, draw.uniform(0.5, 1.5)) * _hemisphere(patch, centre, False)
    ribbon = 1 - draw.uniform(0, 0.7) * parts[Part.CORTEX]
    amount = draw.uniform(0.7, 1.3) + 0.15 * draw.field(20)
    phantom.add_lesion(territory * phantom.tissue, phantom.lesion_intensity(amount))
    if draw.event(0.65):
        strands = draw.uniform(0.5, 4) * (draw.field(16) + draw.field(40))
        cavitated = _soft_mask(depth - draw.uniform(2, 12) + strands, draw.uniform(0.7, 3))
        phantom.replace_with_csf(territory * cavitated * ribbon, Part.SULCAL_CSF, draw)


def _cavity(phantom: Phantom, draw: Sampler) -> None:
    (centre,) = draw.voxels(phantom.tissue * (phantom.patch.to_surface > -30))
    depth = draw.uniform(10, 44) - irregular_distance(centre, draw)
    side = _hemisphere(phantom.patch, centre, draw.event(0.15))
    if draw.event(0.5):
        scar = _soft_mask(depth + draw.uniform(1, 5) * (1 + draw.field(9))) * side
        phantom.add_lesion(scar * phantom.tissue, phantom.lesion_intensity(draw.uniform(0.7, 1.1)))
    phantom.replace_with_csf(_soft_mask(depth) * side, Part.SULCAL_CSF, draw)


def _periventricular_atrophy(phantom: Phantom, draw: Sampler) -> None:
    """Widen the ventricles at the cost of the tissue around them, which is not pushed."""
    patch = phantom.patch
    growth = draw.uniform(2, 14) * (1 + 0.2 * draw.field(4))
    growth *= ((patch.position[2] + 25) / 30).clamp(0.1, 1)
    share = _soft_mask(growth - patch.to_ventricles) * _soft_mask(-patch.to_surface - 6)
    phantom.replace_with_csf(share, Part.VENTRICLES, draw, is_cavity=False)
    absorbed = share * phantom.parts[Part.SULCAL_CSF]
    phantom.parts[Part.SULCAL_CSF] -= absorbed
    phantom.parts[Part.VENTRICLES] += absorbed


def add_gyral_atrophy(phantom: Phantom, draw: Sampler) -> None:
    """Take tissue from the brain's surface, and leave the skull where it is."""
    depth = phantom.tissue[None, None]
    for _ in range(2):
        depth = functional.avg_pool3d(functional.pad(depth, (1,) * 6, "replicate"), 3, 1)
    share = (10 * (draw.uniform(0.45, 0.85) - depth[0, 0]) + 0.5).clamp(0, 1)
    share *= _soft_mask(phantom.patch.to_ventricles - 5) * (2 * phantom.tissue).clamp(max=1)
    phantom.replace_with_csf(share, Part.SULCAL_CSF, draw, is_cavity=False)


def _collection(phantom: Phantom, depth: Tensor, draw: Sampler) -> None:
    """Fill the CSF beneath the skull with blood. `depth` is in mm, and positive inside it."""
    csf, cortex = phantom.levels[[Material.CSF, Material.CORTEX]].tolist()
    level = cortex * (draw.uniform(0.8, 1.15) if draw.event(0.5) else draw.log_uniform(0.55, 2.2))
    if abs(level - csf) < 0.4 * abs(cortex - csf):  # It could not be told from a wide CSF space.
        return
    share = _soft_mask(depth) * phantom.parts[Part.SULCAL_CSF]
    texture = 1 + draw.uniform(0, 0.08) * (draw.field(6) + draw.field(18))
    phantom.image += share * (level * texture - csf)
    phantom.parts[Part.SULCAL_CSF] -= share
    phantom.parts[Part.OUTSIDE] += share
    phantom.collection = share


def _small_mass(phantom: Phantom, draw: Sampler) -> None:
    for centre in draw.voxels(phantom.tissue, 1 + draw.event(0.3)):
        _mass(phantom, Mass(centre, draw.uniform(4, 16)), draw)


_DISEASE_PROBABILITIES = (
    (_white_matter_lesions, 0.45),
    (_small_mass, 0.05),
    (_infarct, 0.1),
    (_cavity, 0.09),
    (_periventricular_atrophy, 0.04),
)


def add_disease(phantom: Phantom, draw: Sampler) -> None:
    """Fill the space that was opened for a mass or a collection, and add other diseases."""
    if phantom.patch.collection is not None:
        _collection(phantom, phantom.patch.collection, draw)
    if phantom.patch.mass is not None:
        _mass(phantom, phantom.patch.mass, draw)
    for add, probability in _DISEASE_PROBABILITIES:
        if draw.event(probability):
            add(phantom, draw)
    phantom.image.clamp_(min=0)
