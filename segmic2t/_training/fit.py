"""The training loop."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .chance import Chance
from .layers import Convolution
from .losses import stage_losses
from .materials import Head
from .model import Network
from .muon import Muon
from .painter import Painting, paint
from .poses import Patch, cut_patch

_OF_EACH_KIND = 2  # Raw and prepared paintings in a step.
# Warping costs more than painting, so each patch is painted several times.
_POOL = 40
_PAINTINGS_PER_PATCH = 3
_STAGE_WEIGHTS = torch.tensor([0.6, 1.0, 0.5])
_ADAM_FACTOR = 0.5
_WARM_UP_STEPS = 60
_DECAYING_SHARE = 0.7
# The result is a running mean of the weights over about this many steps.
_AVERAGED_STEPS = 150


def _paintings(
    heads: Sequence[Head], side: int, raw: bool, rng: np.random.Generator
) -> Iterator[Painting]:
    pool: list[Patch] = []
    while True:
        head = heads[int(rng.integers(len(heads)))]
        pool = [*pool[1 - _POOL :], cut_patch(head, side, rng, anywhere=raw)]
        for _ in range(_PAINTINGS_PER_PATCH if len(pool) == _POOL else 1):
            yield paint(pool[int(rng.integers(len(pool)))], rng, raw)


def _batches(
    heads: Sequence[Head], side: int, rng: np.random.Generator
) -> Iterator[tuple[list[Painting], list[Painting]]]:
    """Yield raw and prepared paintings. The next ones are painted meanwhile, in a thread."""
    raw, prepared = (_paintings(heads, side, kind, rng) for kind in (True, False))

    def draw() -> tuple[list[Painting], list[Painting]]:
        return list(islice(raw, _OF_EACH_KIND)), list(islice(prepared, _OF_EACH_KIND))

    with ThreadPoolExecutor(1, initializer=torch.set_flush_denormal, initargs=(True,)) as painter:
        coming = painter.submit(draw)
        while True:
            ready, coming = coming.result(), painter.submit(draw)
            yield ready


def _optimisers(network: Network, rate: float) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, which it trains in fewer steps, and AdamW for the rest."""
    hidden, others = list[Tensor](), list[Tensor]()
    for name, parameter in network.named_parameters():
        (hidden if parameter.ndim == 2 and "head" not in name else others).append(parameter)
    return [
        Muon(hidden, rate),
        torch.optim.AdamW(others, _ADAM_FACTOR * rate, betas=(0.9, 0.98), weight_decay=0.0),
    ]


@torch.no_grad()
def _follow(mean: Network, learner: Network, step: int) -> None:
    share = max(1 / _AVERAGED_STEPS, 1 / (1 + step / 10))
    for average, current in zip(mean.modules(), learner.modules(), strict=True):
        if isinstance(average, Convolution) and isinstance(current, Convolution):
            average.weight.lerp_(current.weight, share)
            average.bias.lerp_(current.plain_bias(), share)


class Training:
    """A run of so many steps on patches of `side` voxels, which trains `network` in place."""

    def __init__(self, network: Network, steps: int, rate: float, seed: int, side: int) -> None:
        self.network, self.step, self._learner = network, 0, deepcopy(network)
        self._optimisers = _optimisers(self._learner, rate)
        self._plan = {"steps": steps, "rate": rate, "seed": seed, "side": side}

    def _parts(self) -> list[Any]:
        return [self.network, self._learner, *self._optimisers]

    def save(self, path: Path) -> None:
        """Store all that it takes to go on."""
        parts = [part.state_dict() for part in self._parts()]
        torch.save((self._plan, self.step, parts), scratch := path.with_suffix(".new"))
        scratch.replace(path)

    def resume(self, path: Path) -> None:
        """Go on from where a run with the same plan was saved."""
        plan, self.step, states = torch.load(path)
        if plan != self._plan:
            raise ValueError(f"{path} is of a run with {plan}. Pass those, or another folder.")
        for part, state in zip(self._parts(), states, strict=True):
            part.load_state_dict(state)

    def run(self, heads: Sequence[Head]) -> Iterator[list[float]]:
        """Yield each remaining step's loss per stage. A resumed run paints other heads."""
        torch.set_flush_denormal(True)  # Vanishing probabilities would slow each step.
        steps, seed, side = (int(self._plan[key]) for key in ("steps", "seed", "side"))
        for_painting, for_scoring = np.random.default_rng([seed, self.step]).spawn(2)
        learner, batches = self._learner, _batches(heads, side, for_painting)
        for step in range(self.step, steps):
            factor = min((step + 1) / _WARM_UP_STEPS, 1, (1 - step / steps) / _DECAYING_SHARE)
            losses = stage_losses(learner, *next(batches), Chance(side, for_scoring))
            if not losses.isfinite().all():
                raise FloatingPointError(f"The loss is not finite at step {step}. Lower the rate.")
            learner.zero_grad()
            (losses @ _STAGE_WEIGHTS).backward()
            torch.nn.utils.clip_grad_norm_(learner.parameters(), 1.0)
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * factor
                optimiser.step()
            _follow(self.network, learner, step)
            self.step = step + 1
            yield losses.tolist()
