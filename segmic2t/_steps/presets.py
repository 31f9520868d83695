"""The presets: the steps, and their parameters' values."""

from typing import Any

from .._checks import check_choice
from .._names import CONTRAST_CHOICES
from .correcting import Correcting
from .decomposition import Decomposition
from .extraction import Extraction
from .labelling import Labelling

#: A preset's steps, by their names.
Steps = dict[str, Any]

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
        "extract": (Extraction, {}),
        "decompose": (Decomposition, {"method": "nlm"}),
        "correct": (Correcting, _PURE_FIELD | {"mask_lesions": True}),
        "segment": (Labelling, {"levels": "pure", "prior_weight": 1.0, "contrast": "auto"}),
    },
    "adaptive": {
        "decompose": (Decomposition, {"method": "nlm"}),
        "correct": (Correcting, _PURE_FIELD),
        "segment": (Labelling, {"levels": "pure"}),
    },
    "paper": {
        "decompose": (Decomposition, {}),
        "correct": (Correcting, {}),
        "segment": (Labelling, {}),
    },
}


def steps_of(preset: str, contrast: str) -> Steps:
    """Return a preset's steps."""
    check_choice("preset", preset, _PRESETS)
    check_choice("contrast", contrast, CONTRAST_CHOICES)
    steps = {name: kind(**values) for name, (kind, values) in _PRESETS[preset].items()}
    if contrast != "auto":
        steps["segment"].contrast = contrast
    return steps


def candidates(preset: str, contrast: str) -> dict[str, Steps]:
    """Return the presets that a name or "auto" stands for, in the order to try them."""
    check_choice("preset", preset, ("auto", *_PRESETS))
    names = ("anatomical", "adaptive") if preset == "auto" else (preset,)
    return {name: steps_of(name, contrast) for name in names}
