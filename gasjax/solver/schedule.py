"""The case's series on the times of a grid.

A series is either the same for all samples, and then stands in the `Timetable`. Or it is *free*:
each sample brings its *points*, and the timetable has the weights that make its values of them.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.grids.breaks import SAME_TIME, instant_around
from gasjax.grids.grid import Grid
from gasjax.grids.points import Acting, points_of, ramps_at_start, series_of
from gasjax.grids.ramps import corners_of, seam_of
from gasjax.network.case import (
    Case,
    blown_down,
    bypassed_at_start,
    first_hole,
    holes_of,
    opened_at_start,
    planned_units,
    settings_of,
    stations_of,
    switched_by_rules,
    taps_of,
)
from gasjax.physics.arrays import Array
from gasjax.physics.laws import NO_CAP, NO_LOAD
from gasjax.schema.series import Series, at_first, latest
from gasjax.solver.averages import Averages, averaged
from gasjax.solver.capacity import Capacity, room_for
from gasjax.solver.feeds import channels_of, feed_series
from gasjax.solver.steps import Steps, lags_of

_WIDE_OPEN = 1e12  # [Pa] the set point of a control valve that has none


class Key(NamedTuple):
    """Names a series."""

    quantity: str  # its field of `Parameters`
    id: str
    gas: str | None = None


class Placed(NamedTuple):
    """A series, and the entry of a step's data that it gives."""

    acting: Acting
    channel: int | None  # among a node's data; None for a station's setting


class Timetable(NamedTuple):
    """In the sizes of a `Capacity`."""

    boundary: Float[Array, "*time datum"]  # a node's pressure [Pa] or net demand [kg/s]; its `Feed`
    settings: Float[Array, "*time station"]  # these two as in `OperatingPoint`
    on: Bool[Array, "*time station"]
    spread: Float[Array, "*time input"]  # the change of the boundary per unit of a random input
    knots: Int[Array, "*time knot free"]  # the points that make the value of a free series
    blend: Float[Array, "*time knot free"]  # and their weights
    left_over: Float[Array, "*time free"]  # what a saved state adds to that
    middles: Float[Array, "*time"]  # [s] at which outages are looked up


class Schedule(NamedTuple):
    timetable: Timetable
    # The free series that each datum and each setting takes. The last is zero, and stands for none.
    of_data: Int[Array, " datum"]
    of_settings: Int[Array, " station"]
    load: Float[Array, "time station"] | None  # see `OperatingPoint`; only with plans or rules
    averages: Averages | None  # of the dense free series, which follow the points as more of them
    shifts: dict[str, Float[Array, "time station"]]  # see `OperatingPoint`


def control_keys(case: Case) -> list[Key]:
    """Of the `settings_of` the case, whose points are the *controls*."""
    return [
        Key("share" if one.gas else one.key, one.node, one.gas)
        if one.table == "nodes"
        else Key("set_point", id)
        for id, one in settings_of(case).items()
    ]


def placed_series(case: Case) -> dict[Key, Placed]:
    """All that give the data of the nodes and the settings of the stations, the controls first."""
    nodes, stations = list(case.nodes), list(stations_of(case))
    found: dict[Key, Placed] = {}
    for one in series_of(case):
        if one.role == "node":
            quantity = "pressure" if one.kind == "level" else "supply" if one.sign < 0 else "demand"
            found[Key(quantity, nodes[one.column])] = Placed(one, 0)
        elif one.role in ("control", "station"):
            found[Key("set_point", stations[one.column])] = Placed(one, None)
    for column, tap in enumerate(taps_of(case), len(stations)):
        most = case.nodes[tap.start].supply_max
        if most is not None and tap.parameters["role"] == "source":
            acting = Acting(Series([0.0], [at_first(most)]), "station", column, "feed", ())
            found[Key("supply_max", tap.start)] = Placed(acting, None)
    for column, (id, leak) in enumerate(case.leaks.items(), first_hole(case)):
        acting = Acting(Series([0.0], [leak.diameter]), "station", column, "feed", ())
        found[Key("leak_diameter", id)] = Placed(acting, None)
    controls, channels = control_keys(case), channels_of(case)
    for number, series in enumerate(feed_series(case) if channels else ()):
        channel, column = divmod(number, len(nodes))
        quantity, gas = channels[channel]
        key = Key("share" if gas else quantity, nodes[column], gas)
        if series or key in controls:
            acting = Acting(series or Series([0.0], [0.0]), "feed", column, "feed", ())
            found[key] = Placed(acting, 1 + channel)
    return {key: found[key] for key in controls} | found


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

    def is_dense(self, one: Acting) -> bool:
        return (one.role, one.column) in self._dense

    def values(self, one: Acting) -> Float[np.ndarray, " time"]:
        """With the sign of a demand."""
        if len(one.series.times) == 1 and self._seam is None:
            return np.full(len(self._times), one.sign * one.series.values[0])
        points = np.array(one.series.values)
        if self.is_dense(one):
            points = one.sign * averaged(self._dense[one.role, one.column], self._steps)
        knots, blend, left_over = self.weights(one)
        return (points[knots] * blend).sum(1) + left_over

    def weights(
        self, one: Acting
    ) -> tuple[Int[np.ndarray, "time knot"], Float[np.ndarray, "time knot"], np.ndarray | float]:
        """As in a `Timetable`. The points of a dense series are its averages, one for each time."""
        place = self._places(one)
        knots = np.stack([np.floor(place), np.ceil(place)], axis=1).astype(int)
        blend = one.sign * np.stack([1 - place % 1, place % 1], axis=1)
        is_known = self._case.initial == "periodic" or one.saved is not None
        if self._seam is None or one.kind == "feed" or not is_known:
            return knots, blend, 0.0
        seam = np.interp(self._exact if one.kind == "flow" else self._times, *self._seam)
        ends = np.tile(knots[[0, -1]].ravel(), (len(place), 1))
        gap = np.outer(seam, np.append(-blend[0], blend[-1] * (one.saved is None)))
        return np.hstack([knots, ends]), np.hstack([blend, gap]), seam * (one.saved or 0.0)

    def _places(self, one: Acting) -> Float[np.ndarray, " time"]:
        """Among its points."""
        if self.is_dense(one):
            return np.arange(len(self._times), dtype=float)
        if one.kind == "feed" and one.series.steps:
            return latest(one.series.times, self.middles).astype(float)
        when = self._exact if one.kind == "flow" and one.series.steps else self._times
        return np.interp(when, *corners_of(self._case, one.series))


