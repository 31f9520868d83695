"""Steps can be switched off or replaced, in `make_segmic2t`'s pipeline and in a plain one."""

from contextlib import nullcontext

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from segmic2t import (
    BrainExtractor,
    BrainMeasures,
    CartoonTextureDecomposer,
    MIC2TCorrector,
    SegMIC2TSegmenter,
    Visit,
    make_segmic2t,
    segment,
)
from segmic2t.metrics import tissue_scorer
from tests.helpers import assert_same_labels, dice, small_phantoms, voxels

SKIPPED = [("decompose",), ("correct",), ("decompose", "correct")]


def without(preset, names):
    return make_segmic2t(preset).set_params(**dict.fromkeys(names, "passthrough"))


def blur(X, sigma=0.7):
    return [ndimage.gaussian_filter(voxels(image), sigma) for image in X]


def masked_blur(X):
    return [image * (voxels(old) != 0) for image, old in zip(blur(X), X, strict=True)]


def with_step_1(function, preset="paper"):
    return make_segmic2t(preset).set_params(decompose=FunctionTransformer(function))


@pytest.mark.parametrize("names", SKIPPED, ids="+".join)
@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_steps_can_be_skipped(preset, names, slices):
    X, y = (np.concatenate([some[:1], 0 * some[:1]]) for some in slices)
    model = without(preset, names)
    with pytest.warns(UserWarning, match=r"Slices \[1\]") if len(names) == 1 else nullcontext():
        labels = model.predict(X)
    assert dice(y[0], labels[0]) > 0.8 and not labels[1].any()
    assert_same_labels(Pipeline(model.steps).predict(X[:1])[0], labels[0])


@pytest.mark.long
@pytest.mark.parametrize("names", SKIPPED, ids="+".join)
def test_steps_can_be_skipped_with_anatomy(names, head, result):
    assert dice(result.labels, without("anatomical", names).predict([head])[0]) > 0.9


def test_a_plain_image_has_a_texture_of_zero(slices, volume):
    for image in (slices[0][0], volume[..., 20:22], volume[..., 18:24]):
        pair = np.stack([image, 0 * image], axis=-1)
        np.testing.assert_array_equal(*MIC2TCorrector(max_iter=3).transform([image, pair]))


def test_the_segmenter_labels_a_pairs_cartoon(slices, save):
    (pair,) = CartoonTextureDecomposer().transform(slices[0][:1])
    expected, *found = SegMIC2TSegmenter().predict([pair[..., 0], pair, save("pair.nii", pair)])
    for labels in found:
        assert_same_labels(labels, expected)


def test_what_may_be_a_pair_or_two_slices_is_refused(slices):
    step = MIC2TCorrector()
    image = slices[0][0]
    for brightness in (0.1, 0.3):
        with pytest.raises(ValueError, match=r"X\[0\] .* ambiguous"):
            step.fit([np.stack([image, brightness * image], axis=-1)])
    with pytest.raises(ValueError, match=r"is one image.* pass \[image\]"):
        step.fit(np.stack([image, image], axis=-1))


@pytest.mark.parametrize("brightness", [0, 0.4])
def test_the_segmenter_takes_a_dark_second_plane_for_a_slice(brightness, slices):
    slab = np.stack([slices[0][0], brightness * slices[0][1]], axis=-1)
    assert SegMIC2TSegmenter().predict([slab])[0].shape == slab.shape


def test_a_grid_may_skip_and_replace_steps(slices):
    X, y = (list(some[:2]) for some in slices)
    grid = {
        "decompose": ["passthrough", CartoonTextureDecomposer(), FunctionTransformer(blur)],
        "correct": ["passthrough", MIC2TCorrector(max_iter=3)],
    }
    search = GridSearchCV(make_segmic2t("paper"), grid, scoring=tissue_scorer, refit="dice", cv=2)
    scores = search.set_params(error_score="raise").fit(X, y).cv_results_["mean_test_dice"]
    for parameters, score in zip(search.cv_results_["params"], scores, strict=True):
        model = make_segmic2t("paper").set_params(**parameters)
        assert model.score(X, y) == pytest.approx(score)


