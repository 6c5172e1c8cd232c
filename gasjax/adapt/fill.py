"""Grids that fill one of a few sizes exactly, for compiled code whose shapes follow the steps."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from gasjax.grids.breaks import break_times, joined, marked, restart_times
from gasjax.grids.grid import Grid
from gasjax.network.case import Case

_SIZES_PER_DOUBLING, _SMALLEST = 3, 64


class GridSize(NamedTuple):
    times: int
    cells: int


def round_up(count: int) -> int:
    """The next of the sizes. A steady state has one time, and a network may have no cells."""
    if count <= 1:
        return count
    exponent = np.ceil(_SIZES_PER_DOUBLING * np.log2(max(count, _SMALLEST)) - 1e-9)
    return int(np.ceil(2 ** (exponent / _SIZES_PER_DOUBLING) - 1e-6))


def size_around(grid: Grid) -> GridSize:
    return GridSize(round_up(len(grid.times)), round_up(int(grid.cells.sum())))


def filling(size: GridSize, case: Case, grid: Grid) -> Grid:
    """A grid that is graded like `grid`, with just the times and cells that `size` has."""
    kept = joined(break_times(case), restart_times(case, grid.times))
    breaks = np.flatnonzero(
        marked(grid.times, kept if len(kept) <= size.times else break_times(case))
    )
    counts = _share(np.diff(breaks), size.times - 1)
    places = [
        np.linspace(start, end, count + 1)[1:]
        for start, end, count in zip(breaks, breaks[1:], counts, strict=False)
    ]
    times = np.interp(np.concatenate([[0.0], *places]), np.arange(len(grid.times)), grid.times)
    return dataclasses.replace(grid, times=times, cells=_share(grid.cells, size.cells))


def _share(weights: Int[np.ndarray, " n"], total: int) -> Int[np.ndarray, " n"]:
    """Whole numbers from 1 up that sum to `total`, in proportion to `weights`."""
    shares = weights.copy() if total >= weights.sum() else np.ones_like(weights)
    for _ in range(total - shares.sum()):
        shares[np.argmax(weights / shares)] += 1
    return shares
