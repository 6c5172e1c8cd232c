"""Values over time."""

import bisect
import copy
import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, NDArray

from gasjax.errors import InputError
from gasjax.schema.stamps import Stamps
from gasjax.schema.stated import Conversion, Stated, Statement
from gasjax.schema.units import TIME, Basis, show


class Source(NamedTuple):
    """The sheet or pandas object that a series came from. A case places it in time by this."""

    name: str = ""  # none for a pandas series on its own
    stamps: Stamps | None = None  # if it has dates
    first: Stamps | None = None  # the earliest of its rows, with a value or not
    zero: float | None = None  # the time of day [s] that clock times without a `start` count from
    lengths: Any = None  # how long each value lasts [s], if gaps count
    rows: int = 0  # with a value or not
    regular: bool = False  # whether the rows say so, or follow at one interval
    keys: Any = None  # by which a case file named the sheet
    columns: dict[str, list[str]] | None = None  # the headings that were read, by their role
    units: tuple[str, ...] = ()  # as the sheet spells them
    energy_bases: frozenset[str] = frozenset()  # "gross" or "net", if the sheet says so
    summaries: tuple[str, ...] = ()  # the labels of the rows under the last time
    moments: tuple[float, ...] = ()  # the times of a list in which any is a `Moment`


class Times(tuple[float, ...]):
    """Times [s] that are known to increase, which many series can share."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class _Points:
    times: tuple[float, ...]  # [s], strictly increasing
    values: tuple[Any, ...]
    _source = None  # no field, since it is no part of what the series means

    def __init__(self, times: Iterable[float], values: Iterable[Any]) -> None:
        try:
            is_checked = isinstance(times, Times)
            object.__setattr__(self, "times", times if is_checked else Times(map(float, times)))
            object.__setattr__(self, "values", tuple(self._converted(values)))
        except (TypeError, ValueError, KeyError, OverflowError):
            raise InputError(
                "a Series takes lists of numbers in SI units; with units, give the element a "
                'list such as [["0 h", "70 bar"], ["6 h", "65 bar"]] instead'
            ) from None
        if not self.times or len(self.times) != len(self.values):
            raise InputError("a series needs at least one point, and one value for each time")
        if not is_checked:
            check_times(self.times)

    @staticmethod
    def _converted(values: Iterable[Any]) -> Iterable[Any]:
        return map(float, values)

    def _key(self) -> tuple[Any, ...]:
        return self.times, self.values

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        name, steps = type(self).__name__, getattr(self, "steps", False)
        if len(self.times) <= 6:
            return f"{name}(times={self.times}, values={self.values}{', steps=True' * steps})"
        count = f"{len(self.times)} {'steps' if steps else 'points'}"
        return f"<{name} of {count}, {min(self.values)} to {max(self.values)}>"

    def _held_at(self, time: ArrayLike) -> NDArray[Any]:
        return np.asarray(self.values)[latest(self.times, time)]


class Series(_Points):
    """SI values that are linear between their times [s] and constant outside them.

    With `steps`, each value holds until the next time instead.
    """

    values: tuple[float, ...]
    steps: bool = False
    _statement: Statement | None = None

    def __init__(
        self, times: Iterable[float], values: Iterable[Any], *, steps: bool = False
    ) -> None:
        super().__init__(times, values)
        object.__setattr__(self, "steps", bool(steps))

    def at(self, time: ArrayLike) -> NDArray[np.float64]:
        """The values at any times [s]; at a step, the new one."""
        if self.steps:
            return self._held_at(time)
        near = slice(None)
        if isinstance(time, float):  # so that a long series is not copied for one value
            after = bisect.bisect(self.times, time)
            near = slice(max(after - 1, 0), after + 1)
        return np.interp(np.asarray(time, dtype=float), self.times[near], self.values[near])

    def _key(self) -> tuple[Any, ...]:
        if stated := self._without_gas():
            return self.times, self.steps, stated.numbers, stated.bases
        return self.times, self.steps, self.values

    def _without_gas(self) -> Statement | None:
        """Outside a case, the mass of a volume or an energy is unknown."""
        return self._statement if any(map(math.isnan, self.values)) else None

    def __repr__(self) -> str:
        if stated := self._without_gas():
            points = f"{len(self.times)} points in {stated.units[0]}"
            return f"<Series of {points}, until a case gives it a gas>"
        return super().__repr__()


class Shares(Series):
    """Shares of something else, such as of each node's own demand."""


class StepSeries(_Points):
    """Booleans that step at their times [s]. The first also holds before its time."""

    values: tuple[bool, ...]

    @staticmethod
    def _converted(values: Iterable[Any]) -> Iterable[bool]:
        return ({True: True, False: False}[value] for value in values)

    def at(self, time: ArrayLike) -> NDArray[np.bool_]:
        """The values at any times [s]; at a step, the new one."""
        return self._held_at(time)


AnySeries = TypeVar("AnySeries", bound=_Points)


def at_first(value: "Series | float") -> float:
    """Of a number that may vary, its value at time 0."""
    return float(value.at(0.0) if isinstance(value, Series) else value)


