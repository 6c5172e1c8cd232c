"""The cheap, differentiable model of a case on which the optimiser takes its steps.

It is a fixed grid and a fixed sparse grid, both coarse. What they and the smoothing get wrong is
measured between rounds and taken off the limits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.network.limits import Observable, columns_of, limits_of, observed, overstep
from gasjax.physics.arrays import Array
from gasjax.solver.problem import Problem
from gasjax.solver.runtime.batch import chunk_size, each
from gasjax.solver.samples import Outputs, Samples
from gasjax.solver.solution import weights_of
from gasjax.studies.optimize import chance
from gasjax.studies.optimize.chance import Excess, Quadrature
from gasjax.studies.optimize.descent import Trial
from gasjax.studies.optimize.schedule import Free, Schedule

_PROBE = 0.1  # the move of the set points that shows how far they reach
# Spreads as shares of that reach. Below the first, an excess counts as certain and is a plain
# constraint. The second keeps the others from being far steeper than the rest.
_CERTAIN, _LEAST_SPREAD = 3e-4, 0.03
_CLEARANCE = 1e-4  # of the reach: certain limits are kept by this much
_PINNED = 1e-8  # an excess this small belongs to a pressure that is held at its limit


class Goal(NamedTuple):
    """What the schedule has to reach in one round."""

    level: float  # the probability
    per_limit: bool
    width: float
    back_off: Float[np.ndarray, " limit"]  # added to each limit's excess
    likeliest: bool = False  # never mind the cost, and raise the probability as far as it goes


class Runs(NamedTuple):
    """The collocation points under one schedule."""

    cost: Float[Array, " point"]
    excess: Excess


class _Scales(NamedTuple):
    spread: Float[Array, "time limit"]
    certain: Bool[Array, "time limit"]
    plain: Float[Array, "time limit"]  # turns a certain excess into a constraint; else zero
    clearance: Float[Array, "time limit"]


class Steering:
    """Cost, excess and their gradients for any schedule."""

    def __init__(self, schedule: Schedule, problem: Problem, quadrature: Quadrature) -> None:
        self.schedule, self.quadrature = schedule, quadrature
        self.runs = self.gradients = 0  # of single points
        self._limits = limits_of(schedule.original)
        self._shared = problem, np.array([limit.column for limit in self._limits], np.int32)
        self._size = chunk_size(problem.footprint, len(quadrature.points))

    def run(self, x: Free) -> Runs | None:
        """None if a point has no solution."""
        self.runs += len(self.quadrature.points)
        shared = (*self._shared, self.schedule.controls(x))
        outputs = each(_outputs, shared, (self.quadrature.points,), self._size)
        cost, values = map(np.array, zip(*outputs, strict=True))
        return Runs(cost, overstep(self._limits, values)) if np.isfinite(cost).all() else None

    def pull_back(self, x: Free, weights: Runs) -> Free:
        """The gradient of the sum of `weights` times `run(x)`."""
        self.gradients += len(self.quadrature.points)
        count = len(self._limits)
        per_value = overstep(self._limits, np.ones(count)) - overstep(self._limits, np.zeros(count))
        samples = (self.quadrature.points, weights.cost, weights.excess * per_value)
        shared = (*self._shared, columns_of(self.schedule.original), self.schedule.controls(x))
        return self.schedule.slope(
            np.sum(list(each(_pull_back, shared, samples, self._size)), axis=0)
        )

    def extremes(self, excess: Excess) -> Float[np.ndarray, "limit sample"]:
        """Each limit's worst excess over time, without smoothing."""
        basis = np.asarray(self.quadrature.basis)
        worst = [(basis @ history).max(axis=1) for history in np.transpose(excess, (2, 0, 1))]
        return np.reshape(worst, (-1, len(basis)))


