"""The three planes that a reader scrolls through."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from tests.study.report.standins import deflated, lesion, write_study, write_viewer

CTRL_AND_WHEEL = """
const [canvas, x, y] = arguments, { left, top, width, height } = canvas.getBoundingClientRect();
const event = { clientX: left + x * width, clientY: top + y * height, deltaY: -120, ctrlKey: true };
for (let n = 0; n < 8; n++) canvas.dispatchEvent(new WheelEvent("wheel", event));
"""
ON_SCREEN = """
const { top, bottom } = arguments[0].getBoundingClientRect();
return top >= 0 && bottom <= innerHeight + 1;
"""


@pytest.fixture
def folder(out):
    return write_study(
        out, 2, measures=("volumes", "lesions"), lesions=[lesion([12, 26, 20])], viewer=True
    )


def test_a_narrow_window_shows_the_readout_beside_each_plane(show, folder, window_width):
    window_width(420)
    page = show(folder)
    for plane in ("axial", "coronal", "sagittal"):
        page.run("arguments[0].scrollIntoView({block: 'center'})", page.one(f".{plane}"))
        assert page.run(ON_SCREEN, page.one(".readout")), plane
    assert page.run("return document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("way", ["wheel", "key"])
def test_zoom_keeps_what_is_under_the_pointer(show, folder, way):
    page = show(folder)
    page.press("i")
    canvas, x, y = page.one(".axial canvas"), 12.5 / 40, 1 - 26.5 / 40
    offset = [round((share - 0.5) * canvas.rect["width"]) for share in (x, y)]
    actions = ActionChains(page.browser, 0).move_to_element_with_offset(canvas, *offset)
    if way == "key":
        actions.send_keys("+++").perform()
    else:
        page.run(CTRL_AND_WHEEL, canvas, x, y)
    # The lesion is 3 voxels wide, so it reaches these points only when it is enlarged in place.
    around = [(x + 0.06, y), (x - 0.06, y), (x, y + 0.06), (x, y - 0.06)]
    page.until(lambda: min(page.colour_at(canvas, *point)[0] for point in around) > 200)


def test_the_page_works_without_recent_javascript(show, folder, before_loading):
    recent = (
        "String.prototype.toWellFormed Array.prototype.with Array.prototype.toReversed "
        "Array.prototype.toSorted Array.prototype.findLast Uint8Array.fromBase64 Object.groupBy "
        "Element.prototype.ariaBusy Element.prototype.ariaPressed Element.prototype.ariaSelected "
        "window.OffscreenCanvas window.structuredClone Promise.withResolvers"
    )
    with before_loading(";".join(f"delete {name}" for name in recent.split())):
        page = show(folder)
    page.press("j", "1")
    page.wait()
    before = page.pixels(".axial canvas")
    page.one(".axial input").send_keys(Keys.RIGHT * 5)
    assert page.pixels(".axial canvas") != before and page.run("return location.hash") == "#scan=s1"
    assert page.texts("#verdicts [aria-pressed=true]") == ["Keep 1"]


def test_a_mesh_is_outlined_where_it_crosses_the_slice(show, folder):
    # A tetrahedron whose section through z = 20 has an edge along y = 10, from x = 10 to 20.
    vertices = 16 * np.array([[10, 10, 10], [30, 10, 10], [10, 30, 10], [10, 10, 30]], "<i2")
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]], "<u4")
    mesh = {"deflated": deflated(vertices), "faces": 0, "colour": "#ff0000"}
    surfaces = {"name": "surfaces", "key": [], "meshes": [mesh], "faces": [deflated(faces)]}
    write_viewer(folder / "s0_viewer.js", overlays=[surfaces | {"stepsPerVoxel": 16}])
    page = show(folder)
    page.choose("Overlay", "surfaces")
    canvas = page.one(".axial canvas")

    def is_red(x, y):
        red, green, _ = page.colour_at(canvas, (x + 0.5) / 40, 1 - (y + 0.5) / 40)
        return red > green + 50

    assert is_red(15, 10) and is_red(10, 15) and not is_red(13, 13) and not is_red(25, 10)
