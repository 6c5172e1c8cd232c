"""The numbers of a column, with their unit and their gaps."""

import re
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, is_unit, split_multiple, split_number, units_in
from gasjax.formats.sheets.layout import Layout
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.units import FLOW, NUMBER, Kind, Unit, agreed, find_unit

_MARKERS = [32767, 32768, 999.9, 999.25, *(10**digits - 1 for digits in range(3, 10))]


def readings(layout: Layout, column: int, rows: Any, kind: Kind | None, lengths: Any) -> Any:
    """The values in SI or NaN, the `Basis` of each, and a case's spellings of their units.

    States have no `kind`. Amounts need the `lengths` of their rows [s], which else are 0.
    """
    sheet, spellings, interval = layout.sheet, {}, np.median(lengths)
    cells, bases = sheet.cells[rows, column], np.zeros(len(rows), np.uint8)
    for other in layout.beside(layout.qualities, column):
        cells[_is_bad(sheet, other)[rows]] = ""
    numbers, in_rows = _numbers(sheet, cells, rows, kind)
    _drop_markers(sheet, numbers, rows)
    for other in layout.beside(layout.units, column):
        in_rows = in_rows + "|" + sheet.cells[rows, other].astype(str).astype(object)
    read = ~np.isnan(numbers)
    numbers *= 1 if sheet.keys.scale is None else sheet.keys.scale
    for in_row in pd.unique(in_rows[read]) if np.ndim(in_rows) else [""] * read.any().item():
        with about(sheet.place(rows[np.argmax(own := read & (in_rows == in_row))])):
            name, unit, spellings[name] = _agreed(sheet, column, in_row, kind or NUMBER, interval)
        factor = float(unit.factor) * (interval / lengths if is_amount(name) else 1)
        numbers = np.where(own, numbers * factor + float(unit.offset), numbers)
        bases[own] = unit.basis
    if not spellings:
        raise InputError(f"{sheet.place(rows[0])}: the cell is empty, as are all below it")
    return numbers, bases, spellings


def _numbers(sheet: Sheet, cells: Any, rows: Any, kind: Kind | None) -> tuple[Any, Any]:
    """Also their units."""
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
    known = dict.fromkeys(words.NO_READING | _missing(sheet), np.nan)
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


def _missing(sheet: Sheet) -> set[str]:
    return {as_text(one).casefold() for one in sheet.keys.missing or ()}


def _drop_markers(sheet: Sheet, numbers: np.ndarray, rows: Any) -> None:
    """One that the case does not list is refused, if no reading comes near it."""
    missing = sheet.keys.missing
    numbers[np.isin(numbers, [one for one in missing or () if isinstance(one, float)])] = np.nan
    suspect = np.isin(abs(numbers), _MARKERS) & (missing != ())
    for value in np.unique(numbers[suspect]):
        shares = numbers[~suspect & ~np.isnan(numbers)] / value
        if not (abs(shares - 2) < 1.8).any() and (value < 0 or 0 < shares.max(initial=0) < 1):
            raise InputError(
                f"{sheet.place(rows[numbers == value][0])}: this looks like a marker for no "
                f"reading; add missing = [{as_text(value)}], or missing = [] if it is a value"
            )


def _is_bad(sheet: Sheet, column: int) -> np.ndarray:
    texts, marks = sheet.distinct(column)[0], _missing(sheet)
    if sheet.headed([column], words.BAD):
        marks = {"true", "yes", "1"}
    elif sheet.keys.missing is None and texts[1:] and all(map(str.isdigit, texts)):
        raise InputError(f'has the quality codes {listed(texts)}; list bad ones: missing = ["0"]')
    return sheet.among(column, marks | {t.casefold() for t in texts if words.words(t) & words.BAD})


def is_amount(spelling: str) -> bool:
    return is_unit(f"{spelling}/h", FLOW)


def _unit(spelling: str, kind: Kind, interval: float) -> tuple[Unit, str]:
    times, name = split_multiple(spelling)
    size = Fraction(times)
    if kind is FLOW and is_amount(name):
        if not interval:
            problem = f"{quoted(name)} is an amount; say how long each row lasts"
            raise InputError(f'{problem}, with a column "to" or as in unit = "{name}/h"')
        per, seconds = ("/d", 86400) if interval > 80_000 else ("/h", 3600)
        size, name = size * seconds / Fraction(interval), name + per
    unit = find_unit(name, kind)
    is_listed = spelling.replace(" ", "") in kind.units
    return unit._replace(factor=unit.factor * size), spelling if is_listed else name


def _agreed(sheet: Sheet, column: int, in_row: str, kind: Kind, interval: Any) -> Any:
    """The unit on which cells, heading, title and case agree."""
    (_, name, in_heading), key = sheet.headings[column], sheet.keys.unit or ""
    in_cell, *beside = map(as_text, in_row.split("|"))
    own = [in_cell, *units_in(name * bool({*name} & {*" _"}), kind)]
    for text in (*beside, in_heading):  # the key stands in for a spelling that we do not know
        is_exact = is_unit(text) or re.search(r"\b\d|x\d", text)
        own += [text] if is_exact else units_in(text, kind) or [text] * (not key)
    own = [one for one in (*own, key) if one not in ("", "-", "1")]
    titled = [row[column] for row in sheet.above if is_unit(row[column], kind)]
    titled = titled or [s for s in units_in("\n".join(sheet.titles), kind) if is_unit(s) or not key]
    if not (own or titled or kind.is_plain):
        likely = kind.written[0]
        raise InputError(f'has no unit, such as unit = "{likely}" or "{name} [{likely}]"')
    # Rows of unknown length leave it to a flow's unit to say per what time.
    names = [s for s in own + titled if interval or f"|{s}/" not in "|".join(["", *own])] or [""]
    units = {name: _unit(name, kind, interval) for name in names}
    for name, (unit, plain) in units.items():
        others = {s for s in units if agreed(unit, units[s][0]) != unit}
        # A title may name the units of other columns too.
        if not (others & {*(own or titled)} or (titled and others >= {*titled})):
            return name, unit, plain
    raise InputError(f"the table, its title and the case give {listed(units)}; keep one unit")
