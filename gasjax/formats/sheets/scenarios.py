"""A table with one sample to a row, from a CSV file, a workbook or a data frame."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.formats.sheets.grid import Grid
from gasjax.formats.sheets.keys import PastDays
from gasjax.formats.sheets.numbers import is_broken
from gasjax.formats.sheets.opening import Opened, open_grid
from gasjax.formats.sheets.sheet import Sheet, is_unit_row
from gasjax.schema import units
from gasjax.schema.faults import quoted
from gasjax.schema.headings import split_heading
from gasjax.schema.sizes import MAX_TABLE_POINTS
from gasjax.schema.values import Quantity

_HEAD = 50  # rows among which the header is looked for
_NEEDS = "needs a header row that names inputs or compressors, and under it one row per sample"
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum(me)?|gesamt):?")
_GAP = re.compile(r"(?i)|nan|#?n/?a|null|-")
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?\s*(%|[a-zA-Z()]{2,8})?")


@dataclasses.dataclass
class Column:
    """Its title, whole and split into a name and a unit in brackets, and its cells."""

    title: str
    name: str
    unit: str
    cells: Sequence[Any]
    place: Callable[[int], str]  # of a cell, for messages
    split: Callable[[str], tuple[float, str]]  # a text into its number and any unit

    @property
    def is_label(self) -> bool:
        """Whether it could be an index: it holds no fractions."""
        return not any(re.fullmatch(r"[-+]?\d*[.,]\d+", str(cell)) for cell in self.cells)

    @property
    def is_numeric(self) -> bool:
        return all(_NUMERIC.fullmatch(str(cell)) for cell in self.cells if cell != "")

    def with_gaps(self) -> tuple[np.ndarray, str]:
        """The cells' numbers, NaN where one is empty, and the unit that they have, if any."""
        values, spellings = np.full(len(self.cells), np.nan), set()
        for row, cell in enumerate(self.cells):
            try:
                if not _GAP.fullmatch(str(cell)):
                    values[row], unit = self._number(cell)
                    spellings.add(unit)
                if len(spellings) > 1:
                    raise InputError("its unit differs from that above; use one for the column")
            except InputError as error:
                raise InputError(f"{self.place(row)}: {error}") from None
        return values, "".join(spellings)

    def numbers(self, quantity: Quantity) -> np.ndarray:
        """The cells in SI, checked."""
        values = np.empty(len(self.cells))
        row = 0
        try:
            scales: dict[str, tuple[float, float]] = {}
            for row, cell in enumerate(self.cells):
                number, unit = self._number(cell)
                if unit not in scales:
                    scales[unit] = self._scale(unit, quantity.kind)
                values[row] = number * scales[unit][0] + scales[unit][1]
            for row in (int(values.argmin()), int(values.argmax())):
                quantity.read(values[row], in_file=False)
        except InputError as error:
            raise InputError(f"{self.place(row)}: {error}") from None
        return values

    def _number(self, cell: Any) -> tuple[float, str]:
        if isinstance(cell, str) and cell:
            return self.split(cell)
        if isinstance(cell, str) or pd.isna(cell) is True:
            raise InputError("the cell is empty; fill it in, or remove the row")
        return Quantity().read(cell, in_file=False), ""

    def _scale(self, in_cell: str, kind: units.Kind) -> tuple[float, float]:
        spelling = in_cell or ("" if self.unit in ("-", "1") else self.unit)
        if not spelling and kind is not units.NUMBER:
            raise InputError(
                f'a unit is missing; title the column "{self.name} [{kind.written[0]}]"'
            )
        unit = units.find_unit(spelling, kind)
        return float(unit.factor), float(unit.offset)


