"""The cells of one series, as quantities or as the states of a valve."""

from collections.abc import Iterator, Sequence
from itertools import repeat

from gasjax.errors import InputError
from gasjax.formats.sheets.grid import Cell, as_text
from gasjax.formats.sheets.numbers import agreed_unit, bare_numbers, refuse_broken
from gasjax.formats.sheets.sheet import Sheet
from gasjax.formats.sheets.titles import other_unit, tabled_unit
from gasjax.schema.faults import quoted
from gasjax.schema.headings import Heading
from gasjax.schema.stated import Statement
from gasjax.schema.units import Basis, Kind

_STATES = dict.fromkeys(("true", "1", "open", "on", "yes", "wahr"), True)
_STATES |= dict.fromkeys(("false", "0", "closed", "off", "no", "falsch"), False)


def states(sheet: Sheet, rows: Sequence[int], cells: Sequence[Cell]) -> list[bool]:
    texts = list(map(as_text, cells))
    for row, text in zip(rows, texts, strict=True):
        try:
            if text.lower() not in _STATES:
                refuse_broken(text)
                raise InputError(f"{quoted(text)} is not true or false (or 1 or 0)")
        except InputError as error:
            raise InputError(f"{sheet.place(row)}: {error}") from None
    return [_STATES[text.lower()] for text in texts]


def statement(
    sheet: Sheet,
    column: int,
    rows: Sequence[int],
    cells: Sequence[Cell],
    beside: Sequence[str] | None,
    stated: str | None,
    kind: Kind,
) -> Statement:
    """`beside` holds the cells of a column of units, and `stated` is the case's `unit`."""
    heading = sheet.headings[column]
    in_heading = "" if heading.unit in ("-", "1") else heading.unit
    scales: dict[str, tuple[float, float, Basis]] = {}
    values: list[float] = []
    bases = bytearray()
    bare = bare_numbers(cells, sheet.decimal)
    parts: Iterator[tuple[float, str]] = zip(bare, repeat("")) if bare else map(sheet.number, cells)
    try:
        for (number, in_cell), own in zip(parts, beside or repeat(""), strict=False):
            if (spelling := in_cell or own) not in scales:
                cell = cells[len(values)]
                scales[spelling] = _scale(sheet, kind, cell, spelling, heading, in_heading, stated)
            factor, offset, basis = scales[spelling]
            values.append(number * factor + offset)
            bases.append(basis)
    except InputError as error:
        where = f"{sheet.place(rows[len(values)])}, column {quoted(heading.name)}"
        raise InputError(f"{where}: {error}") from None
    spelled = filter(None, (spelling or in_heading or stated for spelling in scales))
    return Statement(tuple(values), bytes(bases), tuple(dict.fromkeys(spelled)))


def _scale(
    sheet: Sheet,
    kind: Kind,
    cell: Cell,
    spelling: str,
    heading: Heading,
    in_heading: str,
    stated: str | None,
) -> tuple[float, float, Basis]:
    unit = agreed_unit(kind, spelling, in_heading, stated) or kind.units.get("")
    if unit is None:
        titled = other_unit(sheet.titles, kind.written[0], kind)
        likely = titled if titled and tabled_unit(titled, kind) else kind.written[0]
        raise InputError(
            f'{quoted(as_text(cell))} has no unit; add unit = "{likely}" beside the '
            f'file\'s name, or head the column "{heading.name} [{likely}]"'
        )
    return float(unit.factor), float(unit.offset), unit.basis
