"""Left-right equivariant layers. Tensors are (batch, x, y, z, channels).

Features come in pairs: the second half of the channels is computed with the mirrored kernels of
the first half. Mirroring the input along x then mirrors every feature map and swaps the halves,
so a mirrored head gets exactly the mirrored result (Cohen and Welling, 2016).
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from .winograd import convolve

# The running mean of a layer's input moves by this share towards each batch's mean.
_MEAN_MOMENTUM = 0.1


def _swap_pairs(values: Tensor, axis: int = -1) -> Tensor:
    return values.roll(values.shape[axis] // 2, axis)


class Layer(nn.Module):
    """A linear layer whose free weights form a matrix, as the Muon optimiser needs.

    The weights act on the input minus its running mean. Otherwise each step would shift all
    outputs at once, and most ReLUs would soon be permanently inactive.
    """

    def __init__(self, rows: int, columns: int, biases: int, inputs: int, gain: float) -> None:
        super().__init__()
        self.weight = nn.Parameter(nn.init.orthogonal_(torch.empty(rows, columns), gain))
        self.bias = nn.Parameter(torch.zeros(biases))
        self.input_mean: Tensor = nn.Buffer(torch.zeros(inputs))
        self.paired_input = True

    def kernel(self) -> Tensor:
        """Return the whole kernel, as (outputs, x, y, z, inputs)."""
        raise NotImplementedError

    def _response(self, constant: Tensor) -> Tensor:
        """Return the weights' response to a spatially constant input."""
        return self.weight.view(len(self.bias), -1, len(constant)).sum(1) @ constant

    def uncentred_bias(self) -> Tensor:
        """Return the free biases for an input whose mean was not subtracted."""
        return self.bias - self._response(self.input_mean)

    def whole_bias(self) -> Tensor:
        """Return the bias of each output."""
        return self.uncentred_bias().repeat(2)

    def _bias_for(self, x: Tensor) -> Tensor:
        """Return the whole bias. In training, first update the running mean from `x`."""
        if torch.is_grad_enabled():
            with torch.no_grad():
                mean = x.reshape(-1, x.shape[-1])[::13].mean(0)
                mean = (mean + _swap_pairs(mean)) / 2 if self.paired_input else mean
                step = _MEAN_MOMENTUM * (mean - self.input_mean)
                self.bias.add_(self._response(step))
                self.input_mean = self.input_mean + step
        return self.whole_bias()


class Convolution(Layer):
    """A convolution. The first layer of a network reads images, which are not `paired_input`."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int,
        stride: int = 1,
        gain: float = 1.0,
        paired_input: bool = True,
    ) -> None:
        super().__init__(outputs // 2, size**3 * inputs, outputs // 2, inputs, gain)
        self.size, self.stride, self.padding = size, stride, (size - stride) // 2
        self.paired_input = paired_input

    def kernel(self) -> Tensor:
        free = self.weight.view(len(self.weight), *[self.size] * 3, -1)
        mirrored = _swap_pairs(free.flip(1)) if self.paired_input else free.flip(1)
        return torch.cat([free, mirrored])

    def forward(self, x: Tensor) -> Tensor:
        kernel, bias = self.kernel(), self._bias_for(x)
        if self.size == 3:
            return convolve(x, kernel, bias)
        if self.padding:
            x = functional.pad(x, (0, 0, *[self.padding] * 6))
            for axis in (1, 2, 3):
                x = x.unfold(axis, self.size, self.stride)
            x = x.movedim(4, -1).flatten(4)
        elif self.size == 2:
            x = x.unflatten(3, (-1, 2)).unflatten(2, (-1, 2)).unflatten(1, (-1, 2))
            x = x.permute(0, 1, 3, 5, 2, 4, 6, 7).flatten(4)
        return functional.linear(x, kernel.flatten(1), bias)


class Upsampling(Layer):
    """A transposed convolution: each of a voxel's eight sub-voxels has its own weights."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__(4 * outputs, inputs, outputs // 2, inputs, gain * 0.5**0.5)

    def _response(self, constant: Tensor) -> Tensor:
        return (self.weight @ constant).view(2, -1, 4).mean((0, 2))

    def kernel(self) -> Tensor:
        free = self.weight.view(-1, 1, 2, 2, self.weight.shape[1])
        return torch.cat([free, _swap_pairs(_swap_pairs(free), 0)], 1)

    def forward(self, x: Tensor) -> Tensor:
        kernel, bias = self.kernel().movedim(0, 3).flatten(0, 3), self._bias_for(x).repeat(8)
        cells = functional.linear(x, kernel, bias).unflatten(-1, (2, 2, 2, -1))
        return cells.permute(0, 1, 4, 2, 5, 3, 6, 7).flatten(5, 6).flatten(3, 4).flatten(1, 2)


class SubVoxelHead(Convolution):
    """Gives logits for each voxel's eight sub-voxels, as channels in the order (x, class, y, z).

    The `antisymmetric` classes change their sign in a mirror image.
    """

    def __init__(self, inputs: int, classes: int, antisymmetric: Sequence[int] = ()) -> None:
        super().__init__(inputs, 8 * classes, 1, gain=0.3)
        signs = torch.ones(2, classes, 4)
        signs[1, list(antisymmetric)] = -1
        self._signs = signs.flatten()

    def kernel(self) -> Tensor:
        return super().kernel() * self._signs.view(-1, 1, 1, 1, 1)

    def whole_bias(self) -> Tensor:
        return super().whole_bias() * self._signs


class InvariantHead(Convolution):
    """Gives logits that are the same in a mirror image."""

    def __init__(self, inputs: int, classes: int) -> None:
        super().__init__(inputs, 2 * classes, 1, gain=0.1)

    def kernel(self) -> Tensor:
        return super().kernel().unflatten(0, (2, -1)).mean(0)

    def whole_bias(self) -> Tensor:
        return self.uncentred_bias()


class Residual(nn.Module):
    """Two convolutions added to their input. It starts near the identity, and needs no norm."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(width, width, 3, gain=1.4)
        self.second = Convolution(width, width, 3, gain=0.7)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(self.first(x.relu()).relu())


class Classifier(nn.Module):
    """One hidden layer and a `SubVoxelHead`. It also takes (batch, voxels, channels)."""

    def __init__(self, width: int, classes: int, antisymmetric: Sequence[int] = ()) -> None:
        super().__init__()
        self.hidden = Convolution(width, 2 * width, 1, gain=1.4)
        self.head = SubVoxelHead(2 * width, classes, antisymmetric)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.hidden(x).relu())
