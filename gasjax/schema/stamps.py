"""Timestamps, and the time that passes between them where clocks change."""

import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.schema.faults import listed, quoted, suggestion

Ticks: TypeAlias = NDArray[np.int64]  # microseconds, in which differences are exact
SECOND = 10**6
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
ADD_TIMEZONE = 'add timezone = "Europe/Berlin" or the like to the case'
_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
# Hours ahead of UTC. A name that several places use, such as CST, needs the case's zone.
_NAMES = {"UTC": 0.0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2}
_NAMES |= {"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5}
_NAMES |= {"AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5}
_NAMES |= {"CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
ZONE_NAME = re.compile(rf"\b(?:{'|'.join(_NAMES)}|CST)\b(?:[-+]\d\d?(?::?\d\d)?)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MOMENT = re.compile(
    rf"""(?xi)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?
    (?P<date>20\d\d[01]\d[0-3]\d|(?:\d{{1,4}}|{_MONTH})[-./ ]+(?:\d\d?|{_MONTH})[-./, ]+\d{{1,4}})?
    (?:(?(date)[T,: ]+)(?:(?P<days>\d+)\ days?,?\ )?(?P<hour>(?(date)\d\d?|\d+))
       (?:[:h]?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:\.\d+)?))?)?\ ?(?P<half>[ap]m)?)?
    \ ?\(?(?P<zone>[a-z]{{0,3}}[tz]|(?:UTC|GMT)?(?:[-+]\d\d?(?::?\d\d)?)?)\)?"""
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """Readings of a clock, oldest first."""

    wall: Ticks  # since 1970 on that clock
    offsets: Ticks | None = None  # from UTC, if the stamps state them
    known: dict[str | None, Ticks] = field(default_factory=dict)  # else their instants, by zone

    @classmethod
    def of(cls, stamp: datetime) -> Self:
        wall = np.array([(stamp.replace(tzinfo=None) - _EPOCH) // _TICK])
        return cls(wall, None if stamp.tzinfo is None else np.array([_offset(stamp)]))

    def __getitem__(self, rows: Any) -> "Stamps":
        known = {zone: instants[rows] for zone, instants in self.known.items()}
        return Stamps(self.wall[rows], None if self.offsets is None else self.offsets[rows], known)

    def at(self, index: int) -> datetime:
        zone = None if self.offsets is None else fixed_zone(self.offsets[index])
        return _on_the_wall(self.wall[index]).replace(tzinfo=zone)

    def instants(self, zone: str | None) -> Ticks:
        """On a clock that never changes."""
        if self.offsets is not None:
            return self.wall - self.offsets
        if zone not in self.known:
            self.known[zone] = localized(self.wall, zone)
        return self.known[zone]

    def since(self, zero: "Stamps", zone: str | None, other: str = '"start"') -> NDArray[Any]:
        """Seconds after the one stamp of `zero`, which comes from `other`."""
        if zone is None and (self.offsets is None) != (zero.offsets is None):
            raise InputError(
                f"its times and {other} need a time zone both, or neither; {ADD_TIMEZONE}"
            )
        return (self.instants(zone) - zero.instants(zone)[0]) / SECOND


def localized(wall: Ticks, zone: str | tzinfo | None, are_ends: bool = False) -> Ticks:
    """The instants of local times. Of an hour that comes twice, their order tells which.

    An interval may end at the time at which the clocks go forward.
    """
    if not zone:
        _refuse_summer_time(wall)
        return wall
    is_first = wall > np.r_[wall[0] - 1, np.maximum.accumulate(wall)[:-1]]
    index = pd.DatetimeIndex(wall.astype("M8[us]")).tz_localize(
        _zone(zone), ambiguous=is_first, nonexistent="shift_forward" if are_ends else "NaT"
    )
    if index.hasnans:
        raise skipped(_on_the_wall(wall[index.isna()][0]), zone)
    return index.asi8


def skipped(stamp: datetime, zone: object) -> InputError:
    return InputError(
        f"{spelled(stamp)} does not exist in {zone}, where the clocks go forward then; remove it, "
        'or for a clock without summer time state a "timezone" such as "UTC" or "Etc/GMT-1" '
        "(which is UTC+1)"
    )


def _refuse_summer_time(wall: Ticks) -> None:
    """Clocks go forward in the small hours of a weekend in spring, north or south."""
    steps = np.diff(wall)
    if not steps.size or not 0 < steps.min() <= HOUR:
        return
    for after in map(_on_the_wall, wall[1:][steps == steps.min() + HOUR]):
        if 1 <= after.hour <= 4 and after.weekday() >= 4 and after.month in (3, 4, 9, 10):
            raise InputError(
                f"an hour is missing before {spelled(after)}, as when the clocks go forward; "
                f'{ADD_TIMEZONE}, or "UTC" if they did not'
            )


def intervals(steps: NDArray[Any], backwards: bool = False) -> tuple[NDArray[Any], bool]:
    """How long each of two or more rows lasts, and whether most follow at one interval.

    Then a longer step has a hole in it. Days and months differ in length by a tenth at most.
    """
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    regular = 2 * np.count_nonzero(abs(steps - usual) <= usual / 9) > len(steps)
    lengths = np.where(regular & (steps > usual * 10 / 9), usual, steps)
    last = usual if regular else steps.max()
    return np.r_[last, lengths] if backwards else np.r_[lengths, last], bool(regular)


def seasons(zone: str | None) -> dict[Any, int]:
    """The names of a zone's winter and summer time, with their offsets from UTC."""
    days = [datetime(2026, month, 15, tzinfo=zone_named(zone)) for month in (1, 7) if zone]
    return {day.tzname(): _offset(day) for day in days}


def offsets_of(names: Any, zone: str | None) -> list[int]:
    """From UTC, of names such as CEST, Z or +01:00."""
    hours = _NAMES | {"": 0, "Z": 0} | ({"CST": -6} if "CDT" in names else {})
    known, offsets = (
        {name: round(ahead * HOUR) for name, ahead in hours.items()} | seasons(zone),
        [],
    )
    for name in names:
        base, sign, hour, minute = re.findall(r"([A-Z]*)([-+]?)(\d{0,2}):?(\d*)", name)[0]
        ahead = int(hour or 0) * HOUR + int(minute or 0) * 60 * SECOND
        if base not in known or ahead > 14 * HOUR:
            raise InputError(f"it is not clear which time zone {quoted(name)} is; {ADD_TIMEZONE}")
        offsets.append(known[base] + (-ahead if sign == "-" else ahead))
    return offsets


def fixed_zone(offset: Any) -> tzinfo:
    return timezone(int(offset) * _TICK)


def _zone(zone: str | tzinfo) -> tzinfo:
    return zone_named(zone) if isinstance(zone, str) else zone


def _on_the_wall(ticks: Any) -> datetime:
    return _EPOCH + int(ticks) * _TICK


def _offset(stamp: datetime) -> int:
    return (stamp.utcoffset() or timedelta()) // _TICK


@cache
def zone_named(name: str) -> tzinfo:
    import zoneinfo

    # These are zones too, but "EST" has no summer time, and "CET" has.
    if name.upper() in ("EST", "MST"):
        raise InputError(
            f"{quoted(name)} leaves summer time open; name a place, as in "
            '"America/New_York", or a fixed offset, as in "Etc/GMT+5" (which is UTC−5)'
        )
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(zone for zone in zoneinfo.available_timezones() if "/" in zone)
    cities = (zone for zone in known if zone.lower().endswith(f"/{name.lower().replace(' ', '_')}"))
    hint = suggestion(next(cities, name), known)
    hint = hint or '; name a place, as in "Europe/Berlin" or "America/Chicago", or "UTC"'
    raise InputError(f"{quoted(name)} is not a time zone{hint}")


def check_zone(name: str) -> str:
    zone_named(name)
    return name


def read_stamp(value: Any) -> datetime:
    """A date, perhaps with a time and an offset."""
    text = value.isoformat() if isinstance(value, date) else str(value)
    try:
        return datetime.fromisoformat(text if isinstance(value, str | date | np.datetime64) else "")
    except ValueError:
        found = _readings(text) if isinstance(value, str) else []
    if len(found) != 1:
        either = " or ".join(f'"{spelled(one)}"' for one in found) or 'as in "2025-01-31 06:00"'
        raise InputError(f"{quoted(value)} is not clearly one date and time; write it {either}")
    return found[0]


def _readings(text: str) -> list[datetime]:
    """With the day or the month first. What the text leaves out shows as a further reading."""
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> int | None:
        return offsets_of([name], None)[0] // SECOND if name and offset is None else offset

    orders = (
        [False] if text[:4].isdigit() else [True] if re.match(r"\d+\.", text) else [True, False]
    )
    try:
        first, second = (
            sorted({parser.parse(text, default=day, dayfirst=one, tzinfos=zone) for one in orders})
            for day in (datetime(2000, 1, 1), datetime(2004, 3, 2))
        )
    except (ValueError, ArithmeticError):
        return []
    return first if first == second else []


def spelled(stamp: datetime) -> str:
    return stamp.isoformat(" ", "auto" if stamp.second or stamp.microsecond else "minutes")


def on_the_clock(stamp: datetime, zone: str | None, clock: str | tzinfo | None = None) -> int:
    """What the `zone`'s clock shows then, or another `clock`, or else the stamp's own [ticks]."""
    if zone and not stamp.tzinfo:
        stamp = stamp.replace(tzinfo=zone_named(zone))
    if (shown := clock or zone) and stamp.tzinfo and 1 < stamp.year < 9999:
        stamp = stamp.astimezone(_zone(shown))
    return int(Stamps.of(stamp).wall[0])


def midnights(days: Ticks, times: Ticks) -> Any:
    """How many have passed since each row's date began, as in a gas day."""
    steps, same = np.diff(times), np.diff(days) == 0
    longest = steps[same].max(initial=DAY // 2)
    count = np.r_[0, np.cumsum(same & (steps < 0) & (steps > -DAY) & (steps + DAY <= longest))]
    first = np.maximum.accumulate(np.arange(len(days)) * np.r_[True, ~same])  # row of its date
    later = count - count[first]
    elapsed = times + later * DAY - times[first]
    # Rows that are merely out of order must not pass for several days.
    return later * np.isin(elapsed % DAY, elapsed[elapsed < DAY]).all()


def pass_midnight(hours: Ticks) -> bool:
    """Whether these can only be times of one day, as 6 … 23, 0 … 5 are."""
    own = pd.unique(hours)
    falls_once = len(own) > 2 and np.count_nonzero(np.diff(own) < 0) == 1 and own[-1] < own[0]
    return bool(falls_once and own.max() <= DAY and midnights(0 * own, own).any())


def moment(text: str) -> re.Match[str] | None:
    """The parts of a date, a time of day or both, as people write them."""
    found = _MOMENT.fullmatch(text[:80])
    return found if found and (found["date"] or found["half"] or re.search("[:h]", text)) else None


def days_of(texts: list[str], order: str) -> np.ndarray:
    """Of dates whose parts stand between spaces, in an order such as "dmy". NaT for others."""
    numeric, days = " ".join(f"%{letter}" for letter in order), np.full(len(texts), "NaT", "M8[D]")
    named = "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y"
    for form in ("%Y %m %d", numeric.replace("y", "Y"), numeric, "%Y%m%d", *named):
        if (unread := np.isnat(days)).any():
            days[unread] = pd.to_datetime(texts, format=form, errors="coerce").to_numpy()[unread]
    return days


def dates_in(text: str) -> set[date]:
    """Every reading of the dates among its words."""
    forms = r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?[ -][A-Z][a-z]{2,8}[ -]\d{4}"
    found = re.findall(rf"\b(?:{forms}|[A-Z][a-z]{{2,8}} \d\d?, \d{{4}})\b", text)
    return {stamp.date() for one in found for stamp in _readings(one)}


def after(start: datetime, zone: str | None, seconds: float) -> datetime:
    """What the zone's clock shows so long after the start."""
    if zone:
        start = start.replace(tzinfo=start.tzinfo or zone_named(zone)).astimezone(UTC)
    return _on_the_wall(on_the_clock(start + timedelta(seconds=seconds), zone))


def zone_stated(names: list[str], own: str | None, zone: str | None) -> tuple[Any, set[int]]:
    """The zone of data that bear such names as CET, if any, and the offsets that those allow."""
    offsets = {*offsets_of(names, own or zone)}
    is_local = offsets <= {*seasons(own or zone).values()}
    if not is_local and (own or (zone and len(offsets) > 1)):
        raise InputError(f'states {listed(names)}; give it a "timezone" of its own that fits')
    if not own and len(offsets) == 1 and (names[0][:3] in ("UTC", "GMT") or not is_local):
        return fixed_zone(*offsets), offsets
    return own, set() if own else offsets
