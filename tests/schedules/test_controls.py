"""Valves and nodes as controls, caps in the way, and what is saved of a schedule."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.formats import dumps, loads, rewrite
from gasjax.network.limits import limits_of
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.studies.explain import caps_met
from gasjax.studies.optimize.search import Search
from gasjax.studies.options import Options, set_up
from gasjax.studies.schedules.runs import Runner, Work
from gasjax.studies.schedules.schedule import Schedule
from tests.field.cases import FIXED, behind, line, resistance
from tests.reference.integrate import solve
from tests.schedules.cases import curtailed, free
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, jump_needed, most_flow, power, station

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def tariff():
    return gasjax.optimize(HERE / "tariff.toml")


def test_the_tariff_case_costs_what_slsqp_finds_on_another_solver(tariff):
    assert tariff.converged
    assert tariff.mean == pytest.approx(5442, rel=0.01)
    true = solve(tariff.case, element_length=1.5e4)
    assert true.objective == pytest.approx(tariff.mean, rel=2e-4)
    assert true.minimum[true.nodes.index("town")] > 47.98 * BAR
    assert true.linepack[1] == pytest.approx(true.linepack[0], rel=1e-3)
    assert tariff.linepack == pytest.approx(true.linepack, rel=1e-4)
    assert not tariff.warnings


def test_the_report_has_the_tariff_and_the_saving(tariff, tmp_path):
    gasjax.write_report(tariff, tmp_path / "best.html")
    page = (tmp_path / "best.html").read_text("utf-8")
    assert "against the tariff" in page
    assert f"{1 - tariff.mean / tariff.mean_before:.1%}" in page


@pytest.mark.parametrize("spelling", ["barg", "psig"])
def test_a_saved_schedule_keeps_its_gauge_pressures(spelling, tmp_path):
    text = (HERE / "tariff.toml").read_text("utf-8").replace(' bar"', f' {spelling}"')
    text = re.sub(r"(?m)^(well|town) = {", r"\1 = { height = '700 m',", text)
    high = "".join(f"{id} = {{ height = '700 m' }}\n" for id in ("suction", "discharge"))
    text = text.replace("[pipes]", f"{high}[pipes]").replace('"46 psig"', '"46 bar"')
    (tmp_path / "gauge.toml").write_text(text, "utf-8")
    case = gasjax.load(tmp_path / "gauge.toml")
    schedule = Schedule(case)
    best = schedule.case(np.linspace(-0.9, 0.7, len(schedule.knots)) ** 3, schedule.switches.own)
    rewrite(best, tmp_path / "best.toml")
    saved = tomllib.loads((tmp_path / "best.toml").read_text("utf-8"))
    assert saved["nodes"]["well"]["pressure"] == f"50 {spelling}"
    assert saved["compressors"]["station"]["outlet_pressure"][-1][1].endswith(spelling)
    for _, pressure in saved["compressors"]["station"]["outlet_pressure"]:
        assert re.fullmatch(rf"[\d.]{{1,8}} {spelling}", pressure)
    assert gasjax.load(tmp_path / "best.toml") == best


def test_one_step_makes_a_schedule_of_steps():
    case = station({"steps": [[0, 2 * BAR]]}, control={"times": [0.0, HOUR / 2]}, uncertain=[])
    schedule = Schedule(loads(dumps(case)))
    assert schedule.series(schedule.start)["unit"].steps


def two_ways(**changes):
    """The town gets its gas through the station, or for nothing from a second source."""
    case = line(
        {"demand": 30.0, "pressure_min": 46 * BAR}, horizon=HOUR, ratio=1.1, non_return=True
    )
    spur = case.pipes["main"].model_copy(update={"start": "gate"})
    return case.replace(pipes={"spur": spur}, **changes)


@pytest.mark.parametrize("kind", ["supply", "pressure", "flow", "outlet_pressure"])
def test_each_kind_of_control_relieves_the_station_as_far_as_it_may(kind):
    """The other source can give 5 kg/s. The closed valve and the low pressure have no slope."""
    most = 5.0 if kind in ("supply", "flow") else np.sqrt((46 * BAR) ** 2 + resistance() * 25)
    start = 0.0 if most == 5 else 40 * BAR
    if kind in ("supply", "pressure"):
        keys = {"nodes": {"gate": {kind: start} | ({"non_return": True} if start else {})}}
        control = free("node", "gate", start, most)
    else:
        keys = {"nodes": {"other": {"pressure": 60 * BAR}}}
        keys["control_valves"] = {"gate": {"from": "other", "to": "gate", kind: start}}
        control = free("control_valve", "gate", start, most)
    controls = [free("compressor", "unit", 1.0, 1.5), control]
    found = gasjax.optimize(two_ways(**keys, optimize={"controls": controls}))
    ratio = np.sqrt((46 * BAR) ** 2 + resistance() * 625) / behind(50 * BAR, 25)
    assert found.controls["gate"][0][1] == pytest.approx(most / (BAR if start else 1), rel=1e-3)
    assert found.controls["unit"][0][1] == pytest.approx(ratio, abs=2e-3)


@pytest.mark.slow
def test_free_valves_and_nodes_have_gradients_and_columns():
    times = [0.0, 0.5 * HOUR]
    case = two_ways(
        nodes={
            "other": {"pressure": 60 * BAR},
            "well": {"pressure": [[t, 50 * BAR] for t in times]},
        },
        control_valves={"gate": {"from": "other", "to": "gate", "flow": [[0, 2.0], [900, 6.0]]}},
        optimize={
            "controls": [free("node", "well", 4e6, 6e6), free("control_valve", "gate", 0, 9)]
        },
    )
    slopes = gasjax.simulate(case, gradient=True, **FIXED).gradient["controls"]

    def changed(table, id, key, last):
        series = getattr(getattr(case, table)[id], key)
        values = gasjax.Series(series.times, [series.values[0], last])
        return gasjax.simulate(case.replace(**{table: {id: {key: values}}}), **FIXED).objective

    high, low = (changed("nodes", "well", "pressure", (50 + d) * BAR) for d in (1e-3, -1e-3))
    assert slopes["well"][1] == pytest.approx((high - low) / 2e-3, rel=1e-4)
    high, low = (changed("control_valves", "gate", "flow", 6 + d) for d in (1e-3, -1e-3))
    assert slopes["gate"][1] == pytest.approx((high - low) / 2e-3, rel=1e-4)
    swept = gasjax.sweep(case, points=pd.DataFrame({"gate@15 min [kg/s]": [6.001]}), **FIXED)
    assert swept.mean == pytest.approx(high, rel=1e-9)


def test_a_set_point_beyond_a_cap_does_not_stall_the_search():
    capped = station(18 * BAR, unit={"caps": {"ratio": 1.1}}, control={"min": 0.0, "max": 40 * BAR})
    found = gasjax.optimize(capped.replace(uncertain=[]))
    assert found.controls["unit"][0][1] * BAR == pytest.approx(jump_needed(DEMAND), abs=0.01 * BAR)


@pytest.mark.slow
def test_where_a_cap_makes_cuts_unavoidable_it_is_named_and_the_best_schedule_runs_at_it():
    most = 1000 * power(jump_needed(DEMAND + 0.2 * SPREAD), DEMAND + 0.2 * SPREAD)
    with pytest.raises(gasjax.InfeasibleError, match=r'(?s)"town" cut.*its power cap') as e:
        gasjax.optimize(curtailed(unit={"caps": {"power": most}}), samples=128, rtol=1e-2)
    assert e.value.best.probability == pytest.approx(0.6, abs=0.03)


@pytest.mark.slow
def test_a_collapse_counts_against_a_schedule_where_no_limit_does():
    case = station(10 * BAR, town={"demand": 85.0, "pressure_min": None})
    found = gasjax.optimize(case, samples=128, rtol=1e-2)
    assert found.feasible and found.mean < found.mean_before
    assert "no limits" in found.warnings[0]


@pytest.mark.slow
def test_an_outage_is_one_of_the_risks():
    """The unit is out at some time with a probability of 0.05, which is all that it may be lost."""
    outage = {"name": "trip", "outage": "unit", "probability": 0.05, "duration": 10 * HOUR}
    case = curtailed(4 * BAR, town={"demand": 50.0}, optimize={"probability": 0.8})
    case = case.replace(uncertain=[*case.uncertain, outage], optimize={"end_linepack": "free"})
    search = Search(Schedule(case), Options(), 256, 0)
    model = search._modeller.at(search.schedule.start, search.goal, rough=True)
    without = ((most_flow(4 * BAR) - 50) / SPREAD + 1) / 2
    assert without - 0.1 < model.probability_at_origin < without - 0.01


def test_too_much_gas_breaks_the_upper_limit_and_not_the_lower():
    """In one sample the town feeds gas, which cannot pass the unit backwards."""
    case, ys = station(town={"pressure_max": 70 * BAR}), np.array([[-5.0], [50.0]])
    runner = Runner(
        Discretiser(case), gasjax.Grid.uniform(case, dt=HOUR, dx=5e3), limits_of(case), Work()
    )
    runs = runner.summary(controls_of(case), ys, grouped=False)
    assert (runs.excess > 0).tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"times": [0], "min": 0, "max": 1}, "give one of"),
        (free("node", "town", 0, 1), "neither a pressure nor a supply"),
        (free("node", "unit", 0, 1), 'write compressor = "unit"'),
        (free("node", "well", "1 kg/s", "2 kg/s"), "the node's set point is pressure"),
        (free("node", "well", "60 bar", "50 bar"), '"min" is above "max"'),
        (free("node", "well", "40 bar", "50 bar", switch=True), '"switch" stops a compressor'),
        (free("compressor", "unit", 0, 1, min_run="1 h"), '"min_run" belongs'),
        ({"compressor": "unit", "times": [0], "min": 0}, '"max" is missing'),
    ],
)
def test_a_control_at_fault_is_named(control, message):
    with pytest.raises(gasjax.InputError, match=message):
        station(optimize={"controls": [control]})


def test_a_cap_is_named_only_for_the_spells_in_which_it_acts():
    peaks = [[0, 10], [2 * HOUR, DEMAND], [4 * HOUR, 10], [8 * HOUR, 10], [10 * HOUR, DEMAND]]
    case = station(unit={"caps": {"flow": 0.8 * DEMAND}, "pressure_jump": 5 * BAR}).replace(
        horizon=10 * HOUR, uncertain=[], optimize=None, nodes={"town": {"demand": peaks}}
    )
    on, _ = set_up(case, Options(dt=300, dx=5e3, model="semilinear"))
    (solution,) = on.run(controls_of(case), np.zeros((1, 0)))
    first, second = caps_met(case, solution, case.horizon)["unit", "flow cap"].split(" and ")
    assert first.startswith(("from 1", "from 2")) and second.endswith("to 10 h")
