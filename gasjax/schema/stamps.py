"""Timestamps, and the time that passes between them where clocks change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gasjax.errors import InputError
from gasjax.schema.faults import quoted, suggestion

Ticks = NDArray[np.int64]  # microseconds, in which differences are exact
SECOND = 10**6
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
ADD_TIMEZONE = 'add timezone = "Europe/Berlin" or the like to the case'
_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)


class StampError(InputError):
    """One of several stamps is at fault."""

    def __init__(self, problem: str, index: int = 0) -> None:
        super().__init__(problem)
        self.index = index


@dataclass(frozen=True, eq=False)
class Stamps:
    """Readings of a clock, in the order in which they were given."""

    wall: Ticks  # since 1970 on that clock
    offsets: Ticks | None = None  # from UTC, if the stamps state them

    @classmethod
    def of(cls, stamps: Sequence[datetime]) -> Self:
        wall = np.array([(stamp.replace(tzinfo=None) - _EPOCH) // _TICK for stamp in stamps])
        if stamps[0].tzinfo is None:
            return cls(wall)
        return cls(wall, np.array([_offset(stamp) for stamp in stamps]))

    def __getitem__(self, rows: Any) -> "Stamps":
        return Stamps(self.wall[rows], None if self.offsets is None else self.offsets[rows])

    def at(self, index: int) -> datetime:
        zone = None if self.offsets is None else timezone(int(self.offsets[index]) * _TICK)
        return _on_the_wall(self.wall[index]).replace(tzinfo=zone)

    def instants(self, zone: str | None) -> Ticks:
        """On a clock that never changes. Of an hour that comes twice, their order tells which."""
        if self.offsets is not None or zone is None:
            return self.wall if self.offsets is None else self.wall - self.offsets
        offsets, nights = self._changes(zone)
        for rows, later in nights:
            if (back := np.flatnonzero(np.diff(self.wall[rows]) <= 0)).size:
                offsets[rows[back[0] + 1 :]] = later
        return self.wall - offsets

    def since(self, zero: "Stamps", zone: str | None, other: str = '"start"') -> NDArray[Any]:
        """Seconds after the one stamp of `zero`, which comes from `other`."""
        if zone is None and (self.offsets is None) != (zero.offsets is None):
            raise InputError(
                f"its times and {other} need a time zone both, or neither; {ADD_TIMEZONE}"
            )
        return (self.instants(zone) - zero.instants(zone)[0]) / SECOND

    def undecided(self, zone: str | None) -> list[int]:
        """A stamp of each night on which they could lie before or after the change."""
        nights = self._changes(zone)[1] if zone and self.offsets is None else []
        return [rows[0] for rows, _ in nights if (np.diff(self.wall[rows]) > 0).all()]

    def doubts(self, zone: str | None) -> Iterator[str]:
        """Where a change of the clocks may have been taken wrongly."""
        for row in self.undecided(zone):
            yield (
                f"{spelled(self.at(row))} comes twice in {zone} but once here, and is taken as "
                "the first; add the missing rows, or give the times with their offsets from UTC"
            )
        steps = np.diff(self.wall)
        if zone or self.offsets is not None or not steps.size or not 0 < steps.min() <= HOUR:
            return
        for row in np.flatnonzero(steps == steps.min() + HOUR).tolist():
            after = self.at(row + 1)
            # Clocks go forward in the small hours of a weekend in spring, north or south.
            if 1 <= after.hour <= 4 and after.weekday() >= 4 and after.month in (3, 4, 9, 10):
                yield (
                    f"an hour is missing before {spelled(after)}, and counts as time that "
                    f"passed; if the clocks went forward, {ADD_TIMEZONE}"
                )

    def _changes(self, zone: str) -> tuple[Ticks, list[tuple[list[int], int]]]:
        """The earlier offset of each stamp; the rows and later offset of each repeated hour."""
        days, of_day = np.unique(self.wall // DAY, return_inverse=True)
        around = np.array([_around(day, zone) for day in days.tolist()])[of_day]
        offsets = around[:, 0].copy()
        nights: dict[int, tuple[list[int], int]] = {}
        for row in np.flatnonzero(around[:, 0] != around[:, 1]).tolist():
            stamp = self.at(row).replace(tzinfo=zone_named(zone))
            offsets[row], later = _offset(stamp), _offset(stamp.replace(fold=1))
            if later > offsets[row]:
                raise StampError(
                    f"{spelled(self.at(row))} does not exist in {zone}, where the clocks go "
                    "forward then; remove it, or for a clock without summer time state a "
                    '"timezone" such as "UTC" or "Etc/GMT-1" (which is UTC+1)',
                    row,
                )
            if later < offsets[row]:
                nights.setdefault(of_day[row], ([], later))[0].append(row)
        return offsets, list(nights.values())


def _on_the_wall(ticks: Any) -> datetime:
    return _EPOCH + int(ticks) * _TICK


def _offset(stamp: datetime) -> int:
    return (stamp.utcoffset() or timedelta()) // _TICK


@lru_cache(maxsize=2**12)
def _around(day: int, zone: str) -> tuple[int, int]:
    """The offsets before and after any change on that day."""
    first = _on_the_wall(day * DAY).replace(tzinfo=zone_named(zone))
    return _offset(first), _offset(first.replace(hour=23, minute=59, second=59, fold=1))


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
    try:
        text = str(value) if isinstance(value, np.datetime64) else value
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else text)
    except (TypeError, ValueError):
        problem = f'expected a time such as "2025-01-31 06:00", not {quoted(value)}'
        raise InputError(problem) from None


def spelled(stamp: datetime) -> str:
    return stamp.isoformat(" ", "auto" if stamp.second or stamp.microsecond else "minutes")


def on_the_clock(stamp: datetime, zone: str | None) -> int:
    """What the zone's clock shows then, or else the stamp's own [ticks]."""
    if zone and stamp.tzinfo and 1 < stamp.year < 9999:
        stamp = stamp.astimezone(zone_named(zone))
    return int(Stamps.of([stamp]).wall[0])
