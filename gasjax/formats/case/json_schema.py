"""The JSON Schema of the case file, which gives editors completion."""

import inspect
import re
from typing import Any

from gasjax.formats.case.reader import FORMAT
from gasjax.network.case import Case
from gasjax.network.elements import Edge
from gasjax.network.gas import Gas
from gasjax.schema.sheet_keys import Column, PastDays, Profiles
from gasjax.schema.table import Key, Table, keys_of

_FILE_KEYS = {
    "format": {"const": FORMAT, "description": "The version of the file format."},
    "base": {"type": "string", "description": "The case file of which this is a variant."},
    "network": {"type": "string", "description": "A GasLib .net file, which the tables add to."},
    "nomination": {"type": "string", "description": "A GasLib .scn file with the nodes' flows."},
    "network_limits": {"type": "boolean", "description": "Take the .net file's pressure bounds."},
    "csv": {
        "type": "array",
        "items": {"$ref": "#/definitions/Profiles"},
        "description": "CSV files or workbooks, each with the series of many nodes.",
    },
}


def json_schema() -> dict[str, Any]:
    """The keys of a case file, with their types and descriptions."""
    tables: dict[str, Any] = {}
    for table in (Column, Profiles, PastDays):
        tables[table.__name__] = _table(table, tables)
    case = _table(Case, tables)
    history = tables["Uncertain"]["properties"]["history"]
    history["anyOf"] = [{"$ref": "#/definitions/PastDays"}, {"$ref": history.pop("$ref")}]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",  # editors lag behind the drafts
        "title": "gasjax case",
        **case,
        "description": "A gas network with its schedule.",
        "properties": _FILE_KEYS | case["properties"],
        "required": ["format", "horizon"],
        "definitions": tables,
    }


def _table(table: type[Table], tables: dict[str, Any]) -> dict[str, Any]:
    keys, properties = keys_of(table), {}
    for name, key in keys.items():
        # The SI unit in brackets is the attribute's; a file may use any.
        text = re.sub(r" \[[^\]]*\]\.$", ".", table.model_fields[name].description or "")
        properties[key.spelling] = _value(key, tables) | {"description": text}
    # What a GasLib network can supply is not required of the file.
    supplied = issubclass(table, Edge | Gas)
    return {
        "type": "object",
        "description": inspect.cleandoc(table.__doc__ or ""),
        "properties": properties,
        "required": [key.spelling for key in keys.values() if key.required and not supplied],
        "additionalProperties": False,
    }


def _value(key: Key, tables: dict[str, Any]) -> dict[str, Any]:
    if key.adapter:
        schema = key.adapter.json_schema()
        return {("items" if name == "prefixItems" else name): part for name, part in schema.items()}
    if key.quantity:
        return key.quantity.schema()
    assert key.table
    tables[key.table.__name__] = _table(key.table, tables)
    reference = {"$ref": f"#/definitions/{key.table.__name__}"}
    if key.container is dict:
        return {"type": "object", "additionalProperties": reference}
    return {"type": "array", "items": reference} if key.container else reference
