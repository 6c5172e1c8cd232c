"""The problem on which the steps are taken: a few runs, of which the scenarios follow each.

The chance constraint is that the required quantile of the scenarios' worst excess is at most zero.
Unlike the probability, that keeps a slope however unsafe a schedule is.
"""

import copy
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from gasjax.network.goals import sense_of
from gasjax.optimise.quadratic import Inequalities, Mean, Rows, Terms
from gasjax.optimise.quantiles import around, quantile, window
from gasjax.optimise.trust_region import Point, Slopes
from gasjax.studies.optimize.scenarios import Scenarios
from gasjax.studies.optimize.slack import taken_up
from gasjax.studies.schedules.linepack import EndLinepack, Stocks
from gasjax.studies.schedules.runs import Runner, Solved, Traces
from gasjax.studies.schedules.schedule import Free, Schedule

_MOST_ROWS = 8192  # times by limits; the limits beyond are left for the next model to see
# Spreads as shares of how far the set points move an excess. Below the first, it counts as
# certain. The second keeps the others from being far steeper than the rest.
_CERTAIN, _LEAST_SPREAD = 3e-4, 0.01
_BLURRED = 2.0  # tolerances in a spread
_YIELDING = 5e-3  # of what the set points can do at a time: no more is kept clear of a limit
_SPARE = 1e-3  # the same for the linepack


class Goal(NamedTuple):
    """What a schedule has to reach."""

    level: float  # the probability
    per_limit: bool
    end_linepack: EndLinepack
    back_off: Float[np.ndarray, "*limit"] | float = 0.0  # added to each limit's excess
    clearance: float = 1e-4  # of a certain excess, as a share of what the set points can do
    shortfall: float = 1e-4  # added to the share by which the linepack falls short


class Correction(NamedTuple):
    """What a fine grid adds to the base points' results."""

    excess: Float[np.ndarray, "base time limit"]
    linepack: Stocks
    errors: Float[np.ndarray, "base limit"]  # that are left in the worst excesses
    tolerance: Float[np.ndarray, " limit"]  # what the user allows those


class BaseRuns(NamedTuple):
    """The `details` of a point."""

    runs: list[Solved]
    traces: Traces


