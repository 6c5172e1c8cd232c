"""Time grids that follow a wanted step length."""

import numpy as np
from jaxtyping import Float

from gasjax.grids.breaks import (
    FEWEST_STEPS,
    break_times,
    instant_around,
    joined,
    kink_times,
    longest_step,
    marked,
    optional_times,
)
from gasjax.grids.points import points_of
from gasjax.network.case import Case
from gasjax.solver.fronts import LIFE, front_ages, sudden_events

_GROWTH, _DECLINE = 0.35, 0.7  # of the step length, per step: BDF2 is stable below 1.4
_PROBES = 8
_SHORTEST, _SHORTEST_WITH_FRONTS = 0.05, 0.005  # [s]


def respace(
    case: Case, times: Float[np.ndarray, " time"], wanted: Float[np.ndarray, " step"]
) -> Float[np.ndarray, " new"]:
    """New times, whose steps are as long as `wanted` on each old step and change gradually."""
    if len(times) == 1:
        return times
    wanted = np.minimum(wanted, longest_step(case))
    kept = _kept_points(case, times, wanted)
    breaks, kinks = joined(break_times(case), kept), joined(kink_times(case), kept)
    # The steady start has the first value of a dense series and not an average, so that value
    # must not stand for a long step.
    old, times = times, joined(joined(times, breaks), optional_times(case)[:1])
    wanted = wanted[np.searchsorted(old, times[1:]) - 1]
    if any(series.times[0] < times[1] for series in points_of(case).dense):
        wanted[0] = min(wanted[0], times[1])
    middles = (times[1:] + times[:-1]) / 2
    piece, span = (np.diff(ends)[np.searchsorted(ends, middles) - 1] for ends in (kinks, breaks))
    young = front_ages(sudden_events(case), middles) < LIFE
    wanted = np.maximum(np.minimum(wanted, span), np.where(young, _SHORTEST_WITH_FRONTS, _SHORTEST))
    wanted = np.minimum(wanted, piece / FEWEST_STEPS)
    # Nothing happens during an instant, so it takes one step and shortens no others.
    wanted[instant_around(case, middles)[0] < middles] = case.horizon

    # Probes crowd towards the start of each old step, where a short neighbour has its effect.
    along = (np.arange(_PROBES) / _PROBES) ** 2
    edges = np.append((times[:-1, None] + np.diff(times)[:, None] * along).ravel(), times[-1])
    probes, length = (edges[1:] + edges[:-1]) / 2, np.repeat(wanted, _PROBES)
    length = np.minimum.accumulate(length - _GROWTH * probes) + _GROWTH * probes
    # A step of a series comes unannounced, so nothing is gained by shortening those before it.
    decline = _DECLINE * probes + case.horizon * np.searchsorted(points_of(case).ramps, probes)
    length = np.minimum.accumulate((length + decline)[::-1])[::-1] - decline

    count = np.append(0.0, np.cumsum(np.diff(edges) / length))
    at_breaks = count[::_PROBES][marked(times, breaks)]
    pieces: list[np.ndarray] = [np.zeros(1)]
    for begin, end, until in zip(at_breaks, at_breaks[1:], breaks[1:], strict=False):
        steps = max(1, int(np.ceil(end - begin - 1e-3)))
        pieces += [
            np.interp(np.linspace(begin, end, steps + 1)[1:-1], count, edges),
            np.array([until]),
        ]
    return np.concatenate(pieces)


def _kept_points(
    case: Case, times: Float[np.ndarray, " time"], wanted: Float[np.ndarray, " step"]
) -> Float[np.ndarray, " point"]:
    """The optional points that become kinks: the sharp ones, and those several steps apart."""
    optional = optional_times(case)
    gaps = np.diff(optional, prepend=0.0, append=case.horizon)
    length = wanted[np.searchsorted(times, optional) - 1]
    apart = np.minimum(gaps[1:], gaps[:-1]) > (FEWEST_STEPS - 0.9) * length
    return joined(optional[apart], points_of(case).sharp)


def first_times(case: Case, step: float, after_event: float) -> Float[np.ndarray, " time"]:
    """Steps of about `step`, shorter after kinks, and from `after_event` where a front starts.

    Long steps damp a wave away, and no estimate can see what is not in the solution.
    """
    sharp = points_of(case).sharp
    breaks, kinks = joined(break_times(case), sharp), joined(kink_times(case), sharp)
    if len(breaks) == 1:
        return breaks
    first = np.where(marked(breaks, kinks), step / 4, step)
    events = np.array([event.time for event in sudden_events(case)])
    first = np.where(marked(breaks, events), np.minimum(after_event, first), first)[:-1]
    # Old steps that double from each break give `respace` something to grade.
    ladder = breaks[:-1, None] + first[:, None] * 2.0 ** np.arange(24)
    times = np.unique(np.append(breaks, ladder[ladder < breaks[1:, None] - first[:, None] / 2]))
    wanted = np.full(len(times) - 1, step)
    wanted[marked(times, breaks)[:-1]] = first
    return respace(case, times, wanted)
