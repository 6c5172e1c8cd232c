"""A case on a grid: all the arrays that a compiled run needs."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.network import Case
from gasjax.solver.grid import Grid
from gasjax.solver.layout import Layout, lay_out
from gasjax.solver.schedule import Schedule, schedule_of
from gasjax.solver.steps import Steps, steps_of
from gasjax.solver.system import System, edge_ends, system_of


class Problem(eqx.Module):
    """Whatever adapts is data here, so grids that fit the same room share one compilation."""

    system: System
    layout: Layout
    steps: Steps
    schedule: Schedule
    times: Float[Array, " time"]  # [s]
    models: Int[Array, "window cell"]
    in_use: Bool[Array, " time"] | None  # None: no step is padding


class Room(NamedTuple):
    """The sizes to which a grid's arrays are padded."""

    times: int
    cells: int


class Discretiser:
    """Puts one case on any number of grids."""

    def __init__(self, case: Case, parallel: bool | None = None) -> None:
        """`parallel` lays the linear solve out for an accelerator; by default, if there is one."""
        self.case = case
        self.system = system_of(case)
        self._ends = edge_ends(case)
        self._parallel = jax.default_backend() != "cpu" if parallel is None else parallel

    def __call__(self, grid: Grid, room: Room | None = None) -> Problem:
        count = len(grid.times)
        times, cells = room or (count, int(grid.cells.sum()))
        layout = lay_out(len(self.case.nodes), self._ends, grid.cells, cells, self._parallel)
        steps, schedule, padded_times = jax.tree.map(
            lambda leaf: leaf[np.minimum(np.arange(times), count - 1)] if room else leaf,
            (steps_of(self.case, grid), schedule_of(self.case, grid), grid.times),
        )
        for weights in (steps.area, steps.area_defect, steps.sag, steps.coast):
            weights[count:] = 0
        models = grid.models[:, layout.pipe].astype(np.int8)
        in_use = np.arange(times) < count if room else None
        return Problem(self.system, layout, steps, schedule, padded_times, models, in_use)
