"""What the page says about numbers and methods does not mislead."""

import re

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from segmic2t._cli.main import main
from tests.helpers import table
from tests.study.report.standins import lesion, rebuild, write_scan, write_study, write_visits

NO_CORTEX = ("volumes", "structures", "lesions")


def show_shrunken(column, show, out, limits, **fields):
    """Two visits that differ only in one measure, by so many times its limit of noise."""
    options = {"measures": ("volumes", "structures", "parcels"), "seed": "same"} | fields
    rows = table(write_visits(out, {}, {}, **options) / "changes.tsv")
    (row,) = (row for row in rows if row["measure"] == column)
    later = {"values": {column: float(row["value"]) - limits * float(row["noise"])}}
    return show(write_visits(out, {}, later, **options))


def test_a_change_that_may_be_chance_is_not_bold(show, out):
    page = show_shrunken("Left-Hippocampus", show, out, 1.1, migrated_from=None)
    assert page.texts(".beyond") == [] and "may be chance" in page.text("#course tbody")
    assert re.search(r"None of \d+ measures.* 1 would .* about \d+ are exp", page.text("#course"))


def test_a_change_that_is_too_large_for_chance_is_bold_and_named(show, out):
    page = show_shrunken("Left-Putamen", show, out, 8, migrated_from=None)
    assert page.texts("#course td.beyond")[-1] == "beyond noise"
    assert page.text("#course li b").endswith("changed beyond noise: left Putamen (mL).")


def test_a_change_in_an_old_result_is_called_neither_real_nor_chance(show, out):
    page = show_shrunken("Left-Hippocampus", show, out, 8)
    assert page.texts(".beyond") == [] and "over the limit" in page.text("#course tbody")
    assert re.search(r"1 of \d+ measures are over their limit, and about", page.text("#course"))


def test_unknown_noise_is_said_to_be_unknown(show, out):
    page = show(write_visits(out, {}, {"scale": 0.9}, voxel_size_mm=[1, 1, 6], contrast="pd"))
    assert page.texts("#course tbody tr:first-child td")[2] == "not known"
    assert "noise not known" in page.texts("#course figcaption")[0]
    assert "No limit of noise is known" in page.text("#numbers .footnotes")


def test_every_number_of_a_scan_with_a_warning_is_marked(show, out):
    write_study(out)
    write_visits(out, {"warnings": ["It shows signs of motion."]}, {})
    page = show(out)
    page.open("visit1")
    assert len(page.texts("#figures .doubtful sup")) == len(page.texts("#figures dd")) > 5
    assert "has a warning" in page.text("#figures .footnotes")
    assert len(page.texts("#numbers .doubtful")) > 40
    assert len(page.texts("#rows tbody tr:first-child .doubtful")) == len(page.texts("#figures dd"))
    assert page.texts("#rows tbody tr:nth-child(n+2) .doubtful") == []
    page.open("visit2")
    assert page.texts("#figures .doubtful") == []
    assert "Visit 1 has a warning" in page.text("#course .footnotes")


def test_the_total_and_the_brain_have_names_of_their_own(show, out):
    write_study(out)
    write_scan(out, "large", scale=1.3)
    page = show(rebuild(out))
    assert re.search(r"Total volume \(CSF \+ GM \+ WM\) is 19\d\d mL", page.text("#reasons"))
    assert re.match(r"brain \(GM \+ WM\)15\d\d mL", page.text("#figures dl"))
    assert "partial volumes" in page.text("#result") and "partial volumes" in page.text("#table")


def test_a_low_contrast_is_said_to_be_below_the_median(show, out):
    write_study(out)
    write_scan(out, "flat", values={"gm_wm_contrast_percent": 2})
    assert re.match(
        r"GM-WM contrast is 2 %: [\d.]+ robust SD below", show(rebuild(out)).text("#reasons")
    )


@pytest.fixture(scope="module")
def with_norms(tmp_path_factory):
    """Controls of 33 to 56 whose volumes depend on their sex, and a patient of 58."""
    folder, rng, lines = tmp_path_factory.mktemp("norms"), np.random.default_rng(0), []
    for number in range(24):
        scale = rng.normal(1 + 0.2 * (number % 2), 0.01)
        write_scan(folder / "out", f"c{number}", ["volumes"], scale, {"intracranial_ml": None})
        lines.append(f"c{number},{33 + number},{'FM'[number % 2]},control")
    write_scan(folder / "out", "patient", ["volumes"], values={"intracranial_ml": None})
    (folder / "people.csv").write_text(
        "\n".join(["name,age,sex,group", *lines, "patient,58,F,ill"])
    )
    flags = ["--people", str(folder / "people.csv"), "--controls", "group=control"]
    assert main(["norms", str(folder / "out"), *flags]) == 0
    return folder / "out"


