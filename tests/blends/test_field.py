"""Blends with caps, fuel, floors and stores."""

import numpy as np
import pytest

import gasjax
from tests.blends.cases import BAR, HOUR, network, pipe, run


def valley():
    """Its station is at its cap, its store is emptied, and its city is cut back."""
    return gasjax.load("valley").replace(
        gas={"calorific_value": "50 MJ/kg"},
        nodes={"city": {"curtail_below": 52 * BAR}},
        compressors={"station": {"caps": {"power": 1e6}, "fuel_efficiency": 0.3}},
        control_valves={"withdraw": {"flow": 1.0}},
        optimize=None,
    )


def dyed(case, source):
    """With a second gas that is like the first, fed from the first hour on."""
    own = {"gas_constant": case.gas.gas_constant, "calorific_value": 5e7}
    keys = dict.fromkeys(("gas_constant", "calorific_value", "norm_density"))
    own |= {"norm_density": case.gas.norm_density} if case.gas.norm_density else {}
    fed = {source: {"gas": {"dye": [[HOUR, 0], [2 * HOUR, 1]]}}}
    return case.replace(gas=keys, gases={"plain": own, "dye": own}, nodes=fed)


@pytest.mark.slow
@pytest.mark.parametrize("demand", ["1040 MW", "20 kg/s"])
def test_what_is_cut_counts_as_its_demand_does(demand):
    """The town gets 2 kg/s of hydrogen, and nothing else."""
    nodes = {
        "well": {"pressure": 60 * BAR, "supply_max": 2, "gas": "hydrogen"},
        "town": {"demand": demand, "curtail_below": 40 * BAR},
    }
    found = run(network(nodes, pipes={"main": pipe("well", "town")}))
    served = 2 * 141.8 / 52 if "MW" in demand else 2
    assert found.unserved[0, 1] == pytest.approx(20 - served, rel=1e-5)


@pytest.mark.slow
def test_a_dye_changes_nothing_at_caps_floors_and_stores():
    plain, found = (run(one, dt=600, dx=5000) for one in (valley(), dyed(valley(), "border")))
    assert plain.unserved.sum() > 0 and plain.power.max() == pytest.approx(1e6, rel=1e-3)
    np.testing.assert_allclose(found.pressure, plain.pressure, rtol=5e-4)
    np.testing.assert_allclose(found.fuel, plain.fuel, rtol=1e-3, atol=1e-6)
    dye = dict(zip(valley().nodes, found.share[-1, :, 1], strict=True))
    assert dye["fork"] == pytest.approx(1, abs=1e-4) and dye["store"] == pytest.approx(0, abs=1e-4)
