"""Full-bore ruptures, against the method of characteristics."""

import numpy as np
import pytest

import gasjax
from gasjax.formats import dumps, loads
from gasjax.network.holes import with_holes_at_nodes
from gasjax.report.answer import answer
from gasjax.report.views import view
from tests.field.cases import BAR, HOUR, RT, final, line, pipe
from tests.network.cases import GAS, link
from tests.reference.characteristics import broken_pipe, extrapolated

SOUND, AIR, AREA, DRAG = np.sqrt(RT), 101325.0, np.pi / 16, 0.012
BREAK = {"pipe": "line", "position": 5e3, "diameter": 0.5}
FINE = {"dt": 0.25, "dx": 16.0, "model": "euler"}


def section(horizon=240.0, **leak):
    return gasjax.Case(
        horizon=horizon,
        gas=GAS,
        nodes={"north": {"initial_pressure": 60 * BAR}},
        pipes={"line": pipe("north", "south", 8e3)},
        leaks={"break": BREAK | leak},
    )


def history(run, times, name, **place):
    return np.interp(times, run.dataset["time"], run.dataset[name].sel(place))


def test_the_reference_has_riemanns_solution_without_friction():
    x = np.linspace(0, 1e3, 401)
    (found,) = broken_pipe(x, 60 * BAR + 0 * x, 0 * x, SOUND, 0.0, [2.0], AIR)
    assert found == pytest.approx([60 * BAR, 60 * BAR / np.e, 60 * BAR / np.e / SOUND], rel=5e-3)


@pytest.mark.slow
def test_each_end_chokes_at_its_own_pressure_and_later_stops():
    run = gasjax.simulate(section(), **FINE)
    sides = [
        (5e3, "north", "end of line", [20, 40, 90, 150, 200]),
        (3e3, "south", "start of line beyond break", [15, 30, 60, 100]),
    ]
    for length, closed, end, times in sides:
        at_rest = lambda x: (60 * BAR + 0 * x, 0 * x)  # noqa: E731
        true = extrapolated(length, at_rest, SOUND, DRAG, times, AIR, points=50)
        assert true[0, 1] > 5 * AIR and true[-1, 1] == pytest.approx(AIR)
        found = [BAR * history(run, times, "pressure", node=id) for id in (closed, end)]
        found.append(history(run, times, "flow", edge=end) / AREA)
        np.testing.assert_allclose(np.transpose(found), true, rtol=0.005)
    lost = run.dataset["linepack"][0] - run.dataset["linepack"][-1]
    assert run.to_dict()["released_kg"] == pytest.approx(float(lost), rel=1e-6)
    assert run.events.query("id == 'break'")["from_s"].item() == 0
    leak = run.to_dict()["leaks"]["break"]
    missed = abs(2 * AREA * 60 * BAR / np.e / SOUND - leak["flow_max_kg_s"])
    assert missed <= leak["flow_max_error_kg_s"] < 1.5 * missed


@pytest.mark.campaign
def test_a_run_goes_on_from_before_a_rupture_and_from_during_it():
    whole = gasjax.simulate(section(80.0, open=[[20.0, True]]), **FINE)
    state = gasjax.simulate(section(20.0).replace(leaks={"break": None}), **FINE)
    for _ in range(2):
        state = gasjax.simulate(section(30.0).replace(initial=state), **FINE)
    assert final(state, "north") == pytest.approx(final(whole, "north"), rel=2e-3)


def guarded(horizon=HOUR):
    """A line with a valve on either side of the break."""
    rules = [
        {
            "name": f"shut {side}",
            "when": {"node": f"{side} gate", "pressure_fall_above": "2 bar/min"},
            "delay": "30 s",
            "then": {"valve": f"{side} valve", "open": False},
        }
        for side in ("west", "east")
    ]
    return gasjax.Case(
        horizon=horizon,
        ramp="1 min",
        gas=GAS,
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": 20.0}},
        pipes={
            "feed": pipe("well", "west", 3e4),
            "line": pipe("west gate", "east gate", 2e4),
            "tail": pipe("east", "town", 4e4),
        },
        valves={"west valve": link("west", "west gate"), "east valve": link("east gate", "east")},
        leaks={"break": BREAK | {"position": 8e3, "open": [[600.0, True]]}},
        rules=rules,
    )


