"""The network: a trunk that finds the brain, and a finer stage that names its parts."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from .._numerics.anatomy.encoding import Part
from .palettes import CONTRASTS

#: Channels at 4, 8, 16 and 32 mm.
WIDTHS = (32, 48, 80, 96)


class Convolution(nn.Module):
    """A 3D convolution whose weight is a matrix, as the Muon optimiser needs."""

    def __init__(
        self, inputs: int, outputs: int, size: int, stride: int = 1, gain: float = 1.0
    ) -> None:
        super().__init__()
        self.size, self.stride, self.padding = size, stride, (size - stride) // 2
        self.weight = nn.Parameter(
            nn.init.orthogonal_(torch.empty(outputs, size**3 * inputs), gain)
        )
        self.bias = nn.Parameter(torch.zeros(outputs))

    def kernel(self) -> Tensor:
        """Return the weight as (outputs, inputs, *size), with its channels last in memory."""
        return self.weight.view(len(self.weight), *[self.size] * 3, -1).permute(0, 4, 1, 2, 3)

    def forward(self, x: Tensor) -> Tensor:
        return functional.conv3d(x, self.kernel(), self.bias, self.stride, self.padding)


class Enlargement(Convolution):
    """Gives each voxel's features to its eight sub-voxels, each through its own weights."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, 8 * outputs, 1)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def kernel(self) -> Tensor:
        """Return the weight as (inputs, outputs, 2, 2, 2)."""
        return self.weight.view(2, 2, 2, len(self.bias), -1).permute(4, 3, 0, 1, 2)

    def forward(self, x: Tensor) -> Tensor:
        return functional.conv_transpose3d(x, self.kernel(), self.bias, stride=2)


class Residual(nn.Module):
    """Two convolutions added to their input. It starts near the identity, and needs no norm."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(width, width, 3, gain=1.4)
        self.second = Convolution(width, width, 3, gain=0.2)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(self.first(x.relu()).relu())


class Trunk(nn.Module):
    """A U-Net at 8 to 32 mm: cheap enough for a whole head."""

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(WIDTHS))
        self.stem = Convolution(2, WIDTHS[0], 4, stride=2)
        self.down = nn.ModuleList(Convolution(a, b, 2, stride=2, gain=1.2) for a, b in steps)
        self.encode = nn.ModuleList(Residual(b) for _, b in steps)
        self.up = nn.ModuleList(Enlargement(b, a) for a, b in steps[:0:-1])
        self.decode = nn.ModuleList(Residual(a) for a, _ in steps[:0:-1])
        self.parts_head = Enlargement(WIDTHS[1], len(Part))
        self.votes_head = Convolution(WIDTHS[1], len(CONTRASTS) + 1, 1, gain=0.1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return features at 4 and 8 mm, the parts' logits at 4 mm, and votes at 8 mm.

        The votes are a logit per contrast, which only help the training, and one for wrong axes.
        """
        x = detail = self.stem(x)
        skips = []
        for down, encode in zip(self.down, self.encode, strict=True):
            skips.append(x)
            x = encode(down(x.relu()))
        for up, decode in zip(self.up, self.decode, strict=True):
            x = decode(skips.pop() + up(x.relu()))
        context = x.relu()
        return detail, context, self.parts_head(context), self.votes_head(context)


class Refiner(nn.Module):
    """The work at 4 mm, which is most of the cost, and only the brain's box needs."""

    def __init__(self) -> None:
        super().__init__()
        self.up = Enlargement(WIDTHS[1], WIDTHS[0])
        self.blocks = nn.Sequential(Residual(WIDTHS[0]), Residual(WIDTHS[0]))
        self.widen = Convolution(WIDTHS[0], 2 * WIDTHS[0], 1, gain=1.4)
        self.parts_head = Convolution(2 * WIDTHS[0], 8 * len(Part), 1, gain=0.3)

    def forward(self, detail: Tensor, context: Tensor) -> Tensor:
        """Return the parts' logits at 2 mm, as channels: by part, then by sub-voxel."""
        return self.parts_head(self.widen(self.blocks(detail + self.up(context))).relu())


class Network(nn.Module):
    """Both stages, as they are trained."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.refiner = Trunk(), Refiner()

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the fine logits, the coarse logits and the votes."""
        detail, context, coarse, votes = self.trunk(x)
        return self.refiner(detail, context), coarse, votes
