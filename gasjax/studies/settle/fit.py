"""The set points of one layout that break the limits least, by least squares."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import least_squares

from gasjax.errors import InputError
from gasjax.grids.grid import Grid
from gasjax.network.case import Case
from gasjax.network.limits import PRESSURE, Limit, limits_of
from gasjax.schema.units import BAR
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.studies.optimize.runs import Runner, Solved, Work
from gasjax.studies.optimize.schedule import Free, Schedule
from gasjax.studies.optimize.slack import achieved
from gasjax.studies.settle.layouts import Layout, Network

_CELL = 3000.0  # [m]
_OF_BAND = 0.1  # of the room between two limits: no margin is more
_LOST = 1e3  # [bar] the excess of every limit without a solution
_BITE = 0.995  # of the pressure that a regulator has, so that it begins to throttle
_NO_INPUTS = np.zeros((1, 0))


class Fit(NamedTuple):
    layout: Layout
    excess: Float[np.ndarray, " limit"]  # [bar] over the limits themselves
    misfit: float  # the squares of what the margins lack
    pressure: Float[np.ndarray, " node"]  # [Pa]


def pressure_limits(case: Case) -> list[Limit]:
    return [limit for limit in limits_of(case) if limit.quantity == PRESSURE]


def fit(network: Network, layout: Layout, margin: float, runs: int) -> Fit | None:
    """Aims to keep a `margin` [Pa] to each limit. None if the network cannot run that way."""
    try:
        case = network.steady(layout)
    except InputError:
        return None
    limits = pressure_limits(case)
    runner = Runner(Discretiser(case), Grid.uniform(case, dt=1.0, dx=_CELL), limits, Work())
    bars = np.array([max(limit.value, 1.0) for limit in limits]) / BAR
    nodes = [case.nodes[limit.id] for limit in limits]
    bands = np.array([(node.pressure_max or np.inf) - (node.pressure_min or 0) for node in nodes])
    margins = np.minimum(margin, _OF_BAND * bands) / BAR
    schedule = Schedule(case) if case.optimize else None

    @functools.lru_cache(maxsize=4)
    def solve(x: tuple[float, ...]) -> tuple[Solved, np.ndarray | None]:
        controls = schedule.controls(np.array(x)) if schedule else controls_of(case)
        (run,), traces = runner.solve(controls, _NO_INPUTS)
        return run, traces.excess[0, 0] * bars if traces.ok[0] else None

    def lacking(x: Free) -> Float[np.ndarray, " limit"]:
        excess = solve(tuple(x))[1]
        return np.full(len(limits), _LOST) if excess is None else np.maximum(excess + margins, 0)

    def slopes(x: Free) -> Float[np.ndarray, "limit free"]:
        assert schedule
        found = runner.slopes([solve(tuple(x))[0]], schedule.directions).excess[0, :, 0]
        return (found * bars * (lacking(x) > 0)).T

    x = schedule.start if schedule else np.zeros(0)
    if solve(tuple(x))[1] is None:
        return None
    for _ in range(2 if runs else 0):
        if not (schedule and lacking(x).any()):
            break
        start = min(
            _biting(schedule, x, solve(tuple(x))[0]), x, key=lambda x: lacking(x).max() >= _LOST
        )
        found = least_squares(lacking, start, slopes, (-1, 1), "dogbox", 1e-3, max_nfev=runs).x
        x = min(found, x, key=lambda x: np.square(lacking(x)).sum())
    run, excess = solve(tuple(x))
    assert excess is not None
    if schedule:
        values = {
            knot.id: float(one)
            for knot, one in zip(schedule.knots, schedule.values(x), strict=True)
        }
        layout = layout._replace(
            values={id: values.get(id, one) for id, one in layout.values.items()}
        )
    return Fit(
        layout, excess, float(np.square(lacking(x)).sum()), np.asarray(run.solution.pressure)[0]
    )


def _biting(schedule: Schedule, x: Free, run: Solved) -> Free:
    """A set point that is not met has no slope, so it is moved just past what is achieved."""
    values, solution = schedule.values(x), run.solution
    for k, knot in enumerate(schedule.knots):
        reached = achieved(schedule.original, knot.id, solution)[0]
        if abs(reached - values[k]) > 1e-5 * values[k]:
            values[k] = reached * (_BITE if reached < values[k] else 1 / _BITE)
    return schedule.scaled(values)
