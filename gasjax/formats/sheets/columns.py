"""From the mentions of sheets in a case file to their data."""

from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.mentions import naming_histories, series_keys
from gasjax.network.elements import Node
from gasjax.schema.faults import about, place
from gasjax.schema.sheet_keys import Column, PastDays, Profiles
from gasjax.schema.table import REPORTED, Reading, exclusive_keys, keys_of, read


def read_sheets(tables: dict[str, Any], folder: Path, ids: set[str], reading: Reading) -> None:
    """Replace each mention of a sheet by its data. `ids` are the nodes'."""
    feeds, singles = tables.pop("csv", []), list(series_keys(tables))
    if not (singles or naming_histories(tables)) and feeds == []:
        return
    from gasjax.formats.sheets.library import Library  # and with it pandas

    def taken(table: Any, given: Any, where: str, work: Any, *arguments: Any) -> Any:
        before, keys = len(reading.faults), read(table, given, where, reading)
        try:
            return work(keys, *arguments) if len(reading.faults) == before else REPORTED
        except InputError as error:
            reading.fault("", error)
            return REPORTED

    names = [str(entry[key].get("column", id)) for entry, key, _, id in singles]
    library = Library(folder, ids | {*names}, tables, reading.notes)
    for index, entry in naming_histories(tables).items():
        where, more = f"uncertain[{index}].history", (ids, entry.get("nodes"))
        entry["history"] = taken(PastDays, entry["history"], where, library.history, *more)
    for (entry, key, kind, id), name in zip(singles, names, strict=True):
        entry[key] = taken(Column, entry[key], f"{id}.{key}", library.series, key, name, kind)
    nodes = tables["nodes"] if isinstance(tables.setdefault("nodes", {}), dict) else {}
    for index, given in enumerate(feeds if isinstance(feeds, list) else [feeds], start=1):
        taken(Profiles, given, f"csv[{index}]", _feed, nodes, library, ids, reading)


def _feed(keys: Profiles, nodes: Any, library: Any, ids: set[str], reading: Reading) -> None:
    key = keys.gas or keys.quantity
    kind: Any = keys_of(Node)["gas" if keys.gas else key].quantity
    rivals = exclusive_keys(Node) if key in exclusive_keys(Node) else (key,)
    with about((layout := library.clock(keys, key).layout).sheet.name):
        chosen = layout.nodes(ids, keys.columns, "columns")
    for id in chosen:
        entry = nodes.setdefault(id, {})
        if keys.gas and isinstance(entry, dict):
            fed = entry.get("gas", {})  # a name is a share of 1
            entry["gas"] = entry = {fed: 1} if isinstance(fed, str) else fed
        if not isinstance(entry, dict):
            continue
        if stated := [one for one in rivals if one in entry and not (keys.replace and one == key)]:
            what = f"share of {key}" if keys.gas else stated[0]
            fix = "add replace = true" if stated == [key] else "drop one"
            problem = f"has a {what} already, and also a column in {keys.file}; {fix}"
            where = place("nodes", id) + (".gas" if keys.gas else "")
            reading.fault(where, f'{problem}, or list the "columns" to take')
        else:
            entry[key] = library.series(keys, key, id, getattr(kind, "each", kind))
