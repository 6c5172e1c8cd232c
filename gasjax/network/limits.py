"""Limits. Each bounds a quantity, at a place, from one side, by a threshold.

A threshold may vary. Its strictest value then stands for it, and a history is judged less the
`shifts` of the threshold from that.

The verbs, the results and the report loop over `OBSERVABLES` and `KINDS`.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, gases_of, is_tracked
from gasjax.network.gas import burns
from gasjax.physics.arrays import Array, namespace
from gasjax.schema.series import Series
from gasjax.schema.units import BAR

BELOW, ABOVE = -1, 1  # the sign of a side on which a limit is broken
CUT = "curtail_below"  # the kind of limit that a node's floor is to `optimize`
_JUMP = 1e-3  # [s] a threshold that steps is straight over this time
_SLACK = 1e-7  # a pressure that is held at its limit must not break it: see `physics.laws.GIVE`


class Observable(NamedTuple):
    """A quantity of a run that limits can bound."""

    name: str  # of its history in a `Solution`, and in results
    table: str  # of the case, whose elements have it
    signs: tuple[int, ...]  # the sides for which they have a key
    unit: str  # of results
    size: float  # of that unit in SI
    meaning: str
    preposition: str  # before an id

    @property
    def dimension(self) -> str:
        return self.table[:-1]

    def ids(self, case: Case) -> list[str]:
        return list(getattr(case, self.table))


PRESSURE = Observable("pressure", "nodes", (BELOW, ABOVE), "bar", BAR, "pressure", "at")
POWER = Observable("power", "compressors", (ABOVE,), "kW", 1e3, "shaft power", "of")
_BOTH = BELOW, ABOVE
HYDROGEN = Observable("hydrogen", "nodes", (ABOVE,), "1", 1.0, "share of hydrogen", "at")
CALORIFIC_VALUE = Observable(
    "calorific_value", "nodes", _BOTH, "MJ/m3", 1e6, "calorific value", "at"
)
WOBBE = Observable("wobbe", "nodes", _BOTH, "MJ/m3", 1e6, "Wobbe index", "at")
TEMPERATURE = Observable("temperature", "nodes", _BOTH, "K", 1.0, "temperature", "at")
QUALITIES = HYDROGEN, CALORIFIC_VALUE, WOBBE, TEMPERATURE  # only a case that is tracked has any
VELOCITY = Observable("velocity", "pipes", (ABOVE,), "m/s", 1.0, "velocity", "in")
# Of a blend, it is the mass of the first gas that counts the same: see `linepack_basis`.
LINEPACK = Observable("zone_linepack", "zones", _BOTH, "kg", 1.0, "linepack", "of")
OBSERVABLES = {one.name: one for one in (PRESSURE, POWER, *QUALITIES, VELOCITY, LINEPACK)}


def qualities_of(case: Case) -> list[Observable]:
    """Those that its gases say enough for."""
    gases = gases_of(case).values()
    burn = all(map(burns, gases))
    known = bool(case.gases or case.gas.composition), burn, burn, bool(case.heat)
    return [one for one, own in zip(QUALITIES, known, strict=True) if own and is_tracked(case)]


def observables_of(case: Case) -> list[Observable]:
    """Velocities are among them only if any has a limit."""
    watched = [VELOCITY] * has_velocity_limit(case) + [LINEPACK] * bool(case.zones)
    return [PRESSURE, POWER, *qualities_of(case), *watched]


def has_velocity_limit(case: Case) -> bool:
    return any(pipe.velocity_max for pipe in case.pipes.values())


class Kind(NamedTuple):
    """A quantity and a side."""

    quantity: Observable
    sign: int

    @property
    def name(self) -> str:
        """The key of such a limit in a case, and of the extreme over time in results."""
        stem = self.quantity.name.removeprefix(f"{self.quantity.dimension}_")
        return f"{stem}_{'min' if self.sign == BELOW else 'max'}"

    @property
    def side(self) -> str:
        return "below" if self.sign == BELOW else "above"

    @property
    def meaning(self) -> str:
        return f"{'lowest' if self.sign == BELOW else 'highest'} {self.quantity.meaning}"

    def extreme(self, histories: Float[np.ndarray, "time ..."]) -> Any:
        return histories.min(axis=0) if self.sign == BELOW else histories.max(axis=0)


KINDS = {
    kind.name: kind
    for kind in (Kind(one, sign) for one in OBSERVABLES.values() for sign in one.signs)
}


def kinds_of(case: Case) -> dict[str, Kind]:
    own = observables_of(case)
    return {name: kind for name, kind in KINDS.items() if kind.quantity in own}


class Limit(NamedTuple):
    quantity: Observable
    id: str  # of its place
    sign: int
    value: float  # in SI; the strictest, if it varies
    column: int  # in what `observed` gives
    course: Series | None = None  # of one that does; it is straight between its points

    @classmethod
    def of(
        cls,
        quantity: Observable,
        id: str,
        sign: int,
        bound: float | Series,
        column: int,
        horizon: float,
    ) -> Self:
        if not isinstance(bound, Series):
            return cls(quantity, id, sign, bound, column)
        course = _straight(bound, sign, horizon)
        strictest = (max if sign == BELOW else min)(course.values)
        return cls(quantity, id, sign, strictest, column, course if np.ptp(course.values) else None)

    def at(self, time: float) -> Self:
        """As it is then."""
        value = float(self.course.at(time)) if self.course else self.value
        return self._replace(value=value, course=None)

    @property
    def kind(self) -> str:
        return Kind(self.quantity, self.sign).name

    @property
    def threshold(self) -> float:
        """Beyond this value the limit counts as broken."""
        return self.value + self.sign * _SLACK * max(self.value, self.quantity == HYDROGEN)


def _straight(bound: Series, sign: int, horizon: float) -> Series:
    """Within the horizon. At the time of a step, the stricter of its values holds."""
    times = np.union1d([0.0, horizon], np.clip(bound.times, 0.0, horizon))
    if not (bound.steps and horizon):
        return Series(times, bound.at(times))
    values = bound.at(times[:-1])
    points = [(0.0, values[0])]
    for time, gap, old, new in zip(times[1:], _gaps(times), values, values[1:], strict=False):
        if new != old:
            begin = time - gap if sign * (new - old) < 0 else time
            points += [(begin, old), (begin + gap if begin == time else time, new)]
    return Series(*zip(*points, strict=True))


def _gaps(times: Float[np.ndarray, " time"]) -> Float[np.ndarray, " inner"]:
    return np.minimum(_JUMP, np.minimum(np.diff(times)[1:], np.diff(times)[:-1]) / 3)


def limits_of(case: Case) -> list[Limit]:
    """Quantity by quantity, place by place, the lower before the upper."""
    return [
        Limit.of(quantity, id, kind.sign, value, column, case.horizon)
        for quantity, span in columns_of(case).items()
        for column, (id, element) in enumerate(getattr(case, quantity.table).items(), span.start)
        for name, kind in KINDS.items()
        if kind.quantity == quantity and (value := getattr(element, name)) is not None
    ]


def shifts(
    limits: Sequence[Limit], times: Float[np.ndarray, " time"]
) -> Float[np.ndarray, "time limit"]:
    """How far each threshold lies from its `value`."""
    found = np.zeros((len(times), len(limits)))
    for number, one in enumerate(limits):
        if one.course:
            found[:, number] = one.course.at(times) - one.value
    return found


def with_corners(
    limits: Sequence[Limit],
    times: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "time column"],
) -> tuple[Float[np.ndarray, " more"], Float[np.ndarray, "more column"]]:
    """Histories that are also given on both sides of each step of a threshold, so that an `excess`
    is straight between their times."""
    corners = [time for one in limits if one.course for time in one.course.times]
    if not (corners and len(times)):
        return times, values
    more = np.union1d(times, np.clip(corners, times[0], times[-1]))
    return more, np.column_stack([np.interp(more, times, own) for own in values.T])


def limited(case: Case, quantity: Observable) -> list[str]:
    """The places at which it has a limit."""
    return list(dict.fromkeys(one.id for one in limits_of(case) if one.quantity == quantity))


def limited_nodes(case: Case) -> list[str]:
    """Those that have any limit, in their order."""
    ids = {one.id for one in limits_of(case) if one.quantity.table == PRESSURE.table}
    return [id for id in case.nodes if id in ids]


def nodes_behind(case: Case, column: int) -> list[int]:
    """The nodes that have to be right for a column of what is `observed` to be."""
    if column < len(case.nodes):
        return [column]
    quantity = quantity_at(case, column)
    place = column - columns_of(case)[quantity].start
    if quantity.table == PRESSURE.table:
        return [place]
    id, number = quantity.ids(case)[place], {id: k for k, id in enumerate(case.nodes)}
    edges = map(case.edges.__getitem__, case.zones[id].pipes if quantity == LINEPACK else [id])
    return list({number[end]: None for edge in edges for end in (edge.start, edge.end)})


def quantity_at(case: Case, column: int) -> Observable:
    return next(one for one, span in columns_of(case).items() if column < span.stop)


def columns_of(case: Case) -> dict[Observable, slice]:
    """Where each quantity lies in what `observed` gives."""
    return spans({quantity: len(quantity.ids(case)) for quantity in observables_of(case)})


def spans(counts: Mapping[Observable, int]) -> dict[Observable, slice]:
    """Where each quantity lies if they stand side by side, with so many places each."""
    bounds = pairwise(accumulate(counts.values(), initial=0))
    return {one: slice(*ends) for one, ends in zip(counts, bounds, strict=True)}


def histories_of(run: Any) -> dict[Observable, Array]:
    """Of anything with a `pressure` and a `power`, and with `quality` and `watched` by name."""
    named = {"pressure": run.pressure, "power": run.power, **run.quality, **run.watched}
    return {one: named[name] for name, one in OBSERVABLES.items() if name in named}


def observed(solution: Any) -> Float[Array, "*time column"]:
    """The histories of all quantities, side by side."""
    histories = list(histories_of(solution).values())
    return namespace(histories).concatenate(histories, axis=-1)


def excess(
    limits: Sequence[Limit],
    values: Float[Array, "*n time column"],
    times: Float[np.ndarray, " time"],
) -> Float[Array, "*n time limit"]:
    """How far each limit is overstepped, as a share of its value: negative while it holds."""
    bounded = values[..., np.array([one.column for one in limits], int)]
    return overstep(limits, bounded - shifts(limits, times))


def crossing_times(
    times: Float[np.ndarray, " time"], over: Float[np.ndarray, "row limit"], step: int
) -> Float[np.ndarray, " limit"]:
    """When each `excess` that is above zero at this step passed zero, along a straight line.

    It is infinite for the others, and the step's begin for one that was above zero already.
    """
    begin = max(step - 1, 0)
    short = np.maximum(-over[begin], 0.0)
    shares = short / np.maximum(short + over[step], 1e-300)
    return np.where(over[step] > 0, times[begin] + shares * (times[step] - times[begin]), np.inf)


def overstep(limits: Sequence[Limit], values: Float[Array, "*n limit"]) -> Float[Any, "*n limit"]:
    """The `excess` of the values that the limits bound, in SI and less any `shifts`."""
    signs, bounds = np.reshape([(one.sign, one.threshold) for one in limits], (-1, 2)).T
    return signs * (values - bounds) / np.maximum(np.abs(bounds), 1.0)
