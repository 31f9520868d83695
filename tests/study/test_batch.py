"""Pairing, reruns and faults."""

import errno
import json
from unittest.mock import Mock

import nibabel as nib
import numpy as np
import pytest

from segmic2t._io import staging, write
from segmic2t._measures import base
from tests.helpers import contents, voxels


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


@pytest.mark.parametrize(
    "change", ["parameters", "spacing", "preset", "input", "dseg.nii.gz", "table", "format"]
)
def test_nothing_is_overwritten_unasked(change, cli, scans, out):
    cli("segment", scans[0], "-o", out)
    record = out / "s0_T1w.json"
    if change == "input":
        scans[0].write_bytes(scans[1].read_bytes())
    elif change == "dseg.nii.gz":
        (out / "s0_T1w_desc-corrected.nii.gz").unlink()
        (out / "s0_T1w_dseg.nii.gz").write_text("edited")
    elif change == "table":
        (out / "volumes.tsv").write_text((out / "volumes.tsv").read_text().replace("\n", "\tage\n"))
    elif change == "format":
        record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 99}))
    flags = {"parameters": "--mu 1", "spacing": "--spacing 2", "preset": "--preset paper"}
    command = ["segment", scans[0], "-o", out, *flags.get(change, "").split()]
    before, run = contents(out), cli(*command)
    # A scan without a current result loses its row, so the table and the report may change.
    results = {name: data for name, data in before.items() if name.startswith("s0")}
    assert (run.status, results.items() <= contents(out).items()) == (1, True)
    assert change in ("input", "format") or contents(out) == before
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
    def move(finished, destination):
        if len(list(out.glob("s0*"))) == published:
            raise KeyboardInterrupt
        finished.replace(destination)

    with monkeypatch.context() as patch:
        patch.setattr(staging, "move", move)
        assert cli("segment", scans[0], "-o", out).status == 130
    assert not (out / "s0_T1w.json").exists()
    assert cli("segment", scans[0], "-o", out).status == 0
    cli("segment", scans[0], "-o", out.parent / "whole")
    assert contents(out) == contents(out.parent / "whole")


def test_results_beside_the_scans_are_not_taken_for_scans(cli, scans):
    folder = scans[0].parent
    cli("segment", folder, "-o", folder)
    assert "0 segmented, 3 skipped, 0 failed" in cli("segment", folder, "-o", folder).out


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_sidecar_beside_the_scan_is_kept(flags, cli, scans):
    folder, theirs = scans[0].parent, {"s0_T1w.json": b'{"EchoTime": 3}', "report.html": b"<p>Mine"}
    for name, content in theirs.items():
        (folder / name).write_bytes(content)
    assert cli("segment", scans[0], "-o", folder, *flags).status == 0
    assert theirs.items() < contents(folder).items()
    assert (folder / "s0_T1w_dseg.nii.gz").exists()
    assert "\ns0_T1w\t" in (folder / "volumes.tsv").read_text()
    assert "1 skipped" in cli("segment", scans[0], "-o", folder).out


@pytest.mark.parametrize(("name", "status"), [("s0_T1w_dseg.nii.gz", 1), ("volumes.tsv", 0)])
def test_overwrite_spares_what_is_not_ours(name, status, cli, scans, out):
    out.mkdir()
    (out / name).write_text("somebody's work")
    assert cli("segment", scans[0], "-o", out, "--overwrite").status == status
    assert (out / name).read_text() == "somebody's work"


def test_a_stopped_overwrite_is_finished_by_a_rerun(cli, scans, out, monkeypatch):
    cli("segment", scans[0], "-o", out)
    command = ["segment", scans[0], "-o", out, "--overwrite", "--strength", 2]
    with monkeypatch.context() as patch:
        patch.setattr(staging, "move", Mock(side_effect=KeyboardInterrupt))
        assert cli(*command).status == 130
    assert cli(*command).status == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_table_that_a_spreadsheet_saved_again(encoding, cli, scans, out):
    cli("segment", scans[0], "-o", out)
    table = out / "volumes.tsv"
    table.write_text(table.read_text().replace("name", '"name"'), encoding, newline="\r\n")
    assert cli("segment", *scans[:2], "-o", out).status == 0
    assert len(table.read_text().splitlines()) == 3


def test_masks_and_other_formats_in_a_folder_are_named_and_left_out(cli, scans, slices, save, out):
    save("scans/s0_T1w_mask.nii.gz", slices[1][0])
    (scans[0].parent / "s9.mha").write_text("ObjectType = Image")
    run = cli("segment", scans[0].parent, "-o", out)
    assert "3 segmented, 0 skipped, 0 failed" in run.out
    assert "s0_T1w_mask.nii.gz is a mask by its name" in run.err
    assert "format is not read: s9.mha" in run.err


def test_a_full_disk_fails_that_scan_and_a_rerun_completes(cli, scans, out, monkeypatch):
    def write_map(values, scan, name, path):
        if name.startswith("s1"):
            raise OSError(errno.ENOSPC, "No space left on device")
        write.write_map(values, scan, name, path)

    with monkeypatch.context() as patch:
        patch.setattr(base, "write_map", write_map)
        run = cli("segment", *scans, "-o", out)
    assert "2 segmented, 0 skipped, 1 failed" in run.out
    assert f"{scans[1]}: [Errno 28] No space" in run.err
    assert "No space" in (out / "report.html").read_text()
    assert "1 segmented, 2 skipped" in cli("segment", *scans, "-o", out).out
    cli("segment", *scans, "-o", out.parent / "whole")
    assert contents(out) == contents(out.parent / "whole")
