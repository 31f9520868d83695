import json
import os
import re
import shutil

import numpy as np
import pytest
from selenium import webdriver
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

    for name in [*(f"good{number}" for number in range(19)), MARKUP]:
        save(name, clean, rng.uniform(1.5, 2.5))
    save("half", clean * (np.arange(len(clean)) < len(clean) // 2)[:, None, None], 2)
    save("noisy", clean, 20)
    (folder / "unreadable.nii").write_text("nothing")
    assert main(["segment", str(folder), "-o", str(folder / "out"), "--quiet"]) == 1
    return folder / "out" / "report.html"


def test_bad_scans_come_first_with_their_reasons(report):
    items = re.findall(
        r'<li><a href="#scan-\d+">(.*?)</a>(.*?)</li>', report.read_text(), re.DOTALL
    )
    reasons = dict(items)
    assert (items[0][0], set(reasons)) == ("unreadable", {"unreadable", "half", "noisy"})
    assert "cannot be read" in reasons["unreadable"]
    assert "Brain volume is" in reasons["half"]
    assert "Noise is" in reasons["noisy"]


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("no browser: put chromium and chromedriver on PATH to run this test")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --window-size=1400,900"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def column(browser, number):
    script = (
        f"return [...document.querySelector('tbody').rows].map(r => r.cells[{number}].textContent)"
    )
    return browser.execute_script(script)


def test_the_page_sorts_switches_and_asks_for_nothing(browser, report):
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
