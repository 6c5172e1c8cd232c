"""Lines with two units that may be switched, and the best of all their plans."""

import itertools
import random
from unittest import mock

import numpy as np

import gasjax
from gasjax.network.limits import limits_of
from gasjax.solver.problem import Discretiser
from gasjax.studies.optimize.descent import Descent
from gasjax.studies.optimize.grids import coarse_grid
from gasjax.studies.optimize.model import Goal, Model
from gasjax.studies.optimize.runs import Runner, Work
from gasjax.studies.optimize.scenarios import Scenarios
from gasjax.studies.optimize.schedule import Schedule
from tests.network.cases import GAS, link

BAR, HOUR = 1e5, 3600.0
TIMES = [0.0, 6 * HOUR, 12 * HOUR, 18 * HOUR, 24 * HOUR]


def two_units(seed):
    """Four periods. The units of even seeds are in series, and the others side by side."""
    draw = random.Random(seed).random

    def between(low, high):
        return low + (high - low) * draw()

    def pipe(start, end, length):
        return link(start, end, length=length, diameter=0.7, roughness=5e-5)

    def unit(start, end, **keys):
        drive = (between(100, 900), between(0.9, 1.2), between(0, 2e-4))
        return link(start, end, outlet_pressure=62 * BAR, non_return=True, drive=drive, **keys)

    pipes = {"feed": pipe("well", "a", 2e4), "last": pipe("d", "town", between(6e4, 9e4))}
    if seed % 2:
        pipes["middle"] = pipe("b", "d", between(3e4, 6e4))
        units = {id: unit("a", "b", caps={"power": between(1.3e6, 2e6)}) for id in ("one", "two")}
    else:
        pipes["middle"] = pipe("b", "c", between(4e4, 8e4))
        units = {"one": unit("a", "b"), "two": unit("c", "d")}
    demand = [[time + 3 * HOUR, between(30, 85)] for time in TIMES[:-1]]
    free = {"times": TIMES, "min": 45 * BAR, "max": 70 * BAR, "switch": True}
    free |= {"min_run": 12 * HOUR} if seed % 3 == 2 else {}
    return gasjax.Case(
        horizon=TIMES[-1],
        gas=GAS,
        nodes={
            "well": {"pressure": 52 * BAR},
            "town": {"demand": demand, "pressure_min": 45 * BAR},
        },
        pipes=pipes,
        compressors=units,
        objective={"price": {"steps": [[time, between(30, 150)] for time in TIMES[:-1]]}},
        optimize={
            "end_linepack": "start" if seed % 4 < 2 else None,
            "controls": [{"compressor": id} | free for id in units],
        },
    )


def by_enumeration(case, finalists=3):
    """Each plan's set points are optimised on a coarse grid, and the best few by `optimize`."""
    schedule, y, limits, found = Schedule(case), np.zeros(0), limits_of(case), []
    grid, goal = coarse_grid(case, schedule.switches), Goal(1.0, False, case.optimize.end_linepack)
    for plan in map(np.array, itertools.product([True, False], repeat=8)):
        if not schedule.switches.allows(plan):
            continue
        x = np.full(len(schedule.start), 0.4)
        runner = Runner(Discretiser(schedule.case(x, plan)), grid, limits, Work())
        runs, run = runner.solve(schedule.controls(x), y[None])
        if run.ok[0]:
            scenarios = Scenarios.certain(y, run)
            model = Model(schedule, runner, scenarios, None, goal, runs, run, np.zeros(len(limits)))
            outcome = Descent(model, 3e-4, penalty=100.0).minimise(x, 3)
            found.append((outcome.rank, schedule.case(outcome.point.x, plan)))
    best = (one for _, one in sorted(found, key=lambda pair: pair[0])[:finalists])
    return min(map(with_its_plan, best), key=lambda optimum: optimum.mean)


def with_its_plan(case):
    """The optimum if only the set points are free."""
    with mock.patch("gasjax.studies.optimize.search.best_plan", lambda m, r, *own: (*own, True)):
        return gasjax.optimize(case)
