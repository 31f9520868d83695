"""From heads to a table of volumes."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import joblib
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags

from ._checks import ImageError, check_n_jobs
from ._estimators.base import ImageEstimator, map_images
from ._io.collection import Images, as_collection
from ._io.content import content_key
from ._io.load import load_sample
from ._io.read import Source, name_of
from ._io.visit import Visit
from ._names import STRUCTURES, TISSUES
from ._numerics.arrays import Array
from ._presets import make_segmic2t
from ._steps.cache import as_memory, call_once
from ._steps.step import run_steps
from ._types.result import Result

_TISSUE_COLUMNS = (*(f"{tissue}_ml" for tissue in TISSUES), "total_ml")
_COLUMNS = (*(s.name for s in STRUCTURES), *_TISSUE_COLUMNS[:-1], "lesions_ml", "total_ml")
# Stands for an image's name in stored warnings, as the same content may come under another.
_NAME = "\0"


def _measure(
    source: Source | Visit, name: str, pipeline: Pipeline
) -> tuple[Array, float, list[str]]:
    """Return an image's row in mL, the size of its head, and its warnings."""
    sample = run_steps(load_sample(source, name), pipeline)
    assert isinstance(sample, Result)
    first, tissues = sample.first, sample.tissues
    volumes = tissues.volumes(first.voxel_ml)
    structures = np.full(len(STRUCTURES), np.nan)
    if tissues.structures is not None:
        whole = [structure.name not in tissues.cut for structure in STRUCTURES]
        structures[whole] = tissues.structures.sizes[whole] * first.voxel_ml
    lesions = np.nan if tissues.lesions is None else tissues.lesions.sum() * first.voxel_ml
    notes = [str(warning).replace(first.name, _NAME) for warning in sample.warnings]
    row = np.r_[structures, volumes, lesions, sum(volumes)]
    return row, sample.intracranial_ml or sum(volumes), notes


def _row(
    source: Source | Visit, name: str, pipeline: Pipeline, memory: Any, settings: str
) -> tuple[Array, float, list[str]]:
    shown = name_of(source.images[0] if isinstance(source, Visit) else source, name)
    try:
        if memory is None:
            row, size, notes = _measure(source, name, pipeline)
        else:
            key = settings, content_key(source)
            row, size, notes = call_once(memory, _measure, source, name, pipeline, key=key)
    except (ImageError, OSError):
        raise
    except Exception as error:
        raise ImageError(f"{shown} could not be segmented: {error}") from error
    return row, size, [note.replace(_NAME, shown) for note in notes]


class BrainVolumes(TransformerMixin, BaseEstimator):
    """Turn each head into a row of volumes, as features for any scikit-learn model.

    The columns are the 32 structures by FreeSurfer's names, then "CSF_ml", "GM_ml", "WM_ml",
    "lesions_ml" and "total_ml". A structure that the scan cuts is NaN, with a warning. An image
    that fails is an error that names it.

    Parameters
    ----------
    estimator : Pipeline, optional
        A pipeline of this package's steps; by default ``make_segmic2t("anatomical")``. One
        without a prior gives only the tissues' columns and the total.
    relative : bool, default=False
        Divide each row by its intracranial volume, or for a stripped scan by its total.
    memory : str, path or joblib.Memory, optional
        A folder that keeps each image's row, by the image's content, the estimator's
        parameters and this package's version. A search then segments each head once.
    n_jobs : int, optional
        How many images are processed at once, through joblib.
    """

    def __init__(
        self,
        estimator: Pipeline | None = None,
        *,
        relative: bool = False,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.relative = relative
        self.memory = memory
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    def _pipeline(self) -> Pipeline:
        check_n_jobs(self.n_jobs)
        if not isinstance(self.relative, bool | np.bool_):
            raise ValueError(f"relative must be True or False; got {self.relative!r}.")
        as_memory(self.memory)
        given = make_segmic2t("anatomical") if self.estimator is None else self.estimator
        steps = [step for _, step in getattr(given, "steps", [("", given)])]
        steps = [step for step in steps if step not in (None, "passthrough")]
        if not (
            all(isinstance(step, ImageEstimator) for step in steps) and hasattr(given, "predict")
        ):
            raise ValueError(
                "estimator must be a pipeline of segmic2t's steps that ends in a segmenter, "
                f"such as make_segmic2t(); got {given!r}."
            )
        for step in steps:
            step.check_parameters()
        if steps[-1].n_classes != len(TISSUES):
            raise ValueError(
                f"estimator must label 3 tissues; got n_classes={steps[-1].n_classes}."
            )
        return Pipeline([(str(number), step) for number, step in enumerate(steps)])

    def _used_columns(self) -> Array:
        anatomy = getattr(self._pipeline()[-1], "prior_weight", None) is not None
        return np.array([anatomy or name in _TISSUE_COLUMNS for name in _COLUMNS])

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
        self._pipeline()
        as_collection(X, "X")
        return self

    def transform(self, X: Images) -> Array:
        """Segment each head, and return its volumes.

        Parameters
        ----------
        X : list, Series or DataFrame of paths, nibabel images or visits
            The heads. A row of several paths is a visit.

        Returns
        -------
        ndarray of shape (n_images, n_volumes)
            In mL, or as shares if `relative`.
        """
        pipeline, images = self._pipeline(), as_collection(X, "X").named()
        idle = {key: None for key in pipeline.get_params() if key.endswith(("n_jobs", "memory"))}
        settings = joblib.hash(
            (clone(pipeline).set_params(**idle), getattr(pipeline[-1], "estimator_", None))
        )
        arguments = [(*image, pipeline, self.memory, settings) for image in images]
        rows = map_images(_row, arguments, self.n_jobs)
        for note in (note for _, _, notes in rows for note in notes):
            warnings.warn(note, stacklevel=2)
        table = np.array([row / size if self.relative else row for row, size, _ in rows])
        return table[:, self._used_columns()]

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the columns' names.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str
        """
        return np.array(_COLUMNS, object)[self._used_columns()]
