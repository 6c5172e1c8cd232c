"""Building and changing a case in Python."""

import copy
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from gasjax import Case, Compressor, Gas, Node, Pipe, Series
from tests.network.cases import METERED, assert_names, line, link, pipe, refusal


def test_classes_with_si_numbers_equal_tables_with_units():
    case = Case(
        horizon=timedelta(days=1),
        gas=Gas(**METERED),
        nodes={"well": Node(pressure=60e5), "town": Node(demand=np.float32(20))},
        pipes={"main": Pipe(start="well", end="town", length=1e4, diameter=0.5, roughness=5e-5)},
    )
    assert case == line()
    assert hash(case) == hash(line())
    assert case != line(horizon="1 h")


def test_defaults():
    unit = Compressor(start="a", end="b")
    assert (unit.mode, unit.efficiency, unit.drive) == (None, 0.8, None)
    assert line().gas.isentropic_exponent == 1.296
    assert (line().objective.kind, line().objective.scale) == ("compressor-energy", 1)


def test_an_unlisted_end_is_a_plain_junction_that_goes_with_its_last_edge():
    longer = line(pipes={"stub": pipe("town", "end")})
    assert longer.nodes["end"] == Node()
    assert longer.replace(pipes={"stub": None}) == line()


def test_changes_merge_by_id_and_key_and_leave_the_original():
    case = line()
    wider = case.replace(pipes={"main": {"diameter": "0.8 m"}})
    assert (wider.pipes["main"].diameter, wider.pipes["main"].length) == (0.8, 1e4)
    assert case.pipes["main"].diameter == 0.5


def test_a_key_displaces_those_that_it_excludes():
    case = line(nodes={"town": {"pressure": "50 bar"}}, pipes={"main": {"friction_factor": 0.01}})
    assert case.nodes["town"].demand is None
    assert case.pipes["main"].roughness is None


def test_none_restores_a_default():
    assert (
        line(nodes={"town": {"height": "5 m"}}).replace(nodes={"town": {"height": None}}) == line()
    )


def test_changes_are_checked():
    assert_names(refusal(line, pipes={"main": {"length": 0}}), "pipes.main.length")
    assert_names(refusal(line, pipes={"mian": None}), "nothing to remove", '"main"')
    assert_names(refusal(line, network="a.net"), "network", "gasjax.load")


def test_a_case_cannot_be_changed_in_place():
    case = line()
    with pytest.raises(AttributeError, match="replace"):
        case.horizon = 0
    with pytest.raises(TypeError, match="replace"):
        case.nodes["town"] = Node()


def test_flows_by_volume_follow_the_gas():
    case = line(nodes={"town": {"demand": [["0 h", "10 Nm3/s"], ["1 h", "10 kg/s"]]}})
    assert case.nodes["town"].demand.values == (8, 10)
    lighter = {"norm_density": 0.7, "gas_constant": 530}
    assert case.replace(gas=lighter).nodes["town"].demand.values == (7, 10)
    assert "norm_density" in refusal(case.replace, gas={"norm_density": None})


@pytest.mark.parametrize(
    "demand",
    [
        [["1 h", "10 kg/s"], ["2 h", "72 t/h"]],
        Series([3600, 7200], [10, 20]),
        np.array([[3600, 10], [7200, 20]]),
        pd.Series([10, 20], index=pd.to_timedelta([1, 2], unit="h")),
    ],
)
def test_a_series_is_linear_between_its_points_and_constant_outside(demand):
    series = line(nodes={"town": {"demand": demand}}).nodes["town"].demand
    assert series.at([0, 3600, 5400, 1e6]).tolist() == [10, 10, 15, 20]


def test_booleans_step_at_their_times():
    valves = {"v": link("town", "end", open=[["1 h", True], ["2 h", False]])}
    states = line(valves=valves).valves["v"].open.at([0, 7199, 7200, 1e6])
    assert states.tolist() == [True, True, False, False]


def test_ids_can_come_from_numpy():
    entry = {"name": "y", "nodes": np.array(["town"]), "demand": 1}
    assert line(uncertain=[entry]).inputs[0].targets == ("town",)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda case: pickle.loads(pickle.dumps(case))])
def test_a_case_survives_copying(clone):
    case = line(uncertain=[{"name": "y", "nodes": ["town"], "demand": "1 Nm3/s"}])
    other = clone(case)
    assert (other, other.inputs, other.edges) == (case, case.inputs, case.edges)


def test_the_graph_keeps_parallel_edges():
    graph = line(valves={"v": link("well", "town")}).graph()
    assert {key: edge["kind"] for key, edge in graph["well"]["town"].items()} == {
        "main": "pipe",
        "v": "valve",
    }
    assert graph["well"]["town"]["main"]["length"] == 1e4


def test_repr():
    assert repr(line(title="T")) == '<Case "T": 2 nodes, 1 pipe, 24 h>'
    main = line().pipes["main"]
    assert eval(repr(main)) == main
