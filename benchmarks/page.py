"""The page of a day of GasLib-4197 in Chromium: its size, its opening and its slider.

It reads the public data in `$GASJAX_DATA`, and the cases beside that folder.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

import gasjax
from benchmarks.measure import header, row, seconds, spread
from benchmarks.scale import network

ROUNDS, MOVES = 5, 60

# A move counts once the picture that follows it has been drawn.
_DRAG = """async (moves) => {
    const slider = document.getElementById("explorer-slider");
    const began = performance.now();
    for (let move = 0; move < moves; move++) {
        slider.value = Math.round((move * slider.max) / moves);
        slider.dispatchEvent(new Event("input"));
        await Bokeh.index.get_one(map).ready;
        await new Promise(requestAnimationFrame);
    }
    return (1000 * moves) / (performance.now() - began);
}"""


def visit(browser: Browser, path: Path) -> tuple[float, float]:
    """The seconds until the map is drawn, and the slider's frames per second."""
    with browser.new_context(offline=True, viewport={"width": 1400, "height": 1000}) as context:
        page, began = context.new_page(), time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        opened = time.perf_counter() - began
        page.locator("#explorer-map").scroll_into_view_if_needed()
        return opened, page.evaluate(_DRAG, MOVES)


def main(folder: Path) -> None:
    header("page of", "size [MB]", "writing [s]", "opening [s]", "frames per second")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        for size in (40, 582, 4197):
            day, path = gasjax.simulate(network(size)), folder / f"{size}.html"
            writing = seconds(lambda: gasjax.write_report(day, path))  # noqa: B023
            opening, frames = zip(*(visit(browser, path) for _ in range(ROUNDS)), strict=True)
            megabytes = f"{path.stat().st_size / 1e6:.1f}"
            row(f"GasLib-{size}", megabytes, f"{writing:.1f}", spread(opening), spread(frames))


if __name__ == "__main__" and "GASJAX_DATA" not in os.environ:
    print("not run: set GASJAX_DATA to the folder of the public data")
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
