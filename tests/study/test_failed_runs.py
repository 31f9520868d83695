"""A command that fails, is refused or is killed leaves every finished result as it was."""

import errno
import io
import os
import shutil
import sys
from pathlib import Path
from unittest.mock import Mock

import nibabel as nib
import numpy as np
import pytest

from segmic2t._cli.main import main
from segmic2t._io import staging
from segmic2t._study import run
from tests.helpers import save_nifti
from tests.study.helpers import killed_after
from tests.study.stand_in import changes, command, rows, visible_files


@pytest.fixture
def visits(scan, cli, out):
    paths = [scan(f"anna/visit{number}.nii.gz", number) for number in (1, 2)]
    assert cli("segment", *paths, "--longitudinal", "-o", out).status == 0
    assert changes(out) == {("visit1", "visit2"): 1}
    return paths


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_of_two_overlapping_runs_with_the_same_names_one_is_refused(flags, scan, out, monkeypatch):
    def segment(person, first):
        paths = [scan(f"{person}/visit{n}.nii.gz", first + n) for n in (1, 2)]
        return command("segment", *paths, "--longitudinal", "-o", out, *flags)

    def stage_while_bert_runs(*arguments):
        monkeypatch.setattr(run, "stage_results", stage)
        assert segment("bert", 20).status == 0
        return stage(*arguments)

    stage = run.stage_results
    monkeypatch.setattr(run, "stage_results", stage_while_bert_runs)
    anna = segment("anna", 10)
    monkeypatch.undo()
    assert (anna.status, rows(out)) == (1, {"visit1": 21, "visit2": 22})
    assert "Another run has meanwhile stored" in anna.err


@pytest.mark.parametrize("flags", [["--longitudinal"], []])
def test_one_visit_of_a_joint_run_is_skipped(flags, visits, cli, out):
    before, ran = visible_files(out), cli("segment", visits[1], *flags, "-o", out)
    assert (ran.status, "1 skipped" in ran.out, visible_files(out)) == (0, True, before)


def test_a_new_visit_needs_all_the_earlier_ones(visits, scan, cli, out):
    third, before = scan("anna/visit3.nii.gz", 7), visible_files(out)
    ran = cli("segment", visits[1], third, "--longitudinal", "-o", out)
    assert (ran.status, "together with visit1" in ran.err, visible_files(out)) == (1, True, before)
    assert "3 segmented" in cli("segment", *visits, third, "--longitudinal", "-o", out).out
    assert changes(out) == {("visit1", "visit2"): 1, ("visit1", "visit3"): 6}


def test_a_visit_that_is_redone_alone_takes_no_other_row_away(visits, cli, out):
    ran = cli("segment", visits[1], "--overwrite", "-o", out)
    assert (rows(out), changes(out)) == ({"visit1": 1, "visit2": 2}, {})
    assert "visit1 went together with visit2" in ran.err


@pytest.mark.parametrize("fault", ["mistyped", "truncated"])
@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_bad_third_visit_is_named_and_changes_nothing(fault, flags, visits, scan, cli, out):
    third, before = scan("anna/visit3.nii.gz", 3), visible_files(out)
    third.unlink() if fault == "mistyped" else third.write_bytes(third.read_bytes()[:70])
    ran = cli("segment", *visits, third, "--longitudinal", "-o", out, *flags)
    assert (ran.status, ran.err.count("error:"), str(third) in ran.err) == (1, 1, True)
    assert visible_files(out) == before


def test_a_mistyped_visit_does_not_separate_the_others_from_it(visits, cli, out):
    before, mistyped = visible_files(out), visits[1].with_name("vist2.nii.gz")
    ran = cli("segment", visits[0], mistyped, "--longitudinal", "--overwrite", "-o", out)
    assert (ran.status, visible_files(out)) == (1, before)


