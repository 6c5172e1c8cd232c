"""Imports whose answer depends on something that is easily dropped, against closed forms."""

import numpy as np
import pytest

import gasjax
from gasjax.formats.importers.convert import init
from tests.importers.samples import STORED
from tests.validation.steady import bars, steady


@pytest.fixture
def run(tmp_path):
    return lambda name: steady(init([STORED / name], tmp_path / "c.toml").case.replace(horizon=0))


def drag(friction, length, diameter, sound_squared):
    """r in p₁² − p₂² = r q² [bar² s²/kg²]."""
    return friction * length / diameter * sound_squared / (1e5 * np.pi * diameter**2 / 4) ** 2


def test_a_bypassed_station_passes_gas_backwards(run):
    wide, narrow = drag(0.01, 20e3, 0.6, 317.3537**2), drag(0.01, 60e3, 0.15, 317.3537**2)
    expected = np.sqrt(60**2 - (50 / (wide**-0.5 + narrow**-0.5)) ** 2)
    assert expected == pytest.approx(59.15, abs=0.005)
    assert bars(run("bypassed_non_return.m"), "3") == pytest.approx(expected, abs=1e-3)


def test_a_compressor_holds_the_flow_of_its_control(run):
    energy = 8.314 / (0.02896 * 0.6) * 288.7
    pipe = drag(0.01, 50e3, 0.6, energy)
    town = np.sqrt(60**2 - pipe * 30**2)
    ratio = np.sqrt(town**2 + pipe * 50**2) / 40
    kilowatts = 50 * energy * 3.5 * (ratio ** (1 / 3.5) - 1) / 0.8 / 1000
    assert (town, kilowatts) == pytest.approx((58.91, 4013), rel=1e-3)
    found = run("gastransim_flow")
    assert bars(found, "3") == pytest.approx(town, abs=1e-3)
    assert found.solution.power.item() == pytest.approx(1e3 * kilowatts, rel=1e-4)


def test_a_flow_control_behind_a_closed_valve_feeds_nothing(run):
    found = run("shut_in.json")
    assert found.flow["1"].item() == pytest.approx(0.08)
    assert bars(found, "3") == pytest.approx(1.182, abs=2e-3)


@pytest.mark.slow
def test_a_station_makes_up_for_its_losses():
    """It does the work of a station without any, between resistors that lose as much."""
    case = gasjax.load(STORED / "station_losses.toml")
    case = case.replace(horizon=0, gas={"compressibility": "aga"})
    drags = {"inlet_drag": 18, "inlet_diameter": 0.3, "outlet_drag": 16, "outlet_diameter": 0.3}
    assert steady(case).solution.power.item() == pytest.approx(1047e3, abs=1e3)
    inner = {"from": "suction", "to": "discharge", "ratio": 1.2, "losses": None}
    resistors = {
        "in": {"from": "well", "to": "suction", "drag": 18, "diameter": 0.3},
        "out": {"from": "discharge", "to": "out", "drag": 16, "diameter": 0.3},
    }
    apart = steady(case.replace(compressors={"cs": inner}, resistors=resistors))
    outlet = apart.pressure["out"].item()
    whole = {"outlet_pressure": outlet, "losses": {"inlet": None, "outlet": None, **drags}}
    power = steady(case.replace(compressors={"cs": whole})).solution.power.item()
    assert power == pytest.approx(apart.solution.power.item(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("set_point", "outlet"), [(45e5, 45), (49.5e5, 49)])
def test_a_control_valve_that_is_fully_open_loses_its_losses(set_point, outlet):
    case = gasjax.load(STORED / "station_losses.toml")
    unit = case.compressors["cs"]
    valve = {"from": "well", "to": "out", "outlet_pressure": set_point, "losses": unit.losses}
    found = steady(case.replace(horizon=0, control_valves={"v": valve}, compressors={"cs": None}))
    assert bars(found, "out") == pytest.approx(outlet, abs=1e-4)
