"""Odd voxels, shapes and masks."""

import numpy as np
import pytest
from scipy import ndimage

from segmic2t import SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t.baselines import MICOSegmenter
from segmic2t.datasets import add_noise_and_bias, make_phantom
from tests.helpers import assert_same_labels, dice, small_phantoms, voxels

presets = pytest.mark.parametrize("preset", ["adaptive", "paper"])


def some_brain_voxels(image, count):
    chosen = np.random.default_rng(0).choice(np.flatnonzero(image), count, replace=False)
    return np.unravel_index(chosen, image.shape)


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "i8", "f2", "f8", np.longdouble])
def test_any_real_type_in_fortran_order(dtype, volume, volume_labels):
    assert_same_labels(segment(np.asfortranarray(volume, dtype)).labels, volume_labels)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaled_intensities_keep_their_brightness(scale, volume, volume_labels):
    result = segment(volume * scale)
    assert_same_labels(result.labels, volume_labels)
    assert result.corrected.mean() == pytest.approx(volume.mean() * scale, rel=0.01)


@presets
def test_flips_permutations_and_padding(preset):
    # Large enough that the fits run on a lattice.
    image = add_noise_and_bias(make_phantom((71, 84, 66)).image, noise=7, bias=40)
    expected = segment(image, spacing=(1, 1.1, 1.5), preset=preset).labels

    def turn(array):
        return np.pad(array.transpose(2, 0, 1)[::-1, :, ::-1], ((3, 0), (10, 7), (0, 1)))

    found = segment(turn(image), spacing=(1.5, 1, 1.1), preset=preset).labels
    assert_same_labels(found, turn(expected))


@presets
@pytest.mark.parametrize("kept", [np.s_[::4], np.s_[20:22], np.s_[20:23]])
def test_thick_slices_and_slabs(preset, kept, phantom, volume):
    labels = segment(volume[..., kept], spacing=(1, 1, kept.step or 1), preset=preset).labels
    assert dice(phantom.labels[..., kept], labels) > 0.85


def test_nan_as_background_is_silent(volume, volume_labels):
    assert_same_labels(segment(np.where(volume > 0, volume, np.nan)).labels, volume_labels)


@pytest.mark.parametrize("background", [0, np.nan])
@pytest.mark.parametrize("masked", [False, True])
def test_non_finite_brain_voxels_are_counted(background, masked, volume, volume_labels):
    image = np.where(volume > 0, volume, background)
    holes = some_brain_voxels(ndimage.binary_erosion(volume), 5)
    image[holes] = [np.nan, np.nan, np.nan, np.inf, -np.inf]
    with pytest.warns(UserWarning, match="has 5 NaN or infinite voxels in the brain"):
        labels = segment(image, mask=volume > 0 if masked else None).labels
    assert not labels[holes].any()
    assert_same_labels(labels, volume_labels, 0.003)


@presets
@pytest.mark.parametrize("factor", [-0.05, 10, 100])
def test_a_few_negative_or_bright_voxels(preset, factor, volume):
    image, odd = volume.copy(), some_brain_voxels(volume, 8)
    image[odd] *= factor
    labels, expected = (segment(x, preset=preset).labels for x in (image, volume))
    assert labels[odd].all()
    labels[odd] = expected[odd]
    assert_same_labels(labels, expected, 0.004)


def test_z_scored_and_negative_images_are_refused(volume):
    brain = volume[volume > 0]
    inside = (volume - brain.mean()) / brain.std() * (volume > 0)
    for image in (inside, (volume - volume.mean()) / volume.std(), -volume):
        with pytest.raises(ValueError, match=r"the image is negative .* original intensities"):
            segment(image)


def test_clean_and_already_corrected_images_are_not_made_worse(phantom, volume):
    clean = segment(phantom.image)
    assert np.abs(clean.corrected - phantom.image)[phantom.labels > 0].mean() < 0.3
    assert dice(phantom.labels, clean.labels) > SegMIC2TSegmenter().score(
        [phantom.image], [phantom.labels]
    )
    first = segment(volume)
    again = segment(first.corrected).labels
    assert dice(phantom.labels, again) > dice(phantom.labels, first.labels) - 0.003