def read_columns(table: Any, names: Collection[str]) -> list[Column]:
    """The header of a file is the row that mentions `names`; titles may stand above it."""
    if isinstance(table, pd.DataFrame):
        if table.empty:
            raise InputError("points: the table is empty; give one row per sample")
        return [_of_frame(str(title), cells) for title, cells in table.items()]
    if not isinstance(table, str | os.PathLike):
        raise InputError(
            f"points: expected a pandas DataFrame, or a CSV or .xlsx file, not {quoted(table)}"
        )
    grid, name, has_others = open_grid(table, str(table))
    hint = " (only the first sheet is read; move yours to the front)" if has_others else ""
    return _by_heading(Opened(grid, name, hint), names, _NEEDS)


def sheet_columns(
    path: os.PathLike[str], source: PastDays, names: Collection[str], needs: str, notes: list[str]
) -> list[Column]:
    """The same of a file that a case names. `needs` says what it has to hold."""
    opened = open_grid(path, source.file, sheet=source.sheet, encoding=source.encoding, notes=notes)
    return _by_heading(opened, names, needs, source)


def _by_heading(
    opened: Opened, names: Collection[str], needs: str, source: PastDays | None = None
) -> list[Column]:
    grid, name, hint = opened
    try:
        return _Samples(grid, names, needs, source).by_heading()
    except InputError as error:
        raise InputError(f"{name}: {error}{hint}") from None


def _of_frame(title: str, cells: pd.Series) -> Column:
    def split(text: str) -> tuple[float, str]:
        number, _, unit = text.strip().partition(" ")
        return units.parse(number, units.NUMBER)[0], unit

    def place(row: int) -> str:
        return f"row {cells.index[row]}"

    heading = split_heading(title, "")
    return Column(heading.title, heading.name, heading.unit, cells.tolist(), place, split)


class _Samples(Sheet):
    """A sheet that has no column of times, and may have a single column."""

    def __init__(
        self, grid: Grid, names: Collection[str], needs: str, source: PastDays | None
    ) -> None:
        header = _header_row(grid, names, needs)
        if grid.widths[header] == 1 and grid.separator == ",":  # these can only be decimal commas
            grid = Grid(((n, [",".join(grid.row(k))]) for k, n in enumerate(grid.lines)), ";")
        first = header + 1 + is_unit_row(grid.row(header + 1))
        if first == len(grid):
            raise InputError(needs)
        if len(grid) - first > MAX_TABLE_POINTS:
            raise InputError(
                f"has more than {MAX_TABLE_POINTS} rows; split it, or pass a DataFrame"
            )
        self._take(grid, header, first)
        if any(map(_TOTAL.fullmatch, grid.row(-1))):
            raise InputError(f"{self.place(-1)} looks like a row of totals; remove it")
        self._stated_decimal, self._has_keys = source.decimal if source else None, bool(source)

    def by_heading(self) -> list[Column]:
        return [
            Column(
                *heading,
                self.columns[k] if heading.name else self.cells(k),
                self.place,
                self._parts,
            )
            for k, heading in enumerate(self.headings)
        ]

    def _parts(self, cell: str) -> tuple[float, str]:
        try:
            return self.number(cell)
        except InputError as error:
            if is_broken(cell) or (self._has_keys and "could have" in str(error)):
                raise
            # The remedies of a series do not apply here.
            problem = str(error).rpartition("; ")[0]
            remedy = "write it with four decimals" if "could have" in problem else "correct it"
            raise InputError(f"{problem}; {remedy}") from None


def _header_row(grid: Grid, names: Collection[str], needs: str) -> int:
    """The first row with the most of `names`, or else the widest one without numbers."""
    known = {name.casefold() for name in names}

    def merit(index: int) -> tuple[int, int]:
        titles = [split_heading(cell.casefold(), "") for cell in grid.row(index) if cell]
        found = [bool(known & {t.title, t.name, t.name.rpartition("@")[0].strip()}) for t in titles]
        others = (t.title for t, is_known in zip(titles, found, strict=True) if not is_known)
        return sum(found), 0 if any(map(_NUMERIC.fullmatch, others)) else len(titles)

    header = max(range(min(len(grid) - 1, _HEAD)), key=merit, default=None)
    if header is None or not any(merit(header)):
        raise InputError(needs)
    return header