def schedule_of(
    case: Case, grid: Grid, steps: Steps, capacity: Capacity, series: dict[Key, Placed], free: int
) -> Schedule:
    """The first of the `placed_series` are `free`."""
    reader, count = _Reader(case, grid, steps), len(grid.times)
    opened = {*opened_at_start(case), *bypassed_at_start(case)}
    load = _loads(case, reader, opened)
    boundary = np.zeros((count, (1 + len(channels_of(case))) * capacity.nodes))
    settings, on = _switches(case, reader, load, opened, capacity.stations)

    shape = count, 6 if ramps_at_start(case) else 2, room_for(free + 1)
    knots, blend, left_over = np.zeros(shape, np.int32), np.zeros(shape), np.zeros(shape[::2])
    of_data, of_settings = (np.full(one.shape[1], shape[2] - 1) for one in (boundary, settings))
    sizes = [len(one.acting.series.times) for one in series.values()][:free]
    firsts, dense = np.cumsum([0, *sizes]), []
    for number, (key, (acting, channel)) in enumerate(series.items()):
        table, sources = (settings, of_settings) if channel is None else (boundary, of_data)
        place = acting.column + (channel or 0) * capacity.nodes
        rows = slice(int(key.quantity == "set_point" and key.id in opened), None)
        if key.quantity in ("supply_max", "leak_diameter"):
            table[:, place] = 0.0
        if number >= free:
            table[rows, place] += reader.values(acting)[rows]
            continue
        first = firsts[number]
        if reader.is_dense(acting):
            dense.append((acting, first))
            first = firsts[-1] + count * (len(dense) - 1)
        own, weights, left_over[:, number] = reader.weights(acting)
        knots[:, : own.shape[1], number], sources[place] = first + own, number
        blend[rows, : own.shape[1], number] = weights[rows]

    spread = np.zeros((count, room_for(len(case.inputs))))
    for one in series_of(case):
        if one.role == "input":
            spread[:, one.column] = reader.values(one)
    # The steady start is sound, unless there is nothing else.
    middles = np.append(-np.inf, reader.middles[1:]) if case.horizon else reader.middles
    timetable = Timetable(boundary, settings, on, spread, knots, blend, left_over, middles)
    averages = Averages.of(case, dense, steps) if dense else None
    return Schedule(timetable, of_data, of_settings, load, averages, _shifts(case, reader))


def _shifts(case: Case, reader: _Reader) -> dict[str, Float[np.ndarray, "time station"]]:
    caps = [one for one in series_of(case) if one.role == "cap"]
    shape = len(reader.middles), max((one.column + 1 for one in caps), default=0)
    shifts = {one.key: np.zeros(shape) for one in caps}
    for one in caps:
        shifts[one.key][:, one.column] = reader.values(one) - at_first(one.series)
    return shifts


def _loads(
    case: Case, reader: _Reader, opened: Collection[str]
) -> Float[np.ndarray, "time station"] | None:
    """What a rule may switch has its schedule here, and is `on` unless it has failed."""
    if not (planned_units(case) or case.rules):
        return None
    stations, ruled = stations_of(case), switched_by_rules(case)
    load = np.ones((len(reader.middles), len(stations)))
    for column, (id, link) in enumerate(stations.items()):
        if id in ruled and (switch := link.running or link.open):
            load[:, column] = switch.at(reader.middles)
            load[0, column] = max(load[0, column], id in opened and id in case.valves)
    for one in series_of(case):
        if one.role == "load":
            load[:, one.column] = reader.values(one)
    return load


def _switches(
    case: Case, reader: _Reader, load: np.ndarray | None, opened: Collection[str], size: int
) -> tuple[Float[np.ndarray, "time station"], Bool[np.ndarray, "time station"]]:
    """The settings of the stations that have no series of them, and which stations are on."""
    stations, planned, taps = stations_of(case), planned_units(case), len(taps_of(case))
    ruled = switched_by_rules(case)
    settings, on = (np.zeros((len(reader.middles), size), kind) for kind in (float, bool))
    settings[:, len(stations) : len(stations) + taps], on[:, : len(stations) + taps] = NO_CAP, True
    for column, (id, link) in enumerate(stations.items()):
        if load is not None and id in planned:
            on[:, column] = (load[:, column] > NO_LOAD) | (id in ruled)
        elif id not in ruled and (switch := link.running or link.open):
            on[:, column] = switch.at(reader.middles)
        if id not in case.compressors:
            settings[:, column] = _WIDE_OPEN * (link.set_point is None)
            if id in opened:
                settings[0, column], on[0, column] = _WIDE_OPEN, True
    for column, (id, hole) in enumerate(holes_of(case).items(), first_hole(case)):
        assert hole.open
        on[:, column] = hole.open.at(reader.middles)
        on[0, column] &= id not in blown_down(case)
    return settings, on