def values_in(value: "Series | float") -> tuple[float, ...]:
    """All its points."""
    return value.values if isinstance(value, Series) else (value,)


def mean_of(series: Series, begin: float, end: float) -> float:
    """Between two times [s]; or the value at one."""
    first, last = bisect.bisect(series.times, begin), bisect.bisect_left(series.times, end)
    corners = np.array([begin, *series.times[first:last], end], float)
    values = [series.at(float(time)) for time in (corners[1:] + corners[:-1]) / 2]
    return float(np.average(values, weights=np.diff(corners) + 1e-300))


def interpolated(
    at: Float[np.ndarray, " new"],
    times: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "time column"],
    columns: Int[np.ndarray, " series"],
) -> Float[np.ndarray, "new series"]:
    """Some columns of `values`, at other times."""
    place = np.interp(at, times, np.arange(len(times)))
    series = values[place.astype(int)].take(columns, axis=1)
    if (share := place[:, None] % 1).any():
        series += share * (values[np.ceil(place).astype(int)].take(columns, axis=1) - series)
    return series


def latest(times: ArrayLike, time: ArrayLike) -> NDArray[np.intp]:
    """The index of the step that holds at each `time`."""
    return np.maximum(np.searchsorted(times, np.asarray(time, dtype=float), side="right") - 1, 0)


def statement_of(value: object) -> Statement | None:
    """How a series or a number was written, if that was with units."""
    if isinstance(value, Series):
        return value._statement
    return value.statement if isinstance(value, Stated) else None


def source_of(series: Series | StepSeries) -> Source | None:
    return series._source


def with_source(series: AnySeries, source: Source | None) -> AnySeries:
    """Note where a series that nobody holds yet came from."""
    if source:
        object.__setattr__(series, "_source", source)
    return series


def retimed(series: AnySeries, times: tuple[float, ...]) -> AnySeries:
    """The same values at other times."""
    check_times(times)
    moved = copy.copy(series)
    object.__setattr__(moved, "times", times)
    return moved


def with_last_first(series: AnySeries) -> AnySeries:
    """Of one with `moments`: its last point comes once more, as the first, at time 0."""
    assert series._source
    longer = retimed(series, (0.0, *series.times))
    object.__setattr__(longer, "values", (series.values[-1], *series.values))
    if stated := statement_of(series):
        numbers, bases = stated.numbers[-1:] + stated.numbers, stated.bases[-1:] + stated.bases
        object.__setattr__(longer, "_statement", stated._replace(numbers=numbers, bases=bases))
    moments = series._source.moments
    return with_source(longer, series._source._replace(moments=moments[-1:] + moments))


def shifted(series: AnySeries, seconds: float) -> AnySeries:
    """So much later, whatever dates or clock times it was given with."""
    later = retimed(
        series, tuple(time + seconds * (len(series.times) > 1) for time in series.times)
    )
    object.__setattr__(later, "_source", None)
    return later


def stated_series(
    times: Iterable[float], statement: Statement, steps: bool, conversion: Conversion | None = None
) -> Series:
    series = Series(times, statement.in_si(conversion or Conversion()), steps=steps)
    object.__setattr__(series, "_statement", statement)
    return series


def restated(series: Series, like: Series, conversion: Conversion) -> Series:
    """A flow in kg/s as the volume or the energy that it is, if another is given so."""
    if not like._statement or (basis := max(like._statement.bases)) <= Basis.GAUGE:
        return series
    size = conversion.factors[basis]
    numbers = tuple(value / size for value in series.values)
    statement = Statement(numbers, bytes([basis] * len(numbers)), like._statement.units)
    return stated_series(series.times, statement, series.steps, conversion)


def scaled(value: Series | float, factor: float) -> Series | float:
    """So many times a flow, which stays the volume or the energy that it was written as."""
    if stated := statement_of(value):
        stated = stated._replace(numbers=tuple(factor * one for one in stated.numbers))
    if not isinstance(value, Series):
        return Stated(stated, Conversion()) if stated else factor * value
    if not stated:
        series = Series(value.times, (factor * one for one in value.values), steps=value.steps)
        return with_source(series, value._source)
    return with_source(stated_series(value.times, stated, value.steps), value._source)


def converted(value: Series | float, conversion: Conversion) -> Series | float:
    """What was written, for another gas or atmosphere."""
    if not (statement := statement_of(value)):
        return value
    if isinstance(value, Series):
        series = stated_series(value.times, statement, value.steps, conversion)
        return with_source(series, value._source)
    return Stated(statement, conversion)


def check_times(times: tuple[float, ...]) -> None:
    """Refuse times that do not strictly increase."""
    if not all(map(math.isfinite, times)):
        raise InputError("times must be finite")
    if all(map(operator.lt, times, times[1:])):
        return
    for earlier, later in pairwise(times):
        if later == earlier:
            raise InputError(
                f"the time {show(later, TIME)} comes twice; times must increase, "
                "so write a sudden change as a short ramp, or use { steps = [...] }"
            )
        if later < earlier:
            raise InputError(
                f"times are out of order: {show(later, TIME)} follows {show(earlier, TIME)}; "
                "sort them"
            )


ALWAYS = StepSeries([0.0], [True])
