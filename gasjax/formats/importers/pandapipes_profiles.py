"""The controllers of a pandapipes net that write a profile into an element, step by step."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gasjax.formats.importers.draft import Draft, Points
from gasjax.formats.importers.pandapipes_file import rows, unwrap
from gasjax.formats.importers.records import Record, as_id, number
from gasjax.schema import units
from gasjax.schema.faults import quoted

_USUAL_STEP = 3600.0  # [s]
_EARLIEST = 1e11  # pandas writes timestamps as milliseconds since 1970
_REMEDY = "set its in_service to False, and give the case a series or a rule in its place"

Place = tuple[str, str, str]  # a table, the index of a row, and a column


class Profiles:
    """Those of the `controllers`, which are in service. A `step` lasts so long [s]."""

    def __init__(self, draft: Draft, controllers: Iterable[Record], step: float | None) -> None:
        self._unused: dict[Place, Record] = {}
        found: dict[Place, dict[float, float]] = {}
        for row in controllers:
            for place, values in _written_by(row):
                if place in found:
                    raise row.fault(f"another one sets its {quoted(place[2])} too; keep one")
                found[place], self._unused[place] = values, row
        steps = sorted(next(iter(found.values()), [0.0]))
        for place, values in found.items():
            if sorted(values) != steps:
                raise self._unused[place].fault("its time steps are not the others'; align them")
        self._values = {place: [own[k] for k in steps] for place, own in found.items()}
        is_dated = steps[0] > _EARLIEST
        self.times = np.subtract(steps, steps[0]) * (1e-3 if is_dated else step or _USUAL_STEP)
        draft.horizon = float(self.times[-1])
        if found:
            draft.assumptions.append("the controllers' profiles are straight from step to step")
        if found and not (is_dated or step):
            draft.assumptions.append(
                f"the file does not say how long a time step is, so it is "
                f'{units.show(_USUAL_STEP, units.TIME)}; for another, add --default step="15 min"'
            )

    def values(self, table: str, name: str, key: str, own: float) -> np.ndarray:
        """At the `times`. It is the element's `own` value, unless a controller sets it."""
        self._unused.pop((table, name, key), None)
        return np.broadcast_to(self._values.get((table, name, key), own), self.times.shape)

    def points(self, values: np.ndarray) -> Points:
        return list(zip(self.times.tolist(), values.tolist(), strict=True))

    def refuse_the_rest(self) -> None:
        for (table, name, key), row in self._unused.items():
            what = f"{quoted(key)} of {quoted(table)} {quoted(name)}"
            raise row.fault(f"sets {what}, which is not in service or has no series; {_REMEDY}")


def _written_by(row: Record) -> Iterator[tuple[Place, dict[float, float]]]:
    """Each with its values by time step. No class that the file names is loaded."""
    saved = row.get(row.spelling("object", "controller"))
    if (kind := Record(row.where, saved).get("_class")) != "ConstControl":
        raise row.fault(f"what a {quoted(kind)} does is not in the file; {_REMEDY}")
    own = Record(row.where, unwrap(saved, row.where))
    if (source := own.get("data_source", None)) is None:  # it keeps the element's value
        return
    if Record(row.where, source).get("_class") != "DFData":
        raise row.fault(f"its data source is no table; {_REMEDY}")
    table = list(rows(Record(row.where, unwrap(source, row.where)).get("df"), row.where))
    indices, columns = (_ids(own.get(key), row.where) for key in ("element_index", "profile_name"))
    columns *= len(indices) if len(columns) == 1 else 1
    if len(columns) != len(indices) or not table or not table[0][1].keys() >= set(columns):
        raise row.fault("its data source lacks a profile for some element; add it")
    scale = number(unwrap(own.get("scale_factor", 1.0), row.where), row.where)
    for index, column in zip(indices, columns, strict=True):
        where = f"{row.where}, profile {quoted(column)}"
        values = {
            _step(step, row): float(cell) if isinstance(cell, bool) else scale * number(cell, where)
            for step, cell in ((step, cells[column]) for step, cells in table)
        }
        yield (str(own.get("element")), index, str(own.get("variable"))), values


def _ids(saved: Any, where: str) -> list[str]:
    found = unwrap(saved, where) if isinstance(saved, dict) else saved
    return [
        as_id(unwrap(one, where), where) for one in (found if isinstance(found, list) else [found])
    ]


def _step(index: str, row: Record) -> float:
    if not index.isdecimal():
        raise row.fault(f"its profile has the row {quoted(index)}; number the rows, or date them")
    return float(index)
