"""Step 3: tissue labels and fractions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_real
from .._io.collection import Images, Results
from .._io.read import RawImage
from .._io.scan import Scan
from .._names import TISSUES
from .._numerics.anatomy.network import Prior, refine
from .._numerics.anatomy.regions import divide
from .._numerics.arrays import Array, intensity_range
from .._numerics.blocks import normalise
from .._numerics.tissues.features import voxel_features
from .._numerics.tissues.guided import guided_tissues, scan_weight
from .._numerics.tissues.guided_levels import GuidedLevels, measure_levels
from .._numerics.tissues.kmeans import kmeans_centres
from .._numerics.tissues.levels import Levels, fractions_by_level, label_by_level, pure_levels
from .._numerics.tissues.result import Tissues, ranks_by_label
from .anatomy import find_brain
from .labeller import LabelEstimator
from .plausibility import warn_if_not_human, warn_if_other_contrast, warn_if_whole_head
from .voxel_models import class_probabilities, cluster_intensities, seeded_clone, training_voxels


@dataclass(frozen=True)
class _Evidence:
    """A normalised image and its contrast; with anatomy, also the prior and its levels."""

    image: Array
    contrast: str
    prior: Prior | None = None
    levels: GuidedLevels | None = None


class SegMIC2TSegmenter(LabelEstimator):
    """Label the tissues of corrected images.

    Parameters
    ----------
    n_classes : int, default=3
        The number of tissues.
    levels : {"kmeans", "pure"}, default="kmeans"
        Where the tissue intensities come from: K-means, as in the paper, or the
        voxels of pure tissue. Boundaries lie midway between them.
    contrast : {"t1", "t2", "pd", "flair", "auto"}, default="t1"
        The kind of scan, which decides the order of the tissues' intensities. A prior
        finds that itself, and warns if it differs; without one, "auto" means "t1".
    prior_weight : float, optional
        Use a network's anatomical prior, with this weight against the image: 1 suits
        real scans, and at 0 the image alone decides. The prior also gives the tissue
        intensities, in place of `levels`, and is among a classifier's features. It needs
        whole human brains with an orientation. By default there is none.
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
        prior_weight: float | None = None,
        estimator: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.levels = levels
        self.contrast = contrast
        self.prior_weight = prior_weight
        self.estimator = estimator
        self.n_jobs = n_jobs

    @property
    def _supervised(self) -> bool:
        return hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.target_tags.required = self._supervised
        return tags

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("levels", self.levels, ("kmeans", "pure"))
        if self.prior_weight is not None:
            check_real("prior_weight", self.prior_weight, allow_low=True)
            if self.n_classes != len(TISSUES):
                raise ValueError(f"n_classes must be 3 with a prior; got {self.n_classes!r}.")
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

    def _gather(self, scan: Scan) -> _Evidence:
        scan.require_grey_levels(self.n_classes)
        image = normalise(scan.values, intensity_range(scan.values), outliers=1)
        if self.prior_weight is None:
            return _Evidence(image, "t1" if self.contrast == "auto" else self.contrast)
        prior = refine(find_brain(scan), image != 0)
        levels = measure_levels(image, prior, scan.voxel_ml)
        contrast = levels.contrast if self.contrast == "auto" else self.contrast
        return _Evidence(image, contrast, prior, levels)

    def _levels(self, scan: Scan, evidence: _Evidence) -> Levels:
        if self.levels == "kmeans":
            return Levels(kmeans_centres(evidence.image[evidence.image != 0], self.n_classes))
        fluid = ranks_by_label(evidence.contrast, self.n_classes)[0]
        return pure_levels(evidence.image, scan.spacing, self.n_classes, fluid)

    def _by_levels(self, scan: Scan, evidence: _Evidence) -> tuple[Array, Array]:
        if evidence.prior is not None and evidence.levels is not None:
            weight = float(self.prior_weight or 0) * scan_weight(evidence.levels, scan.voxel_ml)
            return guided_tissues(evidence.image, evidence.prior, evidence.levels, weight)
        levels, ranks = (
            self._levels(scan, evidence),
            ranks_by_label(evidence.contrast, self.n_classes),
        )
        labels = label_by_level(evidence.image, levels.values, ranks)
        return labels, fractions_by_level(evidence.image, levels, ranks)

    def _by_clusterer(self, scan: Scan, evidence: _Evidence) -> tuple[Array, Array]:
        brain, ranks = evidence.image != 0, ranks_by_label(evidence.contrast, self.n_classes)
        found, means = cluster_intensities(
            self.estimator, evidence.image[brain], self.n_classes, scan.name
        )
        labels = np.zeros(brain.shape, np.uint8)
        labels[brain] = np.argsort(ranks)[found] + 1
        return labels, fractions_by_level(evidence.image, Levels(means), ranks)

    def _by_classifier(self, scan: Scan, evidence: _Evidence) -> tuple[Array, Array]:
        brain = evidence.image != 0
        fractions = np.zeros((self.n_classes, *brain.shape), np.float32)
        features = self._features(scan, evidence, brain)
        fractions[:, brain] = class_probabilities(self.estimator_, features, self.n_classes)
        return ((fractions.argmax(axis=0) + 1) * brain).astype(np.uint8), fractions

    def _features(self, scan: Scan, evidence: _Evidence, where: Array) -> Array:
        anatomy: list[Array] = []
        # Shares sum to 1, so the first of each kind would only upset a linear model.
        if evidence.prior is not None and self.prior_weight:
            anatomy += [
                evidence.prior.frame.enlarge(part[None])[0][where]
                for part in evidence.prior.parts[1:]
            ]
            anatomy += list(self._by_levels(scan, evidence)[1][1:, where])
        levels = self._levels(scan, evidence).values
        return voxel_features(evidence.image, scan.spacing, levels, where, anatomy)

    def _training_table(self, scan: Scan, truth: RawImage) -> tuple[tuple[Array, Array], Scan]:
        labels = scan.crop(truth.values) * (scan.values != 0)
        if labels.max() > self.n_classes:
            raise ValueError(
                f"{truth.name} holds the label {labels.max()}, but n_classes is {self.n_classes}. "
                "Set other labels to 0, or raise n_classes."
            )
        chosen = training_voxels(labels)
        return (self._features(scan, self._gather(scan), chosen), labels[chosen]), scan

    def process(self, scan: Scan) -> Scan:
        """Add the labels, the fractions and, with a prior, the regions."""
        check_is_fitted(self)
        evidence = self._gather(scan)
        if self.estimator is None:
            labels, fractions = self._by_levels(scan, evidence)
        else:
            find = self._by_classifier if self._supervised else self._by_clusterer
            labels, fractions = find(scan, evidence)
        regions = None if evidence.prior is None else divide(labels, fractions, evidence.prior)
        scan = replace(scan, tissues=Tissues(labels, fractions, evidence.contrast, regions))
        if evidence.levels is not None:
            scan = warn_if_other_contrast(scan, evidence.contrast, evidence.levels.contrast)
        return warn_if_not_human(warn_if_whole_head(scan))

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
