"""Numbers, times and units in cells."""

import re
from functools import cache
from typing import Any
from unicodedata import normalize

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.schema import units
from gasjax.schema.faults import quoted
from gasjax.schema.units import FLOW, PRICE, Kind

_NUMBER = re.compile(r"([-+]?[\d.,]*\d\.?)([eE][-+]?\d+)? ?([^\d.,:/-].*)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MOMENT = re.compile(
    rf"""(?xi)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?
    (?P<date>20\d\d[01]\d[0-3]\d|(?:\d{{1,4}}|{_MONTH})[-./ ]+(?:\d\d?|{_MONTH})[-./, ]+\d{{1,4}})?
    (?:(?(date)[T,: ]+)(?:(?P<days>\d+)\ days?,?\ )?(?P<hour>(?(date)\d\d?|\d+))
       (?:[:h]?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:\.\d+)?))?)?\ ?(?P<half>[ap]m)?)?
    \ ?\(?(?P<zone>[a-z]{{0,3}}[tz]|(?:UTC|GMT)?(?:[-+]\d\d?(?::?\d\d)?)?)\)?"""
)
RANGE = re.compile(r" (?:-|to|bis) | ?– ?|(?<=[:h]\d\d)-(?=\d\d?[:h]\d\d$)")
_PREFIX = rf"(?i:{words.THOUSANDS}|{words.MILLIONS}|(?<!\d )(?<![.,])1[., ]?000)\.? ?(?:of |de )?"
# A word with any multiple before it, unless it is the unit of some other number.
_WORD = re.compile(rf"(?<![\w/])(?:{_PREFIX}|(?<!\d ))[^\s\d()\[\],;:/]+\d?(?:/\w+)*")


def as_text(cell: object) -> str:
    text = cell if isinstance(cell, str) else str(cell).removesuffix(".0")
    return normalize("NFC", " ".join(text.split()))


def moment(text: str) -> re.Match[str] | None:
    found = _MOMENT.fullmatch(text[:80])
    return found if found and (found["date"] or found["half"] or {*":h"} & {*text}) else None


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
    spelling = normalize("NFKC", spelling[:80].replace("10³", "1000").replace("⁶", "^6"))
    times = 10**6 if re.match(words.MILLIONS, spelling.lower()) else 1000
    found = re.match(_PREFIX, spelling)
    return (times, spelling[found.end() :]) if found else (1, spelling)


def is_unit(text: str, *kinds: Kind) -> bool:
    """An amount such as kWh counts as a flow."""
    name = split_multiple(text)[1].replace(" ", "")
    kinds = kinds or (FLOW, PRICE, units.PRESSURE, units.TEMPERATURE, units.NUMBER)
    return any((name.lower() if name[2:] else name) in _spellings(kind) for kind in kinds)


def units_in(text: str, kind: Kind, names: set[str]) -> dict[str, str]:
    """Those of one line, each with its phrase if a word in that could change it.

    The phrase runs from the "in" before the unit, if any, to the end. Only `names` and neutral
    words are known not to be multiples. A price in an unknown currency is a unit too.
    """
    line = re.sub(r" (per|pro|/) ", "/", text[:10_000].replace("_", " ").replace("10³", "1000"))
    line = re.sub(r"(?<=[a-z3])\(([agnü])\)", r"\1", normalize("NFKC", line.replace("⁶", "^6")))
    every = (word.rstrip(".") for word in _WORD.findall(line))
    every = (word for word in every if word[1:] or word == "%")
    found = [w for w in every if is_unit(re.sub(".*/", "EUR/", w) if kind is PRICE else w, kind)]
    if not found:
        return {}
    before, *after = line.partition(found[0])
    phrase = re.sub(r"(?i).*\b[ie]n ", "", before) + "".join(after)
    rest = _WORD.sub(lambda w: "" if w[0].rstrip(".") in found else w[0], phrase)
    apart = words.MULTIPLE.findall(rest)
    if len(apart) == len(found) == split_multiple(found[0])[0] == 1:
        found, rest = [f"{apart[0]} {found[0]}"], words.MULTIPLE.sub("", rest)
    unknown = {*re.findall(r"\w+", rest.casefold())} - words.NEUTRAL - names
    return dict.fromkeys(found, phrase.strip() * bool(unknown))
