import json

import numpy as np
import pytest
from typer.testing import CliRunner

import gasjax
from gasjax.cli import app
from tests.effort import shared_out
from tests.field.cases import BAR, HOUR, RT, line, pipe
from tests.network.cases import GAS, link

AT, FOR = 2 * HOUR, 3 * HOUR


@pytest.fixture(scope="module")
def case():
    """Two wells and a field feed a town. A village lies behind a valve."""
    return gasjax.Case(
        horizon=8 * HOUR,
        gas=GAS,
        nodes={
            "well": {"pressure": 50 * BAR},
            "spare": {"pressure": 52 * BAR},
            "field": {"supply": 12.0},
            "town": {"demand": 60.0, "pressure_min": 46.8 * BAR, "curtail_below": 44 * BAR},
            "village": {"demand": 4.0, "pressure_min": 40 * BAR},
        },
        pipes={
            "feed": pipe("well", "inlet", 2e4),
            "main": pipe("outlet", "town", 2e4),
            "second": pipe("spare", "town", 9e4),
            "third": pipe("field", "town", 1e4),
            "spur": pipe("gate", "village", 2e3),
        },
        compressors={"unit": link("inlet", "outlet", pressure_jump=2 * BAR)},
        valves={"cock": link("town", "gate")},
    )


@pytest.fixture(scope="module")
def result(case):
    return gasjax.outages(case, at_time="2 h", duration=FOR)


def first_violation(run):
    """From the histories of a simulation."""
    times, firsts = run.dataset["time"].values, [np.nan]
    for id, node in run.case.nodes.items():
        over = (node.pressure_min or 0) / BAR - run.dataset["pressure"].sel(node=id).values
        if (step := (over > 0).argmax()) > 0:
            firsts.append(np.interp(0, over[step - 1 : step + 1], times[step - 1 : step + 1]))
    return np.fmin.reduce(firsts)


SCHEDULED = {
    "unit": {"compressors": {"unit": {"running": [[0, True], [AT, False], [AT + FOR, True]]}}},
    "field": {"nodes": {"field": {"supply": {"steps": [[0, 12], [AT, 0], [AT + FOR, 12]]}}}},
}


@pytest.mark.parametrize("id", SCHEDULED)
def test_a_row_is_a_simulation_of_that_failure(case, result, id):
    row, run = result.to_frame().loc[id], gasjax.simulate(case.replace(**SCHEDULED[id]))
    assert row.first_violation_s == pytest.approx(first_violation(run), abs=60, nan_ok=True)
    assert row.unserved_kg == pytest.approx(run.unserved.sum(), rel=0.01)


def least_margin(run):
    lowest = run.dataset["pressure"].sel(time=slice(AT, None)).min("time")
    limits = {
        id: node.pressure_min / BAR for id, node in run.case.nodes.items() if node.pressure_min
    }
    return min(float(lowest.sel(node=id)) - limit for id, limit in limits.items())


def test_a_pipe_fails_as_if_valves_shut_it_in(case, result):
    shut = [[0, True], [AT, False], [AT + FOR, True]]
    valves = {"a": link("spare", "near", open=shut), "b": link("far", "town", open=shut)}
    run = gasjax.simulate(
        case.replace(pipes={"second": link("near", "far")}, valves=valves), pressure_tol=0.1
    )
    row = result.to_frame().loc["second"]
    assert row.time_to_act_s == pytest.approx(first_violation(run) - AT, abs=60)
    assert row.least_margin == pytest.approx(least_margin(run), rel=0.05)
    assert (row.margin_id, row.margin_unit) == ("town", "bar")


def test_a_limit_that_broke_and_recovered_before_is_no_failures_doing(case):
    peak = {"town": {"demand": [[0, 90.0], [HOUR, 60.0]]}}
    result = gasjax.outages(case.replace(nodes=peak), at_time="6 h", only=["compressors"])
    assert gasjax.simulate(result.case).nodes.pressure_min_bar["town"] < 46.8
    assert result.table.first_violation_s.isna().all() and result.table.least_margin[0] > 0


