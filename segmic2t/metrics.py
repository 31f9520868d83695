"""Overlap metrics on collections of label images, and scorers for scikit-learn."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from sklearn.metrics import make_scorer

from ._io.collection import Images, as_collection, check_same_length
from ._io.read import RawImage, read_labels
from ._names import TISSUES
from ._numerics.arrays import Array

__all__ = [
    "dice_score",
    "dice_scorer",
    "jaccard_score",
    "jaccard_scorer",
    "sensitivity_score",
    "sensitivity_scorer",
    "specificity_score",
    "specificity_scorer",
    "tissue_scorer",
]

_MAX_FOREIGN_LABEL_SHARE = 0.3
_MAX_HEAD_LABEL = 12  # BrainWeb's go up to 11.

_Function = TypeVar("_Function", bound=Callable[..., object])

_SHARED_DOC = """

    Parameters
    ----------
    y_true, y_pred : array (n_images, *spatial), or list of arrays, images or paths
        The true and the predicted label images.
    labels : sequence of int, default=(1, 2, 3)
        The tissues to score.
    average : {{"macro", None}}, default="macro"
        The mean over tissues, or one value for each.
    ignore_background : bool, default=False
        Score only where `y_true` is not 0.
    sample_weight : sequence of float, optional
        A weight for each image.

    Returns
    -------
    float or ndarray of shape (n_labels,)
        The mean over images. A ratio of 0 / 0 counts as 1, so leave out blank slices, or give
        them a weight of 0.

    Examples
    --------
    >>> from segmic2t.datasets import make_phantom
    >>> truth = make_phantom().labels
    >>> {name}([truth], [truth], average=None)
    array([1., 1., 1.])
    """


def _documented(function: _Function) -> _Function:
    function.__doc__ = (function.__doc__ or "") + _SHARED_DOC.format(name=function.__name__)
    return function


def _check_numbering(image: RawImage, other: RawImage, labels: Sequence[int]) -> None:
    """Refuse an image whose tissues have other numbers than those scored.

    Additional labels outside the brain, such as BrainWeb's for the scalp, are allowed.
    """
    top = max(len(TISSUES), *labels)
    if image.values.max() <= top:
        return
    found, tissues = np.unique(image.values).tolist(), image.values[np.isin(other.values, labels)]
    # One label more may be a model's fourth class.
    renumbered = np.count_nonzero(tissues > top + 1) > _MAX_FOREIGN_LABEL_SHARE * tissues.size
    if renumbered or (not set(labels) <= set(found) and found[-1] > _MAX_HEAD_LABEL):
        raise ValueError(
            f"{image.name} has the labels {', '.join(map(str, found[:20]))}"
            f"{', ...' if len(found) > 20 else ''}, but {list(map(int, labels))} are scored. "
            "Renumber it to 0 background, 1 CSF, 2 GM and 3 WM, or name the labels to score."
        )


def _confusions(
    y_true: Images, y_pred: Images, labels: Sequence[int], ignore_background: bool
) -> Array:
    """Return TP, FP, FN and TN, each of shape (n_images, n_labels)."""
    if np.ndim(labels) != 1 or not len(labels) or not all(isinstance(n, Integral) for n in labels):
        raise ValueError(f"labels must be a sequence of integers; got {labels!r}.")
    truths, predictions = as_collection(y_true, "y_true"), as_collection(y_pred, "y_pred")
    check_same_length(truths, predictions)
    counts = []
    for true_source, predicted_source in zip(truths.named(), predictions.named(), strict=True):
        truth = read_labels(*true_source)
        prediction = read_labels(*predicted_source).on_grid(truth.grid, truth.name)
        _check_numbering(truth, prediction, labels)
        _check_numbering(prediction, truth, labels)
        true, predicted = truth.values.ravel(), prediction.values.ravel()
        if ignore_background:
            true, predicted = true[true != 0], predicted[true != 0]
            if not true.size:
                raise ValueError(f"{truth.name} is all background, so there is nothing to score.")
        for label in labels:
            is_true, is_predicted = true == label, predicted == label
            tp = np.count_nonzero(is_true & is_predicted)
            fp, fn = np.count_nonzero(is_predicted) - tp, np.count_nonzero(is_true) - tp
            counts.append((tp, fp, fn, true.size - tp - fp - fn))
    return np.array(counts).T.reshape(4, -1, len(labels))


def _mean_ratio(
    right: Array, wrong: Array, average: str | None, weights: Sequence[float] | None
) -> float | Array:
    if average not in ("macro", None):
        raise ValueError(f"average must be 'macro' or None; got {average!r}.")
    total = right + wrong
    if weights is not None and np.shape(weights) != (len(total),):
        raise ValueError(f"sample_weight must have one weight per image; got {weights!r}.")
    ratios = np.divide(right, total, out=np.ones(total.shape), where=total > 0)
    per_tissue = np.average(ratios, axis=0, weights=weights)
    return per_tissue if average is None else float(per_tissue.mean())


def _ratio_terms(confusions: Array) -> dict[str, tuple[Array, Array]]:
    """Return the two terms of each metric, which is right / (right + wrong)."""
    tp, fp, fn, tn = confusions
    return {
        "dice": (2 * tp, fp + fn),
        "jaccard": (tp, fp + fn),
        "sensitivity": (tp, fn),
        "specificity": (tn, fp),
    }


@_documented
def dice_score(
    y_true: Images,
    y_pred: Images,
    *,
    labels: Sequence[int] = (1, 2, 3),
    average: str | None = "macro",
    ignore_background: bool = False,
    sample_weight: Sequence[float] | None = None,
) -> float | Array:
    """Compute the Dice coefficient, 2 TP / (2 TP + FP + FN)."""
    terms = _ratio_terms(_confusions(y_true, y_pred, labels, ignore_background))
    return _mean_ratio(*terms["dice"], average, sample_weight)


@_documented
def jaccard_score(
    y_true: Images,
    y_pred: Images,
    *,
    labels: Sequence[int] = (1, 2, 3),
    average: str | None = "macro",
    ignore_background: bool = False,
    sample_weight: Sequence[float] | None = None,
) -> float | Array:
    """Compute the Jaccard index, TP / (TP + FP + FN)."""
    terms = _ratio_terms(_confusions(y_true, y_pred, labels, ignore_background))
    return _mean_ratio(*terms["jaccard"], average, sample_weight)


@_documented
def sensitivity_score(
    y_true: Images,
    y_pred: Images,
    *,
    labels: Sequence[int] = (1, 2, 3),
    average: str | None = "macro",
    ignore_background: bool = False,
    sample_weight: Sequence[float] | None = None,
) -> float | Array:
    """Compute the sensitivity, TP / (TP + FN)."""
    terms = _ratio_terms(_confusions(y_true, y_pred, labels, ignore_background))
    return _mean_ratio(*terms["sensitivity"], average, sample_weight)


@_documented
def specificity_score(
    y_true: Images,
    y_pred: Images,
    *,
    labels: Sequence[int] = (1, 2, 3),
    average: str | None = "macro",
    ignore_background: bool = False,
    sample_weight: Sequence[float] | None = None,
) -> float | Array:
    """Compute the specificity, TN / (TN + FP)."""
    terms = _ratio_terms(_confusions(y_true, y_pred, labels, ignore_background))
    return _mean_ratio(*terms["specificity"], average, sample_weight)


def _tissue_score(
    y_true: Images,
    y_pred: Images,
    *,
    labels: Sequence[int] = (1, 2, 3),
    ignore_background: bool = False,
    sample_weight: Sequence[float] | None = None,
) -> dict[str, float]:
    """Score a model's tissues with all four metrics, from one prediction.

    ``tissue_scorer(estimator, X, y)`` returns a dict with "dice", "jaccard", "sensitivity" and
    "specificity", which are means over the classes, and with "dice_CSF", "dice_GM", "dice_WM" and
    so on. Those of the tissues are NaN unless the model has three classes.
    """
    scores, named = {}, list(labels) == [1, 2, 3]
    confusions = _confusions(y_true, y_pred, labels, ignore_background)
    for metric, terms in _ratio_terms(confusions).items():
        values = np.asarray(_mean_ratio(*terms, None, sample_weight))
        scores[metric] = float(values.mean())
        # A search needs the same keys from every candidate.
        for place, tissue in enumerate(TISSUES):
            scores[f"{metric}_{tissue}"] = float(values[place]) if named else np.nan
    return scores


class _Scorer(type(make_scorer(dice_score))):  # type: ignore[misc]
    """Scores a model's predictions on the model's own classes, which `make_scorer` cannot see.

    scikit-learn shares one prediction among the scorers of a dict only if they are of its own
    private class, and then calls `_score`. That cache lasts for one call, so it cannot go stale as
    one of ours could. Any other use goes through `__call__`, which relies on nothing private.
    """

    _metric: Callable[..., Any]

    def __init__(self, metric: Callable[..., Any]) -> None:
        self.__dict__.update(vars(make_scorer(metric)))  # The private constructor may change.
        self._metric, self.__doc__ = metric, metric.__doc__

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Up to release 0.4.0, a scorer wrapped scikit-learn's.
        state = vars(state["_requests"]) if "_requests" in state else state
        self.__dict__.update({"_metric": state.get("_score_func")} | state)

    def __repr__(self) -> str:
        return self._metric.__name__.lstrip("_").replace("_score", "_scorer")

    def _compare(self, estimator: Any, y_true: Images, y_pred: Images, **metadata: Any) -> Any:
        labels = list(getattr(estimator, "classes_", (1, 2, 3)))
        return self._metric(y_true, y_pred, **{"labels": labels} | metadata)

    def _score(
        self, cached_call: Callable[..., Any], estimator: Any, X: Images, y: Images, **metadata: Any
    ) -> Any:
        return self._compare(estimator, y, cached_call(estimator, "predict", X), **metadata)

    def __call__(
        self,
        estimator: Any,
        X: Images,
        y_true: Images,
        sample_weight: Sequence[float] | None = None,
        **options: Any,
    ) -> Any:
        y_pred = estimator.predict(X)
        return self._compare(estimator, y_true, y_pred, sample_weight=sample_weight, **options)


dice_scorer = _Scorer(dice_score)
jaccard_scorer = _Scorer(jaccard_score)
sensitivity_scorer = _Scorer(sensitivity_score)
specificity_scorer = _Scorer(specificity_score)
tissue_scorer = _Scorer(_tissue_score)
