"""The discretisation of a case: time steps, cells per pipe, and a model per pipe and window."""

import dataclasses
import itertools
from typing import Literal, get_args

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.errors import InputError
from gasjax.network import Case
from gasjax.physics.pipe import MODELS, Model

Scheme = Literal["box", "box2"]

MAX_CELLS = 1_000_000
MAX_STEPS = 1_000_000
MAX_CELL_STEPS = 200_000_000
MAX_WINDOWS = 10_000
_DEFAULT_WINDOWS = 6
_SAME_TIME = 1e-6  # [s]


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Time steps, mesh and models on which a case is solved.

    A pipe keeps its mesh for the whole horizon. Compiled arrays have room for the finest mesh
    anyway, so a coarser window would save nothing, and no transfer between meshes can lose mass.
    """

    times: Float[np.ndarray, " time"]  # [s], from 0 to the horizon
    windows: Float[np.ndarray, " window+1"]  # their bounds [s]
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
        breaks, windows = break_times(case), windows_of(case)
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
        return cls(np.concatenate([[0.0], *pieces]), windows, cells.astype(int), models, scheme)

    def __repr__(self) -> str:
        return f"Grid({len(self.times) - 1} steps of {self.scheme}, {self.cells.sum()} cells)"


def window_of_step(grid: Grid) -> Int[np.ndarray, " time"]:
    """The window of the step that ends at each time; the steady start belongs to the first."""
    return np.maximum(np.searchsorted(grid.windows, grid.times - _SAME_TIME / 2) - 1, 0)


def windows_of(case: Case) -> Float[np.ndarray, " window+1"]:
    if case.horizon == 0:
        return np.zeros(2)
    length = case.window or case.horizon / _DEFAULT_WINDOWS
    if case.horizon / length > MAX_WINDOWS:
        raise InputError(f"window: more than {MAX_WINDOWS:,} windows. Choose a longer one.")
    return np.append(np.arange(0, case.horizon - _SAME_TIME, length), case.horizon)


def switch_times(case: Case) -> Float[np.ndarray, " switch"]:
    """When valves move."""
    times = [
        time
        for valve in case.valves.values()
        for time, before, after in zip(
            valve.open.times[1:], valve.open.values, valve.open.values[1:], strict=False
        )
        if before != after
    ]
    return np.unique([time for time in times if 0 < time < case.horizon])


def kink_times(case: Case) -> Float[np.ndarray, " kink"]:
    """0, the horizon, and every time between at which the data are not smooth."""
    series = itertools.chain(
        (node.pressure or node.demand or node.supply for node in case.nodes.values()),
        (unit.set_point for unit in case.compressors.values()),
        (valve.outlet_pressure for valve in case.control_valves.values()),
        (entry.series for entry in case.inputs),
    )
    distinct = {one.times for one in series if one is not None and len(one.times) > 1}
    return _merge(np.concatenate([switch_times(case), *distinct]), case.horizon)


def break_times(case: Case) -> Float[np.ndarray, " break"]:
    """The times that lie on every grid: kinks and the bounds of windows."""
    return _merge(np.append(kink_times(case), windows_of(case)), case.horizon)


def marked(times: Float[np.ndarray, " time"], marks: np.ndarray) -> Bool[np.ndarray, " time"]:
    """Which of `times` are among `marks`."""
    result = np.zeros(len(times), bool)
    result[np.searchsorted(times, marks - _SAME_TIME)] = True
    return result


def _merge(times: np.ndarray, horizon: float) -> np.ndarray:
    inside = np.unique(times[(times > _SAME_TIME) & (times < horizon - _SAME_TIME)])
    apart = inside[np.diff(inside, prepend=0.0) > _SAME_TIME]
    return np.unique(np.concatenate([[0.0, horizon], apart]))


def check_size(steps: float, cells: float, nodes: int) -> None:
    """Refuse a grid that would not fit in memory, before any is taken."""
    for count, limit, what, remedy in (
        (steps, MAX_STEPS, "time steps", "Raise dt or shorten the horizon"),
        (cells, MAX_CELLS, "cells", "Raise dx"),
        (steps * (cells + nodes), MAX_CELL_STEPS, "cells and nodes times steps", "Raise dt or dx"),
    ):
        if count > limit:
            raise InputError(
                f"the grid would have {count:.3g} {what}; the limit is {limit:,}. {remedy}."
            )


def check_fit(case: Case, grid: Grid) -> None:
    """Refuse a grid that was made for another case."""
    breaks = break_times(case)
    nearest = grid.times[
        np.minimum(np.searchsorted(grid.times, breaks - _SAME_TIME), len(grid.times) - 1)
    ]
    if (
        grid.models.shape != (len(windows_of(case)) - 1, len(case.pipes))
        or grid.times[-1] != case.horizon
        or np.abs(nearest - breaks).max() > _SAME_TIME
    ):
        raise InputError(
            "the grid does not fit this case: its pipes, windows or times of events differ. "
            "Make one for this case with Grid.uniform, or take it from a result of this case."
        )
