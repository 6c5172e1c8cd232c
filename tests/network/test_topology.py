"""What the graph shows to be unsolvable is refused, and nothing else."""

import pytest

from gasjax import Case
from gasjax.network.case import bypassed_at_start, opened_at_start
from tests.network.cases import GAS, assert_names, line, link, pipe, refusal

CLOSES = [["0 h", True], ["2 h", False]]
OPENS = [["0 h", False], ["2 h", True]]
TAKES = {"b": {"demand": 1}}


def units(**set_points):
    return {name: link("town", "b", **keys) for name, keys in set_points.items()}


def two_way(**set_points):
    return {name: unit | {"non_return": False} for name, unit in units(**set_points).items()}


REFUSED = {
    "island": ({"pipes": {"p": pipe("a", "b")}}, ['"a"', "no pressure reference"]),
    "closed at the start": (
        {"nodes": TAKES, "valves": {"v": link("town", "b", open=OPENS)}},
        ['"b"', 'open "v"'],
    ),
    "no linepack": (
        {"nodes": TAKES, "valves": {"v": link("town", "b", open=CLOSES)}},
        ["at 2 h", '"b"', '"v"'],
    ),
    "backwards through a control valve": (
        {
            "nodes": {"b": {"supply": 1}},
            "control_valves": {"cv": link("town", "b", outlet_pressure="9 bar")},
        },
        ['"b"', '"cv"', "cannot leave"],
    ),
    "backwards through a check valve": (
        {"nodes": TAKES, "check_valves": {"flap": link("b", "town")}},
        ['"b"', '"flap"', "cannot be met"],
    ),
    "a check valve between given pressures": (
        {"nodes": {"b": {"pressure": "50 bar"}}, "check_valves": {"flap": link("well", "b")}},
        ['"flap"', "60 bar", "50 bar", "nothing bounds"],
    ),
    "two of them in series": (
        {
            "nodes": {"b": {"pressure": "50 bar"}},
            "check_valves": {"first": link("well", "m"), "second": link("m", "b")},
        },
        ['"second"', "60 bar", "50 bar", "nothing bounds"],
    ),
    "a check valve back around a compressor": (
        {"compressors": units(cs={"ratio": 1.2}), "check_valves": {"flap": link("b", "town")}},
        ['"cs"', '"flap"', "short-circuited"],
    ),
    "inlet of a regulator": (
        {
            "nodes": {"b": {"supply": 1}},
            "compressors": {"cs": link("b", "town", outlet_pressure="59 bar")},
        },
        ['"b"', '"cs"', "does not fix its inlet"],
    ),
    "two pressures": (
        {"nodes": {"b": {"pressure": "50 bar"}}, "short_pipes": {"s": link("well", "b")}},
        ['"well"', '"b"', '"s"', "contradict"],
    ),
    "a bypass opens": (
        {"compressors": units(cs={"ratio": 1.2}), "valves": {"v": link("b", "town", open=OPENS)}},
        ["at 2 h", '"cs"', '"v"', "short-circuited"],
    ),
    "unequal units": (
        {"compressors": two_way(c1={"ratio": 1.2}, c2={"ratio": 1.3})},
        ['"c1"', '"c2"', "same set point"],
    ),
    "unequal outlets": (
        {"compressors": two_way(c1={"outlet_pressure": 70e5}, c2={"outlet_pressure": 75e5})},
        ['"c1"', '"c2"', "same set point"],
    ),
    "outlet against a given pressure": (
        {"nodes": {"b": {"pressure": 65e5}}, "compressors": units(cs={"outlet_pressure": 70e5})},
        ['"cs"', "70 bar", "65 bar"],
    ),
    "one of two tied pressures varies": (
        {
            "nodes": {"b": {"pressure": "60 bar"}},
            "short_pipes": {"s": link("well", "b")},
            "uncertain": [{"name": "y", "nodes": ["b"], "pressure": "1 bar"}],
        },
        ['"y"', '"well"'],
    ),
}
ACCEPTED = {
    "loop of links": {"short_pipes": {"s": link("town", "b")}, "valves": {"v": link("b", "town")}},
    "equal units": {"compressors": units(c1={"ratio": 1.2}, c2={"ratio": 1.2})},
    "equal pressures": {
        "nodes": {"b": {"pressure": "6 MPa"}},
        "short_pipes": {"s": link("well", "b")},
    },
    "the bypass closes before the unit starts": {
        "compressors": units(cs={"pressure_jump": [["2 h", 0], ["3 h", "5 bar"]]}),
        "valves": {"v": link("town", "b", open=CLOSES)},
    },
    "living on linepack": {
        "nodes": TAKES,
        "pipes": {"p": pipe("a", "b")},
        "valves": {"v": link("town", "a", open=CLOSES)},
    },
    "the demand stops before the valve closes": {
        "nodes": {"b": {"demand": [["1 h", 1], ["2 h", 0]]}},
        "valves": {"v": link("town", "b", open=CLOSES)},
    },
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_unsolvable_network_is_refused(name):
    changes, words = REFUSED[name]
    assert_names(refusal(line, **changes), *words)


@pytest.mark.parametrize("name", ACCEPTED)
def test_an_awkward_network_is_accepted(name):
    case = line(**ACCEPTED[name])
    assert "b" in case.nodes
    assert case.notes == ()


def test_a_lone_node_is_a_network():
    assert list(Case(horizon=0, gas=GAS, nodes={"a": {"pressure": 1e5}}).nodes) == ["a"]


def test_an_idle_part_behind_closed_valves_takes_its_pressure_through_one():
    valves = {name: link("town", "a", open=False) for name in ("v1", "v2")}
    case = line(valves=valves, pipes={"p": pipe("a", "b")})
    assert opened_at_start(case) == ("v1",)
    assert_names(case.notes[0], "shut in", '"v1"')


def test_an_idle_inlet_takes_its_pressure_from_the_outlet():
    case = line(control_valves={"cv": link("b", "town", outlet_pressure="9 bar")})
    assert bypassed_at_start(case) == ("cv",)
