"""Several contrasts of one visit."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV

from benchmarks.common.heads import averaged, random_move, simulated_lesions
from benchmarks.common.real_scans import dice
from benchmarks.steps.contrasts import aligned, gap_mm
from segmic2t import BrainExtractor, SegMIC2TSegmenter, Visit, make_segmic2t, segment
from segmic2t.baselines import MICOSegmenter
from segmic2t.datasets import add_noise_and_bias, make_phantom
from segmic2t.metrics import dice_scorer
from tests.helpers import like, voxels


def moved(image, seed, degrees=20):
    move = random_move(np.random.default_rng(seed), degrees, 50, np.zeros(3))
    return nib.Nifti1Image(image.dataobj, move @ image.affine), move


@pytest.fixture(scope="module")
def trio():
    """One slice in three contrasts, each with its own field and noise, and its truth."""
    phantoms = [make_phantom((120, 140), contrast=contrast) for contrast in ("t1", "t2", "pd")]
    images = [
        add_noise_and_bias(p.image, noise=4 if n else 9, bias=30, random_state=n)
        for n, p in enumerate(phantoms)
    ]
    return *images, phantoms[0].labels


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_one_image_is_one_channel_and_order_does_not_matter(preset, trio):
    t1, t2, pd_, _ = trio

    def fractions(image):
        return segment(image, preset=preset).fractions

    np.testing.assert_array_equal(fractions(Visit(t1)), fractions(t1))
    np.testing.assert_array_equal(fractions(Visit(t1, t1.copy())), fractions(t1))
    np.testing.assert_array_equal(fractions(Visit(t1, t2, pd_)), fractions(Visit(t1, pd_, t2)))


def test_a_second_contrast_removes_errors(trio):
    t1, t2, _, truth = trio
    both = segment(Visit(t1, t2))
    assert np.sum(both.labels != truth) < 0.85 * np.sum(segment(t1).labels != truth)
    (other,) = both.others
    assert (other.contrast, other.corrected.shape) == ("t2", t1.shape)
    np.testing.assert_array_equal(other.alignment, np.eye(4))
    assert np.std(other.corrected[truth == 3]) < 0.8 * np.std(t2[truth == 3])


def test_a_search_takes_visits_and_a_table_of_paths(trio, save):
    *images, truth = trio
    X, y = [Visit(*images[:2])] * 2, [truth] * 2
    search = GridSearchCV(make_segmic2t(), {"correct__mu": [1e-3, 1e-2]}, scoring=dice_scorer, cv=2)
    assert search.fit(X, y).best_score_ > make_segmic2t().score(images[:1], y[:1])
    rows = pd.DataFrame([[save(f"{n}.nii", image) for n, image in enumerate(images[:2])]])
    (predicted,) = make_segmic2t().predict(rows)
    np.testing.assert_array_equal(voxels(predicted), segment(Visit(*rows.iloc[0])).labels.dataobj)
    assert isinstance(make_segmic2t()[:2].transform(X)[0], Visit)


def test_a_classifier_gets_every_channel(trio):
    t1, _, _, truth = trio
    stripes = (truth > 0) * (1 + np.arange(truth.shape[1]) // 7 % 3)
    model = SegMIC2TSegmenter(estimator=RidgeClassifier())
    X, y = (
        [Visit(t1, (stripes == 1) + 0.1 * t1 / t1.max(), (stripes == 2) + 0.1 * t1 / t1.max())],
        [stripes],
    )
    assert model.fit(X, y).score(X, y) > 0.95
    with pytest.raises(ValueError, match="trained with another number"):
        model.predict([t1])


def test_a_given_mask_is_white_matter_without_anatomy(trio):
    t1, _, _, truth = trio
    mask = (truth == 3) & (np.arange(truth.shape[1]) < 50)
    found = segment(Visit(np.where(mask, t1 / 2, t1), lesions=mask))
    np.testing.assert_array_equal(found.lesions, mask)
    assert found.volumes_ml == pytest.approx(segment(t1).volumes_ml, rel=0.03)


def test_bad_visits_are_refused_by_name(trio, save):
    t1, t2, *_ = trio
    with pytest.raises(ValueError, match="1 to 6 images; got 7"):
        Visit(*[t1] * 7)
    with pytest.raises(ValueError, match=r"small\.nii are on different grids"):
        segment(Visit(t1, save("small.nii", t2[1:])))
    with pytest.raises(ValueError, match=r"drawn\.nii are on different grids"):
        segment(Visit(t1, lesions=save("drawn.nii", t2[1:])))
    with pytest.raises(ValueError, match="Pass the first image alone"):
        MICOSegmenter().predict([Visit(t1, t2)])


@pytest.mark.parametrize(("contrast", "degrees"), [("t2", 20), ("flair", 20), ("t2", 110)])
def test_a_known_move_is_found(contrast, degrees, simulate_contrast, head):
    other, move = moved(averaged(simulate_contrast(contrast), (1, 1, 2)), degrees, degrees)
    found, points = aligned(head, other)
    assert gap_mm(found, move, points) < 0.7


@pytest.fixture(scope="module")
def patient(simulate_contrast, result):
    mask = simulated_lesions(np.isin(voxels(result.structures), (2, 41)), np.full(3, 2), 12)
    return simulate_contrast("t1", mask), *moved(simulate_contrast("flair", mask, seed=1), 0), mask


def test_lesions_come_from_all_channels_on_the_first_grid(patient):
    t1, flair, move, mask = patient
    with pytest.warns(UserWarning, match="abnormal tissue"):
        found = segment(Visit(t1, flair))
    assert dice(voxels(found.lesions) > 0, mask) > 0.75
    assert np.mean(voxels(found.labels)[mask] == 3) > 0.9
    (other,) = found.others
    np.testing.assert_allclose(other.alignment @ move, np.eye(4), atol=0.4)
    assert (other.contrast, other.bias_field.shape) == ("flair", t1.shape)
    assert np.median(voxels(other.corrected)[mask]) > 1.6
    with pytest.warns(UserWarning, match="abnormal tissue"):
        (piped,) = make_segmic2t("anatomical").predict([Visit(t1, flair)])
    assert np.mean(voxels(piped) != voxels(found.labels)) < 3e-4


def test_a_mask_on_a_further_images_grid_is_obeyed(patient):
    t1, flair, _, mask = patient
    found = segment(Visit(t1, flair, lesions=like(flair, mask)))
    assert dice(voxels(found.lesions) > 0, mask) > 0.99


def test_a_healthy_pair_has_next_to_no_lesions(simulate_contrast, head, result):
    found = segment(Visit(head, simulate_contrast("flair").slicer[:, :, 30:70]))
    assert found.lesions_ml < 1
    for tissue in ("GM", "WM"):
        assert found.volumes_ml[tissue] == pytest.approx(result.volumes_ml[tissue], rel=0.05)


def test_the_same_head_twice_gives_what_it_gives_once(head, result):
    found = segment(Visit(head, like(head, voxels(head).copy())))
    np.testing.assert_array_equal(voxels(found.fractions), voxels(result.fractions))
    assert [other.contrast for other in found.others] == ["t1"]


@pytest.mark.parametrize("kind", ["stranger", "no head"])
@pytest.mark.long
def test_an_image_that_does_not_fit_is_named(kind, head, other_head, save):
    values = (
        voxels(other_head) if kind == "stranger" else np.random.default_rng(0).random(head.shape)
    )
    with pytest.raises(ValueError, match=r"other\.nii does not fit on"):
        BrainExtractor().transform([Visit(head, save("other.nii", values, head.affine))])
