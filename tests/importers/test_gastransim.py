import json

import pytest

from gasjax.errors import InputError
from gasjax.formats.importers.convert import init
from gasjax.formats.importers.estimate import estimate
from tests.importers.samples import STORED, gastransim, mentions, write

STEADY = {
    "boundary_pslack": {"1": 4e6},
    "boundary_nonslack_flow": {"3": 7},
    "boundary_compressor": {"1": {"control_type": 0, "value": 1.2}},
}


def test_fields_land_in_their_places(tmp_path):
    write(tmp_path, gastransim() | {"ic.json": {}, "disruptions.json": {}})
    case, _, left_out = init([tmp_path], tmp_path / "case.toml")
    assert (case.horizon, case.gas.temperature, case.gas.isentropic_exponent) == (7200, 280, 1.3)
    assert case.gas.gas_constant == pytest.approx(8.314 / (0.02896 * 0.6))
    slack, middle, town = case.nodes.values()
    assert (slack.pressure.values, middle.supply.values, middle.pressure_min) == ((5e6,), (4,), 3e6)
    assert (town.demand.times, town.demand.values) == ((0, 3600), (20, 30))
    station = case.compressors["compressor_1"]
    assert (station.outlet_pressure.values, station.power_max) == ((5e6, 6e6), 2e6)
    assert not station.non_return
    assert all(mentions(left_out, word) for word in ("ic.json", "disruptions.json", "node_name"))


def test_a_named_variant_brings_its_siblings(tmp_path):
    files = gastransim()
    cold = {"params": {"Temperature (K)": 270}}
    write(tmp_path, files | {"bc_steady.json": STEADY, "params_steady.json": cold})
    output = tmp_path / "case.toml"
    assert mentions(init([tmp_path], output).left_out, "bc_steady.json")
    for sources in ([tmp_path, tmp_path / "bc_steady.json"], [tmp_path / "bc_steady.json"]):
        case = init(sources, output, force=True).case
        assert (case.horizon, case.gas.temperature) == (0, 270)
        assert case.compressors["compressor_1"].ratio.values == (1.2,)


def test_a_network_at_rest_is_estimated_at_its_given_pressure(convert):
    files = gastransim()
    del files["bc.json"]["boundary_nonslack_flow"]
    assert set(estimate(convert(files).case).squares.values()) == {5e6**2}


def test_customary_units_become_si(convert):
    files = gastransim()
    files["params.json"] = {"params": {"units": 1}}
    files["network.json"]["pipes"]["1"] |= {"length": 10, "diameter": 24}
    files["bc.json"] = STEADY | {"boundary_pslack": {"1": 1000}}
    case = convert(files).case
    pressure, flow = case.nodes["1"].pressure.at(0), case.nodes["3"].demand.at(0)
    found = pressure, case.pipes["1"].diameter, case.pipes["1"].length, flow
    assert found == pytest.approx((6894757, 0.6096, 16093.44, 0.07 * 24.0397), rel=1e-5)


def test_a_compressor_may_hold_a_flow(tmp_path):
    station = init([STORED / "gastransim_flow"], tmp_path / "case.toml").case.compressors
    assert station["compressor_1"].flow.values == (50,)


def test_a_ruptured_node_becomes_a_leak_as_wide_as_its_pipes(tmp_path):
    case = init([STORED / "gastransim_rupture"], tmp_path / "case.toml").case
    (leak,) = case.leaks.values()
    assert (leak.node, leak.diameter, leak.open.times) == ("3", 0.6, (600,))
    assert case.nodes["3"].curtail_below and mentions(case.notes, "full-bore rupture")