@pytest.mark.filterwarnings("ignore:.* mL of brain")
@pytest.mark.parametrize("shape", [(120, 140), (56, 64, 52)])
@pytest.mark.parametrize("air", [0, 3])
def test_a_whole_head_asks_for_a_mask(shape, air):
    brain = np.pad(make_phantom(shape).image, 12)
    outside = ndimage.distance_transform_edt(brain == 0)
    head = np.select([outside == 0, outside < 4, outside < 9], [brain, 15, 190], air)
    head = add_noise_and_bias(head, noise=3, reference=150)
    with pytest.warns(
        UserWarning, match="anatomical.*brain mask is needed.*SynthStrip, HD-BET or FSL BET"
    ):
        segment(head)
    with pytest.warns(UserWarning, match=r"X\[0\] looks like a whole head"):
        make_segmic2t().predict([head])
    np.testing.assert_array_equal(segment(head, mask=brain > 0).labels > 0, brain > 0)


@small_phantoms
@pytest.mark.parametrize(("dtype", "value"), [("u1", 1), ("u1", 255), ("i2", 1), ("f4", 0.99999)])
def test_masks_of_any_type(dtype, value, volume, volume_labels, save):
    head = save("head.nii", np.where(volume > 0, volume, np.float32(60)))
    nearly = np.eye(4) + np.eye(4, k=3) * 1e-5
    mask = save("mask.nii", (volume > 0).astype(dtype) * np.dtype(dtype).type(value), nearly)
    assert_same_labels(segment(head, mask=mask).labels, volume_labels)


@presets
def test_zeros_inside_the_mask_get_a_tissue(preset, volume):
    image = volume.copy()
    image[some_brain_voxels(volume, 20)] = 0
    labels = segment(image, mask=volume > 0, preset=preset).labels
    np.testing.assert_array_equal(labels > 0, volume > 0)
    assert_same_labels(labels, segment(volume, preset=preset).labels, 0.01)


def test_masks_on_other_grids_and_empty_masks(volume, save):
    scan = save("scan.nii", volume)
    with pytest.raises(ValueError, match=r"scan\.nii.*\(48, 56, 44\).*\(47, 56, 44\).*Resample"):
        segment(scan, mask=volume[1:] > 0)
    with pytest.raises(
        ValueError, match=r"moved\.nii.*\[1.0, 0.0, 0.0, 0.0\].*\[1.0, 0.0, 0.0, 2.0"
    ):
        segment(scan, mask=save("moved.nii", volume, np.eye(4) + 2 * np.eye(4, k=3)))
    with pytest.raises(ValueError, match=r"empty\.nii is empty"):
        segment(scan, mask=save("empty.nii", 0 * volume))


@pytest.mark.parametrize("model", [make_segmic2t(), make_segmic2t("paper"), MICOSegmenter()])
def test_images_with_too_little_in_them_are_named(model, slices):
    good = slices[0][0]
    handful = np.pad(good[40:42, 40:43], 10)
    two_levels = np.float32(0.37) * (good > 0) + np.float32(0.41) * (good > 100)
    for bad, cause in ((0 * good, "is blank"), (handful, "has only 6"), (two_levels, "has 2 grey")):
        with pytest.raises(ValueError, match=rf"X\[1\] {cause}"):
            model.predict([good, bad])


def test_empty_slices_of_a_stack_give_background_and_one_warning(slices):
    stack = slices[0].copy()
    stack[[0, 2]] = 0
    with pytest.warns(UserWarning, match=r"Slices \[0, 2\]") as caught:
        labels = make_segmic2t().predict(stack)
    assert len(caught) == 1
    assert not labels[[0, 2]].any()
    np.testing.assert_array_equal(labels[1::2], make_segmic2t().predict(stack[1::2]))
    with pytest.raises(ValueError, match=r"X\[0\] is blank"):
        make_segmic2t().predict(0 * stack)


@pytest.mark.parametrize("contrast", ["t2", "pd"])
def test_one_is_csf_in_every_contrast(contrast):
    phantom = make_phantom(contrast=contrast)
    image = add_noise_and_bias(phantom.image, noise=3, bias=40)
    assert dice(phantom.labels, voxels(segment(image, contrast=contrast).labels)) > 0.95


@pytest.mark.parametrize(
    "model", [make_segmic2t(contrast="flair"), MICOSegmenter(contrast="flair")]
)
def test_grey_matter_is_brightest_in_flair(model, phantom):
    image = np.float32([0, 20, 130, 100])[phantom.labels]
    assert model.score([add_noise_and_bias(image, noise=2)], [phantom.labels]) > 0.98
