"""A table as people save it: a title, a header, perhaps a row of units, and rows of data."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.files import locate, read_bytes
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, decimal_marks, is_unit, kind_of
from gasjax.formats.sheets.grids import Grid, grids
from gasjax.formats.sheets.keys import Named
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.headings import Heading, split_heading
from gasjax.schema.sizes import MAX_SHEET_BYTES
from gasjax.schema.units import TIME


def open_sheet(folder: Path, keys: Named, names: Collection[str]) -> "Sheet":
    """A file's first table. `names` are those that a case may look for."""
    content, notes = read_bytes(locate(keys.file, folder), MAX_SHEET_BYTES), list[str]()
    names = {name.casefold() for name in names}
    with about(keys.file):
        for grid in grids(content, keys.sheet, keys.encoding):
            header = _header(grid.cells, names)
            if header is not None and len(sheet := Sheet(grid, header, keys, names)):
                sheet.titles += notes
                return sheet
            notes += map(as_text, grid.cells[:50].flat)
        raise InputError("needs a header row, and under it rows of values")


def _header(cells: np.ndarray, names: set[str]) -> int | None:
    """Above the first rows of data, the one with the most known words and the fewest values."""
    merits, data = {}, 0
    for index, row in enumerate(cells[:200]):
        texts = [split_heading(as_text(cell)).name for cell in row if cell != ""]
        known = [t for t in texts if names & {t.casefold(), re.split("[@ _]", t.casefold())[0]}]
        times = sum(bool(words.words(text) & words.TIME) for text in texts)
        values = _values(texts)
        score = times + len(known) + _values(known) - 2 * values
        if (data := data + 1 if merits and values > 1 + times else 0) == 2:
            break
        if texts and score >= 0 and (known == texts or _values(cells[index + 1 : index + 5].flat)):
            merits[index] = bool(times and score and texts[1:]), score, len(texts)
    best = max(merits, key=merits.__getitem__, default=None)
    return best if best is not None and (merits[best][1] or data) else None


def _values(cells: Iterable[Any]) -> int:
    return sum(bool(kind_of(as_text(cell))) for cell in cells)


def _has_units(row: list[str]) -> bool:
    return any(is_unit(cell) or cell in TIME.units or cell[:1] in {*"[(-"} for cell in row)


class Sheet:
    """The rows of data that `keys` selects."""

    def __init__(self, grid: Grid, header: int, keys: Named, names: set[str]) -> None:
        self.cells, self.separator, title = grid
        self.keys, self.names, self.columns = keys, names, range(grid.cells.shape[1])
        self.name = f"{keys.file}, sheet {quoted(title)}" if title else keys.file
        self.lines, self._distinct = np.arange(len(grid.cells)) + 1, dict[int, Any]()
        self.above, units = list(map(self.row, range(header))), [""] * len(self.columns)
        self.titles, first = [title, *map(" ".join, self.above)], header + 1
        while first + 1 < len(self) and not _values(row := self.row(first)):
            if row[0] and not _has_units(row):
                break
            units, first = row if _has_units(row) else units, first + 1
        self.headings = list(map(self._heading, self.row(header), units))
        self._keep(slice(first, None))
        self._select_rows()

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[str]:
        return list(map(as_text, self.cells[row]))

    def place(self, row: Any) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def title(self, column: int) -> str:
        return self.headings[column].title

    def headed(self, columns: Iterable[int], wanted: set[str]) -> list[int]:
        """Those whose headings have one of these words."""
        return [column for column in columns if words.words(self.headings[column].name) & wanted]

    def find(self, name: str) -> int:
        found = [c for c, heading in enumerate(self.headings) if name in heading[:2]]
        found = found or [c for c in self.columns if name.casefold() in self.headings[c].spellings]
        if found[1:]:
            raise InputError(f"has {len(found)} columns {quoted(name)}; rename all but one")
        if not found:
            names = listed((heading.name for heading in self.headings), 12)
            raise InputError(f'has no column {quoted(name)}; name a "column" of {names}')
        return found[0]

    def distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column's different texts, and which of them each row has."""
        if column not in self._distinct:
            codes, cells = pd.factorize(self.cells[:, column])
            self._distinct[column] = list(map(as_text, cells)), codes
        return self._distinct[column]

    def among(self, column: int, wanted: Collection[str]) -> np.ndarray:
        """For each row, whether its cell is one of these, in any case."""
        texts, codes = self.distinct(column)
        return np.array([text.casefold().rstrip(":") in wanted for text in texts], bool)[codes]

    def kind(self, column: int) -> str:
        """What its first cells hold."""
        kinds = {kind_of(as_text(cell)) for cell in pd.unique(self.cells[:1000, column])[:4]}
        return next((k for k in ("stamp", "date", "clock", "duration", "number") if k in kinds), "")

    @cached_property
    def decimal(self) -> str | None:
        """The mark of the first number that can be read in one way only."""
        numeric = (self.cells[:, c] for c in self.columns if self.kind(c) in ("number", "duration"))
        texts = (cell for cells in numeric for cell in pd.unique(cells) if isinstance(cell, str))
        marks = (decimal_marks(text) for text in texts if "." in text or "," in text)
        shown = self.keys.decimal or next((own[0] for own in marks if len(own) == 1), None)
        return shown or ("." if self.separator == "," else None)

    def _keep(self, rows: Any) -> None:
        if len(self.lines[rows]) < len(self):
            self.lines, self.cells, self._distinct = self.lines[rows], self.cells[rows], {}

    def _heading(self, title: str, below: str) -> Heading:
        heading = split_heading(title, below * (below != title))
        if title.casefold() in self.names - {heading.name.casefold()}:
            is_own = not ("/" in title or is_unit(heading.unit))  # the brackets are the name's
            return Heading(title, title, "") if is_own else heading
        found = re.fullmatch(r"(.+?)(?: in| /|,)?[ _](\S+)", title)
        if found and found[1].casefold() in self.names and is_unit(found[2]):
            return Heading(title, found[1], found[2])
        return heading

    def _select_rows(self) -> None:
        titled = [column for column in self.columns if self.title(column)] or [0]
        beyond = self.cells[:, titled[-1] + 1 :] != ""
        if self.separator == "," and beyond.any():
            problem = f"{self.place(beyond.any(axis=1).argmax())} has more cells than headings"
            raise InputError(f"{problem}; with decimal commas, put semicolons between the cells")
        passed = self.among(0, [""])
        passed[passed] = (self.cells[passed] == "").all(axis=1)
        for row in reversed(np.flatnonzero(~passed)):  # remarks under the table
            if not titled[1:] or _values(cells := self.row(row)) or " " not in cells[0]:
                break
            passed[row] = True
        for column in titled[:2]:
            labels = words.SUMMARY if self.kind(column) else words.TOTAL
            passed |= (totals := self.among(column, labels - self.names)) & ~totals.all()
        self._keep(~passed)
        for name, value in (self.keys.where or {}).items():
            if not (rows := self.among(column := self.find(name), [str(value).casefold()])).any():
                found = listed(self.distinct(column)[0], 8)
                raise InputError(f"has no {quoted(value)} under {quoted(name)}, but {found}")
            self._keep(rows)
