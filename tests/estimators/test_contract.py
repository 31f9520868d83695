"""scikit-learn's estimator contract, on images."""

import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate

from segmic2t import CartoonTextureDecomposer, MIC2TCorrector, SegMIC2TSegmenter, make_segmic2t
from segmic2t.baselines import MICOSegmenter, TVMICOSegmenter
from segmic2t.metrics import dice_scorer, jaccard_scorer, sensitivity_scorer, specificity_scorer
from tests.helpers import voxels

MODELS = {
    "decomposer": CartoonTextureDecomposer(),
    "corrector": MIC2TCorrector(max_iter=5),
    "segmenter": SegMIC2TSegmenter(),
    "mico": MICOSegmenter(max_iter=5),
    "tvmico": TVMICOSegmenter(max_iter=5),
    "paper": make_segmic2t("paper"),
    "adaptive": make_segmic2t(),
}


def apply(model, X):
    return getattr(model, "predict" if hasattr(model, "predict") else "transform")(X)


@pytest.fixture(params=MODELS)
def case(request, slices):
    X = (
        CartoonTextureDecomposer().transform(slices[0])
        if request.param == "corrector"
        else slices[0]
    )
    return clone(MODELS[request.param]), X


def test_clone_pickle_and_fitting_change_no_result(case):
    model, X = case
    X, before = X.copy(), X
    parameters = repr(model.get_params())
    expected = apply(model, X)
    assert model.fit(X) is model
    for copy in (model, clone(model), pickle.loads(pickle.dumps(model))):
        assert repr(copy.get_params()) == parameters
        np.testing.assert_array_equal(apply(copy, X), expected)
    assert repr(model.get_params()) == parameters
    np.testing.assert_array_equal(X, before)


def test_a_result_does_not_depend_on_the_other_images_or_the_workers(case):
    model, X = case
    expected = apply(model.fit(X), X)
    np.testing.assert_array_equal(apply(model, X[::-1]), expected[::-1])
    np.testing.assert_array_equal(apply(model, X[2:3]), expected[2:3])
    model.set_params(**{key: 2 for key in model.get_params() if key.endswith("n_jobs")})
    np.testing.assert_array_equal(apply(model, X), expected)


def test_containers_and_background_are_kept(case, slices):
    model, X = case
    stacked, listed = apply(model, X), apply(model, list(X))
    (image,) = apply(model, [nib.Nifti1Image(X[0], np.eye(4))])
    assert (type(stacked), type(listed), type(image)) == (np.ndarray, list, nib.Nifti1Image)
    np.testing.assert_array_equal(listed, stacked)
    np.testing.assert_array_equal(voxels(image), stacked[0])
    np.testing.assert_array_equal(
        (stacked[..., 0] if stacked.ndim == 4 else stacked) > 0, slices[0] > 0
    )


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        ("decomposer", "sigma", -1),
        ("decomposer", "method", "tv"),
        ("decomposer", "strength", float("nan")),
        ("decomposer", "n_jobs", 0),
        ("corrector", "mu", -0.5),
        ("corrector", "rho", 0),
        ("corrector", "eps", 1.5),
        ("corrector", "max_iter", 2.5),
        ("corrector", "tol", "small"),
        ("corrector", "degree", -2),
        ("corrector", "basis", "fourier"),
        ("corrector", "max_samples", 7),
        ("segmenter", "n_classes", 1),
        ("segmenter", "contrast", "ct"),
        ("segmenter", "estimator", "kmeans"),
        ("mico", "q", 0.5),
        ("tvmico", "lam", -3),
    ],
)
def test_an_invalid_parameter_is_named_with_its_value(model, name, value, slices):
    with pytest.raises(ValueError, match=f"{name} must .* got '?{value}"):
        clone(MODELS[model]).set_params(**{name: value}).fit(slices[0])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.ones((30, 40)), r"bare 2D array of shape \(30, 40\)"),
        ("scan.nii", r"got 'scan.nii'. For one image, pass \[image\]"),
        ([], "no images"),
        (None, "got None"),
        ([np.ones(50)], r"X\[0\] has shape \(50,\)"),
        ([np.full((9, 9), "a")], r"X\[0\] holds values of type <U1"),
        ([[[1, 2], [3]]], r"X\[0\] is ragged"),
    ],
)
def test_malformed_x_is_named(X, message):
    with pytest.raises(ValueError, match=message):
        make_segmic2t().fit(X)


