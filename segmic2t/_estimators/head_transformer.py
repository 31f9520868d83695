"""The base of the transformers that segment each head and read something from the result."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import joblib
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from tqdm import tqdm

from .._checks import ImageError, check_n_jobs
from .._io.collection import Images, as_collection
from .._io.digest import content_key
from .._io.load import load_sample
from .._io.read import Source, name_of
from .._io.visit import Visit
from .._names import TISSUES
from .._steps.cache import as_memory, call_once
from .._steps.pipeline import candidates, run_pipeline
from .._steps.step import Steps
from .._types.result import Result
from .._version import __version__
from .base import ImageEstimator, map_images

#: Returns a transformer's output for one result, and any further warnings.
Reader = Callable[[Result], tuple[Any, list[str]]]
# Placeholder for the image's name in cached warnings. The same content may come under another name.
_NAME = "\0"


def _segment_and_read(
    source: Source | Visit, name: str, presets: Mapping[str, Steps], read: Reader
) -> tuple[Any, list[str]]:
    _, result = run_pipeline(partial(load_sample, source, name), presets)
    found, notes = read(result)
    return found, [str(one).replace(result.first.name, _NAME) for one in (*result.warnings, *notes)]


def display_name(source: Source | Visit, name: str) -> str:
    """Return the file name of a sample's first image, or else `name`."""
    return name_of(source.images[0] if isinstance(source, Visit) else source, name)


def _read_once(
    source: Source | Visit, name: str, work: tuple[Any, Reader], memory: Any, settings: str
) -> tuple[Any, list[str]]:
    try:
        key = memory and (settings, content_key(source))
        found, notes = call_once(memory, _segment_and_read, source, name, *work, key=key)
    except (ImageError, OSError):
        raise
    except Exception as error:
        raise ImageError(f"{display_name(source, name)} could not be segmented: {error}") from error
    return found, [note.replace(_NAME, display_name(source, name)) for note in notes]


class HeadTransformer(TransformerMixin, BaseEstimator):
    """Segments each head, and reads something from the result. It learns nothing."""

    estimator: Pipeline | None
    memory: Any
    n_jobs: int | None
    _preset: ClassVar[str] = "auto"  # Used if no estimator is given.

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_segmic2t_version": __version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_segmic2t_version", None) != __version__:
            warnings.warn(
                f"This {type(self).__name__} was saved by another release of segmic2t, whose "
                "numbers differ from this one's. Refit any model or norms that use its output.",
                stacklevel=2,
            )
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    def _presets(self) -> dict[str, Steps]:
        """Check the parameters, and return the steps to try."""
        check_n_jobs(self.n_jobs)
        as_memory(self.memory)
        if (given := self.estimator) is None:
            return candidates(self._preset, "auto")
        steps = [step for _, step in getattr(given, "steps", [("", given)])]
        steps = [step for step in steps if step not in (None, "passthrough")]
        if not (
            all(isinstance(one, ImageEstimator) for one in steps) and hasattr(given, "predict")
        ):
            raise ValueError(
                "estimator must be a pipeline of segmic2t's steps that ends in a segmenter, "
                f"such as make_segmic2t(); got {given!r}."
            )
        for step in steps:
            step.check_parameters()
        if (count := steps[-1].n_classes) != len(TISSUES):
            raise ValueError(f"estimator must label 3 tissues; got n_classes={count}.")
        return {"": {str(number): step for number, step in enumerate(steps)}}

    def fit(self, X: Images, y: Any = None) -> Self:
        """Check the parameters. Nothing is learned, and no image is read.

        Parameters
        ----------
        X : list, Series or DataFrame of paths, nibabel images or visits
            The heads. A row of several paths is a visit.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        self._presets()
        as_collection(X, "X")
        return self

    def _read_all(self, read: Reader, X: Images) -> list[Any]:
        presets, images = self._presets(), as_collection(X, "X").named()
        settings = [
            (type(step).__name__, vars(step) | {"n_jobs": None, "memory": None})
            for steps in presets.values()
            for step in steps.values()
        ]
        shared = (presets, read), self.memory, joblib.hash((settings, read))
        # The bar appears only on a terminal, and only in a long run.
        tasks = [(*image, *shared) for image in images]
        with tqdm(
            tasks, type(self).__name__, unit="scan", disable=None, delay=5, leave=False
        ) as bar:
            found = map_images(_read_once, bar, self.n_jobs)
        for note in (note for _, notes in found for note in notes):
            warnings.warn(note, stacklevel=3)
        return [one for one, _ in found]
