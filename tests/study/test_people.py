"""Each scan is scored as its own person, however the tables of people are typed."""

import hashlib
import json
import unicodedata
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from segmic2t import Norms
from segmic2t._io import user_table
from segmic2t._study.folder import OutputFolder
from segmic2t._study.norms.people import PeopleTable
from segmic2t._study.review import Mark, read_review
from segmic2t._study.status import ScanStatus, State
from tests.helpers import table

NFD = unicodedata.normalize("NFD", "Müller")
CONTROLS = "--controls", "group=control"


@pytest.fixture
def ages(scan, cli, tmp_path, out):
    """Return the ages that a table gives to scans of these names, and the warnings."""

    def match(names, text):
        cli("segment", *(scan(f"{name}.nii", n) for n, name in enumerate(names, 1)), "-o", out)
        (tmp_path / "people.csv").write_text(text, "utf-8")
        people_table = PeopleTable(OutputFolder(out).finished())
        people_table.read(tmp_path / "people.csv")
        people_table.check_ages()
        people = [people_table.by_scan.get(name) for name in names]
        return [person and person.age for person in people], " ".join(people_table.warnings)

    return match


@pytest.mark.parametrize(
    ("names", "text", "expected"),
    [
        ("north_sub-01_T1w south_sub-01_T1w", "participant_id,age\nsub-01,30", [None, None]),
        ("north_sub-01_T1w south_sub-01_T1w", "subject,age\nnorth_sub-01,30", [30, None]),
        ("north_sub-01_T1w", "subject,age\nsouth_sub-01,30", [None]),
        ("north_sub-01_T1w sub-02_T1w", "subject,age\nsub-01,30\n2,40", [30, 40]),
        ("sub-01_T1w south_sub-01_T1w", "subject,age\nsub-01,30", [30, None]),
        ("sub-1_T1w sub-01_T1w sub-010_T1w", "subject,age\n1,30\n10,40", [None, None, 40]),
        ("anna anna_maria", "name,age\nanna,30", [30, None]),
        ("anna_T1w anna_maria_T1w", "participant_id,age\nanna,30", [30, None]),
        ("anna_maria_T1w", "name,age\nanna,30", [None]),
        ("P_1_T1_sag P_1_2_T1", "name,age\nP_1,30", [30, None]),
        ("grp_PD_01 grp_PD_02", "name,age\ngrp,30", [None, None]),
        ("anna_v1_T1w anna_v2_T1w", "name,age\nanna_v2,32\nanna_v1,30", [30, 32]),
        (
            "sub-2_ses-1_T1w sub-2_ses-2_T1w",
            "name,subject,age\nsub-2_ses-1_T1w,sub-2,30",
            [30, None],
        ),
        ("sub-2_ses-2_T1w", "name,subject,age\nsub-2_ses-1_T1w,sub-2,30", [None]),
        ("sub-2_ses-1_T1w sub-2_ses-2_T1w", "subject,session,age\n2,1,30", [30, None]),
        ("sub-2_T1w", "name,subject,age\nAnna Smith,sub-2,30", [30]),
        ("a_T1w a_run-2_T1w", "path,subject,age\na_T1w.nii,a,30", [30, None]),
        (NFD, "name,age\nMüller,30", [30]),
        ("Müller_T1w", f"participant_id,age\n{NFD},30", [30]),
    ],
)
def test_a_scan_takes_its_own_row_or_is_named(names, text, expected, ages):
    found, warnings = ages(names.split(), text)
    assert found == expected
    for name, age in zip(names.split(), found, strict=True):
        assert (
            name in warnings.partition("these scans: ")[2].split(". ")[0].rstrip(".").split(", ")
        ) == (age is None)


def test_one_age_for_several_sessions_is_warned_of(ages):
    found, warnings = ages(["sub-2_ses-1_T1w", "sub-2_ses-2_T1w"], "subject,age\nsub-2,30")
    assert (found, "Several visits of sub-2 have the same age" in warnings) == ([30, 30], True)


