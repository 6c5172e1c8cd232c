"""A table with one sample to a row, from a CSV file or a data frame."""

import dataclasses
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.files import read_text
from gasjax.formats.sheet import Sheet, _heading, _is_unit_row, _split
from gasjax.network import units
from gasjax.network.faults import quoted
from gasjax.network.fields import Quantity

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

    def numbers(self, quantity: Quantity) -> np.ndarray:
        """The cells in SI, checked."""
        values = np.empty(len(self.cells))
        row = 0
        try:
            scales: dict[str, tuple[float, float]] = {}
            for row, cell in enumerate(self.cells):
                number, unit = self._number(cell)
                if unit not in scales:
                    scales[unit] = self._scale(unit or self.unit, quantity.kind)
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

    def _scale(self, spelling: str, kind: units.Kind) -> tuple[float, float]:
        if kind is units.NUMBER and spelling in ("", "-", "1"):
            return 1.0, 0.0
        if not spelling:
            raise InputError(
                f'a unit is missing; title the column "{self.name} [{kind.written[0]}]"'
            )
        unit = units.find_unit(spelling, kind)
        return float(unit.factor), float(unit.offset)


def read_columns(table: Any) -> list[Column]:
    if isinstance(table, pd.DataFrame):
        if table.empty:
            raise InputError("points: the table is empty; give one row per sample")
        return [_of_frame(str(title), cells) for title, cells in table.items()]
    if not isinstance(table, str | os.PathLike):
        raise InputError(
            f"points: expected a pandas DataFrame or the path of a CSV file, not {quoted(table)}"
        )
    text = read_text(table)
    try:
        return _Samples(text).columns()
    except InputError as error:
        raise InputError(f"{table}: {error}") from None


def _of_frame(title: str, cells: pd.Series) -> Column:
    def split(text: str) -> tuple[float, str]:
        number, _, unit = text.strip().partition(" ")
        return units.parse(number, units.NUMBER)[0], unit

    heading = dataclasses.astuple(_heading(title, ""))
    return Column(*heading, cells.tolist(), lambda row: f"row {cells.index[row]}", split)  # type: ignore[call-arg,arg-type]


class _Samples(Sheet):
    """A sheet that has no column of times, and may have a single column."""

    def __init__(self, text: str) -> None:
        self.separator, rows = _split(text)
        # A title has fewer cells than the header, and may well begin with a number.
        widest = max((sum(map(bool, cells)) for _, cells in rows[:20]), default=0)
        has_words = [not any(map(_NUMERIC.fullmatch, cells)) for _, cells in rows[:20]]
        if self.separator == "," and all(
            len(cells) == 1 if words else re.fullmatch(r"[-+]?\d+(,\d+)?", ",".join(cells))
            for (_, cells), words in zip(rows, has_words, strict=False)
        ):  # one column, with decimal commas
            self.separator, rows = ";", [(line, [",".join(cells)]) for line, cells in rows]
            widest = 1
        starts = (
            index
            for index, words in enumerate(has_words)
            if not words and index and 2 * sum(map(bool, rows[index - 1][1])) >= widest
        )
        first = next(starts, 0)
        has_units = first > 1 and _is_unit_row(rows[first - 1][1])
        if not first or not has_words[first - 1 - has_units]:
            raise InputError(
                "needs a header row that names inputs or compressors, and under it one row of "
                "numbers per sample"
            )
        titles = rows[first - 1 - has_units][1]
        below = (rows[first - 1][1] if has_units else []) + [""] * len(titles)
        self.headings = [_heading(*pair) for pair in zip(titles, below, strict=False)]
        self.lines = [line for line, _ in rows[first:]]
        self._rows = [cells for _, cells in rows[first:]]
        for line, cells in rows[first:]:
            if len(cells) > len(titles):
                raise InputError(
                    f"line {line} has {len(cells)} cells under {len(titles)} headings; if it has "
                    "decimal commas, save the file with semicolons between the cells"
                )
        self._decimal = self._decimal_mark()

    def columns(self) -> list[Column]:
        def place(row: int) -> str:
            return f"line {self.lines[row]}"

        return [
            Column(heading.title, heading.name, heading.unit, self.cells(k), place, self._parts)
            for k, heading in enumerate(self.headings)
        ]

    def _parts(self, cell: str) -> tuple[float, str]:
        try:
            return self.number(cell)
        except InputError as error:
            # The remedies of a series do not apply here.
            problem = str(error).rpartition("; ")[0]
            remedy = "write it with four decimals" if "could have" in problem else "correct it"
            raise InputError(f"{problem}; {remedy}") from None