@pytest.mark.campaign
def test_a_line_that_carries_gas_breaks_as_by_characteristics():
    """Without rules, the west side is one pipe from the well to the break."""
    run = gasjax.simulate(guarded(50.0).replace(rules=[], leaks={"break": {"open": True}}), **FINE)

    def steady(x):
        pressure = np.sqrt((60 * BAR) ** 2 - 2 * DRAG * RT * (20 / AREA) ** 2 * x)
        return pressure, 20 / AREA * RT / pressure

    times = [10.0, 30.0, 50.0]
    true = extrapolated(3.8e4, steady, SOUND, DRAG, times, AIR, inlet=60 * BAR, points=400)
    found = history(run, times, "flow", edge="end of line")
    np.testing.assert_allclose(found, AREA * true[:, 2], rtol=0.005)


@pytest.mark.slow
def test_line_break_valves_on_both_sides_shut_by_rule():
    case = guarded(2 * HOUR).replace(nodes={"town": {"pressure_min": 40 * BAR}})
    run = gasjax.simulate(case, pressure_tol=0.1)
    shut = run.events.set_index("id")["from_s"]
    assert run.converged
    for side, distance in (("west", 8e3), ("east", 1.2e4)):
        assert 0 < shut[f"shut {side}"] - (600 + distance / SOUND + 30) < 30
        assert abs(final(run, f"{side} valve")) < 1e-6
        assert final(run, f"{side} gate") == pytest.approx(AIR, abs=0.1 * BAR)
    assert final(run, "west") > 59 * BAR and final(run, "town") > 30 * BAR
    told = answer(view(run))
    assert f'"shut west" is active from {shut["shut west"]:.0f} s' in " ".join(told.details)
    assert 'cut off at "east valve"' in told.actions[0] and "raise" not in told.actions[0]


@pytest.mark.slow
def test_without_valves_the_advice_is_to_shut_the_break_in():
    case = guarded(900.0).replace(rules=[], nodes={"town": {"pressure_min": 55 * BAR}})
    (action,) = answer(view(gasjax.simulate(case, **FINE | {"dt": 5.0, "dx": 400.0}))).actions
    assert 'shut in the leak "break"' in action


@pytest.mark.slow
def test_a_town_that_runs_empty_is_told_what_has_cut_it_off():
    with pytest.raises(gasjax.SimulationError, match=r'cut off at "east valve".*curtail_below'):
        gasjax.simulate(guarded(8 * HOUR), dt=60.0, dx=2000.0, model="euler")


def test_it_is_cut_once_and_saved_as_it_is():
    case = with_holes_at_nodes(guarded())
    assert {one.end for one in case.resistors.values()} == {"break"} and len(case.resistors) == 2
    assert with_holes_at_nodes(case) == case == loads(dumps(case))


def test_at_a_node_it_breaks_every_pipe_that_stations_join_to_it():
    case = guarded().replace(leaks={"break": {"node": "west", "pipe": None, "position": None}})
    assert set(with_holes_at_nodes(case).resistors) == {"end of feed", "start of line"}


def test_at_a_source_it_breaks_the_pipe_and_leaves_the_pressure():
    case = with_holes_at_nodes(guarded().replace(leaks={"break": {"pipe": "feed", "position": 0}}))
    assert case.pipes["feed"].length == pytest.approx(1.0) and len(case.resistors) == 2


def test_what_makes_no_sense_is_refused():
    with pytest.raises(gasjax.InputError, match="diameter cannot be uncertain"):
        section().replace(uncertain=[{"name": "size", "leaks": ["break"], "diameter": 0.01}])
    with pytest.raises(gasjax.InputError, match="just one pipe, of this diameter"):
        line().replace(resistors={"end": link("town", "air") | {"choke": 0.6}})
