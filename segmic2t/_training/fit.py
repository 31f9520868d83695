"""The training loop."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._numerics.anatomy.encoding import Part, input_channels
from .materials import Head
from .model import Network
from .painter import Painter, Painting
from .poses import Patch, cut_patch

_BATCH = 2
# Warping costs more than painting, so each patch is painted several times.
_POOL = 48
_STEPS_PER_PATCH = 2
_RARE_VOTE_WEIGHT = 4.0
_WARM_UP_STEPS = 60
_DECAYING_SHARE = 0.7
# Where bfloat16 is emulated, it is slower than single precision.
_HAS_BFLOAT16 = any(has for name, has in torch.cpu.get_capabilities().items() if "bf16" in name)


def _batches(
    heads: Sequence[Head], side: int, rng: np.random.Generator
) -> Iterator[list[Painting]]:
    painter = Painter(side, rng)
    pool: list[Patch] = []
    while True:
        for _ in range(1 if len(pool) == _POOL else _STEPS_PER_PATCH * _BATCH):
            pool = [*pool[1 - _POOL :], cut_patch(heads[int(rng.integers(len(heads)))], side, rng)]
        for _ in range(_STEPS_PER_PATCH):
            yield [painter.paint(pool[n]) for n in rng.choice(len(pool), _BATCH, replace=False)]


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(2)


def _part_loss(logits: Tensor, truth: Tensor, weights: Tensor) -> Tensor:
    """Cross-entropy plus soft Dice, on (batch, parts, voxels). Both are least at the truth."""
    log_shares = logits.log_softmax(1)
    shares = log_shares.exp()
    entropy = -weights @ _dot(truth, log_shares).sum(1) / (len(weights) * truth.shape[2])
    size = weights @ (_dot(shares, shares) + _dot(truth, truth))
    misfit = size - 2 * weights @ _dot(shares, truth)
    return entropy + 0.5 * (misfit / (size + truth.shape[2] / 500))[1:].mean()


def _loss(network: Network, batch: Sequence[Painting]) -> Tensor:
    images = torch.from_numpy(np.stack([input_channels(item.image.numpy()) for item in batch]))
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        outputs = network(images.contiguous(memory_format=torch.channels_last_3d))
    fine, coarse, votes = (output.contiguous().float() for output in outputs)

    count, cells = len(batch), images.shape[-1] // 2
    parts = torch.stack([item.parts for item in batch])
    parts = parts.view(count, cells, 2, cells, 2, cells, 2, -1).permute(0, 7, 2, 4, 6, 1, 3, 5)
    parts = parts.reshape(count, len(Part), 8, -1)
    coarse_parts = parts.mean(2)
    misoriented = torch.tensor([float(item.misoriented) for item in batch])
    # A head on its side only has to be noticed, and found well enough for that.
    weights = 1 - 0.9 * misoriented
    loss = _part_loss(fine.view(count, len(Part), -1), parts.flatten(2), weights)
    loss = loss + 0.4 * _part_loss(coarse.flatten(2), coarse_parts, weights)

    brain = 1 - coarse_parts[:, Part.OUTSIDE].view(count, cells, cells, cells)
    brain = functional.avg_pool3d(brain, 2).flatten(1)
    contrasts = torch.tensor([item.contrast for item in batch])[:, None].expand_as(brain)
    votes = votes.flatten(2)
    wrong = functional.cross_entropy(votes[:, :-1], contrasts, reduction="none")
    wrong = wrong + functional.binary_cross_entropy_with_logits(
        votes[:, -1],
        misoriented[:, None].expand_as(brain),
        reduction="none",
        pos_weight=torch.tensor(_RARE_VOTE_WEIGHT),
    )
    return loss + 0.15 * (wrong * brain).mean()


def _optimisers(network: Network, rate: float) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, which it trains in fewer steps, and AdamW for the rest."""
    hidden, others = list[Tensor](), list[Tensor]()
    for name, parameter in network.named_parameters():
        (hidden if parameter.ndim == 2 and "head" not in name else others).append(parameter)
    return [
        torch.optim.Muon(hidden, rate, weight_decay=0.04, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, rate, betas=(0.9, 0.98), weight_decay=0.0),
    ]


def train(
    network: Network, heads: Sequence[Head], steps: int, rate: float, seed: int, side: int = 64
) -> Iterator[float]:
    """Train in place on patches of `side` voxels, and yield each step's loss."""
    torch.set_flush_denormal(True)  # Vanishing probabilities would slow each step.
    optimisers = _optimisers(network, rate)
    batches = _batches(heads, side, np.random.default_rng(seed))
    for step in range(steps):
        factor = min((step + 1) / _WARM_UP_STEPS, 1, (1 - step / steps) / _DECAYING_SHARE)
        loss = _loss(network, next(batches))
        if not loss.isfinite():
            raise FloatingPointError(f"The loss is {loss.item()} at step {step}. Lower the rate.")
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * factor
            optimiser.step()
        yield loss.item()
