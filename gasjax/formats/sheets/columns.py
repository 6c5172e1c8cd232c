"""Series that a case file takes from sheets."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gasjax.errors import InputError
from gasjax.formats.sheets.keys import Column, Profiles
from gasjax.network.case import Case
from gasjax.network.elements import Node
from gasjax.network.sources import start_fault
from gasjax.schema.faults import place
from gasjax.schema.stamps import check_zone, read_stamp
from gasjax.schema.table import REPORTED, Reading, Table, exclusive_keys, keys_of, read
from gasjax.schema.values import NamedSeries, QuantitySeries

if TYPE_CHECKING:
    from gasjax.formats.sheets.library import Library


def series_keys(tables: Any) -> Iterator[tuple[Any, str, QuantitySeries, str, str]]:
    """Where a case file's tables name a column: the entry, its key and kind, its id and place."""
    for name, table in keys_of(Case).items():
        entries: Any = tables.get(name)
        if table.table is None or not isinstance(entries, dict | list):
            continue
        if table.container is None:
            entries = {None: entries}
        for index, entry in entries.items() if isinstance(entries, dict) else enumerate(entries, 1):
            for key, about in keys_of(table.table).items() if isinstance(entry, dict) else ():
                if not _names_column(entry.get(key)):
                    continue
                if index is None:
                    label, where = key, name
                elif isinstance(index, int):
                    label, where = entry.get("name", ""), f"{name}[{index}]"
                else:
                    label, where = index, place(name, index)
                if isinstance(about.quantity, QuantitySeries):
                    yield entry, key, about.quantity, str(label), f"{where}.{key}"
                elif isinstance(about.quantity, NamedSeries):
                    for own in (own for own, value in entry[key].items() if _names_column(value)):
                        yield entry[key], own, about.quantity.each, own, f"{where}.{key}.{own}"


def _names_column(value: Any) -> bool:
    return isinstance(value, dict) and "steps" not in value


def read_columns(
    tables: dict[str, Any], folder: Path, ids: Collection[str], reading: Reading
) -> None:
    """Replace every mention of a sheet in the tables by its series. `ids` are the nodes'."""
    mentions, entries = list(series_keys(tables)), tables.pop("csv", [])
    if not mentions and entries == []:
        return
    library = _library(tables, folder, reading)
    for entry, key, schedule, label, where in mentions:
        source = _checked(Column, entry[key], where, reading)
        entry[key] = REPORTED
        if not (source and library):
            continue
        try:
            table = library.table(source, [name := source.column or label], key)
            library.reserve(table, [name])
            entry[key] = library.series(table, name, source.unit, schedule)
        except InputError as error:
            reading.faults.append(str(error) if library.is_broken(error) else f"{where}: {error}")
    for index, entry in enumerate(entries if isinstance(entries, list) else [entries], start=1):
        source = _checked(Profiles, entry, f"csv[{index}]", reading)
        if source and library and isinstance(nodes := tables.setdefault("nodes", {}), dict):
            try:
                _feed(nodes, source, library, ids, reading)
            except InputError as error:
                reading.faults.append(str(error))
    reading.notes += library.notes() if library else ()


def _library(tables: dict[str, Any], folder: Path, reading: Reading) -> "Library | None":
    """None if the calendar is at fault, which the case reports."""
    from gasjax.formats.sheets.library import Library  # a case without sheets needs none of it

    start, zone = tables.get("start"), tables.get("timezone")
    with suppress(InputError):
        start = None if start is None else read_stamp(start)
        is_zone = zone is None or (isinstance(zone, str) and check_zone(zone))
        if is_zone and not start_fault(start, zone):
            return Library(folder, start, zone, reading.notes)
    return None


def _checked(table: type[Table], entry: Any, where: str, reading: Reading) -> Any:
    before = len(reading.faults)
    source = read(table, entry, where, reading)
    return source if len(reading.faults) == before else None


def _feed(
    nodes: dict[str, Any],
    source: Profiles,
    library: "Library",
    ids: Collection[str],
    reading: Reading,
) -> None:
    key = source.gas or source.quantity
    table = library.table(source, source.columns, key)
    kind = keys_of(Node)["gas" if source.gas else key].quantity
    schedule = kind.each if isinstance(kind, NamedSeries) else kind
    rivals = exclusive_keys(Node) if key in exclusive_keys(Node) else (key,)
    names = table.ids(ids) if source.columns is None else source.columns
    library.reserve(table, names)
    for name in names:
        entry, where = nodes.setdefault(name, {}), place("nodes", name)
        if source.gas and isinstance(entry, dict):
            entry, where = _shares_of(entry), f"{where}.gas"
        if not isinstance(entry, dict):
            continue
        if source.replace:
            entry.pop(key, None)
        if stated := [rival for rival in rivals if rival in entry]:
            what = f"share of {key}" if source.gas else stated[0]
            problem = f"has a {what} already, and also a column in {source.file}"
            fix = "add replace = true" if stated == [key] else "drop one"
            reading.fault(where, f'{problem}; {fix}, or list the "columns" to take')
            continue
        try:
            entry[key] = library.series(table, name, source.unit, schedule)
        except InputError as error:
            entry[key] = REPORTED
            reading.fault(f"{where}.{key}", error)


def _shares_of(node: dict[str, Any]) -> Any:
    """Its table of shares. A gas that it names has all of it."""
    if isinstance(fed := node.setdefault("gas", {}), str):
        node["gas"] = {fed: 1}
    return node["gas"]
