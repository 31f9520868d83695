"""The presets as scikit-learn pipelines."""

from typing import Any

from sklearn.pipeline import Pipeline

from ._estimators.corrector import MIC2TCorrector
from ._estimators.pipeline import SegmentationPipeline
from ._estimators.segmenter import SegMIC2TSegmenter
from ._estimators.transformer import BrainExtractor, CartoonTextureDecomposer
from ._steps.pipeline import steps_of

_ESTIMATORS = {
    "extract": BrainExtractor,
    "decompose": CartoonTextureDecomposer,
    "correct": MIC2TCorrector,
    "segment": SegMIC2TSegmenter,
}


def make_segmic2t(
    preset: str = "adaptive",
    *,
    contrast: str = "auto",
    memory: Any = None,
    n_jobs: int | None = None,
) -> Pipeline:
    """Build the pipeline of the steps "decompose", "correct" and "segment".

    Parameters
    ----------
    preset : {"adaptive", "anatomical", "paper"}, default="adaptive"
        "adaptive" uses intensity alone, and takes any stripped brain or slice. "anatomical"
        takes heads as paths or nibabel images: it starts with a step "extract", and gives
        the segmenter a prior. "paper" is the paper's method.
    contrast : {"auto", "t1", "t2", "pd", "flair"}, default="auto"
        The kind of scan. Only "anatomical" can find it; for the others "auto" means "t1".
    memory : str, path or joblib.Memory, optional
        A folder that caches each image's decomposition, for grid searches.
    n_jobs : int, optional
        How many images each step processes at once.

    Returns
    -------
    sklearn.pipeline.Pipeline
        Change any parameter with ``set_params``, as in ``correct__mu=0.1``. "decompose" and
        "correct" may be set to "passthrough", or to a transformer that returns images.

    Examples
    --------
    >>> list(make_segmic2t("anatomical").named_steps)
    ['extract', 'decompose', 'correct', 'segment']
    """
    steps = steps_of(preset, contrast).items()
    pipeline = SegmentationPipeline(
        [(name, _ESTIMATORS[name](**vars(step) | {"n_jobs": n_jobs})) for name, step in steps]
    )
    return pipeline.set_params(decompose__memory=memory)
