"""The heat of a store, against the closed forms of an ideal gas."""

import numpy as np
import pytest

import gasjax
from tests.blends.cases import run
from tests.field.cases import BAR, HOUR, RT
from tests.incidents.test_leaks import GAMMA, TAU, VOLUME, vessel
from tests.network.cases import link

MASS = 60 * BAR * VOLUME / RT


def warmth(solution, node=0):
    return np.asarray(solution.quality["temperature"])[:, node]


def filled(transfer, horizon=HOUR):
    """It gets half as much gas again, within an hour."""
    supply = [[0, MASS / HOUR], [HOUR, 0.0]]
    return vessel(horizon).replace(
        leaks={"vent": None},
        nodes={"tank": {"supply": supply, "transfer": transfer}},
        heat={"transfer": 2.0},
    )


@pytest.mark.slow
def test_a_store_warms_as_it_is_filled_and_its_walls_cool_it():
    """The gas brings its enthalpy, γ cv T, and the store holds cv T."""
    found = run(filled(0.0), dt=20)
    first = warmth(found)[0]
    assert warmth(found)[-1] == pytest.approx(first * (1 + GAMMA / 2) / 1.5, abs=0.02)
    assert found.pressure[-1, 0] == pytest.approx(60 * BAR * (1 + GAMMA / 2), rel=1e-4)

    found = run(filled(20.0, 2 * HOUR), dt=20)
    surface = 4 * np.pi * (3 * VOLUME / 4 / np.pi) ** (2 / 3)
    capacity = 1.5 * MASS * RT / first / (GAMMA - 1)
    above = np.interp([HOUR, 2 * HOUR], found.times, warmth(found)) - first
    assert above[1] / above[0] == pytest.approx(np.exp(-20 * surface * HOUR / capacity), rel=2e-3)


@pytest.mark.campaign
@pytest.mark.parametrize("holder", ["store", "pipe"])
def test_the_gas_that_stays_behind_in_a_blowdown_expands_isentropically(holder):
    case = vessel(TAU / 2).replace(heat={"transfer": 0.0})
    if holder == "pipe":
        line = link("tank", "end") | {"length": 640.0, "diameter": 1.0, "friction_factor": 0.01}
        case = case.replace(
            nodes={"tank": {"volume": None}}, pipes={"line": line}, leaks={"vent": {"node": "end"}}
        )
    found = gasjax.simulate(case)
    pressure, kelvin = (found.dataset[name].values[:, -1] for name in ("pressure", "temperature"))
    assert found.converged and pressure[-1] < 40
    assert kelvin[-1] == pytest.approx(kelvin[0] * (pressure[-1] / 60) ** (1 - 1 / GAMMA), abs=0.1)
