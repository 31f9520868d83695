import copy

import numpy as np
import pytest
import sklearn
from sklearn import metrics as reference
from sklearn.model_selection import cross_validate

from segmic2t import SegMIC2TSegmenter, metrics

REFERENCES = {
    "dice": reference.f1_score,
    "jaccard": reference.jaccard_score,
    "sensitivity": reference.recall_score,
    "specificity": lambda true, predicted: reference.recall_score(~true, ~predicted),
}


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("ignore", [False, True])
def test_metrics_match_scikit_learn(name, ignore):
    rng = np.random.default_rng(0)
    true, predicted = ([rng.integers(0, 4, s) for s in ((9, 8), (5, 6, 7))] for _ in range(2))
    per_image = [
        [REFERENCES[name](t[t >= ignore] == k, p[t >= ignore] == k) for k in (1, 2, 3)]
        for t, p in zip(true, predicted, strict=True)
    ]
    expected, score = np.mean(per_image, axis=0), getattr(metrics, f"{name}_score")
    assert score(true, predicted, average=None, ignore_background=ignore) == pytest.approx(expected)
    assert score(true, predicted, ignore_background=ignore) == pytest.approx(expected.mean())
    assert score(true, predicted, labels=[2], ignore_background=ignore) == pytest.approx(
        expected[1]
    )


def test_a_tissue_that_is_rightly_absent_scores_one():
    assert metrics.dice_score([[[1, 2]]], [[[1, 1]]], average=None) == pytest.approx([2 / 3, 0, 1])


def test_float_labels_are_rounded_and_fractions_refused(phantom):
    assert metrics.dice_score([phantom.labels * 1.000035], [phantom.labels]) == 1
    with pytest.raises(ValueError, match=r"y_true\[0\] holds 0\.\d+, which is not a label"):
        metrics.dice_score([phantom.fractions[..., 1]], [phantom.labels])


def test_labels_on_another_grid_are_refused(phantom, save):
    flipped = save("flipped.nii", phantom.labels, np.diag([-1, 1, 1, 1]))
    with pytest.raises(ValueError, match="different grids"):
        metrics.dice_score([save("truth.nii", phantom.labels)], [flipped])


@pytest.mark.parametrize(("name", "value"), [("average", "micro"), ("labels", "123")])
def test_invalid_options_are_named(name, value, slices):
    with pytest.raises(ValueError, match=f"{name} must .* got '{value}'"):
        metrics.dice_score(slices[1], slices[1], **{name: value})


@pytest.mark.parametrize("numbers", [(10, 150, 250), (4, 3, 2), (24, 42, 41)])
def test_truth_in_another_numbering_is_refused(numbers, phantom):
    truth = np.array([0, *numbers])[phantom.labels]
    truth[:24][truth[:24] == 2] = 41  # FreeSurfer numbers the two sides apart.
    with pytest.raises(
        ValueError, match=rf"y_true\[0\] has the labels 0, .*{max(numbers)}.* Renumber"
    ):
        metrics.dice_score([truth], [phantom.labels])


def test_labels_beside_the_brain_are_harmless(phantom):
    assert metrics.dice_score([np.where(phantom.labels, phantom.labels, 7)], [phantom.labels]) == 1


def test_scorers_use_the_models_classes(slices):
    X, y = slices[0], np.minimum(slices[1], 2)
    model = SegMIC2TSegmenter(n_classes=2)
    pairs = zip(y, model.predict(X), strict=True)
    scores = [
        reference.f1_score(t.ravel(), p.ravel(), labels=[1, 2], average="macro") for t, p in pairs
    ]
    assert metrics.dice_scorer(model, X, y) == pytest.approx(np.mean(scores))


def test_a_scorer_can_ask_for_weights(slices):
    X, y = slices
    scorer, model = copy.deepcopy(metrics.dice_scorer), SegMIC2TSegmenter()
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(
            model,
            X[:3],
            y[:3],
            scoring={"dice": scorer.set_score_request(sample_weight=True)},
            cv=[([0], [1, 2])],
            params={"sample_weight": np.array([1, 1, 0])},
        )
    assert found["test_dice"] == pytest.approx([model.score(X[1:2], y[1:2])])
    assert model.score(X[1:2], y[1:2]) != pytest.approx(model.score(X[1:3], y[1:3]))
