"""The series in the sheets of one case."""

from pathlib import Path
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.sheets.clock import Clock
from gasjax.formats.sheets.keys import File
from gasjax.formats.sheets.layout import layout_of
from gasjax.formats.sheets.readings import is_amount, readings
from gasjax.formats.sheets.sheet import open_sheet
from gasjax.schema.faults import about, quoted
from gasjax.schema.series import StepSeries, stated_series, with_source
from gasjax.schema.stamps import HOUR, SECOND, check_zone, read_stamp
from gasjax.schema.stated import Statement
from gasjax.schema.units import FLOW, Basis
from gasjax.schema.values import QuantitySeries, Switching


class Library:
    """Each sheet is read once. `names` are the headings and ids that the case may look for."""

    def __init__(self, folder: Path, names: set[str], start: Any, zone: Any) -> None:
        self._folder, self._names, self._clocks = folder, names, dict[str, Any]()
        with about("start or timezone"):
            zone = None if zone is None else check_zone(str(zone))
            self._calendar = None if start is None else read_stamp(start), zone

    def clock(self, keys: File, quantity: str) -> Clock:
        key = repr([quantity, *(getattr(keys, name) for name in File.model_fields)])
        if key not in self._clocks:
            try:
                with about((sheet := open_sheet(self._folder, keys, self._names)).name):
                    self._clocks[key] = Clock(layout_of(sheet, quantity), keys, *self._calendar)
            except InputError as error:
                self._clocks[key] = error
        if isinstance(clock := self._clocks[key], InputError):
            raise clock.with_traceback(None)
        return clock

    def series(self, keys: File, quantity: str, name: str, schedule: QuantitySeries) -> Any:
        clock = self.clock(keys, quantity)
        layout, sheet = clock.layout, clock.layout.sheet
        with about(sheet.name):
            column, rows = layout.locate(name)
            rows, times, source = clock.timeline(rows)
        kind = None if isinstance(schedule, Switching) else schedule.kind
        lengths = source.lengths * source.regular
        with about(f"{sheet.name}: column {quoted(sheet.headings[column].name)}"):
            values, bases, units = readings(layout, column, rows, kind, lengths)
        roles = {"time": layout.time + layout.until, "id": layout.ids, "values": [column]}
        columns = {role: list(map(sheet.title, own)) for role, own in roles.items()}
        source = source._replace(name=sheet.name, keys=keys, columns=columns, units=(*units,))
        if not (kept := ~np.isnan(values)).all():
            times, stamps = np.array(times)[kept], source.stamps and source.stamps[kept]
            source = source._replace(stamps=stamps, lengths=source.lengths[kept])
        if kind is None:
            return with_source(StepSeries(times, values[kept]), source)
        wall = source.stamps.wall if source.stamps else np.array(times) * SECOND
        is_nominated = kind is FLOW and Basis.ENERGY in bases and not (wall % HOUR).any()
        steps = clock.ends or clock.ending or clock.gas_days or any(map(is_amount, units))
        steps = keys.interpolation == "step" if keys.interpolation else steps or is_nominated
        spellings = tuple(filter(None, units.values()))
        stated = Statement(tuple(values[kept].tolist()), bases[kept].tobytes(), spellings)
        return with_source(stated_series(times, stated, bool(steps)), source)
