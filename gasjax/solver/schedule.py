"""The case's series on the times of a grid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.network import Case, Series
from gasjax.network.topology import bypassed_at_start, opened_at_start
from gasjax.physics.arrays import Array
from gasjax.solver.averages import Fit, averaged
from gasjax.solver.breaks import SAME_TIME, instant_around
from gasjax.solver.grid import Grid
from gasjax.solver.points import Role, points_of
from gasjax.solver.steps import Steps
from gasjax.solver.system import station_ids

_WIDE_OPEN = 1e12  # [Pa] a set point that no inlet reaches


class Schedule(NamedTuple):
    """The case's series at the times of the grid."""

    boundary: Float[Array, "time node"]  # the pressure [Pa] if held, else the net demand [kg/s]
    spread: Float[Array, "time input"]  # the change of that per unit of a random input
    knots: Int[Array, "time 2 compressor"]  # the controls between which a set point lies
    blend: Float[Array, "time 2 compressor"]  # and their weights
    settings: Float[Array, "time station"]  # see `Setting`; zero for the compressors
    fit: Fit | None  # from the controls to the dense set points, whose `blend` is zero


def schedule_of(case: Case, grid: Grid, steps: Steps) -> Schedule:
    times, clock = instant_around(case, grid.times)[0], np.asarray(steps.clock)
    opened = {*opened_at_start(case), *bypassed_at_start(case)}
    compressors, valves, throttles, resistors = station_ids(case)

    dense = {(one.role, one.column): one for one in points_of(case).dense}

    def sample(
        role: Role, series: list[Series | None], signs: list[int] | None = None
    ) -> np.ndarray:
        values = np.zeros((len(times), len(series)))
        for column, one in enumerate(series):
            if (role, column) in dense:
                values[:, column] = averaged(dense[role, column], steps)
            elif one is not None:
                values[:, column] = one.at(times) if len(one.times) > 1 else one.values[0]
                values[:, column] *= signs[column] if signs else 1
        return values

    nodes = case.nodes.values()
    signs = [-1 if node.supply else 1 for node in nodes]
    boundary = sample("node", [n.pressure or n.demand or n.supply for n in nodes], signs)

    # A valve that moves during an instant waits for its end.
    middles = (grid.times + np.append(0.0, grid.times[:-1])) / 2
    middles = middles[np.searchsorted(grid.times, times - SAME_TIME)]
    is_open = np.ones((len(times), len(valves)), bool)
    for column, (id, valve) in enumerate(case.valves.items()):
        is_open[:, column] = valve.open.at(middles)
        is_open[0, column] |= id in opened

    knots = np.zeros((len(times), 2, len(case.compressors)), np.int32)
    blend, offset, levels = np.zeros(knots.shape), 0, []
    for column, (id, unit) in enumerate(case.compressors.items()):
        if level := dense.get(("compressor", column)):
            knots[:, :, column] = offset
            levels.append((level, offset))
            offset += len(level.times)
        elif series := unit.set_point:
            place = np.interp(times, series.times, np.arange(len(series.times)))
            knots[:, :, column] = offset + np.stack([np.floor(place), np.ceil(place)], axis=1)
            blend[:, :, column] = np.stack([1 - place % 1, place % 1], axis=1)
            blend[0, :, column] *= id not in opened
            offset += len(series.times)

    spread = sample("input", [entry.series for entry in case.inputs])
    throttle = sample(
        "control_valve", [case.control_valves[id].outlet_pressure for id in throttles]
    )
    throttle[0, [id in opened for id in throttles]] = _WIDE_OPEN
    before, after = (np.zeros((len(times), len(ids))) for ids in (compressors, resistors))
    settings = np.hstack([before, is_open, throttle, after])
    running = np.array([id not in opened for id in compressors], float)
    fit = Fit.of(levels, clock, running) if levels else None
    return Schedule(boundary, spread, knots, blend, settings, fit)
