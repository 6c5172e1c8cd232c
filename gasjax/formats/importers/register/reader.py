"""The files of a register, each table in its role, as one draft."""

import unicodedata
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.importers.draft import Draft
from gasjax.formats.importers.reference import add_references
from gasjax.formats.importers.register import columns
from gasjax.formats.importers.register.columns import Row
from gasjax.formats.importers.register.elements import Elements, kind_in, table_for
from gasjax.formats.importers.register.hints import TABLES, Hints
from gasjax.formats.importers.register.layers import Layer, in_degrees, layers_of
from gasjax.formats.importers.register.mapped import Feature, Map
from gasjax.formats.sheets.register import Register, registers
from gasjax.network.routes import DEGREES
from gasjax.schema import units
from gasjax.schema.faults import about, listed, place, quoted
from gasjax.schema.sheet_keys import Named
from gasjax.schema.sizes import MAX_ELEMENTS, TOO_MANY_ELEMENTS

_GAS = {
    "temperature": "10 °C",
    "gas_constant": "480 J/kg/K",
    "norm_density": "0.775 kg/m3",
    "calorific_value": "11.3 kWh/Nm3",
}
_MOST_ISLANDS = 12


def read(paths: list[Path], hints: Hints) -> Draft:
    draft = Draft("an asset register", paths, "")
    layers = [layer for path in paths for layer in _layers(path, hints, draft.left_out)]
    if sum(len(layer.register) for layer in layers) > MAX_ELEMENTS:
        raise InputError(f"{paths[0]}: {TOO_MANY_ELEMENTS}")
    columns.check_hints(hints, [layer.register for layer in layers])
    defaults = {key: columns.default_of(key, value) for key, value in hints.defaults.items()}
    draft.assumptions += (f"{key} = {own}, where none is given" for key, own in defaults.items())
    elements, tables = Elements(draft, defaults), [_rows(one, hints, draft) for one in layers]
    new = _ids({row.keys.get("id") for rows in tables for row in rows})

    features: dict[bool, list[Feature]] = {True: [], False: []}
    edges: list[tuple[Row, str | None]] = []
    for (register, parts, is_lines), rows in zip(layers, tables, strict=True):
        if parts is not None:
            features[is_lines] += (
                Feature(row.keys.get("id") or new("p" if is_lines else "x"), row, parts[row.number])
                for row in rows
            )
        elif any(row.keys.keys() & {"from", "to"} for row in rows):
            edges += ((row, _table_by_name(register)) for row in rows)
        else:
            _add_nodes(elements, rows, hints)
    listed_nodes = set(draft.nodes)
    drawn = Map(elements, features[True], features[False])
    drawn.add(hints.distance)
    spellings = {_plain(id): id for id in draft.nodes if id in listed_nodes}
    for row, of_file in edges:
        with about(row.place):
            ends = _needed(row, "from"), _needed(row, "to")
            for end in (end for end in ends if end not in listed_nodes):
                if (other := spellings.setdefault(_plain(end), end)) != end:
                    raise InputError(
                        f"{quoted(end)} would be another node than {quoted(other)}; spell them "
                        "alike, or list both in a table of nodes"
                    )
            table, id = kind_in(row.keys, of_file), row.keys.get("id") or new("p")
            elements.edge(table, id, ends, row.keys)
        draft.rows[place(table, id)] = row.place
        for end in (end for end in ends if listed_nodes and end not in listed_nodes):
            draft.assume("{} is in no table of nodes, and so is a plain junction", end)
    if not any(draft.edges.values()):
        raise InputError(
            f"{paths[0]}: there are no pipes; name a table or a layer of them, and say which "
            "columns hold their ends, as with --column from=START --column to=END"
        )
    if any(features.values()):
        draft.crs = DEGREES
    elements.complete_nodes()
    _feed(draft, drawn)
    draft.gas = dict(_GAS)
    gas = ", ".join(f"{key} = {value}" for key, value in _GAS.items())
    draft.assumptions.append(f"a usual natural gas, with {gas}; put yours into [gas]")
    return draft


def _layers(path: Path, hints: Hints, left_out: list[str]) -> Iterator[Layer]:
    if path.suffix.lower() not in TABLES:
        yield from layers_of(path, hints.crs, left_out)
        return
    keys = Named(file=path.name, decimal=hints.decimal, encoding=hints.encoding)
    for found in registers(path, keys, columns.names_in(hints)):
        if isinstance(found, str):
            left_out.append(
                f"of {path.name}: the sheet {quoted(found)}, which has no known heading"
            )
        else:
            yield Layer(found, None, False)


