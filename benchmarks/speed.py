"""Ratios of time and memory, from one run. The peers get a stripped brain, and we the head."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import zoom
from threadpoolctl import threadpool_limits

from segmic2t import segment
from segmic2t.datasets import add_noise_and_bias

from . import cases
from .measure import Run, run_command, run_method
from .real_scans import real_scans
from .report import make_parser, markdown, save_text


def median_seconds(*runs: Callable[[], object], rounds: int = 9) -> NDArray:
    """Time the runs in turn, so that a slow spell of the machine hits them all."""
    seconds = np.zeros((rounds, len(runs)))
    for round_, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        runs[index]()
        seconds[round_, index] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def _seconds(run: Callable[..., Run], *arguments: object) -> float:
    return float(np.median([run(*arguments).seconds for _ in range(3)]))


def _ratio(what: str, ours: float, theirs: float, decimals: int = 1) -> list[str]:
    return [what, f"{theirs / ours:.{decimals}f} x", f"{ours:.2f} s and {theirs:.1f} s"]


def _beside_the_peers(head: nib.Nifti1Image) -> list[list[str]]:
    stripped, ibsr = cases.brainweb_volume(3, 20).as_nifti(), nib.load(real_scans("ibsr")[2].path)
    dipy = run_method("dipy", stripped).seconds
    return [
        _ratio("`segment` on the head, over DIPY", _seconds(run_method, "anatomical", head), dipy),
        _ratio("the whole command on the head, over DIPY", _seconds(run_command, head), dipy),
        _ratio(
            '"adaptive" on its brain, over DIPY', _seconds(run_method, "adaptive", stripped), dipy
        ),
        _ratio(
            "`segment` on IBSR 04, over ANTs with priors",
            _seconds(run_method, "anatomical", ibsr),
            run_method("ants-priors", ibsr).seconds,
        ),
        _ratio(
            "`BrainExtractor` on the head, over deepbet",
            *(_seconds(run_method, method, head) for method in ("extractor", "deepbet")),
        ),
    ]


def _allocated_bytes(image: nib.Nifti1Image) -> int:
    tracemalloc.start()
    segment(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth() -> list[list[str]]:
    clean = np.asarray(cases.brainweb_head(0, 0).dataobj, np.float32) + 1e-3
    heads = [
        nib.Nifti1Image(
            add_noise_and_bias(zoom(clean, factor, order=0), noise=3, bias=20, reference=150),
            np.diag([1 / factor] * 3 + [1]),
        )
        for factor in (1, 2)
    ]
    with threadpool_limits(1):
        coarse, fine = median_seconds(*(partial(segment, head) for head in heads), rounds=2)
        memory = _allocated_bytes(heads[1]) / _allocated_bytes(heads[0])
    return [
        ["time per voxel at 0.5 mm, over that at 1 mm", f"{fine / coarse / 8:.2f} x", ""],
        ["memory per voxel at 0.5 mm, over that at 1 mm", f"{memory / 8:.2f} x", ""],
    ]


def _command(head: nib.Nifti1Image) -> list[list[str]]:
    values = np.asarray(head.dataobj)
    padded = np.pad(values, [((256 - n) // 2, (257 - n) // 2) for n in values.shape])
    air = np.random.default_rng(0).rayleigh(4, padded.shape).astype(values.dtype)
    large = nib.Nifti1Image(np.where(padded == 0, air, padded), head.affine)
    single = run_command(head, threads=None)
    batches = {
        (jobs, threads): run_command(head, 10, jobs, threads)
        for threads in (None, 1)
        for jobs in (1, 2)
    }
    peak, growth = run_command(large).megabytes, batches[1, None].megabytes / single.megabytes
    return [
        ["peak memory of the command, on a head of 256^3", f"{peak:.0f} MB", ""],
        ["its peak memory for 10 heads, over that for one", f"{growth:.2f} x", ""],
        *(
            _ratio(what, batches[2, threads].seconds, batches[1, threads].seconds, decimals=2)
            for threads, what in (
                (None, "10 heads on two cores, `--jobs 2` over `--jobs 1`"),
                (1, "the same with `OMP_NUM_THREADS=1`"),
            )
        ),
    ]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--no-peers", action="store_true", help="skip what needs the peers extra")
    arguments, head = parser.parse_args(), cases.brainweb_head(3, 20)
    rows = [] if arguments.no_peers else _beside_the_peers(head)
    rows += _growth() + _command(head)
    save_text(arguments.output / "speed.md", markdown(["what", "measured", "from"], rows))


if __name__ == "__main__":
    main()
