"""Series that a case file takes from CSV columns."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, StrictBool, StrictStr

from gasjax.errors import InputError
from gasjax.formats.files import locate, read_text
from gasjax.formats.sheets.clock import Clock
from gasjax.formats.sheets.sheet import Sheet, agreed_unit
from gasjax.network.case import Case
from gasjax.network.elements import Node
from gasjax.schema import units
from gasjax.schema.faults import place, quoted
from gasjax.schema.series import Series, StepSeries, stated_series
from gasjax.schema.sizes import MAX_TABLE_POINTS
from gasjax.schema.stated import Statement
from gasjax.schema.table import REPORTED, Reading, Table, exclusive_keys, keys_of, read
from gasjax.schema.values import QuantitySeries, Switching

_STATES = dict.fromkeys(("true", "1", "open", "on", "yes", "wahr"), True)
_STATES |= dict.fromkeys(("false", "0", "closed", "off", "no", "falsch"), False)


class _File(Table):
    file: StrictStr = Field(description="A CSV file, relative to the case file.")
    unit: StrictStr | None = Field(default=None, description="Of the values, if the file has none.")
    time_column: StrictStr | None = Field(
        default=None, description='By default the one called "time" or the like, else the first.'
    )
    time_unit: StrictStr | None = Field(default=None, description="Of times that are bare numbers.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date such as 01/02/2025."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where 1.234 leaves it open."
    )
    encoding: StrictStr | None = Field(
        default=None, description='A code page other than Windows-1252, such as "cp1250".'
    )


class Column(_File):
    """A series from one column of a CSV file."""

    column: StrictStr | None = Field(
        default=None, description="Its heading; by default the element's id."
    )


class Profiles(_File):
    """A CSV file with one column for each of many nodes, headed by their ids."""

    quantity: Literal["demand", "supply", "pressure"] = Field(description="What the columns hold.")
    columns: tuple[StrictStr, ...] | None = Field(
        default=None, description="The nodes to take; by default every column but the time."
    )
    replace: StrictBool = Field(
        default=False, description="A column takes the place of the same quantity in [nodes]."
    )


def series_keys(tables: Any) -> Iterator[tuple[Any, str, QuantitySeries, str, str]]:
    """Where a case file's tables name a column: the entry, its key and kind, its id and place."""
    for name, table in keys_of(Case).items():
        entries: Any = tables.get(name)
        if table.table is None or table.container is None or not isinstance(entries, dict | list):
            continue
        for index, entry in entries.items() if isinstance(entries, dict) else enumerate(entries, 1):
            for key, about in keys_of(table.table).items() if isinstance(entry, dict) else ():
                if isinstance(about.quantity, QuantitySeries) and _names_column(entry.get(key)):
                    where = f"{name}[{index}]" if isinstance(index, int) else place(name, index)
                    label = entry.get("name", "") if isinstance(index, int) else index
                    yield entry, key, about.quantity, str(label), f"{where}.{key}"


def _names_column(value: Any) -> bool:
    return isinstance(value, dict) and "steps" not in value


def read_columns(tables: dict[str, Any], folder: Path, reading: Reading) -> None:
    """Replace every mention of a CSV file in the tables by the series that it holds."""
    library = _Library(folder, Clock(tables.pop("start", None), reading), reading)
    for entry, key, schedule, label, where in series_keys(tables):
        source = _checked(Column, entry[key], where, reading)
        entry[key] = REPORTED
        try:
            if source:
                entry[key] = library.series(source, source.column or label, schedule)
        except InputError as error:
            reading.faults.append(str(error) if library.is_broken(error) else f"{where}: {error}")
    entries = tables.pop("csv", [])
    for index, entry in enumerate(entries if isinstance(entries, list) else [entries], start=1):
        source = _checked(Profiles, entry, f"csv[{index}]", reading)
        if source and isinstance(nodes := tables.setdefault("nodes", {}), dict):
            try:
                _feed(nodes, source, library, reading)
            except InputError as error:
                reading.faults.append(str(error))


def _checked(table: type[Table], entry: Any, where: str, reading: Reading) -> Any:
    before = len(reading.faults)
    source = read(table, entry, where, reading)
    return source if len(reading.faults) == before else None