@pytest.mark.parametrize("form", [list, np.array, tuple])
def test_a_filter_that_smears_gives_the_result_of_a_masked_one(form, slices):
    X = slices[0][:2]
    found = with_step_1(lambda X: form(blur(X))).predict(X)
    np.testing.assert_array_equal(found, without("paper", ["decompose"]).predict(masked_blur(X)))
    assert isinstance(found, np.ndarray)


def test_a_classifier_is_trained_on_masked_images_too(slices):
    X, y = (some[:1] for some in slices)
    models = (with_step_1(function) for function in (blur, masked_blur))
    fitted = [one.set_params(segment__estimator=GaussianNB()).fit(X, y) for one in models]
    np.testing.assert_array_equal(*(model[-1].estimator_.theta_ for model in fitted))


@pytest.mark.parametrize(
    "smooth",
    [
        lambda image: ndimage.gaussian_filter(image, 0.7),
        lambda image: ndimage.gaussian_filter(image, 2),
        lambda image: ndimage.uniform_filter(image, 3),
        lambda image: ndimage.uniform_filter(image / 7, 5),
    ],
)
def test_a_plain_pipeline_warns_of_smearing_until_the_image_is_masked(smooth, slices):
    X, smeared = slices[0][:1], smooth(slices[0][0])
    with pytest.warns(UserWarning, match=r"X\[0\] fades into its background"):
        Pipeline(with_step_1(lambda X: [smeared]).steps).predict(X)
    Pipeline(with_step_1(lambda X: smeared * (X != 0)).steps).predict(X)


@small_phantoms
def test_arrays_from_a_users_step_get_their_header_back(volume, save):
    path = save("scan.nii", volume[:, :, ::2], np.diag([1, 1, 2, 1]))
    as_images = with_step_1(lambda X: [nib.load(one) for one in X], "adaptive")
    as_arrays = with_step_1(lambda X: [nib.load(one).get_fdata() for one in X], "adaptive")
    (expected,), (found,) = as_images.predict([path]), as_arrays.predict([path])
    np.testing.assert_array_equal(found.affine, expected.affine)
    np.testing.assert_array_equal(voxels(found), voxels(expected))


@pytest.mark.long
def test_a_users_step_may_follow_the_extractor(head, result):
    (labels,) = with_step_1(lambda X: blur(X, 0.4), "anatomical").predict([head])
    np.testing.assert_array_equal(voxels(labels) > 0, voxels(result.mask) > 0)
    assert dice(result.labels, labels) > 0.9


def test_a_users_step_that_moves_the_brain_is_not_masked(slices):
    X = np.pad(slices[0][:1], ((0, 0), (0, 30), (0, 0)))
    (labels,) = with_step_1(lambda X: X[:, ::-1]).predict(X)
    np.testing.assert_array_equal(labels > 0, X[0, ::-1] > 0)


def test_a_users_step_must_return_every_image(slices):
    with pytest.raises(ValueError, match="turned 4 images into 1"):
        with_step_1(lambda X: X[:1]).predict(slices[0])


def test_a_filter_that_works_in_place_leaves_x_as_it_was(slices, tmp_path):
    def in_place(X):
        for image in X:
            ndimage.gaussian_filter(image, 0.7, output=image)
        return X

    X, model = [slices[0][0].copy()], with_step_1(in_place).set_params(memory=str(tmp_path))
    np.testing.assert_array_equal(model.fit_predict(X), with_step_1(masked_blur).predict(X))
    np.testing.assert_array_equal(X[0], slices[0][0])


