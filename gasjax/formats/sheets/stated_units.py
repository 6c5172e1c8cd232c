"""The unit of a column, on which its cells, its heading, the title and the case agree."""

import re
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text
from gasjax.formats.sheets.layout import Layout
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import quoted
from gasjax.schema.unit_phrases import (
    NUMERAL,
    agreed_unit,
    energy_bases,
    is_unit,
    spelled_units,
    split_multiple,
    unit_over,
    units_in,
    without_basis,
    without_units,
)
from gasjax.schema.units import PRESSURE, Basis, Kind, says_absolute


def unit_of(layout: Layout, column: int, in_row: str, kind: Kind, interval: float) -> tuple:
    """Its spelling, the `Unit`, and a case's spelling. `in_row` has a row's own, parted by |."""
    sheet, (_, name, in_heading) = layout.sheet, layout.sheet.headings[column]
    in_cell, *beside = map(as_text, in_row.split("|"))
    bare = map(without_basis, (*beside, in_heading))
    stated = [text for text in bare if text not in ("", "-", "1")]
    phrases = [text for text in stated if not is_unit(text, kind)]
    own = [in_cell] if in_cell else []
    own += (row[column] for row in sheet.above if is_unit(row[column], kind))
    own += units_in(name, kind) if re.search("[ _]", name) else []
    own += (unit for text in stated for unit in spelled_units(text, kind, sheet.keys.unit))
    titled = [unit for title in layout.titles for unit in units_in(title, kind)]
    if sheet.keys.scale is None:
        is_id = name.casefold() in sheet.names and not getattr(sheet.keys, "column", None)
        _refuse_numerals(sheet, [*phrases, *layout.titles, *layout.labels, "" if is_id else name])
    elif abs(sheet.keys.scale) in {split_multiple(unit)[0] for unit in own + titled} - {1}:
        raise InputError('its unit has the factor of "scale" already; take it out of one')
    if key := sheet.keys.unit:
        own, titled = [*own, key], list(filter(is_unit, titled))
        own, titled = (
            [key if _is_gauge_of(key, one) else one for one in part] for part in (own, titled)
        )
    elif sheet.keys.scale is None:
        _refuse_unknown_words(sheet, [*phrases, name] if own else layout.titles, kind)
    if not (own or titled or kind.is_plain):
        likely = kind.written[0]
        raise InputError(f'has no unit, such as unit = "{likely}" or "{name} [{likely}]"')
    return agreed_unit(own, titled, kind, interval, key)


def _is_gauge_of(key: str, spelling: str) -> bool:
    """Whether the case says of a sheet's plain "kPa" or the like that a gauge has read it."""
    if not all(is_unit(one, PRESSURE) for one in (key, spelling)) or says_absolute(spelling):
        return False
    gauge, plain = (unit_over(one, PRESSURE, 0.0)[0] for one in (key, spelling))
    return gauge.basis == Basis.GAUGE and gauge.factor == plain.factor


def stated_bases(layout: Layout, column: int, rows: Any) -> frozenset[str]:
    """Whether its energy is "gross" or "net". The column's own word goes before a title's."""
    sheet, (title, name, unit) = layout.sheet, layout.sheet.headings[column]
    own = ["" if name.casefold() in sheet.names else title, unit, sheet.keys.unit or ""]
    own += (row[column] for row in sheet.above if is_unit(row[column]))
    own += (cell for cell in sheet.cells[rows[:9], column] if isinstance(cell, str))
    for other in layout.beside(layout.units, column):
        own += map(as_text, {*sheet.cells[rows, other]})
    return frozenset(energy_bases("\n".join(own)) or energy_bases("\n".join(layout.titles)))


def _refuse_numerals(sheet: Sheet, texts: list[str]) -> None:
    """Those that are no part of a unit, as in "All figures in thousands"."""
    for text in texts:
        for word in NUMERAL.findall(without_units(text)):
            if word.casefold() not in sheet.names:
                raise InputError(
                    f"{quoted(word)} in {quoted(text)} could multiply the values; take it out, or "
                    "say by how much, as with scale = 1000, or scale = 1 if it does not"
                )


def _refuse_unknown_words(sheet: Sheet, texts: list[str], kind: Kind) -> None:
    """From the "in" before a unit on, as in "Flows in m3/h at 15 °C"."""
    for text in texts:
        for unit in units_in(text, kind):
            phrase = re.sub(r"(?i).*\b[ie]n ", "", text)
            found = re.findall(r"\w+", without_units(phrase).replace(unit, "").casefold())
            if set(found) - words.NEUTRAL - sheet.names:
                problem = f"{quoted(phrase)} has unknown words, which could change its unit"
                raise InputError(f'{problem}; state what holds, as with unit = "{unit}"')
