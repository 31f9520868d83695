"""The `Pipeline` that `make_segmic2t` returns."""

from collections.abc import Callable, Iterator
from functools import wraps
from itertools import pairwise
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from .base import ImageEstimator
from .user_steps import restore_background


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


def _around_user_step(name: str, step: Any) -> Iterator[tuple[str, Any]]:
    inputs = []

    def remember(X: Any) -> Any:
        inputs.append(list(X) if isinstance(X, Iterator) else X)
        return inputs[-1]

    yield f"before {name}", _Apply(remember)
    yield name, step
    yield f"after {name}", _Apply(lambda X: restore_background(inputs.pop(), X))


def _linked_steps(steps: list[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    active = [n for n, (_, step) in enumerate(steps) if step is not None and step != "passthrough"]
    successors = {n: steps[after][1] for n, after in pairwise(active)}
    for number, (name, step) in enumerate(steps):
        if number not in successors or not hasattr(step, "transform"):
            yield name, step
        elif not _is_built_in(step):
            yield from _around_user_step(name, step)
        elif _is_built_in(successors[number]) and not hasattr(step, "predict"):
            yield name, _Apply(step._defer)
        else:
            yield name, step


def _delegated(name: str) -> Any:
    """Return the method of that name, which runs on the linked steps."""

    @available_if(lambda self: hasattr(Pipeline(self.steps), name))
    @wraps(getattr(Pipeline, name))
    def method(self: "SegmentationPipeline", *args: Any, **kwargs: Any) -> Any:
        if name.startswith("fit") and self.memory is not None:
            # With a cache, Pipeline replaces its steps by fitted clones, which must land in self.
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
    """

    fit = _delegated("fit")
    fit_predict = _delegated("fit_predict")
    fit_transform = _delegated("fit_transform")
    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    score = _delegated("score")
    transform = _delegated("transform")