def test_a_station_fails_as_if_all_its_units_stopped(case):
    unit = link("inlet", "outlet", pressure_jump=2 * BAR, caps={"power": "1 MW"})
    case = case.replace(compressors={"unit": unit, "twin": unit}, start="2027-01-18 06:00")
    case = case.replace(nodes={"town": {"pressure_min": 47.8 * BAR}})
    table = gasjax.outages(case, at_time="08:00", only=["compressors", "stations"]).to_frame()
    off = {"running": [["08:00", False]]}
    run = gasjax.simulate(case.replace(compressors={"unit": off, "twin": off}))
    assert table.first_violation_s.dropna().to_dict() == pytest.approx(
        {"unit + twin": first_violation(run)}, abs=60
    )
    assert table.least_margin["unit + twin"] == pytest.approx(least_margin(run), abs=0.02, rel=0.05)


def test_a_supply_that_loses_its_only_pipe_trips(result):
    table = result.to_frame()
    assert (table.trip_node["third"], table.trip_s["third"]) == ("field", AT)
    assert result.converged


def test_a_zone_that_is_cut_off_lives_on_its_linepack(case, result):
    intact = gasjax.simulate(case).nodes.pressure_final_bar["village"] * BAR
    per_pascal = np.pi / 4 * 0.5**2 * 2e3 / RT
    row = result.to_frame().loc["cock"]
    assert row.first_violation_s == pytest.approx(AT + (intact - 40 * BAR) * per_pascal / 4, abs=10)
    assert (row.violation_id, row.collapse_node in ("village", "gate")) == ("village", True)
    assert row.unserved_kg == pytest.approx(4 * FOR - 0.9 * intact * per_pascal, rel=0.05)


@pytest.mark.slow
def test_without_its_only_source_a_network_serves_its_linepack_alone():
    case = line(horizon=12 * HOUR, outlet_pressure=55 * BAR)
    packed = float(gasjax.simulate(case).dataset["linepack"][0])
    unserved = gasjax.outages(case).to_frame().unserved_kg["well"]
    assert unserved == pytest.approx(30 * case.horizon - 0.9 * packed, rel=0.05)


def test_the_worst_comes_first_and_all_is_kept(result, tmp_path):
    rows = result.to_dict()["outages"]
    assert {row["id"] for row in rows} == {
        "well",
        "spare",
        "field",
        "unit",
        "cock",
        *result.case.pipes,
    }
    times = [row["first_violation_s"] or np.inf for row in rows]
    assert times == sorted(times)
    result.save(tmp_path / "outages.nc")
    result.save(tmp_path / "outages.csv")
    loaded = gasjax.load_result(tmp_path / "outages.nc")
    assert loaded.to_dict() == result.to_dict()
    gasjax.write_report(loaded, tmp_path / "report.html")
    assert "by unserved gas" in (tmp_path / "report.html").read_text()


def test_the_command_ranks_steady_failures(tmp_path):
    gasjax.save(line({"demand": 30.0, "pressure_min": 48 * BAR}, ratio=1.2), tmp_path / "c.toml")
    done = CliRunner().invoke(app, ["outages", str(tmp_path / "c.toml"), "--json"])
    rows = {row["id"]: row for row in json.loads(done.stdout)["outages"]}
    assert (rows["unit"]["first_violation_s"], rows["unit"]["violation_id"]) == (0, "town")
    assert rows["well"]["collapse_s"] == 0
    assert (
        "4 of 4 single failures"
        in CliRunner().invoke(app, ["outages", str(tmp_path / "c.toml")]).stdout
    )


@pytest.mark.parametrize(
    "options", [{"at_time": "9 h"}, {"at_time": "6 bar"}, {"duration": 0}, {"only": "pumps"}]
)
def test_a_bad_time_is_named(case, options):
    with pytest.raises(gasjax.InputError, match=next(iter(options))):
        gasjax.outages(case, **options)


