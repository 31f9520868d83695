"""Scorers, `cross_val_predict`, and a user's own model as step 3."""

import pickle
from functools import partial

import nibabel as nib
import numpy as np
import pytest
import sklearn
from sklearn import metrics as reference
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_validate
from sklearn.naive_bayes import GaussianNB

from segmic2t import SegMIC2TSegmenter, make_segmic2t, metrics
from tests.helpers import voxels

NAMES = ("dice", "jaccard", "sensitivity", "specificity")
SCORERS = {name: getattr(metrics, f"{name}_scorer") for name in NAMES}


@pytest.mark.parametrize(
    "scoring", [SCORERS, pickle.loads(pickle.dumps(SCORERS)), metrics.tissue_scorer]
)
def test_all_metrics_cost_one_prediction_per_fold(scoring, slices):
    calls = []

    class Counting(SegMIC2TSegmenter):
        def predict(self, X):
            calls.append(len(X))
            return super().predict(X)

    X, y = slices
    scores = cross_validate(Counting(), X, y, scoring=scoring, cv=2)
    assert calls == [2, 2]
    for name in NAMES:
        expected = getattr(metrics, f"{name}_score")(y[2:], SegMIC2TSegmenter().predict(X[2:]))
        assert scores[f"test_{name}"][1] == pytest.approx(expected)


def test_a_scorer_sees_changes_to_the_model_and_the_images(slices):
    model, X, y = SegMIC2TSegmenter(), slices[0][:1].copy(), slices[1][:1]
    first = metrics.dice_scorer(model, X, y)
    assert metrics.dice_scorer(model.set_params(contrast="t2"), X, y) < first / 2
    X[X > 0] = 300 - X[X > 0]
    assert metrics.dice_scorer(model, X, y) == pytest.approx(first, abs=0.01)


def test_the_tissue_scorer_agrees_with_scikit_learns_metrics(slices):
    model, X, y = SegMIC2TSegmenter(), slices[0][:1], slices[1][:1]
    scores, true, found = metrics.tissue_scorer(model, X, y), y.ravel(), model.predict(X).ravel()
    assert len(scores) == 16
    for label, tissue in enumerate(("CSF", "GM", "WM"), 1):
        pair = true == label, found == label
        expected = reference.f1_score(*pair), reference.jaccard_score(*pair)
        expected += reference.recall_score(*pair), reference.recall_score(*pair, pos_label=False)
        assert [scores[f"{name}_{tissue}"] for name in NAMES] == pytest.approx(expected)


def test_scorers_in_a_dict_use_the_models_classes(slices):
    model, X, y = SegMIC2TSegmenter(n_classes=2), slices[0], np.minimum(slices[1], 2)
    scores = cross_validate(model, X, y, scoring=SCORERS, cv=2)
    assert scores["test_dice"].mean() == pytest.approx(model.score(X, y))
    assert np.isnan(metrics.tissue_scorer(model, X, y)["dice_GM"])


def test_the_tissue_scorer_can_ignore_unlabelled_voxels(slices):
    model, X, y = SegMIC2TSegmenter(), slices[0], slices[1] * (np.arange(96) < 48)
    scoring = partial(metrics.tissue_scorer, ignore_background=True)
    assert cross_validate(model, X, y, scoring=scoring, cv=2)["test_dice_WM"].min() > 0.85
    assert metrics.tissue_scorer(model, X, y)["dice_WM"] < 0.7


def test_weights_are_routed_to_a_scorer(slices):
    model, (X, y) = make_segmic2t("paper").set_params(correct="passthrough"), slices
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = pickle.loads(pickle.dumps(metrics.dice_scorer))
        scoring = {"dice": scorer.set_score_request(sample_weight=True)}
        weights = {"sample_weight": np.array([1, 0, 1, 0])}
        scores = cross_validate(model, X, y, scoring=scoring, cv=2, params=weights)
    assert scores["test_dice"][1] == pytest.approx(model.score(X[2:3], y[2:3]))


