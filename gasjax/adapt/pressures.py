"""From the estimated error of every pressure at every time to one figure per node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution, extras_of

# At z standard deviations before a smeared front, the bound on the error is 1.5 z² times the way
# down. So this lets the peak decide, and not the flank, even at the foot of the sharpest front.
_FLANK = 100.0
_STEEPER = 2.0  # friction wears a front down fastest at first, which a line back to it underrates
_DYING = 6  # steps in which BDF2 forgets a flow that has stopped
_PER_ECHO = 2  # steps, from which on the estimate sees an echo by itself
_LONGEST_ECHO = 30.0  # [s] a longer one spans steps, and is worn down

Table = Float[np.ndarray, "time node"]


class Further(NamedTuple):
    """What counts beside some minima and maxima."""

    # [Pa] The error counts where this is first passed. If a front does that, it is the steps that
    # tell when, whatever its height. NaN for none.
    levels: Float[np.ndarray, "2 node"]
    of_excess: float  # the share of its excess over that by which such an extreme may then be off
    whole: Bool[np.ndarray, " node"]  # the root mean square error of the history


class Moving(NamedTuple):
    """A limit that varies."""

    side: int  # 0 below, 1 above
    place: int
    shift: Float[np.ndarray, " time"]  # see `limits.shifts`


def reconstruct(
    weights: Float[Array, "step 4"],
    stencil: Int[Array, "step 4"],
    values: Float[Array, "time column"],
) -> Float[np.ndarray, "step column"]:
    total = weights[:, :1] * values[stencil[:, 0]]
    for place in range(1, stencil.shape[1]):
        total += weights[:, place, None] * values[stencil[:, place]]
    return np.asarray(total)


def between_steps(problem: Problem, pressure: Table, overrun: Float[Array, " time"]) -> Table:
    """What a straight line from one time to the next may miss of each pressure [Pa].

    See `Steps` for the `overrun`.
    """
    steps = problem.steps
    missed = np.abs(reconstruct(steps.interpolation_defect, steps.stencil, pressure))
    first = np.flatnonzero(steps.onset.any(axis=1))
    onset = _STEEPER * np.abs(reconstruct(steps.onset[first], steps.stencil[first], pressure))
    # Far from the event nothing jumps, and the line only sees the front arrive.
    jump = np.abs(pressure[first] - pressure[first - 1])
    missed[first] = np.maximum(missed[first], np.minimum(onset, jump))
    # A dead end doubles a front, which no step shows that is about as long as its pipe's echo.
    links = np.bincount(problem.ends[: problem.edges].ravel(), minlength=pressure.shape[1])
    echoes = np.where(links == 1, _echoes(problem), np.inf) if first.size else None
    for step in first:
        near = slice(step, step + steps.stencil.shape[1])
        is_unseen = _PER_ECHO * (problem.times[step] - problem.times[step - 1]) > echoes
        missed[near] = np.maximum(
            missed[near], is_unseen * abs(pressure[near] - pressure[step - 1])
        )
    # After a kink, a pressure may carry on past its extremes on the grid.
    after, clock = np.flatnonzero(overrun), np.asarray(steps.clock)
    # The slope of a short ramp is no trend, so it is taken over as long a time as it may go on.
    since = np.maximum(np.searchsorted(clock, clock[after - 1] - overrun[after], "right") - 1, 0)
    last, before = pressure[after - 1], pressure[since]
    share = overrun[after] / np.maximum(clock[after - 1] - clock[since], overrun[after])
    farthest = last + share[:, None] * (last - before)
    beyond = np.abs(farthest - np.clip(farthest, pressure.min(0), pressure.max(0)))
    missed[after] += ~problem.system.held * beyond
    return missed


def _echoes(problem: Problem) -> Float[np.ndarray, " node"]:
    """How soon a front that leaves each node is back [s]. Infinite where that does not count."""
    system, lengths = problem.system, np.asarray(problem.system.pipes.length)
    echoes, sound = np.full(system.held.size, np.inf), np.sqrt(system.fluid.specific_energy)
    np.minimum.at(echoes, problem.ends[: lengths.size], 2 * lengths[:, None] / sound)
    return np.where(~system.held & (echoes < _LONGEST_ECHO), echoes, np.inf)


def unseen_surges(problem: Problem, solution: Solution, stops: Int[np.ndarray, " stop"]) -> Table:
    """What steps miss of the surge where a flow jumps, at a sudden event or at these `stops` [Pa].

    It has Joukowsky's height until the first echo, so it takes a step that is shorter than that.
    """
    steps, pipes, pressure = problem.steps, problem.system.pipes, np.asarray(solution.pressure)
    jumps = np.union1d(np.flatnonzero(steps.onset.any(axis=1) & (steps.damped > 0)), stops)
    missed = np.zeros(pressure.shape)
    if not jumps.size:
        return missed
    count, echoes = pipes.length.size, _echoes(problem)

    def at_nodes(at_starts: Array, at_ends: Array) -> np.ndarray:
        ends = problem.ends[:count].T.ravel()
        return np.bincount(ends, np.append(at_starts[:count], at_ends[:count]), echoes.size)

    area = at_nodes(*[np.pi * pipes.diameter**2 / 4] * 2)
    impedance = np.sqrt(problem.system.fluid.specific_energy) / np.where(area > 0, area, np.inf)
    for step in jumps:
        before, after = (at_nodes(solution.flow[k], -solution.outflow[k]) for k in (step - 1, step))
        lacks = impedance * abs(after - before) - abs(pressure[step] - pressure[step - 1])
        is_unseen = _PER_ECHO * (problem.times[step] - problem.times[step - 1]) > echoes
        missed[step] = is_unseen * np.maximum(lacks, 0.0)
    return missed


def stops_of_stores(problem: Problem, solution: Solution) -> Int[np.ndarray, " stop"]:
    """The steps in which a station beside a store changes its regime."""
    regimes, stores = extras_of(solution).regimes, _stores(problem)
    if regimes is None or not stores.size:
        return np.zeros(0, int)
    is_beside = np.isin(problem.ends[-regimes.shape[1] :], stores).any(axis=1)
    return 2 + np.flatnonzero((regimes[2:] != regimes[1:-1]) @ is_beside)


def around_stops(
    problem: Problem, pressure: Table, bound: Table, stops: Int[np.ndarray, " stop"]
) -> Table:
    """The `bound`, without what comes from fitting a polynomial through a jump.

    The samples of a study share a grid, which so cannot have the time at which each one's store
    meets a floor or a cap. The pressures jump then, and when they do is of no account.
    """
    bound, stores = bound.copy() if stops.size else bound, _stores(problem)
    for step in stops:
        near, after = bound[step - 1 : step + 2], pressure[step : step + _DYING, stores]
        np.minimum(near, bound[step - 2], out=near)
        # BDF2 carries the store's own pressure on, by less than its last change.
        carried = np.minimum(np.ptp(after, axis=0), abs(after[0] - pressure[step - 1, stores]))
        bound[step : step + _DYING, stores] += carried
    return bound


def _stores(problem: Problem) -> Int[np.ndarray, " store"]:
    """Their nodes."""
    if (taps := problem.system.stations.laws.taps) is None:
        return np.zeros(0, int)
    ends = problem.ends[problem.system.pipes.length.size :]
    return ends[taps.volume[: len(ends)] > 0, 0]


def below_top(values: Table, fronts: Bool[Array, " time"]) -> Table:
    """By how much an error at each time falls short of changing the maximum."""
    gap = values.max(0) - values
    if fronts.any():
        # On a front the errors are as large as its height, but only move it in time. So the way
        # down from the peak that a value climbs to counts manifold.
        index, rises = np.arange(len(values))[:, None], np.diff(values, axis=0) > 0
        last = np.ones((1, values.shape[1]), bool)
        ahead = np.where(np.vstack([~rises, last]), index, len(values))
        behind = np.where(np.vstack([last, rises]), index, 0)
        peaks = np.minimum.accumulate(ahead[::-1])[::-1], np.maximum.accumulate(behind)
        peak = np.maximum(*(np.take_along_axis(values, one, axis=0) for one in peaks))
        gap += _FLANK * fronts[:, None] * (peak - values)
    # The maximum may lie within a step, but no front comes before its cause.
    within = ~fronts[1:]
    gap[1:][within] = np.minimum(gap[1:], gap[:-1])[within]
    return gap


def gaps_of(
    values: Table, fronts: Bool[Array, " time"], moving: Sequence[Moving]
) -> Float[np.ndarray, "2 time node"]:
    """`below_top` for the minima and the maxima. The nearest approach to a limit counts as one."""
    gaps = np.array([below_top(side, fronts) for side in (-values, values)])
    for side, place, shift in moving:
        own = (2 * side - 1) * (values[:, place] - shift)[:, None]
        gaps[side, :, place] = np.minimum(gaps[side, :, place], below_top(own, fronts)[:, 0])
    return gaps


def of_peaks(
    problem: Problem, values: Table, bound: Table, moving: Sequence[Moving]
) -> Float[np.ndarray, "2 node"]:
    """The errors of the extremes of other histories, given a `bound` at the times of the grid."""
    steps = problem.steps
    bound = bound + np.abs(reconstruct(steps.interpolation_defect, steps.stencil, values))
    return (bound - gaps_of(values, steps.damped > 0, moving)).max(1)


class PressureErrors:
    """Given a `bound` on the error at each time [Pa], and the times at which there are `fronts`."""

    def __init__(
        self,
        solution: Solution,
        bound: Table,
        fronts: Bool[Array, " time"],
        sides: Bool[np.ndarray, "2 node"] | None,
        also: Further | None = None,
        moving: Sequence[Moving] = (),
    ) -> None:
        """If there are `sides`, only those of the minima and the maxima are `watched`."""
        pressure, times = np.asarray(solution.pressure), solution.times
        # An error counts towards an extreme only as far as it reaches beyond it.
        gaps = gaps_of(pressure, fronts, moving)
        self.of_extremes = np.array([(bound - gap).max(0) for gap in gaps])
        gap = np.minimum(*gaps)
        gap[-1] = 0
        self._bound, self._reach = bound, np.maximum(bound - gap, 0.0)
        self._share = np.asarray(solution.weights) / max(times[-1], 1e-30)
        self._extreme = self._reach.max(0)
        self._rms = np.sqrt(np.einsum("t,tn,tn->n", self._share, bound, bound))
        # The largest of the errors of the minimum, the maximum, the final value and the RMS.
        self.by_node: Float[np.ndarray, " node"] = np.maximum(self._extreme, self._rms)
        for side, node in np.argwhere(np.isfinite(also.levels)) if also else ():
            assert also
            beyond = (2 * side - 1) * (pressure[:, node] - also.levels[side, node])
            if (beyond > 0).any():
                passed = np.arange(len(times)) > (beyond > 0).argmax()
                there = np.where(passed | fronts, np.inf, np.maximum(-beyond, 0.0))
                gaps[side][:, node] = np.minimum(
                    there, gaps[side][:, node] + also.of_excess * beyond.max()
                )
        if sides is not None:
            self._reach = np.maximum(bound - np.where(sides[:, None], gaps, np.inf).min(0), 0.0)
            self._extreme, self._rms = self._reach.max(0), self._rms * (also.whole if also else 0)
        self.watched = np.maximum(self._extreme, self._rms)

    def weights(self, strictness: Float[np.ndarray, " node"]) -> Table:
        """Weights on the bound that single out the worst errors, each times its `strictness`."""
        tiny, extreme, rms = 1e-30, self._extreme, self._rms
        worst = np.max(strictness * self.watched) + tiny
        when = np.square(np.square(self._reach / (extreme + tiny)))
        weights = (extreme / worst) ** 2 * when / (when.sum(0) + tiny)
        weights += (rms / worst) ** 2 * self._share[:, None] * self._bound / (rms + tiny)
        return strictness**3 * weights
