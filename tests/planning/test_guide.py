"""The guide to an offer gives the figures that it shows."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from gasjax.cli import app
from tests.test_manual import ROOT, blocks

PAGE = ROOT / "docs" / "power-plant.md"


def megawatts(text):
    """Of the capacities."""
    lines = (line for line in text.splitlines() if re.match(r" (capacity at )?fork", line))
    found = re.findall(r"(?<![+±\d,.])(?<!± )([\d,.]{3,}) MW", "\n".join(lines))
    return [float(one.replace(",", "")) for one in found if float(one.replace(",", "")) > 100]


@pytest.mark.slow
def test_its_commands_print_its_capacities(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "pipes.csv", "nodes.csv", "day.toml", "loop.toml"
    for name, text in zip(names, blocks(PAGE, "csv") + blocks(PAGE, "toml"), strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    commands = (shlex.split(line)[1:] for line in blocks(PAGE, "sh"))
    done = [CliRunner().invoke(app, words, catch_exceptions=False) for words in commands]
    assert [one.exit_code for one in done] == [0, 0, 0]
    shown = megawatts("".join(blocks(PAGE, "text")))
    assert len(shown) == 3
    assert megawatts(done[1].stdout + done[2].stdout) == pytest.approx(shown, rel=0.01)
