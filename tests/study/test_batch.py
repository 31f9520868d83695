"""Pairing, reruns and faults."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from segmic2t._study import staging
from tests.helpers import contents, voxels

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("style", ["list", "pattern", "beside"])
def test_each_scan_gets_its_own_mask(style, cli, scans, slices, save, out):
    folder = "scans" if style == "beside" else "masks"
    masks = [(slices[0][n] > 0) & (np.arange(96) > 10 * n) for n in range(3)]
    paths = [save(f"{folder}/s{n}_mask.nii", m.astype(np.uint8)) for n, m in enumerate(masks)]
    given = paths if style == "list" else [f"{{dir}}/../{folder}/{{base}}_mask.nii"]
    run = cli("segment", scans[0].parent, "--mask", *given, "-o", out)
    assert "3 segmented, 0 skipped, 0 failed" in run.out
    for n, mask in enumerate(masks):
        np.testing.assert_array_equal(voxels(nib.load(out / f"s{n}_T1w_dseg.nii.gz")) > 0, mask)


def test_bad_arguments_stop_before_any_work(cli, scans, out):
    for flags, message in (
        (["--mask", "a.nii", "b.nii"], "3 scans but 2 masks"),
        (["--rho", "-1"], "rho must be a finite number above 0; got -1.0"),
        (["--jobs", "0"], "got 0"),
    ):
        run = cli("segment", *scans, "-o", out, *flags)
        assert (run.status, run.err.count("\n")) == (1, 1)
        assert message in run.err
        assert not out.exists()


def test_bad_files_do_not_stop_the_rest(cli, scans, out):
    scans[1].write_bytes(scans[1].read_bytes()[:900])
    run = cli("segment", *scans, "missing.nii", "-o", out)
    assert run.status == 1
    assert "2 segmented, 0 skipped, 2 failed" in run.out
    assert f"error: {scans[1]} cannot be read" in run.err
    assert "missing.nii does not exist" in run.err
    assert "Traceback" not in run.err
    assert len((out / "volumes.tsv").read_text().splitlines()) == 3


def test_a_rerun_skips_finished_scans_and_keeps_their_rows(cli, scans, out):
    cli("segment", *scans[:2], "-o", out)
    finished = (out / "s0_T1w_dseg.nii.gz").stat().st_ino
    (out / "s1_T1w_desc-corrected.nii.gz").unlink()
    assert "1 segmented, 1 skipped" in cli("segment", *scans[:2], "-o", out).out
    assert (out / "s0_T1w_dseg.nii.gz").stat().st_ino == finished
    cli("segment", scans[2], "-o", out)
    assert len((out / "volumes.tsv").read_text().splitlines()) == 4


@pytest.mark.parametrize("change", ["parameters", "input", "dseg.nii.gz", "table", "format"])
def test_nothing_is_overwritten_unasked(change, cli, scans, out):
    cli("segment", scans[0], "-o", out)
    record = out / "s0_T1w.json"
    if change == "input":
        scans[0].write_bytes(scans[1].read_bytes())
    elif change == "dseg.nii.gz":
        record.unlink()
        (out / "s0_T1w_dseg.nii.gz").write_text("edited")
    elif change == "table":
        (out / "volumes.tsv").write_text("subject\tage\n")
    elif change == "format":
        record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 2}))
    command = ["segment", scans[0], "-o", out, *(["--mu", "1"] if change == "parameters" else [])]
    before, run = contents(out), cli(*command)
    assert (run.status, contents(out)) == (1, before)
    assert ("Upgrade" if change == "format" else "--overwrite") in run.err
    assert cli(*command, "--overwrite").status == 0
    assert contents(out) != before


def test_an_input_is_never_overwritten(cli, slices, save, tmp_path):
    paths = [save("a.nii.gz", slices[0][0]), save("a_desc-corrected.nii.gz", slices[0][1])]
    before = paths[1].read_bytes()
    run = cli("segment", *paths, "-o", tmp_path, "--overwrite")
    assert (run.status, paths[1].read_bytes()) == (1, before)
    assert "would overwrite the input" in run.err


def test_equal_names_get_their_folders_or_are_refused(cli, slices, save, out):
    paths = [save(f"sub-{n}/anat/T1.nii", slices[0][n]) for n in range(2)]
    assert cli("segment", *paths, paths[0], "-o", out).status == 0
    assert sorted(path.name for path in out.glob("*.json")) == ["sub-0_T1.json", "sub-1_T1.json"]
    run = cli("segment", save("a.nii", slices[0][0]), save("a.nii.gz", slices[0][1]), "-o", out)
    assert (run.status, run.err.count("shares the output name")) == (1, 2)


def test_a_pair_of_files_is_one_scan(cli, slices, tmp_path, out):
    nib.save(nib.Nifti1Pair(slices[0][0], np.eye(4)), tmp_path / "a.hdr")
    run = cli("segment", tmp_path / "a.hdr", tmp_path / "a.img", "-o", out)
    assert "1 segmented, 0 skipped, 0 failed" in run.out


@pytest.mark.parametrize("published", [0, 3, 7])
def test_a_stop_between_two_renames_is_finished_by_a_rerun(published, cli, scans, out, monkeypatch):
    def publish(finished, destination):
        if len(list(out.glob("s0*"))) == published:
            raise KeyboardInterrupt
        finished.replace(destination)

    with monkeypatch.context() as patch:
        patch.setattr(staging, "publish", publish)
        assert cli("segment", scans[0], "-o", out).status == 130
    assert not (out / "s0_T1w.json").exists()
    assert cli("segment", scans[0], "-o", out).status == 0
    cli("segment", scans[0], "-o", out.parent / "whole")
    assert contents(out) == contents(out.parent / "whole")


def test_a_record_of_format_1_is_read(cli, scans, out):
    out.mkdir()
    (out / "old.json").write_bytes(Path(__file__).with_name("format_1.json").read_bytes())
    cli("segment", scans[0], "-o", out)
    volumes = json.loads((out / "old.json").read_text())["volumes_ml"]
    assert f"old\t{volumes['CSF']:.3f}\t{volumes['GM']:.3f}" in (out / "volumes.tsv").read_text()


def test_results_beside_the_scans_are_not_taken_for_scans(cli, scans):
    folder = scans[0].parent
    cli("segment", folder, "-o", folder)
    assert "0 segmented, 3 skipped, 0 failed" in cli("segment", folder, "-o", folder).out
