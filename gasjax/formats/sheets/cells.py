"""Numbers, times and units in cells."""

import re
from functools import cache
from typing import Any
from unicodedata import normalize

from gasjax.errors import InputError
from gasjax.schema import units
from gasjax.schema.faults import quoted
from gasjax.schema.units import FLOW, PRICE, Kind

_NUMBER = re.compile(r"([-+]?[\d.,]*\d\.?)([eE][-+]?\d+)? ?([^\d.,:/-].*)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MOMENT = re.compile(
    rf"""(?xi)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?
    (?P<date>20\d\d[01]\d[0-3]\d|(?:\d{{1,4}}|{_MONTH})[-./ ]+(?:\d\d?|{_MONTH})[-./, ]+\d{{1,4}})?
    (?:(?(date)[T,: ]+)(?:(?P<days>\d+)\ days?,?\ )?(?P<hour>(?(date)\d\d?|\d+))
       (?::?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:\.\d+)?))?)?\ ?(?P<half>[ap]m)?)?
    \ ?\(?(?P<zone>[a-z]{{0,3}}[tz]|(?:UTC|GMT)?(?:[-+]\d\d?(?::?\d\d)?)?)\)?"""
)
RANGE = re.compile(r" (?:-|to|bis) | ?– ?|(?<=:\d\d)-(?=\d\d?:\d\d$)")
_MULTIPLES = {"1000": 1000, "thousand": 1000, "million": 10**6, "Mio": 10**6}
_MULTIPLE = "|".join(_MULTIPLES)
# A word with any multiple before it, unless it is the unit of some other number.
_WORD = re.compile(rf"(?<![\w/])(?:(?:{_MULTIPLE})\.? ?|(?<!\d ))[^\s\d(\[,;:/]+\d?(?:/\w+)*")


def as_text(cell: object) -> str:
    text = cell if isinstance(cell, str) else str(cell).removesuffix(".0")
    return normalize("NFC", " ".join(text.split()))


def moment(text: str) -> re.Match[str] | None:
    found = _MOMENT.fullmatch(text[:80])
    return found if found and (found["date"] or ":" in text or found["half"]) else None


def _number(text: str) -> re.Match[str] | None:
    text = normalize("NFKC", text[:200]).replace("−", "-").strip().removeprefix("HE")
    return _NUMBER.fullmatch(re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text))


def kind_of(text: str) -> str:
    """One of stamp, date, clock, duration and number, or nothing for words."""
    begin, *end = RANGE.split(text)
    if found := moment(begin + ":00" * (bool(end) and begin.isdigit())):
        is_day = not (end or text[found.end("date") :].strip(" T:0"))
        return "clock" if not found["date"] else "date" if is_day else "stamp"
    if not (number := _number(text)):
        return ""
    return "duration" if number[3] in units.TIME.units else "number" * is_unit(number[3] or "%")


def decimal_marks(text: str) -> list[str]:
    digits = found[1] if (found := _number(text)) else "?"
    form = r"[-+]?(\d*|[1-9]\d?\d?([%s]\d{3})+)([%s]\d*)?"
    return [mark for group, mark in (",.", ".,") if re.fullmatch(form % (group, mark), digits)]


def split_number(cell: Any, decimal: str, remedy: str) -> tuple[float, str]:
    """A cell's number, and whatever follows it as a unit."""
    if not isinstance(cell, str):
        return float(cell), ""
    found, marks = _number(cell), decimal_marks(cell)
    if cell.startswith(("=", "#")):
        raise InputError(f"{quoted(cell)} is the error of a formula, or has no computed value")
    if not found or (decimal or ".") not in marks:
        raise InputError(f"{quoted(cell)} is not {remedy}")
    digits, exponent, unit = found.groups("")
    if not decimal and marks[1:] and {*digits} & {*".,"}:
        problem = f"{quoted(cell)} could have a decimal mark or a thousands separator"
        raise InputError(f'{problem}; add decimal = "." or ",", or write four decimals')
    digits = digits.replace("." if decimal == "," else ",", "").replace(",", ".")
    return float(digits + exponent), unit


@cache
def _spellings(kind: Kind) -> set[str]:
    amounts = (name.removesuffix("/h") for name in kind.units if kind is FLOW)
    return {name.lower() if name[2:] else name for name in (*kind.units, *amounts) if name}


def split_multiple(spelling: str) -> tuple[int, str]:
    spelling = normalize("NFKC", spelling[:80].replace("10³", "1000"))
    found = re.match(rf"({_MULTIPLE})\.? ?", spelling)
    return (_MULTIPLES[found[1]], spelling[found.end() :]) if found else (1, spelling)


def is_unit(text: str, *kinds: Kind) -> bool:
    """An amount such as kWh counts as a flow."""
    name = split_multiple(text)[1].replace(" ", "")
    kinds = kinds or (FLOW, PRICE, units.PRESSURE, units.TEMPERATURE, units.NUMBER)
    return any((name.lower() if name[2:] else name) in _spellings(kind) for kind in kinds)


def units_in(text: str, kind: Kind) -> list[str]:
    """Those among other words. A price in an unknown currency is one too."""
    text = re.sub(r" (per|pro|/) ", "/", text[:10_000].replace("_", " "))
    text = re.sub(r"(?<=[a-z])\(([agnü])\)", r"\1", text.replace("10³", "1000"))
    found = (word.rstrip(".)]") for word in _WORD.findall(normalize("NFKC", text)))
    found = (word for word in found if word[1:] or word == "%")
    return [w for w in found if is_unit(re.sub(".*/", "EUR/", w) if kind is PRICE else w, kind)]
