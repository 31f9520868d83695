"""The network's layers as ONNX nodes, on tensors in the layout (x, channels, y, z).

ONNX Runtime has fast kernels for 2D convolutions only. So x is their batch, and along x a
3 x 3 x 3 kernel goes through Winograd's F(4, 3): six products give four planes. The network
then takes half the time that it takes with 3D convolutions.
"""

from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from ..._numerics.arrays import Array
from .layers import Convolution, Upsampling

# The most planes along x that a tensor may have. At 4 mm they span 544 mm.
_MAX_PLANES = 136
_POINTS = (0, 1, -1, 2, -2)


def _powers(terms: int) -> Array:
    """Return the matrix that evaluates a polynomial at the points, and at infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


def _tiled(tile: Array) -> Array:
    """Repeat a matrix of 6 rows along a diagonal, 4 columns further each time."""
    whole = np.zeros((6 * _MAX_PLANES // 4, _MAX_PLANES + 2), np.float32)
    for number in range(_MAX_PLANES // 4):
        whole[6 * number : 6 * number + 6, 4 * number : 4 * number + tile.shape[1]] = tile
    return whole


class Graph:
    """Collects nodes. Those on constants alone are evaluated once, as the file is loaded."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[str, onnx.TensorProto] = {}
        self._numbers = count()

    def constant(self, value: Any, name: str = "") -> str:
        """Store an array, once for each name."""
        name = name or f"c{next(self._numbers)}"
        self.constants[name] = numpy_helper.from_array(np.asarray(value), name)
        return name

    def node(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node, whose inputs are names or constants, and return its output's name."""
        names = [one if isinstance(one, str) else self.constant(one) for one in inputs]
        output = f"t{next(self._numbers)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _regrouped(self, x: str, channels: int, like: str | None = None) -> str:
        """Read the planes and channels of `x` as planes of this many channels."""
        sides = self.node("Shape", like or x, start=2)
        return self.node("Reshape", x, self.node("Concat", [-1, channels], sides, axis=0))

    def _arranged(self, weight: str, order: list[int], shape: list[int]) -> str:
        return self.node("Reshape", self.node("Transpose", weight, perm=order), shape)

    def _winograd(self, x: str, weight: str, bias: str, outputs: int, inputs: int) -> str:
        node, planes = self.node, self.node("Shape", x, end=1)
        products = node("Mul", node("Div", node("Add", planes, [3]), [4]), [6])
        # Leaving out the first column, and those beyond the last plane, pads with zeros.
        into = self.constant(_tiled(np.linalg.inv(_powers(6)).T)[:, 1:], "into")
        back = self.constant(_tiled(_powers(4)).T, "back")
        into = node("Slice", into, [0, 0], node("Concat", products, planes, axis=0))
        back = node("Slice", back, [0, 0], node("Concat", planes, products, axis=0))
        taps = self._arranged(weight, [2, 0, 1, 3, 4], [3, -1])
        kernels = node("Reshape", node("MatMul", np.float32(_powers(3)), taps), [-1, inputs, 3, 3])
        # The product at the point 1 reaches all four planes alike, so it carries the bias.
        bias = node("Pad", bias, [outputs, 4 * outputs])
        tiles = self._regrouped(node("MatMul", into, node("Flatten", x)), 6 * inputs, like=x)
        tiles = node("Conv", tiles, kernels, bias, pads=[1] * 4, group=6)
        flat = node("Reshape", tiles, node("Concat", products, [-1], axis=0))
        return self._regrouped(node("MatMul", back, flat), outputs, like=x)

    def _strided(self, x: str, weight: str, bias: str, layer: Convolution, inputs: int) -> str:
        size, node = layer.size, self.node
        if layer.padding:  # Each window of planes overlaps the next by half.
            x = self._regrouped(node("Pad", x, [1, 0, 0, 0] * 2), 2 * inputs)
            x = node("Concat", node("Slice", x, [0], [-1]), node("Slice", x, [1], [2**30]), axis=1)
        kernel = self._arranged(weight, [0, 2, 1, 3, 4], [0, -1, size, size])
        x = self._regrouped(x, size * inputs)
        return node("Conv", x, kernel, bias, strides=[layer.stride] * 2, pads=[layer.padding] * 4)

    def unfolded(self, x: str, channels: int) -> str:
        """Turn channels in the order (x, channel, y, z) into voxels that are half as large."""
        return self.node("DepthToSpace", self._regrouped(x, 4 * channels), blocksize=2, mode="CRD")

    def layer(self, layer: Convolution | Upsampling, name: str, x: str) -> str:
        """Add a layer. Its kernel is stored as (outputs, inputs, x, y, z), in half precision."""
        tensors = {"weight": layer.kernel().movedim(-1, 1), "bias": layer.whole_bias()}
        weight, bias = (
            self.node(
                "Cast",
                self.constant(t.detach().half().numpy(), f"{name}.{key}"),
                to=TensorProto.FLOAT,
            )
            for key, t in tensors.items()
        )
        outputs, inputs = tensors["weight"].shape[:2]
        if isinstance(layer, Upsampling):
            kernel = self._arranged(weight, [2, 0, 3, 4, 1], [-1, inputs, 1, 1])
            bias = self.node("Gather", bias, np.tile(np.repeat(np.arange(outputs), 4), 2))
            return self.unfolded(self.node("Conv", x, kernel, bias), outputs)
        if layer.size == 3:
            return self._winograd(x, weight, bias, outputs, inputs)
        return self._strided(x, weight, bias, layer, inputs)
