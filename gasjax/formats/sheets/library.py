"""What cases and sweeps take from sheets: series, past days and samples."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.clock import Clock
from gasjax.formats.sheets.layout import Layout, layout_of
from gasjax.formats.sheets.readings import readings
from gasjax.formats.sheets.sheet import Sheet, open_sheet
from gasjax.formats.sheets.stated_units import stated_bases
from gasjax.network.coverage import basis_fault
from gasjax.schema.counters import counted_flows, looks_counted
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.series import StepSeries, stated_series, with_source
from gasjax.schema.sheet_keys import File, Named, PastDays
from gasjax.schema.stamps import HOUR, SECOND, check_zone, read_stamp
from gasjax.schema.stated import Statement
from gasjax.schema.table import unchecked
from gasjax.schema.unit_phrases import is_amount
from gasjax.schema.units import FLOW, Basis, find_unit
from gasjax.schema.values import Quantity, Switching


class Library:
    """A case's sheets, each read once. It looks for `names`."""

    def __init__(self, folder: Path, names: set[str], tables: Any, notes: list[str]) -> None:
        self._folder, self._names, self._clocks = folder, names, dict[str, Any]()
        start, zone, gas = map(tables.get, ("start", "timezone", "gas"))
        self._basis = gas.get("energy_basis", "gross") if isinstance(gas, dict) else "gross"
        self._notes = notes
        with about("start or timezone"):
            self._calendar = start and read_stamp(start), zone and check_zone(str(zone))

    def clock(self, keys: File, quantity: str) -> Clock:
        key = repr([quantity, *(getattr(keys, name) for name in File.model_fields)])
        if key not in self._clocks:
            try:
                with about((sheet := open_sheet(self._folder, keys, self._names)).name):
                    self._clocks[key] = Clock(layout_of(sheet, quantity), keys, *self._calendar)
                for title in self._clocks[key].other_days()[:1]:
                    placed = 'its rows have no dates, and are read for the day of "start"'
                    self._notes.append(f"{sheet.name}: {quoted(title)} names another day; {placed}")
            except InputError as error:
                self._clocks[key] = error
        if isinstance(clock := self._clocks[key], InputError):
            raise clock.with_traceback(None)
        return clock

    def series(self, keys: File, quantity: str, name: str, schedule: Quantity) -> Any:
        clock = self.clock(keys, quantity)
        layout, sheet = clock.layout, clock.layout.sheet
        kind = None if isinstance(schedule, Switching) else schedule.kind
        with about(sheet.name):
            is_price = quantity == "price" and not getattr(keys, "column", None)
            if is_price and len(layout.values) == 1 and not layout.ids:
                name = sheet.title(layout.values[0])
            column, rows = layout.locate(name, kind)
            rows, times, source = clock.timeline(rows)
        lengths = source.lengths * source.regular
        with about(f"{sheet.name}: column {quoted(sheet.headings[column].name)}"):
            values, bases, units = readings(layout, column, rows, kind, lengths)
            if _is_counter(
                clock, column, values * lengths, kind is FLOW and any(map(is_amount, units))
            ):
                at_ends = bool(clock.ends or clock.ending)
                values = counted_flows(values * lengths, np.array(times), lengths, at_ends)
        roles = {"time": layout.time + layout.until, "id": layout.ids, "values": [column]}
        columns = {role: list(map(sheet.title, own)) for role, own in roles.items()}
        source = source._replace(name=sheet.name, keys=keys, columns=columns, units=(*units,))
        source = source._replace(summaries=(*sheet.summaries,))
        if Basis.ENERGY in bases:
            source = source._replace(energy_bases=stated_bases(layout, column, rows))
        if not (kept := ~np.isnan(values)).any():
            raise InputError(
                f"{sheet.name}: the counter of {quoted(name)} needs two readings in a row"
            )
        if not kept.all():
            times, stamps = np.array(times)[kept], source.stamps and source.stamps[kept]
            source = source._replace(stamps=stamps, lengths=source.lengths[kept])
        if kind is None:
            return with_source(StepSeries(times, values[kept]), source)
        wall = source.stamps.wall if source.stamps else np.array(times) * SECOND
        is_nominated = kind is FLOW and Basis.ENERGY in bases and not (wall % HOUR).any()
        is_held = clock.ends or clock.ending or clock.gas_days or any(map(is_amount, units))
        steps = keys.interpolation == "step" if keys.interpolation else is_held or is_nominated
        spellings = tuple(filter(None, units.values()))
        stated = Statement(tuple(values[kept].tolist()), bases[kept].tobytes(), spellings)
        return with_source(stated_series(times, stated, bool(steps)), source)

    def history(self, keys: PastDays, ids: set[str], chosen: Any) -> Any:
        """The keys of a `History`."""
        with about((sheet := open_sheet(self._folder, keys, ids)).name):
            layout, demands, units = layout_of(sheet, "demand", timed=False), {}, dict[str, Any]()
            bare = [column for column in layout.values if not sheet.headings[column].unit]
            day = 0 if "stamp" in map(sheet.kind, sheet.columns) else 86400
            for id in layout.nodes(ids, chosen, "nodes"):
                column, rows = layout.locate(id, FLOW)
                # The key is for the columns without a unit, if there are any.
                sheet.keys = unchecked(keys, unit=None) if bare and column not in bare else keys
                with about(f"column {quoted(id)}"):
                    values, bases, own = readings(layout, column, rows, FLOW, day)
                    stated = stated_bases(layout, column, rows)
                    if Basis.ENERGY in bases and (problem := basis_fault(stated, self._basis)):
                        raise InputError(problem)
                units |= {spelling: find_unit(spelling, FLOW) for spelling in own.values()}
                days = pd.Index(sheet.cells[rows, layout.time[0]] if layout.ids else rows)
                if days.has_duplicates:
                    raise InputError(f'has several rows a day for "{id}"; choose with "where"')
                demands[id] = pd.Series(values, days)
            if len({unit.basis for unit in units.values()}) > 1:
                raise InputError(f"{listed(units)} measure different things")
        frame = pd.DataFrame(demands) / float(units[unit := next(iter(units))].factor)
        if gaps := frame.isna().any(axis=1).sum():
            problem = f"{gaps} of {len(frame)} rows have gaps, and are left out"
            self._notes.append(f"{sheet.name}: {problem}")
        return {"demands": frame.dropna().round(9), "unit": unit, "means": keys.means}


