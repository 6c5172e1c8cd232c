"""The kinds of value that a key can hold: how each is read, written and described."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any, cast

import numpy as np
from pydantic import AfterValidator, Field
from pydantic_core import core_schema

from gasjax.errors import InputError
from gasjax.schema import frames, stamps, units
from gasjax.schema.clock import Clock, Moment, moment_of
from gasjax.schema.faults import listed, quoted
from gasjax.schema.frozen import ById
from gasjax.schema.series import (
    Series,
    Shares,
    Source,
    StepSeries,
    source_of,
    stated_series,
    statement_of,
    with_source,
)
from gasjax.schema.sizes import MAX_ID_LENGTH, MAX_SERIES_POINTS
from gasjax.schema.stated import Conversion, Stated, Statement
from gasjax.schema.units import Basis, Parsed

# Single numbers of these kinds remember how they were written, as all series do.
REMEMBERED = (
    units.PRESSURE,
    units.FLOW,
    units.MASS,
    units.POWER,
    units.PRICE,
    units.CALORIFIC_VALUE,
    units.ENERGY_DENSITY,
    units.TEMPERATURE,
    units.VELOCITY,
)
_LIKE_A_TIME = re.compile(r"(?i)\d\d?\.[0-5]\d|\d\d?(\.\d\d)? ?([ap]m|uhr|o.clock)")
LOW_PRESSURE = 10 * units.BAR  # below it, the atmosphere is more than a tenth of a pressure


@dataclass(frozen=True)
class Quantity:
    """A number with a unit, within bounds. In Python, though not in a file, SI is the default."""

    kind: units.Kind = units.NUMBER
    above: float = -math.inf
    least: float = -1e15
    most: float = 1e15

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, Stated) and self.kind in REMEMBERED:
            (number,), (basis,), _ = value.statement
            self._number(number / units.weight(self.kind, basis), in_file=False)
            return value
        parsed = self._number(value, in_file)
        if parsed.unit and self.kind in REMEMBERED:
            # Until a case says how it meters, a heat per volume counts per Nm³.
            per_volume = 1.0 if self.kind is units.ENERGY_DENSITY else math.nan
            return Stated(Statement.of([parsed]), Conversion(per_volume))
        return parsed.number

    def write(self, value: Any) -> Any:
        return self._spelled([value], statement_of(value))[0]

    def _spelled(self, values: Sequence[Any], statement: Statement | None) -> list[Any]:
        """Volumes and energies stay what they are. Pressures become absolute, and low ones
        say so."""
        if self.kind.is_plain:
            return list(values)
        if self.kind is units.PRESSURE:
            return [units.spell(one, self.kind) + "a" * int(one < LOW_PRESSURE) for one in values]
        if statement is None or self.kind is units.ENERGY_DENSITY:
            return [units.spell(value, self.kind) for value in values]
        points = zip(statement.numbers, map(Basis, statement.bases), strict=True)
        return [units.spell(number, self.kind, basis) for number, basis in points]

    def schema(self) -> dict[str, Any]:
        if self.kind.is_plain:
            return {"type": "number"}
        return {"type": "string", "examples": [f"5 {unit}" for unit in self.kind.written]}

    def _number(self, value: Any, in_file: bool) -> Parsed:
        basis, unit = Basis.PLAIN, ""
        if getattr(value, "shape", None) == () and not hasattr(value, "units"):
            value = value.item()
        if isinstance(value, str):
            number, basis, unit = units.parse(value, self.kind)
        elif isinstance(value, timedelta) and self.kind is units.TIME:
            number = value.total_seconds()
        elif isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"expected {units.example(self.kind)}, not {quoted(value)}")
        elif not abs(cast(float, value)) < 1e30:
            raise InputError("the number must be finite and of a sensible size")
        elif in_file and not self.kind.is_plain:
            raise InputError(f"{value} has no unit; write {units.example(self.kind, value)}")
        else:
            number = float(value)
        size = number / units.weight(self.kind, basis)
        if size <= self.above:
            raise self._outside("more than", self.above, value)
        if size < self.least:
            raise self._outside("at least", self.least, value)
        if size > self.most:
            raise self._outside("at most", self.most, value)
        return Parsed(number, basis, unit)

    @property
    def _weights(self) -> tuple[float, ...]:
        """For each `Basis`, roughly how many of it make the unit of the bounds."""
        return tuple(units.weight(self.kind, basis) for basis in Basis)

    def _outside(self, relation: str, bound: float, value: Any) -> InputError:
        given = (
            quoted(value)
            if isinstance(value, str | timedelta)
            else units.show(float(value), self.kind)
        )
        message = f"must be {relation} {units.show(bound, self.kind)}, not {given}"
        if self.kind is units.PRESSURE and bound == 0:
            message += '; pressures are absolute, so write "barg" for gauge'
        if self.kind is units.NUMBER and bound == 1 == self.most and isinstance(value, Real):
            message += f'; for per cent write "{value:g} %", or [%] in a column\'s heading'
        return InputError(message)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.read(value, bool(info.context))
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return self.schema()


class TimeOfCase(Quantity):
    """A time since the start, or a `Moment`, which only the case can place."""

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, str) and _LIKE_A_TIME.fullmatch(value.strip()):
            remedy = (
                'write a clock time like "16:00" or "4:00 PM", or hours since the start like "6 h"'
            )
            raise InputError(f"{quoted(value)} is not clearly a time; {remedy}")
        moment = moment_of(value)
        return super().read(value, in_file) if moment is None else moment

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "examples": ["6 h", "17:00", "2027-01-18 17:00"]}


class Factor(Quantity):
    """A multiplier. In per cent it could as well be meant as a growth."""

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, str) and "%" in value:
            raise InputError(f"is a factor, not {quoted(value)}; write 1.1 for 10 % more")
        return super().read(value, in_file)


class QuantitySeries(Quantity):
    """One quantity, a list of [time, quantity], or such a list as `steps`."""

    def read(self, value: Any, in_file: bool) -> Any:
        value, steps = _unwrapped(value)
        if frames.is_column(value) or isinstance(value, frames.FrameColumn):
            value = self._from_pandas(value)
        if not isinstance(value, Series):
            times, points = self._points(value, in_file)
            times, source = _unplaced(times)
            return with_source(stated_series(times, Statement.of(points), steps), source)
        stated = statement_of(value)
        numbers = np.array(stated.numbers if stated else value.values)
        if stated:
            numbers = numbers / np.take(self._weights, np.frombuffer(stated.bases, np.uint8))
        for index in {numbers.argmin(), numbers.argmax()}:  # both find a NaN
            try:
                self._number(numbers[index], in_file=False)
            except InputError as error:
                when = units.show(value.times[index], units.TIME)
                raise InputError(f"at {when}: {error}") from None
        for time in (value.times[0], value.times[-1]):
            _TIME.read(time, in_file=False)
        if stated and self.kind is not units.FLOW and max(stated.bases) > Basis.GAUGE:
            raise InputError(f"this series is a flow, but a {self.kind.name} belongs here")
        steps, source = steps or value.steps, source_of(value)
        if stated and stated.uses(Basis.GAUGE) and self.kind is not units.PRESSURE:
            stated = None  # it counts as it stands
        elif steps == value.steps:
            return value
        if stated:
            return with_source(stated_series(value.times, stated, steps), source)
        return with_source(Series(value.times, value.values, steps=steps), source)

    def _from_pandas(self, column: Any) -> Any:
        if not isinstance(column, frames.FrameColumn):
            column = frames.FrameColumn(column, frames.unit_in_name(column, self.kind))
        cells, unit, frame = column
        _check_length(cells)
        source: Source | None = Source(frame) if frame else None
        if frames.is_dated(cells):
            times, source = frames.dated_times(cells.index, frame)
        else:
            times, source = _unplaced([_TIME.read(one, False) for one in cells.index], source)
        return with_source(self._of_cells(times, cells, unit), source)

    def _of_cells(self, times: Iterable[float], cells: Any, unit: str) -> Any:
        if cells.dtype.kind in "iuf":
            return stated_series(times, frames.numbers_of(cells, unit, self.kind), False)
        if unit:
            cells = [f"{cell} {unit}" if isinstance(cell, Real) else cell for cell in cells]
        _, points = self._points([(0, cell) for cell in cells], in_file=False)
        return stated_series(times, Statement.of(points), False)

    def write(self, value: Any) -> Any:
        values = self._spelled_series(value)
        steps = getattr(value, "steps", False)
        if value.times == (0.0,) and not steps:
            return values[0]
        points = [[_TIME.write(t), entry] for t, entry in zip(value.times, values, strict=True)]
        return {"steps": points} if steps else points

    def schema(self) -> dict[str, Any]:
        one = self._value_schema()
        point = {"type": "array", "items": [_TIME.schema(), one], "minItems": 2}
        points = {"type": "array", "items": point | {"maxItems": 2}, "minItems": 1}
        steps = {
            "type": "object",
            "properties": {"steps": points | {"description": "Each holds until the next time."}},
            "required": ["steps"],
            "additionalProperties": False,
        }
        return {"anyOf": [one, points, steps, {"$ref": "#/definitions/Column"}]}

    def _spelled_series(self, series: Any) -> list[Any]:
        return self._spelled(series.values, statement_of(series))

    def _value_schema(self) -> dict[str, Any]:
        return super().schema()

    def _points(self, value: Any, in_file: bool) -> tuple[list[float], list[Parsed]]:
        if frames.is_frame(value):
            raise InputError(
                "expected one column, not a whole frame; a frame with a column for each node "
                "goes to the case, as in Case(demand=frame)"
            )
        if getattr(value, "ndim", 0) > 0 and hasattr(value, "tolist"):
            value = list(value.items()) if hasattr(value, "items") else value.tolist()
        if not isinstance(value, list | tuple):
            return [0.0], [self._number(value, in_file)]
        _check_length(value)
        times, points = [], []
        for index, point in enumerate(value, start=1):
            if not isinstance(point, list | tuple) or len(point) != 2:
                raise InputError(
                    f"point {index} is {quoted(point)}, not a pair; "
                    'write a series as [["0 h", value], ["6 h", value]]'
                )
            try:
                times.append(_TIME.read(point[0], in_file))
                points.append(self._number(point[1], in_file))
            except InputError as error:
                raise InputError(f"point {index}: {error}") from None
        return times, points


class Varying(QuantitySeries):
    """A series, or one quantity, which then stays a number."""

    def read(self, value: Any, in_file: bool) -> Any:
        is_one = isinstance(value, str | Real) or getattr(value, "shape", None) == ()
        return (Quantity if is_one else QuantitySeries).read(self, value, in_file)

    def write(self, value: Any) -> Any:
        if not isinstance(value, Series):
            return Quantity.write(self, value)
        own = super().write(value)
        return own if isinstance(own, list | dict) else [[_TIME.write(0.0), own]]


class Switching(QuantitySeries):
    """One boolean, or a list of [time, boolean]. Until its first time, it is true."""

    def read(self, value: Any, in_file: bool) -> Any:
        value, _ = _unwrapped(value)
        if isinstance(value, str) and re.search(r"\d", value):
            raise InputError(
                f"expected true, false or a list of [time, state], not {quoted(value)}; for a "
                f"change at that time, write [[{quoted(value)}, true]], or false in its place"
            )
        if frames.is_column(value):
            return self._from_pandas(frames.FrameColumn(value, ""))
        if not isinstance(value, StepSeries):
            times, points = self._points(value, in_file)
            times, source = _unplaced(times)
            value = with_source(StepSeries(times, (point.number for point in points)), source)
        return value if source_of(value) else true_at_first(value)

    def _of_cells(self, times: Iterable[float], cells: Any, unit: str) -> Any:
        _, points = self._points([(0, cell) for cell in cells], in_file=False)
        return StepSeries(times, (point.number for point in points))

    def _number(self, value: Any, in_file: bool) -> Parsed:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"expected true or false, without quotes, not {quoted(value)}")
        return Parsed(bool(value))

    def _value_schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


def true_at_first(states: StepSeries) -> StepSeries:
    """A list that begins by turning something off later finds it on."""
    if states.times[0] <= 0 or states.values[0]:
        return states
    source = source_of(states)
    source = source and source._replace(moments=(0.0, *source.moments))
    return with_source(StepSeries((0.0, *states.times), (True, *states.values)), source)


class FlowChange(QuantitySeries):
    """Flows, or per cent of the flows that they change."""

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, Shares):
            return value
        points = _unwrapped(value)[0]
        points = points if isinstance(points, list | tuple) else [[0, points]]
        cells = [one[-1] for one in points if isinstance(one, list | tuple) and one]
        in_per_cent = [isinstance(cell, str) and cell.strip().endswith("%") for cell in cells]
        if not any(in_per_cent):
            try:
                return super().read(value, in_file)
            except InputError as error:
                is_bare = any(re.fullmatch(r"[-+.\d\s]+", str(cell)) for cell in cells)
                hint = ', or a share of its own such as "5 %"' * (is_bare and in_file)
                raise InputError(f"{error}{hint}") from None
        if not all(in_per_cent):
            raise InputError("some points are in per cent and others are not; take one for all")
        own = QuantitySeries(least=-10, most=10).read(value, in_file)
        return with_source(Shares(own.times, own.values, steps=own.steps), source_of(own))

    def _spelled_series(self, series: Any) -> list[Any]:
        if isinstance(series, Shares):
            return [f"{Decimal(repr(one)).scaleb(2).normalize():f} %" for one in series.values]
        return super()._spelled_series(series)


@dataclass(frozen=True)
class NamedSeries(Quantity):
    """A table that has a series for each of some names, or else one name."""

    each: QuantitySeries = QuantitySeries()  # noqa: RUF009
    takes_name: bool = False

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, str) and self.takes_name:
            return check_id(value)
        if not isinstance(value, Mapping) or not value or "steps" in value:
            alone = 'a name such as "hydrogen", or ' * self.takes_name
            raise InputError(
                f"expected {alone}shares by name such as {{ hydrogen = 0.1 }}, not {quoted(value)}"
            )
        series = {}
        for name, own in value.items():
            try:
                series[check_id(str(name))] = self.each.read(own, in_file)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return ById(series)

    def write(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        return {name: self.each.write(series) for name, series in value.items()}

    def schema(self) -> dict[str, Any]:
        table = {"type": "object", "additionalProperties": self.each.schema()}
        return {"anyOf": [{"type": "string"}, table]} if self.takes_name else table


class Timestamp(Quantity):
    """A date, perhaps with a time and an offset from UTC."""

    def read(self, value: Any, in_file: bool) -> Any:
        return stamps.read_stamp(value)

    def write(self, value: Any) -> Any:
        return stamps.spelled(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "examples": ["2025-01-31 06:00"]}


def _check_length(points: Any) -> None:
    if len(points) > MAX_SERIES_POINTS:
        raise InputError(f"has more than {MAX_SERIES_POINTS} points; thin the series out")


def _unplaced(
    times: list[float], source: Source | None = None
) -> tuple[list[float], Source | None]:
    """Until a case has placed its moments, a series has its points a second apart."""
    if not any(isinstance(one, Moment) for one in times):
        return times, source
    return list(map(float, range(len(times)))), (source or Source())._replace(moments=tuple(times))


def _unwrapped(value: Any) -> tuple[Any, bool]:
    """A series, and whether it was given as `steps`."""
    if not isinstance(value, Mapping):
        return value, False
    if "steps" not in value:
        raise InputError(
            "only a case file can name a CSV column or a workbook; give a list of [time, value], "
            'or {"steps": that list}'
        )
    if others := [key for key in value if key != "steps"]:
        raise InputError(f'"steps" stands alone; drop {listed(others)}')
    return value["steps"], True


def seconds_on(clock: Clock, time: Any) -> float:
    """Of a time that an option gives, since the start or by the clock."""
    return float(next(clock.placed([_TIME.read(time, in_file=False)])))


def check_id(name: str) -> str:
    """Refuse an id that could not be shown or saved."""
    if not name.strip() or len(name) > MAX_ID_LENGTH:
        raise InputError(f"an id needs 1 to {MAX_ID_LENGTH} characters, not {quoted(name)}")
    if not name.replace("\xa0", " ").isprintable():
        raise InputError(f"the id {quoted(name)} has an invisible character; remove it")
    return name


_TIME = TimeOfCase(units.TIME, least=-1e10, most=1e10)
MAX_PRESSURE = 2e8

Id = Annotated[str, Field(strict=True), AfterValidator(check_id)]
Stamp = Annotated[datetime, Timestamp()]
TimeZone = Annotated[str, Field(strict=True), AfterValidator(stamps.check_zone)]
Number = Annotated[float, Quantity()]
NonNegative = Annotated[float, Quantity(least=0)]
Positive = Annotated[float, Quantity(above=0)]
Share = Annotated[float, Quantity(above=0, most=1)]
Time = Annotated[float, _TIME]
Duration = Annotated[float, Quantity(units.TIME, above=0, most=1e10)]
Pressure = Annotated[float, Quantity(units.PRESSURE, least=0)]
Diameter = Annotated[float, Quantity(units.BORE, least=1e-4, most=20)]
PressureSeries = Annotated[Series, QuantitySeries(units.PRESSURE, above=0, most=MAX_PRESSURE)]
Temperature = Annotated[float, Quantity(units.TEMPERATURE, least=100, most=1500)]
FlowSeries = Annotated[Series, QuantitySeries(units.FLOW, least=-1e7, most=1e7)]
