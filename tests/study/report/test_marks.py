"""A reader's decisions are never lost, and never reach another scan."""

import json
import shutil

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from tests.study.report.standins import rebuild, write_scan, write_study, write_visits


@pytest.fixture
def page(show, out):
    return show(write_study(out))


def hand_in(folder, text):
    (folder / "review.tsv").write_text(text)
    rebuild(folder)


@pytest.mark.parametrize("later, expected", [("doubt", {"s1": "doubt"}), ("keep", {})])
def test_a_mark_that_changed_after_saving_survives_the_next_run(page, later, expected):
    page.mark("s1", "keep")
    saved = page.save()
    page.mark("s1", later)  # The same verdict again takes it back.
    page.reload()
    hand_in(page.folder, saved)
    page.reload()
    assert page.marks() == expected and "1 mark not yet in" in page.text("#progress")
    hand_in(page.folder, page.save())
    page.reload()
    assert page.marks() == expected and "not yet" not in page.text("#progress")


def test_a_table_that_was_edited_wins_and_the_browsers_mark_is_offered(page):
    page.mark("s1", "keep")
    hand_in(page.folder, "name\tverdict\ns1\tleave out\n")
    page.reload()
    assert page.marks() == {"s1": "leave out"}
    assert "“keep” in this browser, “leave out” in review.tsv" in page.text("#conflicts")
    page.click("#conflicts button", "Use")
    assert page.marks() == {"s1": "keep"} and not page.one("#conflicts").is_displayed()


def test_two_tabs_show_and_save_each_others_marks(page, show):
    browser, first = page.browser, page.browser.current_window_handle
    page.mark("s1", "keep")
    browser.switch_to.new_window("tab")
    show(page.folder).mark("s2", "doubt")
    page.open("s1")
    page.one("#note").send_keys("=fine")
    browser.switch_to.window(first)
    page.until(lambda: page.marks() == {"s1": "keep: =fine", "s2": "doubt"})
    assert page.saved_rows() == ["s1\tkeep\t'=fine", "s2\tdoubt\tn/a"]


def test_a_tab_from_before_the_last_run_saves_what_that_run_took_in(page, show):
    browser, first = page.browser, page.browser.current_window_handle
    page.mark("s1", "keep")
    hand_in(page.folder, page.save() + "s2\tdoubt\tn/a\tn/a\n")
    browser.switch_to.new_window("tab")
    show(page.folder)
    browser.switch_to.window(first)
    page.until(lambda: len(page.marks()) == 2)
    page.mark("s1", "leave out")
    assert page.saved_rows() == ["s1\tleave out\tn/a", "s2\tdoubt\tn/a"]
    page.reload()
    assert page.marks() == {"s1": "leave out", "s2": "doubt"}


@pytest.mark.usefixtures("devtools")  # Firefox keeps a storage for each path.
def test_marks_follow_a_folder_that_moves_and_grows(page, show):
    page.mark("s1", "leave out")
    moved = page.folder.rename(page.folder.with_name("moved"))
    write_scan(moved, "added")
    assert show(rebuild(moved)).marks() == {"s1": "leave out"}


@pytest.mark.usefixtures("devtools")
def test_a_copied_folder_has_marks_of_its_own_and_the_original_is_offered_them(page, show):
    page.mark("s1", "keep")
    copy = show(shutil.copytree(page.folder, page.folder.with_name("copy")))
    copy.mark("s2", "doubt")
    hand_in(copy.folder, copy.save())
    copy.reload()
    assert copy.marks() == {"s1": "keep", "s2": "doubt"}
    page = show(page.folder)
    assert page.marks() == {"s1": "keep"} and len(page.texts("#conflicts li")) == 1
    assert "s2: the verdict is “doubt” in" in page.text("#conflicts")
    page.click("#conflicts button", "Discard")
    page.reload()
    assert page.marks() == {"s1": "keep"} and not page.one("#conflicts").is_displayed()


def test_marks_do_not_reach_another_study_in_the_same_place(page, show):
    page.mark("s1", "leave out")
    moved = page.folder.rename(page.folder.with_name("moved"))
    for number in range(6):
        write_scan(page.folder, f"s{number}", input_sha256=f"other {number}")
    other = show(rebuild(page.folder))
    assert other.marks() == {} and not other.one("#conflicts").is_displayed()
    other.mark("s1", "keep")
    if page.browser.name == "chrome":
        assert show(moved).marks() == {"s1": "leave out"}


@pytest.mark.usefixtures("devtools")
def test_a_study_of_the_same_scans_with_other_settings_is_only_offered_the_marks(page, show):
    page.mark("s1", "leave out")
    other = show(write_study(page.folder.with_name("other"), parameters={"correct__mu": 1}))
    assert other.marks() == {} and "“leave out”" in other.text("#conflicts")


def test_further_columns_of_the_table_are_saved_again(show, out):
    hand_in(write_study(out), "rater;name;verdict;score\nA. B.;s0;keep;-1,5\n=x;s1;;\n")
    page = show(out)
    page.mark("s2", "doubt")
    rows = [line.split("\t") for line in page.save().splitlines()]
    assert [[row[0], row[1], *row[4:]] for row in rows] == [
        ["name", "verdict", "rater", "score"],
        ["s0", "keep", "A. B.", "-1,5"],
        ["s1", "n/a", "'=x", ""],
        ["s2", "doubt", "", ""],
    ]


