"""`SegMIC2TSegmenter`, which may hand the labelling to a user's model."""

from typing import Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import ImageError
from .._io.collection import Images, Results
from .._io.read import RawImage
from .._numerics.arrays import Array, without_lesions
from .._numerics.tissues.features import channel_features, voxel_features
from .._numerics.tissues.levels import Levels, fractions_by_level
from .._steps.evidence import Evidence
from .._steps.labelling import Labelling
from .._types.result import Result
from .._types.sample import Sample
from .labeller import LabelEstimator
from .voxel_models import (
    check_voxel_model,
    class_probabilities,
    cluster_intensities,
    is_supervised,
    seeded_clone,
    training_voxels,
)


class SegMIC2TSegmenter(Labelling, LabelEstimator):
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
    estimator : clusterer or classifier, optional
        A clusterer replaces K-means on each image's intensities, and must find
        `n_classes` clusters. A classifier is trained by `fit` on voxel features.
        An unset `random_state` is taken as 0. A class of your own needs `predict`, and is a
        classifier if it has ``fit(X, y)`` and a clusterer if it has ``fit(X)``.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    Attributes
    ----------
    estimator_ : classifier
        The trained copy of `estimator`, if that is a classifier.

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> phantom = make_phantom((96, 112))
    >>> X = [add_noise_and_bias(phantom.image, noise=5, bias=20)]
    >>> SegMIC2TSegmenter().score(X, [phantom.labels]) > 0.8
    True
    """

    @property
    def _supervised(self) -> bool:
        return is_supervised(self.estimator)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.target_tags.required = self._supervised
        return tags

    def check_parameters(self) -> None:
        super().check_parameters()
        if self.estimator is not None:
            check_voxel_model(self.estimator)

    def fit(self, X: Images, y: Images | None = None) -> Self:
        """Check the input and, if `estimator` is a classifier, train it.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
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
            table for table in self._map_for_fit(self._training_table, X, y) if table is not None
        ]
        if len({features.shape[1] for features, _ in tables}) > 1:
            raise ValueError("A classifier needs the same number of images in each visit of X.")
        features, labels = (np.concatenate(parts) for parts in zip(*tables, strict=True))
        if not labels.size:
            raise ValueError("y labels no brain voxel. Label the tissues from 1.")
        classifier = seeded_clone(self.estimator)
        classifier.fit(features, labels)
        self.estimator_ = classifier
        return self

    def _by_clusterer(self, sample: Sample, evidence: Evidence) -> tuple[Array, Array]:
        image, ranks = self._fused(sample, evidence), self._ranks(evidence)
        healthy = without_lesions(image, evidence.lesions) != 0
        found, means = cluster_intensities(
            self.estimator, image[healthy], self.n_classes, sample.first.name
        )
        labels = np.zeros(image.shape, np.uint8)
        labels[healthy] = np.argsort(ranks)[found] + 1
        return labels, fractions_by_level(image, Levels(means), ranks)

    def _by_classifier(self, sample: Sample, evidence: Evidence) -> tuple[Array, Array]:
        brain = evidence.images[0] != 0
        fractions = np.zeros((self.n_classes, *brain.shape), np.float32)
        features = self._features(sample, evidence, brain)
        if features.shape[1] != getattr(self.estimator_, "n_features_in_", features.shape[1]):
            raise ImageError(
                f"{sample.first.name} comes with {len(sample.channels) - 1} further images, and "
                "the classifier was trained with another number. Pass the same contrasts."
            )
        fractions[:, brain] = class_probabilities(self.estimator_, features, self.n_classes)
        return ((fractions.argmax(axis=0) + 1) * brain).astype(np.uint8), fractions

    def _features(self, sample: Sample, evidence: Evidence, where: Array) -> Array:
        more, spacing, first = list[Array](), sample.first.spacing, evidence.images[0]
        # Probabilities sum to 1, so the first of each set is dropped: it would be collinear.
        if evidence.prior is not None and self.prior_weight:
            frame = evidence.prior.frame
            more += [frame.enlarge(part[None])[0][where] for part in evidence.prior.parts[1:]]
            more += list(self._by_levels(sample, evidence)[1][1:, where])
        for channel in sample.channels[1:]:
            more += channel_features(evidence.images[channel], spacing, where)
        return voxel_features(
            first, spacing, self._levels(sample, evidence, first).values, where, more
        )

    def _training_table(
        self, sample: Sample, truth: RawImage
    ) -> tuple[tuple[Array, Array], Sample]:
        sample = sample.aligned()
        evidence = self._evidence(sample)
        labels = sample.first.crop(truth.values) * (
            without_lesions(evidence.images[0], evidence.lesions) != 0
        )
        if labels.max() > self.n_classes:
            raise ValueError(
                f"{truth.name} holds the label {labels.max()}, but n_classes is {self.n_classes}. "
                "Set other labels to 0, or raise n_classes."
            )
        chosen = training_voxels(labels)
        return (self._features(sample, evidence, chosen), labels[chosen]), sample

    def _labels(self, sample: Sample, evidence: Evidence) -> tuple[Array, Array]:
        if self.estimator is None:
            return super()._labels(sample, evidence)
        by_model = self._by_classifier if self._supervised else self._by_clusterer
        labels, fractions = by_model(sample, evidence)
        lesions = evidence.lesions
        if evidence.prior is not None and lesions is not None and lesions.any():
            expected, shares = self._by_levels(sample, evidence)
            labels[lesions], fractions[:, lesions] = expected[lesions], shares[:, lesions]
        return self._with_cavities_and_lesions(labels, fractions, evidence)

    def process(self, sample: Sample) -> Result:
        check_is_fitted(self)
        return super().process(sample)

    def transform(self, X: Images) -> Results:
        """Label the tissues, as `predict` does.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The corrected images, with zero as background.

        Returns
        -------
        array, list of arrays or list of nibabel images
            ``uint8`` labels.
        """
        return self.predict(X)

    fit_transform = LabelEstimator.fit_predict
