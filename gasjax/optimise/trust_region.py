"""Sequential quadratic programming in a trust region, with exact penalties and BFGS curvature.

This is Fletcher's Sℓ₁QP with his second-order correction (Nocedal and Wright, 2006, chapter 18).
A step is accepted by the ratio of its true gain to the predicted one. All variables lie in [−1, 1].
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from gasjax.optimise import quadratic
from gasjax.optimise.quadratic import Inequalities, Jacobian, Program, Step, Terms, Vector

_FEASIBLE = 2e-5  # of the constraints, as a `Problem` scales them
_FIRST_PENALTY, _MOST_PENALTY = 10.0, 1e4
_FIRST_RADIUS, _LEAST_RADIUS = 0.6, 1e-5
_FIRST_CURVATURE = 0.1  # over the count of variables
_STEPS, _PATIENCE = 150, 6


class Point(NamedTuple):
    x: Vector
    cost: float
    terms: Terms
    details: Any = None  # the problem's own, such as what its slopes need


class Slopes(NamedTuple):
    cost: Vector
    outputs: Jacobian  # of which the terms are functions


class Problem(Protocol):
    """Its first terms are `constraints`, which have to be zero. The others add to the cost."""

    @property
    def constraints(self) -> int: ...

    @property
    def cost_unit(self) -> float:
        """The size of a cost of 1."""

    def at(self, x: Vector) -> Point | None:
        """None where it is not defined."""

    def slopes(self, point: Point) -> Slopes: ...

    def inequalities(self, x: Vector) -> Inequalities:
        """Those that any move from `x` has to keep."""

    def off_plateau(self, point: Point, slopes: Slopes) -> Vector | None:
        """The point with its variables that have no slope moved to where they have, if any."""


class Outcome(NamedTuple):
    point: Point
    cost: float  # with the terms that are no constraints, and in the problem's own unit
    violation: float  # zero if it is within the tolerance
    settled: bool  # the steps had stopped gaining
    binds: bool  # a constraint holds them back
    pull: Vector  # the slope of the constraints that do

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better."""
        return self.violation, self.cost

    def beats(self, other: "Outcome", by: float) -> bool:
        """`by` a share of the cost."""
        if abs(self.violation - other.violation) > 0.01 * other.violation:
            return self.violation < other.violation
        return self.cost < other.cost - by * abs(other.cost)


