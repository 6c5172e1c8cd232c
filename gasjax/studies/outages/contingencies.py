"""What follows from each failure."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.grids.breaks import SAME_TIME
from gasjax.grids.grid import Grid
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
from gasjax.schema.series import interpolated
from gasjax.solver.solution import Solution, status_of
from gasjax.studies.failures import Failure, isolable
from gasjax.studies.gas_range import beyond_range
from gasjax.studies.outages.collapses import with_floors
from gasjax.studies.outages.draws import Scatter
from gasjax.studies.outages.runs import Run, Setting
from gasjax.studies.outages.trips import with_trips

_TIMES, _SOON = 97, (60, 120, 300, 600)  # at which histories are kept; and after the failure [s]
_HELD = 1e-5  # of a limit: a margin that never leaves so small a range is that of a set point

Day = dict[str, Float[np.ndarray, "time ..."]]  # histories by name, in SI


class Margin(NamedTuple):
    """The least to one limit."""

    limit: Limit
    size: float  # in SI; below zero if it is broken
    time: float  # [s]


class _Breach(NamedTuple):
    first: float  # these three as in `Contingency`
    limit: Limit | None
    unserved: float
    least: Margin | None
    margins: dict[tuple[str, str], float]  # by the id and the kind of each limit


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
    scatter: Scatter | None = None  # if the case starts from an estimate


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
    found, grid = (
        _adapted(setting, failure, run)
        if run.rescued().ok
        else (contingency_of(setting, failure, run.pilot), None)
    )
    found = found._replace(scatter=_scatter(setting, found, run.drawn(grid)))
    if not (found.end_node and setting.case.horizon):
        return found
    # Gas may rush back into a drained part faster than sound, but by then the cuts are over.
    over = setting.time + next(iter(failure.outages)).duration
    for case in with_floors(setting.case, start):
        own = setting._replace(case=case)
        if (run := Run(own, failure)).rescued().ok or status_of(run.pilot).time >= over:
            cut, _ = _adapted(own, failure, run, is_cut=True)
            first = cut if cut.first <= found.end else found
            return cut._replace(
                first=first.first,
                limit=first.limit,
                margin=None,
                unserved=math.nan if cut.end < over else cut.unserved,
                end=found.end,
                end_node=found.end_node,
                beyond=(),
                scatter=_moved(found.scatter, first.first - found.first),
            )
    return found._replace(unserved=math.nan)


def _adapted(
    setting: Setting, failure: Failure, run: Run, is_cut: bool = False
) -> tuple[Contingency, Grid | None]:
    outcome, error = run.adapted(is_cut)
    found = contingency_of(setting, failure, outcome.solution)
    if not outcome.failed:
        found = found._replace(converged=outcome.converged, pressure_error=error)
    return found, outcome.errors.grid


def _scatter(setting: Setting, mean: Contingency, draws: Iterable[Solution]) -> Scatter | None:
    if not (each := [_breach(setting, one) for one in draws]):
        return None
    firsts = np.array([one.first for one in each])
    is_broken = np.isfinite(firsts)
    is_cut = [one.unserved > 0 for one in each]
    scatter = Scatter(float(np.mean(is_broken | is_cut)))
    if is_broken.any():
        times = np.append(firsts, mean.first)
        scatter = scatter._replace(earliest=np.nanmin(times), latest=np.nanmax(times))
    if mean.margin and all(one.margins for one in each):
        sizes = [one.margins[mean.margin.limit.id, mean.margin.limit.kind] for one in each]
        scatter = scatter._replace(margin=float(np.std(sizes)))
    return scatter


def _moved(scatter: Scatter | None, seconds: float) -> Scatter | None:
    """From the rough grid on which a run has collapsed, to the time that a finer one gives."""
    return scatter and scatter._replace(
        earliest=scatter.earliest + seconds, latest=scatter.latest + seconds
    )


def contingency_of(setting: Setting, failure: Failure, solution: Solution) -> Contingency:
    status, breach = status_of(solution), _breach(setting, solution)
    return Contingency(
        failure,
        breach.first,
        breach.limit,
        breach.least,
        breach.unserved,
        end=np.nan if solution.ok else float(status.time),
        end_node=None if solution.ok else _own_node(setting, failure, int(status.node)),
        converged=True,
        pressure_error=0.0,
        day=_day(setting, solution, _sound_steps(solution)),
        beyond=beyond_range(setting.case, [solution]),
    )


def _sound_steps(solution: Solution) -> int:
    times = np.asarray(solution.times)
    return len(times) if solution.ok else int(np.searchsorted(times, status_of(solution).time))


def _breach(setting: Setting, solution: Solution) -> _Breach:
    limits, sound = limits_of(setting.case), _sound_steps(solution)
    times, values = (np.asarray(one)[:sound] for one in (solution.times, observed(solution)))
    times, values = with_corners(limits, times, values)
    over = np.asarray(excess(limits, values, times))
    first, limit = np.nan if solution.ok else float(status_of(solution).time), None
    since = int(np.searchsorted(times, setting.time - SAME_TIME))  # what came before is no news
    if (broken := (over[since:] > 0).any(axis=1)).any():
        step = since + int(broken.argmax())
        crossings = crossing_times(times, over, step)
        limit = limits[int(np.lexsort((-over[step], crossings))[0])].at(times[step])
        first = max(float(crossings.min()), setting.time)
    unserved = float((solution.durations @ solution.unserved).sum())
    if not (solution.ok and limits):
        return _Breach(first, limit, unserved, None, {})
    worst = over[since:].max(axis=0)
    steps = since + (over[since:] >= worst - 1e-9).argmax(axis=0)
    margins = [_margin(one, times[k], values[k]) for one, k in zip(limits, steps, strict=True)]
    # As a share of its limit. One that a station holds at its limit is no news.
    least = margins[int(np.where(abs(worst) < _HELD, -np.inf, worst).argmax())]
    sizes = {(one.limit.id, one.limit.kind): one.size for one in margins}
    return _Breach(first, limit, unserved, least, sizes)


def _margin(limit: Limit, time: float, values: Float[np.ndarray, " column"]) -> Margin:
    limit = limit.at(time)
    return Margin(limit, limit.sign * (limit.value - values[limit.column]), time)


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
