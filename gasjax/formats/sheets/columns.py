"""Where a case file names sheets, and putting their data in those places."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.sheets.keys import Column, PastDays, Profiles
from gasjax.network.case import Case
from gasjax.network.elements import Node
from gasjax.schema.faults import about, place
from gasjax.schema.table import REPORTED, Reading, exclusive_keys, keys_of, read
from gasjax.schema.values import NamedSeries, QuantitySeries


def series_keys(tables: Any) -> Iterator[tuple[Any, str, QuantitySeries, str]]:
    """Where a case file's tables name a column: the entry, its key and kind, and its id."""
    for name, table in keys_of(Case).items():
        entries: Any = tables.get(name) if table.container else [tables.get(name)]
        if not (table.table and isinstance(entries, dict | list)):
            continue
        for id, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
            for key, known in keys_of(table.table).items() if isinstance(entry, dict) else ():
                if not _names_column(entry.get(key)):
                    continue
                if isinstance(kind := known.quantity, QuantitySeries):
                    yield (
                        entry,
                        key,
                        kind,
                        id if isinstance(id, str) else str(entry.get("name", key)),
                    )
                elif isinstance(kind, NamedSeries):
                    for gas in (gas for gas, share in entry[key].items() if _names_column(share)):
                        yield entry[key], gas, kind.each, gas


def _names_column(value: Any) -> bool:
    return isinstance(value, dict) and "steps" not in value


def naming_histories(tables: Any) -> dict[int, Any]:
    """The uncertain entries of a case file that name a sheet of past days, by their numbers."""
    entries = tables.get("uncertain")
    return {
        index: entry
        for index, entry in enumerate(entries if isinstance(entries, list) else (), start=1)
        if isinstance(entry, dict)
        and isinstance(past := entry.get("history"), dict)
        and "demands" not in past
    }


def read_sheets(tables: dict[str, Any], folder: Path, ids: set[str], reading: Reading) -> None:
    """Replace every mention of a sheet in the tables by its data. `ids` are the nodes'."""
    feeds, singles = tables.pop("csv", []), list(series_keys(tables))
    if not (singles or naming_histories(tables)) and feeds == []:
        return
    # A case without sheets is spared pandas.
    from gasjax.formats.sheets.scenarios import past_demands
    from gasjax.formats.sheets.series import Library

    def checked(table: Any, given: Any, where: str) -> Iterator[Any]:
        before, keys = len(reading.faults), read(table, given, where, reading)
        return iter([keys] * (len(reading.faults) == before))

    asked = {str(entry[key].get("column", label)) for entry, key, _, label in singles}
    library = Library(folder, ids | asked, tables.get("start"), tables.get("timezone"))
    for index, entry in naming_histories(tables).items():
        given, entry["history"] = entry["history"], REPORTED
        for keys in checked(PastDays, given, f"uncertain[{index}].history"):
            with _noting(reading):
                entry["history"] = past_demands(
                    folder, keys, ids, entry.get("nodes"), reading.notes
                )
    for entry, key, schedule, label in singles:
        given, entry[key] = entry[key], REPORTED
        for keys in checked(Column, given, f"{label}.{key}"):
            with _noting(reading):
                entry[key] = library.series(keys, key, keys.column or label, schedule)
    for index, given in enumerate(feeds if isinstance(feeds, list) else [feeds], start=1):
        for keys in checked(Profiles, given, f"csv[{index}]"):
            with _noting(reading):
                _feed(tables.setdefault("nodes", {}), keys, library, ids, reading)


@contextmanager
def _noting(reading: Reading) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        reading.fault("", error)


def _feed(nodes: Any, keys: Profiles, library: Any, ids: set[str], reading: Reading) -> None:
    key = keys.gas or keys.quantity
    kind: Any = keys_of(Node)["gas" if keys.gas else key].quantity
    rivals = exclusive_keys(Node) if key in exclusive_keys(Node) else (key,)
    with about((layout := library.clock(keys, key).layout).sheet.name):
        names = layout.nodes(ids, keys.columns, "columns")
    for id, name in names.items() if isinstance(nodes, dict) else ():
        entry = nodes.setdefault(id, {})
        if keys.gas and isinstance(entry, dict):
            fed = entry.get("gas", {})  # a gas that the node names has all of it
            entry["gas"] = entry = {fed: 1} if isinstance(fed, str) else fed
        if not isinstance(entry, dict):
            continue
        if stated := [one for one in rivals if one in entry and not (keys.replace and one == key)]:
            what = f"share of {key}" if keys.gas else stated[0]
            fix = "add replace = true" if stated == [key] else "drop one"
            problem = f"has a {what} already, and also a column in {keys.file}; {fix}"
            where = place("nodes", id) + ".gas" * bool(keys.gas)
            reading.fault(where, f'{problem}, or list the "columns" to take')
        else:
            entry[key] = REPORTED
            with _noting(reading):
                entry[key] = library.series(keys, key, name, getattr(kind, "each", kind))
