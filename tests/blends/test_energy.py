"""Gross and net calorific values, at any of the standard's temperatures."""

import numpy as np
import pytest

import gasjax
from gasjax.formats import dumps, loads
from gasjax.network.gas import molar_of
from gasjax.solver.system import system_of
from gasjax.solver.tracking.local import per_stated
from tests.blends.cases import BAR, HYDROGEN, METHANE, pipe
from tests.network.cases import assert_names, refusal

NET_OF_HYDROGEN = 119.95e6  # [J/kg]


def town(gas, demand="100 MW", **tables):
    nodes = {"well": {"pressure": 60 * BAR}, "town": {"demand": demand}}
    gas, pipes = {"temperature": 283.15, **gas}, {"a": pipe("well", "town")}
    return gasjax.Case(horizon=0, gas=gas, nodes=nodes, pipes=pipes, **tables)


@pytest.mark.parametrize(
    "gas",
    [
        HYDROGEN | {"energy_basis": "net"},
        HYDROGEN | {"calorific_value": "120 MJ/kg"},
        {"gas_constant": 4124.5, "calorific_value": "141.79 MJ/kg", "energy_basis": "net"},
        {"gas_constant": 4124.5, "net_calorific_value": NET_OF_HYDROGEN, "energy_basis": "net"},
    ],
)
def test_flows_of_energy_may_be_net(gas):
    for case in (town(gas), loads(dumps(town(gas))), town(gas).replace(horizon=60)):
        assert case.nodes["town"].demand.values[0] == pytest.approx(0.8336, abs=1e-4)
    gross = town(gas).replace(gas={"energy_basis": "gross"})
    assert gross.nodes["town"].demand.values[0] == pytest.approx(0.7053, abs=1e-4)


def test_a_composition_weighs_a_flow_of_energy():
    energy = (0.97 * 890.58 + 0.03 * 4194.95) / (0.97 * 16.04246 + 0.03 * 86.17536)
    case = town({"composition": {"methane": 0.97, "hexane": 0.03}})
    assert case.nodes["town"].demand.values[0] == pytest.approx(100 / energy)


def test_an_electrolyser_may_be_net_while_the_towns_are_gross():
    case = town({}, gases={"methane": METHANE, "hydrogen": HYDROGEN}).replace(
        nodes={"plant": {"supply": "100 MW", "gas": "hydrogen", "energy_basis": "net"}},
        short_pipes={"spur": {"from": "plant", "to": "town"}},
    )
    flows = [(node.demand or node.supply).values[0] for node in list(case.nodes.values())[1:]]
    np.testing.assert_allclose(flows, [100 / 55.514, 1e8 / NET_OF_HYDROGEN], rtol=1e-4)
    # In pure hydrogen, flows are counted in kg of as many moles of methane.
    counted = per_stated(system_of(case).tracking, np.ones((1, 3)))[1:] * np.array(flows)
    np.testing.assert_allclose(counted * 2.01588 / 16.04246, [0.7053, 0.8337], atol=1e-4)


@pytest.mark.parametrize(
    "composition",
    [{"C1": 1}, {"C1": 81, "C2": 3, "N2": 15, "CO2": 1}, {"C1": 87, "C2": 9, "C3": 4}],
)
def test_the_gross_value_of_a_natural_gas_gives_its_net_one(composition):
    true = town({"composition": composition}).gas
    gas = town({"gas_constant": true.gas_constant, "calorific_value": true.calorific_value}).gas
    assert gas.net_calorific_value == pytest.approx(true.net_calorific_value, rel=4e-3)


def test_a_norm_density_in_pounds_is_that_at_60_degrees_fahrenheit():
    case = town({"gas_constant": 470, "norm_density": "0.0466 lb/ft3"}, "1000 scf/s")
    assert case.nodes["town"].demand.values[0] == pytest.approx(46.6 * 0.45359237)


@pytest.mark.parametrize(
    ("reference", "gross", "net", "z"),
    [
        ("0/0", 892.92, 802.82, 0.99761),
        ("15.55/15.55", 891.46, 802.69, 0.99803),
        ("20/20", 891.05, 802.65, 0.99814),
        ("25/20", 890.58, 802.60, 0.99814),
    ],
)
def test_methane_has_the_values_of_iso_6976(reference, gross, net, z):
    gas = town(METHANE | {"reference_temperatures": reference}).gas
    molar, kelvin = molar_of(gas, gas), 273.15 + float(reference.split("/")[1])
    assert (molar.energy, molar.net_energy) == pytest.approx((1e3 * gross, 1e3 * net), rel=1e-4)
    per_volume = 1e3 * gross * 101325 / (8.3144621 * kelvin * z)
    assert molar.calorific_value == pytest.approx(per_volume, rel=1e-4)


def test_a_blend_has_its_wobbe_index_at_20_degrees():
    gas = town({"composition": {"C1": 0.8, "H2": 0.2}, "reference_temperatures": "20/20"}).gas
    assert molar_of(gas, gas).wobbe == pytest.approx(47.39e6, abs=1e4)


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        (HYDROGEN | {"calorific_value": 1.3e8}, ['"composition" gives', 'energy_basis = "net"']),
        (
            {"gas_constant": 480, "calorific_value": 5e7, "net_calorific_value": 5.5e7},
            ["1.1 times"],
        ),
        (METHANE | {"reference_temperatures": "60/60"}, ["15.55/15.55"]),
    ],
)
def test_a_fault_in_the_energy_is_the_only_one(gas, words):
    message = refusal(town, gas=gas)
    assert_names(message, *words)
    assert "gas_constant" not in message


def test_a_basis_that_would_be_passed_over_is_refused():
    net = {"town": {"energy_basis": "net"}}
    assert_names(refusal(town(METHANE, "2 kg/s").replace, nodes=net), "energy_basis", "drop")
    both = {"name": "load", "nodes": ["town", "city"], "demand": "5 MW"}
    spur = {"spur": {"from": "town", "to": "city"}}
    message = refusal(town(METHANE).replace, nodes=net, short_pipes=spur, uncertain=[both])
    assert_names(message, "uncertain[1]", "energy_basis")
