"""Write the network as ONNX files, and read it back from them.

torch's own exporter needs a further package, and keeps single precision and the
paths of the source files. This one stores half precision, which halves the size.
"""

import operator
from collections.abc import Sequence
from pathlib import Path

import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import fx, nn

from .model import Convolution, Enlargement, Network

_OPERATORS = {operator.add: "Add", "relu": "Relu"}
_OUTPUTS = {"trunk": ("detail", "context", "parts", "votes"), "refiner": ("parts",)}


class _Tracer(fx.Tracer):
    def is_leaf_module(self, m: nn.Module, module_qualified_name: str) -> bool:
        return isinstance(m, Convolution)


def _convolution(
    layer: Convolution, name: str, source: str, result: str
) -> tuple[list[onnx.NodeProto], list[onnx.TensorProto]]:
    tensors = {f"{name}.weight": layer.kernel(), f"{name}.bias": layer.bias}
    weights = [
        numpy_helper.from_array(t.detach().half().numpy(), key) for key, t in tensors.items()
    ]
    nodes = [helper.make_node("Cast", [key], [f"{key}32"], to=TensorProto.FLOAT) for key in tensors]
    inputs = [source, *(f"{key}32" for key in tensors)]
    if isinstance(layer, Enlargement):
        nodes.append(helper.make_node("ConvTranspose", inputs, [result], strides=[2] * 3))
    else:
        strides, pads = [layer.stride] * 3, [layer.padding] * 6
        nodes.append(helper.make_node("Conv", inputs, [result], strides=strides, pads=pads))
    return nodes, weights


def _model(stage: nn.Module, name: str, output_names: Sequence[str]) -> onnx.ModelProto:
    *steps, last = _Tracer().trace(stage).nodes
    names = {step: step.name for step in steps}
    names.update(zip(last.all_input_nodes, output_names, strict=True))
    inputs, nodes, weights = [], [], []
    for step in steps:
        sources = [names[source] for source in step.all_input_nodes]
        if step.op == "placeholder":
            inputs.append(names[step])
        elif step.op == "call_module":
            layer = stage.get_submodule(step.target)
            assert isinstance(layer, Convolution)
            more_nodes, more_weights = _convolution(layer, step.target, sources[0], names[step])
            nodes += more_nodes
            weights += more_weights
        else:
            nodes.append(helper.make_node(_OPERATORS[step.target], sources, [names[step]]))
    ends = [
        [helper.make_tensor_value_info(end, TensorProto.FLOAT, [None] * 5) for end in group]
        for group in (inputs, output_names)
    ]
    graph = helper.make_graph(nodes, name, ends[0], ends[1], weights)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def save_network(network: Network, folder: Path) -> None:
    """Write trunk.onnx and refiner.onnx. A killed run leaves whole files."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, outputs in _OUTPUTS.items():
        unfinished = folder / f"{name}.part"
        unfinished.write_bytes(_model(getattr(network, name), name, outputs).SerializeToString())
        unfinished.replace(folder / f"{name}.onnx")


@torch.no_grad()
def load_network(folder: Path) -> Network:
    """Read the network that `save_network` wrote."""
    network = Network()
    for name in _OUTPUTS:
        for tensor in onnx.load(folder / f"{name}.onnx").graph.initializer:
            path, kind = tensor.name.rsplit(".", 1)
            layer = getattr(network, name).get_submodule(path)
            target = layer.kernel() if kind == "weight" else layer.bias
            target.copy_(torch.tensor(numpy_helper.to_array(tensor)))
    return network