@dataclasses.dataclass
class TrustRegion:
    problem: Problem
    gain: float  # the share of the cost that is not worth a step
    accepted: Callable[[Point], None] = lambda point: None
    penalty: float = _FIRST_PENALTY
    stiffness: float = 1.0  # a factor on the first curvature, which keeps the steps near home

    def minimise(self, x: Vector, passes: int, incumbent: float = np.inf) -> Outcome | None:
        """None without a solution at `x`. It gives up once it cannot hope for a `incumbent`'s cost.

        Each of several `passes` begins by leaving any plateau.
        """
        if (point := self.problem.at(x)) is None:
            return None
        best = None
        for _ in range(passes):
            slopes = self.problem.slopes(point)
            moved = self.problem.off_plateau(point, slopes) if passes > 1 else None
            if moved is not None and (other := self.problem.at(moved)):
                point, slopes = other, self.problem.slopes(other)
            elif best:
                break
            found = self._descend(point, slopes, incumbent)
            if best and not found.beats(best, 10 * self.gain):
                return min(best, found, key=lambda one: one.rank)
            best, point = found, found.point
            if found.cost > incumbent or (found.violation and incumbent < np.inf):
                break
        return best

    def _descend(self, point: Point, slopes: Slopes, incumbent: float) -> Outcome:
        problem, count = self.problem, len(point.x)
        curvature = np.eye(count) * self.stiffness * _FIRST_CURVATURE / max(count, 1)
        radius, merits, settled = _FIRST_RADIUS, [], False
        for _ in range(_STEPS):
            merit, least = self._merit(point), self.gain * max(abs(point.cost), 0.1)
            box = np.clip(np.add.outer([-1, 1], -point.x), -radius, radius)
            program = Program(
                gradient=slopes.cost,
                curvature=curvature,
                terms=point.terms,
                weights=self._weights(point),
                jacobian=slopes.outputs,
                box=box,
                inequalities=problem.inequalities(point.x),
                origin=0 * point.x,
            )
            step = quadratic.solve(program, least)
            predicted, length = merit - point.cost - step.value, np.abs(step.move).max(initial=0.0)
            if predicted < least and not step.is_solved:  # which says nothing of what can be gained
                if (radius := radius / 4) < _LEAST_RADIUS:
                    break
                continue
            merits.append(merit)
            stalls = len(merits) > _PATIENCE and merits[-1 - _PATIENCE] - merit < 3 * least
            violation, left = self._violation(point), step.sizes[: problem.constraints].sum()
            repairs = violation > max(self._tolerated, 2 * left)
            if (
                (predicted < least and not repairs)
                or predicted <= 0
                or radius < _LEAST_RADIUS
                or stalls
            ):
                if violation <= self._tolerated or self.penalty >= _MOST_PENALTY:
                    settled = True
                    break
                self.penalty, radius, merits = 10 * self.penalty, max(radius, 0.05), []
                continue
            if (
                merit - 1.5 * predicted * max(1, length / radius * 2)
            ) * problem.cost_unit > incumbent:
                break

            trial = self._second_order_corrected(
                program, point, step, merit - 0.5 * predicted, least
            )
            ratio = (merit - self._merit(trial)) / predicted
            if ratio < 0.25:
                radius = length * (0.5 if ratio > 0 else 0.3)
            elif ratio > 0.6:
                radius = min(max(radius, 2 * length), 2.0)
            if trial and ratio > 1e-3:
                ahead = problem.slopes(trial)
                gradient_change = (
                    ahead.cost - slopes.cost + step.multipliers @ (ahead.outputs - slopes.outputs)
                )
                curvature = _damped_bfgs(curvature, trial.x - point.x, gradient_change)
                point, slopes = trial, ahead
                self.accepted(point)
        cost = (point.cost + point.terms.sizes()[problem.constraints :].sum()) * problem.cost_unit
        binds, pull = step.prices[: problem.constraints].any(), step.multipliers @ slopes.outputs
        violation = self._violation(point)
        violation *= violation > self._tolerated
        return Outcome(point, cost, violation, settled, bool(binds), pull)

    @property
    def _tolerated(self) -> float:
        return max(_FEASIBLE, self.gain / self.stiffness)

    def _second_order_corrected(
        self, program: Program, point: Point, step: Step, good: float, least: float
    ) -> Point | None:
        """The step or, if the constraints curve away from it, one that allows for that."""
        trial = self.problem.at(np.clip(point.x + step.move, -1, 1))
        if trial is None or (merit := self._merit(trial)) <= good:
            return trial
        missed = program.weights @ (trial.terms.sizes() - step.sizes)
        if merit - missed > good:
            return trial
        second = quadratic.solve(program._replace(terms=trial.terms, origin=step.move), least)
        if not second.move.any():
            return trial
        return min(trial, self.problem.at(np.clip(point.x + second.move, -1, 1)), key=self._merit)

    def _merit(self, point: Point | None) -> float:
        if point is None:
            return np.inf
        return point.cost + float(self._weights(point) @ point.terms.sizes())

    def _weights(self, point: Point) -> Float[np.ndarray, " term"]:
        return np.where(np.arange(point.terms.total) < self.problem.constraints, self.penalty, 1.0)

    def _violation(self, point: Point) -> float:
        return float(point.terms.sizes()[: self.problem.constraints].sum())


def _damped_bfgs(
    curvature: Float[np.ndarray, "free free"], move: Vector, gradient_change: Vector
) -> Float[np.ndarray, "free free"]:
    """BFGS, with Powell's damping, which keeps it positive."""
    expected = curvature @ move
    along, found = move @ expected, move @ gradient_change
    if along < 1e-18:
        return curvature
    if found < 0.2 * along:
        share = 0.8 * along / (along - found)
        gradient_change = share * gradient_change + (1 - share) * expected
    new = (
        curvature
        - np.outer(expected, expected) / along
        + np.outer(gradient_change, gradient_change) / (move @ gradient_change)
    )
    sizes, axes = np.linalg.eigh(new)
    return axes * np.clip(sizes, 1e-3 / len(move), 1e3) @ axes.T
