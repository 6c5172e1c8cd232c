"""What the time cells of a sheet say, each read once however often it comes."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gasjax.errors import InputError
from gasjax.formats.sheets import timestamps
from gasjax.formats.sheets.grid import Cell, as_text
from gasjax.formats.sheets.keys import File
from gasjax.formats.sheets.layout import Layout
from gasjax.formats.sheets.numbers import agreed_unit, refuse_broken
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import quoted
from gasjax.schema.stamps import DAY, SECOND, Stamps
from gasjax.schema.units import TIME, show

_CLOCK = re.compile(r"(?i)(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))? ?([AP]M)?")
_RANGE = re.compile(r"(\d\d?:\d\d)( ?[-–] ?)(\d\d?:\d\d)")
_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+])")
# A table that begins later than this counts from some epoch, not from the start of the run.
_LATEST_BEGINNING = 10 * 365 * 86400  # [s]

Indices = NDArray[np.intp]


def coded(cells: Iterable[Any]) -> tuple[list[Any], Indices]:
    """The distinct cells in the order of their first rows, and which of them each row has."""
    index: dict[Any, int] = {}
    codes = np.fromiter((index.setdefault(cell, len(index)) for cell in cells), np.intp)
    return list(index), codes


class Moments:
    """Either `seconds`, for durations and clock times, or `readings` of timestamps.

    These, `texts`, `days` and `lengths` have an entry for each distinct time, which `codes` gives.
    """

    def __init__(self, sheet: Sheet, layout: Layout, source: File, zone: str | None) -> None:
        self._sheet, self._source, self._zone = sheet, source, zone
        self._heading = sheet.headings[layout.time[-1]]
        columns: list[Iterable[Cell]] = [sheet.columns[i] for i in (*layout.time, *layout.until)]
        if has_day := len(layout.time) == 2:  # merged cells have the date in their first row
            columns[0] = accumulate(columns[0], _filled)
        distinct, self.codes = coded(zip(*columns, strict=True))
        self._rows = np.unique(self.codes, return_index=True)[1]
        begins = [parts[: len(layout.time)] for parts in distinct]
        ends = [parts[len(layout.time) :] for parts in distinct] if layout.until else []
        if not ends and (ranges := _ranges([parts[-1] for parts in begins], has_day)):
            begins = [(*parts[:-1], one[0]) for parts, one in zip(begins, ranges, strict=True)]
            ends = [one[1:] for one in ranges]
        self.has_ends = bool(ends)
        self.days = coded(parts[0] for parts in begins)[1] if has_day else None
        cells, until = list(map(_joined, begins)), list(map(_joined, ends))
        self.texts = list(map(as_text, cells))
        self.seconds, self.is_clock = np.zeros(0), False
        self.readings: list[Stamps] = []  # one for each order of day and month that fits
        self.lengths: list[Any] = []  # [s] from "from" to "to" on the wall, for each reading
        if any(map(timestamps.is_timestamp, self.texts[:2])):
            self._read_stamps(until)
        else:
            self._read_seconds(cells, until)

    def rises(self) -> bool:
        """Whether the times increase as they stand."""
        options: list[Any] = [one.instants(None) for one in self.readings] or [self.seconds]
        return any((np.diff(times[self.codes]) > 0).all() for times in options)

    def _read_stamps(self, until: list[Cell]) -> None:
        count, ends = len(self.texts), list(map(as_text, until))
        dated = any(map(timestamps.is_timestamp, ends[:2]))
        cells = self.texts + ends * dated
        lines = [self._sheet.lines[row] for row in self._rows] * (1 + dated)
        order, word = self._source.date_order, self._sheet.word
        # With a zone in the case, a heading such as "Time (UTC)" must not be overruled in silence.
        is_utc = self._zone and _UTC.search(f"{self._heading.title} {self._heading.unit}")
        for reading in timestamps.readings(cells, lines, order, zone=self._zone, word=word):
            stamps = Stamps.of(reading)
            if is_utc and stamps.offsets is None:
                stamps = Stamps(stamps.wall, np.zeros_like(stamps.wall))
            self.readings.append(stamps[:count])
            if dated:
                self.lengths.append(_between(stamps[:count], stamps[count:]))
            elif until:
                self.lengths.append(_on_a_dial(self._durations(until) - stamps.wall % DAY / SECOND))

    def _read_seconds(self, cells: list[Cell], until: list[Cell]) -> None:
        self.seconds = self._durations(cells)
        if self.seconds[0] > _LATEST_BEGINNING:
            raise InputError(
                f"its times begin at {show(self.seconds[0], TIME)}, like a spreadsheet's serial "
                "dates or Unix time; format the column as dates, or count from the start of the run"
            )
        clocks = [_CLOCK.fullmatch(text[:40]) for text in self.texts]
        self.is_clock = bool(
            all(clock and not int(clock[1] or 0) for clock in clocks)
            and "day" not in self.texts[0].lower()
            and self.seconds[0] < 86400
            and self._source.time_unit is None
            and not re.search("(?i)elapsed|duration|dauer|offset", self._heading.name)
        )
        if until:
            lengths = self._durations(until) - self.seconds
            self.lengths.append(_on_a_dial(lengths) if self.is_clock else lengths)

    def _durations(self, cells: list[Cell]) -> NDArray[np.float64]:
        name = self._heading.name.lower()
        in_heading = self._heading.unit or (name if name in TIME.units else "")
        times = []
        for row, cell in zip(self._rows, cells, strict=True):
            try:
                times.append(_duration(self._sheet, cell, in_heading, self._source.time_unit))
                if not abs(times[-1]) < 1e30:
                    raise InputError(f"the time {quoted(as_text(cell))} is too large; correct it")
            except InputError as error:
                raise InputError(f"{self._sheet.place(row)}: {error}") from None
        return np.array(times)


def _filled(above: Cell, cell: Cell) -> Cell:
    return cell or above


def _joined(parts: Sequence[Cell]) -> Cell:
    if len(parts) == 1 and not isinstance(parts[0], str):
        return parts[0]
    text = " ".join(" ".join(map(as_text, parts)).split())
    return text.replace(" 0 days ", " ") if len(parts) > 1 else text


def _ranges(cells: list[Cell], has_day: bool) -> list[tuple[str, str]] | None:
    """Cells such as "06:00-07:00", unless what follows the hyphen is an offset from UTC."""
    found = [match for cell in cells if (match := _RANGE.fullmatch(as_text(cell)))]
    if len(found) < len(cells):
        return None
    if (
        has_day
        and found[0][2] == "-"
        and not any(a[3] == b[1] != a[1] for a, b in pairwise(found[:3]))
    ):
        return None
    return [(match[1], match[3]) for match in found]


def _between(begins: Stamps, ends: Stamps) -> NDArray[np.float64]:
    """Whole days are often written from the first to the last, inclusive."""
    first, last = begins.instants(None), ends.instants(None)
    are_days = not (begins.wall % DAY).any() and not (ends.wall % DAY).any()
    meet = np.isin(last[last > first], first).any()
    inclusive = are_days and not meet and np.isin(first, [*last, *(last + DAY)]).any()
    return (last - first) / SECOND + 86400 * inclusive


def _on_a_dial(lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    """An end that is no later than its beginning is on the next day."""
    return np.where(lengths > 0, lengths, lengths + 86400)


def _duration(sheet: Sheet, cell: Cell, in_heading: str, stated: str | None) -> float:
    text = as_text(cell)
    if clock := _CLOCK.fullmatch(text[:40]):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:4])
        hours = hours % 12 + 12 * (clock[5].upper() == "PM") if clock[5] else hours
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if not re.fullmatch(r"[-+−]?[.,]?\d[\d.,'’ ]*([eE][-+]?\d+)?\s*[^\W\d]*", text[:80]):
        refuse_broken(text)
        raise InputError(
            f'{quoted(text)} is not a time; write "4 h", "04:00" or "2025-01-31 04:00", '
            "remove the row, or name the time_column"
        )
    number, in_cell = sheet.number(cell)
    unit = agreed_unit(TIME, in_cell, in_heading, stated)
    if unit is None:
        raise InputError(
            f'the time {quoted(text)} has no unit; head the column "time [h]", add '
            'time_unit = "h", or format serial dates as dates'
        )
    return number * float(unit.factor)
