"""Failures that all begin at one time, as samples on one grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt.goal import Tolerance
from gasjax.adapt.loop import adapt
from gasjax.network.case import Case, curtailable, with_inputs
from gasjax.network.limits import PRESSURE, Limit, excess, limited, limits_of, observed
from gasjax.network.outages import NO_OUTAGE, switches
from gasjax.network.uncertainty import Outage, outage_input
from gasjax.solver.solution import Solution, status_of
from gasjax.solver.system import controls_of
from gasjax.studies.gas_range import beyond_range
from gasjax.studies.options import Options, set_up

_BATCH = 64  # failures whose whole solutions are held at once


class Fate(NamedTuple):
    """What follows from a failure. What does not happen is NaN or None."""

    first: float  # [s] when a limit breaks, or the solution ends
    limit: Limit | None
    unserved: float  # [kg] until the solution ends
    end: float  # [s] of the solution
    end_node: str | None
    converged: bool
    pressure_error: float  # [Pa]
    lowest: Float[np.ndarray, " node"]  # [Pa] until `first`
    beyond: Sequence[str] = ()  # see `beyond_range`


class Setting(NamedTuple):
    """What all failures share."""

    case: Case
    y: Float[np.ndarray, " input"]  # of the case's own inputs
    time: float  # [s] when they begin
    options: Options


def fates(setting: Setting, outages: Sequence[Outage | None]) -> tuple[list[Fate], Solution]:
    """None is no failure. Also gives the first solution."""
    case, y, time, options = setting
    share = time / case.horizon if case.horizon else 0.0
    real = [one for one in outages if one]
    inputs = [*case.inputs, *(outage_input(one.id, one, 1.0) for one in real)]
    own = [(one.outage, at) for one, at in zip(case.inputs, y, strict=True) if one.outage]
    known = [
        s for one, at in [*own, *((one, share) for one in real)] for s in switches(case, one, at)
    ]
    ys = np.array(
        [[*y, *(share if one is other else NO_OUTAGE for other in real)] for one in outages]
    )

    watched = {*limited(case, PRESSURE), *curtailable(case)}
    watched = watched or {id for id, node in case.nodes.items() if node.demand}
    frail = with_inputs(case, inputs, known)
    last, goal = set_up(frail, options, padding="generous", watched=watched)
    goal, found, first = goal.within(Tolerance(pressure=options.tolerance.pressure)), [], None
    for start in range(0, len(ys), _BATCH):
        some = ys[start : start + _BATCH]
        outcomes, last, _ = adapt(last, goal, controls_of(case), some, coarsen=not start)
        first = first or outcomes[0].solution
        found += [
            _fate(case, one.solution, one.converged, goal.pressure_error(one)) for one in outcomes
        ]
    assert first
    return found, first


def _fate(case: Case, solution: Solution, converged: bool, error: float) -> Fate:
    status, times = status_of(solution), np.asarray(solution.times)
    sound = len(times) if solution.ok else int(np.searchsorted(times, status.time))
    limits = limits_of(case)
    over = np.asarray(excess(limits, np.asarray(observed(solution))[:sound]))
    first, limit = np.nan if solution.ok else float(status.time), None
    if (broken := (over > 0).any(axis=1)).any():
        step = int(broken.argmax())
        # Between the last time at which all hold and the next, each excess is taken as straight.
        before = over[max(step - 1, 0)]
        shares = np.where(over[step] > 0, before / np.minimum(before - over[step], -1e-300), np.inf)
        limit = limits[int(shares.argmin() if step else over[0].argmax())]
        first = float(
            np.interp(step - 1 + np.clip(shares.min(), 0, 1), np.arange(len(times)), times)
        )
    unserved = float((solution.durations @ solution.unserved).sum())
    lowest = np.min(solution.pressure[: max(np.searchsorted(times, first), 1)], axis=0)
    if solution.ok:
        beyond = beyond_range(case, [solution])
        return Fate(first, limit, unserved, np.nan, None, converged, error, lowest, beyond)
    node = list(case.nodes)[int(status.node)]
    return Fate(first, limit, unserved, float(status.time), node, True, 0.0, lowest)
