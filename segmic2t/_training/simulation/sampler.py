"""Random numbers and smooth random fields, all from one generator."""

from functools import cache

import numpy as np
import torch
from torch import Tensor


@cache
def _interpolation_matrix(length: int, side: int, align_corners: bool) -> Tensor:
    if align_corners:
        positions = torch.linspace(0, length - 1, side)
    else:
        positions = (torch.arange(side) + 0.5) * length / side - 0.5
    lower = positions.floor().clamp(0, length - 2)[:, None]
    beyond, points = positions[:, None] - lower, torch.arange(length)
    return (points == lower) * (1 - beyond) + (points == lower + 1) * beyond


def enlarge(cube: Tensor, side: int, align_corners: bool = False) -> Tensor:
    """Interpolate the last three axes linearly to `side` voxels each, faster than torch does."""
    matrix = _interpolation_matrix(cube.shape[-1], side, align_corners)
    planes = (matrix @ (cube @ matrix.T)).flatten(-2)
    return (matrix @ planes).unflatten(-1, (side, side))


def cell_means(maps: Tensor) -> Tensor:
    """Average the last three axes into voxels that are twice as large."""
    for axis in (-3, -2, -1):
        even, odd = maps.unflatten(axis, (-1, 2)).unbind(axis)
        maps = torch.lerp(even, odd, 0.5)
    return maps


class Sampler:
    """Draws the random choices for cubes of `side` voxels."""

    def __init__(self, side: int, rng: np.random.Generator) -> None:
        self.side, self.rng = side, rng

    def event(self, probability: float) -> bool:
        """Return true with this probability. An impossible event uses no random number."""
        return probability > 0 and bool(self.rng.random() < probability)

    def uniform(self, low: float, high: float) -> float:
        """Draw uniformly from a range."""
        return float(self.rng.uniform(low, high))

    def log_uniform(self, low: float, high: float) -> float:
        """Draw uniformly on a log scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def field(self, knots: int) -> Tensor:
        """Return random values with an SD of about 1, interpolated from `knots` per side."""
        values = torch.from_numpy(
            self.rng.standard_normal((min(knots, self.side),) * 3, np.float32)
        )
        if knots >= self.side:
            return values
        return enlarge(1.7 * values, self.side, align_corners=True)

    def voxels(self, weights: Tensor, count: int = 1) -> Tensor:
        """Return as (count, 3) the indices of voxels, drawn in proportion to their weights."""
        totals = (weights.flatten().double() + 1e-9).cumsum(0)
        draws = torch.from_numpy(np.sort(self.rng.random(count)))
        flat = torch.searchsorted(totals, draws * totals[-1])
        return torch.from_numpy(np.stack(np.unravel_index(flat.numpy(), weights.shape), 1))
