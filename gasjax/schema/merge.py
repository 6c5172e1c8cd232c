"""Laying changes over a case, by key and by id."""

from collections.abc import Mapping
from typing import Any

from gasjax.errors import InputError
from gasjax.schema.faults import place, suggestion
from gasjax.schema.table import Table, exclusive_keys, keys_of, names_of, values_of


def merge(table: type[Table], base: Any, changes: Any) -> Any:
    """Lay changes over a table, given as a model or a dict. Nested tables merge by key and id."""
    if isinstance(base, Table):
        base = {k: v for k, v in values_of(base).items() if k in base.model_fields_set}
    if not isinstance(base, Mapping) or not isinstance(changes, Mapping):
        return changes
    names, keys, exclusive = names_of(table), keys_of(table), exclusive_keys(table)
    merged = {names.get(spelling, spelling): value for spelling, value in base.items()}
    if any(changes.get(name) is not None for name in exclusive):
        merged = {k: v for k, v in merged.items() if k not in exclusive}
    for spelling, change in changes.items():
        name = names.get(spelling) or spelling
        key, old = keys.get(name), merged.get(name)
        if key and key.table and key.container is None:
            change = merge(key.table, old, change)
        elif key and key.table and key.container is dict and isinstance(change, Mapping):
            old = old if isinstance(old, Mapping) else {}
            for missing in (i for i, entry in change.items() if entry is None and i not in old):
                problem = f"there is nothing to remove{suggestion(missing, old)}"
                raise InputError(f"{place(name, missing)}: {problem}")
            new = {i: merge(key.table, old.get(i), entry) for i, entry in change.items()}
            change = {i: entry for i, entry in {**old, **new}.items() if entry is not None}
        merged[name] = change
    return merged
