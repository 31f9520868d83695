"""`load`, and the effect of hand edits on a loaded result."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from segmic2t import Visit, load, segment
from segmic2t._cli.main import main
from segmic2t._corrections import apply_edits, read_edits
from segmic2t._io.load import load_sample
from segmic2t._segmentation import as_segmentation
from segmic2t._study.record import is_record, read_record
from tests.helpers import save_nifti, table, voxels

TESTS = Path(__file__).parents[1]
VOXEL_ML = 0.008


@pytest.fixture(scope="module")
def record(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("loading")
    scan = save_nifti(folder / "anna.nii", voxels(head), head.affine)
    measures = ["--measures", "volumes", "structures", "parcels"]
    assert main(["segment", str(scan), "-o", str(folder / "out"), *measures]) == 0
    return folder / "out/anna.json"


@pytest.fixture(scope="module")
def loaded(record):
    return load(record)


def test_a_loaded_result_is_the_segmented_one(loaded, result, record):
    for name in ("labels", "fractions", "corrected", "bias_field", "regions", "parcels", "lesions"):
        np.testing.assert_array_equal(voxels(getattr(loaded, name)), voxels(getattr(result, name)))
    np.testing.assert_array_equal(loaded.labels.affine, result.labels.affine)
    for name in ("volumes_ml", "structures_ml", "regions_ml", "intracranial_ml", "noise"):
        assert getattr(loaded, name) == pytest.approx(getattr(result, name))
    (row,) = table(record.with_name("parcels.tsv"))
    assert loaded.measure("parcels")["ctx-lh-insula"] == pytest.approx(
        float(row["ctx-lh-insula"]), abs=1e-3
    )


@pytest.mark.long
def test_further_measures_are_computed_from_the_files(loaded, result):
    for name in ("template", "lesions", "thickness"):
        assert loaded.measure(name) == pytest.approx(result.measure(name))
        assert loaded.measure(name).reasons == result.measure(name).reasons


def test_slices_with_a_further_image_load(slices, save, cli, out):
    image = slices[0][0]
    first, second = save("a.nii", image), save("b.nii", (300 - image) * (image > 0))
    assert cli("segment", first, "--with", second, "-o", out).status == 0
    found, expected = load(out / "a.json"), segment(Visit(first, second))
    np.testing.assert_array_equal(voxels(found.fractions), voxels(expected.fractions))
    np.testing.assert_allclose(*(voxels(one.others[0].corrected) for one in (found, expected)))
    assert found.structures is None and found.measure("volumes") == expected.measure("volumes")


def test_a_folder_of_the_first_release_loads():
    records = [path for path in (TESTS / "release_0_1_0").rglob("*.json") if is_record(path)]
    assert records
    for path in records:
        found = load(path)
        voxel_ml = np.prod(read_record(path).voxel_size_mm) / 1000
        grey = voxels(found.fractions)[..., 1].sum() * voxel_ml
        assert found.measure("volumes")["GM_ml"] == pytest.approx(grey, rel=1e-3)


@pytest.mark.parametrize("release", ["0_2_0", "0_3_0", "0_4_0"])
def test_a_result_of_a_later_release_loads_with_the_numbers_of_its_tables(release, tmp_path):
    """Each was made from the ICBM152 template at 4 mm. The pictures are left out."""
    shutil.unpack_archive(TESTS / f"release_{release}/result.zip", tmp_path)
    found, (row,) = load(tmp_path / "brain.json"), table(tmp_path / "volumes.tsv")
    stored = voxels(nib.load(tmp_path / "brain_seg-regions_dseg.nii.gz"))
    np.testing.assert_array_equal(voxels(found.regions), stored)
    for column in ("GM_ml", "WM_ml", "ventricles_ml"):
        assert found.measure("volumes")[column] == pytest.approx(float(row[column]), abs=1e-3)
    grey = voxels(found.fractions)[..., 1].sum() * 0.064
    assert grey == pytest.approx(float(row["GM_ml"]), rel=1e-3)
    if release != "0_2_0":
        (row,) = table(tmp_path / "structures.tsv")
        expected = pytest.approx(float(row["Left-Hippocampus"]), abs=1e-3)
        assert found.measure("structures")["Left-Hippocampus"] == expected
    if release == "0_3_0":  # It had no parcels yet.
        assert found.measure("parcels")["ctx-lh-precentral"] > 5


def test_what_is_no_record_is_refused(record, tmp_path):
    (tmp_path / "sidecar.json").write_text("{}")
    for path, message in (
        (record.parent, "is a folder"),
        (tmp_path / "none.json", "does not exist"),
        (tmp_path / "sidecar.json", "is not a record"),
    ):
        with pytest.raises((OSError, ValueError), match=message):
            load(path)


def test_an_edit_that_was_not_taken_in_is_named(record, loaded):
    path = record.with_name("anna_seg-structures_dseg.nii.gz")
    written, labels = path.read_bytes(), voxels(loaded.structures)
    try:
        save_nifti(path, np.where(labels == 17, 18, labels), loaded.labels.affine)
        with pytest.warns(UserWarning, match="dseg.nii.gz has been edited.* segmic2t update"):
            np.testing.assert_array_equal(voxels(load(record).structures), labels)
    finally:
        path.write_bytes(written)


@pytest.fixture
def edit(loaded, head, save):
    """Apply label images, given by kind, and check that the result agrees with itself."""

    def apply(**images):
        paths = {kind: save(f"{kind}.nii", one, head.affine) for kind, one in images.items()}
        edits = read_edits(loaded._open(), paths)
        new = as_segmentation(apply_edits(loaded._open(), edits, load_sample(head, "anna")))
        assert sum(new.structures_ml.values()) == pytest.approx(sum(new.volumes_ml.values()))
        shares = voxels(new.fractions)
        assert new.volumes_ml["GM"] == pytest.approx(shares[..., 1].sum() * VOXEL_ML, rel=1e-4)
        np.testing.assert_array_equal(shares.sum(axis=-1) > 0.99, voxels(new.structures) > 0)
        parcels = voxels(new.parcels)
        merged = np.select([parcels > 2000, parcels > 1000], [42, 3], parcels)
        np.testing.assert_array_equal(merged, voxels(new.structures))
        return new

    return apply


def changes(new, old, measure):
    before, after = old.measure(measure), new.measure(measure)
    return {name: after[name] - before[name] for name in after if after[name] != before[name]}


def front_of(labels, number, count=62):
    chosen, places = np.zeros(labels.shape, bool), np.argwhere(labels == number)
    chosen[*places[np.argsort(-places[:, 1])[:count]].T] = True
    return chosen


@pytest.mark.parametrize("kind", ["structures", "parcels"])
def test_hippocampus_becomes_amygdala(kind, loaded, edit):
    labels = voxels(getattr(loaded, kind))
    new = edit(**{kind: np.where(front_of(labels, 17), 18, labels)})
    moved = {"Left-Hippocampus": -62 * VOXEL_ML, "Left-Amygdala": 62 * VOXEL_ML}
    assert changes(new, loaded, "structures") == pytest.approx(moved)
    assert not changes(new, loaded, "parcels") and new.volumes_ml == loaded.volumes_ml


@pytest.mark.long
def test_an_erased_structure_has_no_volume(loaded, edit):
    labels = voxels(loaded.structures)
    new = edit(structures=labels * (labels != 17))
    assert new.structures_ml["Left-Hippocampus"] == 0
    assert not [name for name in changes(new, loaded, "structures") if name.startswith("Right")]
    assert new.measure("template")["template_scale"] == loaded.measure("template")["template_scale"]


@pytest.mark.long
def test_cortex_becomes_white_matter_and_a_parcel_another(loaded, edit):
    labels = voxels(loaded.parcels).copy()
    labels[front_of(labels, 1028, 200)], labels[front_of(labels, 2024, 200)] = 2, 2022
    new = edit(parcels=labels)
    np.testing.assert_array_equal(voxels(new.parcels), labels)
    found = changes(new, loaded, "parcels")
    for name, sign in (("lh-superiorfrontal", -1), ("rh-precentral", -1), ("rh-postcentral", 1)):
        assert found[f"ctx-{name}"] == pytest.approx(sign * 1.6, rel=0.3)
    assert changes(new, loaded, "volumes")["WM_ml"] == pytest.approx(1.6, rel=0.2)


def test_the_mask_shrinks_on_one_side_and_grows_on_the_other(loaded, edit, ball):
    old = voxels(loaded.mask) > 0
    removed = ball((-30, 60, 10), 15) & old
    added = ndimage.binary_dilation(old, iterations=2) & ball((72, -30, 0), 15) & ~old
    new = edit(mask=np.uint8(old & ~removed | added))
    np.testing.assert_array_equal(voxels(new.mask), old & ~removed | added)
    assert np.mean(voxels(new.structures)[added] == 24) > 0.9  # The dark skull.
    found, lost = changes(new, loaded, "volumes"), voxels(loaded.fractions)[removed].sum(axis=0)
    assert found["total_ml"] == pytest.approx((added.sum() - removed.sum()) * VOXEL_ML, abs=0.01)
    assert found["WM_ml"] == pytest.approx(-lost[2] * VOXEL_ML, abs=0.02)


@pytest.mark.long
def test_drawn_lesions_are_counted_and_mark_their_structure(edit, ball):
    drawn = ball((-25, 3, 0), 7)
    new = edit(lesions=np.uint8(drawn))
    assert new.lesions_ml == pytest.approx(drawn.sum() * VOXEL_ML)
    assert new.measure("lesions")["lesion_count"] == 1
    assert "Left-Putamen" in new.measure("structures").doubts


@pytest.mark.long
def test_unusable_edits_are_refused_by_name(loaded, edit, ball, save):
    labels, parcels = voxels(loaded.structures), voxels(loaded.parcels)
    for images, message in (
        ({"structures": np.where(labels == 17, 99, labels)}, "structures.nii holds the unknown"),
        ({"structures": labels[1:]}, "structures.nii is no longer on the grid"),
        ({"mask": 0 * labels}, "mask.nii is empty"),
        ({"lesions": np.uint8(ball((90, 0, 0), 5))}, "lesions.nii marks .* outside the brain"),
        (
            {"structures": labels + (labels == 17), "parcels": parcels * (parcels != 17)},
            "parcels.nii and .*structures.nii contradict",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            edit(**images)
    wider = save("wide.nii", np.uint8(ndimage.binary_dilation(labels)), loaded.labels.affine)
    with pytest.raises(ValueError, match="its scan is needed"):
        apply_edits(loaded._open(), read_edits(loaded._open(), {"mask": wider}))
