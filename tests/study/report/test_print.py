"""The page on A4, in a wide font."""

import numpy as np
import pytest

from tests.study.report.standins import lesion, rebuild, write_scan, write_study, write_visits

NAME = "sub-0123456789_ses-followup_acq-mprage_run-"
EVERYTHING = ("volumes", "structures", "parcels", "thickness", "lesions", "template")
PRINTED_WIDTH_PX = round(188 / 25.4 * 96)
# Pairs of visible texts that overlap, and texts that leave the sheet.
OVERLAPS = """
const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), boxes = [];
while (walker.nextNode()) {
  const range = new Range(), text = walker.currentNode.data.trim();
  range.selectNodeContents(walker.currentNode);
  if (text && walker.currentNode.parentElement.checkVisibility()) {
    for (const box of range.getClientRects()) boxes.push([text, box, range]);
  }
}
const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
return boxes.flatMap(([text, box, range], n) => [
  ...(box.right > document.documentElement.clientWidth + 1 || box.left < -1 ? [[text]] : []),
  ...boxes.slice(0, n)
    .filter(([, , other]) => other !== range) // A table's repeated heading is one text.
    .filter(([, b]) => shared(box, b, "left", "right") > 1 && shared(box, b, "top", "bottom") > 3)
    .map(([other]) => [other, text]),
]);
"""


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A patient with four visits and a warning, alone and within a study."""
    root, lesions = tmp_path_factory.mktemp("print"), [lesion([14, 24, 20], "new")]
    visits = [{"scale": 1 - n / 50, "lesions": lesions[:n], "shift": [0, 0, 0]} for n in range(4)]
    visits[-1]["warnings"] = ["It shows signs of motion."]
    for folder in ("person", "study"):
        write_visits(root / folder, *visits, name=NAME, measures=EVERYTHING, viewer=True)
    write_study(root / "study", 3, measures=EVERYTHING)
    return root


@pytest.fixture
def wide_font(show):
    def opened(folder):
        page = show(folder)
        page.run("document.body.style.fontFamily = 'DejaVu Sans, Verdana'")
        return page

    return opened


@pytest.fixture
def as_printed(devtools, window_width):
    """Lay the open page out as for a sheet of A4."""

    def emulate(page):
        window_width(PRINTED_WIDTH_PX)
        devtools("Emulation.setScrollbarsHidden", hidden=True)
        page.run("dispatchEvent(new Event('beforeprint'))")
        devtools("Emulation.setEmulatedMedia", media="print")

    yield emulate
    devtools("Emulation.setEmulatedMedia", media="")
    devtools("Emulation.setScrollbarsHidden", hidden=False)


def printed_texts(sheet):
    """Each piece of a sheet's text with its size in points."""
    found = []

    def visit(text, transform, text_matrix, font, size):
        if text.strip():
            found.append((text, size * np.hypot(*transform[2:4]) * np.hypot(*text_matrix[2:4])))

    sheet.extract_text(visitor_text=visit)
    return found


@pytest.fixture(scope="module")
def prints():
    """The printed texts by folder, as printing and reading them takes seconds."""
    return {}


@pytest.fixture
def printed(prints, folders, wide_font):
    def sheets(kind):
        if kind not in prints:
            prints[kind] = [printed_texts(one) for one in wide_font(folders / kind).sheets()]
        return prints[kind]

    return sheets


def test_every_sheet_has_the_scans_name(printed):
    sheets = ["".join(text for text, _ in sheet) for sheet in printed("person")]
    assert len(sheets) > 1 and all(f"{NAME}4" in sheet for sheet in sheets)


@pytest.mark.parametrize("kind", ["person", "study"])
def test_no_text_is_under_8_points(printed, kind):
    text, size = min((one for sheet in printed(kind) for one in sheet), key=lambda one: one[1])
    assert 7.95 < size < 8.5, text


@pytest.mark.parametrize("kind", ["person", "study"])
def test_no_text_overlaps_or_leaves_the_sheet(folders, wide_font, as_printed, kind):
    as_printed(page := wide_font(folders / kind))
    assert page.run(OVERLAPS) == []


def test_every_printed_slice_has_its_sides(folders, wide_font, as_printed):
    as_printed(page := wide_font(folders / "person"))
    sides = page.run("return [...document.querySelectorAll('.still')].map(e => e.innerText)")
    sides = ["".join(text.split()) for text in sides]
    assert sides[:10] == ["LR"] * 4 + ["PA"] + ["LR"] * 3 + ["PA"] * 2
    assert set(sides[10:]) == {"LR"} and len(sides) == 10 + 4 + 8
    page = wide_font(folders / "study")
    assert page.texts("#slices figure:first-child b") == list("LRLRLRLRPA")


def test_sides_that_are_not_known_are_not_guessed(show, out):
    write_scan(out, "tiff", ["volumes"], preset="adaptive", regions_ml=None, slices=["boundaries"])
    assert set(show(rebuild(out)).texts(".still")) == {"sides not known"}


def test_an_overlay_that_is_hidden_on_screen_is_printed(show, out, as_printed):
    page = show(write_study(out, 1))
    page.press("o")
    plain = page.one(".still .plain")
    assert plain.is_displayed()
    as_printed(page)
    assert not plain.is_displayed() and page.one(".still .drawn").is_displayed()
