"""Whose a scan is, and when it was taken. Planning reads no image, so most files are empty."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from segmic2t._study.bids.plan import plan_bids_jobs
from segmic2t._study.plan import plan_jobs
from segmic2t._study.readers.arguments import Options, read_arguments
from segmic2t._study.visits import group_visits
from tests.helpers import table, voxels
from tests.io.dicom_writer import write_series


def anat(root, session, entities=""):
    path = root / f"sub-1/ses-{session}/anat/sub-1_ses-{session}{entities}_T1w.nii"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def groups_in(folder, **options):
    scans, _ = read_arguments([folder], Options(longitudinal=True, **options))
    return group_visits(plan_jobs(scans, folder / "out", {}))[0]


@pytest.fixture
def planned(tmp_path):
    """Return the sessions in order, what told it, their years, and all warnings."""

    def plan(sessions, text=None, encoding="utf-8", name="sub-1/sub-1_sessions.tsv"):
        for session in sessions:
            anat(tmp_path, session).touch()
        if text is not None:
            (tmp_path / name).write_bytes(text.encode(encoding))
        (task, *_), notes = group_visits(plan_bids_jobs(tmp_path, tmp_path / "out", [], ["T1w"])[0])
        found = task[0].joint
        years = [round(found.years[job.name], 1) for job in task if job.name in found.years]
        return [job.session[4:] for job in task], found.order, years, " ".join(notes)

    return plan


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("session_id\tacq_time\nses-post\t2022-03-01T09:00:00Z\nses-pre\t2020-03-01", "utf-8"),
        ("SESSION_ID;ACQ_TIME\r\nses-post;01.03.2022\r\n;\r\nses-pre;01.03.2020\r\n", "utf-16"),
        ("Our visits,\n\nSession,Scan date\nPOST,3/13/2022\nPRE,3/1/2020\nTotal,2\n", "cp1252"),
        ("session_id\tage\nses-post\t72,5\nses-pre\t70,5\n", "utf-8-sig"),
        ("session_id\tAge (months)\nses-post\t48\nses-pre\t24\n", "utf-8"),
        ("session_id\tacq_time\tage\nses-post\t1900-01-01\t72\nses-pre\t1900-01-01\t70", "utf-8"),
    ],
)
def test_times_give_the_order_however_they_are_saved(planned, text, encoding):
    order, _, years, notes = planned(["pre", "post"], text, encoding)
    assert (order, years, notes) == (["pre", "post"], [0, 2], "")


@pytest.mark.parametrize("name", ["sub-1/sub-1_sessions.TSV.txt", "sessions.tsv"])
def test_a_table_under_another_name_whose_labels_became_numbers(planned, name):
    text = "participant_id,session_id,age\n1,1,72\n1,2,70\n"
    assert planned(["01", "02"], text, name=name) == (["02", "01"], "age", [0, 2], "")


@pytest.mark.parametrize("sidecar", ["sub-1/sub-1_sessions.json", "sessions.json"])
def test_ages_have_their_sidecars_unit(planned, sidecar, tmp_path):
    text = "session_id\tage\nses-a\t30\nses-b\t24\n"
    planned("ab")
    (tmp_path / sidecar).write_text('{"age": {"Units": "months"}}', "utf-16")
    assert planned("ab", text)[:3] == (["b", "a"], "age", [0, 0.5])
    (tmp_path / sidecar).write_text('{"age": {"Units": "moons"}}')
    assert f"{sidecar} gives age in 'moons'" in planned("ab", text)[3]


def test_a_scans_own_time_counts(planned, tmp_path):
    for session, day in (("pre", "1 Mar 2020"), ("post", "1 Mar 2021")):
        scan = anat(tmp_path, session)
        text = f"Filename;acq_time\nfunc\\other.nii;n/a\nanat\\{scan.name}.gz;{day}\n"
        (scan.parents[1] / f"sub-1_ses-{session}_scans.tsv").write_text(text)
    assert planned(["pre", "post"]) == (["pre", "post"], "acq_time", [0, 1], "")


@pytest.mark.parametrize(
    ("column", "first", "second", "said"),
    [
        ("site", "x", "y", ""),
        ("age", "70", "70", "as their times do not tell"),
        ("age", "88", "89+", "line 3, column age"),
        ("acq_time", "n/a", "2020-01-01", "line 2, column acq_time"),
    ],
)
def test_without_times_the_rows_give_the_order(planned, column, first, second, said):
    text = f"session_id\t{column}\nses-test\t{first}\nses-retest\t{second}\n"
    order, clock, years, notes = planned(["test", "retest"], text)
    assert (order, clock, any(years)) == (["test", "retest"], "rows", False)
    assert (said in notes, bool(notes)) == (True, bool(said))


def test_an_order_that_may_be_a_slip_is_warned_of(planned):
    order, _, _, notes = planned(["pre", "post"], "session_id\nses-post\nses-pre\n")
    assert (order, "against their names' words" in notes) == (["post", "pre"], True)
    text = "session_id,acq_time\npre,2021-03-01\npost,2203-03-01\n"
    assert "182 years apart" in planned(["pre", "post"], text)[3]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("session_id\tacq_time\nses-1\t3/1/2020\nses-2\t1/3/2020\n", "line 2, column acq_time"),
        ("session_id\tage\nses-1\t72\nses-2\t70\nses-3\tn/a\n", "disagree"),
        ("session_id\tage\nses-1\t70\nses-1\t73\nses-2\t71\nses-3\t72\n", "lines 2 and 3"),
        ("visit\tage\nses-1\t72\nses-2\t70\n", "has no column session_id"),
    ],
)
def test_a_doubtful_table_gives_no_order(planned, text, said):
    _, clock, years, notes = planned("123", text)
    assert (clock, years, said in notes) == (None, [], True)


@pytest.mark.parametrize("sessions", ["2 10", "M0 M06 M12", "6m 12m", "20191231 20200101"])
def test_names_that_count_give_the_order(planned, sessions):
    assert planned(sessions.split()) == (sessions.split(), "name", [], "")


@pytest.mark.parametrize(
    "sessions", ["pre post", "baseline 12m", "6m 1y", "3T 7T", "site1 site2", "31122019 01012020"]
)
def test_other_names_give_none(planned, sessions):
    _, clock, _, notes = planned(sessions.split())
    assert (clock, "sessions.tsv" in notes) == (None, True)


def test_a_session_is_one_visit(tmp_path):
    for session in "12":
        for entities in ("_ce-gad", "_run-10", "_run-2"):
            anat(tmp_path, session, entities).touch()
    tasks, notes = group_visits(plan_bids_jobs(tmp_path, tmp_path / "out", [], ["T1w"])[0])
    assert sorted(map(len, tasks)) == [1, 1, 1, 1, 2]
    assert [job.name for job in tasks[-1]] == [f"sub-1_ses-{n}_run-2_T1w" for n in "12"]
    assert "sub-1_ses-1_ce-gad_T1w" in notes[0]


def test_a_folders_files_are_not_ordered_by_their_spelling(tmp_path):
    def order(*names):
        folder = tmp_path / names[0]
        folder.mkdir()
        for name in names:
            (folder / f"{name}.nii").touch()
        found = groups_in(folder)[0][0].joint
        return found.order and found.visits

    assert (order("pre", "post"), order("v2_T1", "v10_T1")) == (None, ["v2_T1", "v10_T1"])


def test_each_visit_gets_its_own_further_image(cli, scans, slices, save, out):
    t2 = [save(f"t2_{n}.nii", (300 - one) * (one > 0)) for n, one in enumerate(slices[0][:2])]
    ran = cli("segment", *scans[:2], "--with", t2[0], "--longitudinal", "-o", out)
    assert (ran.status, "which go together" in ran.err, out.exists()) == (1, True, False)
    cli("segment", *scans[:2], "--with", *t2, "--longitudinal", "-o", out)
    found = [row["images"] for row in table(out / "volumes.tsv")]
    assert found == [f"s{n}_T1w.nii.gz + t2_{n}.nii" for n in range(2)]


def study(number, date, patient="A"):
    return {"StudyInstanceUID": f"2.25.{number}", "StudyDate": date, "PatientID": patient}


def test_an_export_is_sorted_into_patients_and_their_visits(tmp_path):
    for number, name, size, tags in (
        (1, "t1", 1, study(1, "20220301")),
        (2, "flair", 0.5, study(2, "20200301")),
        (3, "t1 gad", 1, study(2, "20200301")),
        (4, "t1", 3, study(2, "20200301")),
        (5, "t1", 1, study(2, "20200301")),
        (6, "t1", 1, study(3, "20210301", "B")),
    ):
        affine = np.diag([size, size, size, 1])
        write_series(tmp_path, np.ones((8, 8, 6)), affine, number, SeriesDescription=name, **tags)

    def numbers(combine):
        tasks = groups_in(tmp_path, combine_series=combine)
        return sorted(
            ["".join(one.label[-1] for one in (job.image, *job.others)) for job in task]
            for task in tasks
        )

    assert numbers(combine=True) == [["5234", "1"], ["6"]]
    assert numbers(combine=False) == [["2"], ["3"], ["4"], ["5", "1"], ["6"]]


def test_a_removed_series_is_removed_and_another_patients_replaces_nothing(
    cli, volume, tmp_path, out
):
    small, folder = volume[::2, ::2, ::2], tmp_path / "export"
    command = "segment", folder, "-o", out, "--preset", "adaptive", "--longitudinal"
    write_series(folder, small, np.eye(4), 1)
    cli(*command)
    record = (out / "export.json").read_bytes()
    shutil.rmtree(folder)
    write_series(folder, small[::-1], np.eye(4), 2, PatientID="B")
    assert (cli(*command).status, (out / "export.json").read_bytes()) == (1, record)
    write_series(folder, small, np.eye(4), 3, PatientID="C")
    ran = cli(*command)
    assert (ran.status, "export has no row (removed)" in ran.err) == (0, True)


@pytest.fixture(scope="module")
def coarse(head):
    return head.slicer[::2, ::2, ::2]


def stored_text(out):
    paths = (path for path in out.rglob("*") if path.suffix in ("", ".json", ".tsv", ".html"))
    return "".join(path.read_text() for path in paths if path.is_file())


@pytest.mark.long
def test_an_export_gives_changes_by_its_dates_and_stores_none(
    cli, coarse, simulate_contrast, tmp_path, out
):
    folder, flair = tmp_path / "export", simulate_contrast("flair").slicer[::2, ::2, ::2]
    for number, name, image, date in (
        (1, "t1", coarse, "20230317"),
        (2, "flair", flair, "20210317"),
        (3, "t1", coarse, "20210317"),
    ):
        values, tags = 1000 * voxels(image).clip(0), study(date, date) | {"SeriesDescription": name}
        write_series(folder / str(number), values, image.affine, number, enhanced=True, **tags)
    command = "segment", folder, "--combine-series", "--longitudinal", "-o", out
    command += "--measures", "volumes"
    assert "series-3 is T1; series-2 is FLAIR" in cli(*command).out
    assert '"described": "series-3 is T1; series-2 is FLAIR"' in stored_text(out)
    row = table(out / "changes.tsv")[0]
    assert (row["baseline"], row["years"]) == ("export_series-3", "1.999")
    assert [date for date in ("20210317", "2021-03", "20230317") if date in stored_text(out)] == []
    assert "2 skipped" in cli(*command).out
    shutil.rmtree(folder / "2")
    assert "2 segmented" in cli(*command).out


@pytest.mark.long
def test_a_change_waits_for_its_order_and_a_rate_for_a_month(cli, coarse, tmp_path, out):
    raw = tmp_path / "raw"
    for session in ("pre", "post"):
        nib.save(coarse, anat(raw, session))
    flags = "--longitudinal", "--measures", "volumes"
    assert "is not known" in cli("bids", raw, out, "participant", *flags).err

    def group(first, second):
        text = f"session_id\tacq_time\nses-pre\t{first}\nses-post\t{second}\n"
        (raw / "sub-1/sub-1_sessions.tsv").write_text(text)
        ran = cli("bids", raw, out, "group")
        assert (ran.status, first in stored_text(out)) == (0, False)
        rows = table(out / "changes.tsv") if (out / "changes.tsv").exists() else []
        return ran.err, [row for row in rows if row["change_ml"] != "n/a"]

    errors, rows = group("3/1/2020", "3/4/2020")
    assert ("'3/1/2020' may have the day or the month first" in errors, rows) == (True, [])
    row = group("2020-03-01", "2020-03-04")[1][0]
    assert (row["baseline"], row["years"]) == ("sub-1_ses-pre_T1w", "0.008")
    assert row["change_ml_per_year"] == "n/a"
    assert "ordered by their acq_time" in (out / "report.html").read_text()
    record = json.loads((out / "sub-1/qc/sub-1_ses-pre_T1w.json").read_text())
    assert record["joint"]["order"] is None
