"""Units on and off."""

import itertools

import numpy as np
import pytest

import gasjax
from gasjax.studies.schedules.switches import Switches
from tests.schedules.cases import HOUR, TIMES, two_units
from tests.solver.runs import run


def runs_of(states):
    return [(state, len(list(run))) for state, run in itertools.groupby(states)]


@pytest.mark.parametrize("initial", ["steady", "periodic"])
def test_the_plans_allowed_are_those_without_a_short_run(initial):
    control = {"compressor": "one", "times": list(4 * HOUR * np.arange(6)), "switch": True}
    case = two_units(0).replace(
        initial=initial, optimize={"controls": [control | {"min_run": "7 h"}]}
    )
    switches = Switches(case)
    for plan in itertools.product([True, False], repeat=6):
        # It has been on for long, and what the horizon cuts short does not count.
        runs = (
            runs_of(3 * plan)[1:-1] if initial == "periodic" else runs_of([True] * 2 + [*plan])[:-1]
        )
        assert switches.allows(np.array(plan)) == all(length >= 2 for _, length in runs), plan
        assert switches.allows(switches.rounded(np.array(plan, float)))


@pytest.mark.slow
def test_with_fixed_set_points_the_plan_is_the_best_that_simulations_find(tmp_path):
    case = two_units(1)
    controls = [{"compressor": id, "times": TIMES[1::2], "switch": True} for id in case.compressors]
    case = case.replace(optimize={"end_linepack": "free", "controls": controls})
    costs = {}
    for plan in itertools.product([True, False], repeat=4):
        states = ([[0, True], *zip(TIMES[1::2], own, strict=True)] for own in (plan[:2], plan[2:]))
        units = {id: {"running": own} for id, own in zip(case.compressors, states, strict=True)}
        ran = run(case.replace(compressors=units), dt=600, dx=1e4, model="euler")
        if ran.pressure["town"].min() > 45e5:
            costs[plan] = ran.solution.objective
    found = gasjax.optimize(case, rtol=2e-3, pressure_tol=0.1)
    assert found.mean == pytest.approx(min(costs.values()), rel=0.01)
    assert found.mean < 0.9 * costs[(True,) * 4]
    table = found.schedule
    off = ~table["runs"] & ~table.groupby("compressor")["runs"].shift(fill_value=False)
    assert not table["runs"].all()
    assert table.loc[off, "after"].isna().all() and table.loc[table["runs"], "after"].notna().all()
    found.save(tmp_path / "best.nc")
    found.save_case(tmp_path / "best.toml")
    assert gasjax.load_result(tmp_path / "best.nc").to_dict() == found.to_dict()
    assert gasjax.load(tmp_path / "best.toml") == found.case
    gasjax.write_report(found, tmp_path / "best.html")
    assert "is off from" in (tmp_path / "best.html").read_text("utf-8")


def test_in_a_periodic_day_a_stop_may_span_midnight():
    control = {"compressor": "one", "times": list(4 * HOUR * np.arange(6)), "switch": True}
    case = two_units(0).replace(
        initial="periodic", optimize={"controls": [control | {"min_run": "12 h"}]}
    )
    stops = {tuple(np.flatnonzero(flips)) for flips in Switches(case).moves(np.ones(6, bool))}
    assert stops >= {tuple(sorted(np.arange(first, first + 3) % 6)) for first in range(6)}
