"""The numbers of a column, with their unit and their gaps."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, split_number
from gasjax.formats.sheets.layout import Layout
from gasjax.formats.sheets.sheet import Sheet
from gasjax.formats.sheets.stated_units import unit_of
from gasjax.schema.faults import about, quoted
from gasjax.schema.unit_phrases import is_amount
from gasjax.schema.units import NUMBER, Kind

_MARKERS = [32767, 32768, 999.9, 999.25, *(10**digits - 1 for digits in range(3, 10))]


class NoReading(InputError):
    """In a whole column."""


def readings(layout: Layout, column: int, rows: Any, kind: Kind | None, lengths: Any) -> Any:
    """The values in SI or NaN, the `Basis` of each, and a case's spellings of their units.

    States have no `kind`. Amounts need the `lengths` of their rows [s], which else are 0.
    """
    sheet, spellings, interval = layout.sheet, {}, np.median(lengths)
    cells, bases = sheet.cells[rows, column], np.zeros(len(rows), np.uint8)
    cells[_is_bad(sheet, layout.beside(layout.qualities, column), rows)] = ""
    numbers, in_rows = _numbers(sheet, cells, rows, kind)
    _drop_markers(sheet, numbers, rows)
    for other in layout.beside(layout.units, column):
        in_rows = in_rows + "|" + sheet.cells[rows, other].astype(str).astype(object)
    numbers *= 1 if sheet.keys.scale is None else sheet.keys.scale
    read = ~np.isnan(numbers)
    if not read.any():
        raise NoReading(f"{sheet.place(rows[0])}: the cell is empty, as are all below it")
    for in_row in pd.unique(in_rows[read]) if np.ndim(in_rows) else [""]:
        own = read & (in_rows == in_row)
        with about(sheet.place(rows[own.argmax()])) if in_row else nullcontext():
            name, unit, spellings[name] = unit_of(layout, column, in_row, kind or NUMBER, interval)
        factor = float(unit.factor) * (interval / lengths if is_amount(name) else 1)
        numbers = np.where(own, numbers * factor + float(unit.offset), numbers)
        bases[own] = unit.basis
    return numbers, bases, spellings


def _numbers(sheet: Sheet, cells: Any, rows: Any, kind: Kind | None) -> tuple[Any, Any]:
    """And the units in their cells. Plain numbers are converted at once, others one by one."""
    plain, mark = cells, sheet.decimal
    if mark != ".":
        comma = "." if mark else "?"
        plain = [c.replace(".", "?").replace(",", comma) if type(c) is str else c for c in cells]
    try:
        numbers = np.array(plain, float)
    except ValueError:
        numbers = pd.to_numeric(plain, errors="coerce")
    numbers = numbers * (1.0 if kind else np.nan)
    if not (rest := np.isnan(numbers)).any():
        return numbers, ""
    known = dict.fromkeys(words.NO_READING | _folded(sheet.keys.missing), np.nan)
    known |= {} if kind else words.STATES
    remedy = 'a number like the others; correct it, or list it in missing = ["..."]'
    (codes, distinct), parts = pd.factorize(cells[rest]), list[Any]()
    with about(lambda: sheet.place(rows[rest][np.argmax(codes == len(parts))])):
        for cell in distinct:
            if (text := as_text(cell).casefold()) in known:
                parts.append((known[text], ""))
            elif kind:
                parts.append(split_number(cell, mark, remedy))
            else:
                raise InputError(f"{quoted(text)} is not true or false")
    units = np.full(len(cells), "", object)
    numbers[rest], units[rest] = np.array(parts, object)[codes].T
    return numbers, units


def _folded(listed: tuple | None) -> set[str]:
    return {as_text(one).casefold() for one in listed or ()}


def _drop_markers(sheet: Sheet, numbers: np.ndarray, rows: Any) -> None:
    """One that the case does not list is refused, if no reading comes near it."""
    missing = sheet.keys.missing
    numbers[np.isin(numbers, [one for one in missing or () if isinstance(one, float)])] = np.nan
    suspect = np.isin(abs(numbers), _MARKERS) & (missing != ())
    for value in np.unique(numbers[suspect]):
        shares = numbers[~suspect & ~np.isnan(numbers)] / value
        is_apart = not ((shares > 0.2) & (shares < 3.8)).any()
        if is_apart and (value < 0 or 0 < shares.max(initial=0) < 1):
            raise InputError(
                f"{sheet.place(rows[numbers == value][0])}: this looks like a marker for no "
                f"reading; add missing = [{as_text(value)}], or missing = [] if it is a value"
            )


def _is_bad(sheet: Sheet, columns: list[int], rows: Any) -> np.ndarray:
    """By columns of qualities, each of which must be known as good or as bad."""
    is_bad = np.zeros(len(rows), bool)
    for column in columns:
        texts, codes = sheet.distinct(column)
        verdicts = np.array([_verdict(sheet, column, text) for text in texts])[codes[rows]]
        if (verdicts == "").any():
            raise InputError(_unknown_qualities(sheet, columns))
        is_bad |= verdicts == "bad"
    return is_bad


def _verdict(sheet: Sheet, column: int, quality: str) -> str:
    """Either "good" or "bad", if the quality is known."""
    text, own = quality.casefold(), words.words(quality)
    if text in _folded(sheet.keys.missing):
        return "bad"
    if text in words.STATES and sheet.headed([column], words.BAD):  # it says yes or no
        return "bad" if words.STATES[text] else "good"
    if text.removesuffix(".0") in words.GOOD or text in _folded(sheet.keys.good):
        return "good"
    return "bad" * bool(text in words.NO_READING or (own & words.BAD and not own & words.NEGATION))


def _unknown_qualities(sheet: Sheet, columns: list[int]) -> str:
    """All of the sheet's, so that one change of the case settles them."""
    found, names = [], []
    for column in columns:
        texts, codes = sheet.distinct(column)
        for code in [k for k, text in enumerate(texts) if not _verdict(sheet, column, text)][:20]:
            names.append(one := quoted(texts[code]))
            found.append(f"{quoted(sheet.title(column))} has {one} ({np.sum(codes == code)}×)")
    every = ", ".join(dict.fromkeys(names))
    return f"{', '.join(found)}; say what each is, as with good = [{every}] or missing = [{every}]"