def _rows(layer: Layer, hints: Hints, draft: Draft) -> list[Row]:
    register = layer.register
    with about(register.name):
        own = columns.columns_of(register, hints)
        is_mapped = layer.parts is not None
        if is_mapped:  # attributes that repeat the geometry may be in any system
            own = {k: v for k, v in own.items() if k not in ("x", "y", "longitude", "latitude")}
        if others := columns.unread(register, own):
            draft.left_out.append(f"of {register.name}: the columns {listed(others, 40)}")
        return list(columns.rows_of(register, own, hints, "feature" * is_mapped))


def _ids(taken: set[Any]) -> Callable[[str], str]:
    """Gives new ones that begin with a letter."""
    numbers = {letter: count(1) for letter in "px"}
    return lambda letter: next(id for k in numbers[letter] if (id := f"{letter}{k}") not in taken)


def _plain(id: str) -> str:
    """Without what differs when people type it twice."""
    return unicodedata.normalize("NFKC", id).casefold().strip(" .,;:")


def _table_by_name(register: Register) -> str | None:
    """As for valves.csv, or a worksheet "Compressors"."""
    return table_for(register.titles[0]) or table_for(Path(register.keys.file).stem)


def _needed(row: Row, key: str) -> str:
    if key not in row.keys:
        raise InputError(
            f"has no {quoted(key)}; fill it in, or name its column, as with --column {key}=HEADING"
        )
    return row.keys[key]


def _add_nodes(elements: Elements, rows: list[Row], hints: Hints) -> None:
    for axes, crs in ((("longitude", "latitude"), DEGREES), (("x", "y"), hints.crs)):
        if crs and (placed := [row for row in rows if set(axes) <= row.keys.keys()]):
            with about(placed[0].place):
                places = np.array([[row.keys[axis] for axis in axes] for row in placed])
                places, elements.draft.crs = in_degrees(places, crs).round(8), DEGREES
            for row, point in zip(placed, places.tolist(), strict=True):
                row.keys.update(zip("xy", point, strict=True))
            break
    for row in rows:
        with about(row.place):
            elements.node(id := _needed(row, "id"), row.keys)
        elements.draft.rows.setdefault(place("nodes", id), row.place)


def _feed(draft: Draft, drawn: Map) -> None:
    """List the islands, and hold a pressure in each that has none."""
    ends = draft.ends()
    has_source = any(draft.nodes[id].keys() & {"pressure", "supply"} for id in ends)
    for id, node in draft.nodes.items():
        is_lone = id not in ends and (draft.has_flow(id) or "pressure" in node)
        if is_lone and (gap := drawn.gap_from([id])):
            raise InputError(f"{draft.files[0]}: {gap}, and on no line; move it, or raise --snap")
        if is_lone and "pressure" in node and ((hint := draft.misspelt(id)) or not has_source):
            remedy = hint or "; give this source the id that its pipe has for it"
            raise InputError(f"{draft.row_of(id)}: no edge starts or ends at {quoted(id)}{remedy}")
    draft.remove_lone_nodes()
    nodes, parts = draft.nodes, sorted(draft.parts(through_closed=True), key=len, reverse=True)
    supply = {
        id: units.parse(node["supply"], units.FLOW).number
        for id, node in nodes.items()
        if "supply" in node
    }
    for number, part in enumerate(parts):
        is_fed = any("pressure" in nodes[id] or id in supply for id in part)
        starved = [] if is_fed else list(filter(draft.has_flow, part))
        if not (starved or 0 < number <= _MOST_ISLANDS):
            continue
        gap = drawn.gap_from(part)
        island = f"an island of {listed(part)}" + f" ({gap})" * bool(gap)
        if starved:
            raise InputError(
                f"{draft.row_of(starved[0])}: no source reaches {listed(starved)}"
                + f", on {island}" * (len(parts) > 1)
                + '; give a node a "pressure"'
                + (", or raise --snap" if gap else ", or add the pipe that is missing")
            )
        draft.assumptions.append(f"there is {island}, with no pipe to the rest")
    if len(parts) > _MOST_ISLANDS + 1:
        draft.assumptions.append(f"there are {len(parts) - _MOST_ISLANDS - 1} more islands")
    for id, node in nodes.items():
        if "pressure_max" in node:
            draft.upper_bounds[id] = units.parse(node["pressure_max"], units.PRESSURE).number
    add_references(draft, supply)
