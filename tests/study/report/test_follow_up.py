"""One person's page serves a follow-up."""

import shutil

import pytest
from selenium.webdriver.common.by import By

from tests.study.report.standins import lesion, rebuild, write_scan, write_study, write_visits

MEASURES = ("volumes", "structures", "lesions")


def write_patient(folder, aligned=True):
    """Three visits in different positions. One lesion comes at the second, and one goes later."""
    old, new = [14, 24, 20], [26, 14, 17]

    def visit(shift, *lesions):
        moved = [
            lesion([a + b for a, b in zip(at, shift, strict=True)], *rest) for at, *rest in lesions
        ]
        return {"lesions": moved, "shift": shift if aligned else None}

    return write_visits(
        folder,
        visit([0, 0, 0], (old,)),
        visit([3, -2, 4], (old, "same"), (new, "new")),
        visit([-4, 3, -3], (new, "same"), (old, "gone", 0)),
        measures=MEASURES,
        viewer=True,
    )


def bright_centres(page):
    canvases = page.browser.find_elements(By.CSS_SELECTOR, "#lesion-visits canvas.plain")
    return [page.colour_at(canvas, 0.5, 0.5)[0] > 200 for canvas in canvases]


def test_a_changed_lesion_is_shown_in_every_visit_on_the_flair(show, out, tmp_path):
    shutil.copy(write_patient(out) / "report.html", tmp_path)  # It works when mailed alone.
    page = show(tmp_path)
    assert page.texts("#changed-lesions td:nth-child(3)") == ["gone", "new"]
    assert page.texts("#lesion-visits figcaption") == [f"visit {n}, FLAIR" for n in (1, 2, 3)]
    assert bright_centres(page) == [True, True, False]
    page.click("#changed-lesions button", "2")
    assert bright_centres(page) == [False, True, True]
    assert "1 before + 1 new \u2212 0 gone = 2" in page.text("#course")
    assert "2 before + 0 new \u2212 1 gone = 1" in page.text("#course")


def test_visits_stored_without_their_alignment_are_never_shown_as_aligned(show, out):
    page = show(write_patient(out, aligned=False))
    assert len(page.texts("#changed-lesions tbody tr")) == 2
    assert "--overwrite" in page.text("#lesion-visits") and not page.texts("#lesion-visits canvas")


def test_counts_of_lesions_that_do_not_add_up_are_explained(show, out):
    later = {"lesions": [lesion([9, 9, 9], "new")], "values": {"lesion_count": 9}}
    page = show(write_visits(out, {"lesions": [lesion([5, 5, 5])]}, later, measures=MEASURES))
    assert "counted separately" in page.text("#course") and "before +" not in page.text("#course")


def test_a_lesion_that_cannot_be_compared_is_not_counted_as_new(show, out):
    later = {"lesions": [lesion([5, 5, 5], "same"), lesion([9, 9, 9])]}
    page = show(write_visits(out, {"lesions": [lesion([5, 5, 5])]}, later, measures=MEASURES))
    assert "0 new \u2212 0 gone + 1 where the visits cannot be compared = 2" in page.text("#course")


def test_the_dicom_series_are_named_without_their_folder(show, out):
    folder = "/elsewhere/Jane Doe 1961"
    series = {"described": "series-3 is T1; series-5 is FLAIR", "left_out": "series-1 is a scout"}
    warnings = [f"{folder} (series-3) is blurred."]
    write_scan(out, "sub-1", input=folder, series="key", warnings=warnings, **series)
    page = show(rebuild(out))
    assert "series used: series-3 is T1; series-5 is FLAIR." in page.text("#about")
    assert "series left out: series-1 is a scout." in page.text("#about")
    assert page.text("#reasons") == "sub-1 (series-3) is blurred."
    assert "Doe" not in (out / "report.html").read_text()


@pytest.mark.parametrize(
    "folder", ["/data/Doe/2024-01-01T10:30:00", "/data/Doe: visit 2 /raw", r"\\server\Doe\a:b"]
)
def test_no_folder_reaches_the_page(show, out, folder):
    separator = folder[0]
    warning = f"In {folder}{separator}a.nii: GM/WM is n/a, as in /other/Doe 1:2/b.nii."
    write_study(out, 1, input=f"{folder}/a.nii", warnings=[warning])
    assert show(out).text("#reasons") == "In a.nii: GM/WM is n/a, as in b.nii."
    assert "Doe" not in (out / "report.html").read_text()
