"""The free set points of a case, as one vector whose bounds are −1 and 1."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.ensemble.set_points import place_of
from gasjax.errors import InputError
from gasjax.network.case import (
    Case,
    clock_of,
    controlled,
    set_points,
    settings_of,
    spellings_of,
    with_set_points,
)
from gasjax.network.conversions import conversion_at
from gasjax.network.goals import Control
from gasjax.schema.faults import listed
from gasjax.schema.series import Series
from gasjax.schema.units import PRESSURE, Basis, find_unit, parse
from gasjax.studies.schedules.switches import Plan, Switches

Free = Float[np.ndarray, " free"]

_TERMS = ("times", "min", "max", "max_rate")
_DIGITS = 7  # of a set point, which so moves by less than any tolerance
_ROUNDING = 1e-12


class Knot(NamedTuple):
    """A point of a series that is free."""

    id: str
    time: float  # [s]
    low: float  # in SI
    high: float


class Schedule:
    """Each controlled series keeps its points before the first free time, and no later ones."""

    def __init__(self, case: Case) -> None:
        if late := [id for id, one in controlled(case).items() if one.times[-1] > case.horizon]:
            raise InputError(
                f"optimize.controls: {listed(late)} is free after the horizon, "
                f"{clock_of(case).text(case.horizon)}. Drop those times, or lengthen the horizon."
            )
        self.original, self.switches = case, Switches(case)
        self._controls = {id: one for id, one in controlled(case).items() if one.min is not None}
        self._leaders = _leaders(case, self._controls)
        self._times: dict[str, np.ndarray] = {}
        closes: dict[str, bool] = {}
        rows = []  # for each point of each series: its value now, and whether it is free
        for id, series in set_points(case).items():
            if leader := self._leaders.get(id):
                series = set_points(case)[leader]
            free = self._controls[leader].times if leader else ()
            kept = [time for time in series.times if not free or time < free[0]]
            # Over a period a line has to close, or the next day would begin with a jump.
            closes[id] = bool(free and case.initial == "periodic" and not series.steps)
            self._times[id] = np.union1d([*kept, *free], [0.0, case.horizon] * closes[id])
            rows += [(id, time, float(series.at(time)), time in free) for time in self._times[id]]
        owners, times, values, is_free = map(np.array, zip(*rows, strict=True))
        self._source = np.arange(len(values))  # the point whose value each one takes
        for id in filter(closes.get, closes):
            first, last = (np.argmax((owners == id) & (times == end)) for end in (0, case.horizon))
            self._source[[first, last]] = last if is_free[last] else first
        for id, leader in self._leaders.items():
            self._source[owners == id] = self._source[owners == leader]
        is_free &= self._source == np.arange(len(values))
        # In the order of time, since a change has no effect on what comes before it.
        self._free = np.flatnonzero(is_free)[np.argsort(times[is_free], kind="stable")]
        self._owners, self._fixed = owners, values
        own = [self._controls[id] for id in owners[self._free]]
        self._low, self._high = np.reshape([(one.min, one.max) for one in own], (-1, 2)).T
        self._half = (self._high - self._low) / 2
        places = owners[self._free].tolist(), times[self._free], self._low, self._high
        self.knots = [Knot(*knot) for knot in zip(*places, strict=True)]

        # Each free point that follows another point of its series may have a limited step.
        moves = np.isin(self._source, self._free) & np.isin(owners, list(self._controls))
        self._steps = [
            (point, rate * (times[point] - times[point - 1]))
            for point in np.flatnonzero(moves[1:] & (owners[1:] == owners[:-1])) + 1
            if (rate := self._controls[owners[point]].max_rate)
        ]
        for point, most in self._steps:
            control = self._controls[owners[point]]
            reached = np.clip(values[point - 1], control.min, control.max)
            if not moves[point - 1] and abs(reached - values[point - 1]) > most:
                raise InputError(
                    f'optimize.controls: "{owners[point]}" cannot get between its min and max '
                    "by its first free time at this max_rate. Raise the rate, or start later."
                )

    @property
    def start(self) -> Free:
        """The case's own set points at the free times, as far as the bounds and rates allow."""
        return self.admissible(self.scaled(self._fixed[self._free]))

    def controls(self, x: Free) -> Float[np.ndarray, " control"]:
        """The points of all series, as the solver takes them."""
        values = self._fixed.copy()
        values[self._free] = self.values(x)
        return values[self._source]

    def values(self, x: Free) -> Free:
        """In SI."""
        inside = self._low + self._half * (x + 1)
        return np.select([x < _ROUNDING - 1, x > 1 - _ROUNDING], [self._low, self._high], inside)

    def scaled(self, values: Free) -> Free:
        """The nearest to `values` within the bounds."""
        return np.clip((values - self._low) / np.where(self._half > 0, self._half, 1.0) - 1, -1, 1)

    @property
    def directions(self) -> Float[np.ndarray, "free control"]:
        """The change of the controls per unit of each free value."""
        return (self._free[:, None] == self._source) * self._half[:, None]

    def rates(self, x: Free) -> tuple[Float[np.ndarray, "rate free"], Float[np.ndarray, " rate"]]:
        """A move from `x` keeps the rates if the first times it is at most the second."""
        points, most = np.reshape(self._steps, (-1, 2)).T
        points, controls, directions = points.astype(int), self.controls(x), self.directions
        slopes = (directions[:, points] - directions[:, points - 1]).T / most[:, None]
        rises = (controls[points] - controls[points - 1]) / most
        return np.vstack([slopes, -slopes]), np.maximum(1 - np.append(rises, -rises), 0.0)

    def admissible(self, x: Free) -> Free:
        """`x` with each point moved, in turn, to within its rate of the one before."""
        values = self.controls(x)
        for point, most in self._steps:
            most = max(most - 2 * 10.0 ** (1 - _DIGITS) * abs(values[point]), 0.0)  # see `rounded`
            values[point] = np.clip(
                values[point], values[point - 1] - most, values[point - 1] + most
            )
        return self.scaled(values[self._free])

    def rounded(self, x: Free) -> Free:
        """To numbers that are short in a case file."""
        return self.scaled(self._written(x))

    def _written(self, x: Free) -> Free:
        """In SI."""
        pairs, case = zip(self.knots, self.values(x), strict=True), self.original
        spelling = spellings_of(case)["pressure"]
        short = [_short(case, knot.id, value, spelling) for knot, value in pairs]
        return np.clip(short, self._low, self._high)

    def series(self, x: Free) -> dict[str, Series]:
        """The whole series of each element that is free, `rounded`."""
        values, own = self._fixed.copy(), set_points(self.original)
        values[self._free] = self._written(x)
        values = values[self._source]
        return {
            id: Series(self._times[id], values[self._owners == id], steps=own[leader].steps)
            for id, leader in self._leaders.items()
        }

    def case(self, x: Free, plan: Plan) -> Case:
        units = {id: {"running": series} for id, series in self.switches.running(plan).items()}
        try:
            return with_set_points(self.original, self.series(x), compressors=units)
        except InputError as error:
            raise InputError(
                f"optimize.controls: these allow set points that the network cannot hold.\n{error}"
            ) from None


def _short(case: Case, id: str, value: float, spelling: str) -> float:
    """A set point [SI] that has few digits when it is saved, a pressure with that `spelling`."""
    setting = settings_of(case)[id]
    if setting.quantity.kind is not PRESSURE:
        return float(f"{value:.{_DIGITS}g}")
    unit, height = find_unit(spelling, PRESSURE), case.nodes[setting.node].height
    air = conversion_at(None, case.atmosphere, height).atmosphere * (unit.basis == Basis.GAUGE)
    number = (value - air - float(unit.offset)) / float(unit.factor)
    return parse(f"{number:.{_DIGITS}g} {spelling}", PRESSURE).number + air


def _leaders(case: Case, controls: dict[str, Control]) -> dict[str, str]:
    """Whose control each free series follows."""
    leaders: dict[str, str] = {}
    for id, control in controls.items():
        for other in set_points(case):
            if place_of(case, other) == place_of(case, id):
                leader = leaders.setdefault(other, id)
                if any(getattr(control, k) != getattr(controls[leader], k) for k in _TERMS):
                    raise InputError(
                        f'optimize.controls: "{leader}" and "{id}" run in parallel, so they move '
                        "together. Keep the control of one of them."
                    )
    return leaders
