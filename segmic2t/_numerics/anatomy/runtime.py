"""Run a stage of the shipped network. Only this module knows ONNX Runtime."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from ..arrays import Array

WEIGHTS = Path(__file__).with_name("weights")


@cache
def _session(stage: str) -> Any:
    # Its import would store a device id and events in the home folder, and send them to its maker.
    # This is set here, as a cluster's workers do not share the caller's environment.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # For Windows, and for a program that imported it first.
    options = onnxruntime.SessionOptions()
    # Its sums depend on the number of threads, and its pool would keep the peak memory.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    model = (WEIGHTS / f"{stage}.onnx").read_bytes()
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def run_stage(stage: str, **inputs: Array) -> list[Array]:
    """Return a stage's outputs."""
    return _session(stage).run(None, inputs)
