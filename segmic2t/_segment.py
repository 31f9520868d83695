"""One image or one person's visits in, every result out."""

from collections.abc import Iterable, Sequence
from functools import partial

from ._checks import ImageError
from ._io.collection import as_collection
from ._io.formats import MAX_VISITS
from ._io.load import load_sample
from ._io.read import Source
from ._io.visit import Visit
from ._messages import emit_warnings
from ._segmentation import Segmentation, as_segmentation
from ._steps.pipeline import candidates, run_pipeline, run_visits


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
    emit_warnings(result.warnings, stacklevel=2)
    return as_segmentation(result)


def segment_visits(
    visits: Iterable[Source | Visit], *, preset: str = "auto", contrast: str = "auto"
) -> list[Segmentation]:
    """Segment one person's visits together, so that their differences are the brain's.

    Each visit is segmented as by `segment`. Their change is then measured by registering them to
    their mean image, and the volumes, parcels and thickness of each follow that change. So they
    differ a little from the sums of a visit's own images. The order of the visits only decides
    which lesions are new, and which visit the change is counted from.

    Parameters
    ----------
    visits : list of nibabel images, paths or Visit
        Two to thirty visits from the earliest, scanned as alike as possible.
    preset : {"auto", "anatomical", "adaptive", "paper"}, default="auto"
        As for `segment`. Without anatomy there is nothing to share, so the visits are then
        segmented apart, with a warning.
    contrast : {"auto", "t1", "t2", "pd", "flair"}, default="auto"
        The kind of each visit's first image.

    Returns
    -------
    list of Segmentation
        One for each visit, on its own grid. The images stay compressed until they are read.

    Examples
    --------
    >>> from nilearn.datasets import load_mni152_template
    >>> before, after = segment_visits([load_mni152_template(resolution=2)] * 2)
    >>> round(after.volumes_ml["GM"] / before.volumes_ml["GM"], 3), before.new_lesions
    (1.0, None)
    """
    presets, given = candidates(preset, contrast), as_collection(visits, "visits")
    if not 2 <= len(given.sources) <= MAX_VISITS:
        raise ImageError(
            f"segment_visits takes 2 to {MAX_VISITS} visits of one person; got "
            f"{len(given.sources)}. For a single one, use segment."
        )
    results = []
    for _, result in run_visits([partial(load_sample, *one) for one in given.named()], presets):
        emit_warnings(result.warnings, stacklevel=2)
        results.append(as_segmentation(result, packed=True))
        del result  # Or two would be in memory while the next is labelled.
    return results
