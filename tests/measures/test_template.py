"""The warp to the template, on the template's own head under a known affine."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.image import resample_to_img
from nilearn.maskers import NiftiMasker
from scipy import ndimage
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from segmic2t import TemplateMaps, Visit, segment
from segmic2t._estimators import head_transformer
from segmic2t._io.read import read_image
from segmic2t._measures import template as measure
from segmic2t._numerics.space.smooth import inverted, jacobian, shifted, unfolded
from segmic2t._segmentation import as_segmentation
from segmic2t._warp import Warp
from tests.helpers import like, table, voxels

MOVE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, -0.05, 0.2) * 0.93, [20, -31, 8])
NAME = "MNI152NLin2009cAsym"


@pytest.fixture(scope="module")
def moved(head):
    return nib.Nifti1Image(voxels(head), MOVE @ head.affine)


@pytest.fixture(scope="module")
def found(moved):
    return segment(moved)


def ramps(image):
    """Return images of each voxel's place in mm, raised so that none is zero."""
    places = nib.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    return [like(image, along + 500) for along in np.moveaxis(places, -1, 0)]


def test_the_warp_finds_the_known_move_and_comes_back(found, head, moved):
    brain, there = voxels(found.labels) > 1, [found.warp.to_template(one) for one in ramps(moved)]
    brain[..., :4] = False
    back = [voxels(found.warp.to_native(one)) for one in there]
    in_template = [voxels(found.warp.to_native(one)) for one in ramps(there[0])]
    for ours, truth, mean in ((back, ramps(moved), 0.08), (in_template, ramps(head), 1.8)):
        errors = np.linalg.norm(np.subtract(ours, list(map(voxels, truth)))[:, brain], axis=0)
        assert errors.mean() < mean
    assert found.measure("template")["template_scale"] == pytest.approx(0.93**3, rel=0.04)


@pytest.mark.parametrize(("resolution", "shape"), [(2, (97, 115, 97)), (1, (193, 229, 193))])
def test_modulation_keeps_the_volume_on_templateflows_grids(found, resolution, shape):
    grey = found.warp.to_template(found.fractions.slicer[..., 1], False, True, resolution)
    assert (grey.shape, int(grey.header["sform_code"])) == (shape, 4)
    ml = voxels(grey).sum() * resolution**3 / 1000
    assert ml == pytest.approx(found.volumes_ml["GM"], rel=0.003)


def test_a_finer_image_is_averaged_and_labels_are_not(found, moved):
    stripes = np.indices((160, 160, 160))[0] % 2 * 2000
    fine = nib.Nifti1Image(
        np.int16(stripes), moved.affine @ nib.affines.from_matvec(np.eye(3) / 2, [10, 15, 5])
    )
    middle = np.s_[38:58, 45:65, 35:55]
    assert voxels(found.warp.to_template(fine))[middle] == pytest.approx(1000, abs=80)
    assert set(np.unique(voxels(found.warp.to_template(fine, labels=True)))) == {0, 2000}


def by_itk(image, field, onto):
    image, onto = (SimpleITK.ReadImage(path, SimpleITK.sitkFloat32) for path in (image, onto))
    warp = SimpleITK.DisplacementFieldTransform(
        SimpleITK.ReadImage(field, SimpleITK.sitkVectorFloat64)
    )
    return SimpleITK.GetArrayFromImage(SimpleITK.Resample(image, onto, warp)).T


def test_itk_reproduces_the_stored_images(cli, moved, tmp_path, out):
    nib.save(moved.as_reoriented([[2, -1], [0, 1], [1, -1]]), tmp_path / "a.nii")
    assert cli("segment", tmp_path / "a.nii", "--measures", "template", "-o", out).err == ""
    ours = out / f"a_space-{NAME}_res-2_desc-corrected.nii.gz"
    field = out / f"a_from-native_to-{NAME}_mode-image_xfm.nii.gz"
    theirs = by_itk(out / "a_desc-corrected.nii.gz", field, ours)
    np.testing.assert_allclose(theirs, voxels(nib.load(ours)), atol=1e-3)
    grey = nib.load(out / f"a_space-{NAME}_res-2_label-GM_desc-modulated_probseg.nii.gz")
    native = float(table(out / "volumes.tsv")[0]["GM_ml"])
    assert voxels(grey).sum() * 0.008 == pytest.approx(native, rel=0.003)
    assert (out / f"a_from-{NAME}_to-native_mode-image_xfm.nii.gz").exists()