@pytest.mark.parametrize("fault", ["full disk", "mistyped mask", "empty mask", "open in a viewer"])
def test_a_failed_overwrite_keeps_the_result(fault, scan, cli, out, tmp_path, monkeypatch):
    cli("segment", path := scan("a.nii", 5), "-o", out)
    before, rename = visible_files(out), Path.replace

    def replace(source, target):
        if source.name == "a_dseg.nii.gz":
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(source, target)

    if fault == "full disk":
        monkeypatch.setattr(staging, "flush", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
    elif fault == "open in a viewer":
        monkeypatch.setattr(Path, "replace", replace)
    elif fault == "empty mask":
        scan("mask.nii", 0)
    flags = ["--mask", tmp_path / "mask.nii"] if "mask" in fault else []
    ran = cli("segment", path, "--overwrite", "--mu", 1, "-o", out, *flags)
    assert (ran.status, visible_files(out)) == (1, before)
    assert not list(out.glob(".partial*"))


@pytest.mark.parametrize("moves", [0, 1, 3, 9, 12, 16])
def test_the_next_run_undoes_a_killed_overwrite(moves, visits, scan, cli, out):
    before = {path: data for path, data in visible_files(out).items() if "visit" in path.name}
    redo = "segment", *visits, "--longitudinal", "--overwrite", "--mu", 1, "-o", out
    assert killed_after(moves, lambda: command(*redo))
    assert cli("segment", scan("b.nii", 9), "-o", out).status == 0
    assert (rows(out), len(changes(out))) == ({"b": 9, "visit1": 1, "visit2": 2}, 1)
    assert before.items() < visible_files(out).items()


@pytest.mark.parametrize("fault", ["mistyped", "truncated", "mask on another grid"])
def test_a_bad_last_scan_is_named_before_any_work(fault, scan, out, monkeypatch, capsys):
    paths = [scan(f"{n}.nii", n) for n in range(1, 6)]
    masks = [scan(f"masks/{n}.nii", 1) for n in range(1, 6)]
    if fault == "mask on another grid":
        save_nifti(masks[-1], np.ones((4, 4, 4), np.uint8))
    else:
        paths[-1].unlink() if fault == "mistyped" else paths[-1].write_text("cut")
    printed, stage = [], run.stage_results
    monkeypatch.setattr(
        run, "stage_results", lambda *a: printed.append(capsys.readouterr()) or stage(*a)
    )
    assert main(list(map(str, ["segment", *paths, "--mask", *masks, "-o", out]))) == 1
    monkeypatch.undo()
    assert "5.nii" in printed[0].err and "Found 5 scans, 5 people and 5 visits" in printed[0].out
    assert len(rows(out)) == 4


def test_a_mistyped_mask_on_a_finished_study_is_named(scan, cli, out):
    cli("segment", path := scan("a.nii", 5), "-o", out)
    ran = cli("segment", path, "--mask", "{dir}/{name}_maks.nii", "-o", out)
    assert "a_maks.nii does not exist" in ran.err and "--overwrite" not in ran.err
    assert (ran.status, rows(out)) == (1, {"a": 5})


@pytest.mark.parametrize("flag", ["--mask", "--lesions", "--with", "--contrast", "--spacing"])
def test_a_correction_of_one_scan_stays_when_the_folder_is_run_again(flag, scan, cli, out):
    cli("segment", (first := scan("scans/a.nii", 5)).parent, "-o", out)
    value = {"--contrast": "t2", "--spacing": 2}.get(flag) or scan("extra/a.nii", 1)
    assert cli("segment", first, flag, value, "--overwrite", "-o", out).status == 0
    corrected = (out / "a.json").read_bytes()
    ran = cli("segment", scan("scans/b.nii", 6).parent, "-o", out)
    assert (ran.status, ran.err, rows(out)) == (0, "", {"a": 5, "b": 6})
    assert (out / "a.json").read_bytes() == corrected and "of an earlier run: a." in ran.out


def test_a_corrected_visit_is_not_redone_without_its_mask(visits, scan, cli, out):
    masks = "--mask", scan("mask.nii", 1)
    cli("segment", *visits, *masks, "--longitudinal", "--overwrite", "-o", out)
    ran = cli("segment", *visits, scan("anna/visit3.nii.gz", 3), "--longitudinal", "-o", out)
    assert (ran.status, "visit1 (mask)" in ran.err, len(rows(out))) == (1, True, 2)


def test_longitudinal_with_one_visit_or_with_two_people_is_warned_of(scan, cli, out):
    assert "only one visit" in cli("segment", scan("a.nii", 1), "--longitudinal", "-o", out).err
    paths = scan("sub-1_T1w.nii", 2), scan("sub-2_T1w.nii", 3)
    assert "they name sub-1, sub-2" in cli("segment", *paths, "--longitudinal", "-o", out).err


def test_a_folder_that_cannot_be_written_is_named_with_the_cause(scan, cli, tmp_path, monkeypatch):
    path = scan("a.nii", 1)
    ran = cli("segment", path, "-o", path / "out")
    assert (ran.status, ran.err) == (
        1,
        f"error: {path} is not a folder. Name a folder for the results.\n",
    )
    assert "too long" in cli("segment", path, "-o", tmp_path / ("x" * 300)).err
    # Permissions do not bind the superuser, as whom tests may run.
    monkeypatch.setattr(Path, "mkdir", Mock(side_effect=OSError(errno.EROFS, "Read-only system")))
    ran = cli("segment", path, "-o", tmp_path / "out")
    assert (ran.status, "Read-only system" in ran.err, "room" in ran.err) == (1, True, False)


@pytest.mark.parametrize("named", ["file", "folder", "mask", "file within"])
def test_a_link_to_itself_is_named(named, scan, cli, out):
    loop = (good := scan("scans/a.nii", 1)).with_name("loop.nii")
    loop.symlink_to(loop.name)
    arguments = {"file": [good, loop], "folder": [good.parent], "mask": [good, "--mask", loop]}
    ran = cli("segment", *arguments.get(named, [loop / "b.nii"]), "-o", out)
    assert ran.status == 1 and str(loop) in ran.err and "leads back to itself" in ran.err


@pytest.mark.parametrize("how", ["copy", "link", "linked folder"])
def test_one_file_under_two_names_is_warned_of(how, scan, cli, tmp_path, out):
    anna, bert = scan("anna/T1.nii", 1), tmp_path / "bert/T1.nii"
    if how == "linked folder":
        bert.parent.symlink_to(anna.parent)
    else:
        bert.parent.mkdir()
        bert.symlink_to(anna) if how == "link" else bert.write_bytes(anna.read_bytes())
    (warning,) = cli("segment", anna, bert, "-o", out, "--quiet").err.splitlines()
    assert "anna" in warning and "bert" in warning


def test_a_console_that_lacks_a_paths_letters(scan, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["segment", str(scan("a.nii", 1)), "-o", str(tmp_path / "结果")]) == 0


@pytest.mark.parametrize(
    ("code", "shift", "warned"), [(2, 17, True), (1, 17, False), (2, 0, False)]
)
def test_the_offset_of_a_qform_is_that_which_itk_shows(code, shift, warned, tmp_path):
    import SimpleITK

    from segmic2t._io.formats import itk_offset_mm
    from segmic2t._io.read import read_image

    image = nib.Nifti1Image(np.ones((4, 4, 4), np.float32), None)
    image.set_qform(np.eye(4), 1)
    image.set_sform(nib.affines.from_matvec(np.eye(3), [0, 0, shift]), code)
    nib.save(image, path := tmp_path / "a.nii")
    misplaced = shift - SimpleITK.ReadImage(path).GetOrigin()[2]
    assert itk_offset_mm(read_image(path, "a").grid) == misplaced == (17 if warned else 0)


def test_wildcards_that_the_shell_left_are_expanded(scan, cli, tmp_path, out):
    for number in (1, 2):
        scan(f"scans/v{number}.nii", number), scan(f"masks/v{number}.nii", 1)
    scan("odd/[v]1.nii", 3), scan("odd/v1.nii", 4)
    cli("segment", tmp_path / "scans/v*.nii", "--mask", tmp_path / "masks/*.nii", "-o", out)
    cli("segment", tmp_path / "odd/[v]1.nii", "-o", out)
    assert rows(out) == {"[v]1": 3, "v1": 1, "v2": 2}


def test_staged_files_get_the_usual_permissions_and_short_paths(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with staging.staging(tmp_path, name := "a" * 200) as scratch:
        assert scratch.stat().st_mode == usual.stat().st_mode
        assert len(os.path.relpath(staging.staged(scratch, name), tmp_path)) < 50


def test_a_moved_scan_or_mask_keeps_its_row(scan, cli, tmp_path, out):
    scan("s/a.nii", 1), scan("s/b.nii", 2), scan("masks/m.nii", 1), scan("done/c.nii", 3)
    cli("segment", tmp_path / "s", "--mask", tmp_path / "masks/m.nii", "-o", out)
    (tmp_path / "s/a.nii").rename(tmp_path / "done/a.nii")
    mask = (tmp_path / "masks").rename(tmp_path / "other") / "m.nii"
    ran = cli("segment", tmp_path / "s", tmp_path / "done", "--mask", mask, "-o", out)
    assert (ran.status, "2 skipped" in ran.out, rows(out)) == (0, True, {"a": 1, "b": 2, "c": 3})


def test_a_copied_project_does_not_depend_on_the_original(scan, cli, tmp_path):
    cli("segment", scan("p/s/a.nii", 1).parent, "-o", tmp_path / "p/out")
    copy = shutil.copytree(tmp_path / "p", tmp_path / "q")
    assert cli("segment", copy / "s", "-o", copy / "out").err == ""
    scan("p/s/a.nii", 2)
    cli("segment", scan("b.nii", 3), "-o", copy / "out")
    assert rows(copy / "out") == {"a": 1, "b": 3}


def test_plain_and_bids_results_do_not_share_a_folder(scan, cli, tmp_path, out):
    path = scan("raw/sub-1/anat/sub-1_T1w.nii", 1)
    (
        cli("bids", tmp_path / "raw", out, "participant"),
        cli("segment", path, "-o", tmp_path / "plain"),
    )
    assert "results of segmic2t bids" in cli("segment", path, "-o", out).err
    assert (
        "segmic2t segment" in cli("bids", tmp_path / "raw", tmp_path / "plain", "participant").err
    )


@pytest.mark.parametrize("length", [0, 200])
def test_a_record_that_was_cut_short_is_named_and_can_be_redone(length, scan, cli, out):
    cli("segment", path := scan("a.nii", 1), "-o", out)
    (out / "a.json").write_bytes((out / "a.json").read_bytes()[:length])
    assert "a.json is damaged" in cli("segment", scan("b.nii", 2), "-o", out).err
    ran = cli("segment", path, "--overwrite", "--mu", 1, "-o", out)
    assert (ran.status, rows(out)) == (0, {"a": 1, "b": 2})


def test_overwriting_a_namesake_or_a_joint_run_is_warned_of(visits, scan, cli, out):
    assert "without its other visits" in cli("segment", *visits, "--overwrite", "-o", out).err
    ran = cli("segment", scan("bert/visit1.nii.gz", 9), "--overwrite", "-o", out)
    assert f"held the results of another scan, {visits[0]}" in ran.err
