from contextlib import contextmanager
from functools import partial

import pytest

from tests.study.report.page import Page


@pytest.fixture
def show(browser):
    """Open a folder's report. Afterwards the shared browser is as it was, and saw no error."""
    first_tab = browser.current_window_handle
    yield partial(Page, browser)
    for tab in set(browser.window_handles) - {first_tab}:
        browser.switch_to.window(tab)
        browser.close()
    browser.switch_to.window(first_tab)
    browser.execute_script("try { localStorage.clear() } catch {}")
    if browser.name == "chrome":
        assert [one for one in browser.get_log("browser") if one["source"] == "javascript"] == []


@pytest.fixture
def devtools(browser):
    """Send a command to Chromium's developer tools."""
    if browser.name != "chrome":
        pytest.skip("this test needs Chromium")
    return lambda command, **parameters: browser.execute_cdp_cmd(command, parameters)


@pytest.fixture
def window_width(devtools):
    """Set the width of the page, which may be less than a window's least width."""
    command = "Emulation.setDeviceMetricsOverride"
    yield lambda width: devtools(
        command, width=width, height=800, deviceScaleFactor=1, mobile=False
    )
    devtools("Emulation.clearDeviceMetricsOverride")


@pytest.fixture
def before_loading(devtools):
    """Run a script before those of each page."""

    @contextmanager
    def running(source):
        added = devtools("Page.addScriptToEvaluateOnNewDocument", source=source)
        try:
            yield
        finally:
            devtools("Page.removeScriptToEvaluateOnNewDocument", **added)

    return running
