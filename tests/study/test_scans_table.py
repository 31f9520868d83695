"""segment --scans TABLE."""

import json
import shutil
import unicodedata
from unittest.mock import patch

import numpy as np
import pytest

from segmic2t._study.folder import OutputFolder
from segmic2t._study.review import Mark, read_review
from tests.helpers import table
from tests.io.dicom_writer import write_series
from tests.study.stand_in import changes, rows

STUDY = """path,participant_id,session_id,date,age
anna/b.nii,anna,late,2023-03-17,52
anna/a.nii,anna,early,2021-03-17,50
maria/a.nii,anna_maria,early,2019-07-23,30
maria/b.nii,anna_maria,late,2020-07-23,31
"""
VALUES = {"anna_early": 1, "anna_late": 3, "anna_maria_early": 10, "anna_maria_late": 14}


@pytest.fixture
def segment(scan, cli, tmp_path, out):
    for name, value in {"anna/a": 1, "anna/b": 3, "maria/a": 10, "maria/b": 14}.items():
        scan(f"{name}.nii", value)

    def run(text, *flags, encoding="utf-8", name="scans.csv"):
        (tmp_path / name).write_text(text, encoding)
        return cli("segment", "--scans", tmp_path / name, "-o", out, *flags)

    return run


def years(out):
    return [row["years"] for row in table(out / "changes.tsv") if row["measure"] == "GM_ml"]


def test_one_command_follows_every_person_and_stores_no_date(segment, out):
    ran = segment(STUDY, "--longitudinal")
    assert (ran.status, "warning" in ran.err, rows(out)) == (0, False, VALUES)
    assert ran.out.startswith("Found 4 scans, 2 people and 4 visits.")
    assert changes(out) == {
        ("anna_early", "anna_late"): 2,
        ("anna_maria_early", "anna_maria_late"): 4,
    }
    assert years(out) == ["1.999", "1.002"]
    for name in ("volumes", "changes"):
        for row in table(out / f"{name}.tsv"):
            assert row["name"] == f"{row['participant_id']}_{row['session_id']}"
    stored = "".join(path.read_text() for path in out.iterdir())
    assert not any(day in stored for day in ("03-17", "07-23", "20210317", "20190723"))
    assert "4 skipped" in segment(STUDY, "--longitudinal").out


def test_a_spreadsheets_table_gives_the_same(segment, out):
    text = STUDY.replace(",", ";").replace("/", "\\").replace("path;", "Our scans\n\nPath;")
    text = text.replace("2023-03-17", "17.03.2023").replace("2021-03-17", "17 Mar 2021")
    assert segment(text + ";;;;\n", "--longitudinal", encoding="utf-16").status == 0
    assert (rows(out), years(out)) == (VALUES, ["1.999", "1.002"])


def test_an_ambiguous_date_is_named_before_any_work(segment, out):
    text = "path,participant_id,date\nanna/a.nii,anna,03/04/2021\nanna/b.nii,anna,04/03/2021"
    ran = segment(text, "--longitudinal")
    assert (ran.status, out.exists()) == (1, False)
    assert "scans.csv, line 2, column date: '03/04/2021' may have the day or the month" in ran.err
    assert segment(text.replace("04/03", "14/03"), "--longitudinal").status == 0
    assert changes(out) == {("anna_b", "anna_a"): -2}


def test_a_corrected_date_changes_the_years_or_redoes_the_order(segment, out):
    segment(STUDY, "--longitudinal")
    assert "4 skipped" in segment(STUDY.replace("2023", "2024"), "--longitudinal").out
    assert years(out) == ["3.001", "1.002"]
    assert "only with --longitudinal" in segment(STUDY).err
    assert "2 segmented" in segment(STUDY.replace("2023", "2020"), "--longitudinal").out
    assert changes(out)["anna_late", "anna_early"] == -2


