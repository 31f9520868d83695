"""The `Pipeline` that `make_segmic2t` returns."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import wraps
from itertools import pairwise
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from .._io.collection import as_collection
from .base import Batch, ImageEstimator
from .user_steps import output_name, restore_background, warn_if_images_are_mixed


class _Apply(BaseEstimator):
    """A function as a step. `FunctionTransformer` would turn its output into a table on request."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    def transform(self, X: Any) -> Any:
        return self.function(X)


def _is_built_in(step: object) -> bool:
    """Say whether a step is one of this package's. A user's subclass may do anything to X."""
    return isinstance(step, ImageEstimator) and type(step).__module__.startswith("segmic2t.")


def _is_active(step: object) -> bool:
    return step is not None and step != "passthrough"


def _around_user_step(name: str, step: Any, successor: Any) -> Iterator[tuple[str, Any]]:
    if callable(step) and not hasattr(step, "transform"):
        raise TypeError(
            f'The step "{name}" must be a transformer; got {step!r}. Wrap a function in '
            "sklearn.preprocessing.FunctionTransformer."
        )
    inputs = []

    def before(X: Any) -> Any:
        inputs.append(X := list(X) if isinstance(X, Iterator) else X)
        warn_if_images_are_mixed(name, step, X)
        # A filter that works in place would otherwise change the user's X for all later folds.
        with suppress(TypeError):  # An image with an open file cannot be copied.
            return deepcopy(X)
        return X

    def after(X: Any) -> Any:
        X = restore_background(inputs.pop(), X, name)
        return Batch(as_collection(X, output_name(name))) if _is_built_in(successor) else X

    yield f"before {name}", _Apply(before)
    yield name, step
    yield f"after {name}", _Apply(after)


def _linked_steps(steps: list[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    active = [number for number, (_, step) in enumerate(steps) if _is_active(step)]
    successors = {number: steps[after][1] for number, after in pairwise(active)}
    for number, (name, step) in enumerate(steps):
        if number not in successors:
            yield name, step
        elif not _is_built_in(step):
            yield from _around_user_step(name, step, successors[number])
        elif _is_built_in(successors[number]) and not hasattr(step, "predict"):
            yield name, _Apply(step._defer)
        else:
            yield name, step


def _delegated(name: str) -> Any:
    """Return `Pipeline`'s method of that name, applied to `_linked_steps`."""

    @available_if(lambda self: hasattr(Pipeline(self.steps), name))
    @wraps(getattr(Pipeline, name))
    def method(self: "SegmentationPipeline", *args: Any, **kwargs: Any) -> Any:
        built_in = all(_is_built_in(step) for _, step in self.steps if _is_active(step))
        if name.startswith("fit") and self.memory is not None and built_in:
            # Pipeline's own cache holds each step's output, so the steps must run one by one.
            return getattr(Pipeline, name)(self, *args, **kwargs)
        linked = Pipeline(
            list(_linked_steps(self.steps)),
            transform_input=self.transform_input,
            verbose=self.verbose,
        )
        result = getattr(linked, name)(*args, **kwargs)
        return self if result is linked else result

    return method


class SegmentationPipeline(Pipeline):
    """A scikit-learn `Pipeline` that takes each image through consecutive steps in one pass.

    That is the path that `segment` takes, so the warnings are the same, and no intermediate
    image is stored. `fit` runs the steps only if a later one learns from their output. After a
    transformer of the user's, each image gets its zero background and its header back.
    The output of such a transformer is not cached by `memory`.
    """

    fit = _delegated("fit")
    fit_predict = _delegated("fit_predict")
    fit_transform = _delegated("fit_transform")
    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    score = _delegated("score")
    transform = _delegated("transform")
