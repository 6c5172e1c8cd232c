"""The sheets of one case, each read once, on one clock."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.files import locate
from gasjax.formats.sheets.clock import Clock
from gasjax.formats.sheets.keys import File
from gasjax.formats.sheets.opening import open_grid
from gasjax.formats.sheets.sheet import Sheet
from gasjax.formats.sheets.table import SeriesTable, refuse_if_wide
from gasjax.schema.series import Series, StepSeries
from gasjax.schema.sizes import MAX_TABLE_POINTS
from gasjax.schema.table import keys_of


class Library:
    def __init__(
        self, folder: Path, start: datetime | None, zone: str | None, notes: list[str]
    ) -> None:
        self._folder, self._clock, self._notes = folder, Clock(start, zone), notes
        self._opened: dict[tuple[Any, ...], Any] = {}
        self._points = 0

    def is_broken(self, error: InputError) -> bool:
        """Whether the fault is a whole file's, and so the same for all who name it."""
        return any(error is outcome for outcome in self._opened.values())

    def notes(self) -> list[str]:
        tables = (one for one in self._opened.values() if isinstance(one, SeriesTable))
        return [note for table in tables for note in table.notes]

    def table(self, source: File, names: Sequence[str] | None, quantity: str) -> SeriesTable:
        """The sheet, laid out for taking `names` from it, or else all its series."""
        key = source.file, source.sheet, source.encoding, source.time_column, source.decimal
        sheet, name, hint = self._once(key, lambda: self._sheet(source, quantity))
        by_heading = names is not None and any(map(sheet.has, names))

        def laid_out() -> SeriesTable:
            try:
                return SeriesTable(sheet, name, source, self._clock, by_heading, quantity)
            except InputError as error:
                raise InputError(f"{name}: {error}{hint}") from None

        keys = (getattr(source, key) for key in keys_of(File) if key != "unit")
        is_wide = by_heading and not source.node_column
        return self._once((*keys, by_heading, is_wide or quantity), laid_out)

    def reserve(self, table: SeriesTable, names: Sequence[str]) -> None:
        """Count the points before any is read."""
        self._points += sum(map(table.points, names))
        if self._points > MAX_TABLE_POINTS:
            raise InputError(
                f"{table.name}: the series hold more than {MAX_TABLE_POINTS} points; thin them out"
            )

    def series(
        self, table: SeriesTable, name: str, unit: str | None, schedule: Any
    ) -> Series | StepSeries:
        try:
            return table.series(name, unit, schedule)
        except InputError as error:
            raise InputError(f"{table.name}: {error}") from None

    def _once(self, key: tuple[Any, ...], work: Callable[[], Any]) -> Any:
        if key not in self._opened:
            try:
                self._opened[key] = work()
            except InputError as error:
                self._opened[key] = error
        if isinstance(outcome := self._opened[key], InputError):
            raise outcome.with_traceback(None)
        return outcome

    def _sheet(self, source: File, quantity: str) -> tuple[Sheet, str, str]:
        path = locate(source.file, self._folder)
        grid, name, hint = open_grid(
            path,
            source.file,
            sheet=source.sheet,
            encoding=source.encoding,
            notes=self._notes,
            probe=lambda head: refuse_if_wide(head, source, quantity),
        )
        try:
            return Sheet(grid, time_column=source.time_column, decimal=source.decimal), name, hint
        except InputError as error:
            raise InputError(f"{name}: {error}{hint}") from None
