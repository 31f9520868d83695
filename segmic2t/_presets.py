"""The presets: the steps, and their parameters' values."""

from typing import Any

from sklearn.pipeline import Pipeline

from ._checks import check_choice
from ._estimators.corrector import MIC2TCorrector
from ._estimators.decomposer import CartoonTextureDecomposer
from ._estimators.extractor import BrainExtractor
from ._estimators.segmenter import SegMIC2TSegmenter
from ._names import CONTRAST_CHOICES

_PURE_FIELD = {
    "mu": 1e-3,
    "gamma": "absolute",
    "max_iter": 5,
    "field_fit": "pure",
    "basis": "bspline",
    "max_samples": 30_000,
}
_PRESETS: dict[str, dict[str, tuple[type, dict[str, Any]]]] = {
    "anatomical": {
        "extract": (BrainExtractor, {}),
        "decompose": (CartoonTextureDecomposer, {"method": "nlm"}),
        "correct": (MIC2TCorrector, _PURE_FIELD),
        "segment": (SegMIC2TSegmenter, {"levels": "pure", "prior_weight": 1.0, "contrast": "auto"}),
    },
    "adaptive": {
        "decompose": (CartoonTextureDecomposer, {"method": "nlm"}),
        "correct": (MIC2TCorrector, _PURE_FIELD),
        "segment": (SegMIC2TSegmenter, {"levels": "pure"}),
    },
    "paper": {
        "decompose": (CartoonTextureDecomposer, {}),
        "correct": (MIC2TCorrector, {}),
        "segment": (SegMIC2TSegmenter, {}),
    },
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
        "adaptive" goes by intensity, and takes any stripped brain or slice. "anatomical"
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
        Change any parameter with ``set_params``, as in ``correct__mu=0.1``.
    """
    check_choice("preset", preset, _PRESETS)
    check_choice("contrast", contrast, CONTRAST_CHOICES)
    steps = _PRESETS[preset].items()
    pipeline = Pipeline([(name, kind(**values, n_jobs=n_jobs)) for name, (kind, values) in steps])
    if contrast != "auto":
        pipeline.set_params(segment__contrast=contrast)
    return pipeline.set_params(decompose__memory=memory)


def candidate_pipelines(preset: str, contrast: str) -> dict[str, Pipeline]:
    """Return the pipelines that a preset or "auto" stands for, in the order to try them."""
    check_choice("preset", preset, ("auto", *_PRESETS))
    names = ("anatomical", "adaptive") if preset == "auto" else (preset,)
    return {name: make_segmic2t(name, contrast=contrast) for name in names}
