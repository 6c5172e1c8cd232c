"""Dates and times of day, in the spellings that spreadsheets use."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from gasjax.errors import InputError
from gasjax.formats.sheets.numbers import refuse_broken
from gasjax.schema.faults import quoted
from gasjax.schema.stamps import ADD_TIMEZONE, zone_named

_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?
    (?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})[-./ ]+(?:\d{1,2}|[a-z]{3,9})[-./, ]+\d{1,4})
    (?:[T,\s]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?
       \s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>(?:Z|UTC|GMT)?(?:[-+]\d\d(?::?\d\d)?)?)
       (?:\s*\(?(?P<name>[a-z]{1,3}[tz]|msk)\)?)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
# Hours ahead of UTC. Names that several places use, such as CST and IST, need the case's zone.
_ZONES = {
    name: hours
    for names, hours in {
        "UTC GMT WET": 0,
        "CET MEZ MET WEST BST": 1,
        "CEST MESZ MEST EET": 2,
        "EEST MSK": 3,
        "AWST": 8,
        "JST KST": 9,
        "ACST": 9.5,
        "AEST": 10,
        "ACDT": 10.5,
        "AEDT": 11,
        "NZST": 12,
        "NZDT": 13,
        "EDT": -4,
        "EST CDT": -5,
        "MDT": -6,
        "MST PDT": -7,
        "PST": -8,
    }.items()
    for name in names.split()
}
_NAMED_MONTHS = ("%d %b", "%d %B", "%b %d", "%B %d")


def is_timestamp(cell: str) -> bool:
    """Whether a cell holds a date, rather than a duration."""
    return bool(_STAMP.fullmatch(cell)) and not cell.isdigit()


def readings(
    cells: Sequence[str],
    lines: Sequence[int],
    order: str | None,
    *,
    zone: str | None = None,
    word: str = "line",
) -> list[list[datetime]]:
    """The column under each order of day, month and year that fits all of it.

    `zone` tells what names such as CST mean, and `word` is what messages call a line.
    """
    matches = []
    for cell, line in zip(cells, lines, strict=True):
        if not (match := _STAMP.fullmatch(cell)):
            raise _unreadable(cell, f"{word} {line}")
        matches.append(match)
    first = matches[0]["date"]
    # Only dates with points are written one way everywhere.
    orders = ["dmy"] if "." in first else ["dmy", "mdy", "ymd"] if "-" in first else ["dmy", "mdy"]
    if all(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells):
        orders = ["ymd"]
    names = {match["name"].upper() for match in matches if match["name"]}
    known = _ZONES | ({"CST": -6} if "CDT" in names else {})
    found, failed_at = [], 0
    for candidate in [order] if order else orders:
        stamps: list[datetime] = []
        try:
            for match in matches:
                stamps.append(_named(_stamp(match, candidate), match["name"], zone, known))
        except InputError as error:
            raise InputError(f"{word} {lines[len(stamps)]}: {error}") from None
        except (ValueError, OverflowError):
            failed_at = max(failed_at, len(stamps))
        else:
            if stamps not in found:
                found.append(stamps)
    if not found:
        raise _unreadable(cells[failed_at], f"{word} {lines[failed_at]}")
    if len({stamp.tzinfo is None for stamp in found[0]}) > 1:
        raise InputError("some timestamps have a time zone and some have none; write all alike")
    return found


def _named(
    stamp: datetime, name: str | None, zone: str | None, known: Mapping[str, float]
) -> datetime:
    """With the offset that a name such as CEST stands for."""
    if not name or stamp.tzinfo:
        return stamp
    for fold in (0, 1) if zone else ():
        local = stamp.replace(tzinfo=zone_named(str(zone)), fold=fold)
        if local.tzname() == name.upper():
            return stamp.replace(tzinfo=timezone(local.utcoffset() or timedelta()))
    if name.upper() not in known:
        remedy = 'check "timezone", or give offsets such as +01:00' if zone else ADD_TIMEZONE
        raise InputError(f"it is not clear which time zone {quoted(name)} is; {remedy}")
    return stamp.replace(tzinfo=timezone(timedelta(hours=known[name.upper()])))


def _unreadable(cell: str, place: str) -> InputError:
    try:
        refuse_broken(cell)
    except InputError as error:
        return InputError(f"{place}: {error}")
    return InputError(
        f"{place}: {quoted(cell)} is not a date like the others; "
        'write it as "2025-01-31 06:00", or remove the row'
    )


def _stamp(match: re.Match[str], order: str) -> datetime:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second > 60:
        raise ValueError
    if match["half"]:
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    stamp = _day(match["date"], order) + timedelta(hours=hour, minutes=minute, seconds=second)
    if not match["zone"]:
        return stamp
    if offset := re.search(r"([-+])(\d\d):?(\d*)", match["zone"]):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return stamp.replace(tzinfo=timezone(shift if offset[1] == "+" else -shift))
    return stamp.replace(tzinfo=UTC)


@lru_cache(maxsize=1024)
def _day(text: str, order: str) -> datetime:
    numeric = " ".join(f"%{letter}" for letter in order)
    forms = ["%Y %m %d", "%Y%m%d", numeric.replace("y", "Y"), numeric]
    forms += [f"{named} {year}" for named in _NAMED_MONTHS for year in ("%Y", "%y")]
    for form in forms:
        try:
            return datetime.strptime(re.sub(r"[-./, ]+", " ", text), form)
        except ValueError:
            continue
    raise ValueError
