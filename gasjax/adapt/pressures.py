"""From the estimated error of every pressure at every time to one figure per node."""

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution, extras_of

_FLANK = 20.0  # so the foot of a front keeps under 0.1 % of its height as error
_STEEPER = 2.0  # friction wears a front down fastest at first, which a line back to it underrates
_DYING = 6  # steps in which BDF2 forgets a flow that has stopped
_PER_ECHO = 2  # steps, from which on the estimate sees an echo by itself
_ECHOES = 0.4, 30.0  # [s] a shorter one is an instant; a longer one spans steps, and is worn down

Table = Float[np.ndarray, "time node"]


def reconstruct(
    weights: Float[Array, "step 4"],
    stencil: Int[Array, "step 4"],
    values: Float[Array, "time column"],
) -> Float[np.ndarray, "step column"]:
    total = weights[:, :1] * values[stencil[:, 0]]
    for place in range(1, stencil.shape[1]):
        total += weights[:, place, None] * values[stencil[:, place]]
    return np.asarray(total)


def between_steps(problem: Problem, pressure: Table) -> Table:
    """What a straight line from one time to the next may miss of each pressure [Pa]."""
    steps = problem.steps
    missed = np.abs(reconstruct(steps.interpolation_defect, steps.stencil, pressure))
    first = np.flatnonzero(steps.onset.any(axis=1))
    onset = _STEEPER * np.abs(reconstruct(steps.onset[first], steps.stencil[first], pressure))
    # Far from the event nothing jumps, and the line only sees the front arrive.
    jump = np.abs(pressure[first] - pressure[first - 1])
    missed[first] = np.maximum(missed[first], np.minimum(onset, jump))
    # A dead end doubles a front, which no step shows that is about as long as its pipe's echo.
    echoes = _echoes(problem) if first.size else None
    for step in first:
        near = slice(step, step + steps.stencil.shape[1])
        is_unseen = _PER_ECHO * (problem.times[step] - problem.times[step - 1]) > echoes
        missed[near] = np.maximum(
            missed[near], is_unseen * abs(pressure[near] - pressure[step - 1])
        )
    # After a kink, a pressure may carry on past its extremes on the grid.
    after, clock = np.flatnonzero(steps.overrun), np.asarray(steps.clock)
    # The slope of a short ramp is no trend, so it is taken over as long a time as it may go on.
    since = np.maximum(
        np.searchsorted(clock, clock[after - 1] - steps.overrun[after], "right") - 1, 0
    )
    last, before = pressure[after - 1], pressure[since]
    share = steps.overrun[after] / np.maximum(clock[after - 1] - clock[since], steps.overrun[after])
    farthest = last + share[:, None] * (last - before)
    beyond = np.abs(farthest - np.clip(farthest, pressure.min(0), pressure.max(0)))
    missed[after] += ~problem.system.held * beyond
    return missed


def _echoes(problem: Problem) -> Float[np.ndarray, " node"]:
    """For how long a front doubles at each dead end [s]. Infinite where that does not count."""
    system, ends = problem.system, np.asarray(problem.ends[: problem.edges])
    lengths, echoes = np.asarray(system.pipes.length), np.full(system.held.size, np.inf)
    echoes[ends[: lengths.size]] = 2 * lengths[:, None] / np.sqrt(system.fluid.specific_energy)
    is_dead_end = (np.bincount(ends.ravel(), minlength=echoes.size) == 1) & ~system.held
    return np.where(is_dead_end & (echoes > _ECHOES[0]) & (echoes < _ECHOES[1]), echoes, np.inf)


def around_stops(problem: Problem, solution: Solution, bound: Table, per_delay: float) -> Table:
    """The `bound`, without what comes from fitting a polynomial through a jump.

    A store's flow stops at once when it meets a floor or a cap, at a time that no grid knows. The
    pressures then jump, which makes no new extreme. What is in doubt is when, by the length of that
    step, and each second of it counts as `per_delay` [Pa/s].
    """
    regimes, taps = extras_of(solution).regimes, problem.system.stations.laws.taps
    if regimes is None or taps is None or not taps.volume.any():
        return bound
    bound, lengths = bound.copy(), np.diff(solution.times, prepend=0.0)
    ends, pressure = problem.ends[-regimes.shape[1] :], np.asarray(solution.pressure)
    stores = ends[taps.volume[: len(ends)] > 0, 0]
    stops = (regimes[1:] != regimes[:-1]) @ np.isin(ends, stores).any(axis=1)
    for step in 2 + np.flatnonzero(stops[1:]):
        near, after = bound[step - 1 : step + 2], pressure[step : step + _DYING, stores]
        np.minimum(near, bound[step - 2] + per_delay * lengths[step], out=near)
        # BDF2 carries the store's own pressure on, by less than its last change.
        carried = np.minimum(np.ptp(after, axis=0), abs(after[0] - pressure[step - 1, stores]))
        bound[step : step + _DYING, stores] += carried
    return bound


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


def of_peaks(problem: Problem, values: Table, bound: Table) -> Float[np.ndarray, " node"]:
    """The errors of the maxima of other histories, given a `bound` at the times of the grid."""
    steps = problem.steps
    bound = bound + np.abs(reconstruct(steps.interpolation_defect, steps.stencil, values))
    return (bound - below_top(values, steps.damped > 0)).max(0)


class PressureErrors:
    """Given a `bound` on the error at each time [Pa], and the times at which there are `fronts`."""

    def __init__(
        self,
        solution: Solution,
        bound: Table,
        fronts: Bool[Array, " time"],
        sides: Bool[np.ndarray, "2 node"] | None,
    ) -> None:
        """If there are `sides`, only those of the minima and the maxima are `watched`."""
        pressure, times = np.asarray(solution.pressure), solution.times
        # An error counts towards an extreme only as far as it reaches beyond it.
        gaps = [below_top(side, fronts) for side in (-pressure, pressure)]
        self.of_extremes = np.array([(bound - gap).max(0) for gap in gaps])
        gap = np.minimum(*gaps)
        gap[-1] = 0
        self._bound, self._reach = bound, np.maximum(bound - gap, 0.0)
        self._share = np.asarray(solution.weights) / max(times[-1], 1e-30)
        self._extreme = self._reach.max(0)
        self._rms = np.sqrt(np.einsum("t,tn,tn->n", self._share, bound, bound))
        # The largest of the errors of the minimum, the maximum, the final value and the RMS.
        self.by_node: Float[np.ndarray, " node"] = np.maximum(self._extreme, self._rms)
        if sides is not None:
            self._reach = np.maximum(bound - np.where(sides[:, None], gaps, np.inf).min(0), 0.0)
            self._extreme, self._rms = self._reach.max(0), np.zeros_like(self._rms)
        self.watched = np.maximum(self._extreme, self._rms)

    def weights(self, strictness: Float[np.ndarray, " node"]) -> Table:
        """Weights on the bound that single out the worst errors, each times its `strictness`."""
        tiny, extreme, rms = 1e-30, self._extreme, self._rms
        worst = np.max(strictness * self.watched) + tiny
        when = np.square(np.square(self._reach / (extreme + tiny)))
        weights = (extreme / worst) ** 2 * when / (when.sum(0) + tiny)
        weights += (rms / worst) ** 2 * self._share[:, None] * self._bound / (rms + tiny)
        return strictness**3 * weights
