"""Series from sheets and pandas, put on the one clock of their case."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta, timezone
from functools import cache
from typing import Any, TypeVar

import numpy as np

from gasjax.errors import InputError
from gasjax.network.coverage import Data, notes_on_data
from gasjax.schema.faults import place
from gasjax.schema.frozen import ById
from gasjax.schema.series import Series, Source, StepSeries, retimed, source_of
from gasjax.schema.stamps import ADD_TIMEZONE, DAY, HOUR, SECOND, Stamps, on_the_clock, spelled
from gasjax.schema.table import Reading, Table, keys_of, unchecked
from gasjax.schema.values import NamedSeries, QuantitySeries

AnySeries = TypeVar("AnySeries", Series, StepSeries)


class Calendar:
    """Time 0 is the stated start, or else the stamp at which all dated series begin."""

    def __init__(self, start: datetime | None, zone: str | None, reading: Reading) -> None:
        self.start, self._stated, self._zone, self._reading = start, start, zone, reading
        self._zero = Stamps.of([start]) if start else None
        self._started_by = '"start"'
        self._data: list[Data] = []
        self._doubts: list[str] = []
        self._seconds: dict[Stamps, Any] = {}  # the columns of a sheet share their stamps

    def place(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a case's tables in which a series has moved."""
        if problem := start_fault(self._stated, self._zone):
            self._reading.fault("start", problem)
            return {}
        changes: dict[str, Any] = {}
        for name, table in tables.items():
            if isinstance(table, Table):
                if series := dict(self._moved(name, None, table)):
                    changes[name] = unchecked(table, **series)
                continue
            by_id = isinstance(table, Mapping)
            entries, moved = table if by_id else dict(enumerate(table, start=1)), {}
            for id, entry in entries.items():
                if series := dict(self._moved(name, id, entry)):
                    moved[id] = unchecked(entry, **series)
            if moved:
                changes[name] = ById(entries | moved) if by_id else (*(entries | moved).values(),)
        if self._stated is None:
            self._compare_clock_times()
        return changes

    def notes(self, horizon: float | None) -> list[str]:
        return list(dict.fromkeys([*self._doubts, *notes_on_data(self._data, horizon or 0.0)]))

    def _moved(self, table: str, id: Any, entry: Table) -> Iterator[tuple[str, Any]]:
        for key in _series_keys(type(entry)):
            value = entry.__dict__[key]
            if isinstance(value, Mapping):
                own = {
                    name: self._placed(table, id, f"{key}.{name}", one)
                    for name, one in value.items()
                }
                yield key, ById(own)
            elif not isinstance(value, str | None) and (
                (placed := self._placed(table, id, key, value)) is not value
            ):
                yield key, placed

    def _placed(self, table: str, id: Any, key: str, series: AnySeries) -> AnySeries:
        if not (source := source_of(series)):
            return series
        owner = f"{table}[{id}]" if isinstance(id, int) else place(table, id) if id else table
        name = source.name or f"{owner}.{key}"
        try:
            if source.stamps and (times := self._times(source, name)) != series.times:
                series = retimed(series, times)
        except InputError as error:
            self._reading.fault(name, error)
            return series
        self._data.append(
            Data(name, str(id or key), key if table == "nodes" else "", series, source)
        )
        if source.doubt:
            self._doubts.append(f"{name} {source.doubt}")
        if source.read_for not in (None, (self._stated, self._zone)):
            self._doubts.append(
                f'{name} leaves its dates open, and was read for another "start" or '
                '"timezone"; change these in the case file, and load it again'
            )
        return series

    def _times(self, source: Source, name: str) -> tuple[float, ...]:
        stamps, first, zone = source.stamps, source.first, self._zone
        assert stamps and first
        if self._zero is None:
            self._zero, self._started_by, self.start = first, name, _unmistakable(first, zone)
        if self._stated is None and first.since(self._zero, zone, self._started_by)[0]:
            raise InputError(
                f"starts at {spelled(first.at(0))}, at another time than {self._started_by}; say "
                f'which is time 0, as with start = "{spelled(self._zero.at(0))}" in the case'
            )
        if stamps not in self._seconds:
            self._seconds[stamps] = stamps.since(self._zero, zone, self._started_by)
            self._doubts += (f"{name}: {doubt}" for doubt in stamps.doubts(zone))
        times = self._seconds[stamps][source.rows]
        for row in np.flatnonzero(np.diff(times) <= 0)[:1]:
            earlier, later = (stamps[source.rows].at(index) for index in (row, row + 1))
            remedy = "sort the index and drop repeats"
            if not zone and may_have_gone_back(stamps[source.rows], row):
                remedy = f"if the clocks went back, {ADD_TIMEZONE}"
            raise InputError(f"{spelled(later)} does not come after {spelled(earlier)}; {remedy}")
        if np.abs(times).max() > 1e10:
            raise InputError("its times lie centuries from time 0; check the years")
        return tuple(times.tolist())

    def _compare_clock_times(self) -> None:
        """Without a start, each sheet of clock times has its own idea of time 0."""
        zeros = {one.name: one.source.zero for one in self._data if one.source.zero is not None}
        rolled = any(zeros.values())
        if self.start:
            zeros[self._started_by] = on_the_clock(self.start, self._zone) % DAY / SECOND
        if len(names := {zero: name for name, zero in zeros.items()}) > 1:
            both = " but ".join(f"{clock_time(zero)} in {names[zero]}" for zero in list(names)[:2])
            start = spelled(self.start) if self.start else f"2025-01-31 {clock_time(max(names))}"
            problem = f'time 0 is {both}; to put them on one clock, add start = "{start}"'
            # Times such as 04:00 that stay within a day may be meant as durations.
            (self._reading.faults if rolled else self._doubts).append(problem)


def start_fault(start: datetime | None, zone: str | None) -> str | None:
    """Why the zone's clock does not show this time exactly once."""
    try:
        if start and zone and (stamps := Stamps.of([start])).undecided(zone):
            first = spelled(_unmistakable(stamps, zone))
            return f'{spelled(start)} comes twice in {zone}; add its offset, as in "{first}"'
    except InputError as error:
        return str(error)
    return None


def may_have_gone_back(stamps: Stamps, row: int) -> bool:
    """Whether the stamp after `row` repeats an hour of the night."""
    earlier, later = stamps.wall[row : row + 2]
    return stamps.offsets is None and earlier - later < HOUR and later % DAY < 4 * HOUR


def clock_time(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}"


def _unmistakable(first: Stamps, zone: str | None) -> datetime:
    """With its offset, if the clock shows it twice."""
    if not first.undecided(zone):
        return first.at(0)
    offset = timedelta(microseconds=int(first.wall[0] - first.instants(zone)[0]))
    return first.at(0).replace(tzinfo=timezone(offset))


@cache
def _series_keys(kind: type[Table]) -> list[str]:
    return [
        name
        for name, key in keys_of(kind).items()
        if isinstance(key.quantity, QuantitySeries | NamedSeries)
    ]
