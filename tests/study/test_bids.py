import json
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from bids import BIDSLayout
from nilearn.maskers import NiftiLabelsMasker

from segmic2t._cli.main import main
from tests.helpers import contents, like, table, validator_errors, voxels

SCANS = [
    "sub-01/ses-a/anat/sub-01_ses-a_run-1_T1w.nii.gz",
    "sub-01/ses-a/anat/sub-01_ses-a_run-2_T1w.nii.gz",
    "sub-01/ses-a/anat/sub-01_ses-a_T2w.nii.gz",
    "sub-02/ses-b/anat/sub-02_ses-b_acq-fast_echo-1_part-mag_T1w.nii",
]


@pytest.fixture(scope="module")
def raw(template, tmp_path_factory):
    root, small = tmp_path_factory.mktemp("raw"), template.slicer[::2, ::2, ::2]
    small.header.set_xyzt_units("mm", "sec")
    (root / "dataset_description.json").write_text('{"Name": "raw", "BIDSVersion": "1.10.0"}')
    (root / "participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\t41\n")
    (root / "sub-02").mkdir()
    (root / "sub-02/sub-02_sessions.tsv").write_text("session_id\tage\nses-b\t43.5\n")
    for name in [*SCANS, SCANS[-1].replace("mag", "phase")]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        nib.save(small, root / name)
    return root


@pytest.fixture(scope="module")
def derived(raw, tmp_path_factory):
    """Two participant runs at the same time, as in a cluster's array, and then the group."""
    out = tmp_path_factory.mktemp("derived")
    command = [sys.executable, "-m", "segmic2t", "bids", raw, out]
    runs = [
        subprocess.Popen(
            [*command, "participant", "--suffix", "T1w", "T2w", "--participant-label", label]
        )
        for label in ("01", "sub-02")
    ]
    assert [run.wait() for run in runs] == [0, 0]
    assert main(["bids", str(raw), str(out), "group"]) == 0
    return out


def test_the_validator_finds_no_error(derived, tmp_path):
    assert validator_errors(derived, tmp_path) == []


@pytest.mark.parametrize("desc", ["run-1", "desc-T2w"])
def test_each_label_image_has_its_own_description(desc, derived):
    images = BIDSLayout(derived, validate=False, is_derivative=True).get(
        suffix="dseg", extension=".nii.gz"
    )
    found = {
        image.get_metadata()["Description"].split()[0]: image.filename
        for image in images
        if desc in image.filename and "space-" not in image.filename
    }
    assert found.keys() == {"Tissue", "Regions", "Structures", "The"}
    assert ("seg-" not in found["Tissue"], "seg-regions" in found["Regions"]) == (True, True)


def test_nilearn_reads_the_structures_by_name(derived):
    stem = derived / "sub-01/ses-a/anat/sub-01_ses-a_run-1"
    masker = NiftiLabelsMasker(
        f"{stem}_seg-structures_dseg.nii.gz",
        lut=f"{stem}_seg-structures_dseg.tsv",
        standardize=None,
    )
    means = masker.fit_transform(f"{stem}_label-GM_probseg.nii.gz").ravel()
    grey = dict(zip(masker.region_names_.values(), means, strict=True))
    assert grey["Left-Hippocampus"] > 0.7 > 0.3 > grey["Right-Lateral-Ventricle"]


def test_pybids_finds_each_gm_map(raw, derived):
    layout = BIDSLayout(raw, derivatives=derived)
    maps = layout.get(scope="derivatives", label="GM", suffix="probseg", extension=".nii.gz")
    maps, warped = ([m for m in maps if ("space" in m.entities) == is_it] for is_it in (0, 1))
    assert {m.entities["space"] for m in warped} == {"MNI152NLin2009cAsym"}
    found = {
        tuple(m.entities.get(key) for key in ("subject", "session", "run", "desc")) for m in maps
    }
    assert found == {
        ("01", "a", 1, None),
        ("01", "a", 2, None),
        ("01", "a", None, "T2w"),
        ("02", "b", None, None),
    }
    assert {m.get_metadata()["Sources"][0] for m in maps} == {f"bids:raw:{name}" for name in SCANS}


def test_the_group_table_has_a_row_per_scan(derived):
    rows = table(derived / "volumes.tsv")
    assert [row["participant_id"] for row in rows] == ["sub-01"] * 3 + ["sub-02"]
    for row in rows:
        assert float(row["total_ml"]) == pytest.approx(1880, rel=0.05)
        assert row["intracranial_ml"] == "n/a"
        assert 15 < float(row["gm_wm_contrast_percent"]) < 40
        # The file that is named T2w holds a T1 scan.
        assert row["warnings"] == str(int("T2w" in row["name"]))


def test_the_wide_table_has_each_sessions_age(derived):
    assert [row["age"] for row in table(derived / "measures.tsv")] == ["30"] * 3 + ["43.5"]


