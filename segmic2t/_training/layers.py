"""The network's layers."""

import torch
from torch import Tensor, nn
from torch.nn import functional

# The share by which a layer's centre follows its input at each step.
_FOLLOWING = 0.1


def _sample(x: Tensor) -> Tensor:
    return x[:, :, 1::3, 1::3, 1::3].movedim(1, -1) if min(x.shape[2:]) > 3 else x.movedim(1, -1)


class Convolution(nn.Module):
    """A 3D convolution. Its weight is a matrix, as the Muon optimiser needs.

    The weight acts on the input less its running mean, which the bias makes up for. Otherwise
    each step would shift all outputs at once, and most units would soon fall silent for good.
    """

    def __init__(
        self, inputs: int, outputs: int, size: int, stride: int = 1, gain: float = 1.0
    ) -> None:
        super().__init__()
        self.size, self.stride, self.padding = size, stride, (size - stride) // 2
        weight = nn.init.orthogonal_(torch.empty(outputs, size**3 * inputs), gain)
        self.weight, self.bias = nn.Parameter(weight), nn.Parameter(torch.zeros(outputs))
        self.centre: Tensor = nn.Buffer(torch.zeros(inputs))

    def _response(self, even: Tensor) -> Tensor:
        """Return what the weight makes of an input that has these values everywhere."""
        return (self.weight.view(len(self.bias), -1, len(even)).sum(1) * even).sum(1)

    def plain_bias(self) -> Tensor:
        """Return the bias for an input that is not centred."""
        return self.bias - self._response(self.centre)

    def bias_for(self, rows: Tensor) -> Tensor:
        """Return the plain bias. In training, the centre follows these rows of channels."""
        if torch.is_grad_enabled():
            with torch.no_grad():
                mean = rows.reshape(-1, len(self.centre)).float().mean(0)
                step = _FOLLOWING * (mean - self.centre)
                self.bias.add_(self._response(step))
                self.centre = self.centre + step
        return self.plain_bias()

    def _cubes(self) -> Tensor:
        return self.weight.view(len(self.bias), *[self.size] * 3, -1)

    def kernel(self) -> Tensor:
        """Return the weight as (outputs, inputs, *size), with its channels last in memory."""
        return self._cubes().permute(0, 4, 1, 2, 3)

    def forward(self, x: Tensor) -> Tensor:
        bias = self.bias_for(_sample(x))
        return functional.conv3d(x, self.kernel(), bias, self.stride, self.padding)


class Enlargement(Convolution):
    """Gives each voxel's features to its eight sub-voxels, each through its own weights."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__(inputs, 8 * outputs, 1, gain=gain)
        self.size, self.bias = 2, nn.Parameter(torch.zeros(outputs))

    def _response(self, even: Tensor) -> Tensor:
        return super()._response(even) / 8

    def kernel(self) -> Tensor:
        """Return the weight as (inputs, outputs, 2, 2, 2)."""
        return self._cubes().permute(4, 0, 1, 2, 3)

    def forward(self, x: Tensor) -> Tensor:
        return functional.conv_transpose3d(x, self.kernel(), self.bias_for(_sample(x)), stride=2)


class Residual(nn.Module):
    """Two convolutions added to their input. It starts near the identity, and needs no norm."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(width, width, 3, gain=1.4)
        self.second = Convolution(width, width, 3, gain=0.7)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(self.first(x.relu()).relu())


class Answer(nn.Module):
    """Logits for each voxel's sub-voxels, as channels in the order (x, class, y, z)."""

    def __init__(self, width: int, classes: int) -> None:
        super().__init__()
        self.widen = Convolution(width, 2 * width, 1, gain=1.4)
        self.head = Convolution(2 * width, 8 * classes, 1, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.widen(x).relu())

    def at(self, rows: Tensor) -> Tensor:
        """Answer for some voxels, whose features are on the last axis."""
        for layer in (self.widen, self.head):
            rows = functional.linear(rows, layer.weight, layer.bias_for(rows[:, ::16]))
            rows = rows.relu() if layer is self.widen else rows
        return rows
