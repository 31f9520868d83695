"""Step 3: tissue labels and fractions."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice
from .._io.collection import Images, Results
from .._io.read import RawImage
from .._io.scan import Scan
from .._numerics.arrays import Array, intensity_range
from .._numerics.blocks import normalise
from .._numerics.tissues.features import voxel_features
from .._numerics.tissues.kmeans import kmeans_centres
from .._numerics.tissues.levels import Levels, fractions_by_level, label_by_level, pure_levels
from .._numerics.tissues.result import Tissues
from .base import LabelEstimator
from .plausibility import warn_if_whole_head
from .voxel_models import class_probabilities, cluster_intensities, seeded_clone, training_voxels


class SegMIC2TSegmenter(LabelEstimator):
    """Label the tissues of corrected images.

    Parameters
    ----------
    n_classes : int, default=3
        The number of tissues.
    levels : {"kmeans", "pure"}, default="kmeans"
        Where the tissue intensities come from: K-means, as in the paper, or the
        voxels of pure tissue. Boundaries lie midway between them.
    contrast : {"t1", "t2", "pd"}, default="t1"
        Labels rise with intensity for "t1" and fall for the others, so 1 is CSF.
    estimator : scikit-learn clusterer or classifier, optional
        A clusterer replaces K-means on each image's intensities, and must find
        `n_classes` clusters. A classifier is trained by `fit` on voxel features.
        An unset `random_state` is taken as 0.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    Attributes
    ----------
    estimator_ : classifier
        The trained copy of `estimator`, if that is a classifier.
    """

    def __init__(
        self,
        *,
        n_classes: int = 3,
        levels: str = "kmeans",
        contrast: str = "t1",
        estimator: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.levels = levels
        self.contrast = contrast
        self.estimator = estimator
        self.n_jobs = n_jobs

    @property
    def _supervised(self) -> bool:
        return hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator)

    @property
    def _fluid_is_bright(self) -> bool:
        return self.contrast != "t1"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.target_tags.required = self._supervised
        return tags

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("levels", self.levels, ("kmeans", "pure"))
        usable = self.estimator is None or hasattr(self.estimator, "fit_predict")
        if isinstance(self.estimator, type) or not (usable or self._supervised):
            raise ValueError(
                f"estimator must be a scikit-learn clusterer or classifier; got {self.estimator!r}."
            )

    def fit(self, X: Images, y: Images | None = None) -> Self:
        """Check the input and, if `estimator` is a classifier, train it.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The corrected images, with zero as background.
        y : label images, optional
            Needed by a classifier, which learns from the voxels labelled 1 or more.

        Returns
        -------
        self
        """
        self.check_parameters()
        self.__dict__.pop("estimator_", None)
        if not self._supervised:
            return super().fit(X, y)
        if y is None:
            raise ValueError(f"{self.estimator!r} is a classifier, so fit needs y; got None.")
        tables = [
            table
            for table in self._map(self._training_table, self._collect(X), y)
            if table is not None
        ]
        features, labels = (np.concatenate(parts) for parts in zip(*tables, strict=True))
        if not labels.size:
            raise ValueError("y labels no brain voxel. Label the tissues from 1.")
        self.estimator_ = seeded_clone(self.estimator).fit(features, labels)
        return self

    def _levels(self, scan: Scan, image: Array) -> tuple[Array, Levels]:
        """Return the normalised image and its sorted tissue levels."""
        scaled = normalise(image, intensity_range(image), outliers=1)
        if self.levels == "kmeans":
            return scaled, Levels(kmeans_centres(scaled[scaled != 0], self.n_classes))
        fluid = -1 if self._fluid_is_bright else 0
        return scaled, pure_levels(scaled, scan.spacing, self.n_classes, fluid)

    def _features(self, scan: Scan, image: Array, where: Array) -> Array:
        scaled, levels = self._levels(scan, image)
        return voxel_features(scaled, scan.spacing, levels.values, where)

    def _training_table(self, scan: Scan, truth: RawImage) -> tuple[tuple[Array, Array], Scan]:
        scan.require_grey_levels(self.n_classes)
        labels = scan.crop(truth.values) * (scan.values != 0)
        if labels.max() > self.n_classes:
            raise ValueError(
                f"{truth.name} holds the label {labels.max()}, but n_classes is {self.n_classes}. "
                "Set other labels to 0, or raise n_classes."
            )
        chosen = training_voxels(labels)
        return (self._features(scan, scan.values, chosen), labels[chosen]), scan

    def _classify(self, scan: Scan, image: Array) -> tuple[Array, Array]:
        brain = image != 0
        fractions = np.zeros((self.n_classes, *image.shape), np.float32)
        features = self._features(scan, image, brain)
        fractions[:, brain] = class_probabilities(self.estimator_, features, self.n_classes)
        return ((fractions.argmax(axis=0) + 1) * brain).astype(np.uint8), fractions

    def _cluster(self, scan: Scan, image: Array) -> tuple[Array, Array]:
        scaled, brain = normalise(image, intensity_range(image), outliers=1), image != 0
        ranks, means = cluster_intensities(self.estimator, scaled[brain], self.n_classes, scan.name)
        labels = np.zeros(image.shape, np.uint8)
        labels[brain] = self.n_classes - ranks if self._fluid_is_bright else ranks + 1
        return labels, fractions_by_level(scaled, Levels(means), self._fluid_is_bright)

    def _threshold(self, scan: Scan, image: Array) -> tuple[Array, Array]:
        scaled, levels = self._levels(scan, image)
        labels = label_by_level(scaled, levels.values, self._fluid_is_bright)
        return labels, fractions_by_level(scaled, levels, self._fluid_is_bright)

    def process(self, scan: Scan) -> Scan:
        """Add the labels and the fractions."""
        check_is_fitted(self)
        scan.require_grey_levels(self.n_classes)
        scan = warn_if_whole_head(scan)
        find = (
            self._classify
            if self._supervised
            else self._threshold
            if self.estimator is None
            else self._cluster
        )
        return replace(scan, tissues=Tissues(*find(scan, scan.values), self.contrast))

    def transform(self, X: Images) -> Results:
        """Label the tissues, as `predict` does.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The corrected images, with zero as background.

        Returns
        -------
        array, list of arrays or list of nibabel images
            ``uint8`` labels.
        """
        return self.predict(X)

    fit_transform = LabelEstimator.fit_predict
