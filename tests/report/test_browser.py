"""The page in a real browser, with no network."""

import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import gasjax
from gasjax.report.page import write_report
from tests.report.networks import SOURCE, TITLE, TOWN, UNIT, WORKS

INJECTED = "b, i, br, [onerror], main script, h1 ~ h1"
ON_SCREEN = """([place, id]) => {
    const box = part("map").getBoundingClientRect();
    const [x, y] = onScreen(positionOf(place, data[place].ids.indexOf(id)));
    return [box.left + x, box.top + y];
}"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        reason = "needs Chromium: install it, for instance with `apt-get install chromium`"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    quiet = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens the page of a result. At the end, nothing may have gone wrong or left the file."""
    trouble, contexts = [], []

    def opened(result, width=1200, scripts=True, text=None):
        write_report(result, path := tmp_path / "report.html", command="gasjax <b>")
        if text:
            path.write_text(text(path.read_text("utf-8")), "utf-8")
        size = {"width": width, "height": 900}
        contexts.append(
            browser.new_context(offline=True, viewport=size, java_script_enabled=scripts)
        )
        page = contexts[-1].new_page()
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error.message))
        page.on(
            "request", lambda sent: sent.url[:5] in ("file:", "data:") or trouble.append(sent.url)
        )
        page.goto(path.as_uri())
        if scripts and not text:
            page.wait_for_selector("body[data-ready]")
        return page

    opened.trouble = trouble
    yield opened
    for context in contexts:
        context.close()
    assert not trouble


def click(page, place, id):
    page.locator("#explorer-map").scroll_into_view_if_needed()
    page.mouse.click(*page.evaluate(ON_SCREEN, [place, id]))


def captions(page):
    return page.locator("#explorer-charts figure:visible figcaption").all_text_contents()


def number_in(text):
    return float(re.search(r": (-?[\d.]+)", text)[1])


@pytest.mark.parametrize("name", ["optimum", "steady sweep"])
def test_the_page_is_whole_in_a_narrow_window_and_its_ids_stay_text(name, solved, opened):
    page = opened(result := solved(name), width=380)
    text = page.inner_text("body")
    assert page.title() == TITLE and not page.locator(INJECTED).count()
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("section").first.get_attribute("id") == "answer"
    assert not re.search(r"\b(nan|inf|undefined)\b", text, re.I) and "Tolerances" not in text
    assert all(warning in text for warning in result.warnings)
    assert {TOWN, WORKS} <= set(page.locator("td").all_text_contents())


def test_the_slider_a_click_and_the_search_show_the_results_numbers(solved, no_pictures, opened):
    page = opened(result := solved("simulation"))
    data, steps = result.dataset, int(page.get_attribute("#explorer-slider", "max"))
    before = page.locator("#explorer-map").screenshot()
    click(page, "node", WORKS)
    assert page.inner_text("#explorer-chosen") == f"{WORKS} (exit)"
    click(page, "node", TOWN)
    for share in (0, 0.5, 1):
        page.fill("#explorer-slider", str(round(share * steps)))
        pressure = np.interp(
            share * result.case.horizon, data["time"], data["pressure"].sel(node=TOWN)
        )
        assert number_in(captions(page)[0]) == pytest.approx(pressure, abs=0.006)
    assert page.inner_text("#explorer-time") == f"{result.case.horizon / 3600:g} h"
    assert "lower limit" in captions(page)[0]
    assert page.locator("#explorer-map").screenshot() != before

    click(page, "edge", "_main")
    assert f"along the pipe, from {SOURCE} to {TOWN}" in captions(page)[0]
    page.fill("#explorer-search", "</TD><script")
    assert page.inner_text("#explorer-chosen") == f"{UNIT} (compressor)"
    assert captions(page)[0].startswith("suction") and not page.locator(INJECTED).count()
    page.fill("#explorer-search", "nowhere")
    assert page.inner_text("#explorer-pointed") == "Nothing has that id."

    width = page.evaluate("perPixel()")
    page.click("#explorer-in")
    assert page.evaluate("perPixel()") == pytest.approx(width / 2)
    page.click("#explorer-play")
    page.wait_for_function("() => state.frame > 0 && state.frame < 100")


def test_a_click_on_a_failure_shows_that_day(solved, no_pictures, opened):
    page = opened(result := solved("town outages"))
    row = result.table.query("kind == 'compressor'").iloc[0]
    page.locator("#first tr", has_text=f"compressor {UNIT}").click()
    assert page.locator("#explorer-day option:checked").text_content().startswith(f"without {UNIT}")
    click(page, "node", WORKS)
    page.fill("#explorer-slider", page.get_attribute("#explorer-slider", "max"))
    last = result.days["pressure"].sel(node=WORKS)[:, -1].values
    assert number_in(captions(page)[0]) == pytest.approx(last[1 + row.name], abs=0.006)
    assert last[1 + row.name] < last[0] - 5


def test_it_reads_without_scripts_and_on_paper(solved, no_pictures, opened):
    plain, printed = opened(solved("study"), scripts=False), opened(solved("study"))
    assert "band: 5 to 95" in captions(printed)[0] and not printed.locator(".still").is_visible()
    printed.emulate_media(media="print")
    for page in (plain, printed):
        assert all(page.locator(one).first.is_visible() for one in ("#answer", "table", ".still"))
        assert not page.locator("#explorer").is_visible()


def test_the_page_would_run_no_script_of_anothers(solved, no_pictures, opened):
    foreign = "<script>document.title = 'taken'</script></main>"
    page = opened(solved("lone simulation"), text=lambda own: own.replace("</main>", foreign))
    assert page.title() != "taken" and "Content Security Policy" in opened.trouble.pop()


def test_a_notebook_shows_the_page(solved, no_pictures, opened):
    result = solved("simulation")
    page = opened(result, text=lambda _: result._repr_html_())
    page.frame_locator("iframe").locator("body[data-ready]").wait_for()
    assert gasjax.report_html(result).count(str(result.dataset.attrs["created"])) == 1
