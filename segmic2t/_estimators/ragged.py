"""Let `cross_val_predict` join folds whose arrays differ in shape."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._io.visit import Visit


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
