"""The data that deviate from the case's in the course of time.

A flow does so as an Ornstein–Uhlenbeck process, and so does a station's set flow if it is metered.
That process is as rough within a minute as within an hour, and most demands are not. So all flows
follow it with a lag, as long a one as the roughest of the metered ones allows.

A pressure that the case sets is taken as true unless a meter reads it. Then it is a random walk, as
lively as those readings are. Fed in as exact, they would make the estimate chase their noise.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.estimation.readings import MAD, Readings, Status
from gasjax.grids.points import Acting, line_of, series_of
from gasjax.network.case import Case, contents_of, stations_of
from gasjax.network.checks.contents import connected_parts
from gasjax.network.deviations import IDLE
from gasjax.schema.series import Series
from gasjax.solver.capacity import Capacity, room_for
from gasjax.solver.forced import Wiring

_LEVEL = 0.1  # the relative standard deviation of a metered pressure's first value
_DRIFT = 3600.0  # [s] in which the calmest such pressure wanders by its meter's noise
_LAGS = np.geomspace(1 / 384, 1 / 6, 25)  # of the correlation time
_FEWEST = 24  # readings that tell a lag

Rows = Float[np.ndarray, "row entry column"]


class Process(NamedTuple):
    """Its deviation is `scale` times its *state*, which follows its *drive* with a `lag`.

    Each row multiplies the drive by `decay`, and adds `kick` times a standard normal number.
    """

    quantity: str  # "demand", "supply", "pressure", or of a station "flow" or "outlet pressure"
    id: str
    acting: Acting
    nominal: Float[np.ndarray, " row"]  # SI
    scale: Float[np.ndarray, " row"]
    decay: Float[np.ndarray, " row"]
    kick: Float[np.ndarray, " row"]
    readings: Readings  # of a meter on it
    lag: float = 0.0  # [s] of a pressure; the flows share theirs


class Processes:
    """Of a case, at these times. Their *memory* is all states, and then all drives."""

    def __init__(
        self, case: Case, readings: Readings, times: Float[np.ndarray, " row"], lag: float
    ) -> None:
        """`lag` serves unless the readings tell [s]."""
        self.each = list(_processes(case, readings[readings.status == Status.USED], times))
        self.count, self.room = len(self.each), room_for(len(self.each) + 1)
        self.nominal, self.scale, self.decay, kick = (
            np.reshape([getattr(one, name) for one in self.each], (self.count, len(times))).T
            for name in ("nominal", "scale", "decay", "kick")
        )
        self._signed = self.scale * [one.acting.sign for one in self.each]
        flows = [one for one in self.each if one.acting.kind == "flow"]
        slow = case.estimate.correlation_time
        self.lag = min(
            (own for one in flows if (own := _longest_lag(one, times, slow)) is not None),
            default=lag,
        )
        is_flow = np.array([one.acting.kind == "flow" for one in self.each], bool)
        lags = np.where(is_flow, self.lag, [one.lag for one in self.each])
        steps = np.diff(times, prepend=0.0)[:, None]
        self._kept = np.exp(-steps / lags.clip(min=1e-9))  # of the state, in each row
        self.kick = kick * np.sqrt(1 + is_flow * lags / slow)  # so a flow keeps its variance
        rates = np.where(is_flow, 2 / slow, np.sum(kick**2, axis=0) / (steps.sum() or 1.0))
        own, ahead = np.eye(self.count), np.diag(np.sqrt(rates * lags / 2))
        self.first = np.block([[own, 0 * own], [own, ahead]])  # a factor of the memory's covariance

    def wiring(self, capacity: Capacity, channels: int) -> Wiring:
        sizes = channels * capacity.nodes, capacity.stations
        of_data, of_settings = (np.full(size, self.room - 1, np.uint32) for size in sizes)
        for number, one in enumerate(self.each):
            (of_data if one.acting.role == "node" else of_settings)[one.acting.column] = number
        return Wiring(of_data, of_settings)

    def memories(
        self, rows: slice, before: Float[np.ndarray, "memory column"], kicks: Rows | None
    ) -> Rows:
        found, (state, drive) = [], np.split(before, 2)
        for k, row in enumerate(range(rows.start, rows.stop)):
            drive = self.decay[row, :, None] * drive
            drive = drive if kicks is None else drive + self.kick[row, :, None] * kicks[k]
            state = drive + self._kept[row, :, None] * (state - drive)
            found.append(np.vstack([state, drive]))
        return np.array(found)

    def kicks_for(self, states: Rows) -> Rows:
        """Those that give these states in all rows, if the first is zero."""
        kept, decay, per_state, per_drive = self._inverse
        drives = per_state * (states - kept * np.roll(states, 1, axis=0))
        return per_drive * (drives - decay * np.roll(drives, 1, axis=0) * (per_drive > 0))

    def by_state(self, by_kick: Rows) -> Rows:
        """The transpose of `kicks_for`."""
        kept, decay, per_state, per_drive = self._inverse
        by_drive = per_drive * by_kick - np.roll(decay * per_drive * by_kick, -1, axis=0)
        return per_state * by_drive - np.roll(kept * per_state * by_drive, -1, axis=0)

    @cached_property
    def _inverse(self) -> list[Rows]:
        factors = (1 / np.where(self.kick > 0, one, np.inf) for one in (1 - self._kept, self.kick))
        return [one[..., None] for one in (self._kept, self.decay, *factors)]

    def deviations(self, rows: slice, memories: Rows) -> Rows:
        """As a `Forcing` has them."""
        spare = [(0, 0), (0, self.room - self.count), (0, 0)]
        return np.pad(self._signed[rows, :, None] * memories[:, : self.count], spare)


def _processes(
    case: Case, readings: Readings, times: Float[np.ndarray, " row"]
) -> Iterator[Process]:
    meters = list(case.meters.values())
    steps = np.diff(times, prepend=0.0)
    stations = list(stations_of(case).items())
    place, _ = connected_parts(
        contents_of(case), case.edges.keys() - {*case.short_pipes, *case.valves}
    )
    numbers: dict[object, list[int]] = {}
    for number, meter in enumerate(meters):
        if meter.quantity == "pressure":
            numbers.setdefault(place[str(meter.node)], []).append(number)
        elif meter.quantity in ("demand", "supply", "flow"):
            numbers.setdefault((meter.edge, meter.node), []).append(number)

    def read_by(key: object) -> Readings:
        return readings[np.isin(readings.meter, numbers.get(key, [])[:1])]

    for one in _actings(case):
        id, link = (one.nodes[0], None) if one.role == "node" else stations[one.column]
        line = line_of(case, one)
        nominal = np.interp(times, *line)
        if one.kind == "flow":
            own = read_by((id, None) if link else (None, id))
            peak = np.abs(nominal).max() * (not link or len(own.value) > 0)
            if peak := case.estimate.demand * max(peak, np.abs(own.value).max(initial=0.0)):
                decay = np.exp(-steps / case.estimate.correlation_time)
                scale = np.maximum(case.estimate.demand * np.abs(nominal), IDLE * peak)
                name = "flow" if link else "supply" if one.sign < 0 else "demand"
                yield Process(name, id, one, nominal, scale, decay, np.sqrt(1 - decay**2), own)
        elif (not link or link.outlet_pressure) and len(
            (own := read_by(place[link.held if link else id])).value
        ):
            scale = _LEVEL * nominal.mean()
            rate, lag = _wandering(own, np.interp(own.end, *line))
            laws = np.full(len(times), scale), np.ones(len(times)), np.sqrt(rate * steps) / scale
            name = "outlet pressure" if link else "pressure"
            yield Process(name, id, one, nominal, *laws, own, lag)


def _actings(case: Case) -> Iterator[Acting]:
    """With a flow of zero at each junction at which one is metered."""
    yield from (one for one in series_of(case) if one.role in ("node", "control", "station"))
    metered = {
        one.node: one.quantity
        for one in case.meters.values()
        if one.quantity in ("demand", "supply")
    }
    for column, (id, node) in enumerate(case.nodes.items()):
        if id in metered and not (node.pressure or node.demand or node.supply):
            sign = 1 if metered[id] == "demand" else -1
            yield Acting(Series([0.0], [0.0]), "node", column, "flow", (id,), sign)


def _wandering(own: Readings, nominal: Float[np.ndarray, " reading"]) -> tuple[float, float]:
    """The variance that a pressure's drive gains per second, jumps apart [Pa²/s], and its lag [s].

    A slow swing shows only over long spans. The lag keeps it as calm as it is over the shortest.
    """
    moves, noise = np.diff(own.value - nominal), float(own.variance.mean())
    if not moves.size:
        return noise / _DRIFT, 0.0
    is_usual = np.abs(moves) <= 6 * max(MAD * np.median(np.abs(moves)), np.sqrt(noise))
    path, interval = np.append(0.0, np.cumsum(moves * is_usual)), max(np.diff(own.end).mean(), 1.0)
    spans = 2 ** np.arange(max(len(moves) // 4, 1).bit_length())
    squares = np.array([np.mean((path[apart:] - path[:-apart]) ** 2) for apart in spans])
    rates = np.maximum(squares - 2 * noise, 0.0) / (spans * interval) + noise / _DRIFT
    return float(rates.max()), float(interval * (rates.max() / rates[0] - 1) / 2)


def _longest_lag(process: Process, times: Float[np.ndarray, " row"], slow: float) -> float | None:
    """With which it still bends as much as its readings do, over every span up to that lag [s].

    None if they are too few to tell. `slow` is its correlation time.
    """
    own, lags = process.readings, slow * _LAGS
    if (count := len(own.value)) < _FEWEST:
        return None
    nominal, scale = (np.interp(own.end, times, one) for one in (process.nominal, process.scale))
    states, noise = (own.value - nominal) / scale, own.variance / scale**2
    fits, apart = np.ones(len(lags), bool), 1

    def correlation(span: np.ndarray) -> np.ndarray:
        return (slow * np.exp(-span / slow)[:, None] - lags * np.exp(-np.outer(span, 1 / lags))) / (
            slow - lags
        )

    while apart == 1 or (
        apart * _FEWEST < 4 * count and np.median(own.end[apart:] - own.end[:-apart]) <= lags[-1]
    ):
        first, middle, last = (slice(k * apart, count - (2 - k) * apart) for k in range(3))
        before, after = own.end[middle] - own.end[first], own.end[last] - own.end[middle]
        early, late = after / (before + after), before / (before + after)
        bends = states[middle] - early * states[first] - late * states[last]
        expected = ((1 + early**2 + late**2) * (1 + noise[middle])).mean() + 2 * (
            early * late @ correlation(before + after)
            - early @ correlation(before)
            - late @ correlation(after)
        ) / len(bends)
        fits &= np.mean(bends**2) <= expected * (1 + np.sqrt(8 * apart / count))
        apart *= 2
    return float(lags[fits].max(initial=0.0))
