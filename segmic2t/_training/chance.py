"""Random numbers and smooth random fields, all from one generator."""

import numpy as np
import torch
from torch import Tensor


def _interpolate(cube: Tensor, positions: Tensor) -> Tensor:
    """Sample the last three axes linearly, several times faster than torch's function."""
    lower = positions.floor().clamp(0, cube.shape[-1] - 2)[:, None]
    beyond, points = positions[:, None] - lower, torch.arange(cube.shape[-1])
    hats = (points == lower) * (1 - beyond) + (points == lower + 1) * beyond
    planes = (hats @ cube @ hats.T).flatten(-2)
    return (hats @ planes).unflatten(-1, (len(positions), len(positions)))


def enlarge(cube: Tensor, side: int) -> Tensor:
    """Divide a cube into `side` voxels along each of its last three axes."""
    return _interpolate(cube, (torch.arange(side) + 0.5) * cube.shape[-1] / side - 0.5)


class Chance:
    """Draws the choices for cubes of `side` voxels."""

    def __init__(self, side: int, rng: np.random.Generator) -> None:
        self.side, self.rng = side, rng

    def of(self, probability: float) -> bool:
        """Return true with this probability."""
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        """Draw evenly from a range."""
        return float(self.rng.uniform(low, high))

    def log_between(self, low: float, high: float) -> float:
        """Draw evenly on a log scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def field(self, points: int) -> Tensor:
        """Return random values of about unit spread, smooth between `points` per side."""
        values = torch.from_numpy(self.rng.standard_normal((points,) * 3, np.float32))
        if points >= self.side:
            return values[: self.side, : self.side, : self.side]
        return 1.7 * _interpolate(values, torch.linspace(0, points - 1, self.side))

    def voxels(self, weights: Tensor, count: int = 1) -> Tensor:
        """Return as (count, 3) the indices of voxels, drawn in proportion to their weights."""
        totals = (weights.flatten().double() + 1e-9).cumsum(0)
        draws = torch.from_numpy(np.sort(self.rng.random(count)))
        flat = torch.searchsorted(totals, draws * totals[-1])
        return torch.from_numpy(np.stack(np.unravel_index(flat.numpy(), weights.shape), 1))
