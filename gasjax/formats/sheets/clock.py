"""The times of a case's sheets, as seconds on one clock."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gasjax.errors import InputError
from gasjax.formats.sheets.gas_days import days_later, next_morning
from gasjax.formats.sheets.moments import Indices, Moments
from gasjax.formats.sheets.sheet import Sheet
from gasjax.network.sources import clock_time, may_have_gone_back
from gasjax.schema.faults import quoted
from gasjax.schema.series import Source
from gasjax.schema.stamps import ADD_TIMEZONE, DAY, SECOND, StampError, Stamps, on_the_clock

_AS_DURATIONS = 'if they are durations, add time_unit = "h" beside the file\'s name'


class Timeline(NamedTuple):
    """When some rows of a sheet are."""

    order: Indices  # of those rows, by time
    times: NDArray[np.float64]  # [s], in that order
    wall: NDArray[np.float64]  # [s], the same but for changes of the clock
    source: Source
    lengths: Any = None  # [s] on the wall, if the rows say when they end


class Clock:
    """Time 0 is the case's `start`, or else where the data begin."""

    def __init__(self, start: datetime | None, zone: str | None) -> None:
        self.start, self.zone = start, zone
        self.first: Stamps | None = None  # of the first sheet with dates

    def timelines(
        self, sheet: Sheet, moments: Moments, groups: Sequence[Indices], any_order: bool
    ) -> tuple[list[Timeline], list[str]]:
        """One for each group of rows, and notes. `any_order` lets the rows be sorted."""
        # In most sheets with one row per reading, all nodes have the same times.
        keys = [moments.codes[rows].tobytes() for rows in groups]
        distinct = dict(zip(keys[::-1], groups[::-1], strict=True))
        times = _Times(self, sheet, moments, list(distinct.values())[::-1], any_order)
        found = dict(zip(list(distinct)[::-1], times.timelines(), strict=True))
        return [found[key] for key in keys], times.notes


