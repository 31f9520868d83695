"""Work around two assumptions of `cross_val_predict`, which was written for tables.

First, for ``method="predict_proba"`` it takes a stack of label images for an indicator matrix with
one column for each class. Unless `classes_` has the length ``y.shape[1]`` and the probabilities are
an array, it tries to rearrange their columns, and fails. No tag or hook turns that off, so this one
caller is recognised on the call stack. Second, it concatenates the folds' outputs, which fails for
arrays of different shapes.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import FrameType
from typing import Any

import numpy as np

from .._io.collection import Results
from .._io.visit import Visit


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") != __name__:
            yield frame
        frame = frame.f_back


def _label_columns(frame: FrameType) -> int | None:
    """Return ``y.shape[1]`` if a frame is a fold that predicts probabilities for label images."""
    if (
        frame.f_code.co_name != "_fit_and_predict"
        or frame.f_locals.get("method") != "predict_proba"
    ):
        return None
    shape: Sequence[int] = getattr(frame.f_locals.get("y"), "shape", ())
    return shape[1] if len(shape) > 2 else None


def expected_class_count() -> int | None:
    """Return the length of `classes_` that such a fold needs, if it is what reads `classes_`."""
    # Pipelines and searches pass the property on to their last step.
    return _label_columns(next(one for one in _callers() if one.f_code.co_name != "classes_"))


def as_expected_container(images: Results) -> Results:
    """Return a list of images as an array within such a fold, and otherwise as it is."""
    if not isinstance(images, list) or not any(map(_label_columns, _callers())):
        return images
    are_arrays = all(isinstance(one, np.ndarray) for one in images)
    return np.array(images) if are_arrays else np.fromiter(images, object)


def array_shapes(sources: Iterable[Any]) -> tuple[tuple[int, ...], ...]:
    """Return the distinct shapes of the images that are arrays, and () if there are others."""
    images = (source.images[0] if isinstance(source, Visit) else source for source in sources)
    return tuple(sorted({one.shape if isinstance(one, np.ndarray) else () for one in images}))


class RaggedList(list[Any]):
    """A list of images that `numpy.concatenate` joins with others into an array of objects."""

    def __array_function__(
        self,
        function: Callable[..., Any],
        types: object,
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
    ) -> Any:
        if function is np.concatenate and len(args) == 1 and not kwargs.get("axis"):
            parts = args[0]
            if all(isinstance(part, RaggedList) for part in parts):
                return np.fromiter((image for part in parts for image in part), object)
        # In every other use, NumPy treats it as the list that it is.
        return np.empty(0).__array_function__(function, (np.ndarray,), args, kwargs)