class Model:
    """Its terms: each limit where it is certain, each stock, the chances, and a profit.

    All but the last are constraints, scaled so that the whole range of the set points moves them
    by about 1. The last takes back a profit, so that no schedule runs gas backwards to earn.
    """

    def __init__(
        self,
        schedule: Schedule,
        runner: Runner,
        scenarios: Scenarios,
        correction: Correction | None,
        goal: Goal,
        runs: list[Solved],
        origin: Traces,
        heeded: Float[np.ndarray, " limit"],
    ) -> None:
        """At the schedule of the base points' `runs`. It keeps the most `heeded` limits in view."""
        self.schedule, self.runner, self.scenarios = schedule, runner, scenarios
        self._origin = origin
        times = scenarios.excess.shape[1]
        self.watched = np.sort(np.argsort(-heeded)[: max(_MOST_ROWS // times, 32)])
        self._excess = scenarios.excess[..., self.watched]
        self._linepack = scenarios.mean_linepack - self._origin.linepack[0]
        self._error = np.zeros(len(self.watched))
        if correction:
            self._excess = self._excess + correction.excess[..., self.watched][scenarios.base]
            self._linepack += correction.linepack
            self._error = correction.errors[0, self.watched]
        self._linepack = np.nan_to_num(self._linepack)
        self._cost = np.nan_to_num(scenarios.mean_cost - self._mean(origin.cost))

        self._spread: Float[np.ndarray, "time limit"]
        self._scale_by(runner.slopes(runs, schedule.directions), goal.end_linepack)
        # Where the inputs hardly blur a limit, the grid's error could decide its probability.
        self._guard = np.zeros(self._spread.shape)
        if correction and len(scenarios.weights) > 1:
            blurred = correction.tolerance[self.watched] - self._spread / _BLURRED
            self._guard = np.maximum(blurred, 0)
        self._spread = np.maximum(self._spread, _LEAST_SPREAD * self._reach)
        self._aim_at(goal, np.zeros_like(self._excess))

    def _scale_by(self, slopes: Traces, target: EndLinepack) -> None:
        """Measure all things by how far the set points `move` them, or the inputs `spread` them."""
        scenarios = self.scenarios
        self._moves = np.abs(slopes.excess[..., self.watched]).sum(axis=1).max(axis=0)
        reach = np.maximum(self._moves.max(axis=0), self._excess.max(axis=(0, 1)))
        self._reach = np.maximum(reach, max(0.01 * reach.max(initial=0.0), 1e-6))
        mean = np.average(self._excess, 0, scenarios.weights)
        self._spread = np.sqrt(np.average((self._excess - mean) ** 2, 0, scenarios.weights))
        self._certain = np.ptp(self._excess, axis=0) < _CERTAIN * self._reach
        self._packed = self._origin.linepack[0].max(axis=0)[target.kept] + 1e-9
        self._packing = np.abs(target.spent(slopes.linepack[0])).sum(axis=0)
        size = abs(self._mean(self._origin.cost))
        self.cost_unit = max(np.abs(self._mean(slopes.cost)).sum(), 1e-2 * size) or 1.0

    def _mean(self, costs: Float[np.ndarray, " base *n"]) -> Float[np.ndarray, "*n"]:
        """What the mean cost changes as."""
        return self.scenarios.costed @ costs

    def towards(self, goal: Goal, point: Point) -> Self:
        """With a goal that is exact at this point."""
        return copy.copy(self)._aim_at(goal, self._change(point))  # noqa: SLF001

    def on(self, runner: Runner) -> Self:
        """With another plan of what runs when, on the same grid."""
        other = copy.copy(self)
        other.runner = runner
        return other

    @property
    def constraints(self) -> int:
        """How many of the terms are."""
        return len(self.watched) + len(self._packed) + len(self._groups)

    def inequalities(self, x: Free) -> Inequalities:
        return self.schedule.rates(x)

    def at(self, x: Free) -> Point | None:
        """None if a base point has no solution."""
        runs, traces = self.runner.solve(self.schedule.controls(x), self.scenarios.base_points)
        if not traces.ok.all():
            return None
        change = self._outputs(traces) - self._at_origin
        rows = self._rows._replace(
            values=self._rows.values + self._rows.factors * change.ravel()[self._rows.outputs]
        )
        base, weights = self.scenarios.base, self.scenarios.weights
        means = [
            mean.ranked(mean.values + (mean.factors * change[:, mean.outputs])[base], weights)
            for mean in self._groups
        ]
        terms = Terms(rows, means, self.constraints + 1)
        cost = (self._mean(traces.cost) + self._cost) / self.cost_unit
        return Point(x, cost, terms, BaseRuns(runs, traces))

    def slopes(self, point: Point) -> Slopes:
        found = self.runner.slopes(point.details.runs, self.schedule.directions)
        outputs = np.moveaxis(self._outputs(found), 1, -1)
        return Slopes(self._mean(found.cost) / self.cost_unit, np.concatenate(outputs))

    def off_plateau(self, point: Point, slopes: Slopes) -> Free | None:
        """A set point that its station does not meet moves neither the cost nor any excess."""
        by_base_point = slopes.outputs.reshape(len(self.scenarios.base_points), self._width, -1)
        reach = np.broadcast_to(self._reach, self._certain.shape).reshape(-1, 1)
        steepness = np.max(np.abs(by_base_point[:, : reach.size]) / reach, axis=(0, 1), initial=0.0)
        case, runs = self.runner.discretiser.case, point.details.runs
        return taken_up(self.schedule, case, point.x, runs, np.abs(slopes.cost) + steepness)

    def extremes(self, point: Point) -> Float[np.ndarray, "scenario limit"]:
        """The scenarios' worst excess over the watched limits, without any back-off."""
        return (self._excess + self._change(point)).max(axis=1)

    def probability(self, point: Point, back_off: np.ndarray | None = None) -> float:
        return self._share(self.extremes(point) + (0.0 if back_off is None else back_off))

    @property
    def probability_at_origin(self) -> float:
        """Where it was made, and so all its scenarios were run."""
        return self._share(self._excess.max(axis=1))

    def distance(self, point: Point) -> float:
        """How far the rows near a limit have moved since the scenarios were run, in spreads."""
        change = self._change(point)
        near = (self._excess + change).max(axis=0) > -self._spread
        return float(np.max(np.abs(change).max(axis=0) / self._spread, where=near, initial=0.0))

    def _share(self, extremes: Float[np.ndarray, "scenario limit"]) -> float:
        holds, weights = extremes <= 0, self.scenarios.weights
        shares = weights @ holds if self.goal.per_limit else weights @ holds.all(axis=1)
        return float(np.min(shares, initial=1.0))

    def _change(self, point: Point) -> Float[np.ndarray, "scenario time limit"]:
        of_base_points = point.details.traces.excess - self._origin.excess
        return of_base_points[..., self.watched][self.scenarios.base]

    @property
    def _is_floored(self) -> bool:
        """Whether only negative power could take the cost below zero."""
        problem = self.runner.problem
        drives = problem.system.stations.laws.compressors.drive
        is_cost = sense_of(self.schedule.original.objective) > 0
        return bool(is_cost and np.all(problem.tariff.price >= 0) and np.all(drives >= 0))

    def _outputs(self, traces: Traces) -> Float[np.ndarray, "*base output"]:
        """The watched excesses, the stocks that are spent, and the mean cost."""
        excess, shape = traces.excess[..., self.watched], traces.cost.shape
        flat = excess.reshape(*shape, excess.shape[-2] * excess.shape[-1])
        cost = np.broadcast_to(self._mean(traces.cost), shape)[..., None]
        return np.concatenate([flat, self.goal.end_linepack.spent(traces.linepack), cost], axis=-1)

    def _aim_at(self, goal: Goal, change: Float[np.ndarray, "scenario time limit"]) -> Self:
        """Work out the terms at the origin. The quantiles are exact after a `change`."""
        self.goal, base_points, count = goal, len(self.scenarios.base_points), len(self.watched)
        self._at_origin = self._outputs(self._origin)
        width = self._width = self._at_origin.shape[1]
        back_off = np.broadcast_to(goal.back_off, len(self.runner.limits))[self.watched]
        guard, limit = (
            np.minimum(self._guard, _YIELDING * self._moves),
            np.indices(self._guard.shape)[1],
        )
        excess = self._excess + back_off + guard

        rows = np.flatnonzero(~self._certain)
        sets = [rows[rows % count == k] for k in range(count)] if goal.per_limit else [rows]
        self._groups = [
            self._chance(excess, excess + change, own, count + len(self._packed) + k)
            for k, own in enumerate(own for own in sets if own.size)
        ]

        clear = np.minimum(goal.clearance * self._reach + self._error, _YIELDING * self._moves)
        clear = np.maximum(clear - guard, 0.0)
        rows, factors = np.flatnonzero(self._certain), 1 / self._reach[limit[self._certain]]
        values = (excess.max(axis=0) + clear)[self._certain] * factors
        parts = [
            Rows(values, k * width + rows, factors, rows % max(count, 1))
            for k in range(base_points)
        ]
        parts.append(self._stock_rows(goal, limit.size, count))
        if self._is_floored:
            gain = -(self._mean(self._origin.cost) + self._cost) / self.cost_unit
            row = gain, width - 1, -1 / self.cost_unit, self.constraints
            parts.append(Rows._make(map(np.atleast_1d, row)))
        self._rows = Rows._make(map(np.concatenate, zip(*parts, strict=True)))
        return self

    def _stock_rows(self, goal: Goal, output: int, term: int) -> Rows:
        """From this `output` and `term` on. A stock that the set points cannot move, as in a
        steady flow, only has to keep within its tolerance."""
        target, tolerance = goal.end_linepack, goal.end_linepack.tolerance * self._packed
        spare = np.minimum(goal.shortfall * self._packed, _SPARE * self._packing)
        movable, numbers = self._packing > tolerance, np.arange(len(target.kept))
        missing = target.missing(self._origin.linepack[0] + self._linepack)
        missing += np.where(movable, spare * (target.kept == 0), -tolerance)
        factors = 1 / np.maximum(self._packing, 1e-3 * self._packed)
        return Rows(missing * factors, output + numbers, factors, term + numbers)

    def _chance(
        self,
        excess: Float[np.ndarray, "scenario time limit"],
        changed: Float[np.ndarray, "scenario time limit"],
        rows: Int[np.ndarray, " row"],
        term: int,
    ) -> Mean:
        weights, level = self.scenarios.weights, self.goal.level
        spread = self._spread.ravel()[rows]
        values, later = (one.reshape(len(one), -1)[:, rows] / spread for one in (excess, changed))
        worst = later.max(axis=1)
        shares = around(worst, weights, level, window(level))
        unit = shares @ (spread / self._reach[rows % len(self.watched)])[later.argmax(axis=1)]
        # The mean over the edge has a steady slope, but its value is not quite the quantile's.
        values += quantile(worst, weights, level) - shares @ worst
        firsts = self._width * self.scenarios.base
        return Mean(unit * values, level, weights, 0 * weights, firsts, rows, unit / spread, term)
