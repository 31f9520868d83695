"""Backgrounds, masks and headers as other tools leave them, under every preset."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from segmic2t import SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t._io.load import load_sample
from segmic2t.datasets import add_noise_and_bias
from tests.helpers import assert_same_labels, voxels, write_minc

AFFINE = np.diag([4.0, 4, 4, 1])
presets = pytest.mark.parametrize("preset", ["auto", "adaptive", "paper"])


@pytest.fixture(scope="module")
def brain(template):
    """The template at 4 mm, in whole numbers."""
    return np.ceil(add_noise_and_bias(200 * voxels(template)[::2, ::2, ::2], noise=3))


def nifti(values, affine=AFFINE):
    return nib.Nifti1Image(values, affine)


@pytest.fixture(scope="module")
def clean(brain):
    return {
        preset: segment(nifti(brain), preset=preset) for preset in ("auto", "adaptive", "paper")
    }


def total(result):
    return sum(result.volumes_ml.values())


def loaded(image, **options):
    """What every preset starts from, on the whole grid."""
    sample = load_sample(image, "the image", **options)
    assert not sample.warnings
    scan = sample.first
    return voxels(scan.restore(scan.values))


def test_the_default_finds_anatomy_here(clean):
    assert clean["auto"].preset == "anatomical"


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("stored", [np.asarray, np.abs, lambda x: np.rint(x).clip(0), np.rint])
def test_spline_dust_is_background(order, stored, brain):
    dusty = stored(ndimage.shift(np.pad(brain, 6), (0.5, 0.3, 0.4), order=order))
    assert np.count_nonzero(dusty) > 1.2 * np.count_nonzero(brain)
    assert np.count_nonzero(loaded(dusty)) == pytest.approx(np.count_nonzero(brain), rel=0.1)


@presets
def test_dust_under_every_preset(preset, brain, clean):
    found = segment(nifti(ndimage.shift(brain, 0.4)), preset=preset)
    assert total(found) == pytest.approx(total(clean[preset]), rel=0.1)


@pytest.mark.parametrize("level", [100, 1e-6, -1, -1000, 7, 150])
def test_a_constant_background_is_background(level, brain):
    # Where the brain's edge has the background's very value, nothing tells the two apart.
    assert_same_labels(loaded(np.where(brain > 0, brain, np.float32(level))) > 0, brain > 0, 0.003)
    if level != -1:
        np.testing.assert_allclose(loaded(brain + np.float32(level)), brain, atol=1e-3)


@settings(max_examples=12)
@given(
    order=st.permutations(range(3)),
    flips=st.tuples(*[st.sampled_from([1, -1])] * 3),
    unit=st.sampled_from([("mm", 1), ("meter", 1e-3), ("micron", 1e3)]),
    scale=st.floats(1e-6, 1e6),
    background=st.sampled_from([0, 1e-6, -1, 100, -300]),
    padding=st.tuples(*[st.tuples(st.integers(0, 9), st.integers(0, 9))] * 3),
    preset=st.sampled_from(["auto", "adaptive", "paper"]),
)
@pytest.mark.long
def test_volumes_do_not_depend_on_the_storage(
    brain, clean, order, flips, unit, scale, background, padding, preset
):
    values = np.where(brain > 0, brain, -1) if background == -1 else brain + background
    image = nifti(np.pad(values * scale, padding), np.diag([4 * unit[1]] * 3 + [1]))
    image = image.as_reoriented(np.column_stack([order, flips]))
    image.header.set_xyzt_units(unit[0])
    assert segment(image, preset=preset).volumes_ml == pytest.approx(
        clean[preset].volumes_ml, 0.005
    )


def test_a_scaled_minc_file_keeps_its_background(brain, tmp_path):
    lows = -np.random.default_rng(0).uniform(3, 9, brain.shape[2])
    steps = (300 - lows) / 255
    path = write_minc(tmp_path / "a.mnc", np.rint((brain - lows) / steps), lows, 300)
    assert nib.load(path).get_fdata()[:, 0, 0].all()
    np.testing.assert_array_equal(loaded(path).T > 0, brain > 0)


@pytest.mark.parametrize("turn", [[[0, -1], [1, -1], [2, 1]], [[2, 1], [0, -1], [1, 1]]])
def test_a_mask_in_another_axis_order_or_rounded(turn, brain):
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(3.14, 0.01, 0.2) * 4, [90, 70, -30])
    mask = nifti((brain > 0).astype(np.uint8), affine).as_reoriented(turn)
    mask.header.set_qform(mask.affine)
    mask = nifti(voxels(mask), mask.header.get_qform() + 0.01 * np.eye(4, k=3))
    np.testing.assert_array_equal(loaded(nifti(brain + (brain == 0), affine), mask=mask), brain)


def test_a_mask_half_a_voxel_away_is_refused(brain):
    with pytest.raises(ValueError, match="different grids"):
        segment(nifti(brain), mask=nifti(brain, AFFINE + 2 * np.eye(4, k=3)))


@pytest.mark.parametrize(("top", "dtype"), [(1, "f4"), (100, "u1"), (255, "u1"), (1000, "f4")])
def test_a_soft_mask_is_cut_at_half(top, dtype, brain):
    soft = (top * ndimage.gaussian_filter((brain > 0).astype(float), 0.8)).astype(dtype)
    assert np.count_nonzero(loaded(brain + 1, mask=soft)) == pytest.approx(
        np.count_nonzero(brain), 0.04
    )


@pytest.mark.parametrize("numbers", [(1, 2, 3), (10, 150, 250), (4, 2035, 41)])
def test_a_label_image_as_a_mask_keeps_every_label(numbers, brain, clean):
    labels = np.array([0, *numbers])[voxels(clean["adaptive"].labels)]
    np.testing.assert_array_equal(loaded(brain, mask=labels), brain)
    np.testing.assert_array_equal(loaded(brain, mask=brain), brain)


@presets
def test_a_mask_without_the_csf_is_warned_of(preset, brain, clean):
    with pytest.warns(UserWarning) as caught:
        segment(nifti(brain), mask=voxels(clean["adaptive"].labels) > 1, preset=preset)
    assert "leaves out the CSF" in str(caught[0].message)


@presets
def test_a_sheared_voxels_volume_is_the_determinant(preset, brain, clean):
    sheared = AFFINE.copy()
    sheared[1, 2] = 1.4
    found = segment(nifti(brain, sheared), preset=preset)
    assert found.volumes_ml == pytest.approx(clean[preset].volumes_ml, rel=1e-4)


def test_an_sform_that_is_scaled_against_the_qform_is_warned_of(brain, clean):
    image = nifti(brain, np.diag([4.2, 4.2, 4.2, 1]))
    image.header.set_qform(AFFINE, 1)
    with pytest.warns(
        UserWarning,
        match=r"4.2 x 4.2 x 4.2 mm by its sform, but of 4 x 4 x 4 mm .* sform's size is used",
    ):
        assert total(segment(image, preset="adaptive")) == pytest.approx(
            1.05**3 * total(clean["adaptive"]), 1e-4
        )


@pytest.mark.parametrize(
    ("size", "unit", "declared"), [(0.004, "mm", "0.004"), (4, "meter", "4000")]
)
def test_a_wrong_unit_is_warned_of_and_mended(size, unit, declared, brain, clean):
    image = nifti(brain, np.diag([size] * 3 + [1]))
    image.header.set_xyzt_units(unit)
    with pytest.warns(UserWarning, match=f"voxels of {declared} x .* 4 x 4 x 4 mm is used"):
        assert segment(image).volumes_ml == pytest.approx(clean["auto"].volumes_ml, 1e-3)


def test_a_simpleitk_image_keeps_its_geometry(brain, clean, save):
    path = save("a.nii", brain, nib.affines.from_matvec(np.eye(3) * 4, [5, -9, 30]))
    labels = segment(SimpleITK.ReadImage(path)).labels
    np.testing.assert_allclose(labels.affine, nib.load(path).affine, atol=1e-5)
    assert_same_labels(labels, voxels(clean["auto"].labels))
    with pytest.raises(ValueError, match=r"pass \[image\]"):
        make_segmic2t().predict(SimpleITK.ReadImage(path))


@pytest.mark.parametrize(("size", "message"), [(2.5, r"has 4\d\d mL"), (5, r"has 3,\d\d\d mL")])
def test_a_volume_that_is_not_human_is_warned_of(size, message, brain):
    with pytest.warns(UserWarning, match=f"{message} of brain.* a wrong voxel size"):
        make_segmic2t().predict([nifti(brain, np.diag([size] * 3 + [1]))])


def test_shares_that_are_not_human_are_warned_of(brain):
    with pytest.warns(UserWarning, match=r"has [5-9]\d% CSF, where a human brain has 0% to 45%"):
        SegMIC2TSegmenter().predict([nifti(brain**6)])


def test_tissues_in_the_wrong_order_are_warned_of(brain):
    with pytest.warns(UserWarning, match='WM on its surface.* taken as "t2"'):
        segment(nifti(brain), preset="adaptive", contrast="t2")


def with_odd_voxels(values, factor):
    odd = values.copy()
    odd[20:30:3, 30, 25] *= factor
    return odd


STORED = {
    "a.mgz": lambda brain: nib.MGHImage(brain, AFFINE),
    "a.hdr": lambda brain: nib.Nifti1Pair(brain.astype(">i2"), AFFINE),
    "nan.nii": lambda brain: nifti(np.where(brain > 0, brain, np.nan)),
}


@pytest.mark.parametrize("name", STORED)
def test_other_storage_gives_the_very_same_scan(name, brain, tmp_path):
    nib.save(STORED[name](brain), tmp_path / name)
    found, expected = (load_sample(one, "the image") for one in (tmp_path / name, nifti(brain)))
    assert not found.warnings
    found, expected = found.first, expected.first
    np.testing.assert_array_equal(found.values, expected.values, strict=True)
    np.testing.assert_array_equal(found.affine, expected.affine)
    assert (found.box, found.voxel_size) == (expected.box, expected.voxel_size)
    assert found.grid.orientation == expected.grid.orientation is not None


VARIED = {
    "two.nii": lambda brain: nib.Nifti2Image(brain[..., None].astype(float) * 1e-6, AFFINE),
    "bright.nii": lambda brain: nifti(with_odd_voxels(brain, 100)),
    "negative.nii": lambda brain: nifti(with_odd_voxels(brain, -0.05)),
}


@pytest.mark.parametrize("name", VARIED)
def test_ordinary_variations_under_the_default(name, brain, clean, tmp_path):
    nib.save(VARIED[name](brain), tmp_path / name)
    tolerance = 0.007 if name == "bright.nii" else 0.004
    assert_same_labels(segment(tmp_path / name).labels, voxels(clean["auto"].labels), tolerance)
