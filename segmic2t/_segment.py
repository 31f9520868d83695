"""One image in, every result out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.pipeline import Pipeline

from ._estimators.anatomy import NoAnatomyError
from ._io.grid import Image
from ._io.load import load_scan
from ._io.read import Source
from ._io.scan import Scan
from ._numerics.bias.admm import History
from ._numerics.threads import serial_blas
from ._presets import candidate_pipelines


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
    preset, contrast : str
        What was used; never "auto".
    mask : image of uint8
        1 in the brain, which includes the CSF around it.
    regions : image of uint8, or None without anatomy
        1 sulcal CSF, 2 ventricles, 3 cerebral cortex, 4 deep nuclei, 5 cerebral WM,
        6 cerebellum, 7 brainstem.
    regions_ml : dict, or None without anatomy
        The regions' volumes in mL, by those names. They sum to the tissues'.
    """

    labels: Image
    fractions: Image
    corrected: Image
    bias_field: Image
    volumes_ml: dict[str, float]
    noise: float
    history: History
    preset: str = "adaptive"
    contrast: str = "t1"
    mask: Image | None = None
    regions: Image | None = None
    regions_ml: dict[str, float] | None = None


def segment_scan(scan: Scan, pipeline: Pipeline) -> Scan:
    """Take a scan through every step, without restoring the grid between them."""
    with serial_blas():
        for step in pipeline:
            scan = step.process(scan)
    return scan


def segment_with_first_that_fits(scan: Scan, pipelines: Mapping[str, Pipeline]) -> tuple[str, Scan]:
    """Return the first preset that finds the anatomy that it needs, and its result."""
    *hopeful, last = pipelines
    for preset in hopeful:
        try:
            return preset, segment_scan(scan, pipelines[preset])
        except NoAnatomyError as error:
            if not error.expected:
                scan = scan.warn(f'{error} It was segmented by intensity alone, as "{last}" does.')
    return last, segment_scan(scan, pipelines[last])


def as_segmentation(scan: Scan, preset: str) -> Segmentation:
    """Put a finished scan's results on the input's grid."""
    assert scan.tissues and scan.fit and scan.noise is not None
    regions = scan.tissues.regions
    return Segmentation(
        labels=scan.restore(scan.tissues.labels),
        fractions=scan.restore(list(scan.tissues.fractions)),
        corrected=scan.restore(scan.values.astype(np.float32, copy=False)),
        bias_field=scan.restore(scan.fit.field),
        volumes_ml=scan.volumes_ml,
        noise=scan.noise,
        history=scan.fit.history,
        preset=preset,
        contrast=scan.tissues.contrast,
        mask=scan.restore(np.minimum(scan.tissues.labels, 1)),
        regions=None if regions is None else scan.restore(regions.labels),
        regions_ml=scan.regions_ml,
    )


def segment(
    image: Source,
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    preset: str = "auto",
    contrast: str = "auto",
) -> Segmentation:
    """Find the brain in one image, then denoise, bias-correct and segment it.

    Parameters
    ----------
    image : array, nibabel image or path
        A raw head, a stripped brain, or a slice of one.
    mask : array, nibabel image or path, optional
        The brain, on the image's grid. By default "anatomical" finds it, and the other
        presets take the non-zero voxels.
    spacing : float or sequence of float, optional
        The voxel size in mm. By default the header's, or 1 mm without a header.
        For a 2D image, a third size is the slice's thickness.
    preset : {"auto", "anatomical", "adaptive", "paper"}, default="auto"
        See `make_segmic2t`. "auto" is "anatomical" for a volume with an orientation and a
        human brain in it. Otherwise it is "adaptive": silently for arrays, slices and thin
        slabs, and with a warning for any other volume.
    contrast : {"auto", "t1", "t2", "pd", "flair"}, default="auto"
        The kind of scan. Only "anatomical" can find it; for the others "auto" means "t1".

    Returns
    -------
    Segmentation
        Labels, fractions, mask, regions, corrected image, bias field, volumes and noise.

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> image = add_noise_and_bias(make_phantom((96, 112)).image, noise=5, bias=20)
    >>> segment(image).fractions.shape
    (96, 112, 3)
    """
    pipelines = candidate_pipelines(preset, contrast)
    used, scan = segment_with_first_that_fits(
        load_scan(image, "the image", mask=mask, spacing=spacing), pipelines
    )
    for warning in scan.warnings:
        warnings.warn(warning, stacklevel=2)
    return as_segmentation(scan, used)
