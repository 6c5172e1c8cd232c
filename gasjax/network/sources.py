"""Series from sheets and pandas, and clock times, put on the one clock of their case."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.network.coverage import Data, basis_fault, judge
from gasjax.schema import stamps
from gasjax.schema.clock import Clock, Moment
from gasjax.schema.faults import about, place
from gasjax.schema.frozen import ById
from gasjax.schema.series import Series, StepSeries, Times, retimed, source_of, with_last_first
from gasjax.schema.stamps import DAY, SECOND, Stamps, spelled
from gasjax.schema.table import Reading, Table, keys_of, unchecked
from gasjax.schema.values import NamedSeries, QuantitySeries, true_at_first

LONGEST_HORIZON = 1e9  # [s]


def data_in(tables: Mapping[str, Any]) -> list[Data]:
    """The series from sheets and pandas in a case's tables."""
    found = []

    def note(one: Data) -> Any:
        found.append(one)
        return one.series

    _changed(tables, note)
    return found


def _changed(tables: Mapping[str, Any], change: Callable[[Data], Any]) -> dict[str, Any]:
    """Those tables in which `change` gives another series for one that has a source."""
    changes: dict[str, Any] = {}
    for name, table in tables.items():
        if isinstance(table, Table):
            if series := dict(_changed_keys(name, None, table, change)):
                changes[name] = unchecked(table, **series)
            continue
        by_id = isinstance(table, Mapping)
        entries, moved = table if by_id else dict(enumerate(table, start=1)), {}
        for id, entry in entries.items():
            if series := dict(_changed_keys(name, id, entry, change)):
                moved[id] = unchecked(entry, **series)
        if moved:
            changes[name] = ById(entries | moved) if by_id else (*(entries | moved).values(),)
    return changes


def _changed_keys(
    table: str, id: Any, entry: Table, change: Callable[[Data], Any]
) -> Iterator[tuple[str, Any]]:
    def changed(key: str, series: Any) -> Any:
        if isinstance(series, str | float | None) or not (source := source_of(series)):
            return series
        owner = f"{table}[{id}]" if isinstance(id, int) else place(table, id) if id else table
        label = id if isinstance(id, str) else getattr(entry, "name", table)
        return change(Data(source.name or f"{owner}.{key}", table, label, key, series, source))

    for key in _series_keys(type(entry)):
        if isinstance(value := entry.__dict__[key], Mapping):
            yield key, ById({gas: changed(f"{key}.{gas}", one) for gas, one in value.items()})
        elif (new := changed(key, value)) is not value:
            yield key, new
    for key in _nested_keys(type(entry)):
        if isinstance(inner := entry.__dict__[key], Table):
            own = dict(_changed_keys(table, id, inner, change))
            yield from [(key, unchecked(inner, **own))] if own else ()


