"""How wrong the network is about some paintings.

Truths and logits are laid out as (classes, paintings, voxels).
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._names import Part
from .._numerics.anatomy.encoding import FINE_CHANNELS, PART_OF_NAME, Mark, input_channels
from .chance import Chance
from .layers import Answer
from .model import Network
from .painter import Painting

# Where bfloat16 is emulated, it is slower than single precision.
_HAS_BFLOAT16 = any(has for name, has in torch.cpu.get_capabilities().items() if "bf16" in name)
# Scoring every voxel would take as long as the convolutions. So cells of 4 mm are drawn.
_FINE_CELLS, _NAMED_CELLS = 7000, 3000
_NAMER_SIDE = 10  # In cells of 8 mm.
_RARE_VOTE_WEIGHT, _RARE_MARK_WEIGHT = 4.0, 3.0
_DEEP_CENTRE_MM = (0, 3, -14)
_SUB_VOXELS = torch.tensor(list(np.ndindex(2, 2, 2)))
_PART_OF_NAME = torch.tensor(PART_OF_NAME)
_FIRST_OF_ITS_PART = torch.tensor([PART_OF_NAME.index(p) == n for n, p in enumerate(PART_OF_NAME)])


def _unfold(logits: Tensor) -> Tensor:
    """Turn an answer's channels into classes, with each cell's sub-voxels in a row."""
    count, cells = len(logits), logits[0, 0].numel()
    by_sub_voxel = logits.reshape(count, 2, -1, 4, cells).permute(2, 0, 1, 3, 4)
    return by_sub_voxel.reshape(-1, count, 8 * cells).float()


def _misfit_and_size(shares: Tensor, truth: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return two sums along the last axis, whose ratio is one minus the soft Dice."""
    return (weights * (shares - truth) ** 2).sum(-1), (weights * (shares**2 + truth**2)).sum(-1)


def _class_loss(logits: Tensor, truth: Tensor, weights: Tensor, dice: float) -> Tensor:
    log_shares = logits.log_softmax(0)
    entropy = -(weights * (truth * log_shares).sum(0)).sum()
    shares = log_shares[1:].exp().flatten(1)
    misfit, size = _misfit_and_size(shares, truth[1:].flatten(1), weights.flatten())
    # A gradient through the size would inflate the small classes.
    return entropy + dice * (misfit / (size.detach() + 5e-4)).mean()


def _mark_loss(logits: Tensor, truth: Tensor, weights: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, truth, weights, reduction="sum")


def _rare_mark_loss(logits: Tensor, truth: Tensor, weights: Tensor) -> Tensor:
    """Add each painting's own Dice, or a few small lesions would not be worth finding."""
    misfit, size = _misfit_and_size(logits.sigmoid(), truth, weights)
    entropy = _mark_loss(logits, truth, weights * (1 + _RARE_MARK_WEIGHT * truth))
    return 2 * entropy + 0.3 * (misfit / (size + 1e-4)).mean()


def _shared_loss(logits: Tensor, truth: Tensor, weights: Tensor) -> Tensor:
    """Score what both the trunk and the refiner answer."""
    loss = _class_loss(logits[: len(Part)], truth[: len(Part)], weights, 0.5)
    return loss + _rare_mark_loss(logits[Mark.LESION], truth[Mark.LESION], weights)


def _vote_loss(votes: Tensor, brain: Tensor, batch: Sequence[Painting]) -> Tensor:
    votes = votes.flatten(2).float()
    modality = torch.tensor([item.modality for item in batch])[:, None].expand_as(brain)
    misoriented = torch.tensor([float(item.patch.misoriented) for item in batch])
    wrong = functional.cross_entropy(votes[:, :-1], modality, reduction="none")
    wrong = wrong + functional.binary_cross_entropy_with_logits(
        votes[:, -1],
        misoriented[:, None].expand_as(brain),
        reduction="none",
        pos_weight=torch.tensor(_RARE_VOTE_WEIGHT),
    )
    return (wrong * brain).mean()


def _trunk_loss(logits: Tensor, votes: Tensor, batch: Sequence[Painting]) -> Tensor:
    cells, logits = len(batch[0].image) // 4, _unfold(logits)
    truth = _cell_means(torch.stack([item.truth for item in batch], 1))
    truth = truth.view(*truth.shape[:2], cells, 2, cells, 2, cells, 2)
    truth = truth.permute(0, 1, 3, 5, 7, 2, 4, 6).flatten(2)
    # A head on its side only has to be noticed, and found well enough for that.
    weights = torch.tensor([[1 - 0.9 * item.patch.misoriented] for item in batch])
    weights = weights.expand_as(truth[0]) / truth[0].numel()
    has_skull = torch.tensor([[float(not item.stripped)] for item in batch])

    loss = _shared_loss(logits, truth, weights)
    in_brain = weights * (1 - truth[Part.OUTSIDE])
    loss = loss + 0.6 * _mark_loss(logits[Mark.RIGHT], truth[Mark.RIGHT], in_brain)
    loss = loss + 0.5 * _rare_mark_loss(logits[Mark.CAVITY], truth[Mark.CAVITY], weights)
    loss = loss + 4 * _mark_loss(logits[Mark.CRANIUM], truth[Mark.CRANIUM], weights * has_skull)
    brain = 1 - truth[Part.OUTSIDE].unflatten(1, (8, -1)).mean(1)
    return loss + 0.6 * _vote_loss(votes, brain, batch)


