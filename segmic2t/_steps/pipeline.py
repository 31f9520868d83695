"""The presets, and how a sample is run through the first one that can handle it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._checks import check_choice
from .._messages import Message
from .._names import CONTRAST_CHOICES
from .._numerics.head import looks_like_head
from .._types.result import Result
from .._types.sample import Sample
from .anatomy import NoAnatomyError
from .correcting import Correcting
from .decomposition import Decomposition
from .extraction import Extraction
from .joint import join_visits
from .labelling import Labelling
from .step import Steps, run_steps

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


def _fall_back(sample: Sample, error: NoAnatomyError, preset: str) -> Sample:
    first = sample.first
    if error.expected:
        return sample
    if any(scan.grid is not first.grid for scan in sample.scans):
        raise error  # Without anatomy, nothing aligns them.
    is_head = not first.masked and looks_like_head(first.values, first.spacing)
    reason = error.reason or (Message("no_brain_in_head") if is_head else None)
    sample = sample.warn(Message("intensity_fallback", cause=error.message, preset=preset))
    return replace(sample, no_volumes=reason)


def _run_first_step(sample: Sample, presets: Mapping[str, Steps]) -> tuple[str, Sample, Sample]:
    """Choose a preset by running its first step. Return it, the input, and that step's output."""
    *preferred, last = presets
    for preset in preferred:
        try:
            output = run_steps(sample, list(presets[preset].values())[:1])
            break
        except NoAnatomyError as error:
            sample = _fall_back(sample, error, last)
    else:
        preset, output = last, run_steps(sample, list(presets[last].values())[:1])
    return preset, sample, output


def run_pipeline(
    load: Callable[[], Sample], presets: Mapping[str, Steps], keep_heads: bool = False
) -> tuple[Sample, Result]:
    """Return the input, cropped around its brain, and the first applicable preset's result.

    The sample is loaded here, so that the rest of its field of view is soon freed. Only
    pictures need the images, so without `keep_heads` there are none.
    """
    preset, source, sample = _run_first_step(load(), presets)
    source = source.around(sample) if keep_heads else replace(source, scans=())
    for step in list(presets[preset].values())[1:]:
        sample = run_steps(sample, [step])
    assert isinstance(sample, Result)
    return source, replace(sample, preset=preset)


def run_visits(
    loaders: Sequence[Callable[[], Sample]], presets: Mapping[str, Steps], keep_heads: bool = False
) -> Iterator[tuple[Sample, Result]]:
    """Yield what `run_pipeline` returns, for each visit. Without anatomy, separately."""
    if "anatomical" in presets:
        anatomical = {"anatomical": presets["anatomical"]}
        visits = (run_pipeline(load, anatomical, keep_heads=True) for load in loaders)
        try:
            yield from join_visits(visits, keep_heads)  # It segments all before it yields one.
            return
        except NoAnatomyError as error:
            if len(presets) == 1 or not error.expected:
                raise
    *_, last = presets
    for load in loaders:
        source, result = run_pipeline(load, {last: presets[last]}, keep_heads)
        apart = Message("visits_segmented_apart", scan=result.first.name, preset=last)
        yield source, result.warn(apart)
