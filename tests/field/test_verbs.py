"""Unserved gas under uncertainty, and what the verbs say of caps."""

import json

import numpy as np
import pytest

import gasjax
from gasjax.report import terminal
from tests.field.cases import BAR, HOUR, line, pipe, resistance, uncertain
from tests.network.cases import GAS

SERVED = np.sqrt((50**2 - 47**2) * BAR**2 / resistance())


def short():
    """The demand is uniform within 4 kg/s of a mean that is 2 kg/s below what can be served."""
    nodes = {
        "well": {"pressure": 50 * BAR},
        "town": {"demand": SERVED - 2, "curtail_below": 47 * BAR},
    }
    case = gasjax.Case(horizon=HOUR, gas=GAS, nodes=nodes, pipes={"main": pipe("well", "town")})
    return uncertain(case, demand=4.0)


@pytest.mark.parametrize(
    "verb", [gasjax.quantify, pytest.param(gasjax.sweep, marks=pytest.mark.slow)]
)
def test_the_mean_and_the_probability_have_their_closed_form(verb, tmp_path, capsys):
    verb(short()).save(tmp_path / "result.nc")
    result = gasjax.load_result(tmp_path / "result.nc")
    keys = json.loads(json.dumps(result.to_dict()))["unserved_kg"]
    assert (keys["mean"], keys["probability"]) == pytest.approx((0.25 * HOUR, 0.25), rel=0.02)
    assert keys["nodes"]["town"]["mean"] == keys["mean"] == result.unserved.mean_kg["town"]
    terminal.show(terminal.summary(result))
    gasjax.write_report(result, tmp_path / "report.html")
    assert "unserved gas" in capsys.readouterr().out
    assert "Demand may be curtailed" in (tmp_path / "report.html").read_text()


def test_a_simulation_tells_which_cap_held_whom_and_when(tmp_path, capsys):
    town = {"demand": [[HOUR, 25.0], [2 * HOUR, 45.0]], "curtail_below": 47 * BAR}
    run = gasjax.simulate(line(town, horizon=6 * HOUR, ratio=1.3, caps={"power": 1.5e6}))
    held, cut = json.loads(json.dumps(run.to_dict()))["events"]
    assert (held["id"], held["regime"], cut["regime"]) == ("unit", "power", "curtailed")
    within = run.dataset["time"] >= held["from_s"]
    np.testing.assert_allclose(run.dataset["power"][within], 1500, rtol=1e-6)
    assert run.dataset["power"][~within].max() < 1500
    terminal.show(terminal.summary(run))
    gasjax.write_report(run, tmp_path / "report.html")
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "held by its power cap" in text and "curtailed" in text and "at the end" in text


@pytest.mark.slow
def test_an_optimised_flow_is_the_least_that_keeps_the_limit():
    """A second source feeds what the unit does not, and the town's pressure tells how much."""
    control = {"compressor": "unit", "times": [0], "min": "1 kg/s", "max": "144 t/h"}
    limit = np.sqrt((55 * BAR) ** 2 - resistance() * 10**2)
    case = line({"demand": 30.0, "pressure_min": limit}, horizon=HOUR, flow=28.0, non_return=True)
    case = case.replace(
        nodes={"other": {"pressure": 55 * BAR}},
        pipes={"second": pipe("other", "town")},
        optimize={"controls": [control]},
    )
    assert gasjax.optimize(case).controls["unit"][0][1] == pytest.approx(20, abs=0.3)
