"""An estimate goes through every kind of case. A fine simulation with known frictions stands for
the network here, since the question is whether each feature's terms reach the fit."""

import numpy as np
import pandas as pd
import pytest

import gasjax
from tests.effort import shared_out
from tests.reference.twins import START, flow_meter, pressure_meter

RATIOS = {"feed": 1.25, "main": 0.85}
PIPE = {"length": "50 km", "diameter": "500 mm", "friction_factor": 0.011}
GASES = {
    "natural": {"composition": {"methane": 0.95, "ethane": 0.05}},
    "hydrogen": {"composition": {"hydrogen": 1}},
}
FEATURES = {
    "caps": {"compressors": {"station": {"caps": {"power": "1.7 MW"}}}},
    "rule": {
        "rules": [
            {
                "name": "interrupt",
                "when": {"node": "town", "pressure_below": "59 bar"},
                "delay": "10 min",
                "then": {"compressor": "station", "outlet_pressure": "69 bar"},
            }
        ]
    },
    "blend": {
        "gas": {"gas_constant": None},
        "gases": GASES,
        "nodes": {"well": {"gas": {"hydrogen": [["10 min", 0], ["1 h", 0.1]]}}},
        "meters": {
            "H": {"node": "suction", "quantity": "share", "gas": "hydrogen", "std": "0.1 %"}
        },
    },
    "heat": {
        "heat": {"transfer": "2 W/m2/K", "soil_temperature": "6 °C"},
        "meters": {"T": {"node": "town", "quantity": "temperature", "unit": "K", "std": "0.1 K"}},
    },
    "floating": {
        "nodes": {"well": {"pressure": None, "supply": "40 kg/s", "initial_pressure": "55 bar"}},
        "meters": {"P_well": pressure_meter("well")},
    },
    "hole": {"leaks": {"vent": {"pipe": "main", "position": "20 km", "diameter": "15 mm"}}},
    "periodic": {"initial": "periodic"},
}


def line():
    return gasjax.Case(
        horizon="6 h",
        start=START,
        gas={"temperature": "10 °C", "gas_constant": "480 J/kg/K"},
        nodes={
            "well": {"pressure": "55 bar"},
            "town": {"demand": [["1 h", "40 kg/s"], ["2 h", "55 kg/s"], ["6 h", "40 kg/s"]]},
        },
        pipes={
            "feed": PIPE | {"from": "well", "to": "suction"},
            "main": PIPE | {"from": "discharge", "to": "town"},
        },
        compressors={
            "station": {"from": "suction", "to": "discharge", "outlet_pressure": "65 bar"}
        },
        meters={
            "P_suction": pressure_meter("suction"),
            "P_town": pressure_meter("town"),
            "F_main": {"edge": "station", "quantity": "flow", "unit": "kg/s", "std": "0.3 kg/s"},
            "F_town": flow_meter("town"),
        },
    )


def readings_of(run):
    data = run.dataset.interp(time=np.arange(0, 6 * 3600 + 1, 300.0))
    random = np.random.default_rng(0)
    exact = {}
    for tag, meter in run.case.meters.items():
        if meter.quantity == "demand":
            exact[tag] = run.case.nodes[meter.node].demand.at(data["time"].values), 0.2
        elif meter.quantity == "share":
            exact[tag] = data["share"].sel(node=meter.node, gas=meter.gas).values, 1e-3
        else:
            place = {"node": meter.node} if meter.node else {"edge": meter.edge}
            exact[tag] = data[meter.quantity].sel(place).values, float(meter.std.split()[0])
    noisy = {tag: own + std * random.standard_normal(len(own)) for tag, (own, std) in exact.items()}
    return pd.DataFrame(noisy, START + pd.to_timedelta(data["time"].values, "s"))


@pytest.mark.parametrize("feature", shared_out(list(FEATURES), slow=["periodic"]))
def test_known_frictions_are_found_through(feature):
    case = line().replace(**FEATURES[feature])
    truth = case.replace(pipes={id: {"friction_ratio": one} for id, one in RATIOS.items()})
    run = gasjax.simulate(truth, pressure_tol=0.003, dt=60.0)
    assert feature not in ("caps", "rule") or len(run.events)
    found = gasjax.estimate(case, readings_of(run))
    assert found.converged and found.faults.empty and not found.unexplained
    for id, ratio in RATIOS.items():
        assert found.tuned().pipes[id].friction_ratio == pytest.approx(ratio, rel=0.02)
    value, std = (own for _, own in found.nodes.items())
    assert (abs(value - run.nodes["pressure_final_bar"]) < 4 * std + 0.005).all()
    assert gasjax.simulate(found.onward(horizon="1 h")).converged