def test_a_mark_does_not_reach_another_image_of_the_same_name(page):
    page.mark("s1", "leave out")
    write_scan(page.folder, "s1", input_sha256="rescanned")
    rebuild(page.folder)
    page.reload()
    assert page.marks() == {} and "another image" in page.text("#conflicts")


def test_an_unsaved_mark_follows_its_image_to_another_name(page):
    page.mark("s1", "leave out")
    one, other = (json.loads((page.folder / f"s{n}.json").read_text()) for n in (1, 2))
    write_scan(page.folder, "s1", input_sha256=other["input_sha256"])
    write_scan(page.folder, "s2", input_sha256=one["input_sha256"])
    rebuild(page.folder)
    page.reload()
    assert page.marks() == {"s2": "leave out"}
    assert page.save().splitlines()[1:] == [f"s2\tleave out\tn/a\th{one['input_sha256'][:8]}"]


@pytest.mark.usefixtures("devtools")
@pytest.mark.parametrize("place", ["elsewhere", "out"])
def test_an_old_copy_of_the_page_offers_the_newer_marks(place, page, show, tmp_path):
    old_page, first = (page.folder / "report.html").read_bytes(), page.browser.current_window_handle
    hand_in(page.folder, "name\tverdict\ns1\tkeep\n")
    page.reload()
    (tmp_path / place).mkdir(exist_ok=True)
    (tmp_path / place / "report.html").write_bytes(old_page)
    page.browser.switch_to.new_window("tab")
    old = show(tmp_path / place)
    old.click("#conflicts button", "Use")
    assert old.saved_rows() == ["s1\tkeep\tn/a"]
    page.browser.switch_to.window(first)
    assert page.saved_rows() == ["s1\tkeep\tn/a"]


def test_a_table_with_an_error_cannot_be_saved_over(show, out):
    hand_in(write_study(out), "name\tverdict\ns0\tleave out\ns1\tmaybe later\n")
    page = show(out)
    assert not page.one("#save").is_enabled() and "are not counted" in page.text("#methods")


def test_a_scan_that_was_replaced_after_its_review_can_be_marked_again(page):
    page.mark("s1", "leave out")
    write_scan(page.folder, "s1", input_sha256="rescanned")
    hand_in(page.folder, page.save())
    page.reload()
    assert page.marks() == {} and page.one("#save").is_enabled()


def test_one_persons_page_takes_marks_too(show, out):
    page = show(write_visits(out, {}, {}))
    page.press("k", "3", "j")
    assert page.saved_rows() == ["visit1\tleave out\tn/a"]
    assert "Visit 1 is marked “leave out”" in page.text("#course .footnotes")


def store_as_release_040(page, path):
    edits = [["s1", {"mark": ["doubt", "blurred"], "over": '["",""]'}]]
    page.run("localStorage.setItem(...arguments)", f"segmic2t review of {path}", json.dumps(edits))
    page.reload()


def test_the_marks_of_release_040_are_taken_over_once(page):
    hand_in(page.folder, "name\tverdict\tnote\ns2\tkeep\tn/a\n")
    store_as_release_040(page, page.run("return location.pathname"))
    assert page.marks() == {"s1": "doubt: blurred", "s2": "keep"}
    page.mark("s1", "doubt")
    page.reload()
    assert page.marks() == {"s1": "blurred", "s2": "keep"}


def test_the_marks_of_release_040_for_another_path_are_only_offered(page):
    store_as_release_040(page, "/before/the/move/report.html")
    assert page.marks() == {}
    page.click("#conflicts button", "Use all")
    assert page.marks() == {"s1": "doubt: blurred"}


def test_marks_can_be_saved_from_a_browser_without_storage(show, out, before_loading):
    with before_loading("Object.defineProperty(window, 'localStorage', {get() { throw Error() }})"):
        page = show(write_study(out))
    page.mark("s1", "keep")
    assert "keeps nothing" in page.text("#progress") and "s1\tkeep" in page.save()


def test_keys_mark_only_a_scan_that_is_on_screen(page):
    page.run("document.getElementById('methods').scrollIntoView()")
    page.press("3")
    assert page.marks() == {}
    page.press("j", "3")
    assert page.marks() == {page.one("#name").text: "leave out"}
    assert 0 <= page.run("return document.getElementById('name').getBoundingClientRect().top") < 400


def test_space_does_not_repeat_the_last_click_on_the_next_scan(page):
    first = page.text("#name")
    page.one("#verdicts button").click()
    page.press(" ", "j", " ")
    assert page.marks() == {first: "keep"}


def test_keys_are_no_shortcuts_in_a_drop_down(page):
    before = page.text("#name")
    page.run("document.getElementById('only').focus()")
    page.press("3", "j")
    assert page.marks() == {} and page.text("#name") == before
    page.press(Keys.ESCAPE, "3")
    assert page.marks() == {before: "leave out"}


def test_the_open_scan_is_always_one_that_the_list_shows(page):
    page.mark("s2", "keep")
    page.open("s1")
    Select(page.one("#only")).select_by_visible_text("keep")
    assert page.text("#name") == "s2"
    page.one("#find").send_keys("nothing", Keys.ENTER)
    page.press("3")
    assert not page.one("#scan").is_displayed() and page.marks() == {"s2": "keep"}
    page.click("#rows tbody th", "s4")
    assert page.one("#name").text == "s4" and page.one("[aria-selected=true]").is_displayed()
