"""The manual's worked study, from its script. `make study` puts the page and pictures in place."""

import contextlib
import io
import itertools
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl

from experiments.page import Page, require
from gasjax.formats import example_text

DOCS = Path(__file__).parents[1] / "docs"
SCRIPT = DOCS / "study" / "study.py"


def run(page: Page, short: bool) -> None:
    text = build(page.folder)
    kept = (DOCS / "worked-study.md").read_text("utf-8")
    require(_without_output(text) == _without_output(kept), "the page is current: run `make study`")


def build(folder: Path) -> str:
    """Comments become text, and code is run and shown with what it prints and draws."""
    mpl.use("agg")
    (pictures := folder.resolve() / "figures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = "\n\n".join(_parts(SCRIPT.read_text("utf-8"), pictures)) + "\n"
    (folder / "worked-study.md").write_text(text, "utf-8")
    return text


def _parts(script: str, pictures: Path) -> Iterator[str]:
    namespace: dict[str, object] = {}
    for is_text, lines in itertools.groupby(script.splitlines(), lambda line: line[:1] == "#"):
        if is_text:
            text = "\n".join(line[2:] for line in lines)
            yield re.sub(r"<!-- (\S+) -->", lambda m: _block("toml", example_text(m[1])), text)
            continue
        code = "\n".join(lines)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, "study.py", "exec"), namespace)
        yield _block("python", re.sub(r"^assert .*\n", "", code, flags=re.M))
        if printed.getvalue():
            yield _block("text", printed.getvalue())
        for name in re.findall(r'savefig\("(\w+)\.png"', code):
            shutil.copy(f"{name}.png", pictures / f"study_{name}.png")
            yield f"![{name}](figures/study_{name}.png)"


def _block(language: str, content: str) -> str:
    return "\n".join([f"```{language}", content.strip("\n"), "```"])


def _without_output(page: str) -> str:
    """Its last digits depend on the machine. The script's assertions hold the claims."""
    return re.sub(r"```text.*?```", "", page, flags=re.S)


if __name__ == "__main__":
    build(DOCS)
