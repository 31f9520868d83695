"""Muon (Jordan et al., 2024): momentum whose singular values are all moved to about 1.

torch's own works in bfloat16, which takes ten times as long where the processor lacks that.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.9
# Random steps make the weights grow, and the network has no normalisation layers to undo that.
# A matrix's norm grows by about this many times the squared rate, which the decay removes.
_WEIGHT_DECAY = 5.0
# The odd polynomial that is applied to the singular values, five times over.
_A, _B, _C = 3.4445, -4.775, 2.0315


def orthogonalised(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = _A * matrix + (_B * gram + _C * gram @ gram) @ matrix
    return matrix


class Muon(torch.optim.Optimizer):
    """Moves each matrix by the learning rate times its own norm."""

    def __init__(self, matrices: Iterable[Tensor], rate: float) -> None:
        super().__init__(matrices, {"lr": rate})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for matrix in group["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix))
            mean.lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = orthogonalised(matrix.grad.lerp(mean, _MOMENTUM))
            matrix.mul_(1 - _WEIGHT_DECAY * group["lr"] ** 2)
            matrix.sub_(direction * (group["lr"] * matrix.norm() / (direction.norm() + 1e-7)))
