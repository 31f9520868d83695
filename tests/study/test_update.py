"""segmic2t update, hand edits and atlases."""

import json
import shutil
from unittest.mock import Mock

import nibabel as nib
import numpy as np
import pytest

from segmic2t import load
from segmic2t._cli.main import main
from segmic2t._study import edits, update
from segmic2t._study.record import read_record
from tests.helpers import like, table, voxels
from tests.study.stand_in import visible_files

STRUCTURES, MASK = "a_seg-structures_dseg.nii.gz", "a_desc-brain_mask.nii.gz"
HIPPOCAMPUS, AMYGDALA = 17, 18


@pytest.fixture(scope="module")
def finished(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    nib.save(head.slicer[::2, ::2, ::2], folder / "a.nii")
    main(["segment", str(folder / "a.nii"), "--measures", "structures", "-o", str(folder / "out")])
    return folder / "out"


@pytest.fixture
def study(finished, out):
    return shutil.copytree(finished, out)


def edit(path, change):
    """Save an image as an editor might: in another type, and with its axes the other way."""
    image = nib.load(path)
    values = voxels(image).copy()
    change(values)
    nib.save(nib.Nifti1Image(values.astype(np.int16), image.affine).slicer[::-1], path)


def relabel(values):
    values.flat[np.flatnonzero(values == HIPPOCAMPUS)[:16]] = AMYGDALA


def volumes(out):
    (row,) = table(out / "structures.tsv")
    return {key: float(row[key]) for key in row if key.startswith(("Left", "Right"))}


def test_an_edit_moves_both_volumes_and_survives_overwriting(study, finished, cli):
    before = volumes(study)
    edit(study / STRUCTURES, relabel)
    edited, scan = voxels(nib.load(study / STRUCTURES))[::-1], finished.with_name("a.nii")
    assert "Run segmic2t update" in cli("segment", scan, "--measures", "volumes", "-o", study).err
    said = "a, structures: 16 voxels relabelled, 0 added, 0 erased.\n1 updated, 0 unchanged"
    assert cli("update", study).out.startswith(said)
    moved = {key: ml - before[key] for key, ml in volumes(study).items() if ml != before[key]}
    ml = 16 * 4**3 / 1000
    assert moved == pytest.approx({"Left-Hippocampus": -ml, "Left-Amygdala": ml}, rel=0.2)
    assert table(study / "volumes.tsv")[0]["edited"] == "structures"
    assert "edited by hand" in table(study / "structures.tsv")[0]["note"]
    np.testing.assert_array_equal(voxels(nib.load(study / STRUCTURES)), edited)
    assert cli("update", study).out.startswith("0 updated, 1 unchanged")

    ran = cli("segment", scan, "--measures", "volumes", "--overwrite", "-o", study)
    assert (volumes(study), table(study / "volumes.tsv")[0]["edited"]) == (before, "n/a")
    kept = study / "edits/a/2"
    assert str(kept) in ran.err
    np.testing.assert_array_equal(voxels(nib.load(kept / STRUCTURES)), edited)


def results(folder):
    files = (path for path in folder.iterdir() if path.is_file())
    return {path.name: path.read_bytes() for path in files}


def test_restoring_the_images_restores_the_automatic_result(study, finished, cli):
    def undo(name):
        shutil.copy(study / "edits/a/0" / name, study / name)
        return cli("update", study)

    edit(study / STRUCTURES, relabel)
    cli("update", study)
    relabelled = volumes(study)
    edit(study / MASK, lambda values: values[:10].fill(0))
    cli("update", study)
    assert table(study / "volumes.tsv")[0]["edited"] == "structures,mask"
    assert (undo(MASK).status, volumes(study)) == (0, relabelled)
    assert table(study / "volumes.tsv")[0]["edited"] == "structures"
    assert "a has its automatic labels and numbers again" in undo(STRUCTURES).out
    assert results(study) == results(finished)


@pytest.mark.long
def test_an_edit_is_undone_after_a_measure_was_added_and_edited(study, finished, cli):
    def erase(values):
        values[:10] = 0

    edit(study / MASK, erase)
    cli("update", study, "--measures", "parcels")
    edit(study / "a_seg-parcels_dseg.nii.gz", relabel)
    assert cli("update", study).status == 0
    assert volumes(study)["Left-Amygdala"] > volumes(finished)["Left-Amygdala"] + 0.8
    shutil.copy(finished / STRUCTURES, study / STRUCTURES)
    assert cli("update", study).status == 0
    assert volumes(study) == volumes(finished)
    assert float(table(study / "parcels.tsv")[0]["ctx-lh-precentral"]) > 0


def test_a_result_with_only_volumes_is_loaded_edited_and_extended(finished, cli, out):
    cli("segment", finished.with_name("a.nii"), "--measures", "volumes", "-o", out)
    before = results(out)
    assert STRUCTURES not in before
    assert load(out / "a.json").structures_ml == load(finished / "a.json").structures_ml
    edit(out / MASK, lambda values: values[:10].fill(0))
    assert cli("update", out).status == 0
    assert not voxels(load(out / "a.json").structures)[:10].any()
    (out / MASK).write_bytes(before[MASK])
    assert (cli("update", out).status, results(out)) == (0, before)
    assert cli("update", out, "--measures", "structures").status == 0
    assert volumes(out) == volumes(finished)
    assert (out / STRUCTURES).read_bytes() == (finished / STRUCTURES).read_bytes()


def test_without_stored_structures_the_tissues_load_and_update_says_why_not(study, cli):
    record = json.loads((study / "a.json").read_text())
    del record["files"]["structures"], record["measures"]["structures"]
    (study / "a.json").write_text(json.dumps(record))
    next(study.glob(".originals-*")).unlink()
    assert load(study / "a.json").regions_ml == record["regions_ml"]
    assert "its structures were not stored" in cli("update", study, "--measures", "parcels").err


def test_an_edit_that_was_saved_in_another_format_is_named(study, cli):
    (study / "a_seg-structures_dseg.seg.nrrd").touch()
    assert "a_seg-structures_dseg.seg.nrrd is not read" in cli("update", study).err


def test_saving_again_is_no_edit_and_an_unchanged_study_reads_no_image(study, cli, monkeypatch):
    edit(study / STRUCTURES, lambda _: None)
    monkeypatch.setattr(update, "load_result", Mock(side_effect=AssertionError))
    ran = cli("update", study)
    assert (ran.status, ran.err, ran.out.startswith("0 updated")) == (0, "", True)
    monkeypatch.setattr(edits, "read_image", Mock(side_effect=AssertionError))
    assert (cli("update", study).status, table(study / "volumes.tsv")[0]["edited"]) == (0, "n/a")


@pytest.mark.parametrize("fault", ["unknown label", "grid", "cannot be read"])
def test_a_bad_edit_is_refused_by_name_and_nothing_is_lost(fault, study, cli):
    path = study / STRUCTURES
    if fault == "grid":
        nib.save(nib.load(path).slicer[2:], path)
    else:
        edit(path, lambda v: v.put(0, 200)) if "label" in fault else path.write_text("cut")
    before, ran = visible_files(study), cli("update", study)
    assert (ran.status, str(path) in ran.err, fault in ran.err) == (1, True, True)
    assert visible_files(study) == before


def test_an_image_that_cannot_be_edited_is_named(study, cli):
    edit(study / "a_dseg.nii.gz", lambda values: values.put(0, 2))
    assert "a_dseg.nii.gz was edited, but that has no effect" in cli("update", study).err


def test_a_mask_of_an_earlier_release_can_be_edited(study, cli):
    next(study.glob(".originals-*")).unlink()
    record = json.loads((study / "a.json").read_text())
    (study / "a.json").write_text(json.dumps(record | {"label_digests": {}, "state": {}}))
    removed = np.count_nonzero(voxels(nib.load(study / MASK))[:10])
    before = float(table(study / "volumes.tsv")[0]["total_ml"])
    edit(study / MASK, lambda values: values[:10].fill(0))
    assert cli("update", study).status == 0
    after = float(table(study / "volumes.tsv")[0]["total_ml"])
    assert before - after == pytest.approx(removed * 0.064, abs=0.01) != 0


@pytest.mark.long
def test_measures_and_atlases_are_added_without_segmenting(
    study, finished, template, cli, tmp_path
):
    halves = (voxels(template) > 0) * (1 + (np.arange(template.shape[0]) > 49)[:, None, None])
    nib.save(like(template, halves), atlas := tmp_path / "halves.nii.gz")
    (tmp_path / "halves.tsv").write_text("index\tname\n1\tgauche é\n2\t=right\n", "utf-8")
    before, flags = visible_files(study), ["--measures", "parcels", "--atlas", atlas]
    assert "1 updated" in cli("update", study, *flags).out
    assert all(path.read_bytes() == before[path] for path in before if ".nii" in path.name)
    assert "0 updated" in cli("update", study, *flags).out
    cli("segment", finished.with_name("a.nii"), *flags, "-o", fresh := tmp_path / "fresh")
    for name, column in (("parcels", "ctx-lh-precentral"), ("atlas_halves", "gauche é_ml")):
        added, direct = (float(table(one / f"{name}.tsv")[0][column]) for one in (study, fresh))
        assert added == pytest.approx(direct, rel=0.01)
    (tmp_path / "halves.tsv").write_text("index\tname\n1\tleft\n2\tright\n")
    cli("update", study, "--atlas", atlas)
    assert "left_ml" in table(study / "atlas_halves.tsv")[0]
    atlas.unlink()
    edit(study / STRUCTURES, relabel)
    ran = cli("update", study)
    assert (ran.status, "n/a for the atlas halves" in ran.err) == (0, True)
    assert table(study / "atlas_halves.tsv")[0]["left_ml"] == "n/a"
    assert "does not exist" in cli("update", study, "--atlas", tmp_path / "typo.nii").err


def test_a_measure_that_a_later_release_adds_to_some_scans_is_named(study, finished, cli):
    shutil.copyfile(finished.with_name("a.nii"), other := study.with_name("b.nii"))
    cli("segment", other, "--measures", "structures", "lesions", "-o", study)
    for path in (study / "a.json", study / "b.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"version": "0.4.0"}))
    assert "mixes" not in cli("update", study).err
    said = "The measure lesions mixes releases, as a later one added it to a."
    assert said in cli("update", study, "--measures", "lesions").err
    assert said in (study / "report.html").read_text("utf-8")


def test_the_editors_colour_tables_name_every_label(study):
    present = set(np.unique(voxels(nib.load(study / STRUCTURES)))) | {1024, 2035}
    for name, expected in {
        "itksnap.txt": '17 220 216 20 1 1 1 "Left-Hippocampus"',
        "slicer.ctbl": "17 Left-Hippocampus 220 216 20 255",
        "freeview.txt": "17 Left-Hippocampus 220 216 20 0",
    }.items():
        lines = [
            one for one in (study / f"colours_{name}").read_text().splitlines() if one[0] != "#"
        ]
        assert expected in lines and present <= {int(line.split()[0]) for line in lines}


def test_a_measure_that_is_added_to_incomparable_visits_gives_no_change(study, cli):
    record = json.loads((study / "a.json").read_text())
    record["joint"] = {"visits": ["a", "b"], "order": "given", "years": {}, "key": ""}
    obstacle = {"code": "text", "parameters": {"text": "the scans differ"}, "columns": ["GM_ml"]}
    record["measures"]["volumes"]["incomparable"] = [obstacle]
    (study / "a.json").write_text(json.dumps(record))
    ran = cli("update", study, "--measures", "lesions")
    assert "1 updated" in ran.out and "a got lesions apart from its other visits" in ran.err
    row = read_record(study / "a.json").measures["lesions"]
    assert str(row.incomparable["lesion_count"]) == "the scans differ"
    assert row.change_notes["lesion_count"].code == "visit_measured_apart"


@pytest.mark.parametrize("state", ["damaged record", "earlier release"])
def test_an_edit_that_no_hash_shows_is_kept_aside(state, study, finished, scan, cli):
    edit(study / STRUCTURES, relabel)
    edited, text = (study / STRUCTURES).read_bytes(), (study / "a.json").read_text()
    earlier = json.dumps(json.loads(text) | {"label_digests": {}})
    (study / "a.json").write_text(text[:300] if state == "damaged record" else earlier)
    ran = cli("segment", finished.with_name("a.nii"), "--overwrite", "-o", study)
    assert "in case you edited them" in ran.err
    assert (study / "edits/a/1" / STRUCTURES).read_bytes() == edited


def test_without_the_originals_no_edit_is_taken_in_by_halves(study, cli):
    next(study.glob(".originals-*")).unlink()
    edit(study / STRUCTURES, relabel), edit(study / MASK, lambda values: values[:10].fill(0))
    before, ran = visible_files(study), cli("update", study)
    assert (ran.status, "no unedited copy" in ran.err, visible_files(study)) == (1, True, before)


def test_an_editor_that_was_left_open_is_warned_of(study, cli):
    still_open = (study / STRUCTURES).read_bytes()
    edit(study / MASK, lambda values: values[:10].fill(0))
    assert cli("update", study).err == ""
    (study / STRUCTURES).write_bytes(still_open)
    assert "this has undone that edit" in cli("update", study).err