def _draw_cells(interest: Tensor, count: int, chance: Chance) -> tuple[Tensor, Tensor]:
    """Draw cells by their interest, with the weights for their sub-voxels that undo this."""
    cells = chance.voxels(interest, count)
    return cells, (interest.mean() / interest[*cells.T] / (8 * count)).repeat(8)


def _answer_at(answer: Answer, features: Tensor, cells: Sequence[Tensor]) -> Tensor:
    rows = features.permute(0, 2, 3, 4, 1).flatten(1, 3)
    strides = torch.tensor([features.shape[-1] ** 2, features.shape[-1], 1])
    picked = [row.index_select(0, some @ strides) for row, some in zip(rows, cells, strict=True)]
    return answer.at(torch.stack(picked)).mT


def _voxels_in(cells: Tensor, side: int) -> Tensor:
    """Return the flat indices of the cells' sub-voxels, in the order of `_unfold`."""
    return (2 * cells + _SUB_VOXELS[:, None]).flatten(0, 1) @ torch.tensor([side**2, side, 1])


def _truth_at(item: Painting, channels: int, voxels: Tensor) -> Tensor:
    return torch.stack([channel.take(voxels) for channel in item.truth[:channels]])


def _cell_means(maps: Tensor) -> Tensor:
    """Average the last three axes into voxels that are twice as large."""
    for axis in (-3, -2, -1):
        even, odd = maps.unflatten(axis, (-1, 2)).unbind(axis)
        maps = torch.lerp(even, odd, 0.5)
    return maps


def _refiner_loss(
    network: Network, features: Tensor, batch: Sequence[Painting], chance: Chance
) -> Tensor:
    cells, weights, truth = [], [], []
    for item in batch:
        interest = (
            1.1 - item.truth[Part.OUTSIDE, ::2, ::2, ::2] + 8 * _cell_means(item.truth[Mark.LESION])
        )
        drawn, weight = _draw_cells(interest, _FINE_CELLS, chance)
        cells.append(drawn)
        weights.append(weight / len(batch))
        truth.append(_truth_at(item, FINE_CHANNELS, _voxels_in(drawn, chance.side)))
    logits = _unfold(_answer_at(network.refiner.answer, features, cells))
    return _shared_loss(logits, torch.stack(truth, 1), torch.stack(weights))


def names_truth(item: Painting, voxels: Tensor) -> Tensor:
    """Divide each part of these voxels among its names, as the label map does."""
    counts = torch.zeros(len(PART_OF_NAME), len(voxels)) + 1e-3 * _FIRST_OF_ITS_PART[:, None]
    names = item.patch.names[voxels].long().T
    counts.scatter_add_(0, names, torch.ones(names.shape))
    totals = torch.zeros(len(Part), len(voxels)).index_add_(0, _PART_OF_NAME, counts)
    return counts * (_truth_at(item, len(Part), voxels) / totals)[_PART_OF_NAME]


def _deep_corner(item: Painting, side: int, chance: Chance) -> Tensor:
    """Return, in cells of 8 mm, the corner of a box about the deep structures."""
    target = torch.tensor(_DEEP_CENTRE_MM + chance.rng.normal(0, 6, 3)).view(3, 1, 1, 1)
    distances = (item.patch.position[:, 2::4, 2::4, 2::4] - target).norm(dim=0)
    centre = torch.tensor(np.unravel_index(int(distances.argmin()), distances.shape))
    return (centre - side // 2).clamp(0, len(distances) - side)


def _namer_loss(
    network: Network, refined: Tensor, context: Tensor, batch: Sequence[Painting], chance: Chance
) -> Tensor:
    side = min(_NAMER_SIDE, context.shape[-1])
    corners = [_deep_corner(item, side, chance) for item in batch]

    def boxes(maps: Tensor, scale: int) -> Tensor:
        cut = [
            one[*(slice(scale * c, scale * (c + side)) for c in corner)]
            for one, corner in zip(maps.movedim(1, -1), corners, strict=True)
        ]
        return torch.stack(cut).permute(0, 4, 1, 2, 3)

    features = network.namer.features(boxes(refined, 2), boxes(context, 1))
    cells, weights, truth = [], [], []
    for item, corner in zip(batch, corners, strict=True):
        drawn, weight = _draw_cells(torch.ones((2 * side,) * 3), _NAMED_CELLS, chance)
        cells.append(drawn)
        weights.append(weight / len(batch))
        truth.append(names_truth(item, _voxels_in(drawn + 2 * corner, chance.side)))
    logits = _unfold(_answer_at(network.namer.answer, features, cells))
    return _class_loss(logits, torch.stack(truth, 1), torch.stack(weights), 2.0)


def stage_losses(
    network: Network, raw: Sequence[Painting], prepared: Sequence[Painting], chance: Chance
) -> Tensor:
    """Return the loss of each stage. Only the trunk ever sees a raw scan."""
    batch = [*prepared, *raw]
    images = torch.from_numpy(np.stack([input_channels(item.image.numpy()) for item in batch]))
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        images = images.contiguous(memory_format=torch.channels_last_3d)
        detail, context, logits, votes = network.trunk(images)
        # Cutting with the channels last keeps the gradients in that layout, which is faster.
        detail, context = (
            maps.movedim(1, -1)[: len(prepared)].movedim(-1, 1) for maps in (detail, context)
        )
        refined = network.refiner.features(detail, context)
        return torch.stack(
            [
                _trunk_loss(logits, votes, batch),
                _refiner_loss(network, refined, prepared, chance),
                _namer_loss(network, refined, context, prepared, chance),
            ]
        )
