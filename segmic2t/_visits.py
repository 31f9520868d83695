"""One person's visits in, a result for each out."""

import warnings
from collections.abc import Iterable
from functools import partial

from ._checks import ImageError
from ._io.collection import as_collection
from ._io.limits import MAX_VISITS
from ._io.load import load_sample
from ._io.read import Source
from ._io.visit import Visit
from ._segmentation import Segmentation, as_segmentation
from ._steps.pipeline import candidates, run_visits


def segment_visits(
    visits: Iterable[Source | Visit], *, preset: str = "auto", contrast: str = "auto"
) -> list[Segmentation]:
    """Segment one person's visits together, so that their differences are the brain's.

    The visits share a template, a mask and a prior. None is the reference, each is labelled
    from its own voxels, and their order has no effect on the results.

    Parameters
    ----------
    visits : list of nibabel images, paths or Visit
        Two to thirty visits, scanned as alike as possible.
    preset : {"auto", "anatomical", "adaptive", "paper"}, default="auto"
        As for `segment`. Without anatomy there is nothing to share, so the visits are then
        segmented apart, with a warning.
    contrast : {"auto", "t1", "t2", "pd", "flair"}, default="auto"
        The kind of each visit's first image.

    Returns
    -------
    list of Segmentation
        One for each visit, on its own grid. The images stay compressed until they are read.
    """
    presets, given = candidates(preset, contrast), as_collection(visits, "visits")
    if not 2 <= len(given.sources) <= MAX_VISITS:
        raise ImageError(
            f"segment_visits takes 2 to {MAX_VISITS} visits of one person; got "
            f"{len(given.sources)}. For a single one, use segment."
        )
    results = []
    for result, _ in run_visits([partial(load_sample, *one) for one in given.named()], presets):
        for warning in result.warnings:
            warnings.warn(warning, stacklevel=2)
        results.append(as_segmentation(result, packed=True))
    return results
