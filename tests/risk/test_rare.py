import json

import numpy as np
import pytest
from scipy import stats

import gasjax
from gasjax.report import terminal
from gasjax.report.ways import sudden_cause
from tests.effort import shared_out
from tests.risk.cases import ROOM, at_risk, steady
from tests.studies.station import BAR, LOWEST, most_flow

NORMAL = {"nodes": ["town"], "distribution": "normal"}


def assert_within(study, expected, rtol=0.1):
    limit = study.limits.iloc[0]
    assert study.converged, study.warnings
    assert abs(limit.probability - expected) <= limit.error <= rtol * limit.probability
    assert study.dataset["solves"] <= 5000


@pytest.mark.parametrize("probability", shared_out([1e-4, 1e-6, 1e-8], [1e-6], [1e-8]))
def test_a_steady_pipe_has_its_closed_form(probability):
    shares, score = np.array([1, 2, 2]) / 3, stats.norm.isf(probability)
    entries = [NORMAL | {"name": f"y{k}", "demand": ROOM / score * s} for k, s in enumerate(shares)]
    study = gasjax.quantify(case := steady(uncertain=entries), risk_rtol=0.1)
    assert_within(study, probability)
    assert study.joint_violation == pytest.approx(probability, rel=0.1)
    point = study.design_point("pressure_min", "town")
    assert list(point.values()) == pytest.approx(score * shares, rel=0.01)
    replay = gasjax.simulate(case, at=point)
    assert replay.nodes.pressure_min_bar["town"] == pytest.approx(LOWEST / BAR, abs=0.02)


@pytest.mark.slow
def test_a_corner_of_bounded_inputs():
    """Of a cube of side 2, the corner in which the sum is within d of 3 has the volume d³/6."""
    entries = [{"name": f"y{k}", "nodes": ["town"], "demand": ROOM / 2.9} for k in range(3)]
    assert_within(gasjax.quantify(steady(uncertain=entries), risk_rtol=0.1), 0.1**3 / 48)


def test_a_limit_that_cannot_be_reached_has_no_risk():
    study = gasjax.quantify(steady(law={"demand": ROOM / 2}), risk_rtol=0.1)
    assert (study.converged, study.joint_violation) == (True, 0)
    assert study.design_point("pressure_min", "town") is None


@pytest.mark.slow
def test_a_correlated_lognormal_tail():
    """With the coefficient 1, the two are one."""
    variance = np.log(1.25)
    edge = np.exp(-variance / 2 + np.sqrt(variance) * stats.norm.isf(1e-6))
    law = {"nodes": ["town"], "distribution": "lognormal", "mean": 1, "std": 0.5}
    case = steady(
        uncertain=[law | {"name": name, "demand": ROOM / edge / 2} for name in "ab"],
        correlation=[{"inputs": ["a", "b"], "coefficient": 1}],
    )
    assert_within(gasjax.quantify(case, risk_rtol=0.1), 1e-6)


@pytest.mark.slow
def test_a_second_design_point_is_found():
    """Two peaks, a day apart, each last long enough to be steady. The second is a little rarer."""
    hours = {"morning": [1, 3, 12, 14], "evening": [25, 27, 36, 38]}
    scores = {"morning": 4.5, "evening": 4.6}
    entries = [
        NORMAL
        | {"name": name}
        | {
            "demand": [
                [3600 * t, ROOM / scores[name] * on]
                for t, on in zip(own, (0, 1, 1, 0), strict=True)
            ]
        }
        for name, own in hours.items()
    ]
    study = gasjax.quantify(steady(uncertain=entries, horizon="48 h"), risk_rtol=0.1)
    assert_within(study, stats.norm.sf(list(scores.values())).sum())
    point = study.design_point("pressure_min", "town")
    assert point == pytest.approx({"morning": 4.5, "evening": 0}, abs=0.05)


@pytest.mark.slow
def test_a_regulator_hides_no_risk():
    """The pressure behind it has no gradient until it is wide open."""
    case = steady(law=NORMAL | {"demand": ROOM / 4.5}, town={"pressure_min": None}).replace(
        nodes={"village": {"demand": 1e-3, "pressure_min": LOWEST}},
        control_valves={"gate": {"from": "town", "to": "village", "outlet_pressure": LOWEST + 2e4}},
    )
    assert_within(gasjax.quantify(case, risk_rtol=0.1), stats.norm.sf(4.5 * (1 - 1e-3 / ROOM)))


@pytest.mark.campaign
def test_a_rare_outage():
    """Without its station the town lacks pressure, unless its demand is low."""
    trip = {"name": "trip", "outage": "unit", "probability": 1e-6}
    cold = {"name": "cold", "nodes": ["town"], "demand": 8.0}
    case = steady(uncertain=[cold, trip], horizon=0, town={"demand": 36.0})
    assert_within(study := gasjax.quantify(case, risk_rtol=0.1), 1e-6 * (44 - most_flow(0)) / 16)
    assert study.design_point("pressure_min", "town")["trip"] < 1
    assert sudden_cause(study, next(study.limits.itertuples())) == 'the outage "trip"'


def test_the_likeliest_way_is_told_saved_and_reported(tmp_path, capsys):
    study = gasjax.quantify(steady(law=NORMAL | {"demand": ROOM / 5}), risk_rtol=0.1)
    study.save(tmp_path / "study.nc")
    loaded = gasjax.load_result(tmp_path / "study.nc")
    assert json.dumps(loaded.to_dict()) == json.dumps(study.to_dict())
    assert study.to_dict()["limits"][0]["design_point"] == pytest.approx({"cold": 5}, abs=0.02)
    terminal.show(terminal.summary(loaded))
    gasjax.write_report(loaded, tmp_path / "report.html")
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert f"raises the demand by {ROOM:.2f}"[:-1] in text
        assert "--at=" in text
        assert "e-07" in text


@pytest.mark.campaign
def test_a_transient_network_agrees_with_brute_force():
    case = at_risk(4)
    fixed = {"dt": 300.0, "dx": 4e3, "model": "euler"}
    lowest = gasjax.sweep(case, samples=32768, **fixed).values("pressure_min", "t1")
    free = {id: {"pressure_min": None} for id in case.nodes}
    case = case.replace(nodes=free | {"t1": {"pressure_min": BAR * np.quantile(lowest, 0.003)}})
    study = gasjax.quantify(case, risk_rtol=0.05)
    assert study.converged
    assert study.joint_violation == pytest.approx(0.003, rel=0.15)
