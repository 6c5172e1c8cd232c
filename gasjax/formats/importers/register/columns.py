"""Which column of a register holds which key of a case, and in which unit."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from gasjax.errors import InputError
from gasjax.formats.importers.register.hints import Hints
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, split_number
from gasjax.formats.sheets.register import Register, folded
from gasjax.network.case import EDGE_TABLES, Case
from gasjax.network.elements import Node
from gasjax.schema import units
from gasjax.schema.faults import about, listed, quoted, suggestion
from gasjax.schema.headings import split_heading
from gasjax.schema.table import keys_of
from gasjax.schema.values import NamedSeries, Quantity, Switching

TEXT, FLAG = "text", "flag"
Kind = units.Kind | str

_STATES = words.STATES | {"y": 1.0, "n": 0.0}
_SYNONYMS = {"type": "kind", "elevation": "height", "altitude": "height", "wall_thickness": "wall"}
_SYNONYMS |= {"lon": "longitude", "lat": "latitude", "inner_diameter": "diameter"}
_SYNONYMS |= {"from_node": "from", "to_node": "to", "dn": "nominal_size", "nps": "nominal_size"}


def kinds_in(table: Any) -> dict[str, Kind]:
    """The keys of an element that one cell can hold."""
    found: dict[str, Kind] = {}
    for name, key in keys_of(table).items():
        if isinstance(key.quantity, Switching) or isinstance(key.default, bool):
            found[name] = FLAG
        elif key.quantity and not (key.container or isinstance(key.quantity, NamedSeries)):
            found[name] = key.quantity.kind
    return found


OF_TABLES = {name: kinds_in(keys_of(Case)[name].table) for name in EDGE_TABLES}
OF_NODES = kinds_in(Node) | dict.fromkeys(("longitude", "latitude"), units.NUMBER) | {"id": TEXT}
OF_EDGES: dict[str, Kind] = {
    **{key: kind for own in OF_TABLES.values() for key, kind in own.items()},
    **dict.fromkeys(("id", "from", "to", "kind", "nominal_size"), TEXT),
    **dict.fromkeys(("outer_diameter", "wall", "parallel_diameter"), units.BORE),
    **dict.fromkeys(("compressor", "regulator"), FLAG),
    "sdr": units.NUMBER,
}
KEYS = OF_NODES | OF_EDGES


class Column(NamedTuple):
    number: int
    unit: str


class Row(NamedTuple):
    """Quantities are text with their units, as in a case file."""

    place: str  # for messages
    keys: dict[str, Any]
    number: int  # in its register


def names_in(hints: Hints) -> set[str]:
    """The headings that a register may have, `folded`."""
    named = (folded(split_heading(heading).name) for _, heading in _named(hints))
    return {*KEYS, *_SYNONYMS, *named, *map(folded, hints.where)}


def check_hints(hints: Hints, registers: list[Register]) -> None:
    """Each has to name a key that exists, and a column that some table has."""
    for flag, keys in (("--column", hints.columns), ("--default", hints.defaults)):
        for key in (key for key in keys if key not in KEYS):
            hint = suggestion(key, KEYS) or f"; use one of {listed(KEYS, 80)}"
            raise InputError(f"{flag}: {quoted(key)} is no key of a node or an edge{hint}")
    titles = dict.fromkeys(one.name for own in registers for one in own.headings if one.name)
    wanted = [("--column", heading) for _, heading in _named(hints)]
    for flag, heading in (*wanted, *(("--where", name) for name in hints.where)):
        if all(_find(one, heading) is None for one in registers):
            hint = suggestion(heading, titles) or f"; there are {listed(titles, 30)}"
            raise InputError(f"{flag}: no table has a column {quoted(heading)}{hint}")


def columns_of(register: Register, hints: Hints) -> dict[str, Column]:
    """Those that the user names, and then those whose headings are keys."""
    found: dict[str, Column] = {}
    for key, heading in _named(hints):
        if (number := _find(register, heading)) is not None:
            own, given = register.headings[number], split_heading(heading)
            is_whole = folded(heading) in (folded(own.title), folded(own.name))
            unit = own.unit if is_whole else given.unit
            if own.unit and unit and own.unit != unit:
                raise InputError(f"{quoted(own.title)} is not in {quoted(unit)}; drop that unit")
            _put(found, key, Column(number, unit or own.unit), register)
    named, taken = set(found), {one.number for one in found.values()}
    for number, (_, name, unit) in enumerate(register.headings):
        meant, unit = _key_of(name, unit)
        if meant and meant not in named and number not in taken:
            _put(found, meant, Column(number, unit), register)
    return found


def rows_of(
    register: Register, columns: dict[str, Column], hints: Hints, noun: str = ""
) -> Iterator[Row]:
    """Those that `where` chooses, without their empty cells. Features go by their own `noun`."""
    conditions = [
        (number, as_text(value).casefold())
        for name, value in hints.where.items()
        if (number := _find(register, name)) is not None
    ]
    chosen = 0
    for row, cells in enumerate(register.cells):
        if any(as_text(cells[number]).casefold() != value for number, value in conditions):
            continue
        place, keys = f"{noun} {row + 1}" if noun else register.place(row), {}
        for key, (number, unit) in columns.items():
            with about(f"{place}, {quoted(register.title(number))}"):
                if (value := _value(register, cells[number], key, unit)) is not None:
                    keys[key] = value
        chosen += 1
        yield Row(f"{register.name}: {place}", keys, row)
    if conditions and not chosen:
        number, value = conditions[0]
        others = listed(register.distinct(number)[0], 8)
        raise InputError(f"--where: no row has {quoted(value)}; choose among {others}")


def unread(register: Register, columns: dict[str, Column]) -> list[str]:
    taken = {one.number for one in columns.values()}
    return [one.title for k, one in enumerate(register.headings) if one.title and k not in taken]


def in_si(keys: dict[str, Any], key: str) -> Any:
    """A length or a plain number; None if it is not there."""
    kind = KEYS[key]
    assert isinstance(kind, units.Kind)
    with about(key):
        return Quantity(kind, least=-1e9).read(keys[key], in_file=True) if key in keys else None


def default_of(key: str, given: Any) -> Any:
    """As a cell would give it."""
    kind = KEYS[key]
    if kind == FLAG and isinstance(given, str):
        return _flag(given)
    if isinstance(kind, units.Kind) and kind.is_plain:
        with contextlib.suppress(ValueError):
            return float(given)
    return given


def _named(hints: Hints) -> Iterator[tuple[str, str]]:
    for key, own in hints.columns.items():
        yield from ((key, heading) for heading in ([own] if isinstance(own, str) else own))


def _find(register: Register, heading: str) -> int | None:
    for wanted in (folded(heading), folded(split_heading(heading).name)):
        for number, one in enumerate(register.headings):
            if wanted in (folded(one.title), folded(one.name)):
                return number
    return None


def _put(found: dict[str, Column], key: str, column: Column, register: Register) -> None:
    if found.setdefault(key, column).number != column.number:
        both = listed(register.title(one.number) for one in (found[key], column))
        raise InputError(f"{both} both give {quoted(key)}; choose one with --column {key}=...")


def _key_of(name: str, unit: str) -> tuple[str | None, str]:
    """And the unit, which may end the name, as in length_km."""
    if (own := folded(name)) in KEYS or own in _SYNONYMS:
        return _SYNONYMS.get(own, own), unit or own * (own in ("dn", "nps"))
    stem, last = own.rpartition("_")[0].removesuffix("_in"), name.replace("_", " ").split()[-1:]
    kind = KEYS.get(key := _SYNONYMS.get(stem, stem))
    if isinstance(kind, units.Kind) and not (unit or kind.is_plain):
        with contextlib.suppress(InputError):
            units.find_unit(last[0], kind)
            return key, last[0]
    return None, ""


def _flag(text: str) -> bool:
    if text.casefold() not in _STATES:
        raise InputError(f"{quoted(text)} is not yes or no")
    return bool(_STATES[text.casefold()])


def _value(register: Register, cell: Any, key: str, unit: str) -> Any:
    kind, text = KEYS[key], as_text(cell)
    if not text or (key not in ("id", "from", "to") and text.casefold() in words.NO_READING):
        return None
    if not isinstance(kind, units.Kind):
        return _flag(text) if kind == FLAG else f"{text} {unit * (key == 'nominal_size')}".strip()
    remedy = "a number like the others; correct it"
    is_number = type(cell) in (float, int)
    number, own = (cell, "") if is_number else split_number(text, register.decimal, remedy)
    unit = own or unit.strip("-")
    if kind.is_plain:
        return Quantity().read(f"{number!r} %", True) if unit == "%" else float(number)
    if not unit:
        likely = f"{key} [{kind.written[0]}]"
        raise InputError(
            f'has no unit; head the column "{likely}", or add --column {key}="HEADING [UNIT]"'
        )
    if unit.isupper():  # as all of its heading may be
        unit = next((one for one in kind.units if kind.si == "m" and one.upper() == unit), unit)
    units.find_unit(unit, kind)
    return f"{number!r} {unit}"
