"""A user's clusterer or classifier, applied to one image's voxels."""

import inspect
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from .._numerics.arrays import Array
from .._numerics.tissues.kmeans import midpoints

_CLUSTER_SAMPLES = 20_000
# Clusterers with no `predict` mostly compare all pairs of samples.
_PAIRWISE_SAMPLES = 3_000
_ROWS_AT_ONCE = 200_000
_TRAINING_VOXELS = 100_000
# An exponent below 1 oversamples rare tissues, which a classifier would otherwise under-label.
_SHARE_EXPONENT = 0.75


def _declared_type(model: Any) -> str | None:
    # A class may inherit only from a mixin, or from nothing. scikit-learn 1.7 warns of the latter.
    with suppress(AttributeError):
        if hasattr(model, "__sklearn_tags__"):
            return get_tags(model).estimator_type
    return getattr(model, "_estimator_type", None)


def _fit_accepts(model: Any, count: int) -> bool:
    try:
        inspect.signature(model.fit).bind(*[None] * count)
    except (AttributeError, TypeError):
        return False
    return True


def is_supervised(model: Any) -> bool:
    """Say whether a model is a classifier, by its tags or else by the signature of `fit`."""
    if model is None or isinstance(model, type):
        return False
    if declared := _declared_type(model):
        return declared == "classifier"
    return _fit_accepts(model, 2) and not _fit_accepts(model, 1)


def _missing_from(model: Any) -> str | None:
    """Return what to do to make a model usable, or None if it is."""
    if isinstance(model, type):
        return "Pass an instance, not the class."
    supervised = is_supervised(model)
    if hasattr(model, "fit_predict") and not supervised:
        return None
    if not (hasattr(model, "fit") and hasattr(model, "predict")):
        return "It needs the method predict(X), and fit(X, y) to classify or fit(X) to cluster."
    declared = _declared_type(model)
    if supervised or declared == "clusterer" or not _fit_accepts(model, 2):
        return None
    if declared:
        return f"It is a {declared}, which does not predict labels."
    return (
        "Its fit does not show which it is, because y is optional. For a classifier, make y "
        "required, or inherit from sklearn.base.ClassifierMixin and BaseEstimator. For a "
        "clusterer, add the method fit_predict(X)."
    )


def check_voxel_model(model: Any) -> None:
    """Require a clusterer or a classifier, and say what any other object lacks."""
    if remedy := _missing_from(model):
        raise ValueError(f"estimator must be a clusterer or a classifier; got {model!r}. {remedy}")


def seeded_clone(estimator: Any) -> Any:
    """Clone, with every unset seed fixed so that reruns agree."""
    copy = clone(estimator, safe=False)
    if not (hasattr(copy, "get_params") and hasattr(copy, "set_params")):
        return copy
    seeds = [
        key
        for key, value in copy.get_params().items()
        if key.rsplit("__", 1)[-1] == "random_state" and value is None
    ]
    copy.set_params(**dict.fromkeys(seeds, 0))
    return copy


def cluster_intensities(
    clusterer: Any, values: Array, n_classes: int, name: str
) -> tuple[Array, Array]:
    """Return each value's cluster, ranked from 0 by intensity, and the clusters' means."""
    model = seeded_clone(clusterer)
    predicts = hasattr(model, "predict")
    count = min(values.size, _CLUSTER_SAMPLES if predicts else _PAIRWISE_SAMPLES)
    # Quantiles represent the image independently of the order of its voxels.
    sample = np.sort(values)[np.linspace(0, values.size - 1, count).astype(int)].astype(float)
    if hasattr(model, "fit_predict"):
        found = np.ravel(model.fit_predict(sample[:, None].copy()))
    else:
        model.fit(sample[:, None].copy())
        found = np.ravel(model.predict(sample[:, None].copy()))
    if found.dtype.kind not in "iufb" or len(found) != len(sample):
        raise ValueError(
            f"{clusterer!r} must return a number for each of {len(sample)} intensities; got "
            f"{len(found)} values of type {found.dtype}."
        )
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
        predicted = np.ravel(model.predict(values[:, None].astype(float)))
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


def _probabilities(classifier: Any, features: Array, labels: Array) -> tuple[Array, Array]:
    """Return the labels that a classifier knows, and a row of probabilities for each."""
    if not hasattr(classifier, "predict_proba"):
        predicted = np.ravel(classifier.predict(features))
        if len(predicted) != len(features) or not np.isin(predicted, labels).all():
            raise ValueError(
                f"The predict of {classifier!r} must return one of the labels {labels.tolist()} "
                f"for each of {len(features)} voxels; got {len(predicted)} values, among them "
                f"{np.unique(predicted)[:5].tolist()}."
            )
        return labels, labels[:, None] == predicted
    known = np.asarray(getattr(classifier, "classes_", labels))
    found = np.asarray(classifier.predict_proba(features)).T
    if found.shape != (len(known), len(features)) or not np.isin(known, labels).all():
        raise ValueError(
            f"The predict_proba of {classifier!r} must return one column for each of the labels "
            f"{labels.tolist()}; got shape {found.T.shape} for the classes {known.tolist()}. "
            "Set classes_ in fit to the labels of the columns."
        )
    return known.astype(int), found


def class_probabilities(classifier: Any, features: Array, n_classes: int) -> Array:
    """Return (n_classes, voxels) probabilities, or 0 and 1 if the classifier has none."""
    probabilities = np.zeros((n_classes, len(features)), np.float32)
    for start in range(0, len(features), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        known, found = _probabilities(classifier, features[rows], np.arange(1, n_classes + 1))
        probabilities[known - 1, rows] = found
    return probabilities