def test_disruptions_that_gastransim_ignores_are_imported_only_if_named(tmp_path):
    event = {"pipe_id": 1, "distance": 2e4, "disrupt_time": 1440, "valve_delay": 600}
    file = {"disruption": {"pipe_disruptions": {"1": event}}}
    write(tmp_path, gastransim() | {"disruptions.json": file})
    assert not init([tmp_path], tmp_path / "a.toml").case.leaks
    case, _, left_out = init([tmp_path, tmp_path / "disruptions.json"], tmp_path / "b.toml")
    (leak,) = case.leaks.values()
    assert (leak.pipe, leak.position, leak.open.times) == ("1", 2e4, (1440 - 600,))
    assert leak.diameter == case.pipes["1"].diameter and mentions(left_out, "valve_delay")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rupture_pressure": [3e6]}, "not the air's"),
        ({"node_id": [9]}, 'unknown node "9"'),
        ({"node_id": [1]}, "has a given pressure"),
        ({"rupture_time": [1, 2]}, "lists of the same length"),
    ],
)
def test_a_rupture_that_a_case_cannot_hold_is_refused(convert, changes, words):
    event = {"node_id": [2], "rupture_time": [600], "rupture_pressure": [101325]} | changes
    with pytest.raises(InputError, match=words):
        convert(gastransim() | {"disruptions.json": {"disruption": event}})


def test_the_run_starts_from_the_initial_conditions(convert):
    along = {"distance": [0, 25e3, 5e4], "value": [5e6, 4.7e6, 4.5e6]}
    start = {"nodal_pressure": {"1": 5e6, "2": 4.5e6, "3": 5e6}, "pipe_flow": {"1": 16}}
    state = convert(
        gastransim() | {"ic.json": start | {"pipe_pressure": {"1": along}}}
    ).case.initial
    assert dict(state.nodes) == start["nodal_pressure"]
    assert dict(state.pressures) == {"1": (5e6, 4.7e6, 4.5e6)}
    assert dict(state.flows) == {"1": (16, 16), "compressor_1": (20, 20)}
    with pytest.raises(InputError, match='pipe_flow: lacks "1"'):
        convert(gastransim() | {"ic.json": start | {"pipe_flow": {}}})


def test_the_elements_of_gassteadysim_are_kept(convert):
    files, ends = gastransim(), {"fr_node": 3, "to_node": 4}
    network, valve = files["network.json"], {"7": {"control_type": 1, "value": 2e6}, "on": [7]}
    network["nodes"] |= {"4": {"elevation": 5}, "5": {"elevation": 5}}
    network["control_valves"] = {"7": ends}
    network["loss_resistors"] = {"8": {"fr_node": 4, "to_node": 5, "p_loss": 1e4}}
    files["bc.json"] = STEADY | {"boundary_control_valve": valve}
    case = convert(files).case
    assert case.nodes["4"].height == 5 and case.resistors["loss_resistor_8"].pressure_loss == 1e4
    assert case.control_valves["7"].outlet_pressure.values == (2e6,)
    valve["7"] = {"control_type": 0, "value": 0.9}
    with pytest.raises(InputError, match="holds no ratio"):
        convert(files)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"to_node": 2', '"to_node": 8', 'pipes "1": names the unknown node "8"'),
        ('"2": -4', '"8": -4', 'names "8", which the network lacks'),
        ('"2": -4', '"3": -4', 'the key "3" comes twice'),
        ("[20, 30]", "[20]", "same length"),
        ('"node_id": 1', '"node_id": 2', "make the two agree"),
        ("boundary_pslack", "pslack", 'lacks the slack node "1"'),
        ("[1, 1]", "[0, 1]", "changes over time"),
        ('"pipes"', '"hoses": {"1": {"to_node": 2}}, "pipes"', '"hoses" cannot be imported'),
        ("boundary_compressor", "boundary_pump", '"boundary_pump" cannot be imported'),
        ('"diameter": 0.6', '"diameter": -1', r"pipes\.1\.diameter"),
    ],
)
def test_faults_are_named(convert, old, new, message):
    with pytest.raises(InputError, match=message):
        convert({name: json.dumps(data).replace(old, new) for name, data in gastransim().items()})
