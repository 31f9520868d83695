"""Every method as a function of a NIfTI image, giving labels or a mask, and a field.

``python -m benchmarks.common.methods METHOD SCAN.nii RESULT.npz`` runs one in a process
of its own, so that its peak memory is its own too.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks.common.memory import peak_megabytes

_MARGIN = 8

Found = tuple[NDArray, NDArray | None]
Runner = Callable[[nib.Nifti1Image], Found]


def _preset(name: str) -> Runner:
    from segmic2t import segment

    def run(scan: nib.Nifti1Image) -> Found:
        result = segment(scan, preset=name)
        return result.labels.dataobj, result.bias_field.dataobj

    return run


def _extractor() -> Runner:
    from segmic2t import BrainExtractor

    return lambda scan: (BrainExtractor().transform([scan])[0].dataobj != 0, None)


def _baseline(name: str) -> Runner:
    from segmic2t import baselines

    def run(scan: nib.Nifti1Image) -> Found:
        (result,) = getattr(baselines, name)().solve([scan])
        return result.labels.dataobj, result.bias_field.dataobj

    return run


def _clipped(image: nib.Nifti1Image) -> nib.Nifti1Image:
    """Cap the brightest voxels. Classes that start from the range lose a tissue to a vessel."""
    values = np.asarray(image.dataobj)
    return nib.Nifti1Image(
        np.minimum(values, np.percentile(values[values != 0], 99.9)), image.affine
    )


def to_ants(image: nib.Nifti1Image) -> Any:
    import ants

    with TemporaryDirectory() as scratch:
        path = Path(scratch, "image.nii")
        nib.save(nib.Nifti1Image(np.asarray(image.dataobj, np.float32), image.affine), path)
        return ants.image_read(str(path))


def _n4(scan: Any, mask: Any, levels: int) -> Any:
    import ants

    convergence = {"iters": [50] * levels, "tol": 1e-7}
    return ants.n4_bias_field_correction(
        scan, mask, convergence=convergence, return_bias_field=True
    )


def _ants(denoise: bool, n4_levels: int, mrf: float, iterations: int) -> Runner:
    import ants

    def run(image: nib.Nifti1Image) -> Found:
        scan = to_ants(_clipped(image))
        mask = (scan != 0).clone("float")
        if denoise:
            scan = ants.denoise_image(scan, mask, noise_model="Rician")
        field = _n4(scan, mask, n4_levels)
        found = ants.atropos(
            scan / field, mask, i="kmeans[3]", m=f"[{mrf},1x1x1]", c=f"[{iterations},0]"
        )
        return found["segmentation"].numpy(), field.numpy()

    return run


def _ants_with_priors() -> Runner:
    import ants
    from nilearn import datasets

    loaders = datasets.load_mni152_gm_template, datasets.load_mni152_wm_template
    template = to_ants(datasets.load_mni152_template(resolution=1))
    grey, white = (to_ants(load(resolution=1)) for load in loaders)
    priors = [grey.new_image_like(np.clip(1 - (grey + white).numpy(), 0, 1)), grey, white]

    def run(image: nib.Nifti1Image) -> Found:
        # The empty field of view around the brain would only cost time.
        values = np.asarray(image.dataobj)
        (tight,) = ndimage.find_objects((values != 0).astype(np.uint8))
        box = tuple(slice(max(part.start - _MARGIN, 0), part.stop + _MARGIN) for part in tight)
        scan = to_ants(image.slicer[box])
        mask = (scan != 0).clone("float")
        scan = scan / _n4(scan, mask, 2)
        warp = ants.registration(scan, template, "SyN", random_seed=1)["fwdtransforms"]
        warped = [ants.apply_transforms(scan, prior, warp) for prior in priors]
        found = ants.atropos(scan, mask, i=warped, m="[0.1,1x1x1]", c="[5,0]", priorweight=0.25)
        labels = np.zeros(values.shape, np.uint8)
        labels[box] = found["segmentation"].numpy()
        return labels, None

    return run


def _dipy() -> Runner:
    from dipy.segment.tissue import TissueClassifierHMRF

    def run(scan: nib.Nifti1Image) -> Found:
        image = np.ascontiguousarray(_clipped(scan).dataobj)
        return TissueClassifierHMRF(verbose=False).classify(image, 3, 0.1, max_iter=10)[1], None

    return run


def _deepbet() -> Runner:
    from deepbet.bet import BrainExtraction

    # Loading the model is timed, as ours is.
    return lambda scan: (BrainExtraction(no_gpu=True).run(scan)[1].get_fdata() > 0, None)


#: Each entry imports what it needs, outside the timing, and returns its runner.
METHODS: dict[str, Callable[[], Runner]] = {
    "anatomical": partial(_preset, "anatomical"),
    "adaptive": partial(_preset, "adaptive"),
    "paper": partial(_preset, "paper"),
    "dipy": _dipy,
    "ants-denoise": partial(_ants, denoise=True, n4_levels=4, mrf=0.05, iterations=1),
    "ants": partial(_ants, denoise=False, n4_levels=4, mrf=0.1, iterations=1),
    "ants-smooth": partial(_ants, denoise=False, n4_levels=2, mrf=0.5, iterations=2),
    "ants-priors": _ants_with_priors,
    "mico": partial(_baseline, "MICOSegmenter"),
    "tvmico": partial(_baseline, "TVMICOSegmenter"),
}
EXTRACTORS: dict[str, Callable[[], Runner]] = {"extractor": _extractor, "deepbet": _deepbet}


def main(method: str, scan_file: str, result_file: str) -> None:
    run, stored = (METHODS | EXTRACTORS)[method](), nib.load(scan_file, mmap=False)
    scan = nib.Nifti1Image(np.asarray(stored.dataobj), stored.affine)
    start = time.perf_counter()
    labels, field = run(scan)
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    fields = {} if field is None else {"field": field}
    np.savez(result_file, labels=labels, seconds=seconds, megabytes=megabytes, **fields)


if __name__ == "__main__":
    main(*sys.argv[1:])
