"""The unit of a column, on which its cells, its heading, the title and the case agree."""

import re
from fractions import Fraction

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, is_unit, split_multiple, units_in, without_units
from gasjax.formats.sheets.layout import Layout
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import FLOW, Kind, Unit, agreed, find_unit


def unit_of(layout: Layout, column: int, in_row: str, kind: Kind, interval: float) -> tuple:
    """Its spelling, the `Unit`, and a case's spelling. `in_row` has a row's own, parted by |."""
    sheet, (_, name, in_heading) = layout.sheet, layout.sheet.headings[column]
    in_cell, *beside = map(as_text, in_row.split("|"))
    stated = [text for text in (*beside, in_heading) if text not in ("", "-", "1")]
    phrases = [text for text in stated if not is_unit(text, kind)]
    own = [in_cell] if in_cell else []
    own += (row[column] for row in sheet.above if is_unit(row[column], kind))
    own += units_in(name, kind) if re.search("[ _]", name) else []
    own += (unit for text in stated for unit in _spelled(text, kind, sheet.keys.unit))
    titled = [unit for title in layout.titles for unit in units_in(title, kind)]
    if sheet.keys.scale is None:
        is_id = name.casefold() in sheet.names and not getattr(sheet.keys, "column", None)
        _refuse_numerals(sheet, [*phrases, *layout.titles, *layout.labels, "" if is_id else name])
    elif abs(sheet.keys.scale) in {split_multiple(unit)[0] for unit in own + titled} - {1}:
        raise InputError('its unit has the factor of "scale" already; take it out of one')
    if sheet.keys.unit:
        own, titled = [*own, sheet.keys.unit], list(filter(is_unit, titled))
    elif sheet.keys.scale is None:
        _refuse_unknown_words(sheet, [*phrases, name] if own else layout.titles, kind)
    if not (own or titled or kind.is_plain):
        likely = kind.written[0]
        raise InputError(f'has no unit, such as unit = "{likely}" or "{name} [{likely}]"')
    return _agreed(own, titled, kind, interval)


def is_amount(spelling: str) -> bool:
    return is_unit(f"{spelling}/h", FLOW)


def _spelled(text: str, kind: Kind, key: str | None) -> list[str]:
    """The units where one belongs. The `key` stands in for a spelling that we do not know."""
    if is_unit(text) or re.search(r"[a-z]\^?[-−]\d", text):  # as in "kg s-1"
        return [text]
    return units_in(text, kind) or ([] if key and not re.search(r"\b\d|x\d", text) else [text])


def _refuse_numerals(sheet: Sheet, texts: list[str]) -> None:
    """Those that are no part of a unit, as in "All figures in thousands"."""
    for text in texts:
        for word in words.NUMERAL.findall(without_units(text)):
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


def _agreed(own: list[str], titled: list[str], kind: Kind, interval: float) -> tuple:
    """A title may name the units of other columns too, but no other multiple of this one."""
    names = own + titled or [""]
    if not interval:  # then a flow's unit says per what time an amount is
        names = [name for name in names if not any(o.startswith(f"{name}/") for o in own)]
    units = {name: _unit(name, kind, interval) for name in names}
    for name, (unit, plain) in units.items():
        rivals = {other for other in units if agreed(unit, units[other][0]) != unit}
        akin = [one for one in titled if split_multiple(one)[1] == split_multiple(name)[1]]
        if rivals.isdisjoint(akin + (own or titled)) and (not titled or {*titled} - rivals):
            return name, unit, plain
    raise InputError(f"the table, its title and the case give {listed(units)}; keep one unit")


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
