"""A sheet whose layout and times are known, and the series in it."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.sheets import intervals
from gasjax.formats.sheets.cells import statement, states
from gasjax.formats.sheets.clock import Clock, Timeline
from gasjax.formats.sheets.grid import Grid, as_text
from gasjax.formats.sheets.keys import File
from gasjax.formats.sheets.layout import (
    REMARK_NAME,
    UNIT_NAME,
    instants_layout,
    is_text,
    time_layout,
    with_readings,
)
from gasjax.formats.sheets.moments import Indices, Moments, coded
from gasjax.formats.sheets.numbers import is_broken, refuse_broken
from gasjax.formats.sheets.sheet import Sheet
from gasjax.formats.sheets.titles import other_unit
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.series import Series, StepSeries, stated_series, with_source
from gasjax.schema.sizes import MAX_ELEMENTS, MAX_SERIES_POINTS
from gasjax.schema.units import Kind
from gasjax.schema.values import QuantitySeries, Switching

_TOO_LONG = f"has more than {MAX_SERIES_POINTS} rows in a series; thin it out"


def refuse_if_wide(head: Grid, source: File, quantity: str) -> None:
    """Only a sheet with one row per reading may have more rows than a series has points."""
    try:
        sheet = Sheet(head, time_column=source.time_column, decimal=source.decimal)
        layout = with_readings(sheet, time_layout(sheet, source.time_column), source, quantity)
    except InputError:
        return  # the whole sheet will tell
    if layout.node is None:
        raise InputError(_TOO_LONG)


class SeriesTable:
    """One column for each series, or one row for each reading."""

    def __init__(
        self, sheet: Sheet, name: str, source: File, clock: Clock, by_heading: bool, quantity: str
    ) -> None:
        """`by_heading` says that the case asks for headings which the sheet has."""
        self.sheet, self.name = sheet, name
        self.notes: list[str] = []
        self._layout = time_layout(sheet, source.time_column)
        if source.node_column or source.value_column or not by_heading:
            self._layout = with_readings(sheet, self._layout, source, quantity)
        self._groups = self._grouped()
        if max(map(len, self._groups.values())) > MAX_SERIES_POINTS:
            raise InputError(_TOO_LONG)
        moments = self._by_first_column(source, clock) if by_heading else None
        moments = moments or Moments(sheet, self._layout, source, clock.zone)
        rows = list(self._groups.values())
        timelines, notes = clock.timelines(sheet, moments, rows, any_order=self.is_long)
        self._timelines = dict(zip(self._groups, timelines, strict=True))
        self._steps = source.interpolation == "step" or (
            moments.has_ends and not source.interpolation
        )
        self._ids = {id.casefold(): id for id in self._groups}
        self._times: dict[int, list[float]] = {}  # so that series share their numbers
        for note in notes:
            self._note(note)
        pairs = zip(rows, timelines, strict=True) if moments.has_ends else ()
        if gaps := [g for own, one in pairs for g in intervals.gaps(sheet, own[one.order], one)]:
            self._note(intervals.note_on(sheet, gaps))

    @property
    def is_long(self) -> bool:
        return self._layout.node is not None

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {text}")

    def _grouped(self) -> dict[str, Indices]:
        """The rows of each id. Under headings, all series have all rows."""
        if (column := self._layout.node) is None:
            return {"": np.arange(len(self.sheet.lines))}
        ids, codes = coded(self.sheet.cells(column))
        if len(ids) > MAX_ELEMENTS:
            raise InputError(f'has more than {MAX_ELEMENTS} ids; check the "node_column"')
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for id, own in zip(ids, rows, strict=True):
            try:
                if is_broken(id):
                    refuse_broken(id)
                if not id:
                    raise InputError("has no id; fill it in, or remove the row")
            except InputError as error:
                raise InputError(f"{self.sheet.place(own[0])}: {error}") from None
        return dict(zip(ids, rows, strict=True))

    def _by_first_column(self, source: File, clock: Clock) -> Moments | None:
        """Cases of format 1 may take a line from a CSV file whose other columns they ignore."""
        layout = self._layout
        if self.is_long or not self.sheet.separator or clock.zone or source.interpolation == "step":
            return None
        if clock.start and not layout.until:
            return None
        try:
            plain = instants_layout(self.sheet, source.time_column)
            if plain == layout or not (moments := Moments(self.sheet, plain, source, None)).rises():
                return None
        except InputError:
            return None
        if layout.until and not source.interpolation:
            ends = quoted(self.sheet.headings[layout.until[-1]].name)
            self._note(
                f"the column {ends} is passed over, and the values are joined by lines; add "
                'interpolation = "step" beside the file\'s name if each holds until then, or '
                'else "linear"'
            )
        self._layout = plain
        return moments

    def ids(self, nodes: Collection[str]) -> list[str]:
        """All that have a series here. Columns of words are remarks, unless they name `nodes`."""
        if self.is_long:
            return list(self._groups)
        ids, remarks, sheet = [], [], self.sheet
        for column, heading in enumerate(sheet.headings):
            if column in (*self._layout.time, *self._layout.until):
                continue
            if heading.name in nodes or (
                heading.name
                and not REMARK_NAME.fullmatch(heading.name)
                and not is_text(sheet, column)
            ):
                ids.append(heading.name)
            elif heading.name:
                remarks.append(heading.name)
            elif column > self._layout.time[0] and any(
                cell != "" for cell in sheet.columns[column]
            ):
                self._note(f"column {column + 1} has no heading, and is passed over")
        if remarks and not ids:
            raise InputError(
                f"{self.name}: has no numbers under {listed(remarks)}; head each column of values "
                'with the id of its node, or for one row per reading name the "node_column"'
            )
        if remarks:
            self._note(
                f"passed over as remarks: {listed(remarks, 8)}; "
                'listing the "columns" to take leaves this note out'
            )
        return ids

    def points(self, name: str) -> int:
        """How many a series has at most."""
        return len(self._groups.get(self._id(name), ()))

    def _id(self, name: str) -> str:
        if not self.is_long:
            return ""
        return name if name in self._groups else self._ids.get(name.strip().casefold(), name)

    def series(self, name: str, unit: str | None, schedule: QuantitySeries) -> Series | StepSeries:
        sheet, id = self.sheet, self._id(name)
        if id not in self._groups:
            hint = suggestion(name, self._groups) or f"; it has {listed(self._groups, 6)}"
            raise InputError(f"has no rows for {quoted(name)}{hint}")
        column = sheet.find(name) if self._layout.value is None else self._layout.value
        timeline = self._timelines[id]
        rows = self._groups[id][timeline.order].tolist()
        cells = list(map(sheet.columns[column].__getitem__, rows))
        times, source = self._times_of(timeline), timeline.source._replace(name=self.name)
        if timeline.lengths is not None:
            source = source._replace(lasts=float(timeline.lengths[-1]))
        if empty := cells.count(""):
            if empty == len(cells):
                raise InputError(f"the column {quoted(name)} is empty; fill it in")
            kept = [index for index, cell in enumerate(cells) if cell != ""]
            rows, cells, times = ([one[index] for index in kept] for one in (rows, cells, times))
            source = source._replace(rows=source.rows[kept])
            self._note(
                f"{empty} of the cells {'for' if self.is_long else 'under'} {quoted(name)} are "
                "empty, and the series passes over them"
            )
        if isinstance(schedule, Switching):
            return with_source(StepSeries(times, states(sheet, rows, cells)), source)
        beside = self._layout.unit
        units = None if beside is None else [as_text(sheet.columns[beside][row]) for row in rows]
        stated = statement(sheet, column, rows, cells, units, unit, schedule.kind)
        self._compare_units(stated.units, schedule.kind)
        return with_source(stated_series(times, stated, self._steps), source)

    def _times_of(self, timeline: Timeline) -> Any:
        if id(timeline) not in self._times:
            self._times[id(timeline)] = timeline.times.tolist()
        return self._times[id(timeline)]

    def _compare_units(self, used: Sequence[str], kind: Kind) -> None:
        texts = {"its title": self.sheet.titles}
        for column in () if self.is_long else self.sheet.named(UNIT_NAME):
            texts[f"its column {quoted(self.sheet.headings[column].name)}"] = [
                self.sheet.top(column)
            ]
        for where, text in texts.items() if len(used) == 1 else ():
            if text and (other := other_unit(text, used[0], kind)):
                self._note(
                    f"{where} says {quoted(other)}, but the values are read in {quoted(used[0])}; "
                    "correct the one that is wrong"
                )
