"""What follows from each failure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.ensemble.histories import interpolated
from gasjax.grids.breaks import SAME_TIME
from gasjax.network.case import edge_ids
from gasjax.network.limits import (
    VELOCITY,
    Limit,
    crossing_times,
    excess,
    histories_of,
    limits_of,
    observed,
    with_corners,
)
from gasjax.solver.solution import Solution, status_of
from gasjax.studies.failures import Failure, isolable
from gasjax.studies.gas_range import beyond_range
from gasjax.studies.outages.collapses import with_floors
from gasjax.studies.outages.runs import Run, Setting
from gasjax.studies.outages.trips import with_trips

_TIMES, _SOON = 97, (60, 120, 300, 600)  # at which histories are kept; and after the failure [s]
_HELD = 1e-5  # of a limit: a margin that never leaves so small a range is that of a set point

Day = dict[str, Float[np.ndarray, "time ..."]]  # histories by name, in SI


class Margin(NamedTuple):
    """The least, of all limits."""

    limit: Limit
    size: float  # in SI; below zero if it is broken
    time: float  # [s]


class Contingency(NamedTuple):
    """What does not happen is NaN or None."""

    failure: Failure
    first: float  # [s] when a limit breaks, or the solution ends
    limit: Limit | None
    margin: Margin | None  # None if the solution ends
    unserved: float  # [kg] until the solution ends
    end: float  # [s] of the solution
    end_node: str | None
    converged: bool
    pressure_error: float  # [Pa]
    day: Day | None
    beyond: Sequence[str] = ()  # see `beyond_range`


def times_of(setting: Setting) -> Float[np.ndarray, " time"]:
    """Of each `Day`."""
    horizon = setting.case.horizon
    soon = np.minimum(setting.time + np.array((0, *_SOON)), horizon)
    return np.unique(np.append(np.linspace(0, horizon, _TIMES), soon).round(6))


def followed(
    setting: Setting,
    ceilings: dict[str, float],
    start: Float[np.ndarray, " node"],
    failure: Failure,
) -> Contingency:
    """Supplies trip at their `ceilings`. `start` has the pressures at time 0 [Pa]."""
    if failure.kind == "pipe":
        setting = setting._replace(case=isolable(setting.case, failure.id))
    failure, run = with_trips(setting, failure, ceilings)
    found = (
        _adapted(setting, failure, run)
        if run.rescued().ok
        else contingency_of(setting, failure, run.pilot)
    )
    if not (found.end_node and setting.case.horizon):
        return found
    # Gas may rush back into a drained part faster than sound, but by then the cuts are over.
    over = setting.time + next(iter(failure.outages)).duration
    for case in with_floors(setting.case, start):
        own = setting._replace(case=case)
        if (run := Run(own, failure)).rescued().ok or status_of(run.pilot).time >= over:
            cut = _adapted(own, failure, run, is_cut=True)
            first = cut if cut.first <= found.end else found
            return cut._replace(
                first=first.first,
                limit=first.limit,
                margin=None,
                unserved=math.nan if cut.end < over else cut.unserved,
                end=found.end,
                end_node=found.end_node,
                beyond=(),
            )
    return found._replace(unserved=math.nan)


def _adapted(setting: Setting, failure: Failure, run: Run, is_cut: bool = False) -> Contingency:
    outcome, error = run.adapted(is_cut)
    found = contingency_of(setting, failure, outcome.solution)
    return (
        found
        if outcome.failed
        else found._replace(converged=outcome.converged, pressure_error=error)
    )


def contingency_of(setting: Setting, failure: Failure, solution: Solution) -> Contingency:
    case, status, times = setting.case, status_of(solution), np.asarray(solution.times)
    sound = len(times) if solution.ok else int(np.searchsorted(times, status.time))
    limits = limits_of(case)
    times, values = with_corners(limits, times[:sound], np.asarray(observed(solution))[:sound])
    over = np.asarray(excess(limits, values, times))
    first, limit = np.nan if solution.ok else float(status.time), None
    since = int(np.searchsorted(times, setting.time - SAME_TIME))  # what came before is no news
    if (broken := (over[since:] > 0).any(axis=1)).any():
        step = since + int(broken.argmax())
        crossings = crossing_times(times, over, step)
        limit = limits[int(np.lexsort((-over[step], crossings))[0])].at(times[step])
        first = max(float(crossings.min()), setting.time)
    margin = (
        _margin(limits, *(one[since:] for one in (times, values, over))) if solution.ok else None
    )
    return Contingency(
        failure,
        first,
        limit,
        margin,
        unserved=float((solution.durations @ solution.unserved).sum()),
        end=np.nan if solution.ok else float(status.time),
        end_node=None if solution.ok else _own_node(setting, failure, int(status.node)),
        converged=True,
        pressure_error=0.0,
        day=_day(setting, solution, sound),
        beyond=beyond_range(case, [solution]),
    )


def _margin(
    limits: Sequence[Limit],
    times: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "time column"],
    over: Float[np.ndarray, "time limit"],
) -> Margin | None:
    """As a share of its limit. One that a station holds at its limit is no news."""
    if not limits:
        return None
    worst = over.max(axis=0)
    number = int(np.where(abs(worst) < _HELD, -np.inf, worst).argmax())
    limit, step = limits[number], int((over[:, number] >= worst[number] - 1e-9).argmax())
    limit = limit.at(times[step])
    return Margin(limit, limit.sign * (limit.value - values[step, limit.column]), times[step])


def _own_node(setting: Setting, failure: Failure, number: int) -> str:
    """In place of one at the valves of a pipe, that of the user's beside it."""
    if (id := list(setting.case.nodes)[number]) in setting.original.nodes:
        return id
    pipe = setting.original.pipes[failure.id]
    return pipe.start if id == setting.case.pipes[failure.id].start else pipe.end


def _day(setting: Setting, solution: Solution, sound: int) -> Day:
    """Of the user's own elements. It is NaN after the `sound` steps."""
    case, original, times = setting.case, setting.original, times_of(setting)
    edges = {id: number for number, id in enumerate(edge_ids(case))}
    histories = {
        one.name: (values, np.arange(len(one.ids(original))))
        for one, values in (histories_of(solution) | {VELOCITY: solution.velocity}).items()
    }
    histories["flow"] = solution.flow, np.array([edges[id] for id in edge_ids(original)], int)
    is_known = times[:, None] <= (solution.times[sound - 1] + 1e-6 if sound else -1.0)
    return {
        name: np.where(is_known, interpolated(times, solution.times, *own), np.nan).astype("f4")
        for name, own in histories.items()
    }
