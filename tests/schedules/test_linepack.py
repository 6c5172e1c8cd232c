"""What a schedule has to leave for the next day."""

from pathlib import Path

import numpy as np
import pytest

import gasjax
from gasjax.formats import dumps, loads
from gasjax.solver.problem import Discretiser
from gasjax.studies.schedules.linepack import EndLinepack, stores_of
from gasjax.studies.schedules.runs import Runner, Work
from gasjax.studies.schedules.schedule import Schedule
from tests.schedules.cases import BAR, HOUR, free

HERE = Path(__file__).parent


def drains(end_linepack=None, **changes):
    return (
        gasjax.load(HERE / "drains.toml")
        .replace(**changes)
        .replace(optimize={"end_linepack": end_linepack})
    )


def with_stores(end_linepack=None, draw=0.0, **changes):
    """Gas can pass from the high store to the town, and from there to the low one for nothing."""
    times = [6 * HOUR]
    controls = [
        free("compressor", "station", "45 bar", "75 bar", [2 * HOUR, 10 * HOUR, 12 * HOUR]),
        free("control_valve", "draw", 0, 9, times),
        free("control_valve", "fill", 0, 9, times),
    ]
    return drains(
        end_linepack,
        nodes={
            "high": {"volume": 2e4, "initial_pressure": 90 * BAR},
            "low": {"volume": 2e4, "initial_pressure": 20 * BAR},
        },
        control_valves={
            "draw": {"from": "high", "to": "town", "flow": [[0, draw]]},
            "fill": {"from": "well", "to": "low", "flow": [[0, 0.0]]},
        },
        optimize={"controls": controls},
        **changes,
    )


def gain(case):
    linepack = gasjax.simulate(case).dataset["linepack"].values
    return linepack[-1] / linepack[0] - 1


def test_by_default_a_schedule_ends_with_what_it_began_with():
    found = gasjax.optimize(drains())
    assert found.converged and not found.warnings
    assert found.mean == pytest.approx(24540, rel=1e-3)
    assert -1e-4 < gain(found.case) < 1e-3


def test_a_free_end_empties_the_pipe_and_an_amount_fills_it():
    found = gasjax.optimize(drains("free"))
    assert found.mean == pytest.approx(19067, rel=1e-3)
    assert gain(found.case) == pytest.approx(-0.147, abs=1e-3)
    assert gasjax.optimize(drains("2100 t")).linepack[1] == pytest.approx(2.1e6, rel=1e-3)


def test_a_schedule_may_lose_as_much_as_the_cases_own():
    case = drains(compressors={"station": {"outlet_pressure": [[0, 62 * BAR], [HOUR, 58 * BAR]]}})
    assert gain(case) < -0.05
    assert gain(gasjax.optimize(case).case) == pytest.approx(gain(case), abs=1e-3)


def test_an_end_out_of_reach_is_named_with_the_way_out():
    with pytest.raises(gasjax.InfeasibleError, match=r'(?s)ends at.*max of its control.*"free"'):
        gasjax.optimize(drains("9000 t"))


def test_one_store_does_not_make_up_for_another():
    found = gasjax.optimize(with_stores())
    assert found.converged
    assert gasjax.simulate(found.case).nodes.pressure_final_bar["high"] > 89.9


def test_a_store_that_cannot_be_kept_is_named():
    with pytest.raises(gasjax.InfeasibleError, match=r'store "high" ends at 8.*below 90'):
        gasjax.optimize(with_stores("start", draw=2.0))


@pytest.mark.parametrize(
    ("target", "own", "least"),
    [
        (None, [90, 70, 30], [90, 70, 20]),
        (None, [np.nan] * 3, [100, 90, 20]),
        ("start", None, [100, 90, 20]),
        (50.0, None, [50]),
        ("free", None, []),
    ],
)
def test_what_each_stock_has_to_end_with(target, own, least):
    start = np.array([100.0, 90.0, 20.0])
    kept = EndLinepack.of(with_stores(target), lambda: np.array([start, own]))
    assert kept.missing(np.array([start, 0 * start])).tolist() == least


def test_a_volume_on_the_line_is_linepack_and_no_store():
    case = with_stores().replace(nodes={"town": {"volume": 1e4}})
    assert stores_of(case) == ["high", "low"]


def test_a_period_keeps_only_its_caverns_and_needs_their_levels():
    assert not EndLinepack.of(drains(initial="periodic"), pytest.fail).kept.size
    case = with_stores("start", initial="periodic")
    assert EndLinepack.of(case, pytest.fail).kept.tolist() == [0, 1, 2]
    with pytest.raises(gasjax.InputError, match=r'"low".*"initial_pressure"'):
        EndLinepack.of(case.replace(nodes={"low": {"initial_pressure": None}}), pytest.fail)


@pytest.mark.slow
def test_in_a_period_lines_close_and_a_store_loses_what_is_drawn():
    case = with_stores(draw=1.0, initial="periodic")
    schedule = Schedule(case)
    station = schedule.series(np.linspace(-0.5, 0.5, len(schedule.knots)))["station"]
    assert station.at(0.0) == station.at(case.horizon) != station.at(2 * HOUR)
    x, case = schedule.start, schedule.case(schedule.start, schedule.switches.own)
    runner = Runner(Discretiser(case), gasjax.Grid.uniform(case, dt=900, dx=1e4), [], Work())
    runs, traces = runner.solve(schedule.controls(x), np.zeros((1, 0)))
    lost = -np.diff(traces.linepack[0], axis=0)[0]
    assert lost[0] == pytest.approx(12 * HOUR, rel=1e-3) and lost[1] > 0
    k = [knot.id for knot in schedule.knots].index("draw")
    slopes = runner.slopes(runs, schedule.directions)
    other = runner.solve(schedule.controls(x + 1e-3 * np.eye(len(x))[k]), np.zeros((1, 0)))[1]
    for slope, new, old in zip(slopes[3:5], other[3:5], traces[3:5], strict=True):
        change = (new - old)[0] / 1e-3
        np.testing.assert_allclose(slope[0, k], change, atol=0.01 * np.abs(change).max())


@pytest.mark.parametrize(("target", "value"), [("6.5 MNm3", 5.2e6), ("free", "free")])
def test_the_end_linepack_is_saved(target, value):
    case = drains(target, gas={"norm_density": 0.8})
    assert loads(dumps(case)).optimize.end_linepack == pytest.approx(value)