def _feed(nodes: dict[str, Any], source: Profiles, library: "_Library", reading: Reading) -> None:
    sheet, _ = library.open(source)
    schedule = keys_of(Node)[source.quantity].quantity
    others = [h.name for i, h in enumerate(sheet.headings) if i not in sheet.time_columns]
    for name in filter(None, others) if source.columns is None else source.columns:
        node, where = nodes.setdefault(name, {}), place("nodes", name)
        if not isinstance(node, dict):
            continue
        if source.replace:
            node.pop(source.quantity, None)
        if stated := [key for key in exclusive_keys(Node) if key in node]:
            problem = f"has a {stated[0]} already, and also a column in {source.file}"
            fix = "add replace = true" if stated == [source.quantity] else "drop one"
            reading.fault(where, f'{problem}; {fix}, or list the "columns" to take')
            continue
        try:
            node[source.quantity] = library.series(source, name, schedule)
        except InputError as error:
            node[source.quantity] = REPORTED
            reading.fault(f"{where}.{source.quantity}", error)


class _Library:
    """The CSV files of one case, each read once, on one clock."""

    def __init__(self, folder: Path, clock: Clock, reading: Reading) -> None:
        self.folder, self.clock, self.reading = folder, clock, reading
        self.opened: dict[tuple[Any, ...], tuple[Sheet, list[float]] | InputError] = {}
        self.points = 0

    def is_broken(self, error: InputError) -> bool:
        """Whether the fault is a whole file's, and so the same for all who name it."""
        return any(error is outcome for outcome in self.opened.values())

    def open(self, source: _File) -> tuple[Sheet, list[float]]:
        key = tuple(getattr(source, name) for name in keys_of(_File) if name != "unit")
        if key not in self.opened:
            path, prefix = locate(source.file, self.folder), ""
            try:
                text = read_text(path, encoding=source.encoding, notes=self.reading.notes)
                prefix = f"{path.name}: "
                sheet = Sheet(text, time_column=source.time_column, decimal=source.decimal)
                times = self.clock.times(sheet, source.file, source.time_unit, source.date_order)
                self.opened[key] = sheet, times
            except InputError as error:
                self.opened[key] = InputError(f"{prefix}{error}")
        if isinstance(outcome := self.opened[key], InputError):
            raise outcome
        return outcome

    def series(self, source: _File, name: str, schedule: Any) -> Series | StepSeries:
        sheet, times = self.open(source)
        self.points += len(times)
        if self.points > MAX_TABLE_POINTS:
            raise InputError(f"the series hold more than {MAX_TABLE_POINTS} points; thin them out")
        try:
            column = sheet.find(name)
            rows = [
                row for row in zip(sheet.lines, times, sheet.cells(column), strict=True) if row[2]
            ]
            if not rows:
                raise InputError(f"the column {quoted(name)} is empty; fill it in")
            if isinstance(schedule, Switching):
                series: Any = StepSeries([r[1] for r in rows], [_state(r[0], r[2]) for r in rows])
            else:
                series = _values(sheet, column, rows, source.unit, schedule.kind)
        except InputError as error:
            raise InputError(f"{source.file}: {error}") from None
        if len(rows) < len(times):
            self.reading.notes.append(
                f"{source.file}: {len(times) - len(rows)} of the cells under {quoted(name)} are "
                "empty, and the series passes over them"
            )
        return series


def _state(line: int, cell: str) -> bool:
    if cell.lower() not in _STATES:
        raise InputError(f"line {line}: {quoted(cell)} is not true or false (or 1 or 0)")
    return _STATES[cell.lower()]


def _values(
    sheet: Sheet,
    column: int,
    rows: list[tuple[int, float, str]],
    stated: str | None,
    kind: units.Kind,
) -> Series:
    heading = sheet.headings[column]
    in_heading = "" if heading.unit in ("-", "1") else heading.unit
    scales: dict[str, tuple[float, float, units.Basis]] = {}
    values, bases = [], bytearray()
    for line, _, cell in rows:
        try:
            number, spelling = sheet.number(cell)
            if spelling not in scales:
                unit = agreed_unit(kind, spelling, in_heading, stated) or kind.units.get("")
                if unit is None:
                    raise InputError(
                        f'{quoted(cell)} has no unit; add unit = "{kind.written[0]}" beside the '
                        f'file\'s name, or head the column "{heading.name} [{kind.written[0]}]"'
                    )
                scales[spelling] = float(unit.factor), float(unit.offset), unit.basis
        except InputError as error:
            raise InputError(f"line {line}, column {quoted(heading.name)}: {error}") from None
        factor, offset, basis = scales[spelling]
        values.append(number * factor + offset)
        bases.append(basis)
    spelled = tuple(filter(None, (spelling or in_heading or stated for spelling in scales)))
    statement = Statement(tuple(values), bytes(bases), spelled)
    return stated_series((time for _, time, _ in rows), statement, steps=False)
