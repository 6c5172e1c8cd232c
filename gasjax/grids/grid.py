"""The discretisation of a case: time steps, cells per pipe, and a model per pipe and window."""

import dataclasses
from typing import Literal, get_args

import numpy as np
from jaxtyping import Float, Int

from gasjax.errors import InputError
from gasjax.grids.breaks import SAME_TIME, among, break_times, joined, optional_times, windows_of
from gasjax.network.case import Case
from gasjax.network.variants import written_out
from gasjax.physics.pipe import MODELS, Model

Scheme = Literal["box", "box2"]

MAX_CELLS = 1_000_000
MAX_STEPS = 1_000_000
MAX_CELL_STEPS = 200_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Time steps, mesh and models on which a case is solved.

    A pipe keeps its mesh for the whole horizon. Compiled arrays have room for the finest mesh
    anyway, so a coarser window would save nothing, and no transfer between meshes can lose mass.
    """

    times: Float[np.ndarray, " time"]  # [s], from 0 to the horizon
    windows: Float[np.ndarray, " bound"]  # their bounds [s]
    cells: Int[np.ndarray, " pipe"]  # equal cells in each pipe
    models: Int[np.ndarray, "window pipe"]  # 0 algebraic, 1 semilinear, 2 Euler
    scheme: Scheme

    @classmethod
    def uniform(
        cls, case: Case, *, dt: float, dx: float, model: Model = "euler", scheme: Scheme = "box2"
    ) -> "Grid":
        """The grid with steps of at most `dt` [s], cells of at most `dx` [m] and one model."""
        if not (dt > 0 and dx > 0 and model in MODELS and scheme in get_args(Scheme)):
            raise InputError(
                "Grid.uniform: dt and dx must be above zero, the model one of "
                f"{', '.join(MODELS)}, and the scheme box or box2."
            )
        case = written_out(case)
        breaks = joined(break_times(case), optional_times(case))
        return even_grid(case, breaks, dt, dx, model, scheme)

    def __repr__(self) -> str:
        return f"Grid({len(self.times) - 1} steps of {self.scheme}, {self.cells.sum()} cells)"


def even_grid(
    case: Case,
    breaks: Float[np.ndarray, " break"],
    dt: float,
    dx: float,
    model: Model,
    scheme: Scheme,
) -> Grid:
    """Equal steps from each of `breaks` to the next, and equal cells."""
    windows = windows_of(case)
    lengths = np.array([pipe.length for pipe in case.pipes.values()])
    # The slack keeps 55 km / 5 km from becoming 12 cells by rounding.
    steps = np.maximum(np.ceil(np.diff(breaks) / dt - 1e-9), 1)
    cells = np.maximum(np.ceil(lengths / dx - 1e-9), 1)
    check_size(steps.sum(), cells.sum(), len(case.nodes))
    pieces = (
        np.linspace(start, end, int(count) + 1)[1:]
        for start, end, count in zip(breaks, breaks[1:], steps, strict=False)
    )
    models = np.full((len(windows) - 1, len(cells)), MODELS.index(model))
    return Grid(np.concatenate([[0.0], *pieces]), windows, cells.astype(int), models, scheme)


def window_of_step(grid: Grid) -> Int[np.ndarray, " time"]:
    """The window of the step that ends at each time; the steady start belongs to the first."""
    return np.maximum(np.searchsorted(grid.windows, grid.times - SAME_TIME / 2) - 1, 0)


def check_size(steps: float, cells: float, nodes: int) -> None:
    """Refuse a grid that would not fit in memory, before any is taken."""
    for count, most, what, remedy in (
        (steps, MAX_STEPS, "time steps", "Raise dt or shorten the horizon"),
        (cells, MAX_CELLS, "cells", "Raise dx"),
        (steps * (cells + nodes), MAX_CELL_STEPS, "cells and nodes times steps", "Raise dt or dx"),
    ):
        if count > most:
            raise InputError(
                f"the grid would have {count:.3g} {what}; gasjax takes {most:,}. {remedy}."
            )


def check_fit(case: Case, grid: Grid) -> None:
    """Refuse a grid that was made for another case."""
    if (
        grid.models.shape != (len(windows_of(case)) - 1, len(case.pipes))
        or grid.times[-1] != case.horizon
        or not among(break_times(case), grid.times).all()
    ):
        raise InputError(
            "the grid does not fit this case: its pipes, windows or times of events differ. "
            "Make one for this case with Grid.uniform, or take it from a result of this case."
        )
