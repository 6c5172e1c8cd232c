"""Numbers, times and units in cells."""

import re
from unicodedata import normalize

from gasjax.errors import InputError
from gasjax.schema.faults import quoted
from gasjax.schema.stamps import moment
from gasjax.schema.unit_phrases import is_unit
from gasjax.schema.units import TIME

_NUMBER = re.compile(r"([-+]?[\d.,]*\d\.?)([eE][-+]?\d+)? ?([^\d.,:/-].*)?")
RANGE = re.compile(
    r" (?:-|to|bis) | ?– ?|(?<=[:h]\d\d)-(?=\d\d?[:h]\d\d$)"
    r"|(?:(?<=^\d)|(?<=^[01]\d|^2[0-3]))-(?=(?:[01]?\d|2[0-4])(?: ?h| Uhr)?$)"  # as in 06-07
)


def as_text(cell: object) -> str:
    text = cell if isinstance(cell, str) else str(cell).removesuffix(".0")
    return normalize("NFC", " ".join(text.split()))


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
        remedy = 'add decimal = "." or "," (in `init`, --decimal), or write four decimals'
        raise InputError(f"{problem}; {remedy}")
    digits = digits.replace("." if decimal == "," else ",", "").replace(",", ".")
    return float(digits + exponent), unit