class Round:
    """The steering model as a scaled problem for `Descent`, set up at one schedule."""

    def __init__(self, steering: Steering, goal: Goal, x: Free, runs: Runs) -> None:
        self._steering, self._goal = steering, goal
        quadrature, excess = steering.quadrature, np.asarray(runs.excess) + goal.back_off
        reach = _reach(steering, x, runs)
        with jax.enable_x64():
            spread = np.sqrt(_variance(quadrature, excess))
        certain = spread < _CERTAIN * reach
        pinned = np.all(np.abs(runs.excess) < _PINNED, axis=0)
        self._scales = _Scales(
            np.maximum(spread, _LEAST_SPREAD * reach),
            certain,
            (certain & ~pinned) / reach,
            3 * spread + _CLEARANCE * reach,
        )

        scaled = np.where(certain, chance.HOLDS, excess / self._scales.spread)
        worst = steering.extremes(scaled)
        nearest = scaled.max(axis=0).argmax(axis=0), np.arange(len(reach))
        self._unit = np.asarray(self._scales.spread)[nearest] / reach
        if not goal.per_limit:
            self._unit = self._unit[worst.mean(axis=1).argsort()[-1:]] if len(reach) else np.ones(1)
            worst = worst.max(axis=0, keepdims=True, initial=chance.HOLDS)
        self._bias = self._measure(runs)[1] - np.quantile(worst, goal.level, axis=1)

        nothing = np.zeros_like(excess)
        slope = steering.pull_back(x, Runs(quadrature.weights, nothing))
        size = abs(float(np.dot(quadrature.weights, runs.cost)))
        self._cost_unit = max(np.abs(slope).sum(), 1e-4 * size, 1e-30)

    def __call__(self, x: Free) -> Trial | None:
        steering, goal, schedule = self._steering, self._goal, self._steering.schedule
        if (runs := steering.run(x)) is None:
            return None
        mean, shift, plain, probability = self._measure(runs)
        unit = self._unit * (not goal.likeliest)
        parts = [(shift - self._bias) * unit, plain.ravel(), schedule.rate_excess(x)]
        by_mean, by_probability = (0.0, -1.0) if goal.likeliest else (1 / self._cost_unit, 0.0)

        def slope(multipliers: np.ndarray) -> Free:
            of_shift, of_plain, of_rates = np.split(multipliers, np.cumsum([*map(len, parts[:2])]))
            weights = by_mean, of_shift * unit, of_plain.reshape(plain.shape), by_probability
            with jax.enable_x64():
                by_run = _measure_back(_Measured._make(weights), *self._arguments(runs))
            return steering.pull_back(x, jax.tree.map(np.asarray, by_run)) + schedule.rate_slope(
                of_rates
            )

        cost = float(by_mean * mean + by_probability * probability)
        return Trial(x, cost, np.concatenate(parts), slope, runs)

    def _arguments(self, runs: Runs) -> tuple:
        goal = self._goal
        numbers = goal.back_off, goal.level, goal.width
        return runs, self._steering.quadrature, self._scales, *numbers, goal.per_limit

    def _measure(self, runs: Runs) -> "_Measured":
        with jax.enable_x64():
            return jax.tree.map(np.asarray, _measure(*self._arguments(runs)))


def _reach(steering: Steering, x: Free, runs: Runs) -> Float[np.ndarray, " limit"]:
    """How far the set points can move each limit's excess, roughly."""
    moves = (np.where(sign * x > 1 - _PROBE, -sign, sign) * _PROBE for sign in (1, -1))
    moved = next(filter(None, (steering.run(x + move) for move in moves)), runs)
    reach = np.abs(moved.excess - runs.excess).max(axis=(0, 1)) / _PROBE
    return np.maximum(reach, max(0.01 * reach.max(initial=0.0), 1e-4))


def _samples(problem: Problem, controls: np.ndarray, ys: np.ndarray) -> Samples:
    # Gas that flows backwards through a compressor earns nothing.
    return Samples(problem, np.tile(controls, (len(ys), 1)), ys, least_power=0.0)


def _outputs(
    problem: Problem,
    columns: Int[np.ndarray, " limit"],
    controls: Float[np.ndarray, " control"],
    ys: Float[np.ndarray, "point input"],
) -> Iterator[tuple[Float[Array, ""], Float[np.ndarray, "time limit"]]]:
    samples = _samples(problem, controls, ys)
    history = samples.march()
    for point in range(len(ys)):
        solution = samples.solution(history, point)
        yield solution.objective, np.asarray(observed(solution))[:, columns]


def _pull_back(
    problem: Problem,
    columns: Int[np.ndarray, " limit"],
    spans: dict[Observable, slice],
    controls: Float[np.ndarray, " control"],
    ys: Float[np.ndarray, "point input"],
    of_cost: Float[np.ndarray, " point"],
    of_values: Float[np.ndarray, "point time limit"],
) -> Float[np.ndarray, "point control"]:
    samples = _samples(problem, controls, ys)
    weights = np.zeros((len(problem.times), len(ys), max(span.stop for span in spans.values())))
    np.add.at(weights.T, columns, of_values.transpose(2, 0, 1))
    by_quantity = {one.name: weights[..., span] for one, span in spans.items()}
    cost = np.outer(weights_of(problem.steps.area), of_cost)
    return samples.gradient(samples.march(), Outputs(**by_quantity, cost=cost))[0]


class _Measured(NamedTuple):
    mean: Float[Array, ""]
    shift: Float[Array, " chance"]  # one, or one per limit
    plain: Float[Array, "time limit"]
    probability: Float[Array, ""]  # the lowest


_variance = jax.jit(Quadrature.variance)


@jax.jit(static_argnames="per_limit")
def _measure(
    runs: Runs,
    quadrature: Quadrature,
    scales: _Scales,
    back_off: Float[Array, " limit"],
    level: Float[Array, ""],
    width: Float[Array, ""],
    per_limit: bool,
) -> _Measured:
    excess = runs.excess + back_off
    scaled = jnp.where(scales.certain, chance.HOLDS, excess / scales.spread)
    worst = chance.worst_by_limit(quadrature, scaled, width, chance.soft_maximum)
    if not per_limit:
        worst = chance.soft_maximum(worst, width, axis=0)[None]
    return _Measured(
        quadrature.mean(runs.cost),
        chance.quantile(worst, level, width),
        scales.plain * (quadrature.mean(excess) + scales.clearance),
        jnp.min(chance.probability(worst, width), initial=1.0),
    )


@jax.jit(static_argnums=7)
def _measure_back(weights: _Measured, runs: Runs, *others: Array) -> Runs:
    return jax.vjp(lambda runs: _measure(runs, *others), runs)[1](weights)[0]
