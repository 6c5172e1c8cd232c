"""Sudden events, and the damping of the fronts that they send along the pipes.

A scheme of second order overshoots at a front, by a share of its height that no refinement
lessens. So for a while after such an event, backward Euler is blended in, just enough to spread
the front faster than it can ripple. The blend fades as the steps get shorter.
"""

import numpy as np
from jaxtyping import Float

from gasjax.grids.breaks import SAME_TIME, among, instant_around, joined, jumps_at_start, kink_times
from gasjax.grids.points import for_latest_case, line_of, points_of, series_of
from gasjax.grids.ramps import SUDDEN
from gasjax.network.case import Case, switches_of
from gasjax.network.links import Switch

LIFE = 900.0  # [s] by then, friction has worn down a front even in a pipe at rest
_ALONE = 3.0  # a `SUDDEN` ramp counts as a jump if it rises this many times as far as just before
_LONGEST = 16.0  # [s] longer steps go without: the estimate sees their ripples, and shortens them


@for_latest_case
def sudden_events(case: Case) -> list[Switch]:
    """Moves of valves, trips and short ramps, in the order of their times."""
    events = [one for one in switches_of(case) if one.time < case.horizon]
    events += [Switch(0.0, tuple(case.nodes))] if jumps_at_start(case) else []
    kinks = joined(kink_times(case), points_of(case).sharp)  # the others are a meter's noise
    for one in series_of(case):
        if len(one.series.times) > 1 and not (one.kind == "feed" and one.series.steps):
            starts = _jumps(*line_of(case, one))
            events += [Switch(time, one.nodes) for time in starts[among(starts, kinks)]]
    times = instant_around(case, np.array([event.time for event in events]))[1]
    felt = (Switch(float(time), event.nodes) for time, event in zip(times, events, strict=True))
    return sorted(event for event in felt if 0 <= event.time < case.horizon)


def front_ages(
    events: list[Switch], times: Float[np.ndarray, " time"]
) -> Float[np.ndarray, " time"]:
    """The time since the last event before each time [s]; infinite before the first."""
    starts = np.array([-np.inf, *(event.time for event in events)])
    return times - starts[np.searchsorted(starts, times - SAME_TIME) - 1]


def damping(ages: Float[np.ndarray, " time"], steps: Float[np.ndarray, " time"]) -> np.ndarray:
    """The share of backward Euler in each step.

    After n steps a front has ripples n^(1/3) steps wide, and a share θ has spread it over √(θ n).
    With θ = n^(−1/4) the spread gains on the ripples, and still shrinks with the step. A front then
    overshoots by 0.3 % at most, where it would by over 20 % without.
    """
    fade = np.clip(2 - 2 * ages / LIFE, 0, 1) * np.clip(2 - 2 * steps / _LONGEST, 0, 1)
    return fade * np.minimum((steps / ages) ** 0.25, 1)


def _jumps(
    times: Float[np.ndarray, " point"], values: Float[np.ndarray, " point"]
) -> Float[np.ndarray, " jump"]:
    """The starts of a line's short, lone ramps."""
    before = np.abs(values[:-1] - np.interp(times[:-1] - SUDDEN, times, values))
    return times[:-1][(np.diff(times) <= SUDDEN) & (np.abs(np.diff(values)) > _ALONE * before)]
