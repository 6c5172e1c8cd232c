"""Numbers, times and units in cells."""

import re
from functools import cache, lru_cache
from unicodedata import normalize

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.schema.faults import quoted
from gasjax.schema.units import FLOW, NUMBER, PRESSURE, PRICE, TEMPERATURE, TIME, Kind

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
_POSTFIX = re.compile(rf"(?i)([^\s\[(]+)[])]? [\[(]?({words.THOUSANDS}|{words.MILLIONS})[])]*$")


def as_text(cell: object) -> str:
    text = cell if isinstance(cell, str) else str(cell).removesuffix(".0")
    return normalize("NFC", " ".join(text.split()))


def moment(text: str) -> re.Match[str] | None:
    found = _MOMENT.fullmatch(text[:80])
    return found if found and (found["date"] or found["half"] or re.search("[:h]", text)) else None


def _number(text: str) -> re.Match[str] | None:
    text = normalize("NFKC", text[:200]).replace("−", "-").strip().removeprefix("HE")
    return _NUMBER.fullmatch(re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text))


def kind_of(text: str) -> str:
    """One of stamp, date, clock, duration and number, or nothing for words."""
    begin, *end = RANGE.split(text)
    if found := moment(f"{begin}:00" if end and begin.isdigit() else begin):
        if not found["date"]:
            return "clock"
        return "stamp" if end or text[found.end("date") :].strip(" T:0") else "date"
    if not (number := _number(text)):
        return ""
    unit = number[3]
    return "duration" if unit in TIME.units else "number" if not unit or is_unit(unit) else ""


def decimal_marks(text: str) -> list[str]:
    digits = found[1] if (found := _number(text)) else "?"
    form = r"[-+]?(\d*|[1-9]\d?\d?([%s]\d{3})+)([%s]\d*)?"
    return [mark for group, mark in (",.", ".,") if re.fullmatch(form % (group, mark), digits)]


def split_number(cell: str, decimal: str, remedy: str) -> tuple[float, str]:
    """A cell's number, and whatever follows it as a unit."""
    found, marks = _number(cell), decimal_marks(cell)
    if cell.startswith(("=", "#")):
        raise InputError(f"{quoted(cell)} is the error of a formula, or has no computed value")
    if not found or (decimal or ".") not in marks:
        raise InputError(f"{quoted(cell)} is not {remedy}")
    digits, exponent, unit = found.groups("")
    if not decimal and len(marks) > 1 and re.search("[.,]", digits):
        problem = f"{quoted(cell)} could have a decimal mark or a thousands separator"
        raise InputError(f'{problem}; add decimal = "." or ",", or write four decimals')
    digits = digits.replace("." if decimal == "," else ",", "").replace(",", ".")
    return float(digits + exponent), unit


def _folded(unit: str) -> str:
    return unit.lower() if len(unit) > 2 else unit


@cache
def _spellings(kind: Kind) -> set[str]:
    amounts = (name.removesuffix("/h") for name in kind.units if kind is FLOW)
    return {_folded(name) for name in (*kind.units, *amounts) if name}


def split_multiple(spelling: str) -> tuple[int, str]:
    spelling = _plain(spelling[:80])
    times = 10**6 if re.match(words.MILLIONS, spelling.lower()) else 1000
    found = re.match(_PREFIX, spelling)
    return (times, spelling[found.end() :]) if found else (1, spelling)


def is_unit(text: str, *kinds: Kind) -> bool:
    """An amount such as kWh counts as a flow."""
    name = split_multiple(text)[1].replace(" ", "")
    kinds = kinds or (FLOW, PRICE, PRESSURE, TEMPERATURE, NUMBER)
    return any(_folded(name) in _spellings(kind) for kind in kinds)


@lru_cache(maxsize=2**12)
def _plain(text: str) -> str:
    """With units as single words, such as kWh/h and barg, and with their multiples before them."""
    text = text[:10_000].strip().replace("_", " ").replace("10³", "1000").replace("⁶", "^6")
    text = re.sub(r" (per|pro|/) ", "/", normalize("NFKC", text))
    return _POSTFIX.sub(r"\2 \1", re.sub(r"(?<=[a-z3])\(([agnü])\)", r"\1", text))


def units_in(text: str, kind: Kind) -> list[str]:
    """Those of one line. A price in an unknown currency is a unit too."""
    every = (word.rstrip(".") for word in _WORD.findall(_plain(text)))
    every = (word for word in every if len(word) > 1 or word == "%")
    return [w for w in every if is_unit(re.sub(".*/", "EUR/", w) if kind is PRICE else w, kind)]


def without_units(text: str) -> str:
    return _WORD.sub(lambda w: "" if w[0][1:] and is_unit(w[0].rstrip(".")) else w[0], _plain(text))
