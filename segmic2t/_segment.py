"""One image in, every result out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.pipeline import Pipeline

from ._io.grid import Image
from ._io.load import load_scan
from ._io.read import Source
from ._io.scan import Scan
from ._numerics.bias.admm import History
from ._numerics.threads import serial_blas
from ._numerics.tissues.result import TISSUES
from ._presets import make_segmic2t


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
    for step in pipeline:
        step.check_parameters()


def segment_scan(scan: Scan, pipeline: Pipeline) -> Scan:
    """Take a scan through every step, without restoring the grid between them."""
    with serial_blas():
        for step in pipeline:
            scan = step.process(scan)
    return scan


def as_segmentation(scan: Scan) -> Segmentation:
    """Put a finished scan's results on the input's grid."""
    assert scan.tissues and scan.fit and scan.noise is not None
    return Segmentation(
        scan.restore(scan.tissues.labels),
        scan.restore(list(scan.tissues.fractions)),
        scan.restore(scan.values.astype(np.float32, copy=False)),
        scan.restore(scan.fit.field),
        dict(zip(TISSUES, scan.tissues.volumes(scan.voxel_ml), strict=True)),
        scan.noise,
        scan.fit.history,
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
    scan = segment_scan(load_scan(image, "the image", mask=mask, spacing=spacing), pipeline)
    for warning in scan.warnings:
        warnings.warn(warning, stacklevel=2)
    return as_segmentation(scan)
