"""The code in the README and the manual runs, and its commands exist."""

import re
import shlex
import tomllib
from pathlib import Path

import jax
import pytest
import typer

import gasjax
from gasjax.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WINTER = ROOT / "docs" / "cases" / "winter.toml"
QUICK = ("README", "case-file", "sheets", "sparse-grids")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=() if page.stem in QUICK else pytest.mark.slow)
        for page in PAGES
        if blocks(page, "python") and page.stem != "worked-study"  # an experiment runs that
    ],
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace, float64 = {"__name__": "manual"}, jax.config.jax_enable_x64
    try:
        for number, code in enumerate(blocks(page, "python"), start=1):
            exec(compile(code, f"{page.name}, block {number}", "exec"), namespace)
    finally:
        jax.config.update("jax_enable_x64", float64)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_commands_of_a_page_parse(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line.partition(" > ")[0], comments=True)
        if words and Path(words[0]).name == "gasjax":
            commands[words[1]].make_context(words[1], words[2:])


def is_part(part, whole):
    if isinstance(part, dict):
        return all(key in whole and is_part(value, whole[key]) for key, value in part.items())
    return part == whole


def test_the_case_of_the_guides_loads():
    case = gasjax.load(WINTER)
    assert case.nodes["city"].demand.times[-1] == case.horizon and not case.notes


@pytest.mark.parametrize("stem", ["clock-times", "optimisation", "uncertainty", "zones"])
def test_a_guide_quotes_its_case_as_it_is(stem):
    quoted = blocks(ROOT / "docs" / f"{stem}.md", "toml")[0]
    assert is_part(tomllib.loads(quoted), tomllib.loads(WINTER.read_text("utf-8")))


@pytest.mark.parametrize("stem", ["heat", "lead-and-lag", "leaks", "rules", "trips"])
def test_the_change_that_a_guide_makes_to_that_case_loads(stem):
    change = tomllib.loads(blocks(ROOT / "docs" / f"{stem}.md", "toml")[0])
    case = gasjax.load(WINTER)
    assert case.replace(**change) != case


def test_the_manual_names_every_option():
    page = (ROOT / "docs" / "commands.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for one in commands for option in one.params for flag in option.opts}
    assert not {flag for flag in flags if flag.startswith("--") and f"`{flag}" not in page}


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    listed = " ".join(re.findall(r"<!-- reference: gasjax (.*?) -->", page)).split()
    assert {*listed, "plot", "stochastic"} == set(gasjax.__all__)
