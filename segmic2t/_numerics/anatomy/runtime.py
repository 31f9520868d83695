"""Run a stage of the shipped network. Only this module imports ONNX Runtime."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .encoding import SIDE_MULTIPLE

WEIGHTS = Path(__file__).with_name("weights")


@cache
def _runtime() -> Any:
    # Its import would store a device id and events in the home folder, and send them to its maker.
    # This is set here, as a cluster's workers do not share the caller's environment.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # For Windows, and for a program that imported it first.
    # One pool of memory for all stages. Fresh pages for each layer would take half of their time.
    kind, memory = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, onnxruntime.OrtMemType.DEFAULT
    with suppress(RuntimeError):  # The calling program has already registered one.
        onnxruntime.create_and_register_allocator(
            onnxruntime.OrtMemoryInfo("Cpu", kind, 0, memory), None
        )
    return onnxruntime


@cache
def _session(stage: str) -> Any:
    options = _runtime().SessionOptions()
    # Its sums depend on the number of threads.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False
    options.add_session_config_entry("session.use_env_allocators", "1")
    model = (WEIGHTS / f"{stage}.onnx").read_bytes()
    return _runtime().InferenceSession(model, options, providers=["CPUExecutionProvider"])


def run_stage(stage: str, **inputs: Array) -> list[Array]:
    """Return a stage's outputs. Channels are on the first axis, and x is first in memory."""
    planes = {name: np.ascontiguousarray(maps.swapaxes(0, 1)) for name, maps in inputs.items()}
    return [output.swapaxes(0, 1) for output in _session(stage).run(None, planes)]


def release_memory() -> None:
    """Release the memory pool. ONNX Runtime does that only after a run, so make a tiny one."""
    options, session = _runtime().RunOptions(), _session("trunk")
    options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
    session.run(
        None, {"x": np.zeros((SIDE_MULTIPLE, 2, SIDE_MULTIPLE, SIDE_MULTIPLE), np.float32)}, options
    )


def softmax(logits: Array) -> Array:
    """Turn logits into probabilities on the first axis, in place. Planes fit in the cache."""
    for part in np.moveaxis(logits, 1, 0) if logits.ndim > 2 else [logits]:
        part -= part.max(axis=0)
        # Without a floor, denormal numbers slow everything that follows.
        np.exp(np.maximum(part, -25, out=part), out=part)
        part /= part.sum(axis=0)
    return logits
