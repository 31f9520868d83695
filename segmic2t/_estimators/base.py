"""The estimators' base class. It processes images in parallel, and collects their warnings."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.parallel import Parallel, delayed

from .._checks import check_choice
from .._io.collection import Collection, Images, Results, as_collection, check_same_length
from .._io.load import EmptyImageError, load_sample
from .._io.read import read_labels
from .._messages import Message, emit_warnings
from .._numerics.threads import serial_blas
from .._steps.step import Step, run_steps
from .._types.sample import Sample
from .cross_validation import RaggedList, array_shapes
from .pairs import holds_pair
from .user_steps import smear_warning

Output = TypeVar("Output")
Named = tuple[Any, str]


def _in_folder(folder: Path, function: Callable[..., Output], arguments: Sequence[Any]) -> Output:
    # joblib keeps its workers, which stay in the folder that they were started in.
    if folder.is_dir():
        os.chdir(folder)
    return function(*arguments)


def map_images(
    function: Callable[..., Output], arguments: Sequence[Sequence[Any]], n_jobs: int | None
) -> list[Output]:
    """Call a function with each image's arguments, where relative paths mean the caller's files."""
    if len(arguments) == 1 or effective_n_jobs(n_jobs) == 1:
        return [function(*some) for some in arguments]
    return Parallel(n_jobs)(delayed(_in_folder)(Path.cwd(), function, some) for some in arguments)


@dataclass(frozen=True)
class Batch:
    """Unread images, and the earlier steps of a pipeline that are still to be applied to them."""

    images: Collection
    pending: tuple["ImageEstimator", ...] = ()

    def __len__(self) -> int:
        return len(self.images.sources)


def _run(
    work: Callable[..., tuple[Output, Sample]],
    image: Named,
    truth: Named | None,
    pending: Sequence[Step],
    reader: type["ImageEstimator"],
    in_stack: bool,
) -> tuple[Output | EmptyImageError, tuple[Message, ...]]:
    try:
        pair = reader._takes_pairs and holds_pair(*image, reader._expects_pairs)
        sample = load_sample(*image, pair=pair)
    except EmptyImageError as error:
        if not in_stack:
            raise
        return error, ()
    first = sample.first
    labels = [] if truth is None else [read_labels(*truth).on_grid(first.grid, first.name)]
    if not reader._takes_raw_scans and work is not only_check:
        sample = sample.warn(smear_warning(image[0], first))
    sample = run_steps(sample, pending)
    with serial_blas():
        output, sample = work(sample, *labels)
    return output, sample.warnings


def only_check(sample: Sample, *truth: object) -> tuple[None, Sample]:
    """Do nothing: loading the sample and its truth has checked them."""
    return None, sample


class ImageEstimator(Step, BaseEstimator):
    """A step whose samples are images, each solved on its own by `process`."""

    _takes_pairs: ClassVar[bool] = False  # Besides plain images.
    _expects_pairs: ClassVar[bool] = False
    # Only a first step reports blank slices, so that a pipeline warns once.
    _takes_raw_scans: ClassVar[bool] = False
    # With these, each fold of a cross-validation knows whether the whole data set is ragged.
    _shapes_in_fit: tuple[tuple[int, ...], ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks the parameters that have come since.
        super().__setstate__(vars(type(self)()) | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Images, y: Images | None = None) -> Self:
        """Check the parameters and the images. Nothing is learned across images.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        self._map_for_fit(only_check, X)
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept scikit-learn's output setting, which has no effect on images.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            Checked, and otherwise unused.

        Returns
        -------
        self
        """
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
        return self

    def _collect(self, X: Images | Batch) -> Batch:
        self.check_parameters()
        if isinstance(X, Batch):
            return X
        if self._expects_pairs and isinstance(X, np.ndarray) and X.shape[2:] == (2,):
            raise ValueError(
                f"X has shape {X.shape}, which is one image: a cartoon and its texture, or two "
                "slices. The first axis counts images, so pass [image] or image[None]."
            )
        return Batch(as_collection(X, "X"))

    def _defer(self, X: Images | Batch) -> Batch:
        """Leave this step's work to the next step, which does both in one pass over each image."""
        batch = self._collect(X)
        return Batch(batch.images, (*batch.pending, self))

    def _map_for_fit(
        self, work: Callable[..., tuple[Output, Sample]], X: Images, y: Images | None = None
    ) -> list[Output | None]:
        batch = self._collect(X)
        if y is not None and getattr(y, "ndim", 0) == 1 and np.asarray(y).dtype.kind in "iuf":
            raise ValueError(
                "y holds one number for each image, but it must hold label images. "
                'cross_val_predict recodes paths in y for method="predict_proba". Pass y as arrays '
                'of one shape, or leave it out, or if a classifier needs it, pass params={"y": y}.'
            )
        outputs = self._map(work, batch, y)
        self._shapes_in_fit = array_shapes(batch.images.sources)
        return outputs

    def _map(
        self, work: Callable[..., tuple[Output, Sample]], batch: Batch, y: Images | None = None
    ) -> list[Output | None]:
        """Return the output of ``work(sample)`` per image, or None for an empty slice of a stack.

        With `y`, `work` also gets the image's labels.
        """
        images, steps = batch.images, (*batch.pending, self)
        truths: Sequence[Named | None] = [None] * len(batch)
        if y is not None:
            labels = as_collection(y, "y")
            check_same_length(images, labels)
            truths = labels.named()
        reader = type(steps[0])
        slice_ends = ((), (2,)) if reader._takes_pairs else ((),)
        in_stack = images.stacked and np.shape(images.sources[0])[2:] in slice_ends
        pending = () if work is only_check else batch.pending
        arguments = [
            (work, image, truth, pending, reader, in_stack)
            for image, truth in zip(images.named(), truths, strict=True)
        ]
        n_jobs = max((step.n_jobs for step in steps), key=effective_n_jobs)
        outcomes = map_images(_run, arguments, n_jobs)
        for _, notes in outcomes:
            emit_warnings(notes, stacklevel=2)
        results = [result for result, _ in outcomes]
        self._report_empty_slices(results, self._takes_raw_scans or bool(batch.pending))
        return [None if isinstance(result, EmptyImageError) else result for result in results]

    def _report_empty_slices(self, results: list[Any], is_first_step: bool) -> None:
        empty = {i: error for i, error in enumerate(results) if isinstance(error, EmptyImageError)}
        if len(empty) == len(results):
            raise empty[0]
        if any(is_first_step or not error.blank for error in empty.values()):
            warnings.warn(
                f"Slices {list(empty)} of X are empty, or nearly so, and are left as background.",
                stacklevel=2,
            )

    def _process_and(self, view: Callable[[Any], Output], sample: Sample) -> tuple[Output, Sample]:
        sample = self.process(sample)
        return view(sample), sample

    def _process_all(self, view: Callable[[Any], Output], X: Images) -> list[Output | None]:
        """Process each image, and return what `view` takes from the result."""
        return self._map(partial(self._process_and, view), self._collect(X))

    def _process_to_images(self, view: Callable[[Any], Any], X: Images) -> Results:
        """Like `_process_all`, for a `view` that returns images. They are stacked if X was."""
        batch = self._collect(X)
        results = self._map(partial(self._process_and, view), batch)
        found = [result for result in results if result is not None]
        if not batch.images.stacked:
            shapes = {*self._shapes_in_fit, *array_shapes(batch.images.sources)}
            return RaggedList(found) if len(shapes) > 1 else found
        blank = np.zeros_like(found[0])
        return np.stack([blank if result is None else np.asarray(result) for result in results])
