"""Damaged input to any reader ends in a case or in an InputError."""

import re
import tomllib
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gasjax import Case, InputError, load
from gasjax.formats import dumps, loads
from tests.formats.samples import BODY, HEAD, NET, ON_GASLIB, SCN
from tests.network.cases import SEEDED

MANY = settings(SEEDED, max_examples=40)
EVERY_TABLE = f"""{HEAD}window = "4 h"
{BODY}town = {{ demand = [["0 h", "1 kg/s"], ["2 h", "9 Nm3/s"]], pressure_min = "40 bar" }}
[compressors]
cs = {{ from = "town", to = "a", ratio = [["1 h", 1], ["2 h", 1.2]], drive = [0, 1, 0] }}
c2 = {{ from = "town", to = "d", outlet_pressure = "70 bar", power_max = "1 MW" }}
[valves]
v = {{ from = "a", to = "town", open = [["0 h", true], ["1 h", false]] }}
[control_valves]
cv = {{ from = "a", to = "b", outlet_pressure = "9 bar" }}
[resistors]
r = {{ from = "b", to = "c", drag = 2, diameter = "1 m" }}
[objective]
scale = 2
[[uncertain]]
name = "y"
distribution = "truncated-normal"
mean = 0
std = 1
bounds = [-1, 2]
nodes = ["well"]
pressure = "1 bar"
[[uncertain]]
name = "z"
nodes = ["town"]
demand = "1 kg/s"
correlation_time = "12 h"
variance = 0.8
[[uncertain]]
name = "k"
distribution = "beta"
shape = [2, 3]
pipes = ["main"]
roughness = "0.01 mm"
[optimize]
controls = [{{ compressor = "cs", times = ["6 h"], min = 1, max = 2, max_rate = "0.1 /h" }}]
"""
ON_CSV = f"""{HEAD}start = "2025-01-31 06:00"
{BODY}town = {{ supply = {{ file = "a.csv", unit = "kg/s", time_column = "time" }} }}
[[csv]]
file = "b.csv"
quantity = "demand"
columns = ["Süd"]
date_order = "dmy"
encoding = "utf-8"
"""
FILES = {
    "all.toml": EVERY_TABLE,
    "net.toml": "network_limits = true\n" + ON_GASLIB,
    "small.net": NET,
    "small.scn": SCN,
    "csv.toml": ON_CSV,
    "a.csv": "time [h],town\n0,1.5\n01:30,2 kg/s\n24,3e0\n",
    "b.csv": "Title\nDate;Time;Süd\n;;Nm³/h\n31/01/2025;06:00;1.200,5\n01/02/2025;6:30 PM;7\n",
}
NAMED_BY = {".net": "net.toml", ".scn": "net.toml", ".csv": "csv.toml"}
WORDS = ["", "0", "-1", "1e-320", "1e29", "1e999", "9" * 5000, "nan", "true", "[]", "{}", "[[]]"]
WORDS += ["2025-01-31", "24:00", "+99:99", "0x" + "f" * 5000, "\\u0000", "²", "٣", "&x;", "utf-16"]
WORDS += [*"\"'\n\0;,.=<>[]#/ "]
VALUES = [None, True, 0, -1, 1e-320, 1e14, 10**400, float("nan"), "", "town", "0 s", "1e-300 s"]
VALUES += [[], [[]], [1, 2], [["1 h", None]], ["well"], {}, {"file": 1}, {1: 2}, [{}], b"a", object]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mutations")
    for name, text in FILES.items():
        (folder / name).write_text(text, "utf-8")
    for path in folder.glob("*.toml"):
        load(path)
    return folder


def mutated(text, random):
    tokens = re.findall(r"\w+|\W", text)
    spots = [index for index, token in enumerate(tokens) if token != " "]
    for index in random.sample(spots, random.randint(1, 3)):
        # A word of the file's own gets past the parser more often than noise does.
        alike = [token for token in tokens if token.isalnum() == tokens[index].isalnum()]
        tokens[index] = random.choice(random.choice([WORDS, alike or WORDS]))
    content = "".join(tokens).encode()
    cut = random.randrange(len(content))
    return random.choice([content] * 8 + [content[:cut], content[:cut] + b"\xfc" + content[cut:]])


def assert_sound_or_refused(build):
    try:
        case = build()
    except InputError as error:
        assert str(error).replace("\n", " ").isprintable()
    else:
        assert loads(dumps(case)) == case


@pytest.mark.parametrize("name", FILES)
@MANY
@given(random=st.randoms(use_true_random=True))
def test_a_damaged_file(files, name, random):
    path = files / name
    path.write_bytes(mutated(FILES[name], random))
    try:
        assert_sound_or_refused(lambda: load(files / NAMED_BY.get(path.suffix, name)))
    finally:
        path.write_text(FILES[name], "utf-8")


def slots(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from slots(tree[key])


def test_any_value_in_any_place():
    tables = tomllib.loads(EVERY_TABLE.removeprefix("format = 1"))
    sound = Case(**tables)
    for index, (table, key) in enumerate(list(slots(tables))):
        original = table[key]
        for table[key] in VALUES[index % 8 :: 8]:
            build = sound.replace if index % 2 else Case
            assert_sound_or_refused(partial(build, **tables))
        table[key] = original
