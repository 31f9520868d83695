"""Ratios of time and memory, from one run. The peers get a stripped brain, and we the head."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import zoom
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from benchmarks.common import cases
from benchmarks.common.heads import rescan
from benchmarks.common.processes import Run, run_call, run_command, run_method
from benchmarks.common.real_scans import real_scans
from benchmarks.common.tables import Rows, run_parts
from segmic2t import BrainVolumes, segment
from segmic2t._measures import default_measures
from segmic2t.datasets import add_noise_and_bias


def median_seconds(*runs: Callable[[], object], rounds: int = 9) -> NDArray:
    """Time the runs in turn, so that a slow spell of the machine hits them all."""
    seconds = np.zeros((rounds, len(runs)))
    for round_, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        runs[index]()
        seconds[round_, index] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def _typical(run: Callable[..., Run], *arguments: object) -> Run:
    runs = [run(*arguments) for _ in range(3)]
    return sorted(runs, key=lambda one: one.seconds)[1]


def _ratio(first: float, second: float, decimals: int = 1) -> str:
    return f"{first / second:.{decimals}f} x, from {first:.2f} s and {second:.2f} s"


_TWO_MEASURES = ("--measures", "volumes", "structures")


def _beside_dipy() -> Rows:
    head, stripped = cases.brainweb_head(3, 20), cases.brainweb_volume(3, 20).as_nifti()
    dipy = run_method("dipy", stripped).seconds
    yield "DIPY's classifier", f"{dipy:.0f} s"
    for case, call in {
        "`segment`": (run_method, "anatomical", head),
        "The command, volumes and structures": (run_command, head, *_TWO_MEASURES),
        "The command, default measures": (run_command, head),
        "The command, with surfaces": (run_command, head, "--measures", "all"),
        '"adaptive", on the stripped brain': (run_method, "adaptive", stripped),
    }.items():
        run = _typical(*call)
        ratio = f"{dipy / run.seconds:.1f} times as fast as DIPY"
        yield case, f"{run.seconds:.1f} s, {ratio}; {run.megabytes:.0f} MB"


def _beside_deepbet() -> Rows:
    runs = (_typical(run_method, m, cases.brainweb_head(3, 20)) for m in ("deepbet", "extractor"))
    yield "deepbet over `BrainExtractor` on the head", _ratio(*(run.seconds for run in runs))


def _several() -> Rows:
    t1, flair = (nib.load(cases.path_of(f"ms/patient07_{c}")) for c in ("t1", "flair"))
    one, two = (run_call("visit", scans) for scans in ([t1], [t1, flair]))
    yield "Adding a FLAIR", f"{two.seconds / one.seconds - 1:+.0%} time"
    heads = [rescan(nib.load(real_scans("surfer")[0].path), seed) for seed in range(2)]
    one, two = run_call("visit", heads[:1]), run_call("visits", heads)
    yield "Two visits", f"{two.seconds / one.seconds:.1f} times one scan; {two.megabytes:.0f} MB"


def _search() -> Rows:
    paths = [scan.path for scan in real_scans("oasis")]

    def search() -> None:
        with TemporaryDirectory() as cache:
            model = make_pipeline(BrainVolumes(memory=cache), Ridge())
            grid = {"ridge__alpha": [0.01, 0.1, 1, 10, 100]}
            GridSearchCV(model, grid, cv=3).fit(paths, np.arange(len(paths)))

    with threadpool_limits(1):
        seconds = median_seconds(search, partial(BrainVolumes().transform, paths), rounds=1)
    yield "a search of 15 fits with `memory`, over one pass without", _ratio(*seconds, 2)


def _measure_all(image: nib.Nifti1Image) -> None:
    result = segment(image)
    for measure in default_measures():
        result.measure(measure.name)


def _allocated_bytes(image: nib.Nifti1Image) -> int:
    tracemalloc.start()
    _measure_all(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth() -> Rows:
    clean = np.asarray(cases.brainweb_head(0, 0).dataobj, np.float32) + 1e-3
    heads = [
        nib.Nifti1Image(
            add_noise_and_bias(zoom(clean, factor, order=0), noise=3, bias=20, reference=150),
            np.diag([1 / factor] * 3 + [1]),
        )
        for factor in (1, 10 ** (1 / 3))
    ]
    with threadpool_limits(1):
        coarse, fine = median_seconds(*(partial(_measure_all, head) for head in heads), rounds=1)
        memory = _allocated_bytes(heads[1]) / _allocated_bytes(heads[0])
    yield "Ten times the voxels: time; memory", f"{fine / coarse:.1f}; {memory:.1f} times"


def _command() -> Rows:
    head = cases.brainweb_head(3, 20)
    values = np.asarray(head.dataobj)
    padded = np.pad(values, [((256 - n) // 2, (257 - n) // 2) for n in values.shape])
    air = np.random.default_rng(0).rayleigh(4, padded.shape).astype(values.dtype)
    large = nib.Nifti1Image(np.where(padded == 0, air, padded), head.affine)
    yield "Peak memory of the command, 256³ voxels", f"{run_command(large).megabytes:.0f} MB"
    for threads, limit in ((1, "one thread each"), (None, "no limit on threads")):
        serial, parallel = (
            run_command(head, "--jobs", jobs, copies=8, threads=threads).seconds for jobs in "12"
        )
        yield f"8 heads, `--jobs 1` over `--jobs 2`, {limit}", _ratio(serial, parallel, 2)


PARTS = {
    "dipy": _beside_dipy,
    "deepbet": _beside_deepbet,
    "several": _several,
    "search": _search,
    "growth": _growth,
    "command": _command,
}

if __name__ == "__main__":
    run_parts(__doc__, "speed", PARTS)
