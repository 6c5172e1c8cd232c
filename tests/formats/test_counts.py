"""What is far too large is refused by a count, before the work."""

import pytest

from gasjax import Case, Node
from gasjax.formats import loads
from gasjax.formats.case import counts, reader
from tests.formats.samples import BODY, HEAD
from tests.network.cases import GAS, link, refusal


@pytest.mark.parametrize(
    ("text", "count", "words"),
    [
        ('a = { from = "b", to = "c" }\n', 200_001, "200000 elements"),
        ('a.from="b"\n', 200_001, "200000 elements"),
        ('[valves.a]\n"from" = "b"\n', 600_001, "200000 elements"),
        ("a = { x = 1 }, ", 600_001, "200000 elements"),
        ('["1 s", 1], # [ok\n', 200_001, "line 3 has more than 200000 points"),
        (f"a = [{'[0,1],' * 100_001}]\n", 50, "more than 5000000 points"),
    ],
    ids=["edges", "dotted keys", "tables", "nodes", "one series", "many series"],
)
def test_a_case_file_is_not_parsed(monkeypatch, text, count, words):
    monkeypatch.setattr(reader, "tomllib", None)
    assert words in refusal(loads, HEAD + text * count)


def test_comments_and_strings_do_not_count(monkeypatch):
    for name in ("MAX_ELEMENTS", "MAX_SERIES_POINTS", "MAX_TABLE_POINTS"):
        monkeypatch.setattr(counts, name, 50)
    prose = "{ from = [0, 1], " * 1000
    assert loads(f'{HEAD}# {prose}\ntitle = "\\"{prose}"{BODY}').title == f'"{prose}'


def test_the_tables_of_a_case_are_counted_together(monkeypatch):
    monkeypatch.setattr(Node, "_read", None)
    nodes = {str(id): {"height": 1} for id in range(100_001)}
    valves = dict.fromkeys(map(str, range(100_000)), link("0", "1"))
    message = refusal(Case, horizon="1 h", gas=GAS, nodes=nodes, valves=valves)
    assert "200000 elements" in message
    assert "faults" not in message
