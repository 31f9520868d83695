"""Ratios of time and memory on the genuine 7 % / 20 volume, from one run."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import zoom
from threadpoolctl import threadpool_limits

from segmic2t import segment
from segmic2t.datasets import add_noise_and_bias

from . import cases
from .memory import environment_with_threads
from .report import make_parser, markdown, save_text

_ROUNDS = 9
_COMMAND_WITH_PEAK = (
    "from segmic2t._cli.main import main; from benchmarks.memory import peak_megabytes; "
    "assert main() == 0; print(peak_megabytes())"
)


def median_seconds(*runs: Callable[[], object], rounds: int = _ROUNDS) -> NDArray:
    """Time the runs in turn, so that a slow spell of the machine hits them all."""
    seconds = np.zeros((rounds, len(runs)))
    for round_, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        runs[index]()
        seconds[round_, index] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def _segment(image: NDArray, threads: int = 1, preset: str = "adaptive") -> None:
    with threadpool_limits(threads):
        segment(image, preset=preset)


def _allocated_bytes(image: NDArray) -> int:
    tracemalloc.start()
    _segment(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _command_line(case: cases.Case, count: int) -> tuple[float, float]:
    with TemporaryDirectory() as scratch:
        for number in range(count):
            image = nib.Nifti1Image(case.image.astype(np.uint8), np.eye(4))
            nib.save(image, Path(scratch, f"{number}.nii.gz"))
        command = [sys.executable, "-c", _COMMAND_WITH_PEAK, "segment", scratch, "-o", scratch]
        start = time.perf_counter()
        peak = subprocess.check_output([*command, "--quiet"], env=environment_with_threads(2))
        return time.perf_counter() - start, float(peak)


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    case = cases.brainweb_volume(7, 20)
    image = case.image
    one, two, paper = median_seconds(
        partial(_segment, image), partial(_segment, image, 2), partial(_segment, image, 1, "paper")
    )
    seconds, megabytes = _command_line(case, 1)
    batches = [_command_line(case, count)[1] for count in (4, 12)]
    large = zoom(cases.brainweb_volume(0, 0).image, 10 ** (1 / 3), order=0)
    large = add_noise_and_bias(large, noise=7, bias=20)
    growth = large.size / image.size
    small_time, large_time = median_seconds(
        *(partial(_segment, x) for x in (image, large)), rounds=3
    )
    memory_growth = _allocated_bytes(large) / _allocated_bytes(image)
    rows = [
        ["`segment`, one thread", f"{one:.2f} s"],
        ["two threads over one", f"{one / two:.2f} x"],
        ["paper preset's time over the adaptive's", f"{paper / one:.2f} x"],
        ["time per voxel at ten times the voxels", f"{large_time / small_time / growth:.2f} x"],
        ["memory per voxel at ten times the voxels", f"{memory_growth / growth:.2f} x"],
        ["`segmic2t segment`, two threads, start to end", f"{seconds:.1f} s"],
        ["peak memory of `segmic2t segment`", f"{megabytes:.0f} MB"],
        ["the same for 4 and for 12 scans", "{:.0f} and {:.0f} MB".format(*batches)],
    ]
    save_text(output / "speed.md", markdown(["what", "measured"], rows))


if __name__ == "__main__":
    main()
