"""Every fault is refused with its id and its key."""

import pytest

from gasjax.schema.sizes import MAX_FAULTS_SHOWN, MAX_SERIES_POINTS
from tests.network.cases import assert_names, line, link, pipe, refusal

AGA = {"compressibility": "aga", "critical_pressure": "46 bar", "critical_temperature": "192 K"}


def town(**keys):
    return {"nodes": {"town": keys}}


def main(**keys):
    return {"pipes": {"main": keys}}


def controlled(set_point, **keys):
    control = {"compressor": "cs", "times": ["6 h"], "min": "0 bar", "max": "9 bar"} | keys
    unit = link("town", "end", **set_point)
    return {"compressors": {"cs": unit}, "optimize": {"controls": [control]}}


JUMP = {"pressure_jump": "5 bar"}
FAULTS = {
    "no length": (main(length="0 km"), ["pipes.main.length", "more than 0"]),
    "climb": (town(height="11 km"), ["pipes.main.length", "climb", '"town"']),
    "wrong kind": (main(diameter="5 bar"), ["pipes.main.diameter", "unit of pressure"]),
    "rough": (main(roughness="0.3 m"), ["pipes.main", "fills the diameter"]),
    "smooth": (main(roughness="0 mm"), ["pipes.main.roughness", "nikuradse"]),
    "no friction": (main(roughness=None), ["pipes.main", "friction_factor"]),
    "unknown key": (main(lenght="1 km"), ["pipes.main.lenght", 'did you mean "length"']),
    "self-loop": (main(to="well"), ["pipes.main", "two different nodes"]),
    "order": (town(demand=[["2 h", 1], ["1 h", 2]]), ["nodes.town.demand", "out of order"]),
    "twice": (town(demand=[["1 h", 1], ["60 min", 2]]), ["nodes.town.demand", "twice"]),
    "no pair": (town(demand=["1 h", 1]), ["nodes.town.demand", "not a pair"]),
    "empty": (town(demand=[]), ["nodes.town.demand", "at least one point"]),
    "long": (town(demand=[[0, 0]] * (MAX_SERIES_POINTS + 1)), [str(MAX_SERIES_POINTS)]),
    "nan": (town(demand=float("nan")), ["nodes.town.demand", "finite"]),
    "two kinds": (town(demand=1, supply=1), ["nodes.town", "exclude each other"]),
    "limits": (town(pressure_min="60 bar", pressure_max="40 bar"), ["nodes.town", "swap"]),
    "gauge": (town(pressure="0 bar"), ["nodes.town.pressure", "barg"]),
    "duplicate": ({"valves": {"main": link("town", "b")}}, ["valves.main", "duplicate id"]),
    "duplicate that hides a junction": (
        {"pipes": {"p": pipe("town", "a")}, "valves": {"p": link("town", "b")}},
        ["valves.p", "duplicate id"],
    ),
    "unknown node": ({"nodes": {"towm": {"demand": 1}}}, ["nodes.towm", 'did you mean "town"']),
    "control character": ({"pipes": {"a\x1b": pipe("town", "b")}}, ["a\\x1b", "invisible"]),
    "beyond the law": (
        {"gas": AGA, "nodes": {"well": {"pressure": "60 MPa"}}},
        ["nodes.well.pressure", "600 bar", '"aga"'],
    ),
    "law's constants": ({"gas": {"compressibility": "papay"}}, ["gas", "critical_pressure"]),
    "unknown law": ({"gas": {"friction": "colebrok"}}, ["gas.friction", 'mean "colebrook"']),
    "celsius": ({"gas": {"temperature": "15 K"}}, ["gas.temperature", "at least"]),
    "ratio": ({"compressors": {"c": link("town", "b", ratio=0.9)}}, ["compressors.c.ratio"]),
    "percent": ({"compressors": {"c": link("town", "b", efficiency=80)}}, ["c.efficiency"]),
    "drive": ({"compressors": {"c": link("town", "b", drive=[1, 2])}}, ["c.drive", "too few"]),
    "drag": ({"resistors": {"r": link("town", "b", drag=2)}}, ["resistors.r", "diameter"]),
    "state": ({"valves": {"v": link("town", "b", open="no")}}, ["valves.v.open", "true or false"]),
    "no compressor": (controlled(JUMP, compressor="sc"), ["controls[1].compressor", '"sc"']),
    "bypassed": (controlled({}), ["controls[1].compressor", "bypassed"]),
    "bounds": (controlled(JUMP, min="10 bar"), ["controls[1]", "swap"]),
    "bound's unit": (controlled({"ratio": 1.2}), ["controls[1].max", "ratio"]),
    "control's times": (controlled(JUMP, times=["2 h", "1 h"]), ["controls[1]", "out of order"]),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named(name):
    changes, words = FAULTS[name]
    assert_names(refusal(line, **changes), *words)


def test_all_faults_come_at_once_and_none_twice():
    message = refusal(
        line,
        horizon="1 km",
        nodes={"town": {"pressure_min": 2e5, "pressure_max": 1e5}, "lost": {"demand": 1}},
        pipes={"main": {"length": 0, "diameter": "wide"}},
        valves={"main": link("town", "b")},
    )
    assert_names(message, "6 faults", "horizon", "nodes.town", "nodes.lost", "valves.main")
    assert_names(message, "pipes.main.length", "pipes.main.diameter")


def test_a_flood_of_faults_is_cut_short():
    pipes = {f"p{i}": pipe("town", f"n{i}", length=0) for i in range(MAX_FAULTS_SHOWN + 7)}
    assert refusal(line, pipes=pipes).endswith("and 7 more")


def test_the_law_aga_ends_at_2_6_critical_pressures():
    edge = 2.6 * 46e5
    line(gas=AGA, nodes={"well": {"pressure": 0.99 * edge}})
    assert "range" in refusal(line, gas=AGA, nodes={"well": {"pressure": 1.01 * edge}})


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"gas": {"compressibility": None, "gas_constant": 460}}, "usual H gas"),
        ({"pipes": {"next": pipe("well", "Town")}}, '"town" and "Town"'),
    ],
)
def test_what_is_odd_but_legal_gets_a_note(changes, word):
    assert line().notes == ()
    (note,) = line(**changes).notes
    assert word in note