class _Times:
    """One sheet on its way to that clock."""

    def __init__(
        self, clock: Clock, sheet: Sheet, moments: Moments, groups: list[Indices], any_order: bool
    ) -> None:
        self.clock, self.sheet, self.moments = clock, sheet, moments
        self.groups, self.any_order = groups, any_order
        self.codes = [moments.codes[rows] for rows in groups]
        self.notes: list[str] = []

    def timelines(self) -> list[Timeline]:
        if self.moments.readings:
            found = self._dated()
        else:
            seconds = [self.moments.seconds[codes] for codes in self.codes]
            found = self._clock_times(seconds) if self.moments.is_clock else self._plain(seconds)
            found = self._with_lengths(found, 0)
        for rows, timeline in zip(self.groups, found, strict=True):
            self._check_order(rows[timeline.order], timeline)
        return found

    def _plain(self, seconds: list[Any], zero: float | None = None) -> list[Timeline]:
        return [self._timeline(times, times, Source(zero=zero)) for times in seconds]

    def _timeline(self, times: Any, wall: Any, source: Source, rolled: bool = False) -> Timeline:
        may_sort = self.any_order and not rolled
        order = np.argsort(times, kind="stable") if may_sort else np.arange(len(times))
        return Timeline(order, times[order], wall[order], source._replace(rows=order))

    def _with_lengths(self, found: list[Timeline], reading: int) -> list[Timeline]:
        if not self.moments.has_ends:
            return found
        lengths, pairs = self.moments.lengths[reading], zip(found, self.codes, strict=True)
        return [one._replace(lengths=lengths[codes[one.order]]) for one, codes in pairs]

    def _dated(self) -> list[Timeline]:
        clock, readings = self.clock, dict(enumerate(self.moments.readings))
        if clock.first and not clock.start:  # another sheet may tell the day from the month
            first = clock.first.at(0)
            readings = {k: one for k, one in readings.items() if one.at(0) == first} or readings
        options = []
        for index, stamps in readings.items():
            try:
                options.append(self._with_lengths(self._elapsed(stamps), index))
            except StampError:
                if len(readings) == 1:
                    raise
        times = {b"".join(one.times.tobytes() for one in option) for option in options}
        if len(times) > 1 or len(options) < len(readings):
            raise InputError(
                f"in dates such as {quoted(self.moments.texts[-1])} the day or the month could "
                'come first; add date_order = "dmy" or "mdy" beside the file\'s name'
            )
        clock.first = clock.first or options[0][0].source.first
        read_for = (clock.start, clock.zone) if len(options) > 1 else None
        return [one._replace(source=one.source._replace(read_for=read_for)) for one in options[0]]

    def _elapsed(self, reading: Stamps) -> list[Timeline]:
        groups, zone, rolled = [reading[codes] for codes in self.codes], self.clock.zone, False
        if (dates := self.moments.days) is not None:
            later = days_later([one.wall for one in groups], [dates[codes] for codes in self.codes])
            pairs, rolled = zip(groups, later, strict=True), any(map(np.any, later))
            groups = [Stamps(one.wall + days * DAY, one.offsets) for one, days in pairs]
        # With the latest first, the hour that comes twice is the other way round as well.
        turns = [-1 if self.any_order and one.wall[0] > one.wall[-1] else 1 for one in groups]
        groups = [one[::turn] for one, turn in zip(groups, turns, strict=True)]
        instants = [
            self._instants(one, rows[::turn])
            for one, rows, turn in zip(groups, self.groups, turns, strict=True)
        ]
        earliest = int(np.argmin([one.min() for one in instants]))
        first = groups[earliest][[instants[earliest].argmin() if self.any_order else 0]]
        zero = Stamps.of([self.clock.start]) if self.clock.start else first
        found = []
        for stamps, turn in zip(groups, turns, strict=True):
            wall = (stamps.instants(None) - first.instants(None)[0]) / SECOND
            source = Source(stamps=stamps, first=first)
            one = self._timeline(stamps.since(zero, zone), wall, source, rolled)
            found.append(one._replace(order=np.arange(len(wall))[::turn][one.order]))
        return found

    def _instants(self, stamps: Stamps, rows: Indices) -> Any:
        try:
            return stamps.instants(self.clock.zone)
        except StampError as error:
            raise StampError(f"{self.sheet.place(rows[error.index])}: {error}") from None

    def _clock_times(self, seconds: list[Any]) -> list[Timeline]:
        if max(one.max() for one in seconds) > 1e10:
            return self._plain(seconds)
        walls = [np.rint(one * SECOND).astype(np.int64) for one in seconds]
        later = days_later(walls, [np.zeros_like(wall) for wall in walls])
        rolled = any(map(np.any, later))
        seconds = [one + 86400 * days for one, days in zip(seconds, later, strict=True)]
        first, last = min(one.min() for one in seconds), max(one.max() for one in seconds)
        if first == 0 and last > 86400 and not rolled:  # no clock shows these
            return self._plain(seconds)
        if self.clock.start is None:
            zero = float(first) if rolled else 0.0
            source = Source(zero=zero, read_for=(None, self.clock.zone))
            return [self._timeline(one - zero, one, source, rolled) for one in seconds]
        start = on_the_clock(self.clock.start, self.clock.zone) % DAY / SECOND
        if first == 0 and last < start:
            if last:
                self.notes.append(
                    f'its times end before {clock_time(start)}, the time of day of "start", so '
                    "they are taken as durations; if they are clock times, add their dates"
                )
            return self._plain(seconds)
        if first < start:
            fate = "lie before time 0"
            if last < start or (not rolled and any(next_morning(s, start) for s in seconds)):
                fate = "are taken for the next morning"
            self.notes.append(
                f'its times are read on the clock, where "start" is {clock_time(start)}, and '
                f"earlier ones {fate}; {_AS_DURATIONS}"
            )
        return [
            self._after_start(one + 86400 * (last < start), rows, start, rolled)
            for one, rows in zip(seconds, self.groups, strict=True)
        ]

    def _after_start(self, seconds: Any, rows: Indices, start: float, rolled: bool) -> Timeline:
        """Clock times, on the date of the start. `start` is its time of day [s]."""
        began, zone = self.clock.start, self.clock.zone
        assert began
        order = np.arange(len(seconds))
        if not rolled and (np.diff(seconds) >= 0).all() and (turn := next_morning(seconds, start)):
            order, seconds = turn[0], seconds[turn[0]] + 86400 * turn[1]
        midnight = on_the_clock(began, zone) // DAY * DAY
        stamps, times = (
            Stamps(midnight + np.rint(seconds * SECOND).astype(np.int64)),
            seconds - start,
        )
        if not 2 < began.year < 9000:
            zone = None
        else:
            self.notes += stamps.doubts(zone)
        if zone:
            times = (
                self._instants(stamps, rows[order]) - Stamps.of([began]).instants(zone)
            ) / SECOND
        one = self._timeline(times, seconds, Source(read_for=(began, self.clock.zone)), rolled)
        return one._replace(order=order[one.order])

    def _check_order(self, rows: Indices, timeline: Timeline) -> None:
        for index in np.flatnonzero(np.diff(timeline.times) <= 0)[:1]:
            above, row = rows[index : index + 2]
            earlier, later = (
                quoted(self.moments.texts[self.moments.codes[r]]) for r in (above, row)
            )
            raise InputError(
                f"{self.sheet.place(row)}: {later} does not come after {earlier} in "
                f"{self.sheet.place(above)}; times must increase, so "
                + self._remedy(timeline, index)
            )

    def _remedy(self, timeline: Timeline, index: int) -> str:
        stamps, is_clock = timeline.source.stamps, self.moments.is_clock
        if stamps:
            stamps = stamps[timeline.source.rows]
        elif is_clock and timeline.wall.max() < 1e10:
            stamps = Stamps((timeline.wall * SECOND).astype(np.int64))
        undated = is_clock and not self.clock.start
        if stamps and (undated or not self.clock.zone) and may_have_gone_back(stamps, index):
            and_start = ', and the date as "start"' * undated
            return f"drop the repeat, or if the clocks went back, {ADD_TIMEZONE}{and_start}"
        if timeline.times[index] == timeline.times[index + 1]:
            readings = ', or for one row per reading name the "node_column"' * (not self.any_order)
            return f"drop the repeat{readings}"
        if is_clock:
            return "put the rows in the order in which they happen, and give dates if days differ"
        return "correct the time or sort the rows; a gas day's date needs a column of its own"
