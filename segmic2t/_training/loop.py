"""The training loop."""

import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .network.layers import Layer
from .network.muon import Muon

#: Gives the terms of the loss, from a network and the number of a step.
Losses = Callable[[Any, int], dict[str, Tensor]]

_ADAM_RATE_FACTOR = 0.5
_WARM_UP_STEPS = 60
_AVERAGED_STEPS = 150  # The result is a running mean of the weights over about this many steps.


def _optimisers(network: nn.Module, rate: float) -> list[torch.optim.Optimizer]:
    """Use Muon for the hidden matrices, which it trains in fewer steps, and AdamW for the rest."""
    hidden, others = list[Tensor](), list[Tensor]()
    for name, parameter in network.named_parameters():
        (hidden if parameter.ndim == 2 and "head" not in name else others).append(parameter)
    adam = torch.optim.AdamW(others, _ADAM_RATE_FACTOR * rate, betas=(0.9, 0.98), weight_decay=0.0)
    return [Muon(hidden, rate), adam]


@torch.no_grad()
def _update_average(average: nn.Module, learner: nn.Module, step: int) -> None:
    share = max(1 / _AVERAGED_STEPS, 1 / (1 + step / 10))
    for mean, current in zip(average.modules(), learner.modules(), strict=True):
        if isinstance(mean, Layer) and isinstance(current, Layer):
            mean.weight.lerp_(current.weight, share)
            mean.bias.lerp_(current.uncentred_bias(), share)


class Training:
    """Trains `network` in place. A run that is saved and resumed gives the same weights.

    The learning rate falls linearly to zero over the last `decay_steps`.
    """

    def __init__(
        self, network: nn.Module, losses: Losses, steps: int, rate: float, decay_steps: int
    ) -> None:
        self.network, self._learner = network, deepcopy(network)
        self._losses, self._steps, self._decay_steps = losses, steps, decay_steps
        self._optimisers = _optimisers(self._learner, rate)
        #: The loss of each finished step, and the processor time that they took.
        self.history: list[float] = []
        self.seconds = 0.0

    def _stateful(self) -> list[Any]:
        return [self.network, self._learner, *self._optimisers]

    def save(self, path: Path) -> None:
        """Store all that is needed to resume."""
        states = [part.state_dict() for part in self._stateful()]
        torch.save((self.history, self.seconds, states), scratch := path.with_suffix(".new"))
        scratch.replace(path)

    def resume(self, path: Path) -> None:
        """Continue from where a run was saved."""
        self.history, self.seconds, states = torch.load(path)
        for part, state in zip(self._stateful(), states, strict=True):
            part.load_state_dict(state)

    def run(self) -> Iterator[dict[str, float]]:
        """Take the remaining steps, and yield the terms of each one's loss."""
        torch.set_flush_denormal(True)  # Vanishing probabilities would slow each step.
        for step in range(len(self.history), self._steps):
            start, terms = time.process_time(), self._losses(self._learner, step)
            loss = torch.stack(list(terms.values())).sum()
            if not loss.isfinite():
                raise FloatingPointError(f"The loss is not finite at step {step}. Lower the rate.")
            self._learner.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._learner.parameters(), 1.0)
            factor = min(
                (step + 1) / _WARM_UP_STEPS, 1, (self._steps - step) / max(self._decay_steps, 1)
            )
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * factor
                optimiser.step()
            _update_average(self.network, self._learner, step)
            self.history.append(loss.item())
            self.seconds += time.process_time() - start
            yield {name: term.item() for name, term in terms.items()}
