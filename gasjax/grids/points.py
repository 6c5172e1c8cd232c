"""Which points of a case's series a grid has to have, and which it may pass over.

A series is *dense* if it has many points that lie close together, as meter data do. Those are
*optional*. A few of them are *sharp*: they stand out from the rest, as spikes and steps do.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from gasjax.network.case import Case, planned_switches, settings_of, stations_of
from gasjax.network.feeds import shares_of
from gasjax.schema.series import Series, latest

# A control is a set point that each sample may choose, and a station's is the same for all.
Role = Literal["node", "input", "control", "station", "feed"]
Answer = TypeVar("Answer")

INSTANT = 0.101  # [s] a ramp that is no longer is a jump
_MANY = 100  # optional points, for a series to be dense
_CLOSE = 1 / 48  # of the horizon: the steps of the first grid
# A sharp point lies this many times as far from its neighbours' chord as nine in ten do,
# and at least this share of the series' size.
_OUTLYING, _NOTABLE = 5.0, 0.01


class Acting(NamedTuple):
    """A series of a case, and where it acts."""

    series: Series
    role: Role
    column: int  # among the nodes, the inputs or the stations
    sign: int  # 1 for a demand, −1 for a supply, 0 for a level: a pressure or a set point
    nodes: tuple[str, ...]
    free: bool = False  # all its points count: it is a feed, or a control that is no compressor's


class Dense(NamedTuple):
    """A dense series, and where it acts."""

    role: Role
    column: int
    is_flow: bool
    times: Float[np.ndarray, " point"]  # [s]
    values: Float[np.ndarray, " point"]  # a node's flow counts as a demand
    steps: bool = False

    def at_start(self) -> float:
        if self.steps:
            return float(self.values[latest(self.times, 0.0)])
        return float(np.interp(0.0, self.times, self.values))


class Points(NamedTuple):
    """The times [s] of all series, in order."""

    required: Float[np.ndarray, " required"]
    optional: Float[np.ndarray, " optional"]
    sharp: Float[np.ndarray, " sharp"]
    steps: Float[np.ndarray, " step"]  # those of the required at which a series steps
    pressure_steps: Float[np.ndarray, " loud"]  # those of them at which a node's pressure does
    dense: tuple[Dense, ...]


def for_latest_case(function: Callable[[Case], Answer]) -> Callable[[Case], Answer]:
    """Keep the latest answer, since every round of refinement asks several times."""
    latest: list[tuple[Case, Answer]] = []

    @functools.wraps(function)
    def answer(case: Case) -> Answer:
        for known, kept in latest[:]:
            if known is case:
                return kept
        latest[:] = [(case, found := function(case))]
        return found

    return answer


@for_latest_case
def points_of(case: Case) -> Points:
    every = list(series_of(case))
    # A spike of a small consumer is nothing to the network.
    largest_flow = max((max(map(abs, one.series.values)) for one in every if one.sign), default=0.0)
    planned = [np.array(times, float) for times in planned_switches(case).values()]
    required, steps, loud = planned[:], planned[:], planned[:]
    optional, sharp, dense = [], [], []
    for series, role, column, sign, _, free in every:
        if len(series.times) == 1:
            continue
        times, values = np.array(series.times), (sign or 1) * np.array(series.values)
        if series.steps and role != "control" and not free:
            changes = np.append(True, np.diff(values) != 0)
            times, values = times[changes], values[changes]
        close = _close(times, case.horizon)
        # No line fits a level that steps.
        if close.sum() < _MANY or (series.steps and not sign) or free:
            required.append(times[series.steps :])
            steps.append(times[1:] if series.steps else times[:0])
            loud.append(steps[-1] if role == "node" and not sign else times[:0])
            continue
        size = largest_flow if sign else np.abs(values).max()
        bend = (np.abs(np.diff(values, prepend=0.0)) if series.steps else _bend(times, values))[
            close
        ]
        required.append(times[~close])
        optional.append(times[close])
        sharp.append(times[close][bend > max(_OUTLYING * np.quantile(bend, 0.9), _NOTABLE * size)])
        dense.append(Dense(role, column, bool(sign), times, values, series.steps))
    musts, mays, spikes, *jumps = (
        np.unique(np.concatenate([[], *part])) for part in (required, optional, sharp, steps, loud)
    )
    spikes = spikes[np.diff(spikes, prepend=-np.inf) > INSTANT]
    return Points(musts, mays, spikes, jumps[0], jumps[1], tuple(dense))


def series_of(case: Case) -> Iterator[Acting]:
    """All but those that open and close."""
    free = {(one.table, id) for id, one in settings_of(case).items()}
    for column, (id, node) in enumerate(case.nodes.items()):
        for sign, series in ((0, node.pressure), (1, node.demand), (-1, node.supply)):
            if series:
                yield Acting(series, "node", column, sign, (id,), ("nodes", id) in free)
        warmth = [node.temperature] if case.heat and node.temperature else []
        for fed in (*shares_of(node).values(), *warmth):
            yield Acting(fed, "feed", column, 0, (id,), free=True)
    for column, entry in enumerate(case.inputs):
        sign = int(entry.quantity in ("demand", "supply"))
        is_fed = not sign and entry.quantity != "pressure"
        yield Acting(entry.series, "input", column, sign, tuple(entry.targets), is_fed)
    for column, (id, link) in enumerate(stations_of(case).items()):
        if link.set_point:
            role: Role = "control" if id in case.compressors else "station"
            ends = link.start, link.end
            yield Acting(link.set_point, role, column, 0, ends, ("control_valves", id) in free)


def _close(times: Float[np.ndarray, " point"], horizon: float) -> Bool[np.ndarray, " point"]:
    """The points within the horizon that have a near neighbour on each side."""
    short = np.diff(times, prepend=-np.inf, append=np.inf) < _CLOSE * horizon
    return short[1:] & short[:-1] & (times > 0) & (times < horizon)


def _bend(
    times: Float[np.ndarray, " point"], values: Float[np.ndarray, " point"]
) -> Float[np.ndarray, " point"]:
    """How far each point lies from the line through its neighbours."""
    gaps = np.diff(times)
    turn = np.abs(np.diff(np.diff(values) / gaps))
    return np.pad(turn * gaps[1:] * gaps[:-1] / (gaps[1:] + gaps[:-1]), 1)
