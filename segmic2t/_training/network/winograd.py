"""A 3 x 3 x 3 convolution and its gradients by Winograd's F(4, 3), for training on a CPU.

Each tile of 4^3 outputs takes 216 products for each pair of channels, instead of 1,728. That is
three times as fast as torch's convolution. The loops are in `winograd.c`, which is compiled on
first use.
"""

import ctypes
import os
import subprocess
from collections.abc import Iterator
from functools import cache
from math import ceil, prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._numerics.arrays import Array

_POINTS = 6**3
_TILES_AT_ONCE = 64  # So that they stay in the processor's cache.
_G = torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_KERNEL_TRANSFORM = torch.kron(_G, torch.kron(_G, _G))


@cache
def _library() -> ctypes.CDLL:
    with TemporaryDirectory() as folder:
        source, library = Path(__file__).with_suffix(".c"), Path(folder, "winograd.so")
        flags = ["-O2", "-march=native", "-fno-signed-zeros", "-shared", "-fPIC"]
        try:
            subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library], check=True)
        except FileNotFoundError as error:
            raise RuntimeError("Training needs a C compiler. Install gcc, or set CC.") from error
        return ctypes.CDLL(str(library))


def _transform(name: str, volume: Tensor, tiles: Array, chunk: range) -> None:
    shape, pointer = (ctypes.c_int * 5)(*volume.shape), ctypes.c_void_p
    function = getattr(_library(), name)
    function(pointer(volume.data_ptr()), shape, pointer(tiles.ctypes.data), chunk.start, len(chunk))


def _chunks(volume: Tensor) -> Iterator[range]:
    count = len(volume) * prod(ceil(length / 4) for length in volume.shape[1:4])
    for first in range(0, count, _TILES_AT_ONCE):
        yield range(first, min(first + _TILES_AT_ONCE, count))


def _buffer(channels: int) -> Array:
    return torch.empty(_TILES_AT_ONCE, _POINTS + 1, channels).numpy()  # torch aligns its memory.


def _by_point(tiles: Array, chunk: range) -> Array:
    """View a buffer as one matrix of (tiles, channels) for each point."""
    return tiles[: len(chunk), :_POINTS].swapaxes(0, 1)


def _products(a: Array, b: Array, out: Array, add: bool = False) -> None:
    arguments = [*out.shape[1:], a.shape[2], add]
    for one in (a, b, out):
        arguments += (
            ctypes.c_void_p(one.ctypes.data),
            (ctypes.c_int * 3)(*(s // 4 for s in one.strides)),
        )
    _library().products(*arguments)


class _Convolve(torch.autograd.Function):
    """The products are also in C, as NumPy's take 1.3 times as long and torch's 3 times."""

    @staticmethod
    def forward(context: Any, x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        context.save_for_backward(x, kernel)
        y = bias.expand(*x.shape[:4], -1).contiguous()
        inputs, outputs = _buffer(x.shape[-1]), _buffer(y.shape[-1])
        for chunk in _chunks(x):
            _transform("read_input", x, inputs, chunk)
            _products(_by_point(inputs, chunk), kernel.numpy(), _by_point(outputs, chunk))
            _transform("add_to_output", y, outputs, chunk)
        return y

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        (x, kernel), y_gradient = context.saved_tensors, gradients[0].contiguous()
        x_gradient, kernel_gradient = torch.zeros_like(x), np.zeros(kernel.shape, np.float32)
        transposed = kernel.mT.contiguous().numpy()
        inputs, outputs = _buffer(x.shape[-1]), _buffer(y_gradient.shape[-1])
        for chunk in _chunks(x):
            _transform("read_input", x, inputs, chunk)
            _transform("read_output", y_gradient, outputs, chunk)
            before, after = _by_point(inputs, chunk), _by_point(outputs, chunk)
            _products(before.mT, after, kernel_gradient, add=True)
            _products(after, transposed, before)
            _transform("add_to_input", x_gradient, inputs, chunk)
        return x_gradient, torch.from_numpy(kernel_gradient), y_gradient.flatten(0, 3).sum(0)


def convolve(x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    """Convolve (batch, x, y, z, inputs) with (outputs, 3, 3, 3, inputs), padding with zeros."""
    outputs, inputs = len(kernel), kernel.shape[-1]
    if outputs % 16 or inputs % 16:
        raise ValueError(f"The channels must be multiples of 16; got {inputs} and {outputs}.")
    transformed = _KERNEL_TRANSFORM @ kernel.permute(1, 2, 3, 4, 0).reshape(27, -1)
    return _Convolve.apply(x.contiguous(), transformed.view(_POINTS, inputs, outputs), bias)