def test_filters_that_corrupt_the_images_give_a_warning(slices):
    X = slices[0][:2]
    mixing = FunctionTransformer(ndimage.gaussian_filter, kw_args={"sigma": 0.5})
    model = without("paper", ["correct"]).set_params(decompose=mixing)
    with pytest.warns(UserWarning, match="mixes the images with each other"):
        model.predict(X)
    model.set_params(decompose__kw_args={"sigma": (0, 0.5, 0.5)}).predict(X)
    with pytest.warns(UserWarning, match="voxels of the brain are NaN"):
        with_step_1(blur).predict(np.where(X == 0, np.nan, X)[:1])
    with pytest.warns(UserWarning, match="voxels of the brain are NaN"):
        with_step_1(lambda X: np.nan_to_num(blur(X))).predict(np.where(X == 0, np.nan, X)[:1])
    box = ndimage.uniform_filter(X[0], 3)
    with pytest.warns(UserWarning, match="fades into its background"):
        MIC2TCorrector(max_iter=1).transform([np.stack([box, X[0] - box], axis=-1)])
    pairs = with_step_1(lambda X: np.stack([blur(X), X - blur(X)], axis=-1))
    with pytest.warns(UserWarning, match="fades into its background"):
        Pipeline(pairs.steps).predict(X[:1])
    assert dice(slices[1][0], pairs.predict(X[:1])[0]) > 0.8


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"decompose": blur}, "Wrap a function in .*FunctionTransformer"),
        ({"decompose": FunctionTransformer(lambda X: None)}, 'output of "decompose" for X must'),
        (
            {"decompose": FunctionTransformer(lambda X: (X - X.mean()) / X.std())},
            r'output of "decompose" for X\[0\] is negative',
        ),
        ({"correct": FunctionTransformer(blur)}, "given the decomposer's pairs"),
    ],
)
def test_an_error_names_the_users_step(steps, message, slices):
    with pytest.raises((TypeError, ValueError), match=message):
        make_segmic2t("paper").set_params(**steps).predict(slices[0][:1])


def test_a_subclass_gets_the_images_of_the_step_before(slices):
    class Mirroring(SegMIC2TSegmenter):
        def predict(self, X):
            return super().predict(X[:, ::-1])

    X, model = slices[0][:1], make_segmic2t("paper")
    found = clone(model).set_params(segment=Mirroring()).predict(X)
    np.testing.assert_array_equal(found[:, ::-1], model.predict(X))


def test_a_pipelines_own_cache_still_trains_the_classifier(slices, tmp_path):
    X, y = (some[:1] for some in slices)
    model = make_segmic2t("paper").set_params(segment__estimator=GaussianNB())
    cached = clone(model).set_params(memory=str(tmp_path))
    assert cached.fit(X, y).score(X, y) == pytest.approx(model.fit(X, y).score(X, y), abs=1e-3)


def test_a_visit_needs_no_step_1(slices):
    image, truth = slices[0][0], slices[1][0]
    visit = Visit(image, (300 - image) * (image > 0))
    assert dice(truth, without("paper", ["decompose"]).predict([visit])[0]) > 0.8


def warnings_of(call):
    with pytest.warns(UserWarning) as caught:
        call()
    return [str(warning.message) for warning in caught]


def test_a_pipeline_gives_segments_warnings_once_and_names_the_file(head, save):
    path = save("head.nii", voxels(head)[::2, ::2, ::2], head.slicer[::2, ::2, ::2].affine)
    expected = warnings_of(lambda: segment(path, preset="paper"))
    assert "head.nii looks like a whole head" in expected[0]
    assert warnings_of(lambda: make_segmic2t("paper").predict([path])) == expected


def test_every_path_warns_of_motion(hard_folder):
    path, model = hard_folder / "motion.nii.gz", make_segmic2t("anatomical")
    expected = warnings_of(lambda: segment(path))
    assert any("as from motion" in text for text in expected)
    assert warnings_of(lambda: model.predict([path])) == expected
    assert warnings_of(lambda: BrainMeasures(["volumes"]).transform([path])) == expected
    assert any(
        "as from motion" in text for text in warnings_of(lambda: BrainExtractor().transform([path]))
    )