def test_malformed_y_is_named(slices):
    X, y = slices
    with pytest.raises(ValueError, match="X has 4 images but y has 3"):
        SegMIC2TSegmenter().fit(X, y[:3])
    with pytest.raises(ValueError, match=r"y\[0\].*\(80, 96\).*\(80, 90\)"):
        SegMIC2TSegmenter().fit(X, y[:, :, :90])


@pytest.mark.parametrize("container", ["array", "mixed", "paths"])
@pytest.mark.parametrize("model", ["adaptive", "tvmico"])
def test_searches_take_several_scorers(model, container, slices, save):
    X, y = slices
    if container == "mixed":
        X, y = ([np.pad(image, n) for n, image in enumerate(images)] for images in slices)
    elif container == "paths":
        X, y = ([save(f"{k}{n}.nii", a) for n, a in enumerate(slices[k])] for k in (0, 1))
    scoring = {"d": dice_scorer, "j": jaccard_scorer, "se": sensitivity_scorer}
    scoring["sp"] = specificity_scorer
    grid = {"decompose__strength": [0, 1]} if model == "adaptive" else {"degree": [0, 2]}
    search = GridSearchCV(MODELS[model], grid, scoring=scoring, refit="d", cv=2).fit(X, y)
    assert search.best_index_ == 1
    assert all(search.cv_results_[f"mean_test_{name}"].min() > 0.6 for name in scoring)
    scores = cross_validate(search.best_estimator_, X, y, cv=2)["test_score"]
    assert scores.mean() == pytest.approx(search.best_score_)


def test_groups_reach_a_search_under_metadata_routing(slices):
    search = GridSearchCV(make_segmic2t(), {"decompose__strength": [0, 1]}, cv=GroupKFold(2))
    expected = search.fit(*slices, groups=[0, 1, 0, 1]).best_score_
    with sklearn.config_context(enable_metadata_routing=True):
        assert search.fit(*slices, groups=[0, 1, 0, 1]).best_score_ == expected


def test_images_are_weighted_in_a_score(slices):
    model, (X, y) = SegMIC2TSegmenter(), slices
    assert model.score(X, y, [0, 0, 1, 0]) == model.score(X[2:3], y[2:3]) != model.score(X, y)


def test_set_output_leaves_images_as_they_are(case):
    model, X = case
    expected = apply(model, X)
    np.testing.assert_array_equal(apply(model.set_output(transform="pandas"), X), expected)
    with pytest.raises(ValueError, match="transform must be one of"):
        model.set_output(transform="excel")


def test_a_table_or_series_of_paths_is_a_list_of_images(slices, save):
    X, y = ([save(f"{k}{n}.nii", a) for n, a in enumerate(slices[k])] for k in (0, 1))
    table, model = pd.DataFrame({"scan": X, "truth": y}, index=[7, 5, 3, 1]), make_segmic2t()
    expected = cross_validate(model, X, y, cv=2)["test_score"]
    for scans in (table["scan"], table[["scan"]], table[["scan"]].astype(str)):
        found = cross_validate(model, scans, table["truth"], cv=2)["test_score"]
        np.testing.assert_array_equal(found, expected)
    with pytest.raises(ValueError, match="holds labels, and is no further scan"):
        model.predict(table)
    with pytest.raises(ValueError, match="X is a table of 2 columns"):
        model.predict(table.assign(truth=70))


def test_classes_are_the_labels():
    assert make_segmic2t().classes_.tolist() == [1, 2, 3]
    assert MICOSegmenter(n_classes=2).classes_.tolist() == [1, 2]


def test_scikit_learns_configuration_reaches_the_workers(slices):
    class Reporter(CartoonTextureDecomposer):
        def process(self, scan):
            return scan.warn(f"{scan.first.name} {sklearn.get_config()['working_memory']}")

    with sklearn.config_context(working_memory=77), pytest.warns(UserWarning) as caught:
        Reporter(n_jobs=2).transform(slices[0][:2])
    assert [str(warning.message) for warning in caught] == ["X[0] 77", "X[1] 77"]
