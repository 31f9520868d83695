import pickle

import numpy as np
import pytest
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from segmic2t import SegMIC2TSegmenter, make_segmic2t
from segmic2t._estimators.voxel_models import training_voxels
from segmic2t.datasets import make_phantom
from segmic2t.metrics import dice_score
from tests.helpers import assert_same_labels


@pytest.mark.parametrize("levels", ["kmeans", "pure"])
@pytest.mark.parametrize("classes", [2, 3, 4])
def test_labels_follow_intensity_exactly(levels, classes):
    labels = np.repeat(np.arange(classes + 1), 8)[:, None] * np.ones((1, 12), int)
    segmenter = SegMIC2TSegmenter(n_classes=classes, levels=levels)
    for method in (segmenter.predict, segmenter.transform, segmenter.fit_predict):
        np.testing.assert_array_equal(method([10.0 * labels])[0], labels)
    assert segmenter.score([10.0 * labels], [labels]) == 1
    reverse = segmenter.set_params(contrast="t2").predict([10.0 * labels])[0]
    np.testing.assert_array_equal(reverse, (classes + 1 - labels) * (labels > 0))


@pytest.mark.parametrize("contrast", ["t1", "t2", "pd"])
def test_fractions_match_the_phantoms_and_the_labels(contrast):
    phantom = make_phantom(contrast=contrast)
    segmenter, brain = SegMIC2TSegmenter(levels="pure", contrast=contrast), phantom.labels > 0
    (fractions,) = segmenter.predict_proba([phantom.image])
    # Where CSF meets white matter, intensity alone cannot tell their mix from grey matter.
    two_neighbours = brain & (phantom.fractions[..., 0] * phantom.fractions[..., 2] == 0)
    assert np.sqrt(np.mean((fractions - phantom.fractions)[two_neighbours] ** 2)) < 0.02
    np.testing.assert_allclose(fractions.sum(axis=-1), brain, atol=1e-6)
    # The phantom has voxels of exactly half and half, where either label is right.
    labels = segmenter.predict([phantom.image])[0][brain]
    chosen = np.take_along_axis(fractions[brain], labels[:, None] - 1, axis=1)
    assert chosen.min() > 0.499


def test_scikit_learns_kmeans_agrees_with_ours(slices):
    theirs = SegMIC2TSegmenter(estimator=KMeans(3, n_init=5, tol=0)).predict(slices[0])
    assert_same_labels(theirs, SegMIC2TSegmenter().predict(slices[0]), 0.02)


@pytest.mark.parametrize("clusterer", [GaussianMixture(3), AgglomerativeClustering(3)])
def test_any_clusterer_labels_in_order_and_repeatably(clusterer, slices):
    X, y = slices[0][:1], slices[1][:1]
    pipeline = make_segmic2t().set_params(segment__estimator=clusterer)
    assert pipeline.score(X, y) > 0.8
    np.testing.assert_array_equal(pipeline.predict(X), pipeline.predict(X))


def test_another_number_of_clusters_is_refused(slices):
    with pytest.raises(ValueError, match=r"found 5 clusters in X\[0\], but n_classes is 3"):
        SegMIC2TSegmenter(estimator=KMeans(5)).predict(slices[0])


@pytest.mark.parametrize(
    "classifier",
    [
        HistGradientBoostingClassifier(max_iter=30),
        make_pipeline(StandardScaler(), RidgeClassifier()),
    ],
)
def test_a_classifier_learns_a_protocol_that_intensity_cannot_give(classifier, slices):
    X, y = slices
    # This laboratory calls only the ventricles CSF.
    centre = np.hypot(*(np.indices(y.shape[1:]) - [[[40]], [[48]]])) < 21
    protocol = np.where((y == 1) & ~centre, 2, y)
    pipeline = make_segmic2t().set_params(segment__estimator=classifier)
    with pytest.raises(NotFittedError):
        pipeline.predict(X)
    with pytest.raises(ValueError, match="fit needs y"):
        pipeline.fit(X)
    trained = pickle.loads(pickle.dumps(pipeline.fit(X[:3], protocol[:3])))
    labels = trained.predict(X[3:])
    assert dice_score(protocol[3:], labels) > make_segmic2t().score(X[3:], protocol[3:]) + 0.1
    np.testing.assert_allclose(trained.predict_proba(X[3:]).sum(axis=-1), X[3:] > 0, atol=1e-5)
    turned = trained.predict([X[3].T[::-1]])[0]
    assert_same_labels(turned[::-1].T, labels[0], 0.005)


def test_a_rare_tissue_gets_more_than_its_share_of_the_training_voxels():
    labels = np.repeat([0, 1, 2, 3], [1000, 5000, 300_000, 195_000])
    counts = np.bincount(labels[training_voxels(labels)])
    assert counts[0] == 0
    assert counts.sum() == pytest.approx(100_000, abs=3)
    assert 2 * 1000 < counts[1] < counts[3] < counts[2]


def test_training_labels_beyond_n_classes_are_refused(slices):
    with pytest.raises(ValueError, match=r"y\[0\] holds the label 6"):
        SegMIC2TSegmenter(estimator=RidgeClassifier()).fit(slices[0], 2 * slices[1])


def test_a_decomposition_is_not_taken_for_a_slab(slices):
    with pytest.raises(ValueError, match=r"X\[0\] looks like a cartoon and its texture"):
        step = make_segmic2t()["decompose"]
        step.transform(step.transform(slices[0]))