@pytest.mark.parametrize(
    ("sessions", "change", "warned"),
    [("x y", 2, True), ("pre post", 2, False), ("10 2", -2, True), ("post pre", 2, True)],
)
def test_without_dates_the_sessions_or_the_rows_give_the_order(
    sessions, change, warned, segment, out
):
    text = "path,participant_id,session_id\nanna/a.nii,a,{}\nanna/b.nii,a,{}".format(
        *sessions.split()
    )
    assert ("ordered by" in segment(text, "--longitudinal").err) == warned
    assert (list(changes(out).values()), years(out)) == ([change], ["n/a"])


def test_a_scan_that_was_given_to_the_wrong_person_moves(segment, out):
    segment(STUDY.replace("anna_maria,late", "anna,middle"), "--longitudinal")
    ran = segment(STUDY, "--longitudinal")
    assert (ran.status, rows(out), sorted(changes(out).values())) == (0, VALUES, [2, 4])
    assert "The results of anna_middle are now anna_maria_late" in ran.err


def warned(out):
    return [row["name"] for row in table(out / "volumes.tsv") if row["warnings"] != "0"]


def test_a_relabelled_visit_that_fails_to_join_its_person_has_a_warning(segment, out):
    segment(STUDY, "--longitudinal")
    with patch("segmic2t._study.run.stage_results", side_effect=ValueError("different people")):
        ran = segment(STUDY.replace("anna_maria,late", "anna,middle"), "--longitudinal")
    assert (ran.status, warned(out)) == (1, ["anna_middle"])
    assert (segment(STUDY, "--longitudinal").status, warned(out), rows(out)) == (0, [], VALUES)


def test_a_relabelled_visit_has_that_warning_too_if_the_run_is_refused(segment, out):
    segment(STUDY, "--longitudinal")
    ran = segment(STUDY.replace("anna_maria,late", "anna,middle"), "--longitudinal", "--mu", "0.5")
    assert (ran.status, "differ in parameters" in ran.err) == (1, True)
    assert warned(out) == ["anna_middle"]


def test_a_person_who_is_only_renamed_gets_no_warning_from_a_failed_run(segment, out):
    segment(STUDY, "--longitudinal")
    with patch("segmic2t._study.run.stage_results", side_effect=OSError("the disk is full")):
        ran = segment(STUDY.replace(",anna,", ",anne,"), "--longitudinal", "--overwrite")
    assert (ran.status, "anne_late" in rows(out), warned(out)) == (1, True, [])


def test_update_fails_if_a_scan_has_become_stale(segment, scan, cli, out):
    segment(STUDY)
    scan("anna/a.nii", 2)
    assert cli("update", out).status == 1


def test_corrected_labels_move_the_results_with_their_masks_and_marks(
    segment, scan, cli, tmp_path, out
):
    segment(STUDY, "--longitudinal")
    (out / "review.tsv").write_text("name\tverdict\nanna_late\tleave out\n")
    shutil.move(tmp_path / "anna", tmp_path / "moved")
    text = STUDY.replace("anna/", "moved/").replace(",anna,", ",anne,")
    ran = segment(text, "--longitudinal", name="saved as.csv")
    assert ("4 skipped" in ran.out, "not here" in ran.err) == (True, False)
    assert changes(out)["anne_early", "anne_late"] == 2 and not list(out.glob("anna_[el]*"))
    with OutputFolder(out).locked_statuses() as entries:
        assert read_review(out, entries, []) == {"anne_late": Mark("leave out")}


@pytest.mark.parametrize("labels", [("bert", "anna"), ("bert", "carl")])
def test_swapped_or_shifted_labels_move_together(labels, segment, scan, cli, tmp_path, out):
    text = "path,participant_id,mask\nanna/a.nii,{},{}\nanna/b.nii,{},"
    segment(text.format("anna", scan("mask.nii", 1), "bert"))
    edited = scan("out/edits/anna/1/anna_dseg.nii", 7).read_bytes()
    (tmp_path / "people.csv").write_text(text.format(labels[0], "", labels[1]))
    assert "was segmented as anna" in cli("norms", out, "--people", tmp_path / "people.csv").err
    ran = segment(text.format(labels[0], "mistyped.nii", labels[1]), "--overwrite")
    assert "mistyped.nii does not exist" in ran.err and "line 2, column mask" in ran.err
    assert rows(out) == dict(zip(labels, (1, 3), strict=True))
    assert json.loads((out / "bert.json").read_text())["mask"].endswith("mask.nii")
    assert (out / "bert_dseg.nii.gz").read_text().startswith("1.0")
    kept = {path: path.read_bytes() for path in out.glob("edits/*/*/*")}
    assert kept == {out / "edits/bert/1/bert_dseg.nii": edited}


