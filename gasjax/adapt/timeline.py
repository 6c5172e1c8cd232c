"""Time grids that follow a wanted step length."""

import numpy as np
from jaxtyping import Float

from gasjax.network import Case
from gasjax.solver.grid import break_times, kink_times, marked, switch_times

_GROWTH, _DECLINE = 0.35, 0.7  # of the step length, per step: BDF2 is stable below 1.4
_FEWEST = 3  # steps between two kinks, so that a cubic can be fitted there
_PROBES = 8
SHORTEST_STEP = 0.05  # [s]


def respace(
    case: Case, times: Float[np.ndarray, " step+1"], wanted: Float[np.ndarray, " step"]
) -> Float[np.ndarray, " time"]:
    """New times, whose steps are as long as `wanted` on each old step and change gradually."""
    if len(times) == 1:
        return times
    breaks, kinks = break_times(case), kink_times(case)
    middles = (times[1:] + times[:-1]) / 2
    piece, span = (np.diff(ends)[np.searchsorted(ends, middles) - 1] for ends in (kinks, breaks))
    wanted = np.maximum(np.minimum(wanted, span), SHORTEST_STEP)
    wanted = np.minimum(wanted, piece / _FEWEST)

    # Probes crowd towards the start of each old step, where a short neighbour has its effect.
    along = (np.arange(_PROBES) / _PROBES) ** 2
    edges = np.append((times[:-1, None] + np.diff(times)[:, None] * along).ravel(), times[-1])
    probes, length = (edges[1:] + edges[:-1]) / 2, np.repeat(wanted, _PROBES)
    length = np.minimum.accumulate(length - _GROWTH * probes) + _GROWTH * probes
    length = np.minimum.accumulate((length + _DECLINE * probes)[::-1])[::-1] - _DECLINE * probes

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


def first_times(case: Case, step: float, after_switch: float) -> Float[np.ndarray, " time"]:
    """Steps of about `step`, shorter after kinks, and from `after_switch` when a valve moves.

    Long steps damp a wave away, and no estimate can see what is not in the solution.
    """
    breaks = break_times(case)
    if len(breaks) == 1:
        return breaks
    first = np.where(marked(breaks, kink_times(case)), step / 4, step)
    first = np.where(marked(breaks, switch_times(case)), np.minimum(after_switch, first), first)[
        :-1
    ]
    # Old steps that double from each break give `respace` something to grade.
    ladder = breaks[:-1, None] + first[:, None] * 2.0 ** np.arange(24)
    times = np.unique(np.append(breaks, ladder[ladder < breaks[1:, None] - first[:, None] / 2]))
    wanted = np.full(len(times) - 1, step)
    wanted[marked(times, breaks)[:-1]] = first
    return respace(case, times, wanted)
