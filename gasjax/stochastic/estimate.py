"""How much error a sparse grid has left, and which indices hold it.

An open index stands for everything above it. Pairs of inputs are too many to try them all,
so theirs is forecast from the two axes. A few probes off the grid keep both honest.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from .frontier import Frontier
from .grid import Index, directions, moved, parents

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import NDArray

NOISE_MARGIN = 2.0  # a surplus within this many times its noise says nothing
PROBE_MARGIN = 4.0  # four probes find an error within this factor 99 times in 100
SCOUTS = 6  # pairs that are measured before any forecast of the mean is believed
OVERSHOOT = 0.5  # aim below a squared tolerance, so as not to creep up on it call by call
WORST_OUTPUTS = 256  # so many outputs steer one step


@dataclass(frozen=True)
class Goal:
    """What the caller asked for, with one entry per output."""

    output: int
    tol: float
    surrogate_tol: Float[NDArray, " output"]
    noise: Float[NDArray, " output"]
    spread_rtol: float
    paper: bool  # the profit is the change of the mean


def ratio(a: NDArray | float, b: NDArray | float) -> NDArray:
    """a / b for sizes, at most 1."""
    return a / np.maximum(np.maximum(a, b), np.finfo(float).tiny)


class Estimate:
    """The errors of one state of the frontier, and the indices to work on next.

    `marked` holds open indices to refine and new pairs to evaluate, the most urgent first.
    """

    def __init__(self, frontier: Frontier, goal: Goal) -> None:
        self.frontier, self.goal = frontier, goal
        self.open = frontier.open
        self.pairs = [] if goal.paper else self._new_pairs()
        self.items = self.open + self.pairs
        self.stuck = np.array([bool(frontier.exhausted(index)) for index in self.items], bool)

        self.probed = len(frontier.probes) > 0
        self.misfit = np.sqrt(frontier.probe_weights @ frontier.misfit**2)
        # Noise would show at the probes, so a pessimistic level hides nothing.
        self.noise = np.minimum(goal.noise, PROBE_MARGIN * self.misfit if self.probed else np.inf)

        self.urgency = np.zeros(len(self.items))
        self._judge_surrogate()
        self._judge_mean()
        order = np.argsort(-self.urgency, kind="stable")
        self.marked = [self.items[item] for item in order if self.urgency[item] > 0]

    def _judge_surrogate(self) -> None:
        goal, frontier = self.goal, self.frontier
        tol = goal.surrogate_tol.copy()
        if not goal.paper and np.isfinite(goal.spread_rtol):
            spread = np.linalg.norm([s.norm[goal.output] for s in frontier.surpluses.values()])
            tol[goal.output] = min(tol[goal.output], max(goal.tol, goal.spread_rtol * spread))

        squares = np.zeros((len(self.open), len(tol)))
        for row, index in zip(squares, self.open, strict=True):
            row[:] = self._remainder(index) ** 2
        # For g(a·y), the square of the y_i y_j term is 5 times the product of both curvatures.
        bend = np.array([frontier.curvature[d] for d in range(len(frontier.laws))])
        bend = bend.reshape(len(frontier.laws), len(tol))
        bend = np.where(bend > self.noise, np.sqrt(5) * bend, 0.0)
        first, second = np.array([directions(pair) for pair in self.pairs], int).reshape(-1, 2).T
        untried = np.zeros((len(bend), len(bend)))
        untried[first, second] = 1
        forecast = (bend * (untried @ bend)).sum(axis=0)
        believed = ratio((PROBE_MARGIN * self.misfit) ** 2, forecast)
        expected = np.sqrt(squares.sum(axis=0) + believed * forecast)

        # Interpolation carries the noise of the grid's values to the probes, amplified.
        gain = np.sqrt(1 + sum(s.norm_gain**2 for s in frontier.surpluses.values()))
        seen = np.maximum(self.misfit - gain * self.noise, 0.0)
        self.surrogate_error = np.maximum(expected, seen)
        self.surrogate_met = bool(np.all(self.surrogate_error <= tol))
        self.unexplained = np.where(seen > PROBE_MARGIN * expected, seen, 0.0)
        self.surprised = bool(np.any(self.unexplained > tol))

        excess = np.where(self.unexplained > 0, 0.0, self.surrogate_error / tol)
        failing = np.flatnonzero(excess > 1)
        failing = failing[np.argsort(-excess[failing])]
        for out in failing[:: 1 + len(failing) // WORST_OUTPUTS]:
            pairs = believed[out] * bend[first, out] * bend[second, out]
            shares = np.concatenate([squares[:, out], pairs]) / expected[out] ** 2
            self._mark(shares * excess[out] ** 2, OVERSHOOT)

    def _judge_mean(self) -> None:
        goal, surpluses = self.goal, self.frontier.surpluses
        changes = np.array([surpluses[index].mean[goal.output] for index in self.open])
        errors = np.array([self._mean_remainder(index) for index in self.open])
        if goal.paper:
            self.error, self.noise_error = float(errors.max(initial=0.0)), 0.0
            if self.error > goal.tol and not self.stuck[errors.argmax()]:
                self.urgency[errors.argmax()] = np.inf
            return
        # Changes that are each lost in the noise may still add up.
        self.noise_error = abs(float(changes[errors == 0].sum()))
        errors = np.concatenate([errors, self._pair_means()])
        hidden = float(self.unexplained[goal.output])
        self.error = float(errors.sum()) + self.noise_error + hidden
        if self.error > goal.tol:
            self.surprised |= hidden > goal.tol / 4
            room = max(goal.tol - self.noise_error - hidden, goal.tol / 4)
            if self.noise_error > goal.tol:  # more points would only collect more noise
                room = self.noise_error
            self._mark(errors / max(room, self.noise[goal.output]))

    def _mark(self, shares: Float[NDArray, " item"], aim: float = 1 - 1e-9) -> None:
        """Mark the largest shares of a tolerance, until the rest sum to `aim` at most."""
        room = aim * (1 - shares[self.stuck].sum())
        if room > 0:  # otherwise no work can meet this tolerance
            shares = np.where(self.stuck, 0.0, shares)
            order = np.argsort(shares, kind="stable")
            chosen = order[np.cumsum(shares[order]) > room]
            self.urgency[chosen] = np.maximum(self.urgency[chosen], shares[chosen])

    def _remainder(self, index: Index) -> Float[NDArray, " output"]:
        """The norm of what lies above `index`, if its decay goes on at half the rate."""
        surpluses = self.frontier.surpluses
        norm = surpluses[index].norm
        decay: NDArray | float = 1.0
        if sum(index) > 1 and self.probed:  # unchecked, the decay is not relied on
            decay = ratio(norm, np.min([surpluses[p].norm for p in parents(index)], axis=0))
        audible = norm > NOISE_MARGIN * surpluses[index].norm_gain * self.noise
        return norm * np.sqrt(decay) * audible

    def _mean_remainder(self, index: Index) -> float:
        """The change of the mean, or the change to be expected if that vanished by chance."""
        out, surpluses = self.goal.output, self.frontier.surpluses
        own, floor = surpluses[index], NOISE_MARGIN * self.noise[out]
        change, norm = self._change(index), own.norm[out]
        if self.goal.paper or norm <= floor * own.norm_gain:
            return change
        if sum(index) == 1:
            below = []
        elif sum(index) == max(index) == 2:  # a steep linear term is no sign of smoothness
            below = [self.frontier.curvature[index.index(2)][out]]
        else:
            below = [surpluses[parent].norm[out] for parent in parents(index)]
        decay = ratio(norm, np.array(below))
        expected = norm * float(decay.prod())
        change = max(change, expected if expected > floor * own.mean_gain else 0.0)
        # Interactions are many, so what they have shown of their decay is put to use.
        return change * min(1.0, 3 * decay.max()) if len(decay) > 1 else change

    def _change(self, index: Index) -> float:
        """The size of an index's change of the mean, or 0 if noise could have caused it."""
        out, own = self.goal.output, self.frontier.surpluses[index]
        change = abs(float(own.mean[out]))
        return change if change > NOISE_MARGIN * self.noise[out] * own.mean_gain else 0.0

    def _new_pairs(self) -> list[Index]:
        frontier = self.frontier
        inputs = [d for d in range(len(frontier.laws)) if frontier.axis(d, 1) in frontier.refined]
        pairs = (moved(frontier.axis(i, 1), j, 1) for i, j in combinations(inputs, 2))
        return [pair for pair in pairs if pair not in frontier.surpluses]

    def _pair_means(self) -> Float[NDArray, " pair"]:
        """A forecast of each new pair's change of the mean, which comes from y_i² y_j²."""
        if not self.pairs:
            return np.zeros(0)
        out, frontier = self.goal.output, self.frontier
        tried = [index for index in frontier.surpluses if sum(index) == 2 and max(index) == 1]
        ends = np.array([directions(pair) for pair in tried + self.pairs])
        quadratic = np.array([frontier.curvature[d][out] for d in range(len(frontier.laws))])
        quartic = np.zeros(len(frontier.laws))
        for direction in np.unique(ends):
            if (index := frontier.axis(direction, 2)) in frontier.surpluses:
                quartic[direction] = self._change(index)
        measured = sum(self._change(pair) for pair in tried)

        # For g(a·y) it is 5 to 6 times the geometric mean of the two axes' quartic changes,
        forecast = 12 * np.sqrt(quartic[ends[len(tried) :]].prod(axis=1))
        # and for a product g(y_i) h(y_j) it is proportional to both curvatures. Both are doubled.
        before, ahead = np.split(quadratic[ends].prod(axis=1), [len(tried)])
        if before.sum() > 0:
            forecast = np.maximum(forecast, 2 * measured * ahead / before.sum())
        # The error of the mean cannot exceed that of the surrogate.
        ceiling = PROBE_MARGIN * self.misfit[out]
        forecast = forecast * ratio(ceiling, forecast.sum())
        if self.misfit[out] > NOISE_MARGIN * self.noise[out]:
            forecast[np.argsort(-ahead, kind="stable")[: max(0, SCOUTS - len(tried))]] = ceiling
        return forecast
