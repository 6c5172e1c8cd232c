"""When the rows of a sheet begin, and how long they last."""

from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.layout import Layout
from gasjax.formats.sheets.moments import read_moments, stated_zones
from gasjax.schema import stamps
from gasjax.schema.series import Source, Times
from gasjax.schema.sheet_keys import File
from gasjax.schema.sizes import MAX_SERIES_POINTS
from gasjax.schema.stamps import DAY, HOUR, SECOND, Stamps, Ticks


class Clock:
    """Its times are `dated`, `undated` times of day, or else durations.

    They are `hours` if they count those, `numbered` if from 1, and `ending` if each names the end
    of its row. `start` and `zone` are the case's.
    """

    def __init__(self, layout: Layout, keys: File, start: Any, zone: str | None) -> None:
        sheet, last = layout.sheet, layout.time[-1:]
        self.layout, self.keys, self.start, self.zone = layout, keys, start, zone
        self.begins, *ends = read_moments(sheet, keys, layout.time, start)
        self.ends = read_moments(sheet, keys, layout.until, start) if layout.until else ends
        self.own_zone, self.offsets = stated_zones(sheet, layout.time, keys.timezone, zone)
        self.gas_days = [c for c in sheet.columns if words.GAS_DAY.search(sheet.title(c))]
        days, times, _, form = self.begins
        self.dated = bool(days.any())
        is_counted = len(layout.time) == 2 or sheet.headed(last, words.COUNTED)
        self.hours = form == "number" and not self.ends and is_counted
        is_clock = form == "clock" or (self.hours and stamps.pass_midnight(times))
        elapsed = keys.time_unit or sheet.headed(last, words.ELAPSED) or not is_clock
        self.undated = not (self.dated or elapsed or (times.min() == 0 and times.max() > DAY))
        step = np.diff(np.unique(times)).min(initial=HOUR) if keys.time_unit else HOUR
        self.numbered = bool(self.hours) and times.min() == step
        is_end = not self.ends and bool(sheet.headed(last, words.TO))
        self.ending = keys.stamps == "end" if keys.stamps else is_end or self.numbered
        self._check_keys(is_end)
        morning = 6 * HOUR if layout.time[0] in self.gas_days else 0
        now = stamps.on_the_clock(start, zone, self.own_zone) if start else morning
        self.today, self.now = now - now % DAY, now % DAY
        self._known: dict[bytes, Any] = {}

    def timeline(self, rows: np.ndarray) -> tuple[np.ndarray, Times, Source]:
        """The rows by time, when they begin [s], and their source."""
        if len(rows) > MAX_SERIES_POINTS:
            raise InputError(f"has more than {MAX_SERIES_POINTS} rows in a series")
        # Most series have the same times.
        layout = self.layout
        codes = (layout.sheet.distinct(column)[1][rows] for column in layout.time + layout.until)
        if (key := np.r_[self.begins.days[rows], *codes].tobytes()) not in self._known:
            self._known[key] = self._timeline(rows)
        order, times, source = self._known[key]
        return rows[order], times, source

    def other_days(self) -> list[str]:
        """The titles that date its rows, if those have no dates and lie on another day."""
        if self.dated or not self.start:
            return []
        titles = (text for text in self.layout.titles if not words.words(text) & words.REMARK)
        days = {title: found for title in titles if (found := stamps.dates_in(title))}
        return [] if any(self.start.date() in own for own in days.values()) else list(days)

    def _check_keys(self, is_end: bool) -> None:
        keys, (days, times, _, form) = self.keys, self.begins
        idle = {
            "stamps": self.ends or (is_end and not self.ending),
            "date_order": not self.dated,
            "time_unit": self.dated and form != "number" and keys.time_unit != "d",
            "day_start": form and not (self.undated or len(self.layout.time) == 2 or self.gas_days),
        }
        for key, is_idle in idle.items():
            if is_idle and getattr(keys, key):
                raise InputError(f'"{key}" does not apply to its times; drop it')
        if not (form or self.ends or self.layout.ids) and len({*days}) < len(days) / 2:
            hours = 'name their hours with time_column = "..." and time_unit = "h"'
            raise InputError(f'has several rows for a date; {hours}, or choose with "where"')
        if self.hours and self.dated and times.min() and not (self.ending or keys.stamps):
            raise InputError('its hours could count from 0 or 1; add stamps = "start" or "end"')

    def _timeline(self, given: np.ndarray) -> tuple[np.ndarray, Times, Source]:
        rows, wall, rolled = self._in_order(given)
        # Times from 00:00 that end before the start can only be durations.
        on_the_day = self.undated and self.start and (wall.min() or wall.max() >= self.now)
        if on_the_day:
            wall = wall + self.today
        dated = self.dated or on_the_day
        instants = self._instants(rows, wall) if dated else wall
        if self.layout.ids and not rolled:
            order = np.argsort(instants, kind="stable")
            rows, wall, instants = rows[order], wall[order], instants[order]
        self._check_order(rows, instants)
        lengths, regular = self._lengths(rows, wall, instants)
        source, zero = Source(lengths=lengths / SECOND, rows=len(rows), regular=regular), 0
        if self.ending:
            wall, instants = wall - lengths, instants - lengths
        if dated:
            is_local = not (self.own_zone or self.begins.zones[rows].any())
            own = Stamps(wall, None if is_local else wall - instants, {self.zone: instants})
            source, zero = source._replace(stamps=own, first=own[:1]), instants[0]
        elif self.undated and not self.start and (len(rows) > 1 or wall[0]):
            zero = wall[0] if rolled or self.ends or wall[0] > lengths[0] else 0
            source = source._replace(zero=zero / SECOND)
        return np.searchsorted(given, rows), Times(((instants - zero) / SECOND).tolist()), source

    def _in_order(self, rows: np.ndarray) -> tuple[np.ndarray, Ticks, bool]:
        """Oldest first, with their wall times, and whether they pass midnight."""
        days, times, _, form = self.begins
        may_roll = self.undated or len(self.layout.time) == 2
        falls = np.sign(np.diff(days[rows] + times[rows])).sum() < 0
        if falls and not (may_roll and stamps.midnights(days[rows], times[rows]).any()):
            rows = rows[::-1]
        if may_roll:
            rows = rows[np.argsort(days[rows], kind="stable")]
        days, times = days[rows], times[rows]
        # Timestamps that bear their gas day's date stay unsorted, and are refused.
        if (later := stamps.midnights(days, times)).any() and (may_roll or len(rows) > 12):
            return rows, days + times + later * DAY * may_roll, True
        is_gas_day = self.layout.time[0] in self.gas_days
        if self.dated and (self.numbered or not form or (is_gas_day and not times.any())):
            return rows, days + times + self._day_start(is_gas_day), False
        # A whole day in the order of the clock has its small hours first.
        first = np.sort(times[days == days[0]])
        is_whole = np.ptp(first) + np.diff(first).max(initial=0) >= DAY >= first[-1]
        if may_roll and (self.keys.day_start or (is_whole and (is_gas_day or self.undated))):
            early = times < self._day_start(is_gas_day) + self.ending
            order = np.argsort(days + early * DAY, kind="stable")
            order = order[(~early | (times + DAY > first[-1]))[order]]  # 24:00 is 00:00
            return rows[order], (days + times + early * DAY)[order], False
        return rows, days + times, False

    def _day_start(self, is_gas_day: bool) -> int:
        """When a date begins. A gas day does so with the case, if that is in the morning."""
        if stated := self.keys.day_start:
            return (60 * int(stated[:-3]) + int(stated[-2:])) * 60 * SECOND
        is_morning = is_gas_day and self.now in range(4 * HOUR, 11 * HOUR, HOUR)
        if is_morning or self.undated or not self.now:
            return self.now
        if is_gas_day or not self.numbered:
            raise InputError('say when its dates begin, as with day_start = "06:00" or "00:00"')
        return 0

    def _instants(self, rows: np.ndarray, wall: Ticks) -> Ticks:
        zone, times = self.own_zone or self.zone, self.begins.times[rows]
        names, codes = np.unique(self.begins.zones[rows], return_inverse=True)
        instants = wall - np.take(stamps.offsets_of(names, self.keys.timezone or self.zone), codes)
        if not names[0]:
            if names[-1] and not zone:
                raise InputError(f"only some times have a time zone; {stamps.ADD_TIMEZONE}")
            # Numbered hours count the time that has passed, also on a long day.
            passed = times * bool(self.numbered and zone and times[0] == times.min())
            local = stamps.localized(wall - passed, zone, self.ending) + passed
            instants = np.where(codes, instants, local)
        if self.offsets and (zone or names[-1]) and {*(wall - instants)} - self.offsets:
            problem = "its times do not fit the zone that it states"
            raise InputError(f'{problem}; give it its own "timezone", such as "Etc/GMT-1" (UTC+1)')
        return instants

    def _lengths(self, rows: np.ndarray, wall: Ticks, instants: Ticks) -> tuple[Ticks, bool]:
        """Of the rows, and whether they are known."""
        steps, zone, regular = np.diff(instants), self.own_zone or self.zone, True
        if self.ends:
            lengths = self._until(rows)
            # When the clocks change, a row may end by the old time or by the new.
            apart = (lengths[:-1] - steps) % DAY
            meet = (steps != np.diff(wall)) & np.isin(apart, (HOUR, DAY - HOUR))
            lengths[:-1][meet] = steps[meet]
            for row in rows[(lengths <= 0) | np.r_[lengths[:-1] > steps, False]]:
                where = self.layout.sheet.place(row)
                raise InputError(f"{where}: ends before it begins, or overlaps the next row")
        elif steps.size:
            lengths, regular = stamps.intervals(steps, self.ending)
        else:
            lengths = np.array([HOUR if self.hours else 0 if self.begins.form else DAY])
        if zone and self.dated and lengths[-1] == DAY and not self.ending:
            lengths[-1] = np.ptp(stamps.localized(wall[-1] + np.array([0, DAY]), zone, True))
        return lengths, regular

    def _until(self, rows: np.ndarray) -> Ticks:
        begins, (days, times, _, form) = self.begins, self.ends[0]
        lengths = (times - begins.times + (days - begins.days) * days.any())[rows]
        if not (form or begins.form):  # whole days may include their last
            return lengths + DAY * (not np.isin(days[rows][lengths > 0], begins.days).any())
        if not days.any() and (self.dated or self.undated):
            lengths = (lengths - 1) % DAY + 1
        early = -lengths % (HOUR // 4)  # as an end at 06:59 is
        return lengths + early * (early <= 60 * SECOND)

    def _check_order(self, rows: np.ndarray, instants: Ticks) -> None:
        sheet, time = self.layout.sheet, self.layout.time
        for k in np.flatnonzero(np.diff(instants) <= 0)[:1]:
            above, row = rows[k : k + 2]
            differing = np.flatnonzero(sheet.cells[above] != sheet.cells[row])
            others = [column for column in differing if column not in time + self.layout.values]
            remedy = "sort the rows, drop the repeat, or give a gas day's date its own column"
            if others and instants[k] == instants[k + 1]:
                remedy = f"{sheet.choice(others[0], row)}, unless that is a further time_column"
            elif not self.zone and instants[k] % DAY < 4 * HOUR:
                remedy = f"sort the rows, or if the clocks went back, {stamps.ADD_TIMEZONE}"
            problem = f"{sheet.place(row)} does not come after {sheet.place(above)}"
            raise InputError(f"{problem}; times must increase, so {remedy}")
