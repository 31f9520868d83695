"""The training examples of each step. They depend on the seed and the step alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from .._numerics.anatomy.encoding import FINE_CHANNELS, input_channels
from .curriculum import BASE_RATES, Curriculum
from .simulation.fine_t1 import FineScan, simulate_pair
from .simulation.geometry import Patch, cut_patch
from .simulation.materials import Head
from .simulation.medial_temporal import Region, cut_cube
from .simulation.sampler import Sampler, cell_means
from .simulation.scan import SimulatedScan, simulate_scan

# Simulation costs more than a training step. So three scans are simulated from each patch, and each
# scan is used three times. The offsets spread those repeats over the sequence.
_PATCH_OFFSETS, _SCAN_OFFSETS = (0, 20, 40), (0, 30, 60)
_PER_STEP = 2  # Of raw scans, of prepared ones, or of pairs.


@dataclass(frozen=True)
class Example:
    """A simulated scan as the network reads it, with what the losses need."""

    inputs: Tensor  # (*shape, channels)
    coarse_truth: Tensor  # (channels, *shape) at 4 mm.
    kind: str
    stripped: bool
    misoriented: bool
    # Only of prepared scans:
    fine_truth: Tensor  # (channels, *shape) at 2 mm.
    names: Tensor  # As in `Patch`.
    position: Tensor  # As in `Patch`, in cells of 8 mm.


def as_example(scan: SimulatedScan, raw: bool) -> Example:
    """Keep what training needs of a simulated scan."""
    patch = scan.patch
    return Example(
        inputs=torch.from_numpy(input_channels(scan.image.numpy())).movedim(0, -1).contiguous(),
        coarse_truth=cell_means(scan.truth),
        kind=scan.kind,
        stripped=scan.stripped,
        misoriented=patch.misoriented,
        fine_truth=scan.truth[: 0 if raw else FINE_CHANNELS].clone(),
        names=patch.names,
        position=patch.position[:, 2::4, 2::4, 2::4].clone(),
    )


def repeated(index: int, offsets: tuple[int, ...]) -> int:
    """Return the item at an index of a sequence that repeats each item several times."""
    return index // len(offsets) + offsets[index % len(offsets)]


class Examples:
    """An endless sequence of raw or of prepared scans, in cubes of `side` voxels."""

    def __init__(
        self, head: Callable[[int], Head], side: int, raw: bool, seed: int, rates: Curriculum
    ) -> None:
        @lru_cache(maxsize=2 * _PATCH_OFFSETS[-1])
        def patch(number: int) -> Patch:
            rng = np.random.default_rng([seed, raw, 0, number])
            return cut_patch(head(number), side, rng, raw, rates if raw else BASE_RATES)

        @lru_cache(maxsize=2 * _SCAN_OFFSETS[-1])
        def example(number: int) -> Example:
            rng = np.random.default_rng([seed, raw, 1, number])
            scan = simulate_scan(patch(repeated(number, _PATCH_OFFSETS)), rng, raw, rates)
            return as_example(scan, raw)

        self._example = example

    def of_step(self, step: int) -> list[Example]:
        """Return the examples of one training step."""
        indices = range(_PER_STEP * step, _PER_STEP * (step + 1))
        return [self._example(repeated(index, _SCAN_OFFSETS)) for index in indices]


class Pairs:
    """An endless sequence of pairs of fine T1 scans, in cubes of `side` mm."""

    def __init__(self, region: Callable[[int], Region], side: int, seed: int) -> None:
        @lru_cache(maxsize=2 * _SCAN_OFFSETS[-1])
        def pair(number: int) -> tuple[FineScan, FineScan]:
            draw = Sampler(side, np.random.default_rng([seed, number]))
            return simulate_pair(cut_cube(region(number), draw), draw)

        self._pair = pair

    def of_step(self, step: int) -> list[FineScan]:
        """Return the scans of one training step. The two of a pair follow each other."""
        indices = range(_PER_STEP * step, _PER_STEP * (step + 1))
        return [scan for index in indices for scan in self._pair(repeated(index, _SCAN_OFFSETS))]
