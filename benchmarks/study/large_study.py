"""The time to summarise a large study and to open its report. It needs Chromium and its driver.

The study holds copies of one participant's results. The time to open the report is the CPU time of
the page's main thread, from the request until the first scan's slices are drawn.
"""

import os
import shutil
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from benchmarks.common.real_scans import real_scans
from benchmarks.common.tables import Rows, run_parts
from benchmarks.steps.speed import median_seconds
from segmic2t._cli.main import main as segmic2t

_SLICES_ARE_DRAWN = "return document.querySelector('.axial canvas')?.height > 150"


def _make_study(raw: Path, out: Path, size: int) -> None:
    scan = raw / "sub-0" / "anat" / "sub-0_T1w.nii.gz"
    scan.parent.mkdir(parents=True)
    shutil.copy(real_scans("ixi")[0].path, scan)
    segmic2t(["bids", str(raw), str(out), "participant", "--quiet"])
    for person in (f"sub-{number}" for number in range(1, size)):
        link = Path(str(scan).replace("sub-0", person))
        link.parent.mkdir(parents=True)
        link.symlink_to(scan)
        (out / person / "qc").mkdir(parents=True)
        for path in (out / "sub-0" / "qc").iterdir():
            copy = Path(str(path).replace("sub-0", person))
            if path.suffix == ".json":
                copy.write_text(path.read_text().replace("sub-0", person))
            else:
                shutil.copy(path, copy)


def _start_browser() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-background-networking", "disable-component-update"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in (*flags, "window-size=1400,900"):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def _seconds_to_open(browser: webdriver.Chrome, page: Path) -> float:
    browser.switch_to.new_window("tab")
    browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
    browser.get(page.as_uri())
    WebDriverWait(browser, 60).until(lambda _: browser.execute_script(_SLICES_ARE_DRAWN))
    metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")


def _study_of(size: int) -> Rows:
    with TemporaryDirectory() as scratch:
        raw, out = Path(scratch, "raw"), Path(scratch, "out")
        _make_study(raw, out, size)
        group_level = partial(segmic2t, ["bids", str(raw), str(out), "group", "--quiet"])
        (seconds,) = median_seconds(group_level, rounds=3)
        count = (out / "volumes.tsv").read_text().count("\n") - 1
        yield f"Tables and report of {count:,} scans", f"{seconds:.1f} s"
        page = out / "report.html"
        with _start_browser() as browser:
            seconds = median(_seconds_to_open(browser, page) for _ in range(3))
        megabytes = page.stat().st_size / 1e6
        yield "Opening that report in Chromium; its size", f"{seconds:.1f} s; {megabytes:.0f} MB"


PARTS = {str(size): partial(_study_of, size) for size in (200, 2000)}

if __name__ == "__main__":
    run_parts(__doc__, "large_study", PARTS)