@settings(max_examples=4)
@given(axes=st.permutations(range(3)), ways=st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_itk_carries_an_atlas_back_for_any_order_of_the_axes(
    found, moved, template, tmp_path_factory, axes, ways
):
    scan = moved.slicer[::2, ::2, ::2].as_reoriented(np.c_[axes, ways])
    warp = Warp(found.warp._smooth, read_image(scan, "scan").grid, scan.affine)
    paths = [tmp_path_factory.mktemp("itk") / "image.nii" for _ in range(3)]
    for image, path in zip((template, warp._from_scan.as_itk("scanner"), scan), paths, strict=True):
        nib.save(image, path)
    np.testing.assert_allclose(by_itk(*paths), voxels(warp.to_native(template)), atol=1e-3)


def test_a_given_mass_has_no_say(found, moved, ball):
    mass = ball((32, 10, 28), 19)
    sick = segment(Visit(like(moved, np.where(mass, 0.4, voxels(moved))), lesions=mass))
    x = ramps(found.warp.to_template(moved))[0]
    before, after = (voxels(one.warp.to_native(x)) for one in (found, sick))
    assert np.abs(after - before)[voxels(found.labels) > 1].mean() < 0.3
    assert np.abs(after - before)[mass].mean() < 1.5
    assert sick.measure("template")["least_jacobian"] > 0.1


@given(seed=st.integers(0, 99), size=st.floats(0.2, 3))
@settings(max_examples=5)
def test_any_field_is_unfolded_and_inverted(seed, size):
    noise = np.random.default_rng(seed).normal(size=(3, 24, 24, 24))
    shifts = ndimage.gaussian_filter(noise, 2.5, axes=(1, 2, 3), mode="wrap")
    shifts = unfolded(np.float32(size * shifts / shifts.std()))
    assert jacobian(shifts).min() > 0
    points = np.indices((8, 8, 8), np.float32).reshape(3, -1) + 8
    misses = np.abs(shifted(shifts, shifted(inverted(shifts), points)) - points)
    assert np.quantile(misses, 0.99) < 0.02


def test_a_poor_fit_is_warned_of(found, monkeypatch):
    overlap = found.measure("template")["template_overlap"]
    monkeypatch.setattr(measure, "_MIN_OVERLAP", overlap + 0.01)
    result = found._open()
    without_row = {key: one for key, one in result.derived.items() if key != "row of template"}
    with pytest.warns(UserWarning, match="fits the template poorly"):
        assert as_segmentation(replace(result, derived=without_row)).warp is not None


def test_mistakes_are_named(found, volume):
    for arguments, said in (
        ((volume,), "not a 3D image with an orientation"),
        ((found.labels, True, True), "cannot be modulated"),
        ((found.labels, False, False, 3), "must be 1 or 2"),
    ):
        with pytest.raises(ValueError, match=said):
            found.warp.to_template(*arguments)
    plain = segment(volume)
    assert (plain.warp, plain.parcels, plain.thickness, plain.lesion_table) == (None,) * 4
    assert "without anatomy" in plain.measure("template").reasons["template_overlap"]
    with pytest.raises(ValueError, match=r"X\[0\] is an array"):
        TemplateMaps().transform([volume])


def test_heads_go_through_a_masker_into_a_model(found, moved, template, tmp_path, monkeypatch):
    run = head_transformer.run_pipeline

    def with_known_warp(*arguments):
        """Segment the head, but reuse the registration, which takes longer."""
        sample, result = run(*arguments)
        key = "segmic2t._measures.template.smooth_map"
        result.derived[key] = measure.smooth_map(found._open())
        return sample, result

    monkeypatch.setattr(head_transformer, "run_pipeline", with_known_warp)
    maps = TemplateMaps(memory=tmp_path)
    (grey,) = maps.transform([moved])
    expected = found.warp.to_template(found.fractions.slicer[..., 1], modulate=True)
    np.testing.assert_allclose(voxels(grey), voxels(expected), atol=1e-4)
    mask = resample_to_img(like(template, voxels(template) > 0), grey, "nearest")
    model = make_pipeline(maps, NiftiMasker(mask, standardize=None), Ridge())
    assert model.fit([moved] * 2, [1, 3]).predict([moved]) == pytest.approx([2])


@pytest.mark.parametrize("outside", [np.nan, np.inf])
def test_an_atlas_may_have_nan_and_negative_labels(outside, found, template):
    values = voxels(template)
    atlas = like(template, np.select([values > 0.7, values > 0], [300, -1], outside))
    assert set(np.unique(voxels(found.warp.to_native(atlas, labels=True)))) == {-1, 0, 300}


@pytest.mark.parametrize("shift", [140, 500])
def test_an_image_that_lies_elsewhere_is_named(shift, found, moved, template):
    def shifted(image):
        return nib.Nifti1Image(
            voxels(image), nib.affines.from_matvec(np.eye(3), [shift, 0, 0]) @ image.affine
        )

    with pytest.warns(UserWarning, match="outside the scan's brain"):
        found.warp.to_template(shifted(moved))
    with pytest.warns(UserWarning, match="outside the template's brain"):
        found.warp.to_native(shifted(template))
