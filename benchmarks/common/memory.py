"""The process's peak memory, and the environment that limits a child's threads."""

import os
import re
import resource
from pathlib import Path

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if not status.exists():  # macOS, which counts in bytes.
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would include the peak of the process that started this one.
    return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6


def environment_with_threads(threads: int | None) -> dict[str, str]:
    """Return this environment with that limit, or with none."""
    free = {name: value for name, value in os.environ.items() if name not in _THREAD_VARIABLES}
    return free if threads is None else free | dict.fromkeys(_THREAD_VARIABLES, str(threads))
