"""The losses. Truths and logits are laid out as (classes, batch, voxels)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._names import CONTRASTS, Part
from .._numerics.anatomy.encoding import IMAGE_KINDS, PART_OF_NAME, Mark
from .curriculum import BASE_RATES, Curriculum
from .examples import Example
from .network.layers import Classifier
from .network.model import AnatomyNetwork, HippocampusNetwork
from .simulation.fine_t1 import FineScan
from .simulation.sampler import Sampler

# Scoring every voxel would take as long as the convolutions, so cells of 4 mm are sampled.
_FINE_CELLS, _NAMED_CELLS = 7000, 3000
_NAMER_SIDE = 10  # In cells of 8 mm.
_RARE_VOTE_WEIGHT, _RARE_MARK_WEIGHT = 4.0, 3.0
# For each `Tissue`. The hippocampus and the amygdala are small, and would otherwise hardly count.
_CHANGE_WEIGHTS = torch.tensor([30.0, 30, 30, 8000, 8000])
_MEDIAL_TEMPORAL_WEIGHT = 6
_DEEP_CENTRE_MM = (0, 3, -14)
_SUB_VOXELS = torch.tensor(list(np.ndindex(2, 2, 2)))
_PART_OF_NAME = torch.tensor(PART_OF_NAME)
_FIRST_OF_ITS_PART = torch.tensor([PART_OF_NAME.index(p) == n for n, p in enumerate(PART_OF_NAME)])


def by_class(logits: Tensor) -> Tensor:
    """Turn a classifier's (batch, cells, channels) into (classes, batch, sub-voxels x cells)."""
    return logits.unflatten(2, (2, -1, 4)).permute(3, 0, 2, 4, 1).flatten(2)


def by_sub_voxel(truth: Tensor) -> Tensor:
    """Put (classes, batch, x, y, z) into the order of `by_class`."""
    cells = truth.unflatten(4, (-1, 2)).unflatten(3, (-1, 2)).unflatten(2, (-1, 2))
    return cells.permute(0, 1, 3, 5, 7, 2, 4, 6).flatten(2)


