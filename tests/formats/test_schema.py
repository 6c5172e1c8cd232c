import json
import tomllib

import pytest
from hypothesis import given, settings
from jsonschema import Draft7Validator

from gasjax.formats import EXAMPLES, dumps, example_text, json_schema
from tests.formats.samples import CASE, ON_GASLIB
from tests.network.cases import SEEDED, cases

SCHEMA = json.loads(json.dumps(json_schema(), allow_nan=False))
VALIDATOR = Draft7Validator(SCHEMA)
TABLES = [SCHEMA, *SCHEMA["definitions"].values()]
WITH_CSV = 'town = { demand = { file = "a.csv" } }\n[[csv]]\nfile = "b.csv"\nquantity = "demand"'


def test_the_schema_is_one():
    Draft7Validator.check_schema(SCHEMA)
    assert all(key["description"] for table in TABLES for key in table["properties"].values())


@pytest.mark.parametrize(
    "text",
    [*map(example_text, EXAMPLES), ON_GASLIB, CASE + WITH_CSV],
    ids=[*EXAMPLES, "net", "csv"],
)
def test_examples_are_valid(text):
    VALIDATOR.validate(tomllib.loads(text))


def test_the_public_cases_are_valid(data):
    paths = list((data.parent / "cases").rglob("*.toml"))
    assert paths
    for path in paths:
        VALIDATOR.validate(tomllib.loads(path.read_text("utf-8")))


@settings(SEEDED, max_examples=20)
@given(cases())
def test_saved_cases_are_valid(case):
    VALIDATOR.validate(tomllib.loads(dumps(case)))


@pytest.mark.parametrize(
    ("old", "new"),
    [("length", "lenght"), ('"60 bar"', "60"), ('"ideal"', '"idael"'), ("format = 1", "")],
)
def test_mistakes_are_not(old, new):
    assert not VALIDATOR.is_valid(tomllib.loads(CASE.replace(old, new)))
