"""Minimise within the box [−1, 1] under inequalities: L-BFGS in an augmented Lagrangian.

The box is x = sin(u), so that a bound can be reached and the steps need no projection.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Float

Vector = Float[np.ndarray, " n"]

FEASIBLE = 2e-5  # constraints are scaled so that the whole box moves them by about 1
_FIRST_PENALTY, _MOST_PENALTY = 100.0, 1e5
_INSIDE = 0.12  # [rad] at a bound sin(u) is flat, and no gradient could lead away
_LONGEST = 0.5  # [rad] per step
_SEARCHES, _PATIENCE = 12, 4
_LBFGS = optax.scale_by_lbfgs(memory_size=40)
_update = jax.jit(_LBFGS.update)


class Trial(NamedTuple):
    """The cost and the constraints (≤ 0) at a point, both of a size near 1."""

    x: Vector
    cost: float
    constraints: Float[np.ndarray, " constraint"]
    slope: Callable[[Float[np.ndarray, " constraint"]], Vector]  # of cost + weights · constraints
    notes: Any = None

    @property
    def violation(self) -> float:
        return float(self.constraints.max(initial=0.0))


@dataclasses.dataclass
class Descent:
    """Keeps its multipliers and curvature, so that a similar problem starts warm."""

    multipliers: np.ndarray | None = None
    penalty: float = _FIRST_PENALTY
    _memory: Any = None
    _last: tuple[Vector, Vector] | None = (
        None  # the point and gradient that `_memory` comes next to
    )

    def minimise(
        self,
        evaluate: Callable[[Vector], Trial | None],
        x: Vector,
        *,
        gain: float,
        steps: int,
        accepted: Callable[[Trial], None],
        leave_bounds: bool = True,
    ) -> tuple[Trial, bool]:
        """The last point, and whether steps had stopped gaining `gain` by then.

        `evaluate` gives None where there is no solution. It must have one at `x`.
        """
        u = np.arcsin(x)
        inside = np.clip(u, _INSIDE - np.pi / 2, np.pi / 2 - _INSIDE) if leave_bounds else u
        if trial := evaluate(np.sin(inside)):
            u = inside
        trial = trial or evaluate(x)
        assert trial is not None
        if self.multipliers is None or self.multipliers.shape != trial.constraints.shape:
            self.multipliers = np.zeros_like(trial.constraints)
        self.penalty = min(self.penalty, 5 * _FIRST_PENALTY)

        before = np.inf
        while steps > 0:
            # Far from the constraints, the multipliers matter more than the last digits.
            wanted = max(gain, min(1e-3, self.penalty * before**2 / 10))
            u, trial, taken = self._descend(evaluate, u, trial, wanted, steps, accepted)
            steps -= max(taken, 1)
            gap = np.abs(np.maximum(trial.constraints, -self.multipliers / self.penalty))
            error = float(gap.max(initial=0.0))
            if error <= max(FEASIBLE, gain) and wanted <= gain:
                return trial, steps > 0
            if error > before / 3 and error > max(FEASIBLE, gain):
                if self.penalty >= _MOST_PENALTY:
                    self.multipliers = None  # they have grown without meaning
                    return trial, True
                self.multipliers, self.penalty = self._weights(trial), 5 * self.penalty
            else:
                self.multipliers = self._weights(trial)
            before = error
        return trial, False

    def _weights(self, trial: Trial) -> np.ndarray:
        return np.maximum(self.multipliers + self.penalty * trial.constraints, 0.0)

    def _merit(self, trial: Trial | None) -> float:
        if trial is None:
            return np.inf
        return trial.cost + float(np.sum(self._weights(trial) ** 2)) / (2 * self.penalty)

    def _gradient(self, u: Vector, trial: Trial) -> Vector:
        return trial.slope(self._weights(trial)) * np.cos(u)

    def _descend(
        self,
        evaluate: Callable[[Vector], Trial | None],
        u: Vector,
        trial: Trial,
        gain: float,
        steps: int,
        accepted: Callable[[Trial], None],
    ) -> tuple[Vector, Trial, int]:
        """Minimise the merit for the present multipliers. Also returns the count of steps."""
        gradient, merits = self._gradient(u, trial), [self._merit(trial)]
        if self._memory is not None and self._last is not None:
            # The merit has changed. The last pair of differences must still be of one function.
            self._memory = self._memory._replace(
                params=self._memory.params + (u - self._last[0]),
                updates=self._memory.updates + (gradient - self._last[1]),
            )
        for taken in range(steps):
            self._last, fresh = (u, gradient), self._memory is None
            with jax.enable_x64():
                memory = _LBFGS.init(u) if fresh else self._memory
                direction, memory = jax.tree.map(np.asarray, _update(gradient, memory, u))
            found = self._search(evaluate, u, merits[-1], gradient, -direction)
            if found is None:
                self._memory = None
                if fresh or not gradient.any():
                    return u, trial, taken
                continue
            self._memory, (u, trial, gradient) = memory, found
            self._last = u, gradient
            merits.append(self._merit(trial))
            accepted(trial)
            if len(merits) > _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < gain:
                return u, trial, taken + 1
        return u, trial, steps

    def _search(
        self,
        evaluate: Callable[[Vector], Trial | None],
        u: Vector,
        merit: float,
        gradient: Vector,
        direction: Vector,
    ) -> tuple[Vector, Trial, Vector] | None:
        """A step that meets the weak Wolfe conditions, or at least lowers the merit.

        Optax's own searches run inside `jit`; here a trial is a batch that threads share.
        """
        slope = gradient @ direction
        if not slope < -1e-14:
            return None
        longest = _LONGEST / np.abs(direction).max()
        low, high, length, found = 0.0, np.inf, min(1.0, longest), None
        for _ in range(_SEARCHES):
            ahead = u + length * direction
            trial = evaluate(np.sin(ahead))
            rise = self._merit(trial) - merit
            if trial is None or rise > 1e-4 * length * slope:
                parabola = -slope * length / (2 * (rise - slope * length))
                high, length = length, low + (length - low) * np.clip(parabola, 0.1, 0.5)
                continue
            found = ahead, trial, self._gradient(ahead, trial)
            if found[2] @ direction > 0.9 * slope or length >= longest:
                break
            low, length = length, min(4 * length, (length + high) / 2, longest)
        return found