def _is_counter(clock: Clock, column: int, amounts: np.ndarray, are_amounts: bool) -> bool:
    sheet, stated = clock.layout.sheet, clock.keys.counter
    if stated is not None and not are_amounts:
        raise InputError('holds no amounts, such as Nm3 or kWh; drop "counter"')
    if stated is None and are_amounts:
        own = words.words(" ".join(sheet.headings[column])) - sheet.names
        if own & words.COUNTER or looks_counted(amounts):
            remedy = "add counter = true, or counter = false if each is its own row's amount"
            raise InputError(f"these look like the running totals of a meter; {remedy}")
    return bool(stated)


class Column(NamedTuple):
    title: str
    name: str
    sheet: Sheet
    place: int

    @property
    def is_label(self) -> bool:
        """Whether it could be an index."""
        return not any("." in text or "," in text for text in self.sheet.distinct(self.place)[0])

    @property
    def texts(self) -> np.ndarray:
        distinct, rows = self.sheet.distinct(self.place)
        return np.array(distinct, str)[rows]

    def numbers(self, quantity: Quantity) -> np.ndarray:
        plain = Layout(self.sheet, [self.place], self.sheet.titles, [], [], [], [], {}, [], [])
        rows = np.arange(len(self.sheet))
        values, bases, _ = readings(plain, self.place, rows, quantity.kind, 0)
        if Basis.ENERGY in bases and stated_bases(plain, self.place, rows):
            raise InputError('samples are on the case\'s "energy_basis"; drop GCV, NCV or the like')
        for row in (values.argmin(), values.argmax()):  # both find a NaN
            with about(self.sheet.place(row)):
                if np.isnan(values[row]):
                    raise InputError("the cell is empty; fill it in")
                quantity.read(values[row], in_file=False)
        return values


def read_columns(table: Any, names: list[str]) -> list[Column]:
    if isinstance(table, str | os.PathLike):
        sheet = open_sheet(Path(), Named(file=str(table)), set(names))
    elif isinstance(table, pd.DataFrame) and not table.empty:
        texts = dict.fromkeys(table.select_dtypes(exclude="number"), str)
        cells = table.astype(texts).to_numpy(object, copy=True, na_value="nan")
        grid = np.vstack([table.columns.astype(str), cells]), "", ""
        sheet = Sheet(grid, 0, Named(file="", decimal="."), set(names))
        sheet.lines = table.index[sheet.lines - 2]
    else:
        raise InputError("points: the table is empty, or is no DataFrame, CSV or .xlsx file")
    return [Column(one.title, one.name, sheet, k) for k, one in enumerate(sheet.headings)]
