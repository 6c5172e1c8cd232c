"""The least squares of what some functions exceed zero by: Gauss–Newton steps in a trust region.

The model of each step keeps the kinks, and so sees a function coming that is still below zero. It
is minimised by Mangasarian's finite Newton method (2002). A small ridge makes its minimum unique,
so that rounding cannot choose among equals. All variables lie in [−1, 1].
"""

from typing import Any, NamedTuple, Protocol

import daqp
import numpy as np
from jaxtyping import Float

from gasjax.optimise.quadratic import Jacobian, Vector

Excess = Float[np.ndarray, " output"]

_RIDGE = 1e-3  # of the misfit, for a move of length 1
_GAIN = 2e-3  # the share of the misfit that is not worth a step
_FIRST_RADIUS, _LEAST_RADIUS = 0.5, 1e-4
_TRIALS, _ROUNDS = 40, 30


class Point(NamedTuple):
    x: Vector
    excess: Excess
    details: Any = None  # the problem's own, such as what its slopes need

    @property
    def misfit(self) -> float:
        return _misfit(self.excess)


class Problem(Protocol):
    def at(self, x: Vector) -> Point | None:
        """None where it is not defined."""

    def slopes(self, point: Point) -> Jacobian: ...


def minimise(problem: Problem, point: Point, rival: float = np.inf) -> Point:
    """It gives up once the model does not get below a `rival`'s misfit anywhere in the bounds."""
    radius, slopes = _FIRST_RADIUS, None
    for _ in range(_TRIALS if point.x.size else 0):
        if not point.misfit or radius < _LEAST_RADIUS:
            break
        bounds = np.add.outer([-1, 1], -point.x)
        if slopes is None:
            slopes = problem.slopes(point)
            if point.misfit > rival and _step(point.excess, slopes, bounds)[1] > rival:
                break
        move, hoped = _step(point.excess, slopes, np.clip(bounds, -radius, radius))
        if (hope := point.misfit - hoped) < _GAIN * point.misfit:
            break
        trial, length = problem.at(np.clip(point.x + move, -1, 1)), np.abs(move).max()
        success = (point.misfit - trial.misfit) / hope if trial else -np.inf
        if success < 0.25:
            radius = length / 4
        elif success > 0.6:
            radius = max(radius, 2 * length)
        if trial and success > _GAIN:
            point, slopes = trial, None
    return point


def _misfit(excess: Excess) -> float:
    return float(np.square(np.maximum(excess, 0.0)).sum())


def _step(
    excess: Excess, slopes: Jacobian, box: Float[np.ndarray, "2 free"]
) -> tuple[Vector, float]:
    """The best move within the `box` for linear functions, and the misfit after it."""
    size, count = np.sqrt(_misfit(excess)), slopes.shape[1]
    excess, slopes, move = excess / size, slopes / size, np.zeros(count)
    for _ in range(_ROUNDS):
        now = excess + slopes @ move
        above = now > 0
        hessian = slopes[above].T @ slopes[above] + _RIDGE * np.eye(count)
        gradient, none = excess[above] @ slopes[above], np.zeros((0, count))
        way = daqp.solve(hessian, gradient, none, box[1], box[0], primal_tol=1e-12)[0] - move
        change = slopes @ way
        if not (turn := above != (now + change > 0)).any():
            move = move + way
            break
        # Along the way, the slope of the model is straight from one kink to the next.
        kinks = np.sort(np.append([0.0, 1.0], -now[turn] / change[turn]))
        rises = np.maximum(now + np.outer(kinks, change), 0.0) @ change
        rises += _RIDGE * (move + np.outer(kinks, way)) @ way
        move = move + np.interp(0.0, rises, kinks) * way
    return move, size**2 * _misfit(excess + slopes @ move)