@pytest.mark.parametrize("paddings", [(0, 1, 2, 3), (0, 0, 2, 2), (0, 0, 0, 1), (0, 0, 0, 0)])
@pytest.mark.parametrize("method", ["predict", "predict_proba"])
def test_cross_val_predict_takes_images_of_any_shapes(method, paddings, slices):
    X, y = ([np.pad(a, n) for a, n in zip(some, paddings, strict=True)] for some in slices)
    for model in (SegMIC2TSegmenter(), make_segmic2t("paper").set_params(correct="passthrough")):
        found = cross_val_predict(model, X, y if method == "predict" else None, cv=2, method=method)
        for one, expected in zip(found, getattr(model, method)(X), strict=True):
            np.testing.assert_array_equal(one, expected)


@pytest.mark.parametrize("form", [np.array, list, lambda X: [nib.Nifti1Image(a, None) for a in X]])
@pytest.mark.parametrize("wrapper", ["none", "pipeline", "search"])
def test_cross_val_predict_gives_probabilities_with_y(wrapper, form, slices):
    pipeline = make_segmic2t("paper").set_params(decompose="passthrough", correct="passthrough")
    search = GridSearchCV(pipeline, {"segment__n_classes": [3, 2]}, scoring=SCORERS["dice"], cv=2)
    model = {"none": pipeline[-1], "pipeline": pipeline, "search": search}[wrapper]
    X, y = slices
    found = cross_val_predict(model, form(X), list(y), cv=2, method="predict_proba")
    np.testing.assert_array_equal(list(map(voxels, found)), pipeline.predict_proba(X))
    assert pipeline.classes_.tolist() == [1, 2, 3]


def test_results_stay_lists_to_numpy_after_a_fit_on_other_shapes(slices):
    X = list(slices[0][:2])
    labels = SegMIC2TSegmenter().fit([np.pad(X[0], 1)]).predict(X)
    assert np.stack(labels).shape == np.asarray(labels).shape == (2, 80, 96)
    assert np.concatenate(labels).shape == (160, 96) and np.max(labels) == 3


def test_cross_validated_probabilities_of_a_classifier(slices, save):
    model, (X, y) = SegMIC2TSegmenter(estimator=GaussianNB()), slices
    found = cross_val_predict(model, X, params={"y": y}, cv=2, method="predict_proba")
    np.testing.assert_array_equal(found[2:], model.fit(X[:2], y[:2]).predict_proba(X[2:]))
    np.testing.assert_array_equal(
        cross_val_predict(model, X, y, cv=2, method="predict_proba"), found
    )
    paths = [str(save(f"{n}.nii", labels)) for n, labels in enumerate(y)]
    with pytest.raises(ValueError, match="cross_val_predict recodes paths in y"):
        cross_val_predict(model, X, paths, cv=2, method="predict_proba")


class NearestMean:
    def fit(self, X, y):
        self.means = np.array([X[y == label, 0].mean() for label in (1, 2, 3)])

    def predict(self, X):
        return np.abs(X[:, :1] - self.means).argmin(axis=1) + 1


class NearestMeanEstimator(NearestMean, BaseEstimator):
    def predict_proba(self, X):
        return np.eye(3)[self.predict(X) - 1]


class Thresholds:
    def fit(self, X):
        self.edges = X.max() * np.array([0.4, 0.68])
        X -= X.mean()  # This must not reach the segmenter.

    def predict(self, X):
        return np.digitize(X[:, 0], self.edges)


@pytest.mark.parametrize("kind", [NearestMean, NearestMeanEstimator, Thresholds])
def test_a_users_own_class_is_step_3(kind, slices):
    model = make_segmic2t("paper").set_params(correct="passthrough", segment__estimator=kind())
    assert cross_validate(model, *slices, cv=2, error_score="raise")["test_score"].min() > 0.8
    assert not vars(model[-1].estimator)


class OptionalY(NearestMean):
    def fit(self, X, y=None):
        pass


class FromZero(NearestMean):
    def predict(self, X):
        return super().predict(X) - 1


@pytest.mark.parametrize(
    ("estimator", "remedy"),
    [
        (OptionalY(), "make y required.* add the method fit_predict"),
        (NearestMean, "Pass an instance"),
        (object(), r"needs the method predict\(X\)"),
        (Ridge(), "is a regressor"),
        (FromZero(), r"must return one of the labels \[1, 2, 3\]"),
    ],
)
def test_an_unusable_model_is_told_what_it_lacks(estimator, remedy, slices):
    with pytest.raises(ValueError, match=remedy):
        SegMIC2TSegmenter(estimator=estimator).fit_predict(slices[0][:1], slices[1][:1])
