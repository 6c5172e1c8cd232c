"""The case's series on the times of a grid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.grids.breaks import SAME_TIME, instant_around
from gasjax.grids.grid import Grid
from gasjax.grids.points import Acting, Role, points_of, ramps_at_start, series_of
from gasjax.grids.ramps import corners_of, seam_of
from gasjax.network.case import (
    Case,
    bypassed_at_start,
    opened_at_start,
    planned_units,
    settings_of,
    stations_of,
    taps_of,
)
from gasjax.network.feeds import NONE
from gasjax.physics.arrays import Array
from gasjax.physics.compressors import OFF
from gasjax.physics.laws import NO_CAP
from gasjax.schema.series import Series, latest
from gasjax.solver.averages import Fit, averaged
from gasjax.solver.feeds import channels_of, feed_series
from gasjax.solver.outages import Failures
from gasjax.solver.steps import Steps, lags_of

_WIDE_OPEN = 1e12  # [Pa] a set point that no inlet reaches
_NO_LOAD = 1e-9  # what rounding may leave of it at the end of a ramp


class Schedule(NamedTuple):
    """The case's series at the times of the grid."""

    boundary: Float[Array, "time datum"]  # a node's pressure [Pa] or net demand [kg/s]; its `Feed`
    spread: Float[Array, "time input"]  # the change of that per unit of a random input
    # The compressors come first, each in its own place among the stations.
    knots: Int[Array, "time knot set"]  # the controls between which a set point lies
    blend: Float[Array, "time knot set"]  # and their weights
    to_nodes: Float[Array, "other datum"] | None  # where the set points after theirs go
    to_stations: Float[Array, "other station"] | None
    settings: Float[Array, "time station"]  # see `OperatingPoint`; 0 or OFF where it is a control
    load: Float[Array, "time compressor"] | None  # the same, if `[optimize]` may switch any
    fit: Fit | None  # from the controls to the dense set points, whose `blend` is zero
    failures: Failures | None


class _Reader:
    """Reads series at the times of one grid."""

    def __init__(self, case: Case, grid: Grid, steps: Steps) -> None:
        self._case, self._steps = case, steps
        self._dense = {(one.role, one.column): one for one in points_of(case).dense}
        # During an instant, the data wait for its end.
        self._times = instant_around(case, grid.times)[0]
        middles = (grid.times + np.append(0.0, grid.times[:-1])) / 2
        # What jumps is read in the middle of each time step.
        self.middles = middles[np.searchsorted(grid.times, self._times - SAME_TIME)]
        self._exact = self._times - lags_of(steps)
        self._seam = seam_of(case) if ramps_at_start(case) else None

    def values(self, one: Acting) -> Float[np.ndarray, " time"]:
        """With the sign of a demand."""
        if len(one.series.times) == 1:
            values = np.full(len(self._times), one.sign * one.series.values[0])
        elif dense := self._dense.get((one.role, one.column)):
            values = averaged(dense, self._steps)
        else:
            points = np.arange(len(one.series.times))
            values = one.sign * np.interp(self._places(one), points, one.series.values)
        if (seam := self._seam_of(one)) is None:
            return values
        return values + seam * ((values[-1] if one.saved is None else one.saved) - values[0])

    def weights(self, one: Acting) -> tuple[Int[np.ndarray, "time k"], Float[np.ndarray, "time k"]]:
        """The points of a control that make its value at each time, with their weights."""
        place = self._places(one)
        knots = np.stack([np.floor(place), np.ceil(place)], axis=1).astype(int)
        blend = np.stack([1 - place % 1, place % 1], axis=1)
        if (seam := self._seam_of(one)) is None:
            return knots, blend
        ends = np.tile(knots[[0, -1]].ravel(), (len(place), 1))
        gap = np.append(-blend[0], blend[-1] * (one.saved is None))
        return np.hstack([knots, ends]), np.hstack([blend, np.outer(seam, gap)])

    def left_over(self, one: Acting) -> Float[np.ndarray, " time"]:
        """What a saved state adds to those."""
        seam = self._seam_of(one)
        return np.zeros(len(self._times)) if seam is None else seam * (one.saved or 0.0)

    def _places(self, one: Acting) -> Float[np.ndarray, " time"]:
        """Among its points."""
        if one.kind == "feed" and one.series.steps:
            return latest(one.series.times, self.middles).astype(float)
        when = self._exact if one.kind == "flow" and one.series.steps else self._times
        return np.interp(when, *corners_of(self._case, one.series))

    def _seam_of(self, one: Acting) -> Float[np.ndarray, " time"] | None:
        is_known = self._case.initial == "periodic" or one.saved is not None
        if self._seam is None or one.kind == "feed" or not is_known:
            return None
        return np.interp(self._exact if one.kind == "flow" else self._times, *self._seam)


