"""One image in, every result out."""

import warnings
from collections.abc import Sequence
from functools import partial

from ._io.load import load_sample
from ._io.read import Source
from ._io.visit import Visit
from ._segmentation import Segmentation, as_segmentation
from ._steps.pipeline import candidates, run_pipeline


def segment(
    image: Source | Visit,
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    preset: str = "auto",
    contrast: str = "auto",
) -> Segmentation:
    """Find the brain in one image, then denoise, bias-correct and segment it.

    Parameters
    ----------
    image : array, nibabel image, path or Visit
        A raw head, a stripped brain, or a slice of one. `mask`, `spacing` and `contrast`
        are about a visit's first image.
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
        Tissues, structures and lesions with their volumes, the corrected image and its field.

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> image = add_noise_and_bias(make_phantom((96, 112)).image, noise=5, bias=20)
    >>> segment(image).fractions.shape
    (96, 112, 3)
    """
    load = partial(load_sample, image, "the image", mask=mask, spacing=spacing)
    _, result = run_pipeline(load, candidates(preset, contrast))
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return as_segmentation(result)
