"""The cells of a CSV file or a worksheet, before anything is known of their meaning."""

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import Any

from gasjax.errors import InputError
from gasjax.schema.sizes import MAX_SERIES_POINTS, MAX_SHEET_CELLS, MAX_TABLE_POINTS

Cell = str | float  # only a workbook has numbers that are not text
Row = tuple[int, list[Cell]]  # with its line, and without empty cells at its end
Probe = Callable[["Grid"], None]  # may refuse a very long grid by its beginning

_MAX_ROWS = MAX_TABLE_POINTS + 1000  # a title may stand above them
_AT_ONCE = 2000  # rows
_PROBED_AT = 3 * MAX_SERIES_POINTS  # rows, among which one row per reading shows several ids


class Grid:
    """The rows that are not empty. They are held by column, which takes a fifth of the memory."""

    def __init__(
        self, rows: Iterable[Row], separator: str | None, probe: Probe | None = None
    ) -> None:
        self.separator = separator  # None in a workbook
        self.word = "line" if separator else "row"
        self.comments: list[str] = []
        self.columns: list[list[Cell]] = []
        self.lines, self.widths = array("q"), array("q")
        known: dict[Any, Any] = {}  # so that a time or an id that repeats is held once
        rows = iter(rows)
        while some := list(islice(rows, _AT_ONCE)):
            before, (lines, cells) = len(self), zip(*some, strict=True)
            self.lines.extend(lines)
            self.widths.extend(map(len, cells))
            width = max(len(self.columns), *self.widths[before:])
            check_size(len(self), len(self) * width)
            self.columns += ([""] * before for _ in range(width - len(self.columns)))
            parts = zip_longest(*cells, fillvalue="")
            for column, part in zip_longest(self.columns, parts, fillvalue=[""] * len(some)):
                column.extend(map(known.setdefault, part, part))
            if len(known) > 100 * _AT_ONCE:
                known.clear()
            if probe and before < _PROBED_AT <= len(self):
                probe(self)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [as_text(column[index]) for column in self.columns[: self.widths[index]]]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def check_size(rows: int, cells: int) -> None:
    if rows > _MAX_ROWS:
        raise InputError(f"has more than {MAX_TABLE_POINTS} rows; thin the table out")
    if cells > MAX_SHEET_CELLS:
        raise InputError(f"has more than {MAX_SHEET_CELLS} cells; thin the table out")


def csv_grid(text: str, probe: Probe | None = None) -> Grid:
    if stated := re.match(r'"?sep=(.)"?.*', text):
        separator, text = stated[1], text[stated.end() :]
    else:
        # Commas come last, since they may be decimal ones.
        lines = list(islice(filter(str.strip, _lines(text)), 200))
        counts = {mark: sum(mark in line.strip() for line in lines) for mark in ";\t|,"}
        separator = next(m for m, n in counts.items() if n >= 0.6 * max(counts.values()))
    check_size(text.count("\n"), text.count(separator))
    comments: list[str] = []
    grid = Grid(_rows(text, separator, comments), separator, probe)
    grid.comments = comments
    return grid


def _rows(text: str, separator: str, comments: list[str]) -> Iterator[Row]:
    line = 0
    try:
        reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
        for row in reader:
            line, cells = reader.line_num, list(map(str.strip, row))
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) == 1 and cells[0].startswith("#"):
                comments += cells[: len(comments) < 100]
            elif cells:
                yield line, [*cells]
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"is not valid CSV after line {line}: {error}; check its quotes") from None


def _lines(text: str) -> Iterator[str]:
    """In pieces, since StringIO takes four bytes for each character."""
    pieces = re.finditer(r"(?s:.{1,1000000}).*\n?", text)
    return chain.from_iterable(io.StringIO(piece[0]) for piece in pieces)
