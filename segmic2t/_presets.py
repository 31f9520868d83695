"""The presets: parameter values for the same three steps."""

from typing import Any

from sklearn.pipeline import Pipeline

from ._checks import check_choice
from ._estimators.base import CONTRASTS
from ._estimators.corrector import MIC2TCorrector
from ._estimators.decomposer import CartoonTextureDecomposer
from ._estimators.segmenter import SegMIC2TSegmenter

_PRESETS: dict[str, dict[str, Any]] = {
    "adaptive": {
        "decompose__method": "nlm",
        "correct__mu": 1e-3,
        "correct__gamma": "absolute",
        "correct__max_iter": 5,
        "correct__field_fit": "pure",
        "correct__basis": "bspline",
        "correct__max_samples": 30_000,
        "segment__levels": "pure",
    },
    "paper": {},
}


def make_segmic2t(
    preset: str = "adaptive",
    *,
    contrast: str = "t1",
    memory: Any = None,
    n_jobs: int | None = None,
) -> Pipeline:
    """Build the pipeline of the steps "decompose", "correct" and "segment".

    Parameters
    ----------
    preset : {"adaptive", "paper"}, default="adaptive"
        The more accurate setting, or the paper's method.
    contrast : {"t1", "t2", "pd"}, default="t1"
        The kind of scan, which decides the order of the tissues' intensities.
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
    check_choice("contrast", contrast, CONTRASTS)
    steps = [
        ("decompose", CartoonTextureDecomposer(memory=memory, n_jobs=n_jobs)),
        ("correct", MIC2TCorrector(n_jobs=n_jobs)),
        ("segment", SegMIC2TSegmenter(contrast=contrast, n_jobs=n_jobs)),
    ]
    return Pipeline(steps).set_params(**_PRESETS[preset])
