"""The case's series on the times of a grid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.grids.breaks import SAME_TIME, instant_around
from gasjax.grids.grid import Grid
from gasjax.grids.points import Role, points_of
from gasjax.network.case import (
    Case,
    bypassed_at_start,
    opened_at_start,
    settings_of,
    stations_of,
    taps_of,
)
from gasjax.physics.arrays import Array
from gasjax.physics.compressors import OFF
from gasjax.physics.laws import NO_CAP
from gasjax.schema.series import Series, latest
from gasjax.solver.averages import Fit, averaged
from gasjax.solver.feeds import channels_of, feed_series
from gasjax.solver.outages import Failures
from gasjax.solver.steps import Steps

_WIDE_OPEN = 1e12  # [Pa] a set point that no inlet reaches


class Schedule(NamedTuple):
    """The case's series at the times of the grid."""

    boundary: Float[Array, "time datum"]  # a node's pressure [Pa] or net demand [kg/s]; its `Feed`
    spread: Float[Array, "time input"]  # the change of that per unit of a random input
    # The compressors come first, each in its own place among the stations.
    knots: Int[Array, "time 2 set"]  # the controls between which a set point lies
    blend: Float[Array, "time 2 set"]  # and their weights
    to_nodes: Float[Array, "other datum"] | None  # where the set points after theirs go
    to_stations: Float[Array, "other station"] | None
    settings: Float[Array, "time station"]  # see `OperatingPoint`; 0 or OFF where it is a control
    fit: Fit | None  # from the controls to the dense set points, whose `blend` is zero
    failures: Failures | None


def schedule_of(case: Case, grid: Grid, steps: Steps) -> Schedule:
    times, clock = instant_around(case, grid.times)[0], np.asarray(steps.clock)
    opened = {*opened_at_start(case), *bypassed_at_start(case)}
    # What steps is read in the middle of each time step. During an instant it waits for the end.
    middles = (grid.times + np.append(0.0, grid.times[:-1])) / 2
    middles = middles[np.searchsorted(grid.times, times - SAME_TIME)]
    dense = {(one.role, one.column): one for one in points_of(case).dense}

    def sample(
        role: Role, series: list[Series | None], signs: list[int] | None = None
    ) -> np.ndarray:
        values = np.zeros((len(times), len(series)))
        for column, one in enumerate(series):
            if (role, column) in dense:
                values[:, column] = averaged(dense[role, column], steps)
            elif one is not None:
                when = middles if one.steps else times
                values[:, column] = one.at(when) if len(one.times) > 1 else one.values[0]
                values[:, column] *= signs[column] if signs else 1
        return values

    nodes = case.nodes.values()
    signs = [-1 if node.supply else 1 for node in nodes]
    boundary = sample("node", [n.pressure or n.demand or n.supply for n in nodes], signs)
    if channels := channels_of(case):
        boundary = np.hstack([boundary, sample("feed", feed_series(case))])

    stations = stations_of(case)
    own = [None if id in case.compressors else link.set_point for id, link in stations.items()]
    settings = sample("station", own)
    for column, (id, link) in enumerate(stations.items()):
        if link.running:
            settings[:, column] = np.where(link.running.at(middles), 0.0, OFF)
        if id in case.compressors:
            continue
        if link.set_point is None:
            settings[:, column] = link.open.at(middles) if link.open else _WIDE_OPEN
        if id in opened:
            settings[0, column] = _WIDE_OPEN
    most = (case.nodes[tap.start].supply_max for tap in taps_of(case))
    of_taps = np.array([NO_CAP if flow is None else flow for flow in most])
    settings = np.hstack([settings, np.tile(of_taps, (len(times), 1))])

    free = settings_of(case)
    others = [id for id in free if id not in case.compressors]
    knots = np.zeros((len(times), 2, len(case.compressors) + len(others)), np.int32)
    blend, offset, levels = np.zeros(knots.shape), 0, []
    for column, id in enumerate((*case.compressors, *others)):
        if id not in free:
            continue
        series = free[id].series
        if level := dense.get(("control", column)):
            knots[:, :, column] = offset
            levels.append((level, offset))
        else:
            place = np.interp(times, series.times, np.arange(len(series.times)))
            place = latest(series.times, middles) if series.steps else place
            knots[:, :, column] = offset + np.stack([np.floor(place), np.ceil(place)], axis=1)
            blend[:, :, column] = np.stack([1 - place % 1, place % 1], axis=1)
            blend[0, :, column] *= free[id].table == "nodes" or id not in opened
        offset += len(series.times)

    to_nodes, to_stations = (np.zeros((len(others), one.shape[1])) for one in (boundary, settings))
    for row, id in enumerate(others):
        if free[id].table == "nodes":
            column = list(case.nodes).index(free[id].node)
            sign, gas = signs[column], free[id].gas
            if gas:
                sign, column = 1, column + len(signs) * (1 + channels.index(("gas", gas)))
            to_nodes[row, column], boundary[:, column] = sign, 0.0
        else:
            column = list(stations).index(id)
            to_stations[row, column], settings[id in opened :, column] = 1.0, 0.0
    places = (to_nodes if others else None, to_stations if others else None)

    spread = sample("input", [entry.series for entry in case.inputs])
    running = np.array([id not in opened for id in case.compressors], float)
    fit = Fit.of(levels, clock, running) if levels else None
    failures = Failures.of(case, middles)
    return Schedule(boundary, spread, knots, blend, *places, settings, fit, failures)
