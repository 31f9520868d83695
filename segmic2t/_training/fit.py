"""The training loop."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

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

Cut = TypeVar("Cut")
_OF_EACH_KIND = 2  # Raw twins and prepared paintings in a step.
_TWIN_SHRUNK = (0.015, 0.07)  # Of the brain's length.
# Warping costs more than painting, so each patch is painted several times.
_POOL = 20
_PAINTINGS_PER_PATCH = 3
_STAGE_WEIGHTS = torch.tensor([0.6, 1.0, 0.5])
_ADAM_FACTOR = 0.5
_WARM_UP_STEPS = 60
_DECAYING_SHARE = 0.7
# The result is a running mean of the weights over about this many steps.
_AVERAGED_STEPS = 150


def _pooled(cut: Callable[[], Cut], rng: np.random.Generator) -> Iterator[Cut]:
    pool: list[Cut] = []
    while True:
        pool = [*pool[1 - _POOL :], cut()]
        for _ in range(_PAINTINGS_PER_PATCH if len(pool) == _POOL else 1):
            yield pool[int(rng.integers(len(pool)))]


def _batches(
    heads: Sequence[Head], side: int, rng: np.random.Generator
) -> Iterator[tuple[list[Painting], list[Painting]]]:
    """Yield raw twins and prepared paintings."""

    def head() -> Head:
        return heads[int(rng.integers(len(heads)))]

    def cut_twins() -> list[Patch]:
        one, (same,) = head(), rng.spawn(1)
        shrunk = 0, rng.uniform(*_TWIN_SHRUNK)
        return [cut_patch(one, side, deepcopy(same), shrunk=share) for share in shrunk]

    twins = _pooled(cut_twins, rng)
    brains = _pooled(lambda: cut_patch(head(), side, rng, anywhere=False), rng)
    while True:
        pairs = zip(islice(twins, _OF_EACH_KIND), rng.spawn(_OF_EACH_KIND), strict=True)
        raw = [paint(patch, deepcopy(same), True, rng) for pair, same in pairs for patch in pair]
        yield raw, [paint(patch, rng, raw=False) for patch in islice(brains, _OF_EACH_KIND)]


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


@dataclass(frozen=True)
class Schedule:
    """All that decides a training, beside its start and its heads."""

    steps: int
    rate: float  # The highest.
    seed: int = 0
    side: int = 64  # Of a patch, in voxels.
    round_steps: int = 200  # A round has random numbers of its own, so a run can resume at any.


class Training:
    """A network as it learns, and the running mean of its weights, which is the result."""

    def __init__(self, start: Network, schedule: Schedule) -> None:
        self.mean, self.schedule, self.step = start, schedule, 0
        self._learner = deepcopy(start)
        self._optimisers = _optimisers(self._learner, schedule.rate)

    def _stateful(self) -> list[Any]:
        return [self.mean, self._learner, *self._optimisers]

    def save(self, path: Path) -> None:
        """Write what `resume` needs. A killed run leaves the last whole file."""
        states = [one.state_dict() for one in self._stateful()]
        torch.save((asdict(self.schedule), self.step, states), path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def resume(self, path: Path) -> None:
        """Go on from where a training with the same schedule was saved."""
        schedule, step, states = torch.load(path)
        if schedule != asdict(self.schedule):
            raise ValueError(f"{path} was begun with {schedule}. Give those, or another folder.")
        self.step = step
        for one, state in zip(self._stateful(), states, strict=True):
            one.load_state_dict(state)

    def run_round(self, heads: Sequence[Head]) -> Iterator[list[float]]:
        """Take a round of steps, and yield each one's loss per stage."""
        torch.set_flush_denormal(True)  # Vanishing probabilities would slow each step.
        plan, learner = self.schedule, self._learner
        for_painting, for_scoring = np.random.default_rng([plan.seed, self.step]).spawn(2)
        batches = _batches(heads, plan.side, for_painting)
        for step in range(self.step, min(self.step + plan.round_steps, plan.steps)):
            factor = min((step + 1) / _WARM_UP_STEPS, 1, (1 - step / plan.steps) / _DECAYING_SHARE)
            losses = stage_losses(learner, *next(batches), Chance(plan.side, for_scoring))
            if not losses.isfinite().all():
                raise FloatingPointError(f"The loss is not finite at step {step}. Lower the rate.")
            learner.zero_grad()
            (losses @ _STAGE_WEIGHTS).backward()
            torch.nn.utils.clip_grad_norm_(learner.parameters(), 1.0)
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * factor
                optimiser.step()
            _follow(self.mean, learner, step)
            self.step += 1
            yield losses.tolist()