def test_a_label_is_corrected_in_a_copy_of_the_project(scan, cli, tmp_path):
    table_path = scan("first/scans/a.nii", 1).parents[1] / "scans.csv"
    table_path.write_text("path,participant_id\nscans/a.nii,anna")
    cli("segment", "--scans", table_path, "-o", tmp_path / "first/out")
    copy = shutil.copytree(tmp_path / "first", tmp_path / "second")
    (copy / "scans.csv").write_text("path,participant_id\nscans/a.nii,anne")
    ran = cli("segment", "--scans", copy / "scans.csv", "-o", copy / "out")
    assert ("1 skipped" in ran.out, rows(copy / "out")) == (True, {"anne": 1})


def test_naming_a_tables_scans_as_files_keeps_their_people_and_dates(segment, cli, tmp_path, out):
    segment(STUDY, "--longitudinal")
    ran = cli("segment", tmp_path / "anna", tmp_path / "maria", "--longitudinal", "-o", out)
    assert ("4 skipped" in ran.out, years(out)) == (True, ["1.999", "1.002"])


def test_a_single_visit_that_was_redone_alone_stays_finished(segment):
    segment(text := "path,participant_id,brain_mask\nanna/a.nii,anna,anna/b.nii")
    ran = segment(text, "--longitudinal")
    assert ("1 skipped" in ran.out, "column brain_mask" in ran.err) == (True, True)


def test_a_folder_that_was_begun_without_a_table_gets_one_row_a_scan(segment, cli, tmp_path, out):
    cli("segment", tmp_path / "anna", "-o", out)
    assert (segment(STUDY).status, rows(out)) == (0, VALUES)
    cli("segment", tmp_path / "anna/a.nii", "--overwrite", "-o", out)
    assert rows(out) == VALUES and table(out / "volumes.tsv")[0]["participant_id"] == "anna"


def test_one_file_of_two_people_keeps_both_rows_with_a_warning(segment, out):
    segment(text := "path,participant_id\nanna/a.nii,anna\n")
    assert "anna, bert are the same image" in segment(text + "anna/a.nii,bert").err
    assert rows(out) == {"anna": 1, "bert": 1}


def test_masks_and_further_contrasts_by_row(segment, scan, tmp_path, out):
    mask, flair = scan("mask.nii", 1), scan("flair.nii", 2)
    text = "path,mask,lesions,with_flair,withdrawn\nanna/a.nii,mask.nii,,flair.nii,no\n"
    assert segment(text + "anna/b.nii,n/a,mask.nii,-,yes").status == 0
    first, second = (json.loads((out / f"{name}.json").read_text()) for name in "ab")
    assert (first["mask"], first["lesions"], first["others"][0]["input"]) == (
        str(mask),
        None,
        str(flair),
    )
    assert (second["mask"], second["lesions"], second["others"]) == (None, str(mask), [])
    ran = segment(text.replace("flair.nii", "flari.nii"), "--overwrite")
    assert (ran.status, "flari.nii does not exist" in ran.err, len(rows(out))) == (1, True, 2)


def test_odd_labels_and_paths(segment, scan, out):
    scan(unicodedata.normalize("NFD", "Müller/T1.nii"), 7)
    text = "path,participant_id\nMüller/T1.nii,Müller\nanna/a.nii,../A/1\nanna/b.nii,=1+1"
    assert segment(text).status == 0
    found = {row["participant_id"]: row["name"] for row in table(out / "volumes.tsv")}
    assert found == {"Müller": "Müller", "../A/1": "_.-A-1", "'=1+1": "'=1+1"}
    assert sorted(rows(out).values()) == [1, 3, 7]


