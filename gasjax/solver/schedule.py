"""The case's series on the times of a grid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.network import Case, Series
from gasjax.network.topology import bypassed_at_start, opened_at_start
from gasjax.physics.arrays import Array
from gasjax.solver.grid import Grid
from gasjax.solver.system import station_ids

_WIDE_OPEN = 1e12  # [Pa] a set point that no inlet reaches


class Schedule(NamedTuple):
    """The case's series at the times of the grid."""

    boundary: Float[Array, "time node"]  # the pressure [Pa] if held, else the net demand [kg/s]
    spread: Float[Array, "time input"]  # the change of that per unit of a random input
    knots: Int[Array, "time 2 compressor"]  # the controls between which a set point lies
    blend: Float[Array, "time 2 compressor"]  # and their weights
    settings: Float[Array, "time station"]  # see `Setting`; zero for the compressors


def schedule_of(case: Case, grid: Grid) -> Schedule:
    times, opened = grid.times, {*opened_at_start(case), *bypassed_at_start(case)}
    compressors, valves, throttles, resistors = station_ids(case)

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
        is_open[0, column] |= id in opened

    knots = np.zeros((len(times), 2, len(case.compressors)), np.int32)
    blend, offset = np.zeros(knots.shape), 0
    for column, (id, unit) in enumerate(case.compressors.items()):
        if series := unit.set_point:
            place = np.interp(times, series.times, np.arange(len(series.times)))
            knots[:, :, column] = offset + np.stack([np.floor(place), np.ceil(place)], axis=1)
            blend[:, :, column] = np.stack([1 - place % 1, place % 1], axis=1)
            blend[0, :, column] *= id not in opened
            offset += len(series.times)

    spread = sample([entry.series for entry in case.inputs])
    throttle = sample([case.control_valves[id].outlet_pressure for id in throttles])
    throttle[0, [id in opened for id in throttles]] = _WIDE_OPEN
    before, after = (np.zeros((len(times), len(ids))) for ids in (compressors, resistors))
    return Schedule(boundary, spread, knots, blend, np.hstack([before, is_open, throttle, after]))
