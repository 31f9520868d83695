"""Write the network as ONNX files, and read it back from them.

torch's own exporter needs a further package, and keeps single precision and the
paths of the source files. This one stores half precision, which halves the size.
"""

import operator
from pathlib import Path
from typing import Any

import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import fx, nn

from .graph import Graph
from .layers import Layer, SubVoxelHead, Upsampling


class _Tracer(fx.Tracer):
    def is_leaf_module(self, m: nn.Module, module_qualified_name: str) -> bool:
        return isinstance(m, Layer)


def _model(module: Any, name: str) -> onnx.ModelProto:
    *steps, last = _Tracer().trace(module).nodes
    graph, names = Graph(), {step: step.name for step in steps if step.op == "placeholder"}
    inputs = list(names.values())
    for step in steps[len(inputs) :]:
        sources = [names[source] for source in step.all_input_nodes]
        if step.op != "call_module":
            names[step] = graph.node("Add" if step.target is operator.add else "Relu", *sources)
            continue
        layer = module.get_submodule(step.target)
        names[step] = graph.layer(layer, step.target, *sources)
        if isinstance(layer, SubVoxelHead):
            names[step] = graph.unfolded(names[step], len(layer.bias) // 4)
    renamed = dict(zip(map(names.get, last.all_input_nodes), module.outputs, strict=True))
    for tensors in (ends for node in graph.nodes for ends in (node.input, node.output)):
        tensors[:] = [renamed.get(tensor, tensor) for tensor in tensors]
    ends = [
        [helper.make_tensor_value_info(end, TensorProto.FLOAT, [None] * 4) for end in group]
        for group in (inputs, module.outputs)
    ]
    whole = helper.make_graph(graph.nodes, name, ends[0], ends[1], list(graph.constants.values()))
    return helper.make_model(whole, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def save_network(network: nn.Module, folder: Path) -> None:
    """Write a file for each of a network's modules. A killed run leaves whole files."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, module in network.named_children():
        unfinished = folder / f"{name}.part"
        unfinished.write_bytes(_model(module, name).SerializeToString())
        unfinished.replace(folder / f"{name}.onnx")


@torch.no_grad()
def load_network(network: nn.Module, folder: Path) -> None:
    """Fill a new network with the weights that `save_network` wrote."""
    for name, module in network.named_children():
        stored = {
            tensor.name: torch.tensor(numpy_helper.to_array(tensor))
            for tensor in onnx.load(folder / f"{name}.onnx").graph.initializer
        }
        for key, layer in module.named_modules():
            if isinstance(layer, Layer):
                kernel = stored[f"{key}.weight"].movedim(1, -1)
                free = kernel[:, 0] if isinstance(layer, Upsampling) else kernel[: len(layer.bias)]
                layer.weight.copy_(free.reshape(layer.weight.shape))
                layer.bias.copy_(stored[f"{key}.bias"][: len(layer.bias)])
