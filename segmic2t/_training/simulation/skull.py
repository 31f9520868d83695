"""Give a head another skull and scalp, above its eyes and ears.

The maps' skulls are thin and hold almost no marrow. A network that knows only those takes
the marrow of a thick skull for cortex, and its scalp too where thick slices blur the two.
"""

import torch
from torch import Tensor

from .materials import Material
from .sampler import Sampler, enlarge


def _layers(draw: Sampler) -> list[tuple[Material, float]]:
    """Draw each layer's thickness in mm, from the inside."""
    return [
        (Material.BONE, draw.uniform(0.7, 2.5)),
        (Material.MARROW, draw.uniform(0.5, 7)),
        (Material.BONE, draw.uniform(1, 2.5)),
        (Material.MUSCLE, max(0, draw.uniform(-2, 2))),
        (Material.FAT, draw.uniform(2, 8)),
        (Material.SKIN, draw.uniform(0.8, 2)),
    ]


def with_new_skull(codes: Tensor, to_skull: Tensor, position: Tensor, draw: Sampler) -> Tensor:
    """Return the codes at 1 mm. The distance and the position have cells of 4 mm."""
    _, forward, up = position
    above = up - forward / 4 - draw.uniform(-30, 0) + 3 * draw.field(8)
    uneven = to_skull * torch.exp(0.12 * draw.field(8) + 0.06 * draw.field(20))
    depth, above = enlarge(torch.stack([uneven, above]), len(codes))
    materials, thicknesses = zip(*_layers(draw), strict=True)
    layer = torch.bucketize(depth, torch.tensor(thicknesses).cumsum(0))
    vault = torch.tensor([*materials, Material.AIR], dtype=codes.dtype)[layer]
    outside = (codes <= Material.MARROW) & ((codes != Material.VEIN) | (depth > 2))
    return torch.where(outside & (above > 0) & (depth > -1), vault, codes)
