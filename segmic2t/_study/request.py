"""The pipeline's steps and the measures that a request stands for."""

from typing import Any

from .._measures import MEASURES, default_measures, measures_named
from .._measures.base import Measure
from .._steps.pipeline import candidates
from .._steps.step import Steps
from .job import Request
from .upgrade import effective_parameters


def presets_for(request: Request) -> dict[str, Steps]:
    """Return the presets to try, and raise on an invalid parameter."""
    presets = candidates(request.preset, request.contrast)
    for steps in presets.values():
        for key, value in request.overrides.items():
            step, parameter = key.split("__")
            if parameter != "prior_weight" or steps[step].prior_weight is not None:
                setattr(steps[step], parameter, value)
            elif len(presets) == 1:
                raise ValueError(f'The preset "{request.preset}" has no prior to weight.')
        for step in steps.values():
            step.check_parameters()
    return presets


def measures_for(request: Request) -> list[Measure]:
    """Return the measures to make, in the order of their tables."""
    asked = (
        measures_named(["volumes", *request.measures]) if request.measures else default_measures()
    )
    return [measure for measure in MEASURES.values() if measure in asked]


def parameters_of(steps: Steps) -> dict[str, Any]:
    """Return the parameters that take effect."""
    return effective_parameters(
        {
            f"{name}__{key}": value
            for name, step in steps.items()
            for key, value in sorted(vars(step).items())
            if key not in ("n_jobs", "memory", "estimator", "mask_lesions")
        }
    )
