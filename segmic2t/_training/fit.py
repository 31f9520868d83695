"""The training loop."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from itertools import islice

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


def train(
    network: Network, heads: Sequence[Head], steps: int, rate: float, seed: int, side: int = 64
) -> Iterator[list[float]]:
    """Train in place on patches of `side` voxels, and yield each step's loss per stage."""
    torch.set_flush_denormal(True)  # Vanishing probabilities would slow each step.
    learner, (for_painting, for_scoring) = deepcopy(network), np.random.default_rng(seed).spawn(2)
    optimisers, batches = _optimisers(learner, rate), _batches(heads, side, for_painting)
    for step in range(steps):
        factor = min((step + 1) / _WARM_UP_STEPS, 1, (1 - step / steps) / _DECAYING_SHARE)
        losses = stage_losses(learner, *next(batches), Chance(side, for_scoring))
        if not losses.isfinite().all():
            raise FloatingPointError(f"The loss is not finite at step {step}. Lower the rate.")
        learner.zero_grad()
        (losses @ _STAGE_WEIGHTS).backward()
        torch.nn.utils.clip_grad_norm_(learner.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * factor
            optimiser.step()
        _follow(network, learner, step)
        yield losses.tolist()