def chart_scale(page, selector, attribute):
    """A function from the first chart's pixels to values, fitted to its ticks."""
    script = (
        "return [...document.querySelectorAll(arguments[0])].map(e => e.getAttribute(arguments[1]))"
    )
    ticks = f"#charts .chart:first-child {selector}"
    pairs = zip(page.run(script, ticks, attribute), page.texts(ticks), strict=True)
    numbers = [(float(place), float(text)) for place, text in pairs if text[0].isdigit()]
    return np.poly1d(np.polyfit(*zip(*numbers, strict=True), 1))


def test_a_dots_label_gives_the_value_that_it_shows(show, with_norms):
    page = show(with_norms)
    page.open("patient")
    ring = page.one("#charts .ring").get_attribute("d")
    plotted = chart_scale(page, "text.left", "y")(float(re.match(r"M.*?,(.*?)m", ring)[1]) + 4)
    label = page.texts("#charts output")[0]
    assert float(re.search(r"\d+", label)[0]) == pytest.approx(plotted, abs=3)
    assert plotted > 1280 and re.search(r"adjusted, 1(19|20)\d measured", label)


def test_centile_bands_end_with_the_controls_ages(show, with_norms):
    page = show(with_norms)
    age = chart_scale(page, "text:not(.left)", "x")
    band = page.run("return document.querySelector('#charts .band').getBBox()")
    assert age([band["x"], band["x"] + band["width"]]) == pytest.approx([33, 56], abs=0.1)
    assert page.texts("#charts .extrapolated") and "Dashed lines" in page.text("#across")


def test_no_parcel_is_green_like_a_lesion_even_in_an_old_result(show, out):
    page = show(write_study(out, 1, viewer=True))
    page.press("s")
    canvas = page.one(".axial canvas")
    ActionChains(page.browser).move_to_element(canvas).perform()
    red, green, blue = page.colour_at(canvas, 0.5, 0.5)
    assert "parahippocampal" in page.text(".readout") and red < green < blue


def test_midline_structures_are_not_listed_under_a_side(show, out):
    page = show(write_study(out, 1))
    tables = {text for text in page.texts("#numbers table") if "Ventricle" in text}
    (sided,) = (text for text in tables if "leftright" in text)
    assert "Hippocampus" in sided and "Brain-Stem" not in sided and "3rd-Ventricle" not in sided
    assert "Brain-Stem" in "".join(tables - {sided})


def test_a_scan_that_was_edited_by_hand_says_so(show, out):
    write_study(out)
    write_scan(out, "s1", edited=["structures", "mask"])
    page = show(rebuild(out))
    page.open("s1")
    assert "Edited by hand: structures, mask." in page.text("#about")
    assert page.text("#queue").count("edited by hand") == 1
    assert "corrected by hand (1 of the 6 scans)" in page.text("#methods")


@pytest.fixture
def mixed(show, out):
    """Seven scans of one protocol, of which two have lesions, and a CT."""
    measures = (*NO_CORTEX, "template")
    for number in range(7):
        lesions = [lesion([9, 20, 20])] if number < 2 else []
        write_scan(out, f"s{number}", measures, lesions=lesions)
    write_scan(out, "ct", ["volumes"], preset="adaptive", no_volumes="looks like a CT")
    (out / "review.tsv").write_text("name\tverdict\ns3\tleave out\ns4\tdoubt\n")
    return show(rebuild(out))


def test_the_methods_describe_one_protocol_once(mixed):
    methods = mixed.text("#methods")
    assert re.findall(r"(\d+ \w+) scans? w\w+ segmented", methods) == ["7 T1"]


def test_the_methods_count_the_exclusions(mixed):
    assert (
        "Of 8 scans, 2 were excluded (1 as unsuitable for measurement, 1 on visual review), "
        "which left 6." in mixed.text("#methods")
    )
    assert not mixed.one("#uncounted").is_displayed()
    mixed.mark("s5", "leave out")
    assert mixed.one("#uncounted").is_displayed()


def test_the_methods_credit_the_template(mixed):
    methods = mixed.text("#methods")
    assert "(Fonov et al., 2009). Copyright (C) 1993\u20132004 Louis Collins" in methods
    assert "doi:10.1016/S1053-8119(09)70884-5" in methods


def test_a_button_copies_the_methods_as_plain_text(mixed):
    mixed.run("navigator.clipboard.writeText = async (text) => { window.copied = text }")
    mixed.click("#methods button", "Copy")
    assert mixed.run("return copied").split("\n\n") == mixed.texts("#methods-text :is(p, li)")
    mixed.run("navigator.clipboard.writeText = () => Promise.reject()")
    mixed.click("#methods button", "Copy")
    assert "Fonov" in mixed.run("return getSelection().toString()")
