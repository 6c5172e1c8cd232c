"""At which points, and at which times, series rise above their limits.

Most of a network is far from its limits for most of the time. So bounds on the polynomials
settle whole series, then times, then points, and only what they leave open is evaluated.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .extremes import CACHE, Terms, histories
from .surrogate import Surrogate, blocks

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import NDArray

ROUNDING = 1e-5  # of a swing: widens the bounds beyond the error of single precision


class Breaches(NamedTuple):
    """`ever` has the limits as they are, lowered by the values' error, and raised by it."""

    series: Int[NDArray, " near"]  # those that may come near their limit; the others never do
    ever: Bool[NDArray, "3 near point"]  # whether they are above it at some time
    by_time: Float[NDArray, "series time"]  # the share of the points that are above it then


class _Screen(NamedTuple):
    """Points where `pattern` times the terms lies from `low` to `high` are clear of a limit."""

    pattern: Float[NDArray, " term"]
    low: float
    high: float


def breaches(
    surrogate: Surrogate,
    terms: Terms,
    upper: Float[NDArray, " series"],
    doubt: Float[NDArray, " series"],
) -> Breaches:
    """For outputs arranged [series, time], whose values may be off by `doubt`."""
    departures, bound = histories(surrogate)[1:], terms.bound[1:]
    margins, swings = upper[:, None] - surrogate.mean, np.zeros(surrogate.mean.shape)
    for size, coefficients in zip(bound, departures, strict=True):
        swings += (1 + ROUNDING) * size * np.abs(coefficients)
    always = margins < -swings
    certain = (margins + swings < -doubt[:, None]).any(axis=1)
    # Once a series is certain to break even its raised limit, only the times remain to be counted.
    undecided = np.where(
        certain[:, None], (margins < swings) & ~always, margins < swings + doubt[:, None]
    )
    near = np.flatnonzero(undecided.any(axis=1))
    screens = [
        _screen(departures[:, k, undecided[k]].T, margins[k, undecided[k]] - doubt[k], bound)
        for k in near
    ]

    counts = np.zeros(margins.shape)
    ever = {k: np.ones((3, terms.count), bool) for k in np.flatnonzero(certain)}
    for rows, table in terms if screens else ():
        by_point = np.ascontiguousarray(table.T)
        for k, suspects in zip(near, _suspects(screens, table[1:]), strict=True):
            if suspects.size:
                # With the margin in place of the mean, the terms sum to the excess over the limit.
                times = undecided[k]
                history = np.vstack([-margins[k, times], departures[:, k, times]]).T
                above, excess = _count(history, by_point[suspects])
                counts[k, times] += above
                events = ever.setdefault(k, np.zeros((3, terms.count), bool))
                events[:, rows.start + suspects] |= excess > np.array(
                    [[0], [-doubt[k]], [doubt[k]]]
                )
    stacked = np.array(list(ever.values()), bool).reshape(-1, 3, terms.count).swapaxes(0, 1)
    return Breaches(np.array(list(ever), int), stacked, np.where(always, 1.0, counts / terms.count))


def _screen(
    history: Float[NDArray, "time term"],
    margin: Float[NDArray, " time"],
    bound: Float[NDArray, " term"],
) -> _Screen:
    """Clears points at which `history` stays within `margin`, given |terms| ≤ `bound`.

    A series responds to the inputs in much the same way at all times. So each time is a
    multiple of one pattern plus a bounded rest, and one value per point clears most of them.
    """
    swing = np.abs(history) @ bound
    pattern = history[(swing - margin).argmax()].copy()
    multiple = history @ pattern / (pattern @ pattern or 1.0)
    rest = np.abs(history - np.outer(multiple, pattern)) @ bound
    room = margin - rest - ROUNDING * (swing + np.abs(multiple) * (np.abs(pattern) @ bound))
    if (room[multiple == 0] < 0).any():
        return _Screen(pattern, np.inf, -np.inf)
    rising, falling = multiple > 0, multiple < 0
    low = (room[falling] / multiple[falling]).max(initial=-np.inf)
    return _Screen(pattern, low, (room[rising] / multiple[rising]).min(initial=np.inf))


def _suspects(
    screens: list[_Screen], table: Float[NDArray, "term point"]
) -> Iterator[Int[NDArray, " suspect"]]:
    """For each screen, the points that it does not clear."""
    for some in blocks(len(screens), table.shape[1]):
        values = np.array([screen.pattern for screen in screens[some]], np.float32) @ table
        for value, (_, low, high) in zip(values, screens[some], strict=True):
            yield np.flatnonzero((value < low) | (value > high))


def _count(
    history: Float[NDArray, "time term"], terms: Float[NDArray, "point term"]
) -> tuple[Int[NDArray, " time"], Float[NDArray, " point"]]:
    """At how many points each time is above zero, and each point's greatest value."""
    history, step = history.astype(np.float32), max(64, CACHE // len(history))
    above, greatest = np.zeros(len(history), int), np.empty(len(terms))
    for start in range(0, len(terms), step):
        values = history @ terms[start : start + step].T
        above += np.bitwise_count(np.packbits(values > 0, axis=1)).sum(axis=1, dtype=int)
        greatest[start : start + step] = values.max(axis=0)
    return above, greatest
