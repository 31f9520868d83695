import json
import shutil

import numpy as np
import pandas as pd
import pytest

from segmic2t import Norms
from tests.helpers import clone_result, contents, table

CONTROLS = ("--controls", "group=control")


@pytest.fixture(autouse=True)
def without_report(monkeypatch):
    """The page with norms has tests of its own, and takes a third of each run."""
    monkeypatch.setattr("segmic2t._study.summary.write_report", lambda *_: None)


def scores(out):
    return pd.read_csv(out / "zscores.tsv", sep="\t", index_col="name")


def test_the_command_gives_the_estimators_scores_and_names_the_unmatched(cli, cohort):
    out, people = cohort
    people.write_text(people.read_text() + "\nsub-77,33,M,control")
    run = cli("norms", out, "--people", people, *CONTROLS)
    assert (run.status, "sub-77" in run.err, "these scans: real" in run.err) == (0, True, True)
    wide = pd.read_csv(out / "measures.tsv", sep="\t", index_col="name").drop("real")
    X = wide[["age", "sex", "intracranial_ml", "Left-Hippocampus"]]
    norms = Norms(sex="sex", head_size="intracranial_ml", control="control")
    expected, z = norms.fit_transform(X, wide.group).ravel(), scores(out)["Left-Hippocampus"]
    np.testing.assert_allclose(z.drop("real"), expected, rtol=0.03, atol=0.03)
    assert z["sub-99_T1w"] < -4 and np.isnan(z["real"])
    about = json.loads((out / "measures.json").read_text())
    assert list(about) == ["name", *wide.columns]
    assert (about["ctx-lh-precentral"]["Units"], about["age"]["Units"]) == ("mL", "year")
    assert "sub-" not in (out / "norms.json").read_text()


def test_one_patient_is_scored_against_a_reference(cli, cohort, tmp_path):
    out, people = cohort
    cli("norms", out, "--people", people, *CONTROLS)
    (patient := tmp_path / "patient").mkdir()
    record = json.loads((out / "sub-99_T1w.json").read_text()) | {"voxel_size_mm": [1, 1, 1]}
    (patient / "sub-99_T1w.json").write_text(json.dumps(record))
    for name in ("sub-03_T1w", "sub-99_T1w"):  # A control, and a patient.
        (out / f"{name}_seg-structures_dseg.nii.gz").write_bytes(b"edited")
    before = contents(out)
    run = cli("norms", patient, "--people", people, "--reference", out)
    assert "label images of the controls sub-03_T1w have been saved" in run.err
    assert "voxel size of sub-99_T1w is 1 x 1 x 1 mm, and the controls' is 2 x 2 x 2" in run.err
    expected = scores(out).loc[["sub-99_T1w"]]
    pd.testing.assert_frame_equal(scores(patient), expected, check_dtype=False, atol=2e-3)
    assert contents(out) == before and not (patient / "norms.json").exists()
    stored = json.loads((out / "norms.json").read_text())
    (out / "norms.json").write_text(json.dumps(stored | {"format_version": 2}))
    assert "Upgrade segmic2t" in cli("norms", patient, "--people", people, "--reference", out).err


def test_a_reference_whose_controls_mix_releases_is_named(cli, cohort, tmp_path):
    out, people = cohort
    for path in sorted(out.glob("sub-0*_T1w.json"))[:5]:
        path.write_text(json.dumps(json.loads(path.read_text()) | {"version": "0.4.0"}))
    cli("norms", out, "--people", people, *CONTROLS)
    (patient := tmp_path / "patient").mkdir()
    (patient / "sub-99_T1w.json").write_bytes((out / "sub-99_T1w.json").read_bytes())
    run = cli("norms", patient, "--people", people, "--reference", out)
    assert "The controls mix the releases 0.4.0 and" in run.err