@pytest.fixture
def people():
    random = np.random.default_rng(0)
    columns = {"path": [f"scans/p{n:02}.nii" for n in range(16)], "age": np.arange(25, 73, 3)}
    return pd.DataFrame(columns).assign(group="control", GM=random.normal(600, 30, 16).round())


@pytest.fixture
def norms(people, scan, cli, tmp_path, out):
    """Segment sixteen people, and give a function that scores them with a table."""
    for row in people.itertuples():
        scan(row.path, row.GM + row.Index / 64)
    cli("segment", tmp_path / "scans", "-o", out)

    def score(frame, *flags, folder=out, name="people.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return cli("norms", folder, "--people", tmp_path / name, *flags)

    return score


def column(path, name):
    return [row[name] for row in table(path)]


def test_namesakes_with_a_row_each_are_both_controls(norms, people, scan, cli, out):
    paths = [scan(f"{site}/sub-01_T1w.nii", 590 + n) for n, site in enumerate(("north", "south"))]
    cli("segment", *paths, "-o", out)
    names = [*people.path.str[6:9], "north_sub-01_T1w", "south_sub-01_T1w"]
    norms(pd.DataFrame({"name": names, "age": [*people.age, 40, 60]}))
    assert column(out / "zscores.tsv", "control") == ["yes"] * 18


@pytest.mark.parametrize(
    ("wanted", "other"), [("HIV-", "HIV+"), ("A+", "A"), ("<5", ">5"), ("1-2", "12")]
)
def test_only_the_named_group_are_controls(wanted, other, norms, people, out):
    norms(people.assign(group=[wanted] * 12 + [other] * 4), "--controls", f"group={wanted}")
    assert column(out / "zscores.tsv", "control") == ["yes"] * 12 + ["no"] * 4


def test_similar_columns_are_all_kept_and_a_corrected_age_is_updated(norms, people, out):
    people = people.assign(**{"CD4": 500, "CD4%": 30, "cd4": 1, "weight, kg": 70, "a;b": 2})
    norms(people)
    norms(people.assign(age=people.age + 1))
    first = table(out / "measures.tsv")[0]
    assert [first[key] for key in ("CD4", "CD4%", "cd4", "weight, kg", "age")] == [
        "500",
        "30",
        "1",
        "70",
        "26",
    ]
    assert "path" not in first and not list(out.glob("*.segmic2t.*"))


def test_dates_are_never_copied(norms, people, out):
    dates = "19510304", "04MAR1951", "March 4, 1951", "4.3.1951", "04031951", "4th of March 1951"
    dates += "1951-Mar-04", "seen on 1951-03-04, well", "19510304T1200", "04-mar-51"
    dates += "2021-03", "Mar-21", "scan_20210315", "15 stycznia 2021", "2021년 3월 15일"
    dates += "/data/Smith_John/t1", "t1.nii.gz"
    private = {f"x{n}": date for n, date in enumerate(dates)} | {
        "DOB": 18691,
        "scanned": 44270,
        "BirthDate": "510304",
    }
    harmless = {
        "birth_weight": 3450,
        "birth_year": 1951,
        "id": 12345678,
        "icv": 1451234,
        "bp": "120/80",
    }
    assert norms(people.assign(**private, **harmless)).status == 0
    header = table(out / "measures.tsv")[0].keys()
    assert (header & private.keys(), harmless.keys() - header) == (set(), set())


def test_the_work_grows_linearly_with_the_columns(norms, people):
    def comparisons(count):
        wide = pd.concat([people, pd.DataFrame(np.ones((16, count))).add_prefix("c")], axis=1)
        with patch.object(
            user_table, "normalised_name", wraps=user_table.normalised_name
        ) as normalised_name:
            assert norms(wide).status == 0
        return normalised_name.call_count

    assert comparisons(120) < 4.5 * comparisons(30)


def test_reviews_are_obeyed_or_named(norms, people, scan, cli, out):
    cli("segment", scan(f"{NFD}.nii", 601), "-o", out)
    marks = 'p00\tleave out\tmoved\np01\tleave out\t"\np02\tleave out\t"\nMüller\tleave out\t"\n'
    (out / "review.tsv").write_text(f"name\tverdict\tnote\n{marks}", "utf-8")
    (out / "review (1).tsv").write_text("name\tverdict\tnote\np05\tleave out\tn/a\n")
    ran = norms(people)
    assert column(out / "zscores.tsv", "name") == [f"p{n:02}" for n in range(3, 16)]
    assert "the marks in review (1).tsv are not used" in ran.err and "not here" not in ran.err
    (out / "review.tsv").write_text('name,verdict,note\np00,keep,"open\np01,leave out,shut"\n')
    assert "line 2: a quotation mark is not closed" in norms(people).err


@pytest.mark.parametrize("event", ["redone", "deleted", "age", "group", "another patient", None])
def test_a_reference_whose_controls_have_changed_is_warned_of(
    event, norms, people, scan, cli, tmp_path, out
):
    people.loc[15, "group"] = "patient"
    norms(people, *CONTROLS)
    if event == "redone":
        cli("segment", scan("scans/p03.nii", 555), "--overwrite", "-o", out)
    elif event == "deleted":
        (tmp_path / "scans/p03.nii").unlink()
    elif event == "another patient":
        assert "out of date for new" in cli("segment", scan("new.nii", 5), "-o", out).err
    elif event:
        people.loc[3, event] = {"age": 70, "group": "patient"}[event]
        people.to_csv(tmp_path / "people.csv", index=False)
    cli("segment", scan("one.nii", 500), "-o", patient := tmp_path / "patient")
    ran = norms(
        pd.DataFrame({"name": ["one"], "age": 50}),
        "--reference",
        out,
        folder=patient,
        name="one.csv",
    )
    assert ran.status == 0
    assert ran.err == "" if event in (None, "another patient") else "left out: p03." in ran.err


def test_the_command_and_the_estimator_agree_on_small_groups_and_share_files(
    norms, people, tmp_path, out
):
    people = people.assign(site=["North"] * 7 + ["north"] * 7 + ["south"] * 2)
    assert "the saved norms leave out south" in norms(people).err
    X = pd.read_csv(out / "measures.tsv", sep="\t")[["age", "site"]]
    X["GM_ml"] = people.GM + people.index / 64
    fitted = Norms(site="site").fit(X)
    found = np.array(column(out / "zscores.tsv", "GM_ml"), float)
    np.testing.assert_allclose(found, fitted.transform(X).ravel(), atol=1e-3)
    assert Norms.load(out).sites_ == {"North": 14}
    own = Norms().fit(X.drop(columns="site"))
    assert norms(people, "--reference", own.save(tmp_path / "own.json")).status == 0
    found = np.array(column(out / "zscores.tsv", "GM_ml"), float)
    np.testing.assert_allclose(found, own.transform(X).ravel(), atol=1e-3)


def test_a_new_site_is_placed_by_its_own_controls(norms, people, tmp_path, out):
    X = pd.DataFrame({"age": people.age, "GM_ml": people.GM + 200})
    reference = Norms().fit(X).save(tmp_path / "elsewhere.json")
    for flags, mean in (((), "far"), (CONTROLS, "near")):
        norms(people, "--reference", reference, *flags)
        z = np.array(column(out / "zscores.tsv", "GM_ml"), float)
        assert (abs(z.mean()) < 0.2) == (mean == "near")


@pytest.fixture
def bids(scan, cli, tmp_path, out):
    """Give a function that adds files to a data set with two sessions, and runs the group level."""
    for number in (1, 2):
        scan(f"raw/sub-11/ses-{number}/anat/sub-11_ses-{number}_T1w.nii", number)
    cli("bids", tmp_path / "raw", out, "participant")

    def group(files):
        for name, content in files.items():
            text = content if isinstance(content, str) else json.dumps(content)
            (tmp_path / "raw" / name).write_text(text)
        return cli("bids", tmp_path / "raw", out, "group").err

    return group


SESSIONS = "sub-11/sub-11_sessions.tsv"


@pytest.mark.parametrize(("later", "warned"), [("2020-01-01", True), ("2010-01-08", False)])
def test_sessions_years_apart_do_not_silently_share_an_age(later, warned, bids):
    times = f"session_id\tacq_time\nses-1\t2010-01-01\nses-2\t{later}\n"
    errors = bids({"participants.tsv": "participant_id\tage\nsub-11\t50\n", SESSIONS: times})
    assert ("have the same age" in errors, bool(errors)) == (warned, warned)


def test_an_age_of_89_is_warned_of(bids):
    assert "stands for 89 or more" in bids({SESSIONS: "session_id\tage\nses-1\t87\nses-2\t89\n"})


@pytest.mark.parametrize("folder", ["", "sub-11/"])
def test_the_more_specific_sidecar_gives_the_unit(folder, bids, out):
    units = {f"{folder}sessions.json": "years", f"{folder}sub-11_sessions.json": "months"}
    files = {name: {"age": {"Units": unit}} for name, unit in units.items()}
    files[f"{folder}sub-12_sessions.json"] = {"age": {"Units": "days"}}
    bids(files | {SESSIONS: "session_id\tage\nses-1\t60\nses-2\t72\n"})
    assert column(out / "measures.tsv", "age") == ["5", "6"]


@pytest.mark.parametrize("level", ["male", {"Description": "Male", "TermURL": "x"}])
def test_a_sidecars_levels_give_the_sex(level, bids, tmp_path, out):
    files = {"participants.json": {"sex": {"Levels": {"1": level}}}}
    bids(files | {"participants.tsv": "participant_id\tsex\nsub-11\t1\n"})
    people_table = PeopleTable(OutputFolder(out, bids=True).finished())
    people_table.read(tmp_path / "raw/participants.tsv")
    assert {person.sex for person in people_table.by_scan.values()} == {"M"}


def test_a_mark_of_a_scan_whose_name_looks_like_a_comment_is_obeyed(out):
    out.mkdir()
    (out / "review.tsv").write_text("name\tverdict\n# 7\tleave out\n")
    assert read_review(out, [ScanStatus("# 7", State.MISSING)], []) == {"# 7": Mark("leave out")}


def test_an_edit_that_was_not_applied_is_named(norms, people, out):
    hashes = {"labels": hashlib.sha256((out / "p03_dseg.nii.gz").read_bytes()).hexdigest()}
    record = json.loads((out / "p03.json").read_text()) | {"label_digests": hashes}
    (out / "p03.json").write_text(json.dumps(record))
    assert norms(people).err == ""
    (out / "p03_dseg.nii.gz").write_text("painted")
    assert "Label images of p03 have been saved" in norms(people).err


def test_two_notes_on_one_scan_are_both_kept(out):
    out.mkdir()
    (out / "review.tsv").write_text("name\tverdict\tnote\na\tkeep\tNA\na\tkeep\tblurred\n")
    marks = read_review(out, [ScanStatus("a", State.MISSING)], [])
    assert marks == {"a": Mark("keep", "NA; blurred")}


def test_marks_that_vanish_or_revert_are_named_once(scan, cli, out):
    def review(*lines):
        (out / "review.tsv").write_text("\n".join(["name,verdict,note", *lines]))
        return cli("update", out).err

    cli("segment", scan("a.nii", 1), scan("b.nii", 2), "-o", out)
    assert review("a,keep,") == review("a,leave out,", "b,doubt,blurred") == ""
    lost = 'a had the verdict "leave out"; b had the verdict "doubt"; b had the note "blurred"'
    assert lost in review("a,keep,")
    assert review("a,keep,") == ""
