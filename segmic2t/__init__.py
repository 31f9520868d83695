"""Denoise, bias-correct and segment brain MRI. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._estimators.corrector import MIC2TCorrector
    from ._estimators.decomposer import CartoonTextureDecomposer
    from ._estimators.extractor import BrainExtractor
    from ._estimators.norms import Norms
    from ._estimators.segmenter import SegMIC2TSegmenter
    from ._io.visit import Visit
    from ._presets import make_segmic2t
    from ._segment import segment
    from ._segmentation import Segmentation
    from ._visits import segment_visits
    from ._volumes import BrainVolumes

__all__ = [
    "BrainExtractor",
    "BrainVolumes",
    "CartoonTextureDecomposer",
    "MIC2TCorrector",
    "Norms",
    "SegMIC2TSegmenter",
    "Segmentation",
    "Visit",
    "make_segmic2t",
    "segment",
    "segment_visits",
]

# Loaded on first use, so that `segmic2t --help` does not wait for scikit-learn.
_HOMES = {
    "BrainExtractor": "._estimators.extractor",
    "BrainVolumes": "._volumes",
    "CartoonTextureDecomposer": "._estimators.decomposer",
    "MIC2TCorrector": "._estimators.corrector",
    "Norms": "._estimators.norms",
    "SegMIC2TSegmenter": "._estimators.segmenter",
    "Segmentation": "._segmentation",
    "Visit": "._io.visit",
    "make_segmic2t": "._presets",
    "segment": "._segment",
    "segment_visits": "._visits",
}
_SUBMODULES = ("baselines", "datasets", "metrics", "plotting")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
