"""What the estimators share: one image at a time, in parallel, with warnings kept."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from .._checks import check_choice, check_integer, check_n_jobs
from .._io.collection import Collection, Images, as_collection, check_same_length
from .._io.grid import Image, check_same_grid
from .._io.load import EmptyImageError, load_scan
from .._io.read import RawImage, Source, read_labels
from .._io.scan import Scan
from .._numerics.threads import serial_blas
from ..metrics import dice_score

CONTRASTS = ("t1", "t2", "pd")


def read_truth(scan: Scan, source: Source, name: str) -> RawImage:
    """Read the label image that belongs to a scan."""
    truth = read_labels(source, name)
    check_same_grid(scan.grid, scan.name, truth.grid, truth.name)
    return truth


def _ignore(scan: Scan) -> None:
    """Do nothing: loading the scan has checked it."""


def _run(
    work: Callable[..., Any], image: tuple[Source, str], extra: Any, pair: bool, in_stack: bool
) -> tuple[Any, list[Warning]]:
    try:
        scan = load_scan(*image, pair=pair)
    except EmptyImageError as error:
        if not in_stack:
            raise
        return error, []
    with serial_blas():
        return work(scan, *extra), scan.warnings


class ImageEstimator(BaseEstimator):
    """An estimator whose samples are images, each solved on its own."""

    n_jobs: int | None
    _takes_pairs: ClassVar[bool] = False
    # Only a first step reports blank slices, so that a pipeline warns once.
    _takes_raw_scans: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags

    def _check_params(self) -> None:
        check_n_jobs(self.n_jobs)

    def fit(self, X: Images, y: Images | None = None) -> Self:
        """Check the parameters and the images. Nothing is learned across images.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The images, with zero as background.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        self._map(_ignore, X)
        return self

    def _map(self, work: Callable[..., Any], X: Images, y: Images | None = None) -> list[Any]:
        """Return ``work(scan)`` per image, or None for an empty slice of a stack.

        With `y`, `work` also gets the label image's source and name.
        """
        self._check_params()
        images = as_collection(X, "X", self._takes_pairs)
        extras: list[Any] = [()] * len(images.sources)
        if y is not None:
            truths = as_collection(y, "y")
            check_same_length(images, truths)
            extras = truths.named()
        in_stack = images.stacked and X.ndim == 3 + self._takes_pairs
        outcomes = Parallel(self.n_jobs if len(extras) > 1 else 1)(
            delayed(_run)(work, image, extra, self._takes_pairs, in_stack)
            for image, extra in zip(images.named(), extras, strict=True)
        )
        for _, notes in outcomes:
            for note in notes:
                warnings.warn(note, stacklevel=2)
        results = [result for result, _ in outcomes]
        self._report_empty_slices(results)
        return [None if isinstance(result, EmptyImageError) else result for result in results]

    def _report_empty_slices(self, results: list[Any]) -> None:
        empty = {i: error for i, error in enumerate(results) if isinstance(error, EmptyImageError)}
        if len(empty) == len(results):
            raise empty[0]
        if any(self._takes_raw_scans or not error.blank for error in empty.values()):
            warnings.warn(
                f"Slices {list(empty)} of X are empty, or nearly so, and are left as background.",
                stacklevel=2,
            )

    def _map_images(self, work: Callable[[Scan], Image], X: Images) -> Images:
        """Return ``work(scan)`` per image, as an array for an array and else as a list."""
        self._check_params()
        images: Collection = as_collection(X, "X", self._takes_pairs)
        if not images.stacked:
            return self._map(work, images.sources)
        results = self._map(work, X)
        example = next(result for result in results if result is not None)
        return np.stack([np.zeros_like(example) if r is None else r for r in results])


class ImageTransformer(TransformerMixin, ImageEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that learns nothing, so that fitting and transforming is transforming."""

    def fit_transform(self, X: Images, y: Images | None = None) -> Images:
        """Transform the images.

        Parameters
        ----------
        X : images
            As for `transform`.
        y : None
            Ignored.

        Returns
        -------
        array, list of arrays or list of nibabel images
            As for `transform`.
        """
        return self.transform(X)


class LabelEstimator(ImageEstimator):
    """An estimator that gives tissue labels."""

    n_classes: int
    contrast: str

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_classes", self.n_classes, 2, 255)
        check_choice("contrast", self.contrast, CONTRASTS)

    @property
    def _fluid_is_bright(self) -> bool:
        return self.contrast != "t1"

    def _label_image(self, scan: Scan) -> Image:
        raise NotImplementedError

    def fit(self, X: Images, y: Images | None = None) -> Self:
        """Check the parameters, the images and their labels.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The images, with zero as background.
        y : label images, optional
            Checked against `X`, and otherwise unused.

        Returns
        -------
        self
        """
        self._map(_ignore if y is None else _check_truth, X, y)
        return self

    def predict(self, X: Images) -> Images:
        """Label the tissues of each image.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The images, with zero as background.

        Returns
        -------
        array, list of arrays or list of nibabel images
            ``uint8`` labels: 0 background, 1 CSF, 2 GM, 3 WM.
        """
        return self._map_images(self._label_image, X)

    def fit_predict(self, X: Images, y: Images | None = None) -> Images:
        """Fit, then label the same images.

        Parameters
        ----------
        X, y
            As for `fit`.

        Returns
        -------
        array, list of arrays or list of nibabel images
            As for `predict`.
        """
        if y is not None or self.__sklearn_tags__().requires_fit:
            self.fit(X, y)
        return self.predict(X)

    def score(self, X: Images, y: Images) -> float:
        """Return the mean Dice over tissues and images.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The images, with zero as background.
        y : label images
            The truth.

        Returns
        -------
        float
        """
        return float(dice_score(y, self.predict(X), labels=range(1, self.n_classes + 1)))


def _check_truth(scan: Scan, source: Source, name: str) -> None:
    read_truth(scan, source, name)
