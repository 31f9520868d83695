"""Every scan of a study is accounted for. Slices stand in for heads, as they are quick."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import nibabel as nib
import pytest

from segmic2t._io import digest, staging, write
from segmic2t._study import inputs, outputs, run
from tests.helpers import contents, like, save_nifti, table, voxels


@pytest.fixture
def raw(slices, save, tmp_path):
    for number in range(3):
        save(f"raw/sub-{number}/anat/sub-{number}_T1w.nii", slices[0][number])
    return tmp_path / "raw"


def names(out):
    return [row["name"] for row in table(out / "volumes.tsv")]


def test_a_participant_that_never_ran_is_named(cli, raw, out):
    cli("bids", raw, out, "participant", "--participant-label", 0, 2)
    group = cli("bids", raw, out, "group")
    assert (group.status, names(out)) == (1, ["sub-0_T1w", "sub-2_T1w"])
    assert "sub-1_T1w has no row (missing)" in group.err
    assert 'sub-1_T1w <b class="missing">' in (out / "report.html").read_text()
    cli("bids", raw, out, "participant")
    assert (cli("bids", raw, out, "group").status, len(names(out))) == (0, 3)


def test_a_replaced_scan_is_stale_and_a_touched_one_is_not(cli, raw, out):
    cli("bids", raw, out, "participant")
    shutil.copy(raw / "sub-0/anat/sub-0_T1w.nii", raw / "sub-1/anat/sub-1_T1w.nii")
    (raw / "sub-2/anat/sub-2_T1w.nii").touch()
    group = cli("bids", raw, out, "group")
    assert (group.status, names(out)) == (1, ["sub-0_T1w", "sub-2_T1w"])
    assert "sub-1_T1w has no row (stale)" in group.err


def test_a_replacement_with_the_old_size_and_time_is_stale(cli, raw, out):
    cli("bids", raw, out, "participant")
    scan = raw / "sub-1/anat/sub-1_T1w.nii"
    before = scan.stat()
    scan.write_bytes((raw / "sub-0/anat/sub-0_T1w.nii").read_bytes())
    os.utime(scan, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "sub-1_T1w has no row (stale)" in cli("bids", raw, out, "group").err


def test_the_group_reads_no_image_that_has_not_changed(cli, raw, out, monkeypatch):
    cli("bids", raw, out, "participant")
    read = []
    monkeypatch.setattr(inputs, "digest", lambda files: read.extend(files) or digest.digest(files))
    assert (cli("bids", raw, out, "group").status, read) == (0, [])
    (raw / "sub-2/anat/sub-2_T1w.nii").touch()
    assert [cli("bids", raw, out, "group").status for _ in range(2)] == [0, 0]
    assert [path.name for path in read] == ["sub-2_T1w.nii"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("sub-1_acq-a-b_T1w", "no valid BIDS name"),
        ("sub-1_copy_T1w", "no valid BIDS name"),
        ("sub-1_run-x_T1w", "no valid BIDS name"),
        ("sub-1_run-1_acq-a_T1w", "out of order"),
        ("sub-2_run-1_T1w", "must be its folders"),
        ("sub-1_space-MNI_desc-preproc_T1w", "is not a raw scan"),
    ],
)
def test_a_bad_name_is_named_and_the_rest_finish(name, cause, cli, raw, out):
    shutil.copy(raw / "sub-1/anat/sub-1_T1w.nii", raw / f"sub-1/anat/{name}.nii")
    for level in ("participant", "group"):
        ran = cli("bids", raw, out, level)
        assert (ran.status, f"{name}.nii" in ran.err, cause in ran.err) == (1, True, True)
    assert len(names(out)) == 3


def test_a_scan_that_left_the_data_set_has_no_row(cli, raw, out):
    cli("bids", raw, out, "participant")
    shutil.rmtree(raw / "sub-1")
    group = cli("bids", raw, out, "group")
    assert (group.status, names(out)) == (0, ["sub-0_T1w", "sub-2_T1w"])
    assert "sub-1_T1w has no row (removed)" in group.err


def test_another_data_set_is_refused_and_a_moved_one_is_not(cli, raw, out):
    cli("bids", raw, out, "participant")
    other = shutil.copytree(raw, raw.with_name("other"))
    assert f"was begun from {raw}" in cli("bids", other, out, "participant").err
    shutil.rmtree(raw)
    assert "3 skipped" in cli("bids", other, out, "participant").out
    links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
    assert (links["raw"], cli("bids", other, out, "group").status) == (other.as_uri(), 0)


def test_unit1_works_as_t1(cli, slices, save, tmp_path, out):
    save("raw/sub-1/anat/sub-1_UNIT1.nii", slices[0][0])
    assert cli("bids", tmp_path / "raw", out, "participant", "--suffix", "UNIT1").status == 0
    assert cli("bids", tmp_path / "raw", out, "group").status == 0
    assert [row["contrast"] for row in table(out / "volumes.tsv")] == ["t1"]


def test_a_growing_cohort_keeps_one_row_for_each_scan(cli, slices, save, out):
    first, second = (save(f"{folder}/T1.nii", slices[0][n]) for n, folder in enumerate("xy"))
    cli("segment", first, "-o", out)
    assert "1 segmented, 1 skipped" in cli("segment", first, second, "-o", out).out
    assert "1 skipped" in cli("segment", second, "-o", out).out
    assert names(out) == ["T1", "y_T1"]


def test_a_scan_with_two_records_is_counted_once(cli, scans, out):
    cli("segment", scans[0], "-o", out)
    shutil.copy(out / "s0_T1w.json", out / "x_s0_T1w.json")
    assert "The same scan has a result as" in cli("segment", scans[1], "-o", out).err
    assert len(names(out)) == 2


def test_a_named_scan_that_is_renamed_is_counted_once(cli, scans, out):
    cli("segment", scans[0], "-o", out)
    ran = cli("segment", scans[0].rename(scans[0].with_name("new.nii.gz")), "-o", out)
    assert ("The same scan has a result as new" in ran.err, names(out)) == (True, ["new"])


def test_only_what_a_record_covers_is_taken_for_our_output(cli, slices, save, tmp_path):
    for number, name in enumerate(("a", "a_qc", "b_slices", "c_dseg")):
        save(f"scans/{name}.nii.gz", slices[0][number])
    for _ in range(2):
        cli("segment", tmp_path / "scans", "-o", tmp_path / "scans")
        assert names(tmp_path / "scans") == ["a", "a_qc", "b_slices", "c_dseg"]


def test_a_head_without_a_brain_has_no_numbers(cli, head, tmp_path, out):
    nib.save(like(head, voxels(head)[:, :, ::-1]), tmp_path / "turned.nii")
    cli("segment", tmp_path / "turned.nii", "-o", out)
    (row,) = table(out / "volumes.tsv")
    assert {row[column] for column in row if column.endswith("_ml")} == {"n/a"}
    assert row["note"] == "its axes do not run as its header says"
    cli("segment", tmp_path / "turned.nii", "-o", out, "--preset", "adaptive", "--overwrite")
    assert float(table(out / "volumes.tsv")[0]["GM_ml"]) > 100


def test_the_record_and_the_methods_state_only_what_took_effect(cli, template, tmp_path, out):
    nib.save(template.slicer[::2, ::2, ::2], tmp_path / "a.nii")
    cli("segment", tmp_path / "a.nii", "--measures", "volumes", "-o", out)
    record, page = map(Path.read_text, (out / "a.json", out / "report.html"))
    assert "segment__prior_weight" in record and "These parameters differed" not in page
    assert [name for name in ("max_iter", "rho", "sigma", "levels") if f"__{name}" in record] == []
    assert "1 skipped" in cli("segment", tmp_path / "a.nii", "-o", out, "--rho", 3).out


def test_two_runs_on_one_scan_both_end_whole(cli, scans, out, monkeypatch):
    """The second runs from start to end while the first has staged its files."""
    second = []

    def stage_then_wait(*arguments):
        staged = outputs.stage_outputs(*arguments)
        command = [sys.executable, "-m", "segmic2t", "segment", scans[0], "-o", out]
        second.append(subprocess.run(command, check=False).returncode)
        return staged

    with monkeypatch.context() as patch:
        patch.setattr(run, "stage_outputs", stage_then_wait)
        assert (cli("segment", scans[0], "-o", out).status, second) == (0, [0])
    cli("segment", scans[0], "-o", out.parent / "whole")
    assert contents(out) == contents(out.parent / "whole")


def test_a_folders_lock_makes_another_run_wait(tmp_path):
    order = []

    def other():
        with staging.locked(tmp_path):
            order.append("second")

    with staging.locked(tmp_path) as held:
        if held is None:
            pytest.skip("no locks on this file system")
        thread = threading.Thread(target=other)
        thread.start()
        thread.join(0.1)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


def test_without_isal_the_same_images_are_written(scans, cli, out):
    program = "import sys; sys.modules['isal'] = None; from segmic2t._cli.main import main; main()"
    subprocess.run([sys.executable, "-c", program, "segment", scans[0], "-o", out], check=True)
    cli("segment", scans[0], "-o", out.parent / "fast")
    slow, fast = (nib.load(folder / "s0_T1w_dseg.nii.gz") for folder in (out, out.parent / "fast"))
    assert slow.to_bytes() == fast.to_bytes()


def test_a_table_that_is_open_elsewhere_is_named_and_nothing_is_lost(cli, scans, out, monkeypatch):
    def replace(source, target):
        if Path(target).name == "volumes.tsv":
            raise PermissionError(13, "Access is denied")
        os.rename(source, target)  # noqa: PTH104

    cli("segment", scans[0], "-o", out)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        ran = cli("segment", *scans, "-o", out)
    assert (ran.status, names(out)) == (1, ["s0_T1w"])
    assert f"{out / 'volumes.tsv'} cannot be replaced" in ran.err
    assert "0 segmented, 3 skipped" in cli("segment", *scans, "-o", out).out
    assert len(names(out)) == 3


def test_the_folder_is_synced_before_and_after_a_record_appears(cli, scans, out, monkeypatch):
    seen = []

    def fsync(descriptor):
        if out.exists() and os.path.samestat(os.fstat(descriptor), out.stat()):
            seen.append(((out / "s0_T1w_dseg.nii.gz").exists(), (out / "s0_T1w.json").exists()))

    monkeypatch.setattr(write.os, "fsync", fsync)
    cli("segment", scans[0], "-o", out)
    assert {(True, False), (True, True)} <= set(seen)


def test_a_changed_partner_or_lesion_mask_makes_a_result_stale(cli, scans, slices, save, out):
    for number in range(2):
        save(f"t2/s{number}.nii", (300 - slices[0][number]) * (slices[0][number] > 0))
    mask = save("drawn/s0.nii", (slices[1][0] == 3) * slices[1][1])
    flags = "--with", "{dir}/../t2/{base}.nii", "--lesions", "{dir}/../drawn/{base}.nii"
    ran = cli("segment", *scans, *flags, "-o", out)
    assert f"{scans[2]} is segmented without" in ran.err
    rows = table(out / "volumes.tsv")
    assert [row["images"] for row in rows] == [
        "s0_T1w.nii.gz + s0.nii",
        "s1_T1w.nii.gz + s1.nii",
        "s2_T1w.nii.gz",
    ]
    assert [row["lesions_from"] for row in rows] == ["given", "n/a", "n/a"]
    save_nifti(mask, slices[1][0] * 0)
    save("t2/s1.nii", slices[0][1] ** 2)
    ran = cli("segment", scans[2], "-o", out)
    assert (ran.status, ran.err.count("(stale)"), names(out)) == (0, 2, ["s2_T1w"])
    assert (
        "is there for no scan" in cli("segment", *scans, "--with", "typo/{base}.nii", "-o", out).err
    )


def test_another_persons_visits_of_the_same_names_replace_nothing(cli, slices, save, out):
    paths = [save(f"{'ab'[n // 2]}/{2024 + n % 2}.nii", image) for n, image in enumerate(slices[0])]
    assert cli("segment", *paths[:2], "--longitudinal", "-o", out).status == 0
    before = {path: path.read_bytes() for path in out.glob("202?[._]*")}
    cli("segment", *paths[2:], "--longitudinal", "-o", out)
    assert before == {path: path.read_bytes() for path in before} != {}


def test_a_namesake_that_is_not_there_takes_no_row_away(cli, scans, tmp_path, out):
    cli("segment", scans[0], "-o", out)
    assert cli("segment", tmp_path / scans[0].name, "-o", out).status == 1
    assert len(table(out / "volumes.tsv")) == 1


def test_a_deleted_further_image_makes_a_result_stale(cli, scans, out):
    cli("segment", scans[0], "--with", scans[1], "-o", out)
    scans[1].unlink()
    ran = cli("segment", scans[2], "-o", out)
    assert f"s0_T1w has no row (stale): {scans[1]} has been removed" in ran.err


def test_a_scan_of_an_early_release_that_left_its_folder_has_no_row(cli, scans, out):
    cli("segment", *scans, "-o", out)  # Named, as were all scans up to release 0.2.0.
    scans[0].unlink()
    ran = cli("segment", scans[0].parent, "-o", out)
    assert (ran.status, "s0_T1w has no row (removed)" in ran.err) == (0, True)
    assert "s0_T1w has no row (removed)" in cli("segment", scans[1], "-o", out).err
