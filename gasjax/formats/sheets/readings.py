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
from gasjax.schema.units import FLOW, NUMBER, TIME, Kind, Unit, agreed, find_unit

_MARKERS = [32767, 32768, 999.9, 999.25, *(10**digits - 1 for digits in range(3, 10))]


def readings(layout: Layout, column: int, rows: Any, kind: Kind | None, lengths: Any) -> Any:
    """The values in SI or NaN, the `Basis` of each, and a case's spellings of their units.

    States have no `kind`. Amounts need the `lengths` of their rows [s], which else are 0.
    """
    sheet, spellings, interval = layout.sheet, {}, np.median(lengths)
    cells, bases = sheet.cells[rows, column], np.zeros(len(rows), np.uint8)
    for other in layout.beside(layout.qualities, column):
        cells[_is_bad(sheet, other, rows)] = ""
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


def _is_bad(sheet: Sheet, column: int, rows: Any) -> np.ndarray:
    """By a column of qualities, each of which must be known as good or as bad."""
    texts, codes = sheet.distinct(column)
    bad, good = _missing(sheet), {as_text(one).casefold() for one in sheet.keys.good or ()}
    if sheet.headed([column], words.BAD):  # it says yes or no
        bad |= {text for text, state in words.STATES.items() if state}
        good |= words.STATES.keys()
    for quality in (texts[code] for code in pd.unique(codes[rows])):
        text, own = quality.casefold(), words.words(quality)
        if text in bad or text in good or text in words.GOOD:
            continue
        if text not in words.NO_READING and (own & words.NEGATION or not own & words.BAD):
            problem = f"{quoted(sheet.title(column))} has {(one := quoted(quality))}"
            raise InputError(f"{problem}; say what it is, with good = [{one}] or missing = [{one}]")
        bad.add(text)
    return sheet.among(column, bad)[rows]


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
    near, far = _units_of_column(sheet, column, in_row, kind), _units_of_title(sheet, column, kind)
    for spelling, doubt in (one for one in (far | near).items() if one[1] and all(near.values())):
        more = f' or "1000 {spelling}"' * (kind is FLOW and split_multiple(spelling)[0] == 1)
        raise InputError(f'{quoted(doubt)} has unknown words; state unit = "{spelling}"{more}')
    # Words that we do not know stand for the multiple that the case states, if it does.
    multiple = {1000: "1000 ", 10**6: "million "}.get(split_multiple(sheet.keys.unit or "")[0], "")
    own, titled = (
        [multiple + s if doubt and split_multiple(s)[0] == 1 else s for s, doubt in some.items()]
        for some in (near, far)
    )
    if not (own or titled or kind.is_plain):
        name, likely = sheet.headings[column].name, kind.written[0]
        raise InputError(f'has no unit, such as unit = "{likely}" or "{name} [{likely}]"')
    if kind is FLOW:
        _check_multiples(sheet, column, {split_multiple(one)[0] for one in own + titled} - {1})
    # Rows of unknown length leave it to a flow's unit to say per what time.
    names = [s for s in own + titled if interval or f"|{s}/" not in "|".join(["", *own])] or [""]
    units = {name: _unit(name, kind, interval) for name in names}
    for name, (unit, plain) in units.items():
        others = {s for s in units if agreed(unit, units[s][0]) != unit}
        # A title may name the units of other columns too.
        if not (others & {*(own or titled)} or (titled and others >= {*titled})):
            return name, unit, plain
    raise InputError(f"the table, its title and the case give {listed(units)}; keep one unit")


def _units_of_column(sheet: Sheet, column: int, in_row: str, kind: Kind) -> dict[str, str]:
    """In its cells, its heading and the case, each with any doubt about it."""
    (_, name, in_heading), key = sheet.headings[column], sheet.keys.unit or ""
    in_cell, *beside = map(as_text, in_row.split("|"))
    if " in " in name and name.casefold() not in sheet.names and is_unit(in_heading):
        name, in_heading = "", f"{name} {in_heading}"  # "Volume in lakh (m3)" is one phrase
    found = {in_cell: ""} | units_in(name * bool({*name} & {*" _"}), kind, sheet.names)
    for text in (*beside, in_heading):
        is_whole = is_unit(text) or re.search(r"[a-z]\^?[-−]\d", text)  # as "kg s-1" is
        among = {} if is_whole else units_in(text, kind, sheet.names)
        # The key stands in for a spelling that we do not know, but not for a number in it.
        found |= among or (
            {text: ""} if is_whole or not key or re.search(r"\b\d|x\d", text) else {}
        )
    found[key] = ""
    return {spelling: doubt for spelling, doubt in found.items() if spelling not in ("", "-", "1")}


def _units_of_title(sheet: Sheet, column: int, kind: Kind) -> dict[str, str]:
    """A cell above the column comes first, with the words of its row."""
    for row in (row for row in sheet.above if is_unit(row[column], kind)):
        others = (cell for cell in row if not (is_unit(cell) or cell in TIME.units))
        return units_in(" ".join([*others, row[column]]), kind, sheet.names) or {row[column]: ""}
    found = (one for line in {*sheet.titles} for one in units_in(line, kind, sheet.names).items())
    # Sorted, so that a doubt prevails.
    return {s: doubt for s, doubt in sorted(found) if is_unit(s) or not sheet.keys.unit}


def _check_multiples(sheet: Sheet, column: int, in_units: set[int]) -> None:
    """Each counts once, also one that stands apart from any unit ("All figures in thousands")."""
    if abs(sheet.keys.scale or 1) in in_units:
        raise InputError('its unit has the factor of "scale" already; take it out of one')
    for word in words.MULTIPLE.findall("\n".join([*sheet.titles, *sheet.headings[column]])):
        if sheet.keys.scale is None and (times := split_multiple(word)[0]) not in in_units:
            remedy = f"add scale = {times}, or scale = 1 if it does not apply"
            raise InputError(f"{quoted(word)} stands apart from the unit; {remedy}")
