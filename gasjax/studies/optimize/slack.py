"""Set points that are not met, and so have no slope: a station is at a cap, idle or wide open."""

import numpy as np

from gasjax.ensemble.set_points import achieved
from gasjax.grids.breaks import SAME_TIME
from gasjax.network.case import Case
from gasjax.studies.schedules.runs import Solved
from gasjax.studies.schedules.schedule import Free, Schedule

_FLAT = 1e-5  # of the steepest slope
_BITE = 0.02  # of half the range


def taken_up(
    schedule: Schedule, case: Case, x: Free, runs: list[Solved], steepness: Free
) -> Free | None:
    """Those set points, moved to what is achieved and a little further. None if there are none.

    The `case` says when units are off, which no set point changes.
    """
    flat = np.flatnonzero(steepness <= _FLAT * max(steepness.max(initial=0.0), 1e-2))
    if not flat.size:
        return None
    solutions, values = [run.solution for run in runs], schedule.values(x)
    times, series, moved = np.asarray(solutions[0].times), schedule.series(x), values.copy()
    for k in flat:
        id, time, low, high = schedule.knots[k]
        when = np.abs(times - time) < SAME_TIME
        if series[id].steps:
            end = min((later for later in series[id].times if later > time), default=np.inf)
            when = (times > time + SAME_TIME) & (times < end + SAME_TIME)
        if (unit := case.compressors.get(id)) and unit.running:
            when &= np.asarray(unit.running.at(times - 2 * SAME_TIME), bool)
        gaps = np.ravel([achieved(case, id, solution)[when] - values[k] for solution in solutions])
        gap = min(gaps, key=abs, default=0.0)
        if abs(gap) > 1e-6 * (high - low) and low < values[k] + gap < high:
            moved[k] += gap + np.sign(gap) * _BITE * (high - low) / 2
    new = schedule.admissible(schedule.scaled(moved))
    return new if np.abs(new - x).max() > 1e-6 else None
