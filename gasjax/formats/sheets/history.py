"""The past demands that an uncertain entry takes from a sheet."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.files import locate
from gasjax.formats.sheets.keys import PastDays
from gasjax.network.history import FEWEST_DAYS
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.table import REPORTED, Reading, read


def naming_histories(tables: Any) -> dict[int, Any]:
    """The uncertain entries of a case file that name such a sheet, by their numbers."""
    entries = tables.get("uncertain")
    return {
        index: entry
        for index, entry in enumerate(entries if isinstance(entries, list) else (), start=1)
        if isinstance(entry, dict)
        and "history" in entry
        and not (isinstance(entry["history"], dict) and "demands" in entry["history"])
    }


def read_histories(
    tables: dict[str, Any], folder: Path, ids: Collection[str], reading: Reading
) -> None:
    """Replace every such mention by the demands. `ids` are the nodes'."""
    for index, entry in naming_histories(tables).items():
        where, faults = f"uncertain[{index}].history", len(reading.faults)
        source, entry["history"] = read(PastDays, entry["history"], where, reading), REPORTED
        chosen = entry.get("nodes") if isinstance(entry.get("nodes"), list) else None
        try:
            if len(reading.faults) == faults:
                entry["history"] = _history(source, folder, ids, chosen, reading.notes)
        except InputError as error:
            reading.fault(where, error)


def _history(
    source: PastDays, folder: Path, ids: Collection[str], chosen: list | None, notes: list[str]
) -> dict[str, Any]:
    from gasjax.formats.sheets.scenarios import sheet_columns  # most cases need none of it

    needs = "needs a header row that names nodes, and under it one row per day"
    found = sheet_columns(locate(source.file, folder), source, ids, needs, notes)
    demands, spellings = {}, {}
    try:
        for position, column in enumerate(found):
            id = column.title if column.title in ids else column.name
            if id in demands:
                raise InputError(f"two columns are called {quoted(id)}; remove one")
            if id in ids and (chosen is None or id in chosen):
                try:
                    demands[id], own = column.with_gaps()
                except InputError as error:
                    raise InputError(f"column {quoted(id)}: {error}") from None
                if np.isnan(demands[id]).all():
                    raise InputError(f"column {quoted(id)} is empty; fill it in, or remove it")
                spellings[id] = own or (column.unit if id == column.name else "") or source.unit
            elif chosen is None and column.name and column.is_numeric:
                hint = suggestion(id, ids)
                if position or hint or not column.is_label:  # else it numbers the days
                    hint = hint or '; list the columns to take as "nodes"'
                    raise InputError(f"column {quoted(column.title)} is no node{hint}")
        if not demands:
            raise InputError(needs)
        unit, table = _in_one_unit(demands, spellings)
    except InputError as error:
        raise InputError(f"{source.file}: {error}") from None
    if gaps := int((~(whole := np.isfinite(table).all(axis=0))).sum()):
        note = f"{source.file}: {gaps} of {len(whole)} rows have gaps, and are left out"
        if whole.sum() < FEWEST_DAYS:
            raise InputError(f"{note}; fill them in, or leave out the columns that have them")
        notes.append(note)
    return {"demands": dict(zip(demands, table[:, whole], strict=True)), "unit": unit}


def _in_one_unit(
    demands: dict[str, np.ndarray], spellings: dict[str, str | None]
) -> tuple[str, np.ndarray]:
    if bare := [id for id, unit in spellings.items() if not unit]:
        raise InputError(f'{listed(bare)} has no unit; add one to the history, as unit = "Nm3/h"')
    names = list(map(str, spellings.values()))
    found = [units.find_unit(name, units.FLOW) for name in names]
    if len({unit.basis for unit in found}) > 1:
        raise InputError(f"{listed(dict.fromkeys(names))} measure different things; use one kind")
    factors = np.array([float(unit.factor / found[0].factor) for unit in found])
    return names[0], factors[:, None] * np.array(list(demands.values()))
