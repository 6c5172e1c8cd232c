"""Which points of a case's series a grid has to have, and which it may pass over.

A series is *dense* if it has many points that lie close together, as meter data do. Those are
*optional*. A few of them are *sharp*: they stand out from the rest, as spikes and steps do.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from gasjax.grids.ramps import SUDDEN, corners_of, saved_set_point, seam_of
from gasjax.network.case import (
    Case,
    controlled,
    links_of,
    planned_units,
    settings_of,
    stations_of,
    taps_of,
)
from gasjax.network.feeds import shares_of
from gasjax.network.initial import Saved
from gasjax.network.limits import CUT, Limit, limits_of
from gasjax.schema.series import Series, Shares
from gasjax.schema.table import values_of

# A control is a set point that each sample may choose, and a station's is the same for all.
# A load is 1 while a unit that `[optimize]` may switch is on, and else 0.
Role = Literal["node", "input", "control", "station", "feed", "load", "cap"]
# A level is a pressure or a set point of one. A feed is a share or a temperature, whose steps jump.
Kind = Literal["flow", "level", "feed"]
Answer = TypeVar("Answer")

INSTANT = 0.101  # [s] a ramp that is no longer is a jump
_MANY = 100  # optional points, for a series to be dense
_CLOSE = 1 / 48  # of the horizon: the steps of the first grid
# A sharp point lies this many times as far from its neighbours' chord as nine in ten do,
# and at least this share of the series' size.
_OUTLYING, _NOTABLE = 5.0, 0.01
_KINDS: dict[str, Kind] = {"demand": "flow", "supply": "flow", "pressure": "level"}


class Acting(NamedTuple):
    """A series of a case, and where it acts."""

    series: Series
    role: Role
    column: int  # among the nodes, the inputs or the stations
    kind: Kind
    nodes: tuple[str, ...]
    sign: int = 1  # −1 for a supply
    free: bool = False  # it is a control that is no compressor's
    saved: float | None = None  # of a level: what it was in the state that the run starts from
    key: str = ""  # of a cap

    @property
    def is_drawn(self) -> bool:
        """Whether it is gas that leaves or enters at nodes."""
        return self.kind == "flow" and self.role in ("node", "input")


class Dense(NamedTuple):
    """A dense series, and where it acts."""

    role: Role
    column: int
    is_flow: bool
    times: Float[np.ndarray, " point"]  # [s]
    values: Float[np.ndarray, " point"]  # a node's flow counts as a demand
    first: int = 0  # of a control: where its points begin among the controls


class Points(NamedTuple):
    """The times [s] of all series, in order."""

    required: Float[np.ndarray, " required"]
    optional: Float[np.ndarray, " optional"]
    sharp: Float[np.ndarray, " sharp"]
    ramps: Float[np.ndarray, " ramp"]  # those of the required at which a step begins its ramp
    jumps: Float[np.ndarray, " jump"]  # and at which a feed steps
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
    every = series_of(case)
    # A spike of a small consumer is nothing to the network.
    flows = (one.series for one in every if one.is_drawn and not isinstance(one.series, Shares))
    largest_flow = max((max(map(abs, series.values)) for series in flows), default=0.0)
    required = [np.array(seam_of(case)[0] if ramps_at_start(case) else [])]
    required += [_corners(case, one) for one in varying_limits(case)]
    optional, sharp, ramps, jumps, dense = [], [], [], [], []
    controls = 0
    for one in every:
        first, controls = controls, controls + len(one.series.times) * (one.role == "control")
        if len(one.series.times) == 1:
            continue
        times, values = line_of(case, one)
        if one.kind == "feed":
            required.append(times[one.series.steps :])
            jumps.append(times[1:] if one.series.steps else times[:0])
            continue
        close, is_flow = _close(times, case.horizon), one.is_drawn
        # No line fits a level that steps.
        is_exact = one.free or one.role == "cap" or isinstance(one.series, Shares)
        if close.sum() < _MANY or (one.series.steps and not is_flow) or is_exact:
            required.append(times)
            ramps.append(times[1::2] if one.series.steps else times[:0])
            continue
        size, bend = largest_flow if is_flow else np.abs(values).max(), _bend(times, values)[close]
        required.append(times[~close])
        optional.append(times[close])
        sharp.append(times[close][bend > max(_OUTLYING * np.quantile(bend, 0.9), _NOTABLE * size)])
        dense.append(Dense(one.role, one.column, is_flow, times, one.sign * values, first))
    musts, mays, spikes, begins, steps = (
        np.unique(np.concatenate([[], *part])) for part in (required, optional, sharp, ramps, jumps)
    )
    spikes = spikes[np.diff(spikes, prepend=-np.inf) > INSTANT]
    return Points(musts, mays, spikes, begins, steps, tuple(dense))


@for_latest_case
def varying_limits(case: Case) -> list[Limit]:
    return [one for one in limits_of(case) if one.course]


def _corners(case: Case, limit: Limit) -> Float[np.ndarray, " corner"]:
    """At which a history may come nearest to it. Of a step, that is its own time."""
    assert limit.course
    stated = getattr(getattr(case, limit.quantity.table)[limit.id], limit.kind)
    return np.intersect1d(stated.times, limit.course.times)


def line_of(case: Case, one: Acting) -> Float[np.ndarray, "2 corner"]:
    """The times and values between which it is straight, unless it is a feed that steps."""
    if one.kind == "feed" or not one.series.steps:
        return np.array([one.series.times, one.series.values])
    times, points = corners_of(case, one.series)
    line = np.array([times, np.array(one.series.values)[points]])
    if one.role == "control" or one.free:  # a sample may step where the case does not
        return line
    return line[:, np.append(True, np.repeat(line[1, 1::2] != line[1, 2::2], 2))]


@for_latest_case
def differs_at_start(case: Case) -> bool:
    """Whether a flow or a level may have been another just before time 0. Of a saved state, only
    the levels are known."""
    if case.initial == "steady" or not case.horizon:
        return False
    free, is_saved = controlled(case), isinstance(case.initial, Saved)
    if free and (is_saved or any(settings_of(case)[id].series.steps for id in free)):
        return True
    for one in series_of(case):
        first, last = np.interp([0.0, case.horizon], *line_of(case, one))
        before = one.saved if is_saved else last
        if one.kind != "feed" and before is not None and not np.isclose(first, before, 1e-6, 0):
            return True
    return False


def ramps_at_start(case: Case) -> bool:
    """Whether the data take their `seam`. If they differ and do not, they jump."""
    return case.ramp > SUDDEN and differs_at_start(case)


@for_latest_case
def series_of(case: Case) -> list[Acting]:
    """All but those that open, close or trip."""
    saved = dict(case.initial.nodes) if isinstance(case.initial, Saved) else {}
    free = {(one.table, id) for id, one in settings_of(case).items()}
    found = []
    for column, (id, node) in enumerate(case.nodes.items()):
        if series := node.pressure or node.demand or node.supply:
            kind: Kind = "level" if node.pressure else "flow"
            sign, before = -1 if node.supply else 1, saved.get(id) if node.pressure else None
            is_free = ("nodes", id) in free
            found.append(Acting(series, "node", column, kind, (id,), sign, is_free, before))
        warmth = [node.temperature] if case.heat and node.temperature else []
        fed = (*shares_of(node).values(), *warmth)
        found += [Acting(series, "feed", column, "feed", (id,)) for series in fed]
    for column, entry in enumerate(case.inputs):
        kind = _KINDS.get(entry.quantity, "feed")
        before = 0.0 if saved and kind == "level" else None
        found.append(Acting(entry.series, "input", column, kind, (*entry.targets,), saved=before))
    for column, (id, link) in enumerate(stations_of(case).items()):
        if series := link.set_point:
            role: Role = "control" if id in case.compressors else "station"
            kind, ends = "flow" if link.flow else "level", (link.start, link.end)
            before = saved_set_point(link, saved) if saved else None
            is_free = ("control_valves", id) in free
            found.append(Acting(series, role, column, kind, ends, 1, is_free, before))
    for id in planned_units(case):
        link, column = links_of(case)[id], list(case.compressors).index(id)
        if states := link.running:
            series = Series(states.times, states.values, steps=True)
            found.append(Acting(series, "load", column, "level", (link.start, link.end)))
    return found + list(_caps(case))


def _caps(case: Case) -> Iterator[Acting]:
    """Those that vary. The columns of the taps follow the stations'."""
    stations = stations_of(case)
    caps = [getattr(case.edges[id], "caps", None) for id in stations]
    bounds = [values_of(own) if own else {} for own in caps]
    links = [*stations.values(), *taps_of(case)]
    for tap in links[len(stations) :]:
        key = {"source": "supply_max", "floor": CUT}.get(tap.parameters["role"])
        bounds.append({key: getattr(case.nodes[tap.start], key)} if key else {})
    for column, (link, own) in enumerate(zip(links, bounds, strict=True)):
        for key, series in own.items():
            if isinstance(series, Series):
                held = _raised(series, case.ramp) if key == CUT else series
                yield Acting(held, "cap", column, "level", (link.start, link.end), key=key)


def floors_over_time(case: Case) -> dict[str, Series]:
    """By node, each floor that varies, as the line that the solver follows."""
    floors = (one for one in series_of(case) if one.key == CUT)
    return {one.nodes[0]: Series(*line_of(case, one)) for one in floors}


def _raised(floor: Series, ramp: float) -> Series:
    """A floor has its higher value at the time of a step, as the limit that it protects has."""
    if not floor.steps:
        return floor
    times, gaps = np.array(floor.times), np.diff(floor.times, append=np.inf)
    room = np.minimum(gaps[:-1], gaps[1:]) / 4
    times[1:] -= np.sign(np.diff(floor.values)) * np.minimum(ramp / 2, room)
    return Series(times, floor.values, steps=True)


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
