"""Limits and floors that vary, on a vessel whose pressure is a straight line."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gasjax
from gasjax.ensemble.limit_states import floor_limits
from gasjax.formats import dumps, loads
from gasjax.report import terminal
from gasjax.report.answer import answer
from gasjax.report.views import view
from tests.effort import shared_out
from tests.field.cases import BAR, HOUR, RT, behind, line
from tests.incidents.test_rules import DRAWN, FALL, VOLUME, vessel

END = 2 * HOUR
AT_ONE = 50 * BAR - FALL * HOUR
Y = {"name": "y", "nodes": ["tank"], "demand": 1.0}


def limited(bound, key="pressure_min", **changes):
    return vessel(END, rules=[], nodes={"tank": {key: bound}}, **changes)


def by_day(first):
    """Strict for an hour, and then far below."""
    return {"steps": [[0, first], [HOUR, 20 * BAR]]}


def test_a_limit_counts_only_while_it_holds(capsys):
    def printed(run):
        terminal.show(terminal.summary(run))
        return "".join(capsys.readouterr())

    kept = gasjax.simulate(limited(by_day(AT_ONE - BAR)))
    (row,) = view(kept).limits.itertuples()
    assert (row.probability, row.time_s) == (0, HOUR) and row.margin == pytest.approx(1.0)
    assert "BROKEN" not in printed(kept)
    broken = gasjax.simulate(limited(by_day(AT_ONE + BAR)))
    assert view(broken).spans(0)[0] == pytest.approx([HOUR - BAR / FALL, HOUR], abs=0.01)
    assert "-1.00" in printed(broken) and "BROKEN" in printed(broken)
    assert "is below its limit" in " ".join(answer(view(broken)).details)
    assert re.search(
        rf"below {AT_ONE / BAR + 1:g} bar +{AT_ONE / BAR:.5g} BROKEN +1 h", printed(broken)
    )
    in_force = gasjax.table(broken, "30 min")["tank pressure_min [bar]"]
    assert in_force.tolist() == pytest.approx([AT_ONE / BAR + 1] * 2 + [20] * 3, abs=1e-3)


def test_a_limit_that_tightens_is_broken_from_its_step_on():
    run = gasjax.simulate(limited({"steps": [[0, 20 * BAR], [4000, 49 * BAR], [END, 60 * BAR]]}))
    assert view(run).spans(0)[0] == pytest.approx([4000, END], abs=0.01)
    assert view(run).limits["value"].item() == 49
    drawn = gasjax.plot.pressures(run).lines[-1].get_xydata()
    assert drawn[[0, -1]].tolist() == [[0, 20], [2, 49]]


@pytest.mark.slow
def test_a_floor_follows_its_series():
    run = gasjax.simulate(limited([[HOUR, 47 * BAR], [END, 46 * BAR]], "curtail_below"))
    assert run.nodes.pressure_final_bar["tank"] == pytest.approx(46, abs=1e-4)
    unserved = (run.dataset["duration"] @ run.dataset["unserved"]).sum()
    assert unserved == pytest.approx(DRAWN * END - 4 * BAR * VOLUME / RT, rel=1e-4)


@pytest.mark.slow
def test_a_floor_that_steps_holds_as_long_as_a_limit_that_does():
    floor = AT_ONE + BAR
    run = gasjax.simulate(limited(by_day(floor), "curtail_below"), dt=60.0)
    pressure = run.dataset["pressure"].sel(node="tank").interp(time=[HOUR - 300, HOUR, END])
    assert np.diff(pressure).tolist() == pytest.approx([0, -FALL * HOUR / BAR], abs=1e-3)
    assert run.time_to("tank", floor) == pytest.approx(HOUR - BAR / FALL, abs=60)


def test_studies_see_a_floor_that_steps_as_the_solver_does():
    """It is up for all of its hour, and takes its ramps of 300 s before and after that."""
    steps = [[0, 20 * BAR], [0.5 * HOUR, 40 * BAR], [1.5 * HOUR, 20 * BAR]]
    (floor,) = floor_limits(limited({"steps": steps}, "curtail_below"))
    times = [1500, 1650, 1800, 5400, 5550, 5700]
    assert (floor.course.at(times) / BAR).tolist() == pytest.approx([20, 30, 40, 40, 30, 20])


def at_risk():
    """It breaks if y is above a half, which is a quarter of the time."""
    return limited(by_day(50 * BAR - (DRAWN + 0.5) * RT / VOLUME * HOUR), uncertain=[Y])


@pytest.mark.campaign
def test_a_sweep_judges_each_time_by_its_limit():
    swept = gasjax.sweep(at_risk(), points=pd.DataFrame({"y": [-1.0, 0.49, 0.51, 1.0]}), dt=600.0)
    assert swept.dataset["broken"].values.ravel().tolist() == [False, False, True, True]
    risk = swept.dataset["violation_by_time"].to_series().droplevel(1)
    assert risk[HOUR] == 0.5 and not risk[risk.index > HOUR].any()
    assert swept.values("pressure_min", "tank")[0] == pytest.approx(50 - 0.9 * FALL * END / BAR)


@pytest.mark.parametrize("method", shared_out(["sampling", "collocation"], slow=["sampling"]))
def test_a_study_judges_each_time_by_its_limit(method):
    study = gasjax.quantify(at_risk(), method=method)
    error = float(study.dataset["joint_violation_error"])
    assert study.joint_violation == pytest.approx(0.25, abs=error) and error < 0.02
    assert study.dataset["critical_time"].item() == HOUR
    later = study.dataset.assign(critical_time=("limit", [END]))
    assert gasjax.Study(study.case, later).limits["value"].item() == 20
    assert not study.dataset["violation_by_time"].sel(time=slice(HOUR + 1, None)).any()
    risks = gasjax.table(study)["tank risk below its limit [%]"].tolist()
    assert risks == pytest.approx([25, 0, 0], abs=100 * error)


@pytest.mark.slow
def test_a_table_has_the_risk_between_steps():
    """The vessel falls by its demand, which is normal, until it is held at its floor."""
    bounds = {"pressure_min": AT_ONE - 0.3 * BAR, "curtail_below": AT_ONE - BAR}
    cold = Y | {"distribution": "normal", "demand": 0.1 * DRAWN}
    study = gasjax.quantify(vessel(END, rules=[], nodes={"tank": bounds}, uncertain=[cold]))
    table = gasjax.table(study, "70 s")
    times = table["time"].dt.total_seconds().to_numpy()[1:]
    true = norm.sf(((FALL * HOUR + 0.3 * BAR) / (FALL * times) - 1) / 0.1)
    error = np.interp(times, study.dataset["time"], study.dataset["violation_by_time_error"][:, 0])
    found = table.filter(like="risk").to_numpy()[:-1, 0] / 100
    assert np.all(abs(found - true) <= error + 1e-4)


@pytest.mark.slow
def test_no_band_dips_below_a_floor():
    """The demand is cut on one day in six."""
    floor = behind(behind(50 * BAR, 33.0), 33.0)
    cold = {"name": "y", "nodes": ["town"], "distribution": "normal", "demand": 3.0}
    case = line({"demand": 30.0, "curtail_below": floor}, horizon=HOUR).replace(uncertain=[cold])
    bands = gasjax.quantify(case).bands([0.001, 0.01, 0.05, 0.1, 0.5], nodes=["town"])
    assert bands.min().item() == pytest.approx(floor / BAR, abs=1e-4)
    true = [floor] * 4 + [behind(behind(50 * BAR, 30.0), 30.0)]
    np.testing.assert_allclose(bands[:, 0, -1], np.divide(true, BAR), atol=bands["error"].item())


@pytest.mark.campaign
def test_a_rare_breach_and_an_ensemble_know_the_limit_of_its_time():
    cold = Y | {"distribution": "normal", "demand": 0.125}
    study = gasjax.quantify(at_risk().replace(uncertain=[cold]), risk_rtol=0.2)
    assert study.design_point("pressure_min", "tank")["y"] == pytest.approx(4, abs=0.03)
    with jax.enable_x64():
        ensemble = gasjax.Ensemble(at_risk())
        assert ensemble.probability(ensemble()) == pytest.approx(0.75, abs=0.02)


@pytest.mark.campaign
def test_a_schedule_lifts_only_while_the_limit_asks_and_an_outage_breaks_it_then():
    limit = {"steps": [[0, 30 * BAR], [8 * HOUR, 50 * BAR]]}
    control = {"compressor": "unit", "times": [0, 4 * HOUR, 6 * HOUR], "min": 1.0, "max": 1.5}
    case = line({"demand": 30.0, "pressure_min": limit}, horizon=12 * HOUR, ratio=1.3)
    best = gasjax.optimize(case.replace(optimize={"controls": [control], "end_linepack": "free"}))
    pressure = gasjax.simulate(best.case).dataset["pressure"].sel(node="town")
    assert pressure[0] < 46 and pressure.sel(time=slice(8 * HOUR, None)).min() == pytest.approx(
        50, abs=0.1
    )
    critical = best.dataset.assign(verified_time_s=("limit", [HOUR]))
    assert gasjax.Optimum(best.case, critical).limits["value"].item() == 30
    failures = gasjax.outages(case, at_time=HOUR, only=["compressors"]).to_dict()["outages"]
    assert [one["first_violation_s"] for one in failures] == pytest.approx([8 * HOUR], abs=1)


def test_every_limit_takes_clock_times_and_is_written_back():
    def daily(first, second):
        return {"steps": [["06:00", first], ["09:00", second]]}

    case = line(ratio=1.1).replace(
        start="2027-01-18 06:00",
        nodes={"town": {"pressure_min": daily("40 barg", "30 barg"), "pressure_max": "70 bar"}},
        pipes={"main": {"velocity_max": daily("10 m/s", "20 m/s")}},
        compressors={"unit": {"power_max": daily("2 MW", "1 MW")}},
        zones={"all": {"pipes": ["main"], "linepack_min": daily("100 t", "50 t")}},
    )
    assert loads(dumps(case)) == case
    own = case.nodes["town"].pressure_min, case.zones["all"].linepack_min
    assert [one.times for one in own] == [(0, 3 * HOUR)] * 2
    np.testing.assert_allclose(own[0].values, [41.01325 * BAR, 31.01325 * BAR])


def test_steps_that_list_the_night_first_keep_the_days_value():
    def nightly(night, day, morning="06:00"):
        return [["22:00", night], [morning, day]]

    case = line(ratio=1.1, horizon=24 * HOUR).replace(
        start="2027-01-18 06:00",
        nodes={"town": {"pressure_min": {"steps": nightly("42 barg", "50 barg")}}},
        compressors={"unit": {"running": nightly(True, False)}},
    )
    for own in (case, case.replace(horizon=20 * HOUR), loads(dumps(case))):
        limit = own.nodes["town"].pressure_min.at([0, 12 * HOUR, 18 * HOUR]) / BAR - 1.01325
        assert limit.tolist() == pytest.approx([50, 50, 42])
        assert own.compressors["unit"].running.at([HOUR, 18 * HOUR]).tolist() == [False, True]
    dated = {"steps": nightly(42e5, 50e5, "2027-01-19 06:00")}
    assert (
        case.replace(nodes={"town": {"pressure_min": dated}}).nodes["town"].pressure_min.at(0)
        == 42e5
    )


@pytest.mark.parametrize("key", ["curtail_below", "pressure_min"])
def test_a_bound_that_no_source_reaches_gets_a_note(key):
    def notes(case, bound):
        return [one for one in case.replace(nodes={"town": {key: bound}}).notes if key in one]

    assert "above the pressure of every source" in notes(line(), by_day(51 * BAR))[0]
    assert not notes(line(), by_day(49 * BAR)) and not notes(line(ratio=1.1), 51 * BAR)
    assert not notes(line().replace(nodes={"well": {"height": 500.0}}), 51 * BAR)


def test_limits_that_cross_at_any_time_are_refused():
    low, high = [[0, 30 * BAR], [HOUR, 50 * BAR]], [[0, 40 * BAR], [HOUR, 60 * BAR]]
    case = limited(low).replace(nodes={"tank": {"pressure_max": high}})
    with pytest.raises(gasjax.InputError, match="swap them"):
        case.replace(nodes={"tank": {"pressure_max": [[0, 60 * BAR], [HOUR, 45 * BAR]]}})