class Calendar:
    """Time 0 is the stated start, or else the stamp at which all dated sheets begin."""

    def __init__(self, start: datetime | None, zone: str | None, reading: Reading) -> None:
        self.start, self._zone, self._reading = start, zone, reading
        self._zero, self._started_by = Stamps.of(start) if start else None, '"start"'
        self._data: list[Data] = []
        self._clock = Clock(start, zone, 0.0)
        self._seconds: dict[Stamps, tuple[float, ...]] = {}  # a sheet's columns share stamps

    def place(self, tables: Mapping[str, Any], horizon: float | None) -> dict[str, Any]:
        """The horizon, and those of a case's tables in which a time has moved."""
        if problem := start_fault(self.start, self._zone):
            self._reading.fault("start", problem)
            return {}
        data = data_in(tables)
        try:
            if self.start is None:
                self._find_start(data)
        except InputError as error:
            self._reading.fault("", error)
            return {}
        if isinstance(horizon, Moment):
            (horizon,) = self.times("horizon", [horizon], after=0.0) or (None,)
            if horizon is not None and not 0 <= horizon <= LONGEST_HORIZON:
                self._reading.fault("horizon", "lies before the start, or decades after it")
        self._clock = Clock(self.start, self._zone, 0.0 if horizon is None else horizon)
        changes = _changed(tables, self._placed) if data else {}
        self._compare_clock_times()
        return changes | {"horizon": horizon}

    def times(
        self, where: str, given: Iterable[float], after: float = -math.inf
    ) -> tuple[float, ...] | None:
        """With each `Moment` placed. None if they are at fault."""
        try:
            return tuple(replace(self._clock, start=self.start).placed(given, after))
        except InputError as error:
            self._reading.fault(where, error)
            return None

    def notes(self, horizon: float | None) -> list[str]:
        """On the gaps that are bridged. Longer ones are faults."""
        if self._reading.faults or horizon is None:
            return []
        faults, notes = judge(self._data, horizon)
        self._reading.faults += faults
        return notes

    def check_bases(self, nodes: Mapping[str, Any], gas: Any) -> None:
        """Energy that a sheet states as gross or net has to count so in the case."""
        faults = {}
        for one in self._data if gas else ():
            own = nodes[one.id].energy_basis if one.table == "nodes" else None
            if problem := basis_fault(one.source.energy_bases, own or gas.energy_basis):
                faults[one.name] = problem
        for name, problem in faults.items():
            self._reading.fault(name, problem)

    def _find_start(self, data: list[Data]) -> None:
        sheets, zone = defaultdict(set), self._zone
        for one in data:
            sheets[one.name].update([one.source.first] if one.source.first else [])
        for name, firsts in sheets.items():
            with about(name):
                first = min(firsts, key=lambda one: one.instants(zone)[0], default=None)
                if first and self._zero is None:
                    self._zero, self._started_by = first, name
                    self.start = _unmistakable(first, zone)
                elif first and self._zero and first.since(self._zero, zone, self._started_by)[0]:
                    raise InputError(
                        f"starts at {spelled(first.at(0))}, at another time than "
                        f"{self._started_by}; say which is time 0, as with start = "
                        f'"{spelled(self._zero.at(0))}" in the case'
                    )

    def _placed(self, one: Data) -> Series | StepSeries:
        if one.source.moments:
            placed = self.times(one.name, one.source.moments)
            moved = retimed(one.series, tuple(map(float, placed))) if placed else one.series
            steps = isinstance(moved, StepSeries) or moved.steps
            if placed and steps and placed[0] > 0 and self._is_start(placed[-1]):
                moved = with_last_first(moved)  # or the step would be lost, a day late
            return true_at_first(moved) if isinstance(moved, StepSeries) else moved
        try:
            if one.source.stamps and (times := self._times(one.source.stamps)) != one.series.times:
                one = one._replace(series=retimed(one.series, times))
        except InputError as error:
            self._reading.fault(one.name, error)
        self._data.append(one)
        return one.series

    def _is_start(self, time: float) -> bool:
        """Whether it was written as the start's own time of day."""
        is_undated = isinstance(time, Moment) and isinstance(time.written, str)
        clock = replace(self._clock, start=self.start)
        return is_undated and clock.at(time).time() == clock.at(0).time()

    def _times(self, own: Stamps) -> tuple[float, ...]:
        if own in self._seconds:
            return self._seconds[own]
        assert self._zero
        times = own.since(self._zero, self._zone, self._started_by)
        for row in np.flatnonzero(np.diff(times) <= 0):
            remedy = "" if self._zone else f", or if the clocks went back, {stamps.ADD_TIMEZONE}"
            raise InputError(
                f"{spelled(own.at(row + 1))} does not come after {spelled(own.at(row))}; "
                f"sort the index and drop repeats{remedy}"
            )
        if np.abs(times).max() > 1e10:
            raise InputError("its times lie centuries from time 0; check the years")
        return self._seconds.setdefault(own, Times(times.tolist()))

    def _compare_clock_times(self) -> None:
        """A sheet of clock times that was read without a start has its own idea of time 0."""
        zeros = {one.name: one.source.zero for one in self._data if one.source.zero is not None}
        if self.start and zeros:
            zeros[self._started_by] = stamps.on_the_clock(self.start, self._zone) % DAY / SECOND
        if len(names := {zero: name for name, zero in zeros.items()}) > 1:
            both = " but ".join(f"{_clock(zero)} in {names[zero]}" for zero in list(names)[:2])
            start = spelled(self.start) if self.start else f"2025-01-31 {_clock(max(names))}"
            remedy = f'to put them on one clock, write start = "{start}" in the case file'
            self._reading.fault("", f"time 0 is {both}; {remedy}")


def start_fault(start: datetime | None, zone: str | None) -> str | None:
    """Why the zone's clock does not show this time exactly once."""
    if not (start and zone) or start.tzinfo or not 1 < start.year < 9999:
        return None
    first, second = (start.replace(tzinfo=stamps.zone_named(zone), fold=fold) for fold in (0, 1))
    if first.timestamp() < second.timestamp():
        return f'{spelled(start)} comes twice in {zone}; add its offset, as in "{spelled(first)}"'
    return str(stamps.skipped(start, zone)) if first.timestamp() > second.timestamp() else None


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}"


def _unmistakable(first: Stamps, zone: str | None) -> datetime:
    """With its offset, if the clock shows it twice."""
    if not start_fault(first.at(0), zone):
        return first.at(0)
    return Stamps(first.wall, first.wall - first.instants(zone)).at(0)


@cache
def _nested_keys(kind: type[Table]) -> list[str]:
    return [name for name, key in keys_of(kind).items() if key.table]


@cache
def _series_keys(kind: type[Table]) -> list[str]:
    return [
        name
        for name, key in keys_of(kind).items()
        if isinstance(key.quantity, QuantitySeries | NamedSeries)
    ]
