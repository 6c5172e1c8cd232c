"""The reference of the case file is complete, and its examples load."""

import re
import tomllib
from pathlib import Path

import pytest

from gasjax.formats import json_schema, loads
from tests.formats.samples import BODY, HEAD
from tests.formats.sheets import workbook

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "case-file.md").read_text("utf-8")


def test_it_names_every_key_and_every_choice():
    schema = json_schema()
    named = {word.strip('[]"') for word in re.findall(r"`([^`\n]+)`", PAGE)}
    keys = [
        pair for t in (schema, *schema["definitions"].values()) for pair in t["properties"].items()
    ]
    assert not {word for name, key in keys for word in (name, *key.get("enum", ()))} - named


def test_its_examples_make_one_case(tmp_path):
    first, from_csv, *others = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    case = loads("\n".join([first, *others]))
    assert [y.name for y in case.inputs[:2]] == ["cold spell", "noise[1]"]
    assert case.optimize.controls[0].max == 20e5

    (table,) = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "demands.csv").write_text(table, "utf-8")
    (tmp_path / "meter.csv").write_text("time,inlet\n00:00,54\n")
    links = "".join(f'{n} = {{ from = "well", to = "{n}" }}\n' for n in ("north", "south"))
    text = f"{first.partition('[nodes]')[0]}{from_csv}[short_pipes]\n{links}"
    nodes = loads(text.replace('horizon = "24 h"', 'horizon = "2 h"'), folder=tmp_path).nodes
    assert nodes["well"].pressure.values == (5501325,)
    assert nodes["south"].demand.times == (0, 3600)


def test_the_cases_of_the_field_load():
    day, cavern = re.findall(
        r"```toml\n(.*?)```", (DOCS / "field.md").read_text("utf-8"), re.DOTALL
    )
    case = loads(day).replace(**tomllib.loads(cavern))
    assert case.compressors["station"].caps.power == 4e6 and case.nodes["cavern"].volume == 4e5


def test_the_layouts_of_sheets_hold_the_same_demands(tmp_path):
    page = (DOCS / "sheets.md").read_text("utf-8")
    (keys,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    top, _, feed = keys.partition("\n\n")
    body = BODY.replace("Süd", "north").replace("town", "south")
    body = body.replace("[pipes]", 'calorific_value = "36 MJ/kg"\n[pipes]')
    tables = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert len(tables) == 3
    for table in tables:
        rows = [line.split(";" if ";" in table else ",") for line in table.splitlines()]
        (tmp_path / "nominations.xlsx").write_bytes(workbook({"Cover": [], "Exits": rows}))
        demand = (
            loads(HEAD.replace("24 h", "2 h") + top + body + feed, folder=tmp_path)
            .nodes["south"]
            .demand
        )
        assert (demand.times, demand.steps) == ((0, 3600), True)
        assert demand.values == pytest.approx([500.5 / 36000, 550 / 36000])
