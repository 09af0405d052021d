"""The report in a real browser: on a desktop, on a phone and on paper."""

import base64
import os
import re
import runpy
from pathlib import Path

import pytest

BROWSER = runpy.run_path(str(Path(__file__).with_name("browser.py")))
pytestmark = pytest.mark.skipif(
    not BROWSER["find"]() and not os.environ.get("ITRSTATS_REQUIRE_BROWSER"),
    reason="needs Chromium or Google Chrome on the PATH: run scripts/install-browser",
)
#: Whatever reaches past the page's edge, unless it is in a box that can be scrolled.
BEYOND = """[...document.querySelectorAll('body *')].filter(one =>
    one.getBoundingClientRect().right > innerWidth + 0.5
    && getComputedStyle(one.parentElement.closest('.scroll') || document.body).overflowX != 'auto'
).map(one => one.tagName)"""
FIGURES = """[...document.querySelectorAll('svg')].map(one => [
    one.getBoundingClientRect().width, one.getBoundingClientRect().height,
    [...one.querySelectorAll('g > path')].filter(path => path.getBBox().width > 0).length])"""


@pytest.fixture(scope="module")
def path(marked_up, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "analysis.html"
    marked_up[0].report(path)
    return path


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    assert BROWSER["find"](), "No browser was found. Run scripts/install-browser."
    with BROWSER["Browser"](tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_is_drawn_and_asks_for_nothing(browser, path, width):
    browser.open(path, width)
    assert browser.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [width, width]
    assert browser.evaluate(BEYOND) == []
    figures = browser.evaluate(FIGURES)
    assert len(figures) == 3
    assert all(wide > 300 and high > 150 and marks > 2 for wide, high, marks in figures)
    asked = {one["request"]["url"] for one in browser.seen("Network.requestWillBeSent")}
    assert asked - {"data:,"} == {path.as_uri()}
    for event in ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled"):
        assert browser.seen(event) == []


def test_markup_stays_text_in_tables_and_figures(browser, path, marked_up):
    browser.open(path, 1280)
    assert browser.evaluate("document.querySelectorAll('script, i, svg b, table b').length") == 0
    assert browser.evaluate("document.title") == "Effect of arm on $y$ &amp;"
    read = "[...document.querySelectorAll('{}')].map(one => one.textContent).join('')"
    # A figure breaks a long label into lines.
    drawn = "".join(browser.evaluate(read.format("svg text")).split())
    written = browser.evaluate(read.format("table, figcaption"))
    for label in marked_up[1]:
        assert "".join(label.split()) in drawn
        assert label in written or label.startswith("</svg>")  # Only the forest has that level.


def test_it_prints_with_nothing_cut_off(browser, path):
    browser.open(path, 658)  # The width of A4 within the margins.
    browser.call("Emulation.setEmulatedMedia", media="print")
    beyond = browser.evaluate(BEYOND)
    browser.call("Emulation.setEmulatedMedia", media="")
    assert beyond == []
    pdf = base64.b64decode(browser.call("Page.printToPDF")["data"])
    assert 4 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 12
