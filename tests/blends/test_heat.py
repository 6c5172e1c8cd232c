"""Temperatures, against theory and GERG-2008 itself."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gasjax
from gasjax.physics.gerg import Gerg
from tests.blends.cases import BAR, HERE, HOUR, R_NATURAL, crossings, network, pipe, real, run

CAPACITY = R_NATURAL * 1.296 / 0.296  # of the ideal natural gas


def enthalpy(pressure, temperature, hydrogen):
    state = (
        np.array(one, float) for one in ([pressure], [temperature], [[1 - hydrogen, hydrogen]])
    )
    return Gerg(["methane", "hydrogen"]).states(*state)[1, 0]


def temperature_at(pressure, wanted, hydrogen):
    return brentq(lambda t: enthalpy(pressure, t, hydrogen) - wanted, 220, 450)


def ideal(nodes, horizon=0, transfer=0.0, **tables):
    return network(nodes, horizon, heat={"transfer": transfer}, **tables)


@pytest.mark.slow
def test_the_warm_pipe_ends_as_the_steady_equations_have_it(data):
    result = gasjax.simulate(HERE / "warm_pipe.toml", model="semilinear")
    outlet = result.to_dict()["nodes"]["outlet"]
    assert outlet["pressure_final_bar"] == pytest.approx(79.6945, abs=0.02)
    assert outlet["temperature_final_k"] == pytest.approx(296.123, abs=0.1)
    profile, own = (
        pd.read_csv(data / "computed/steady_thermal_methane.csv"),
        result.dataset.final_temperature,
    )
    middles = 122 * (np.arange(own.size) + 0.5) / own.size
    np.testing.assert_allclose(own, np.interp(middles, profile.km, profile.T_K), atol=0.1)
    assert not result.warnings


def throttled(gas, hydrogen):
    """The temperature of 20 kg/s from 70 bar at 20 bar, where warm hydrogen joins them [kg/s]."""
    nodes = {
        "well": {"pressure": 70 * BAR, "gas": gas},
        "plant": {"supply": hydrogen, "gas": "hydrogen", "temperature": 300},
        "town": {"demand": 20 + hydrogen},
    }
    valve = {"start": "well", "end": "town", "outlet_pressure": 20 * BAR}
    tie = {"start": "plant", "end": "town"}
    found = run(real(nodes, control_valves={"v": valve}, short_pipes={"s": tie}))
    return found.quality["temperature"][0, 2]


@pytest.mark.slow
@pytest.mark.parametrize(("gas", "expected"), [("methane", 258.43), ("hydrogen", 284.62)])
def test_a_regulator_cools_methane_and_warms_hydrogen(gas, expected):
    assert throttled(gas, 0) == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
def test_a_node_mixes_enthalpy():
    share = (1 / 2.01588) / (1 / 2.01588 + 20 / 16.04246)
    mixed = (1 - share) * enthalpy(70 * BAR, 283.15, 0) + share * enthalpy(20 * BAR, 300, 1)
    assert throttled("methane", 1) == pytest.approx(temperature_at(20 * BAR, mixed, share), abs=0.1)


@pytest.mark.parametrize("cooler", [None, 300.0])
def test_a_compressor_adds_its_head_over_its_efficiency_and_a_cooler_takes_it_back(cooler):
    nodes = {"well": {"pressure": 50 * BAR}, "town": {"demand": 30}}
    unit = {"start": "well", "end": "town", "ratio": 1.5, "cooler": cooler}
    found = run(ideal(nodes, compressors={"unit": unit}))
    outlet = 283 * (1 + (1.5 ** (0.296 / 1.296) - 1) / 0.8)
    assert found.quality["temperature"][0, 1] == pytest.approx(cooler or outlet, abs=0.02)


def test_gas_cools_towards_the_soil_and_as_it_climbs():
    nodes = {
        "well": {"pressure": 60 * BAR, "temperature": 320},
        "town": {"demand": 30, "height": 800},
    }
    main = pipe("well", "town", 40, transfer=3.0, soil_temperature=278.0)
    found = run(ideal(nodes, pipes={"main": main}), dx=500)
    decay = np.pi * 0.5 * 3.0 / (30 * CAPACITY)
    far = 278 - 9.80665 / CAPACITY * 800 / 40e3 / decay
    expected = far + (320 - far) * np.exp(-decay * 40e3)
    assert found.quality["temperature"][0, 1] == pytest.approx(expected, abs=0.02)


def test_packing_an_insulated_pipe_heats_its_far_end_isentropically():
    nodes = {"well": {"pressure": [[0, 50 * BAR], [HOUR, 60 * BAR]]}, "end": {}}
    found = run(ideal(nodes, 2 * HOUR, pipes={"main": pipe("well", "end", 5)}), dt=30, dx=100)
    expected = 283 * (found.pressure[:, 1] / (50 * BAR)) ** (0.296 / 1.296)
    np.testing.assert_allclose(found.quality["temperature"][:, 1], expected, atol=0.03)


@pytest.mark.parametrize(("dt", "dx"), [(300, 100), (30, 100), (15, 2000)])
def test_a_step_in_the_temperature_makes_no_new_extreme(dt, dx):
    """An insulated pipe only delays it. A linear scheme overshoots by up to a fifth."""
    warm = {"steps": [[0, 283], [600, 303], [2 * HOUR, 283]]}
    nodes = {"well": {"pressure": 60 * BAR, "temperature": warm}, "town": {"demand": 30}}
    found = run(ideal(nodes, 4 * HOUR, pipes={"main": pipe("well", "town", 10)}), dt=dt, dx=dx)
    arrived = found.quality["temperature"][:, 1]
    assert (arrived.min(), arrived.max()) == pytest.approx((283, 303), abs=0.1)


def test_a_warm_front_travels_with_the_gas():
    warm = [[HOUR, 283], [1.5 * HOUR, 284]]
    nodes = {"well": {"pressure": 60 * BAR, "temperature": warm}, "town": {"demand": 30}}
    found = run(ideal(nodes, 5 * HOUR, pipes={"main": pipe("well", "town", 20)}), dt=30, dx=100)
    (arrival,) = crossings(found.times, found.quality["temperature"][:, 1], 283.5)
    assert arrival == pytest.approx(1.25 * HOUR + found.linepack[0] / 30, abs=30)
