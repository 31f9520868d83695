import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from segmic2t import SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t._estimators.transformer import ImageTransformer
from segmic2t._io.load import load_sample
from segmic2t._steps.step import run_steps
from segmic2t.datasets import add_noise_and_bias, make_phantom
from tests.helpers import assert_same_labels, dice, small_phantoms, voxels


def test_the_paper_preset_is_the_three_classes_with_no_arguments():
    for paper, adaptive in zip(make_segmic2t("paper"), make_segmic2t(), strict=True):
        assert type(paper) is type(adaptive)
        assert paper.get_params() == type(paper)().get_params() != adaptive.get_params()


@small_phantoms
@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_segment_equals_the_pipeline(preset, volume, save):
    path = save("scan.nii", volume, np.diag([1, 1.2, 2.5, 1]))
    result, pipeline = segment(path, preset=preset), make_segmic2t(preset)
    for ours, (theirs,) in (
        (result.labels, pipeline.predict([path])),
        (result.fractions, pipeline.predict_proba([path])),
        (result.corrected, pipeline[:2].transform([path])),
    ):
        np.testing.assert_array_equal(voxels(ours), voxels(theirs))
    with pytest.raises(FrozenInstanceError):
        result.labels = None


@given(scale=st.floats(1e-9, 1e9), preset=st.sampled_from(["adaptive", "paper"]))
def test_labels_do_not_depend_on_the_intensity_scale(slices, scale, preset):
    image = slices[0][0]
    expected = segment(image, preset=preset).labels
    assert_same_labels(segment(image * scale, preset=preset).labels, expected)


def test_volumes_and_noise_match_the_phantoms():
    phantom = make_phantom()
    result = segment(add_noise_and_bias(phantom.image, noise=5, bias=20), spacing=(1, 2, 4))
    expected = phantom.fractions.sum(axis=(0, 1)) * 8 / 1000
    assert list(result.volumes_ml) == ["CSF", "GM", "WM"]
    assert list(result.volumes_ml.values()) == pytest.approx(expected, rel=0.03)
    assert sum(result.volumes_ml.values()) == pytest.approx(expected.sum(), rel=1e-4)
    assert result.noise == pytest.approx(0.05 * 150, rel=0.1)


def test_adaptive_beats_the_paper_preset_which_beats_kmeans():
    phantom = make_phantom()
    X, y = [add_noise_and_bias(phantom.image, noise=7, bias=40)], [phantom.labels]
    kmeans, paper = SegMIC2TSegmenter().score(X, y), make_segmic2t("paper").score(X, y)
    assert kmeans + 0.01 < paper < 0.95 < dice(phantom.labels, segment(X[0]).labels)


@pytest.mark.parametrize(
    ("name", "value"), [("preset", "best"), ("contrast", "ct"), ("spacing", -1), ("spacing", [1])]
)
def test_invalid_options_are_named(name, value, volume):
    with pytest.raises(ValueError, match=f"{name} must") as caught:
        segment(volume, **{name: value})
    assert repr(value) in str(caught.value)


class Squarer(ImageTransformer):
    n_jobs = None

    def process(self, sample):
        return sample.map(lambda scan: replace(scan, values=scan.values**2))


@pytest.mark.parametrize("position", [0, 2])
def test_a_fourth_step_is_one_class(position, volume, volume_labels):
    pipeline = make_segmic2t()
    pipeline.steps.insert(position, ("square", Squarer()))
    sample = run_steps(load_sample(volume, "the image"), pipeline)
    direct = sample.first.restore(sample.tissues.labels)
    np.testing.assert_array_equal(direct, pipeline.predict([volume])[0])
    assert np.count_nonzero(direct != volume_labels) > 100


def test_images_that_were_not_yet_read_are_copied_and_pickled(volume):
    found = segment(volume)
    copies = pickle.loads(pickle.dumps(found)), replace(segment(volume), noise=0)
    for copied in copies:
        np.testing.assert_array_equal(copied.fractions, found.fractions)
    assert found.labels is found.labels and isinstance(found.labels, np.ndarray)