def _dice_terms(shares: Tensor, truth: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return two sums along the last axis, whose ratio is one minus the soft Dice."""
    return (weights * (shares - truth) ** 2).sum(-1), (weights * (shares**2 + truth**2)).sum(-1)


def _class_loss(logits: Tensor, truth: Tensor, weights: Tensor, dice_weight: float) -> Tensor:
    log_shares = logits.log_softmax(0)
    entropy = -(weights * (truth * log_shares).sum(0)).sum()
    error, size = _dice_terms(log_shares.exp().flatten(1), truth.flatten(1), weights.flatten())
    # A gradient through the size would inflate the small classes.
    return entropy + dice_weight * (error / (size.detach() + 5e-4))[1:].mean()


def _mark_loss(logits: Tensor, truth: Tensor, weights: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, truth, weights, reduction="sum")


def _rare_mark_loss(
    logits: Tensor, truth: Tensor, weights: Tensor, dice_if_absent: bool = True
) -> Tensor:
    """Add a Dice term for each scan, so that a few small lesions still affect the loss."""
    error, size = _dice_terms(logits.sigmoid(), truth, weights)
    if not dice_if_absent:
        error = error * (truth.amax(-1) > 0.5)
    entropy = _mark_loss(logits, truth, weights * (1 + _RARE_MARK_WEIGHT * truth))
    return 2 * entropy + 0.3 * (error / (size + 1e-4)).mean()


def _vote_loss(votes: Tensor, brain: Tensor, batch: Sequence[Example]) -> Tensor:
    """Score the image-level logits, for the kind of image and its orientation, within the brain."""
    votes = votes.flatten(1, 3).mT
    kinds = torch.tensor([IMAGE_KINDS.index(item.kind) for item in batch])[:, None].expand_as(brain)
    misoriented = torch.tensor([float(item.misoriented) for item in batch])
    loss = functional.cross_entropy(votes[:, :-1], kinds, reduction="none")
    loss = loss + functional.binary_cross_entropy_with_logits(
        votes[:, -1],
        misoriented[:, None].expand_as(brain),
        reduction="none",
        pos_weight=torch.tensor(_RARE_VOTE_WEIGHT),
    )
    return (loss * brain).mean()


def _anatomy_weight(item: Example) -> float:
    """Give less weight to an image that will be refused, as it only has to be recognised."""
    usable = item.kind in (*CONTRASTS, "phase-sensitive")
    return 0.1 if item.misoriented else 1.0 if usable else 0.25


def _trunk_loss(
    logits: Tensor, votes: Tensor, batch: Sequence[Example], rates: Curriculum
) -> Tensor:
    logits = by_class(logits.flatten(1, 3))
    truth = by_sub_voxel(torch.stack([item.coarse_truth for item in batch], 1))
    weights = torch.tensor([[_anatomy_weight(item)] for item in batch])
    weights = weights.expand_as(truth[0]) / truth[0].numel()
    has_skull = torch.tensor([[float(not item.stripped)] for item in batch])
    # Splitting once is far cheaper in the backward pass than indexing for each mark.
    parts, *by_mark = logits.split([len(Part), *[1] * len(Mark)])
    marks = {mark: (one.squeeze(0), truth[mark]) for mark, one in zip(Mark, by_mark, strict=True)}

    loss = _class_loss(parts, truth[: len(Part)], weights, 0.5)
    loss = loss + _rare_mark_loss(*marks[Mark.LESION], weights)
    loss = loss + 0.6 * _mark_loss(*marks[Mark.RIGHT], weights * (1 - truth[Part.OUTSIDE]))
    loss = loss + 4 * _mark_loss(*marks[Mark.CRANIUM], weights * has_skull)
    loss = loss + 3 * rates.artefacts * _mark_loss(*marks[Mark.MISSING], weights)
    loss = loss + 0.5 * _rare_mark_loss(*marks[Mark.CAVITY], weights)
    loss = loss + rates.collections * 0.5 * _rare_mark_loss(
        *marks[Mark.COLLECTION], weights, rates.dice_without_collection
    )
    loss = loss + rates.artefacts * 0.3 * _rare_mark_loss(*marks[Mark.VOID], weights)
    brain = 1 - truth[Part.OUTSIDE].unflatten(1, (8, -1)).mean(1)
    return loss + 0.6 * rates.artefacts * _vote_loss(votes, brain, batch)


def _sample_cells(importance: Tensor, count: int, draw: Sampler) -> tuple[Tensor, Tensor]:
    """Sample cells by their importance, with the weights for their sub-voxels that undo this."""
    cells = draw.voxels(importance, count)
    return cells, (importance.mean() / importance[*cells.T] / (8 * count)).repeat(8)


def _classify(classifier: Classifier, features: Tensor, cells: Sequence[Tensor]) -> Tensor:
    side = features.shape[1]
    strides = torch.tensor([side**2, side, 1])
    rows = torch.cat([some @ strides + number * side**3 for number, some in enumerate(cells)])
    picked = features.flatten(0, 3).index_select(0, rows)
    return by_class(classifier(picked.unflatten(0, (len(cells), -1))))


def _voxels_in(cells: Tensor, side: int) -> Tensor:
    """Return the flat indices of the cells' sub-voxels, in the order of `by_class`."""
    return (2 * cells + _SUB_VOXELS[:, None]).flatten(0, 1) @ torch.tensor([side**2, side, 1])


def _truth_at(item: Example, voxels: Tensor) -> Tensor:
    return torch.from_numpy(item.fine_truth.flatten(1).numpy().take(voxels.numpy(), axis=1))


def _refiner_loss(
    network: AnatomyNetwork, features: Tensor, batch: Sequence[Example], draw: Sampler
) -> Tensor:
    cells, cell_weights, truths = [], [], []
    for item in batch:
        importance = 1.1 - item.coarse_truth[Part.OUTSIDE] + 8 * item.coarse_truth[Mark.LESION]
        sampled, weight = _sample_cells(importance, _FINE_CELLS, draw)
        cells.append(sampled)
        cell_weights.append(weight / len(batch))
        truths.append(_truth_at(item, _voxels_in(sampled, draw.side)))
    parts, lesion = _classify(network.refiner.classifier, features, cells).split(len(Part))
    truth, weights = torch.stack(truths, 1), torch.stack(cell_weights)
    loss = _class_loss(parts, truth[: len(Part)], weights, 0.5)
    return loss + _rare_mark_loss(lesion.squeeze(0), truth[Mark.LESION], weights)


def _names_truth(item: Example, voxels: Tensor) -> Tensor:
    """Divide each part of these voxels among its structures, as the label map does."""
    counts = torch.zeros(len(PART_OF_NAME), len(voxels)) + 1e-3 * _FIRST_OF_ITS_PART[:, None]
    names = item.names[voxels].long().T
    counts.scatter_add_(0, names, torch.ones(names.shape))
    totals = torch.zeros(len(Part), len(voxels)).index_add_(0, _PART_OF_NAME, counts)
    return counts * (_truth_at(item, voxels)[: len(Part)] / totals)[_PART_OF_NAME]


def _deep_corner(item: Example, side: int, draw: Sampler) -> Tensor:
    """Return, in cells of 8 mm, the corner of a box about the deep structures."""
    target = torch.tensor(_DEEP_CENTRE_MM + draw.rng.normal(0, 6, 3)).view(3, 1, 1, 1)
    distances = (item.position - target).norm(dim=0)
    centre = torch.tensor(np.unravel_index(int(distances.argmin()), distances.shape))
    return (centre - side // 2).clamp(0, len(distances) - side)


def _namer_loss(
    network: AnatomyNetwork,
    refined: Tensor,
    context: Tensor,
    batch: Sequence[Example],
    draw: Sampler,
) -> Tensor:
    side = min(_NAMER_SIDE, context.shape[1])
    corners = [_deep_corner(item, side, draw) for item in batch]

    def boxes(maps: Tensor, scale: int) -> Tensor:
        cut = [
            one[*(slice(scale * c, scale * (c + side)) for c in corner)]
            for one, corner in zip(maps, corners, strict=True)
        ]
        return torch.stack(cut)

    features = network.namer.features(boxes(refined, 2), boxes(context, 1))
    cells, weights, truth = [], [], []
    for item, corner in zip(batch, corners, strict=True):
        sampled, weight = _sample_cells(torch.ones((2 * side,) * 3), _NAMED_CELLS, draw)
        cells.append(sampled)
        weights.append(weight / len(batch))
        truth.append(_names_truth(item, _voxels_in(sampled + 2 * corner, draw.side)))
    logits = _classify(network.namer.classifier, features, cells)
    return _class_loss(logits, torch.stack(truth, 1), torch.stack(weights), 2.0)


def anatomy_losses(
    network: AnatomyNetwork,
    raw: Sequence[Example],
    prepared: Sequence[Example],
    draw: Sampler,
    rates: Curriculum = BASE_RATES,
) -> dict[str, Tensor]:
    """Return the weighted loss of each module. Only the trunk ever sees a raw scan."""
    batch = [*prepared, *raw]
    detail, context, logits, votes = network.trunk(torch.stack([item.inputs for item in batch]))
    detail, context = detail[: len(prepared)], context[: len(prepared)]
    refined = network.refiner.features(detail, context)
    return {
        "trunk": 0.6 * _trunk_loss(logits, votes, batch, rates),
        "refiner": _refiner_loss(network, refined, prepared, draw),
        "namer": 0.5 * _namer_loss(network, refined, context, prepared, draw),
    }


def hippocampus_losses(network: HippocampusNetwork, batch: Sequence[FineScan]) -> dict[str, Tensor]:
    """Score each voxel, and the change of each tissue's volume within a pair of scans."""
    logits = network.hippocampus(
        torch.stack([scan.image for scan in batch]), torch.stack([scan.context for scan in batch])
    )
    log_shares = by_class(logits.flatten(1, 3)).log_softmax(0)
    truth = by_sub_voxel(torch.stack([scan.truth for scan in batch], 1))
    masks = torch.zeros(1, len(batch), *batch[0].mask.shape)
    inner = (slice(2, -2),) * 3  # The simulated blur wraps around at the cube's faces.
    masks[0, :, *inner] = torch.stack([scan.mask[inner] for scan in batch]).float()
    weights = by_sub_voxel(masks)[0] / masks[0, 0, *inner].numel()
    errors = ((log_shares.exp() - truth) * weights).sum(-1)
    # This weight does not depend on the truth, so it biases no class.
    near = torch.stack([scan.context[..., -2:].sum(-1).flatten().repeat(8) for scan in batch])
    weights = weights * (0.3 + _MEDIAL_TEMPORAL_WEIGHT * (4 * near).clamp(max=1))
    return {
        "voxels": -(truth * log_shares * weights).sum() / len(batch),
        "change": _CHANGE_WEIGHTS @ (errors[:, ::2] - errors[:, 1::2]).square().mean(1),
    }
