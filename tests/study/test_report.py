import json
import re

import numpy as np
import pytest
from selenium.webdriver.common.by import By

from segmic2t._cli.main import main
from segmic2t.datasets import add_noise_and_bias
from tests.helpers import save_nifti, voxels

MARKUP = "<img src=x onerror=alert(1)>&amp; \"'#?"


@pytest.fixture(scope="module")
def report(template, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    clean = voxels(template)[::2, ::2, ::2]

    def save(name, values, noise):
        noisy = add_noise_and_bias(values, noise=noise, bias=20, random_state=rng.integers(99))
        save_nifti(folder / f"{name}.nii", noisy, np.diag([*rng.uniform(3.6, 3.9, 3), 1]))

    for name in [*(f"good{number}" for number in range(7)), MARKUP]:
        save(name, clean, rng.uniform(1.5, 2.5))
    save("half", clean * (np.arange(len(clean)) < len(clean) // 2)[:, None, None], 2)
    save("noisy", clean, 20)
    small = clean.copy()  # Its left hippocampus has shrunk, and its temporal horn grown.
    small[15:19, 25:31, 12:16] = np.minimum(small[15:19, 25:31, 12:16], 0.2)
    save("lopsided", small, 2)
    (folder / "unreadable.nii").write_text("nothing")
    assert main(["segment", str(folder), "-o", str(folder / "out"), "--quiet"]) == 1
    return folder / "out" / "report.html"


def test_bad_scans_come_first_with_their_reasons(report):
    items = re.findall(
        r'<li><a href="#scan-\d+">(.*?)</a>(.*?)</li>', report.read_text(), re.DOTALL
    )
    reasons = dict(items)
    assert (items[0][0], set(reasons)) == (
        "unreadable",
        {"unreadable", "half", "noisy", "lopsided"},
    )
    assert "cannot be read" in reasons["unreadable"]
    assert "Brain volume is" in reasons["half"]
    assert "Noise is" in reasons["noisy"]
    assert "Hippocampus, left against right, is" in reasons["lopsided"]


def test_the_page_shows_the_structures_and_their_spread(browser, report):
    browser.get(report.as_uri())
    chart = browser.find_element(By.CSS_SELECTOR, "#structures [aria-label^='Hippocampus, left']")
    dots = {
        dot.get_attribute("textContent").rpartition(":")[0]: dot
        for dot in chart.find_elements(By.TAG_NAME, "circle")
    }
    assert min(dots, key=lambda name: dots[name].rect["x"]) == "lopsided"
    ticks = [float(text.text) for text in chart.find_elements(By.TAG_NAME, "text")[1:]]
    assert len(ticks) > 2
    assert all(tick % 5 == 0 for tick in ticks)
    dots["lopsided"].click()
    scan = browser.find_element(By.CSS_SELECTOR, "article:target")
    assert "Rows: boundaries; structures." in scan.text
    assert scan.find_element(By.TAG_NAME, "img").size["height"] == 520


def column(browser, number):
    script = (
        f"return [...document.querySelector('tbody').rows].map(r => r.cells[{number}].textContent)"
    )
    return browser.execute_script(script)


def test_the_page_sorts_switches_and_asks_for_nothing(browser, report):
    browser.get_log("performance")
    browser.get(report.as_uri())
    assert MARKUP in column(browser, 0)
    assert "segmic2t 0." in browser.find_element(By.CSS_SELECTOR, "#methods + p").text

    heading = browser.find_element(By.XPATH, "//th[.='total']")
    for descending in (False, True):
        heading.click()
        *totals, failed = column(browser, 7)
        assert (totals, failed) == (sorted(totals, key=float, reverse=descending), "")

    picture, looks = browser.find_element(By.CSS_SELECTOR, "article img"), []
    for _ in range(3):
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", picture)
        browser.execute_async_script("arguments[0].decode().then(arguments[1])", picture)
        looks.append(picture.screenshot_as_png)
        browser.find_element(By.ID, "overlay").click()
    assert looks[0] == looks[2] != looks[1]

    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith(("data:", "chrome:"))} == {report.as_uri()}
    assert browser.get_log("browser") == []
