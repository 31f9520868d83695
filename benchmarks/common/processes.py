"""Run a method, or the command, in a fresh process."""

import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from benchmarks.common.memory import environment_with_threads

_COMMAND_WITH_PEAK = (
    "from segmic2t._cli.main import main; from benchmarks.common.memory import peak_megabytes; "
    "assert main() == 0; print(peak_megabytes())"
)

_CALL_WITH_COSTS = """
import sys, time
from benchmarks.common.memory import peak_megabytes
from segmic2t import Visit, segment, segment_visits
kind, *paths = sys.argv[1:]
start = time.perf_counter()
segment(Visit(*paths)) if kind == "visit" else segment_visits(paths)
print(time.perf_counter() - start, peak_megabytes())
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    labels: NDArray | None = None
    field: NDArray | None = None


def run_method(method: str, scan: nib.Nifti1Image, threads: int = 1) -> Run:
    """Time a first call on an image in memory, without the imports."""
    with TemporaryDirectory() as scratch:
        scan_file, result_file = Path(scratch, "scan.nii"), Path(scratch, "result.npz")
        nib.save(
            nib.Nifti1Image(np.asarray(scan.dataobj, np.float32).squeeze(), scan.affine), scan_file
        )
        subprocess.run(
            [sys.executable, "-m", "benchmarks.common.methods", method, scan_file, result_file],
            env=environment_with_threads(threads) | {"TMPDIR": scratch},
            check=True,
        )
        with np.load(result_file) as found:
            figures = float(found["seconds"]), float(found["megabytes"])
            return Run(*figures, found["labels"], found.get("field"))


def run_call(kind: str, scans: list[nib.Nifti1Image]) -> Run:
    """Time a first call on uncompressed files, as one "visit" or as several "visits"."""
    with TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"{number}.nii") for number in range(len(scans))]
        for scan, path in zip(scans, paths, strict=True):
            nib.save(scan, path)
        command = [sys.executable, "-W", "ignore", "-c", _CALL_WITH_COSTS, kind, *paths]
        costs = subprocess.check_output(command, env=environment_with_threads(1))
    return Run(*map(float, costs.split()))


def run_command(
    scan: nib.Nifti1Image, *flags: str, copies: int = 1, threads: int | None = 1
) -> Run:
    """Time `segmic2t segment` from the start of its process to the end."""
    with TemporaryDirectory() as scratch:
        for number in range(copies):
            nib.save(scan, Path(scratch, f"{number}.nii.gz"))
        command = [sys.executable, "-c", _COMMAND_WITH_PEAK, "segment", scratch, "-o", scratch]
        command += ["--quiet", *flags]
        start = time.perf_counter()
        peak = subprocess.check_output(command, env=environment_with_threads(threads))
        return Run(time.perf_counter() - start, float(peak))