def test_a_spreadsheets_table_gives_the_same_and_its_text_stays_text(cli, cohort):
    out, people = cohort
    cli("norms", out, "--people", people, *CONTROLS)
    expected, frame = scores(out).drop(columns="sex"), pd.read_csv(people)
    frame = frame.assign(
        participant_id=frame.participant_id.str[4:].astype(int),
        sex=frame.sex.map({"M": "Male", "F": "female"}),
        group=frame.group.str.upper(),
        remark="=1+1",
        born="17.03.1961",
    ).rename(columns=str.title)
    people.write_text(
        "Our study;;;;\n\n" + frame.to_csv(sep=";", decimal=",", index=False), "utf-16"
    )
    assert cli("norms", out, "--people", people, *CONTROLS).status == 0
    pd.testing.assert_frame_equal(scores(out).drop(columns="sex"), expected)
    assert table(out / "measures.tsv")[-1]["Remark"] == "'=1+1"
    assert "Born" not in (out / "measures.tsv").read_text()


def test_a_scan_that_is_left_out_has_no_say_and_a_changed_one_is_named(cli, cohort, one_result):
    out, people = cohort
    (out / "review.tsv").write_text("name\tverdict\tnote\nsub-03_T1w\tleave out\tmoved\n")
    cli("norms", out, "--people", people, *CONTROLS)
    before = (out / "norms.json").read_text()
    for name in ("sub-03_T1w", "sub-99_T1w"):
        clone_result(out, "real", name, lambda _: 3)
    scans = one_result.with_name("real.nii"), "--with", one_result.with_name("flair.nii")
    assert "out of date for sub-99_T1w" in cli("segment", *scans, "-o", out).err
    cli("norms", out, "--people", people, *CONTROLS)
    assert (out / "norms.json").read_text() == before
    assert (
        "sub-03_T1w" not in (out / "measures.tsv").read_text() + (out / "zscores.tsv").read_text()
    )


@pytest.mark.parametrize(
    ("old", "new", "flags", "said"),
    [
        ("sub-01,22.6", "sub-01,old", CONTROLS, "line 3, column age"),
        ("sub-01,", "sub-00,", CONTROLS, "lines 2 and 3 all describe"),
        ("sub-", "person", CONTROLS, "matches none of the scans"),
        ("", "", ("--controls", "group=healthy"), "No scan's group is 'healthy'"),
        ("", "", ("--controls", "group=patient"), "Norms need at least 10 controls"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(old, new, flags, said, cli, cohort):
    out, people = cohort
    people.write_text(people.read_text().replace(old, new))
    run = cli("norms", out, "--people", people, *flags)
    assert (run.status, (out / "zscores.tsv").exists()) == (1, False)
    assert said in run.err


def test_other_peoples_files_stay(cli, cohort):
    out, people = cohort
    for name in (names := ("norms.json", "measures.tsv", "zscores.tsv")):
        shutil.copy(people, out / name)
    assert cli("norms", out, "--people", people, *CONTROLS).status == 0
    assert {(out / name).read_text() for name in names} == {people.read_text()}


def test_a_review_after_the_fit_makes_the_norms_stale(cli, cohort, one_result, tmp_path):
    out, people = cohort
    run = cli("norms", out, "--people", people, *CONTROLS)
    assert "24 controls, and allow for age, sex, intracranial_ml but not for site" in run.out
    (out / "review.tsv").write_text("name,verdict\nsub-03_T1w,leave out\n")
    scans = one_result.with_name("real.nii"), "--with", one_result.with_name("flair.nii")
    assert "out of date for sub-03_T1w" in cli("segment", *scans, "-o", out).err
    (patient := tmp_path / "patient").mkdir()
    shutil.copy(out / "sub-99_T1w.json", patient)
    run = cli("norms", patient, "--people", people, "--reference", out)
    assert "changed, added or left out: sub-03_T1w" in run.err


def test_head_size_needs_no_structures_and_a_stray_protocol_is_named(cli, cohort):
    out, people = cohort
    for path in out.glob("sub-*.json"):
        record = json.loads(path.read_text())
        del record["measures"]["structures"]
        odd = {"voxel_size_mm": [1, 1, 1]} if "sub-04" in path.name else {}
        path.write_text(json.dumps(record | odd))
    run = cli("norms", out, "--people", people, *CONTROLS)
    assert "intracranial_ml" in json.loads((out / "norms.json").read_text())["covariates"]
    assert "n/a" not in [row["intracranial_ml"] for row in table(out / "measures.tsv")]
    assert "The voxel size of sub-04_T1w is 1 x 1 x 1 mm" in run.err