def with_trip(case, id="unit", **keys):
    return case.replace(uncertain=[{"name": "trip", "outage": id, "probability": 0.2} | keys])


def test_a_random_outage_is_replayed_at_its_time(case):
    frail = with_trip(case, duration=FOR)
    scheduled = gasjax.simulate(case.replace(**SCHEDULED["unit"]))
    replayed = gasjax.simulate(frail, at=[AT / case.horizon])
    np.testing.assert_allclose(replayed.nodes, scheduled.nodes, atol=0.02)
    assert ("unit", "off", AT, AT + FOR) in map(tuple, replayed.events.to_numpy())
    np.testing.assert_allclose(gasjax.simulate(frail).nodes, gasjax.simulate(case).nodes, atol=0.02)


@pytest.mark.parametrize("id", shared_out(["field", "well"], slow=["well"]))
def test_a_random_outage_breaks_the_limit_unless_it_comes_too_late(case, result, id):
    delay = result.to_frame().first_violation_s[id] - AT
    expected = 0.2 * (1 - delay / case.horizon)
    tolerance = 0.002 if id == "field" else 0.01  # without the well, runs take long
    study = gasjax.quantify(with_trip(case, id), risk_tol=tolerance, rtol=1e-2)
    assert (study.method, study.converged) == ("sampling", True)
    error = study.dataset["joint_violation_error"]
    assert abs(study.joint_violation - expected) <= error <= tolerance
    swept = gasjax.sweep(with_trip(case, id), samples=128, rtol=1e-2)
    assert swept.joint_violation == pytest.approx(expected, abs=0.02)


def test_a_supply_that_is_out_has_no_gradient(case):
    more = {"name": "more", "nodes": ["field"], "supply": 2.0}
    frail = case.replace(uncertain=[more, *with_trip(case, "field").uncertain])
    fixed = {"dt": 600.0, "dx": 5e3, "model": "semilinear"}
    low, high = (gasjax.simulate(frail, at=[y, 0.5], **fixed).objective for y in (-1e-3, 1e-3))
    run = gasjax.simulate(frail, at=[0, 0.5], gradient=True, **fixed)
    assert run.gradient["uncertain"] == pytest.approx(
        {"more": (high - low) / 2e-3, "trip": 0}, rel=1e-4
    )


def test_a_sparse_grid_refuses_an_outage(case):
    with pytest.raises(gasjax.InputError, match=r'"trip".*sampling'):
        gasjax.quantify(with_trip(case), method="collocation")


@pytest.mark.campaign
def test_each_row_of_gaslib40_is_a_simulation_of_that_failure():
    case = gasjax.load("gaslib40")
    lowest = gasjax.simulate(case).nodes.pressure_min_bar
    exits = [id for id, node in case.nodes.items() if node.demand]
    case = case.replace(nodes={id: {"pressure_min": BAR * (lowest[id] - 0.3)} for id in exits})
    table = gasjax.outages(case, at_time=AT, only=["compressors", "sources"]).to_frame()
    assert len(table) == 9
    assert table["first_violation_s"].count() >= 5
    for id, row in table.iterrows():
        at = None
        if id in case.compressors:
            failed = case.replace(compressors={id: {"running": [[0, True], [AT, False]]}})
        else:
            failed, at = with_trip(case, id), [AT / case.horizon]
        run = gasjax.simulate(failed, at=at, rtol=1e-2)
        limits = [case.nodes[id].pressure_min / BAR for id in exits]
        until = np.nan_to_num(row.first_violation_s, nan=case.horizon)
        times = np.append(run.dataset["time"][run.dataset["time"] < until], until)
        margins = [
            np.interp(times, run.dataset["time"], run.dataset["pressure"].sel(node=id)) - limit
            for id, limit in zip(exits, limits, strict=True)
        ]
        assert np.min(margins) > -0.02, id
        assert np.isnan(row.first_violation_s) or np.min(margins) < 0.02, id
