"""The base of the steps that give tissue labels."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._checks import check_choice, check_integer
from .._io.collection import Images, Results
from .._names import CONTRAST_CHOICES
from .._numerics.arrays import Array
from .._types.grid import Image
from .._types.result import Result
from ..metrics import dice_score
from .base import ImageEstimator, only_check
from .cross_validation import as_expected_container, expected_class_count


def _labels_of(sample: Result) -> Image:
    return sample.first.restore(sample.tissues.labels)


def _fractions_of(sample: Result) -> Image:
    return sample.first.restore(sample.tissues.fractions)


class LabelEstimator(ImageEstimator):
    """A step that gives tissue labels."""

    n_classes: int
    contrast: str
    _takes_pairs = True  # It labels the cartoon.

    def check_parameters(self) -> None:
        super().check_parameters()
        check_integer("n_classes", self.n_classes, 2, 255)
        check_choice("contrast", self.contrast, CONTRAST_CHOICES)

    @property
    def classes_(self) -> Array:
        """The labels of the tissues, in the order of `predict_proba`."""
        return np.arange(1, (expected_class_count() or self.n_classes) + 1)

    def fit(self, X: Images, y: Images | None = None) -> Self:
        """Check the parameters, the images and their labels.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background.
        y : label images, optional
            Checked against `X`, and otherwise unused.

        Returns
        -------
        self
        """
        self._map_for_fit(only_check, X, y)
        return self

    def predict(self, X: Images) -> Results:
        """Label the tissues of each image.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background.

        Returns
        -------
        array, list of arrays or list of nibabel images
            ``uint8`` labels: 0 background, 1 CSF, 2 GM, 3 WM.
        """
        return self._process_to_images(_labels_of, X)

    def predict_proba(self, X: Images) -> Results:
        """Estimate each voxel's tissue fractions.

        A classifier gives its probabilities, and a baseline its memberships.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background.

        Returns
        -------
        array, list of arrays or list of nibabel images
            Per image (*spatial, n_classes), in the order of the labels. They sum
            to 1 in the brain and to 0 around it.
        """
        return as_expected_container(self._process_to_images(_fractions_of, X))

    def fit_predict(self, X: Images, y: Images | None = None) -> Results:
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

    def score(self, X: Images, y: Images, sample_weight: Sequence[float] | None = None) -> float:
        """Return the mean Dice over tissues and images.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background.
        y : label images
            The truth.
        sample_weight : sequence of float, optional
            A weight for each image.

        Returns
        -------
        float
        """
        labels = self.classes_.tolist()
        return float(dice_score(y, self.predict(X), labels=labels, sample_weight=sample_weight))
