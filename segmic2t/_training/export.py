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
from .layers import Convolution
from .model import Network


class _Tracer(fx.Tracer):
    def is_leaf_module(self, m: nn.Module, module_qualified_name: str) -> bool:
        return isinstance(m, Convolution)


def _model(stage: Any, name: str) -> onnx.ModelProto:
    *steps, last = _Tracer().trace(stage).nodes
    graph, names = Graph(), {step: step.name for step in steps if step.op == "placeholder"}
    inputs = list(names.values())
    for step in steps[len(inputs) :]:
        sources = [names[source] for source in step.all_input_nodes]
        if step.op != "call_module":
            names[step] = graph.node("Add" if step.target is operator.add else "Relu", *sources)
            continue
        layer = stage.get_submodule(step.target)
        names[step] = graph.layer(layer, step.target, *sources)
        if step.target == "answer.head":
            names[step] = graph.unfolded(names[step], len(layer.bias) // 8)
    renamed = dict(zip(map(names.get, last.all_input_nodes), stage.outputs, strict=True))
    for tensors in (ends for node in graph.nodes for ends in (node.input, node.output)):
        tensors[:] = [renamed.get(tensor, tensor) for tensor in tensors]
    ends = [
        [helper.make_tensor_value_info(end, TensorProto.FLOAT, [None] * 4) for end in group]
        for group in (inputs, stage.outputs)
    ]
    whole = helper.make_graph(graph.nodes, name, ends[0], ends[1], list(graph.constants.values()))
    return helper.make_model(whole, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def save_network(network: Network, folder: Path) -> None:
    """Write a file for each stage. A killed run leaves whole files."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, stage in network.named_children():
        unfinished = folder / f"{name}.part"
        unfinished.write_bytes(_model(stage, name).SerializeToString())
        unfinished.replace(folder / f"{name}.onnx")


@torch.no_grad()
def load_network(folder: Path) -> Network:
    """Read the network that `save_network` wrote."""
    network = Network()
    for name, stage in network.named_children():
        tensors = {one.name: one for one in onnx.load(folder / f"{name}.onnx").graph.initializer}
        for key, layer in stage.named_modules():
            if isinstance(layer, Convolution):
                for kind, target in (("weight", layer.kernel()), ("bias", layer.bias)):
                    target.copy_(torch.tensor(numpy_helper.to_array(tensors[f"{key}.{kind}"])))
    return network