def test_a_rerun_skips(cli, raw, derived):
    assert "0 segmented, 3 skipped, 0 failed" in cli("bids", raw, derived, "participant").out
    assert cli("bids", raw, derived, "group").status == 0


def test_update_takes_in_an_edit_and_keeps_the_people(cli, derived, out):
    shutil.copytree(derived, out)
    path = (
        out / "sub-02/ses-b/anat/sub-02_ses-b_acq-fast_echo-1_part-mag_seg-structures_dseg.nii.gz"
    )
    before, labels = table(out / "measures.tsv"), voxels(image := nib.load(path))
    nib.save(like(image, np.where(labels == 17, 18, labels)), path)
    ran = cli("update", out)
    assert (ran.status, "1 updated, 3 unchanged" in ran.out) == (0, True)
    *others, edited = table(out / "measures.tsv")
    assert others == before[:3] and (edited["age"], edited["edited"]) == ("43.5", "structures")
    assert float(edited["Left-Hippocampus"]) == 0 < float(before[3]["Left-Hippocampus"])
    assert list((out / "sub-02/qc/edits").rglob(path.name))


@pytest.mark.long
def test_surfaces_are_added_to_a_data_set_that_stays_valid(cli, data_folder, tmp_path, out):
    (anat := tmp_path / "raw/sub-1/anat").mkdir(parents=True)
    shutil.copy(data_folder / "surfer/head1.nii.gz", anat / "sub-1_T1w.nii.gz")
    cli("bids", tmp_path / "raw", out, "participant", "--measures", "volumes")
    images = {path: path.read_bytes() for path in out.rglob("*.nii.gz")}
    ran = cli("update", out, "--measures", "surfaces")
    assert (ran.status, ran.err, "1 updated" in ran.out) == (0, "", True)
    assert images == {path: path.read_bytes() for path in images}
    white = nib.load(out / "sub-1/anat/sub-1_hemi-L_white.surf.gii")
    corners = white.agg_data("pointset")[white.agg_data("triangle")]
    area = np.linalg.norm(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), axis=1).sum() / 2
    (row,) = table(out / "surfaces.tsv")
    assert 0.85 * area < float(row["lh_WhiteSurfArea_area"]) < area  # Without the medial wall.
    about = json.loads((out / "sub-1/anat/sub-1_hemi-L_white.json").read_text())
    assert about["Sources"] == ["bids:raw:sub-1/anat/sub-1_T1w.nii.gz"]
    assert validator_errors(out, tmp_path) == []


def test_a_file_that_was_not_fetched_fails_by_name_and_is_reported(cli, tmp_path, out):
    link = tmp_path / "raw/sub-01/anat/sub-01_T1w.nii.gz"
    link.parent.mkdir(parents=True)
    link.symlink_to("../../.git/annex/objects/missing")
    run = cli("bids", tmp_path / "raw", out, "participant")
    assert run.status == 1
    assert f"{link} is a link to a file that is not there" in run.err
    assert cli("bids", tmp_path / "raw", out, "group").status == 1
    assert "datalad get" in (out / "report.html").read_text()


def test_mistakes_are_named_before_anything_is_written(cli, raw, out):
    before = contents(raw)
    for arguments, message in (
        (["bids", raw, raw, "participant"], "is another data set"),
        (["bids", raw, out, "participant", "--participant-label", "09"], "has no sub-09"),
        (["bids", raw, out, "participant", "--suffix", "FLAIR"], "No FLAIR scan"),
        (["bids", raw / "sub-01", out, "participant"], "not a BIDS data set"),
        (["bids", raw, out, "group"], "Run the participant level first"),
        (["segment", raw, "-o", out], "segmic2t bids"),
    ):
        run = cli(*arguments)
        assert (run.status, out.exists(), contents(raw)) == (1, False, before)
        assert message in run.err


@pytest.mark.long
def test_scans_whose_names_extend_each_other_are_valid(cli, template, tmp_path, out):
    raw, small = tmp_path / "raw", template.slicer[::2, ::2, ::2]
    small.header.set_xyzt_units("mm", "sec")
    (raw / "sub-1/anat").mkdir(parents=True)
    names = "T1w", "ce-gad_T1w", "run-1_T1w", "run-2_T1w", "FLAIR"
    for name in names:
        nib.save(small, raw / f"sub-1/anat/sub-1_{name}.nii")
    cli("bids", raw, out, "participant", "--suffix", "T1w", "FLAIR", "--jobs", 2)
    assert (cli("bids", raw, out, "group").status, validator_errors(out, tmp_path)) == (0, [])
    tables = [path.name for path in out.rglob("*dseg.tsv") if "_seg-" not in path.name]
    assert (tables, len(list(out.rglob("*_seg-structures_*.tsv")))) == (["dseg.tsv"], len(names))
