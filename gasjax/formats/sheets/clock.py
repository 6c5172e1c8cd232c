"""The time columns of a case's CSV files, as seconds on one clock."""

import re
from datetime import date, datetime
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.sheets import timestamps
from gasjax.formats.sheets.sheet import Sheet, agreed_unit
from gasjax.schema.faults import quoted
from gasjax.schema.table import Reading
from gasjax.schema.units import TIME, show

_CLOCK = re.compile(r"(?i)(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))? ?([AP]M)?")
# A table that begins later than this counts from some epoch, not from the start of the run.
_LATEST_BEGINNING = 10 * 365 * 86400  # [s]


class Clock:
    """Time 0 is the case's `start`, or else the first timestamp that is read."""

    def __init__(self, start: Any, reading: Reading) -> None:
        self.reading = reading
        self.start: datetime | None = None
        self.started_by: str | None = None  # the file whose first timestamp is time 0
        try:
            if start is not None:
                text = start.isoformat() if isinstance(start, date) else start
                self.start = datetime.fromisoformat(text)
        except (TypeError, ValueError):
            problem = f'expected a time such as "2025-01-31 06:00", not {quoted(start)}'
            reading.fault("start", problem)

    def times(self, sheet: Sheet, file: str, unit: str | None, order: str | None) -> list[float]:
        """The time of each row [s]. `unit` and `order` are the case's time_unit and date_order."""
        columns = [sheet.cells(column) for column in sheet.time_columns]
        cells = [" ".join(" ".join(parts).split()) for parts in zip(*columns, strict=True)]
        if any(map(timestamps.is_timestamp, cells[:2])):
            times = self._elapsed(timestamps.readings(cells, sheet.lines, order), cells[-1], file)
        else:
            times = _durations(sheet, cells, unit)
        for index in range(1, len(times)):
            if times[index] <= times[index - 1]:
                raise InputError(
                    f"line {sheet.lines[index]}: {quoted(cells[index])} does not come after "
                    f"{quoted(cells[index - 1])}; times must increase, so sort the rows, drop "
                    "repeats, and add the date or the offset from UTC if the clock turns back"
                )
        return times

    def _elapsed(self, readings: list[list[datetime]], sample: str, file: str) -> list[float]:
        if self.start and (self.start.tzinfo is None) != (readings[0][0].tzinfo is None):
            other = self.started_by or '"start"'
            raise InputError(f"its times and {other} need a time zone both, or neither")
        if self.started_by:
            readings = [stamps for stamps in readings if stamps[0] == self.start]
            if not readings:
                raise InputError(
                    f"starts at another time than {self.started_by}; say which is time 0 with "
                    f'start = "{self.start}" at the top of the case'
                )
        times, *others = (
            [(stamp - (self.start or stamps[0])).total_seconds() for stamp in stamps]
            for stamps in readings
        )
        if any(other != times for other in others):
            raise InputError(
                f"in dates such as {quoted(sample)} the day or the month could come first; "
                'add date_order = "dmy" or "mdy" beside the file\'s name'
            )
        if self.start is None:
            self.start, self.started_by = readings[0][0], file
        elif not self.started_by and not times[0] <= 0 <= times[-1]:
            self.reading.notes.append(
                f'"start" lies outside the times of {file}, where its series are constant'
            )
        return times


def _durations(sheet: Sheet, cells: list[str], stated: str | None) -> list[float]:
    heading = sheet.headings[sheet.time_columns[0]]
    named = heading.name.lower() if heading.name.lower() in TIME.units else ""
    in_heading = heading.unit or named
    times = []
    for line, cell in zip(sheet.lines, cells, strict=True):
        try:
            times.append(_duration(sheet, cell, in_heading, stated))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if times[0] > _LATEST_BEGINNING:
        raise InputError(
            f"its times begin at {show(times[0], TIME)}, like a spreadsheet's serial dates or Unix "
            "time; format the column as dates, or count from the start of the run"
        )
    return times


def _duration(sheet: Sheet, cell: str, in_heading: str, stated: str | None) -> float:
    if clock := _CLOCK.fullmatch(cell[:40]):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:4])
        hours = hours % 12 + 12 * (clock[5].upper() == "PM") if clock[5] else hours
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if not re.fullmatch(r"[-+−]?[.,]?\d[\d.,'’ ]*([eE][-+]?\d+)?\s*[^\W\d]*", cell[:80]):
        raise InputError(
            f'{quoted(cell)} is not a time; write "4 h", "04:00" or "2025-01-31 04:00", '
            "remove the row, or name the time_column"
        )
    number, in_cell = sheet.number(cell)
    unit = agreed_unit(TIME, in_cell, in_heading, stated)
    if unit is None:
        raise InputError(
            f'the time {quoted(cell)} has no unit; head the column "time [h]", add '
            'time_unit = "h", or format serial dates as dates'
        )
    return number * float(unit.factor)
