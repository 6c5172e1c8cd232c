"""A series as a line. Each step becomes a ramp that is centred on its time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.schema.series import Series

_JUMP = 1e-3  # [s] a true jump is a ramp as short as this: see `breaks.instants`


class Corners(NamedTuple):
    """At each of these times, the line has the value of one of the series' points."""

    times: Float[np.ndarray, " corner"]  # [s]
    points: Int[np.ndarray, " corner"]


def corners(series: Series, ramp: float, horizon: float) -> Corners:
    times = np.array(series.times)
    if not series.steps:
        return Corners(times, np.arange(len(times)))
    points = 1 + np.flatnonzero((times[1:] > 0) & (times[1:] < horizon))
    intervals = np.diff(times[points], prepend=0.0, append=horizon)
    lengths = np.minimum(np.minimum(intervals[1:], intervals[:-1]) / 2, max(ramp, _JUMP))
    ends = times[points, None] + np.outer(lengths, [-0.5, 0.5])
    first = np.count_nonzero(times[1:] <= 0)
    return Corners(np.append(0.0, ends), np.append(first, np.column_stack([points - 1, points])))
