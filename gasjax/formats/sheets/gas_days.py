"""Days that run past midnight, such as the gas day from 06:00 to 06:00."""

from collections.abc import Sequence
from itertools import pairwise, starmap

import numpy as np

from gasjax.schema.stamps import DAY, HOUR, Ticks

_MORNING = 6 * HOUR


def days_later(walls: Sequence[Ticks], dates: Sequence[Ticks]) -> list[Ticks]:
    """For each row of each series, how many midnights have passed since its date began.

    `dates` tells the rows of one date from those of the next.
    """
    later = [np.zeros_like(wall) for wall in walls]
    unbroken, begins, ends = [], [], []
    for wall, date, days in zip(walls, dates, later, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(date)) + 1), len(wall)]
        for run in starmap(slice, pairwise(cuts)):
            days[run] = _midnights(wall[run])
            if days[run][-1]:
                begins.append(wall[run][0] % DAY)
                ends.append(wall[run][-1] % DAY)
            else:
                unbroken.append((days[run], wall[run]))
    # What has only the small hours of a gas day lies after its midnight too.
    for days, wall in unbroken if begins else ():
        first, last = (wall % DAY).min(), (wall % DAY).max()
        days += (
            last < min(begins) and (first <= max(ends) or last < _MORNING) and np.ptp(wall) < DAY
        )
    return later


def _midnights(wall: Ticks) -> Ticks:
    """Rows that are merely out of order must not pass for several days."""
    steps = np.diff(wall)
    across = steps + DAY
    passes = (steps < 0) & (across > 0) & (across <= steps.max(initial=DAY // 2))
    days = np.concatenate([[0], np.cumsum(passes)])
    elapsed = wall + days * DAY - wall[0]
    is_regular = days[-1] and np.isin(elapsed % DAY, elapsed[elapsed < DAY]).all()
    return days if is_regular else np.zeros_like(days)


def next_morning(seconds: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A whole day in the order of the clock, turned to begin at the time of day `start` [s].

    Gives the rows, and the days to add to each. None if the rows do not go round the clock.
    """
    steps = np.diff(seconds)
    early = np.flatnonzero((seconds < start) & (seconds + 86400 > seconds[-1]))
    if (
        not early.size
        or seconds[-1] > 86400
        or seconds[0] + 86400 - seconds[-1] > steps.max(initial=0)
    ):
        return None
    # The value at time 0 needs the row before it, unless one falls on it.
    own = np.arange(np.flatnonzero(seconds <= start)[-1], len(seconds))
    return np.concatenate([own, early]), np.repeat([0, 1], [own.size, early.size])
