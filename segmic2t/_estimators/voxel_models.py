"""A user's clusterer or classifier, applied to one image's voxels."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._numerics.arrays import Array
from .._numerics.tissues.kmeans import midpoints

_CLUSTER_SAMPLES = 20_000
# Clusterers with no `predict` mostly compare all pairs of samples.
_PAIRWISE_SAMPLES = 3_000
_ROWS_AT_ONCE = 200_000
_TRAINING_VOXELS = 100_000
# Below 1, a rare tissue gets more than its share: with only its share, it is under-labelled.
_SHARE_EXPONENT = 0.75


def seeded_clone(estimator: Any) -> Any:
    """Clone, with every unset seed fixed so that reruns agree."""
    copy = clone(estimator)
    seeds = [
        key
        for key, value in copy.get_params().items()
        if key.rsplit("__", 1)[-1] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(seeds, 0))


def cluster_intensities(
    clusterer: Any, values: Array, n_classes: int, name: str
) -> tuple[Array, Array]:
    """Return each value's cluster, ranked from 0 by intensity, and the clusters' means."""
    model = seeded_clone(clusterer)
    predicts = hasattr(model, "predict")
    count = min(values.size, _CLUSTER_SAMPLES if predicts else _PAIRWISE_SAMPLES)
    # Quantiles stand for the image whatever the order of its voxels.
    sample = np.sort(values)[np.linspace(0, values.size - 1, count).astype(int)].astype(float)
    found = model.fit_predict(sample[:, None])
    sample, found = sample[found >= 0], found[found >= 0]
    ids = np.unique(found)
    if len(ids) != n_classes:
        raise ValueError(
            f"{clusterer!r} found {len(ids)} clusters in {name}, but n_classes is {n_classes}. "
            "Make the two agree."
        )
    means = np.array([sample[found == cluster].mean() for cluster in ids])
    assigned = found[np.searchsorted(midpoints(sample), values)]
    if predicts:
        predicted = model.predict(values[:, None].astype(float))
        assigned = np.where(np.isin(predicted, ids), predicted, assigned)
    return means.argsort().argsort()[np.searchsorted(ids, assigned)], np.sort(means)


def training_voxels(labels: Array) -> Array:
    """Return a mask of the labelled voxels to learn from."""
    counts = np.bincount(labels.ravel())[1:]
    if counts.sum() <= _TRAINING_VOXELS:
        return labels > 0
    shares = counts**_SHARE_EXPONENT / np.sum(counts**_SHARE_EXPONENT)
    chosen, rng = np.zeros(labels.shape, bool), np.random.default_rng(0)
    for label, share in enumerate(shares, 1):
        voxels = rng.permutation(np.flatnonzero(labels == label))
        chosen.flat[voxels[: int(share * _TRAINING_VOXELS)]] = True
    return chosen


def class_probabilities(classifier: Any, features: Array, n_classes: int) -> Array:
    """Return (n_classes, voxels) probabilities, or 0 and 1 if the classifier has none."""
    probabilities = np.zeros((n_classes, len(features)), np.float32)
    for start in range(0, len(features), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        if hasattr(classifier, "predict_proba"):
            found = classifier.predict_proba(features[rows]).T
        else:
            found = classifier.classes_[:, None] == classifier.predict(features[rows])
        probabilities[classifier.classes_ - 1, rows] = found
    return probabilities
