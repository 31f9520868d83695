"""The steps that a request stands for, and whether a stored record answers it."""

from .._measures import MEASURES, measures_named
from .._measures.base import Measure
from .._steps.pipeline import candidates
from .._steps.step import Steps
from .inputs import contents
from .job import Request
from .record import Record, in_effect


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
    asked = measures_named(["volumes", *(request.measures or MEASURES)], "--measures")
    return [measure for measure in MEASURES.values() if measure in asked]


def parameters_of(steps: Steps) -> Record:
    """Return the parameters that take effect."""
    return in_effect(
        {
            f"{name}__{key}": value
            for name, step in steps.items()
            for key, value in sorted(vars(step).items())
            if key not in ("n_jobs", "memory", "estimator", "mask_lesions")
        }
    )


def other_settings(record: Record, request: Request) -> list[str]:
    """Return in which settings a record answers another question than this run's."""
    asked = {"spacing": request.spacing, "longitudinal": request.longitudinal}
    changed = [key for key, value in asked.items() if record[key] != value]
    if request.preset not in (record["requested_preset"], record["preset"]):
        return [*changed, "preset"]
    same = record["parameters"] == parameters_of(presets_for(request)[record["preset"]])
    return changed if same else [*changed, "parameters"]


def other_inputs(record: Record, inputs: Record) -> list[str]:
    """Return which of a record's inputs had other content than these."""
    return [word for word, content in contents(inputs).items() if contents(record)[word] != content]
