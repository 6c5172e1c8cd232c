"""Problems that fill their room exactly.

Reverse mode cannot skip padded steps. Fitting each new grid to the old room spares a compilation.
"""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from gasjax.solver.grid import Grid, break_times, marked
from gasjax.solver.problem import Discretiser, Problem, Room


def problem_in(room: Room, discretiser: Discretiser, grid: Grid) -> Problem:
    """The problem on a grid that is graded like `grid`."""
    breaks = np.flatnonzero(marked(grid.times, break_times(discretiser.case)))
    counts = _share(np.diff(breaks), room.times - 1)
    places = [
        np.linspace(start, end, count + 1)[1:]
        for start, end, count in zip(breaks, breaks[1:], counts, strict=False)
    ]
    times = np.interp(np.concatenate([[0.0], *places]), np.arange(len(grid.times)), grid.times)
    cells = _share(grid.cells, room.cells) if grid.cells.sum() > room.cells else grid.cells
    problem = discretiser(dataclasses.replace(grid, times=times, cells=cells), room)
    return dataclasses.replace(problem, in_use=None)


def _share(weights: Float[np.ndarray, " n"], total: int) -> Int[np.ndarray, " n"]:
    """Whole numbers from 1 up that sum to `total`, in proportion to `weights`."""
    shares = np.ones(len(weights), int)
    for _ in range(total - len(weights)):
        shares[np.argmax(weights / shares)] += 1
    return shares
