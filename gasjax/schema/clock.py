"""The clock of a case: between seconds since its start and the times that people say."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property
from typing import Any, Self

import numpy as np

from gasjax.errors import InputError
from gasjax.schema import stamps
from gasjax.schema.faults import quoted

DAY = 86400.0  # [s]
_LONGEST_DAY = DAY + 3600
_BRIEF = 7200.0  # [s] a horizon whose times are told to the second
_ROUND = 1, 5, 15, 30, 60, 120, 300, 900, 1800, *(3600 * hours for hours in (1, 2, 3, 4, 6, 12))
_TIME_OF_DAY = re.compile(r"(?i)(\d\d?):([0-5]\d)(?::([0-5]\d))? ?([ap]m)? ?([a-z]*[-+\d:]*)")
_DATE = re.compile(r"(?i)\d[-./]\d\d?[-./]\d|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")
_NEEDS_START = (
    'is a clock time, which needs the case\'s start, as in start = "2027-01-18 06:00"; '
    'or write the time since the start, such as "6 h"'
)


class Moment(float):
    """A time that was `written` as the clock shows it. It is NaN until a `Clock` places it."""

    written: str | datetime

    def __new__(cls, written: str | datetime, seconds: float = math.nan) -> Self:
        moment = super().__new__(cls, seconds)
        moment.written = written
        return moment

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.written, float(self))

    def __str__(self) -> str:
        return self.written if isinstance(self.written, str) else stamps.spelled(self.written)


def moment_of(value: Any) -> Moment | None:
    """None, unless it is a time of day or has a date."""
    if isinstance(value, Moment):
        return value
    text = value.isoformat() if isinstance(value, time) else value
    if isinstance(text, str) and _TIME_OF_DAY.fullmatch(text.strip()):
        return Moment(text.strip())
    if isinstance(value, date | np.datetime64) or (isinstance(value, str) and _DATE.search(value)):
        return Moment(stamps.read_stamp(value))
    return None


def duration(seconds: float) -> str:
    """A length of time, or a time since the start."""
    if 0 < seconds < 360:
        return f"{seconds:.3g} s"
    return f"{round(seconds / 3600, 2):g} h"


def round_step(least: float) -> float:
    """The shortest round length of time that is at least so long [s]."""
    return next((one for one in _ROUND if one >= least), DAY * math.ceil(least / DAY))


@dataclass(frozen=True)
class Clock:
    """Without a `start`, times are told in hours since time 0."""

    start: datetime | None
    zone: str | None
    horizon: float  # [s]
    to_the_second: bool = False  # however long the horizon is

    def at(self, seconds: float) -> datetime:
        """What the clock shows then, with its offset from UTC."""
        return (self._zero + timedelta(seconds=float(seconds))).astimezone(self._zone)

    def text(self, seconds: float) -> str:
        """As a key or an option takes it: with the date and the zone only where they are needed."""
        if not self.start:
            is_exact = self.to_the_second and seconds < self.horizon
            return f"{seconds:.0f} s" if is_exact else duration(seconds)
        step = 1 if self.to_the_second or 0 < self.horizon < _BRIEF else 60
        rounded = step * round((seconds + self.start.second) / step) - self.start.second
        return self._text(max(rounded, 0) if seconds >= 0 else rounded)

    def exactly(self, seconds: float) -> str | None:
        """A text that is read as just this time, if the clock has one."""
        is_whole = self.start and not (seconds % 1 or self.start.microsecond)
        return self._text(seconds) if is_whole else None

    def when(self, seconds: float) -> str:
        """For a sentence on what happens."""
        return f"{'at' if self.start else 'after'} {self.text(seconds)}"

    def span(self, begin: float, end: float) -> str:
        first, last = self.text(begin), self.text(end)
        return f"at {first}" if first == last else f"from {first} to {last}"

    def during(self, begin: float, end: float) -> str:
        """For how long something lasts. The horizon's own time would need a date."""
        if end < self.horizon or (self.horizon and not self.start) or 0 < begin == end:
            return self.span(begin, end)
        return f"from {self.text(begin)} on" if begin else "throughout"

    def placed(self, times: Iterable[float], after: float = -math.inf) -> Iterator[float]:
        """With each `Moment` in seconds. A time of day is the one that lies within the horizon."""
        before = None
        for one in times:
            own = Moment(one.written, self._seconds(one, after)) if isinstance(one, Moment) else one
            if own <= after and before is not None:
                texts = (self.text(time) for time in (own, before))
                raise InputError("{} does not come after {}; sort the times".format(*texts))
            yield (after := (before := own))

    def round_times(self, step: float) -> list[float]:
        """The multiples of a step [s] on the clock's face that lie within the horizon."""
        if not self.start:
            return np.arange(0, self.horizon + 1e-6, step).tolist()
        if step <= 3600:  # so an hour that comes twice is there twice
            first = self.at(0)
            past = 3600 * first.hour + 60 * first.minute + first.second
            return np.arange(-past % step, self.horizon + 1e-6, step).tolist()
        midnight = datetime.combine(self.at(0).date(), time())
        count = int((self.horizon + _LONGEST_DAY) // step) + 2
        faces = (midnight + timedelta(seconds=k * step) for k in range(count))
        times = (one for face in faces for one in self._showing(face)[:1])
        return [one for one in times if 0 <= one <= self.horizon]

    @cached_property
    def changes(self) -> bool:
        """Whether it is put forward or back within the horizon."""
        days = np.append(np.arange(0, self.horizon, 28 * DAY), self.horizon)
        return bool(self.start) and len({self.at(one).utcoffset() for one in days}) > 1

    @cached_property
    def _zone(self) -> tzinfo:
        assert self.start
        return stamps.zone_named(self.zone) if self.zone else self.start.tzinfo or UTC

    @cached_property
    def _zero(self) -> datetime:
        assert self.start
        return self.start.replace(tzinfo=self.start.tzinfo or self._zone).astimezone(UTC)

    def _text(self, seconds: float) -> str:
        now = self.at(seconds)
        face, text = now.replace(tzinfo=None), f"{now:%H:%M}" + f":{now:%S}" * bool(now.second)
        if self.horizon > _LONGEST_DAY or (
            seconds and self._days_with(face.time()) != [now.date()]
        ):
            text = f"{now:%Y-%m-%d} {text}"
        if len(self._showing(face)) > 1:
            text += f" {now.tzname()}"
        return text

    def _showing(self, face: datetime) -> list[float]:
        """When the clock shows this: never as it goes forward, and twice as it goes back."""
        first, second = (
            (
                face.replace(tzinfo=self._zone, fold=fold).astimezone(UTC) - self._zero
            ).total_seconds()
            for fold in (0, 1)
        )
        return [] if first > second else sorted({first, second})

    def _days_with(self, face: time) -> list[date]:
        """The first few on which it comes within the horizon; or else the next after the start."""
        first, last = (self.at(one).replace(tzinfo=None, fold=0) for one in (0, self.horizon))
        days = (first.date() + timedelta(later) for later in range(3))
        coming = [day for day in days if datetime.combine(day, face) >= first]
        return [day for day in coming if datetime.combine(day, face) <= last] or coming[:1]

    def _seconds(self, moment: Moment, after: float) -> float:
        if not self.start:
            raise InputError(f"{quoted(str(moment))} {_NEEDS_START}")
        face = moment.written
        if isinstance(face, str):
            face = self._dated(face, after)
        if face.tzinfo and not (self.zone or self.start.tzinfo):
            raise InputError(f'"{moment}" has a time zone and "start" none; {stamps.ADD_TIMEZONE}')
        if face.tzinfo:
            return self._in_season(moment, face)
        if not (times := self._showing(face)):
            raise stamps.skipped(face, self.zone)
        if len(times) > 1:
            either = " or ".join(f'"{self._text(one)}"' for one in times)
            raise InputError(f'"{moment}" comes twice, as the clocks go back; write {either}')
        return times[0]

    def _in_season(self, moment: Moment, face: datetime) -> float:
        """People say "CET" all year, and mean the clock. So the other season's name is refused."""
        seconds, name = (face - self._zero).total_seconds(), face.tzname() or ""
        seasons = {self.at(seconds + 91 * DAY * quarter).utcoffset() for quarter in range(4)}
        now, is_named = self.at(seconds), name.isalpha() and name not in ("UTC", "Z")
        if is_named and face.utcoffset() in seasons - {now.utcoffset()}:
            raise InputError(
                f'"{face:%H:%M} {name}" is unclear, since the clocks show {now.tzname()} then; '
                f'write "{face:%H:%M}" or "{now:%H:%M}", whichever they show'
            )
        return seconds

    def _dated(self, text: str, after: float) -> datetime:
        """The start's own time of day stands for its return, if it comes `after` the start."""
        hour, minute, second, half, zone = _TIME_OF_DAY.findall(text)[0]
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        if int(hour) > (12 if half else 23 + (not int(minute) + int(second or 0))):
            raise InputError(f'{quoted(text)} is no time of day; write one such as "17:00"')
        face = time(hours % 24, int(minute), int(second or 0))
        day, *others = self._days_with(face)
        if face == self.at(0).time().replace(fold=0) and self.horizon <= _LONGEST_DAY:
            day += timedelta(after >= 0 or hours == 24)
        elif others:
            raise InputError(
                f'{quoted(text)} comes on several days of the horizon; write it as "{day} {text}"'
            )
        if not zone:
            return datetime.combine(day, face)
        offset = stamps.fixed_zone(stamps.offsets_of([zone.upper()], self.zone)[0]).utcoffset(None)
        return datetime.combine(day, face, timezone(offset or timedelta(), zone.upper()))
