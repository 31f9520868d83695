"""Every method as a function of an image and its voxel size, giving labels and a field.

``python -m benchmarks.methods METHOD CASE.npz RESULT.npz`` runs one in a process
of its own, so that its peak memory is its own too.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .memory import peak_megabytes

Runner = Callable[[NDArray, tuple[float, ...]], tuple[NDArray, NDArray | None]]


def _preset(name: str) -> Runner:
    from segmic2t import segment

    def run(image: NDArray, spacing: tuple[float, ...]) -> tuple[NDArray, NDArray]:
        result = segment(image, spacing=spacing, preset=name)
        return result.labels, result.bias_field

    return run


def _baseline(name: str) -> Runner:
    import nibabel as nib

    from segmic2t import baselines

    def run(image: NDArray, spacing: tuple[float, ...]) -> tuple[NDArray, NDArray]:
        scan = nib.Nifti1Image(image, np.diag([*spacing, 1]))
        (result,) = getattr(baselines, name)().solve([scan])
        return result.labels.dataobj, result.bias_field.dataobj

    return run


def _ants(denoise: bool, n4_levels: int, mrf: float, iterations: int) -> Runner:
    import ants

    def run(image: NDArray, spacing: tuple[float, ...]) -> tuple[NDArray, NDArray]:
        scan = ants.from_numpy(image, spacing=spacing)
        mask = ants.from_numpy((image != 0).astype(np.float32), spacing=spacing)
        if denoise:
            scan = ants.denoise_image(scan, mask, noise_model="Rician")
        convergence = {"iters": [50] * n4_levels, "tol": 1e-7}
        field = ants.n4_bias_field_correction(
            scan, mask, convergence=convergence, return_bias_field=True
        )
        found = ants.atropos(
            scan / field, mask, i="kmeans[3]", m=f"[{mrf},1x1x1]", c=f"[{iterations},0]"
        )
        return found["segmentation"].numpy(), field.numpy()

    return run


def _dipy() -> Runner:
    from dipy.segment.tissue import TissueClassifierHMRF

    def run(image: NDArray, spacing: tuple[float, ...]) -> tuple[NDArray, None]:
        return TissueClassifierHMRF(verbose=False).classify(image, 3, 0.1, max_iter=10)[1], None

    return run


#: Each entry imports what it needs, outside the timing, and returns its runner.
METHODS: dict[str, Callable[[], Runner]] = {
    "adaptive": partial(_preset, "adaptive"),
    "paper": partial(_preset, "paper"),
    "dipy": _dipy,
    "ants-denoise": partial(_ants, denoise=True, n4_levels=4, mrf=0.05, iterations=1),
    "ants": partial(_ants, denoise=False, n4_levels=4, mrf=0.1, iterations=1),
    "ants-smooth": partial(_ants, denoise=False, n4_levels=2, mrf=0.5, iterations=2),
    "mico": partial(_baseline, "MICOSegmenter"),
    "tvmico": partial(_baseline, "TVMICOSegmenter"),
}


def main(method: str, case_file: str, result_file: str) -> None:
    run = METHODS[method]()
    with np.load(case_file) as case:
        image, spacing = case["image"], tuple(case["spacing"].tolist())
    start = time.perf_counter()
    labels, field = run(image, spacing)
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    fields = {} if field is None else {"field": field}
    np.savez(result_file, labels=labels, seconds=seconds, megabytes=megabytes, **fields)


if __name__ == "__main__":
    main(*sys.argv[1:])
