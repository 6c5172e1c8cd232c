"""Tables without a time axis: the samples of a sweep, and the days of a history."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets.grids import Grid
from gasjax.formats.sheets.keys import Named, PastDays
from gasjax.formats.sheets.layout import Layout, layout_of
from gasjax.formats.sheets.readings import readings
from gasjax.formats.sheets.sheet import Sheet, open_sheet
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.table import unchecked
from gasjax.schema.units import FLOW, find_unit
from gasjax.schema.values import Quantity


class Column(NamedTuple):
    title: str
    name: str  # without the unit
    sheet: Sheet
    place: int

    @property
    def is_label(self) -> bool:
        """Whether it could be an index: it holds no fractions."""
        return not {*".,"} & {*"".join(self.sheet.distinct(self.place)[0])}

    def numbers(self, quantity: Quantity) -> np.ndarray:
        """In SI, and checked."""
        plain, rows = Layout(self.sheet, [], [], [], [], [], [], {}), np.arange(len(self.sheet))
        values = readings(plain, self.place, rows, quantity.kind, 0)[0]
        for row in (values.argmin(), values.argmax()):  # both find a NaN
            with about(self.sheet.place(row)):
                if np.isnan(values[row]):
                    raise InputError("the cell is empty; fill it in, or remove the row")
                quantity.read(values[row], in_file=False)
        return values


def read_columns(table: Any, names: list[str]) -> list[Column]:
    if isinstance(table, str | os.PathLike):
        sheet = open_sheet(Path(), Named(file=str(table)), names)
    elif isinstance(table, pd.DataFrame) and not table.empty:
        texts = dict.fromkeys(table.select_dtypes(exclude="number"), str)
        cells = table.astype(texts).astype(object).fillna("nan")
        grid = Grid(np.vstack([table.columns.astype(str), cells]))
        sheet = Sheet(grid, 0, Named(file="", decimal="."), {*map(str.casefold, names)})
        sheet.lines = table.index[sheet.lines - 2]
    else:
        raise InputError("points: the table is empty, or is no DataFrame, CSV or .xlsx file")
    return [Column(one.title, one.name, sheet, k) for k, one in enumerate(sheet.headings)]


def past_demands(folder: Path, keys: PastDays, ids: Any, chosen: Any, notes: list[str]) -> Any:
    """The keys of a `History`, of the `chosen` nodes or else of all."""
    with about((sheet := open_sheet(folder, keys, ids)).name):
        layout, demands, units = layout_of(sheet, "demand", timed=False), {}, {}
        if keys.unit and not all(sheet.headings[column].unit for column in layout.values):
            # The key is for the headings that have no unit of their own.
            sheet.headings = [one._replace(unit=one.unit or keys.unit) for one in sheet.headings]
            sheet.keys = unchecked(keys, unit=None)
        day = 86400 * ("stamp" not in map(sheet.kind, sheet.columns))
        for id, name in layout.nodes(ids, chosen, "nodes").items():
            column, rows = layout.locate(name)
            with about(f"column {quoted(name)}"):
                values, _, own = readings(layout, column, rows, FLOW, day)
            units |= {spelling: find_unit(spelling, FLOW) for spelling in own.values()}
            demands[id] = pd.Series(
                values, sheet.cells[rows, layout.time[0]] if layout.ids else rows
            )
            if demands[id].index.has_duplicates:
                raise InputError(f'has several rows a day for {quoted(name)}; choose with "where"')
        if len({unit.basis for unit in units.values()}) > 1:
            raise InputError(f"{listed(units)} measure different things; use one kind")
    frame = pd.DataFrame(demands) / float(units[unit := next(iter(units))].factor)
    if gaps := frame.isna().any(axis=1).sum():
        notes.append(f"{sheet.name}: {gaps} of {len(frame)} rows have gaps, and are left out")
    return {"demands": frame.dropna().round(9), "unit": unit, "means": keys.means}
