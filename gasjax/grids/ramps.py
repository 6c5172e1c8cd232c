"""Steps of flows, pressures and set points, as the ramps by which they really change.

A ramp is centred on its step's time, so that totals stay exact. The data may step at time 0 too,
from what they were at the end of the period or of a saved run. That is the *seam*.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.network.case import Case
from gasjax.network.initial import Saved
from gasjax.network.links import Link
from gasjax.schema.series import Series

SUDDEN = 20.0  # [s] a ramp that is no longer sends a front along the pipes
_JUMP = 1e-3  # [s] a true jump is a ramp as short as this: see `breaks.instants`


class Corners(NamedTuple):
    """A series as a line: at each of these times it has the value of one of its points."""

    times: Float[np.ndarray, " corner"]  # [s]
    points: Int[np.ndarray, " corner"]


def corners_of(case: Case, series: Series) -> Corners:
    times = np.array(series.times)
    if not series.steps:
        return Corners(times, np.arange(len(times)))
    points = 1 + np.flatnonzero((times[1:] > 0) & (times[1:] < case.horizon))
    intervals = np.diff(times[points], prepend=0.0, append=case.horizon)
    lengths = np.minimum(np.minimum(intervals[1:], intervals[:-1]) / 2, max(case.ramp, _JUMP))
    ends = times[points, None] + np.outer(lengths, [-0.5, 0.5])
    first = np.count_nonzero(times[1:] <= 0)
    return Corners(np.append(0.0, ends), np.append(first, np.column_stack([points - 1, points])))


def seam_of(case: Case) -> tuple[list[float], list[float]]:
    """Times [s], and at each the share of the way from a datum's value at time 0 to its earlier
    one that is added to it. A saved run cannot take its half of the ramp any more."""
    length = min(case.ramp, case.horizon / 4)
    if isinstance(case.initial, Saved):
        return [0.0, length], [1.0, 0.0]
    return [0.0, length / 2, case.horizon - length / 2, case.horizon], [0.5, 0.0, 0.0, -0.5]


def saved_set_point(link: Link, pressures: dict[str, float]) -> float | None:
    """The one that would hold these pressures; None if they do not tell."""
    if link.flow or link.remote or link.parameters.get("droop"):
        return None
    inlet, outlet = pressures[link.start], pressures[link.end]
    return outlet - inlet if link.jump else outlet / inlet if link.ratio else outlet
