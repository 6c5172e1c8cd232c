"""The places where a case file names sheets."""

from collections.abc import Iterator
from typing import Any

from gasjax.network.case import Case
from gasjax.schema.table import keys_of
from gasjax.schema.values import NamedSeries, QuantitySeries


def series_keys(tables: Any) -> Iterator[tuple[Any, ...]]:
    """Where a column is named: the entry, its key, kind and id."""
    for name, table in keys_of(Case).items():
        entries: Any = tables.get(name) if table.container else [tables.get(name)]
        if not (table.table and isinstance(entries, dict | list)):
            continue
        for id, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
            yield from _series_in(table.table, entry, id)


def _series_in(table: Any, entry: Any, id: Any) -> Iterator[tuple[Any, ...]]:
    for key in filter(keys_of(table).get, entry if isinstance(entry, dict) else ()):
        kind, value = keys_of(table)[key].quantity, entry[key]
        if _names_sheet(value) and isinstance(kind, QuantitySeries):
            yield entry, key, kind, id if isinstance(id, str) else entry.get("name", key)
        elif _names_sheet(value) and isinstance(kind, NamedSeries):
            yield from ((value, g, kind.each, g) for g in value if _names_sheet(value[g]))
        elif inner := keys_of(table)[key].table:
            yield from _series_in(inner, value, id)


def _names_sheet(value: Any) -> bool:
    return isinstance(value, dict) and not value.keys() & {"steps", "demands"}


def naming_histories(tables: Any) -> dict[int, Any]:
    """The uncertain entries that name a sheet, by their numbers."""
    entries = tables.get("uncertain")
    return {
        index: entry
        for index, entry in enumerate(entries if isinstance(entries, list) else (), start=1)
        if isinstance(entry, dict) and _names_sheet(entry.get("history"))
    }
