"""The next grid.

A run takes milliseconds and a compilation seconds. So meshes come in a few sizes, a mesh fills
the size that it has, and it moves to another only where that saves much work.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.adapt.fronts import Fronts, longest_crossing
from gasjax.adapt.marking import Contributions, Marker, price_for
from gasjax.adapt.response import Kinds
from gasjax.adapt.storage import always_stores
from gasjax.adapt.timeline import first_times, respace
from gasjax.grids.breaks import break_times, joined, optional_times
from gasjax.grids.grid import Grid, Scheme, check_size, even_grid
from gasjax.network.case import Case
from gasjax.physics.pipe import MODELS, SEMILINEAR, Model
from gasjax.solver.runtime.workers import footprint

MAX_WORK = 50_000_000  # the largest `footprint` to which a grid is refined: about 2.4 GB
_TARGET = 0.6  # of the tolerance, so that most refinements are the last
_FIRST_CELL, _FIRST_STEPS = 6000.0, 48  # [m]; steps over the horizon
_FEWEST_CELLS = 64
_MOST_CELLS, _MOST_STEPS = 4, 12  # how many times as many one round may bring
_WORTH_MOVING = 2.0
_STALLED = 0.8  # of the error beyond the tolerance: a round aims to leave none of it
_WORTH_STALLING = 5.0  # after that, the budget has to leave room for so many times the work


class Fixed(NamedTuple):
    """The choices that the user has made. None adapts."""

    dt: float | None = None
    dx: float | None = None
    model: Model | None = None

    @property
    def names(self) -> str:
        """Such as "dt, dx and model"."""
        *others, last = (name for name, choice in self._asdict().items() if choice)
        return f"{', '.join(others)} and {last}" if others else last

    @property
    def adaptive(self) -> Kinds:
        free = (self.dx, self.dt, self.model, self.model)
        return Kinds(*(np.float64(choice is None) for choice in free))


def first_grid(case: Case, fixed: Fixed, scheme: Scheme) -> Grid:
    step = fixed.dt or max(case.horizon, 1.0) / _FIRST_STEPS
    model = fixed.model or MODELS[SEMILINEAR]
    breaks = joined(break_times(case), optional_times(case)) if fixed.dt else break_times(case)
    grid = even_grid(case, breaks, step, fixed.dx or _FIRST_CELL, model, scheme)
    lengths = np.array([pipe.length for pipe in case.pipes.values()])
    if not fixed.dx and case.pipes:
        grid = dataclasses.replace(grid, cells=_fill(lengths, _bucket(grid.cells.sum())))
    if not fixed.dt:
        crossing = longest_crossing(case, grid.cells)
        grid = dataclasses.replace(grid, times=first_times(case, step, crossing))
    check_size(len(grid.times), grid.cells.sum(), len(case.nodes))
    return grid


def refine(
    case: Case,
    grid: Grid,
    by_goal: list[Contributions],
    fixed: Fixed,
    coarsen: bool,
    shut_in: Bool[np.ndarray, "#window #pipe"],
) -> Grid:
    """The grid that should meet every goal, within the work budget."""
    least_models = SEMILINEAR * (always_stores(case) | shut_in)
    overhead, fronts = len(case.nodes) + len(case.edges), Fronts(case)
    if not (fixed.dx or fixed.dt):
        by_goal = [fronts.charge_mesh(grid, shares) for shares in by_goal]
    markers = [Marker(grid, shares, overhead, coarsen) for shares in by_goal]

    def plan(cells: Int[np.ndarray, " pipe"]) -> tuple[float, Grid, np.ndarray]:
        """With this mesh: the work, the models, and the factors for the steps."""
        left = np.array([_TARGET - marker.space_error(cells) for marker in markers])
        prices = [
            price_for(marker.other_errors, max(budget, _TARGET / 6 if budget > 0 else _TARGET / 2))
            for marker, budget in zip(markers, left, strict=True)
        ]
        factors = np.max([m.step_factors(p) for m, p in zip(markers, prices, strict=True)], axis=0)
        models = np.max([m.models(p) for m, p in zip(markers, prices, strict=True)], axis=0)
        work = (cells.sum() + overhead) * (1 + factors.sum()) if left.min() > 0 else np.inf
        models = grid.models if fixed.model else np.maximum(models, least_models)
        return work, dataclasses.replace(grid, cells=cells, models=models), factors

    if fixed.dx or not case.pipes:
        _, result, factors = plan(grid.cells)
    else:
        wanted = np.max([m.cells(price_for(m.error, _TARGET)) for m in markers], axis=0)
        present = _bucket(grid.cells.sum())
        best = min(_bucket(np.ceil(wanted).sum()), _MOST_CELLS * present)
        while best > present and _footprint(case, 2 * len(grid.times), best) > MAX_WORK:
            best //= 2
        stay, move = plan(_fill(wanted, present)), plan(_fill(wanted, best))
        _, result, factors = stay if stay[0] < _WORTH_MOVING * move[0] else move
    if fixed.dt:
        return result

    lengths = np.diff(grid.times) / np.minimum(factors, _MOST_STEPS)
    if not fixed.dx:
        lengths = np.maximum(lengths, fronts.shortest_steps(result))
    times = respace(case, grid.times, np.minimum(lengths, 4 * case.horizon / _FIRST_STEPS))
    excess = _footprint(case, len(times), _bucket(result.cells.sum())) / MAX_WORK
    if excess > 1:
        times = respace(case, times, np.diff(times) * excess * 1.05)
    return dataclasses.replace(result, times=times)


def rescue(case: Case, grid: Grid, fixed: Fixed, time: float) -> Grid | None:
    """A grid on which the step that failed at `time` has a better chance, if there is one."""
    if not fixed.model and time > 0 and (grid.models < SEMILINEAR).any():
        # Without storage, a part that is shut in has no solution.
        return dataclasses.replace(grid, models=np.maximum(grid.models, SEMILINEAR))
    failed = int(np.searchsorted(grid.times, time))
    if failed == 0:
        return None
    near = grid.times[max(failed - 2, 0) : failed + 2]
    inserted = near[:-1, None] + np.diff(near)[:, None] * np.arange(1, 4) / 4
    return dataclasses.replace(grid, times=np.sort(np.append(grid.times, inserted)))


def is_at_limit(case: Case, grid: Grid, errors: list[float]) -> bool:
    """Whether the budget is spent, or two rounds have hardly helped and the rest of it would not.

    The `errors` are those of each round, in units of the tolerance. At second order in space and
    time, an error falls as the work grows.
    """
    spent = _footprint(case, len(grid.times), _bucket(grid.cells.sum())) / MAX_WORK
    excess = np.array(errors[-3:]) - 1
    stalled = len(excess) == 3 and np.all(excess[1:] > _STALLED * excess[:-1])
    return spent > 0.8 or (stalled and spent * max(errors[-1] / 2, _WORTH_STALLING) > 1)


def _footprint(case: Case, times: int, cells: int) -> int:
    return footprint(times, cells, len(case.nodes), len(case.edges))


def _bucket(count: float) -> int:
    return max(_FEWEST_CELLS, 1 << (int(count) - 1).bit_length())


def _fill(shares: Float[np.ndarray, " pipe"], room: int) -> Int[np.ndarray, " pipe"]:
    """Cells in proportion to `shares`, at least one each, that nearly fill the room."""
    low, high = 0.0, room / shares.sum()
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if np.ceil(middle * shares).sum() <= room else (low, middle)
    return np.maximum(np.ceil(low * shares), 1).astype(int)
