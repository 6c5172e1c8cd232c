"""Greedy marking: refine wherever the most error goes per unit of work.

Taking the best move again and again ends with every pipe and step refined until its next move
would remove less than some price per unit of work, and coarsened while the last one did. So the
moves are taken all at once, at the price that brings the predicted error down to the target.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.grids.grid import Grid, window_of_step
from gasjax.physics.pipe import ALGEBRAIC, EULER, SEMILINEAR

_SPACE_ORDER = 2
_STORAGE_WORK, _CONVECTION_WORK = 0.1, 0.02  # of a cell and step. Switches cost little here
_DOWNGRADE = 1e-3  # a model is simplified only if that is this much cheaper than the price


class Contributions(NamedTuple):
    """The shares of one goal's error, in units of its tolerance. A fixed choice has none."""

    space: Float[np.ndarray, " pipe"]
    time: Float[np.ndarray, " step"]
    storage: Float[np.ndarray, "window pipe"]  # the error with this term off, whether it is or not
    convection: Float[np.ndarray, "window pipe"]


class Marker:
    """The moves that one goal asks for on one grid."""

    def __init__(self, grid: Grid, shares: Contributions, overhead: int, coarsen: bool) -> None:
        """`overhead` is the work of a step outside the pipes, counted in cells."""
        self._grid, self._shares, self._coarsen = grid, shares, coarsen
        self._time_order = 2 if grid.scheme == "box2" else 1
        self._least = 0.5 if coarsen else 1.0
        # Work is counted in runs on the present grid.
        self._pipe_work = grid.cells / (grid.cells.sum() + overhead)
        self._step_work = 1 / len(grid.times)
        steps = np.bincount(window_of_step(grid), minlength=len(grid.models))
        self._window_work = np.outer(steps * self._step_work, self._pipe_work)

    def cells(self, price: float) -> Float[np.ndarray, " pipe"]:
        factor = self._factor(self._shares.space / self._pipe_work, _SPACE_ORDER, price)
        return np.maximum(self._grid.cells * factor, 1.0)

    def step_factors(self, price: float) -> Float[np.ndarray, " step"]:
        """By how much each step is to be divided."""
        return self._factor(self._shares.time / self._step_work, self._time_order, price)

    def models(self, price: float) -> Int[np.ndarray, "window pipe"]:
        now, work = self._grid.models, price * self._window_work
        keep = _DOWNGRADE if self._coarsen else -1.0
        storage = self._shares.storage > np.where(now >= SEMILINEAR, keep, 1) * _STORAGE_WORK * work
        convection = (
            self._shares.convection > np.where(now == EULER, keep, 1) * _CONVECTION_WORK * work
        )
        return np.select([convection, storage], [EULER, SEMILINEAR], ALGEBRAIC)

    def space_error(self, cells: np.ndarray) -> float:
        return float(self._shares.space @ (self._grid.cells / cells) ** _SPACE_ORDER)

    def other_errors(self, price: float) -> float:
        models = self.models(price)
        return float(
            self._shares.time @ self.step_factors(price) ** -self._time_order
            + self._shares.storage[models < SEMILINEAR].sum()
            + self._shares.convection[models < EULER].sum()
        )

    def error(self, price: float) -> float:
        return self.space_error(self.cells(price)) + self.other_errors(price)

    def _factor(self, error_per_work: np.ndarray, order: int, price: float) -> np.ndarray:
        # Refining by f leaves error/f^order for work · f; the slopes of the two meet here.
        return np.maximum((order * error_per_work / price) ** (1 / (order + 1)), self._least)


def price_for(error: Callable[[float], float], target: float) -> float:
    """The highest price at which the predicted `error` is within the target."""
    low, high = -40.0, 10.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if error(np.exp(middle)) <= target else (low, middle)
    return float(np.exp(low))
