"""A case on a grid: all the arrays that a compiled run needs."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.network import Case, Series
from gasjax.network.topology import bypassed_at_start, opened_at_start
from gasjax.solver.grid import Grid
from gasjax.solver.layout import Layout, lay_out
from gasjax.solver.steps import Steps, steps_of
from gasjax.solver.system import System, edge_ends, station_ids, system_of


class Schedule(NamedTuple):
    """The case's series at the times of the grid."""

    boundary: Float[Array, "time node"]  # the pressure [Pa] if held, else the net demand [kg/s]
    spread: Float[Array, "time input"]  # the change of that per unit of a random input
    knots: Int[Array, "time 2 compressor"]  # the controls between which a set point lies
    blend: Float[Array, "time 2 compressor"]  # and their weights
    is_open: Bool[Array, "time valve"]
    throttle: Float[Array, "time control_valve"]  # outlet pressure [Pa]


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
        self._opened = {*opened_at_start(case), *bypassed_at_start(case)}
        self._parallel = jax.default_backend() != "cpu" if parallel is None else parallel

    def __call__(self, grid: Grid, room: Room | None = None) -> Problem:
        count = len(grid.times)
        times, cells = room or (count, int(grid.cells.sum()))
        layout = lay_out(len(self.case.nodes), self._ends, grid.cells, cells, self._parallel)
        steps, schedule, padded_times = jax.tree.map(
            lambda leaf: leaf[np.minimum(np.arange(times), count - 1)] if room else leaf,
            (steps_of(self.case, grid), self._schedule(grid.times), grid.times),
        )
        for weights in (steps.area, steps.area_defect, steps.sag, steps.coast):
            weights[count:] = 0
        models = grid.models[:, layout.pipe].astype(np.int8)
        in_use = np.arange(times) < count if room else None
        return Problem(self.system, layout, steps, schedule, padded_times, models, in_use)

    def _schedule(self, times: Float[np.ndarray, " time"]) -> Schedule:
        case = self.case
        _, valves, throttles, _ = station_ids(case)

        def sample(series: list[Series | None]) -> np.ndarray:
            values = np.zeros((len(times), len(series)))
            for column, one in enumerate(series):
                if one is not None:
                    values[:, column] = one.at(times) if len(one.times) > 1 else one.values[0]
            return values

        nodes = case.nodes.values()
        boundary = sample([node.pressure or node.demand or node.supply for node in nodes])
        boundary[:, [node.supply is not None for node in nodes]] *= -1

        middles = (times + np.append(0.0, times[:-1])) / 2
        is_open = np.ones((len(times), len(valves)), bool)
        for column, (id, valve) in enumerate(case.valves.items()):
            is_open[:, column] = valve.open.at(middles)
            is_open[0, column] |= id in self._opened

        knots = np.zeros((len(times), 2, len(case.compressors)), np.int32)
        blend, offset = np.zeros(knots.shape), 0
        for column, (id, unit) in enumerate(case.compressors.items()):
            if series := unit.set_point:
                place = np.interp(times, series.times, np.arange(len(series.times)))
                knots[:, :, column] = offset + np.stack([np.floor(place), np.ceil(place)], axis=1)
                blend[:, :, column] = np.stack([1 - place % 1, place % 1], axis=1)
                blend[0, :, column] *= id not in self._opened
                offset += len(series.times)

        spread = sample([entry.series for entry in case.inputs])
        throttle = sample([case.control_valves[id].outlet_pressure for id in throttles])
        throttle[0, [id in self._opened for id in throttles]] = np.inf
        return Schedule(boundary, spread, knots, blend, is_open, throttle)
