"""The report of results that were really segmented."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from segmic2t._cli.main import main
from tests.helpers import clone_result, table, voxels
from tests.study.report.page import Page

MARKUP = "<img src=x onerror=alert(1)>&amp; \"'#?"


@pytest.fixture
def study(cli, cohort, scans, browser):
    """The cohort with norms, and with a failed, a stale, a cut and an oddly named scan."""
    out, people = cohort
    clone_result(out, "sub-11_T1w", MARKUP, lambda _: 1)
    record = json.loads((out / "sub-05_T1w.json").read_text())
    record["measures"]["structures"]["values"]["Right-Hippocampus"] = None
    record["measures"]["structures"]["reasons"] = [
        {"code": "text", "parameters": {"text": "it is cut"}, "columns": ["Right-Hippocampus"]}
    ]
    (out / "sub-05_T1w.json").write_text(json.dumps(record))
    scans[1].write_text("nothing")
    cli("segment", *scans[:2], "-o", out)
    shutil.copy(scans[2], scans[0])
    assert cli("norms", out, "--people", people, "--controls", "group=control").status == 0
    return Page(browser, out)


def test_the_most_unusual_come_first_with_their_reasons(study):
    stale, failed, outlier, *_, usual = items = study.texts("#queue li")
    assert stale.startswith("s0_T1w stale") and "has changed" in stale
    assert failed.startswith("s1_T1w failed") and "cannot be read" in failed
    assert outlier.startswith("sub-99_T1w outlier") and "Hippocampus, left against" in outlier
    assert " ok " in usual and "robust SD" in usual
    assert sum(item.startswith(MARKUP) for item in items) == 1
    page = (study.folder / "report.html").read_text()
    assert str(study.folder.parent) not in page
    assert all(word in study.one("#methods").text for word in ("FLAIR", "62 parcels", "doi:10."))
    if study.browser.name == "chrome":
        log = (
            json.loads(one["message"])["message"] for one in study.browser.get_log("performance")
        )
        asked = [e["params"]["request"]["url"] for e in log if e["method"].endswith("WillBeSent")]
        assert {url.partition(":")[0] for url in asked} <= {"file", "data", "blob", "chrome"}
        assert asked and study.browser.get_log("browser") == []


def test_marks_are_set_by_keys_kept_saved_and_obeyed(study, cli, cohort):
    study.open("sub-99")
    study.press("3", "n", '=moved, "badly"', Keys.ENTER)
    study.reload()
    study.press("j", "2")
    assert "2 of 29 marked: 0 keep, 1 doubt, 1 leave out" in study.one("#progress").text
    (study.folder / "review.tsv").write_text(study.save())
    marks = {row["name"]: row for row in table(study.folder / "review.tsv")}
    assert marks["sub-99_T1w"]["note"] == '\'=moved, "badly"'
    cli("norms", study.folder, "--people", cohort[1])
    verdicts = {row["name"]: row["verdict"] for row in table(study.folder / "measures.tsv")}
    assert "sub-99_T1w" not in verdicts and list(verdicts.values()).count("doubt") == 1


def test_numbers_have_their_reasons_scores_and_centiles(study):
    study.open("sub-99")
    assert "left Hippocampus" in study.texts("#figures div:has(> dd .z.low) dt")
    assert (
        study.texts("#charts figure:has(.band) figcaption").count("left Hippocampus, adjusted, mL")
        == 1
    )
    study.choose("Add a chart", "left precentral")
    assert study.one("#charts figure:first-child .median").get_attribute("d")
    cell = study.one("#rows td[title='It is cut.']")
    assert cell.text.startswith("n/a") and "It is cut." in study.one("#table-notes").text
    for descending in (False, True):
        study.browser.find_element(By.XPATH, "//th/button[.='GM']").click()
        *values, _, _ = study.texts("#rows tbody td:nth-child(6)")
        assert values == sorted(values, key=float, reverse=descending)
    study.choose("Columns", "parcels")
    study.run("document.getElementById('rows').scrollLeft = 3000")
    assert 0 < study.one("#rows tbody th").rect["x"] < 40


@pytest.mark.long
def test_a_keyboard_a_narrow_window_and_paper_get_everything(study):
    study.open("sub-99")
    study.run("document.querySelector('nav a').focus()")
    stops = 0
    while study.browser.switch_to.active_element.get_attribute("id") != "rows":
        study.press(Keys.TAB)
        assert (stops := stops + 1) < 50
    study.run("dispatchEvent(new Event('beforeprint'))")
    assert len(study.texts("#printed-table table:first-of-type tbody tr")) == 29
    assert "other columns are not printed" in study.texts("#printed-table p")[0]
    study.browser.set_window_size(420, 900)
    try:
        assert study.run("return document.documentElement.scrollWidth <= innerWidth")
        assert study.one(".coronal").rect["y"] > study.one(".axial").rect["y"]
    finally:
        study.browser.set_window_size(1400, 900)


@pytest.mark.long
def test_a_mailed_page_says_what_it_lacks(study, tmp_path):
    shutil.copy(study.folder / "report.html", tmp_path)
    page = Page(study.browser, tmp_path)
    page.open("sub-99")
    assert page.one("#away").is_displayed() and not page.one("#links").is_displayed()
    assert page.one(".still canvas").is_displayed()


def test_one_persons_page_stands_alone_scrolls_and_prints(one_result, browser, tmp_path):
    shutil.copy(one_result / "report.html", tmp_path)
    page = Page(browser, tmp_path)
    assert "not a diagnosis" in page.one("header").text and not page.one("#away").is_displayed()
    assert page.texts(".axial b") == list("LRAP") and not page.texts("#queue, #charts")
    looks, canvas = [page.pixels(".axial canvas")], page.one(".axial canvas")
    for key in "oo+":
        page.press(key)
        looks.append(page.pixels(".axial canvas"))
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(canvas), 0, -120).perform()
    WebDriverWait(browser, 5).until(lambda _: page.pixels(".axial canvas") != looks[3])
    assert looks[0] == looks[2] and len(set(looks)) == 3
    page.press("-")
    ActionChains(browser).move_to_element_with_offset(
        canvas, -canvas.rect["width"] // 8, 0
    ).perform()
    assert "Left-" in page.one(".readout").text
    page.run("arguments[0].click()", page.one("#lesions tbody tr"))
    assert page.one(".readout").text == "WM · Right-Cerebral-White-Matter · lesion"
    assert page.one(".viewer select").get_property("value") == "FLAIR"
    page.choose("Image", "in the template")
    assert "the template's GM" in page.one(".viewer .key").text
    assert len(page.sheets()) <= 4


def test_a_few_scans_claim_no_check(cli, scans, out, browser):
    cli("segment", *scans, "-o", out)
    page = Page(browser, out)
    assert "were not compared" in page.one("#summary").text and not page.texts("#charts")


@pytest.mark.long
def test_three_visits_show_their_change_beside_the_noise(template, browser, tmp_path):
    raw, out, sizes = tmp_path / "raw", tmp_path / "out", (1, 0.998, 0.99)
    for number, size in enumerate(sizes):
        (anat := raw / f"sub-a/ses-{number}/anat").mkdir(parents=True)
        brain = nib.Nifti1Image(voxels(template), np.diag([size] * 3 + [1]) @ template.affine)
        nib.save(brain, anat / f"sub-a_ses-{number}_T1w.nii")
    (raw / "sub-a/sub-a_sessions.tsv").write_text(
        "session_id\tage\nses-0\t60\nses-1\t61\nses-2\t64"
    )
    for flags in (["participant", "--longitudinal", "--measures", "structures"], ["group"]):
        assert main(["bids", str(raw), str(out), *flags]) == 0
    rows = [row for row in table(out / "changes.tsv") if row["measure"] == "brain_ml"]
    changes = [0, *(float(row["change"]) for row in rows)]
    assert [row["beyond_noise"] for row in rows] == ["no", "yes"]
    assert float(rows[0]["slope_per_year"]) == pytest.approx(
        np.polyfit([0, 1, 4], changes, 1)[0], 1e-3
    )
    page = Page(browser, out)
    cells = page.texts("#course tbody tr:first-child td")
    judgement = {"yes": "beyond noise", "no": "may be chance"}[rows[1]["beyond_noise_adjusted"]]
    assert (cells[3], cells[7]) == ("within noise", judgement)
    assert [float(cell.split()[0].replace("\u2212", "-")) for cell in cells[4:6]] == pytest.approx(
        [changes[2], -3], abs=0.5
    )
    assert "ordered by their age" in page.one("#course").text
    assert page.one("#course .chart .band") and page.one(".aligned figure:nth-child(3) canvas")
    assert len(page.sheets()) <= 4


def test_a_notebook_shows_the_picture_and_the_numbers(result):
    shown = result._repr_html_()
    assert "data:image/jpeg" in shown and f"<td>{result.volumes_ml['GM']:.1f}</td>" in shown
