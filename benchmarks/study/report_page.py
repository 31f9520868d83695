"""How long the report of a large study takes to open. It needs Chromium and its driver.

The time is the CPU time of the page's main thread, from the request until the first scan's slices
are drawn.
"""

import os
import shutil
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from benchmarks.common.tables import make_parser, markdown, save_text
from benchmarks.study.summary import make_study
from segmic2t._cli.main import main as segmic2t

_SIZES = (200, 2000)
_DRAWN = "return document.querySelector('.axial canvas')?.height > 150"


def start_browser() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-background-networking", "disable-component-update"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in (*flags, "window-size=1400,900"):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def seconds_to_open(browser: webdriver.Chrome, page: Path) -> float:
    browser.switch_to.new_window("tab")
    browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
    browser.get(page.as_uri())
    WebDriverWait(browser, 60).until(lambda _: browser.execute_script(_DRAWN))
    metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")


def main() -> None:
    output, rows = make_parser(__doc__).parse_args().output, []
    with TemporaryDirectory() as scratch, start_browser() as browser:
        for size in _SIZES:
            raw, out = Path(scratch, f"raw{size}"), Path(scratch, f"out{size}")
            make_study(raw, out, size)
            segmic2t(["bids", str(raw), str(out), "group", "--quiet"])
            seconds = median(seconds_to_open(browser, out / "report.html") for _ in range(3))
            rows.append([size, f"{seconds:.2f} s"])
    save_text(output / "report_page.md", markdown(["scans", "time to open"], rows))


if __name__ == "__main__":
    main()
