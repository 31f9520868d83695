"""Lesions one by one, new lesions, and changes with their noise."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK

from benchmarks.common.heads import rescan
from segmic2t import Visit, segment, segment_visits
from segmic2t._cli.main import main
from tests.helpers import like, table, voxels

OLD, NEW, GONE = (-24, -10, 34), (26, 22, 22), (28, -48, 30)


def test_a_given_mask_is_listed_by_size_side_and_place(head, ball):
    parts = {
        ("left", "infratentorial"): ball((-22, -56, -36), 7),
        ("right", "periventricular"): ball((20, -14, 28), 6),
        ("left", "juxtacortical"): ball((-48, -30, 44), 5),
    }
    found = segment(Visit(head, lesions=np.any(list(parts.values()), axis=0)))
    row = found.measure("lesions")
    for entry, ((side, place), mask) in zip(found.lesion_table, parts.items(), strict=True):
        assert (entry["side"], entry["place"]) == (side, place)
        assert entry["volume_ml"] == row[f"{place}_ml"] == pytest.approx(0.008 * mask.sum())
    assert found.lesion_table[0]["x_mm"] == pytest.approx(-22, abs=0.5)
    assert sum(one["volume_ml"] for one in found.lesion_table) == pytest.approx(found.lesions_ml)
    assert (row["lesion_count"], row["deep_ml"], found.new_lesions) == (3, 0, None)


def test_a_t1_alone_gives_no_load(result):
    row = result.measure("lesions")
    assert (row["lesion_count"], "FLAIR" in row.reasons["lesion_count"]) == (None, True)
    assert result.measure("volumes")["lesions_ml"] == result.lesions_ml


@pytest.fixture(scope="module")
def followed(simulate_contrast, ball, tmp_path_factory):
    """Two FLAIRs, of which the second has its header moved."""
    folder = tmp_path_factory.mktemp("followed")
    move = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0, 0.1), [9, -4, 6])
    first = simulate_contrast("flair", ball(OLD, 6) | ball(GONE, 6))
    second = simulate_contrast("flair", ball(OLD, 6) | ball(NEW, 5), seed=1)
    nib.save(first, folder / "visit1.nii")
    nib.save(nib.Nifti1Image(voxels(second), move @ second.affine), folder / "visit2.nii")
    flags = ["--longitudinal", "--measures", "lesions", "--quiet"]
    assert main(["segment", str(folder), "-o", str(folder / "out"), *flags]) == 0
    return folder / "out", move


def test_new_lasting_and_gone_lesions_are_told_apart(followed, ball):
    out, move = followed
    rows = [row for row in table(out / "lesion_list.tsv") if row["name"] == "visit2"]
    for change, place in (("same", OLD), ("new", NEW), ("gone", GONE)):
        row = next(row for row in rows if row["change"] == change)
        centre = [float(row[f"{axis}_mm"]) for axis in "xyz"]
        assert centre == pytest.approx(nib.affines.apply_affine(move, place), abs=2)
    new = voxels(nib.load(out / "visit2_label-L_desc-new_mask.nii.gz")) > 0
    assert new[ball(NEW, 5)].mean() > 0.8 and not new[~ball(NEW, 8)].any()
    assert voxels(nib.load(out / "visit2_label-L_mask.nii.gz"))[new].all()
    earlier = {row["lesion"] for row in table(out / "lesion_list.tsv") if row["name"] == "visit1"}
    assert earlier == {row["lesion"] for row in rows if row["change"] != "new"}
    assert [row["new_lesion_count"] for row in table(out / "lesions.tsv")] == ["n/a", "1"]


@pytest.mark.long
def test_our_own_masks_handed_back_give_the_same_account(followed):
    out, _ = followed
    visits = [
        Visit(out.parent / f"visit{n}.nii", lesions=out / f"visit{n}_label-L_mask.nii.gz")
        for n in (1, 2)
    ]
    _, after = segment_visits(visits)
    rows = [row for row in table(out / "lesion_list.tsv") if row["name"] == "visit2"]
    assert [one["change"] for one in after.lesion_table] == [row["change"] for row in rows]
    new = nib.load(out / "visit2_label-L_desc-new_mask.nii.gz")
    np.testing.assert_array_equal(voxels(after.new_lesions), voxels(new))


def test_itk_reads_the_alignment_to_the_first_visit(followed):
    out, move = followed
    transform = SimpleITK.ReadTransform(out / "visit2_from-native_to-baseline_mode-image_xfm.txt")
    lps = np.array([-1, -1, 1])
    there = transform.TransformPoint((lps * OLD).tolist())
    assert lps * there == pytest.approx(nib.affines.apply_affine(move, OLD), abs=0.2)


@pytest.mark.long
def test_a_cut_vertex_is_no_change_of_the_brain(cli, head, template, tmp_path, out):
    first, second = rescan(head, 0), rescan(head, 1)
    top = np.flatnonzero(voxels(template).any(axis=(0, 1)))[-1] - 7
    whole = [one.measure("volumes")["brain_ml"] for one in segment_visits([first, second])]
    nib.save(first, tmp_path / "1.nii")
    nib.save(second.slicer[..., :top], tmp_path / "2.nii")
    cli("segment", tmp_path, "--longitudinal", "--measures", "structures", "-o", out)
    changes = {row["measure"]: row for row in table(out / "changes.tsv")}
    brain, cortex = changes["brain_ml"], changes["Left-Cerebral-Cortex"]
    assert float(brain["change_percent"]) == pytest.approx(100 * (whole[1] / whole[0] - 1), abs=0.2)
    assert (brain["beyond_noise"], brain["note"]) == ("no", "measured within what all visits cover")
    assert (cortex["change"], cortex["note"] != "n/a") == ("n/a", True)
    assert changes["Left-Thalamus"]["beyond_noise"] == "no"


def test_a_thick_flair_leaves_the_tissues_alone(head, simulate_contrast, result):
    flair = simulate_contrast("flair")
    found = segment(Visit(head, like(flair, voxels(flair)).slicer[..., ::3]))
    assert found.volumes_ml == pytest.approx(result.volumes_ml, rel=0.002)


@pytest.mark.long
def test_two_given_masks_are_compared_across_a_visit_without_one(template, ball):
    masks = ball(OLD, 5) | ball(GONE, 5), ball(OLD, 9) | ball(NEW, 5)
    first, last = (Visit(template, lesions=mask) for mask in masks)
    *_, after = segment_visits([first, template, last])
    assert [one["change"] for one in after.lesion_table] == ["grown", "new", "gone"]


@pytest.mark.long
def test_a_forgotten_flair_neither_replaces_results_nor_hides_new_lesions(
    cli, template, simulate_contrast, ball, tmp_path, out
):
    visits = [tmp_path / f"v{number}.nii" for number in (1, 2)]
    for visit in visits:
        nib.save(template.slicer[::2, ::2, ::2], visit)
    nib.save(
        simulate_contrast("flair", ball(NEW, 8)).slicer[::2, ::2, ::2], tmp_path / "v2_flair.nii"
    )
    command = "segment", *visits, "--longitudinal", "--measures", "lesions", "-o", out
    cli(*command, "--with", "{dir}/{name}_flair.nii")
    _, later = rows = table(out / "lesions.tsv")
    assert (later["lesion_count"], later["new_lesion_count"]) == ("1", "n/a")
    assert "2 skipped" in cli(*command).out
    assert table(out / "lesions.tsv") == rows