@pytest.mark.parametrize(
    ("lines", "said", "count"),
    [
        (["anna/a.nii,a,1", "anna/b.nii,a,1"], "Lines 2 and 3", 2),
        (["anna/a.nii,sub-01,1", "anna/b.nii,1,2"], "1 and sub-01 count as different people", 2),
        (["anna/a.nii,Anna,1", "anna/b.nii,anna,1"], "Anna and anna count as different", 2),
        (["anna/a.nii,a,1", "anna/b.nii,,2"], "line 3, column participant_id names nobody", 2),
        (["anna/a.nii,a,1", ",a,2"], "line 3, column path names no scan", 1),
        (["anna/a.nii,a,1", "Total,,2"], "line 3, column path names no scan", 1),
        (["anna,a,1"], "line 2, column path: 'anna' is a folder of image files", 0),
        ([], "lists no scan", 0),
    ],
)
def test_doubtful_rows_are_named_and_never_joined(lines, said, count, segment, out):
    ran = segment("\n".join(["path,participant_id,session_id", *lines]), "--longitudinal")
    assert (said in ran.err, len(rows(out)), changes(out)) == (True, count, {})


def test_a_table_without_participants_is_one_person_only_if_it_can_be(segment, scan, out):
    ran = segment(STUDY.replace("participant_id", "who"), "--longitudinal")
    assert (ran.status, "its sessions repeat" in ran.err) == (1, True)
    ran = segment("path,session_id\nanna/a.nii,1.0\nanna/b.nii,2.0", "--longitudinal")
    assert ("taken as one person's" in ran.err, changes(out)) == (True, {("a", "b"): 2})
    paths = [scan(f"sub-{n // 2}_ses-{n % 2}.nii", 20 + n) for n in range(4)]
    segment("\n".join(["path", *map(str, paths)]), "--longitudinal")
    assert sorted(changes(out).values()) == [1, 1, 2]


def test_dicom_folders_and_their_series(segment, tmp_path, out):
    for number, name in enumerate(("t1", "flair"), 1):
        values = np.full((8, 8, 6), 100 * number)
        write_series(tmp_path / "export", values, np.eye(4), number, SeriesDescription=name)
    text = "path,participant_id\nexport,anna"
    segment(text)
    assert list(rows(out)) == ["anna_export_series-1", "anna_export_series-2"]
    ran = segment(text, "--combine-series", "--overwrite")
    assert (ran.status, list(rows(out))) == (0, ["anna_export_series-1"])
    assert "is also a further series of" in segment(text).err


def test_a_table_goes_with_no_other_way_to_name_files(segment, cli, out):
    assert "columns mask" in segment(STUDY, "--mask", "m.nii").err
    for arguments in ([], ["a.nii", "--scans", "scans.csv"]):
        with pytest.raises(SystemExit, match="2"):
            cli("segment", *arguments, "-o", out)


def test_a_saved_mark_stays_with_the_image_that_was_seen(segment, out):
    text = "path,participant_id\nanna/a.nii,{}\nanna/b.nii,{}\nmaria/a.nii,carl"
    segment(text.format("anna", "bert"))
    seen = json.loads((out / "anna.json").read_text())["input_sha256"][:8]
    (out / "review.tsv").write_text("name\tverdict\nanna\tleave out\n")
    assert "is about to name another scan" in segment(text.format("bert", "anna")).err
    assert rows(out)["anna"] == 1
    marks = f"name\tverdict\timage\nanna\tleave out\th{seen}\ncarl\tkeep\th00000000\n"
    (out / "review.tsv").write_text(marks)
    assert "marks an earlier image named carl" in segment(text.format("bert", "anna")).err
    with OutputFolder(out).locked_statuses() as entries:
        assert read_review(out, entries, []) == {"bert": Mark("leave out")}