def schedule_of(case: Case, grid: Grid, steps: Steps) -> Schedule:
    reader, stations, count = _Reader(case, grid, steps), stations_of(case), len(grid.times)
    opened = {*opened_at_start(case), *bypassed_at_start(case)}
    acting = {(one.role, one.column): one for one in series_of(case)}

    def table(role: Role, width: int, blank: float = 0.0) -> Float[np.ndarray, "time column"]:
        values = np.full((count, width), blank)
        for column in range(width):
            if one := acting.get((role, column)):
                values[:, column] = reader.values(one)
        return values

    def feed(series: Series | None) -> Acting:
        return Acting(series or NONE, "feed", 0, "feed", ())

    boundary, channels = table("node", len(case.nodes)), channels_of(case)
    if channels:
        boundary = np.column_stack([boundary, *map(reader.values, map(feed, feed_series(case)))])

    settings, planned = table("station", len(stations)), planned_units(case)
    load = table("load", len(case.compressors), 1.0) if planned else None
    for column, (id, link) in enumerate(stations.items()):
        if load is not None and id in planned:
            settings[:, column] = np.where(load[:, column] > _NO_LOAD, 0.0, OFF)
        elif link.running:
            settings[:, column] = np.where(link.running.at(reader.middles), 0.0, OFF)
        if id in case.compressors:
            continue
        if link.set_point is None:
            settings[:, column] = link.open.at(reader.middles) if link.open else _WIDE_OPEN
        if id in opened:
            settings[0, column] = _WIDE_OPEN
    most = (case.nodes[tap.start].supply_max for tap in taps_of(case))
    of_taps = np.array([NO_CAP if flow is None else flow for flow in most])
    settings = np.hstack([settings, np.tile(of_taps, (count, 1))])

    free = settings_of(case)
    dense = {one.column: one for one in points_of(case).dense if one.role == "control"}
    others = [id for id in free if id not in case.compressors]
    shape = count, 6 if ramps_at_start(case) else 2, len(case.compressors) + len(others)
    knots, blend, offset, levels = np.zeros(shape, np.int32), np.zeros(shape), 0, []
    to_nodes, to_stations = (np.zeros((len(others), one.shape[1])) for one in (boundary, settings))
    for column, id in enumerate((*case.compressors, *others)):
        if not (setting := free.get(id)):
            continue
        row, knots[:, :, column] = column - len(case.compressors), offset
        if setting.table == "nodes":
            place = list(case.nodes).index(setting.node)
            one = feed(setting.series) if setting.gas else acting["node", place]
            if setting.gas:
                place += len(case.nodes) * (1 + channels.index(("gas", setting.gas)))
            to_nodes[row, place], boundary[:, place] = one.sign, reader.left_over(one)
        elif setting.table == "control_valves":
            place = list(stations).index(id)
            one, first = acting["station", place], int(id in opened)
            to_stations[row, place], settings[first:, place] = 1.0, reader.left_over(one)[first:]
        elif column not in dense:
            one = acting["control", column]
            settings[:, column] += reader.left_over(one)
        if column in dense:
            levels.append((dense[column], offset))
        else:
            points, weights = reader.weights(one)
            knots[:, : points.shape[1], column] += points
            blend[:, : points.shape[1], column] = weights
            blend[0, :, column] *= setting.table == "nodes" or id not in opened
        offset += len(setting.series.times)
    places = (to_nodes if others else None, to_stations if others else None)

    running = np.array([id not in opened for id in case.compressors], float)
    fit = Fit.of(levels, np.asarray(steps.clock), running) if levels else None
    spread, failures = table("input", len(case.inputs)), Failures.of(case, reader.middles)
    return Schedule(boundary, spread, knots, blend, *places, settings, load, fit, failures)
