"""The report as headless Chromium shows it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from gasjax.report.page import write_report
from tests.report.networks import TITLE, TOWN, WORKS

PROBE = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const answer = document.getElementById("answer");
  document.body.textContent = JSON.stringify({
    title: document.title,
    text: document.body.innerText,
    cells: all("td").map((cell) => cell.textContent),
    sections: all("section").map((section) => section.id),
    answerEnd: answer.getBoundingClientRect().bottom,
    overflow: document.documentElement.scrollWidth - innerWidth,
    widths: [...document.images].map((image) => image.naturalWidth),
    addresses: all("[src], [href]").map((e) => (e.getAttribute("src") ?? e.getAttribute("href")).slice(0, 20)),
    fetched: performance.getEntriesByType("resource").map((entry) => entry.name),
    injected: all("b, i, br, [onerror], script:not(:last-child), h1 ~ h1").map((e) => e.outerHTML),
  });
});
</script>"""  # noqa: E501


@pytest.fixture(scope="session")
def browse(tmp_path_factory):
    """Opens a local file with no network, and gives the document and the console's messages."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        reason = "needs Chromium: install it, for instance with `apt-get install chromium`"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    command = [
        program,
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--enable-logging=stderr",
        "--window-size=800,700",
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]

    def browse(path):
        done = subprocess.run(
            [*command, "--dump-dom", path.as_uri()], capture_output=True, timeout=180, check=True
        )
        return done.stdout.decode(), re.findall(r"CONSOLE.*", done.stderr.decode(errors="replace"))

    return browse


@pytest.mark.parametrize("name", ["simulation", "optimum", "steady sweep"])
def test_the_page_is_whole_offline_and_its_ids_stay_text(name, solved, browse, tmp_path):
    result, path = solved(name), tmp_path / "report.html"
    write_report(result, path, command="gasjax <b>", attach_case=True)
    # Only the ban on scripts is lifted, for the probe. So escaping has to hold by itself.
    text = path.read_text(encoding="utf-8").replace(
        "img-src", "script-src 'unsafe-inline'; img-src"
    )
    path.write_text(text.replace("</body>", f"{PROBE}</body>"), encoding="utf-8")
    document, console = browse(path)
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", document, re.S)[1]))

    assert not console and not seen["injected"] and not seen["fetched"]
    assert all(address.startswith(("data:", "#")) for address in seen["addresses"])
    assert len(seen["widths"]) >= 2 and all(seen["widths"]), "a picture did not load"
    assert seen["sections"] == ["answer", "plots", "tables", "accuracy", "warnings", "repeat"]
    assert seen["answerEnd"] < 700 and seen["overflow"] <= 0
    assert not re.search(r"\b(nan|inf)\b", seen["text"])
    assert all(warning in seen["text"] for warning in result.warnings)
    assert seen["title"] == TITLE
    assert {TOWN, WORKS} <= set(seen["cells"])


def test_the_page_would_run_no_script_even_if_one_got_in(solved, no_pictures, browse, tmp_path):
    path = tmp_path / "report.html"
    write_report(solved("lone simulation"), path)
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace("</body>", f"{PROBE}</body>"), encoding="utf-8")
    document, console = browse(path)
    assert '<section id="answer"' in document
    assert any("Content Security Policy" in message for message in console)
