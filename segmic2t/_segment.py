"""One image in, every result out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.pipeline import Pipeline

from ._io.grid import Image
from ._io.load import load_scan
from ._io.read import Source
from ._io.scan import Scan
from ._numerics.arrays import Array
from ._numerics.bias.admm import History
from ._numerics.bias.correction import Solution
from ._numerics.denoise.decomposition import noise_level
from ._numerics.threads import alongside, serial_blas, thread_count, thread_map
from ._presets import make_segmic2t

TISSUES = ("CSF", "GM", "WM")


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The results of `segment`. Images are arrays for an array, else nibabel images.

    Attributes
    ----------
    labels : image of uint8
        0 background, 1 CSF, 2 GM, 3 WM.
    fractions : image of float32, shape (*spatial, 3)
        The share of CSF, GM and WM in each voxel.
    corrected : image of float32
        The denoised, bias-corrected image, in the input's units.
    bias_field : image of float32
        The field, with mean 1 in the brain and 0 around it.
    volumes_ml : dict
        The volumes of "CSF", "GM" and "WM" in mL, from the fractions.
    noise : float
        The estimated standard deviation of the input's noise, in its units.
    history : History
        The solver's `objective`, `lagrangian`, `residual` and `change`, per iteration.
    """

    labels: Image
    fractions: Image
    corrected: Image
    bias_field: Image
    volumes_ml: dict[str, float]
    noise: float
    history: History


def check_pipeline(pipeline: Pipeline) -> None:
    """Raise on an invalid parameter of any step."""
    for _, step in pipeline.steps:
        step._check_params()


def segment_scan(scan: Scan, pipeline: Pipeline, canvases: Sequence[Array] = ()) -> Segmentation:
    """Run the three steps on a scan's crop, without restoring the grid between them.

    The images of the result are cropped arrays, and `fractions` is a list of them.
    A spare thread claims the memory of `canvases`, which is most of the cost of
    filling them later.
    """
    decomposer, corrector, segmenter = (step for _, step in pipeline.steps)
    scan.require_grey_levels(len(TISSUES))

    early = canvases if thread_count() > 1 else ()

    def inspect() -> float:
        for canvas in early:
            canvas[scan.box] = 0
        scan.warn_if_whole_head()
        return noise_level(scan.values, scan.spacing)

    def correct(cartoon: Array) -> Solution:
        return corrector._solve(scan, cartoon, scan.values - cartoon)

    with serial_blas():
        # Fitting the field keeps one thread busy, which leaves room for the checks.
        solution, noise = alongside(partial(correct, decomposer._cartoon(scan)), inspect)
        labels, fractions = segmenter._tissues(scan, solution.corrected, with_fractions=True)
    scan.warnings.sort(key=str)  # The two threads noted theirs in any order.
    volumes = thread_map(lambda share: float(share.sum()) * scan.voxel_ml, fractions)
    corrected: Array = solution.corrected.astype(np.float32, copy=False)
    return Segmentation(
        labels,
        list(fractions),
        corrected,
        solution.field,
        dict(zip(TISSUES, volumes, strict=True)),
        noise,
        solution.history,
    )


def segment(
    image: Source,
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    preset: str = "adaptive",
    contrast: str = "t1",
) -> Segmentation:
    """Denoise, bias-correct and segment one brain image.

    Parameters
    ----------
    image : array, nibabel image or path
        A 2D or 3D scan. Without a mask, its non-zero voxels are the brain.
    mask : array, nibabel image or path, optional
        The brain, on the image's grid.
    spacing : float or sequence of float, optional
        The voxel size in mm. By default the header's, or 1 mm without a header.
        For a 2D image, a third size is the slice's thickness.
    preset : {"adaptive", "paper"}, default="adaptive"
        The more accurate setting, or the paper's method.
    contrast : {"t1", "t2", "pd"}, default="t1"
        The kind of scan, which decides the order of the tissues' intensities.

    Returns
    -------
    Segmentation
        Labels, fractions, corrected image, bias field, volumes, noise and history.

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> image = add_noise_and_bias(make_phantom((96, 112)).image, noise=5, bias=20)
    >>> segment(image).fractions.shape
    (96, 112, 3)
    """
    pipeline = make_segmic2t(preset, contrast=contrast)
    scan = load_scan(image, "the image", mask=mask, spacing=spacing)
    canvases = {
        "labels": scan.canvas(1, np.uint8),
        "fractions": scan.canvas(len(TISSUES), np.float32),
        "corrected": scan.canvas(1, np.float32),
        "bias_field": scan.canvas(1, np.float32),
    }
    cropped = segment_scan(scan, pipeline, list(canvases.values()))
    for warning in scan.warnings:
        warnings.warn(warning, stacklevel=2)
    images = {name: scan.restore(getattr(cropped, name), whole) for name, whole in canvases.items()}
    return replace(cropped, **images)
