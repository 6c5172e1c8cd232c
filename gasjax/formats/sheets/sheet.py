"""A title, a header, perhaps a row of units, and rows of data."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.files import locate, read_bytes
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, decimal_marks, kind_of
from gasjax.formats.sheets.grids import Grid, grids
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.headings import Heading, split_heading
from gasjax.schema.sheet_keys import Named
from gasjax.schema.sizes import MAX_SHEET_BYTES
from gasjax.schema.unit_phrases import is_unit
from gasjax.schema.units import TIME, Kind


def open_sheet(folder: Path, keys: Named, names: set[str]) -> "Sheet":
    """A file's first table. `names` are those that a case looks for."""
    return sheet_in(read_bytes(locate(keys.file, folder), MAX_SHEET_BYTES), keys, names)


def sheet_in(content: bytes, keys: Named, names: set[str]) -> "Sheet":
    notes: list[str] = []
    with about(keys.file):
        for grid in grids(content, keys):
            header = _header(grid[0], {name.casefold() for name in names})
            if header is not None and len(sheet := Sheet(grid, header, keys, names)):
                sheet.titles += notes
                return sheet
            notes += map(as_text, grid[0][:50].flat)
        raise InputError("needs a header row, and under it a row for each time or sample")


def _header(cells: np.ndarray, names: set[str]) -> int | None:
    """Above the first rows of data, the one with the most known words and the fewest values."""
    merits, data_rows = dict[int, Any](), 0
    for index, row in enumerate(cells[:200]):
        texts = [split_heading(as_text(cell)).name for cell in row if cell != ""]
        known = [t for t in texts if names & {t.casefold(), re.split("[@ _]", t.casefold())[0]}]
        times = sum(bool(words.words(text) & words.TIME) for text in texts if not is_unit(text))
        values = _values(texts)
        score = times + len(known) + _values(known) - 2 * values
        data_rows = data_rows + 1 if merits and values > 1 + times else 0
        if data_rows == 2:
            break
        if texts and score >= 0 and (known == texts or _values(cells[index + 1 : index + 5].flat)):
            is_whole = times or (row[0] == "" and known == texts)  # or the times' heading is below
            merits[index] = bool(is_whole and score and len(texts) > 1), score, len(texts)
    best = max(merits, key=merits.__getitem__, default=None)
    return best if best is not None and (merits[best][1] or data_rows) else None


def _values(cells: Iterable[Any]) -> int:
    return sum(bool(kind_of(as_text(cell))) for cell in cells)


def _is_summary(label: str, times: list[str]) -> bool:
    """Whether a row has a label such as "Peak hour" in place of its times."""
    in_place = label in times and not re.search(r"\d", label)
    says_so = words.words(label) & words.SUMMARY
    return bool(label and (in_place or says_so)) and {*times} <= {"", label}


class Sheet:
    def __init__(self, grid: Grid, header: int, keys: Named, names: set[str]) -> None:
        self.cells, self.separator, title = grid
        self.keys, self.columns = keys, range(self.cells.shape[1])
        self.ids, self.names = names, {name.casefold() for name in names}  # as spelled, and folded
        self.name = f"{keys.file}, sheet {quoted(title)}" if title else keys.file
        self.lines, self._distinct = np.arange(len(self.cells)) + 1, dict[int, Any]()
        self.above = list(map(self.row, range(header)))
        self.titles = [title, *(as_text(" ".join(row)) for row in self.above)]
        self.headings, first = self._read_head(header)
        self.spellings = [{one.title.casefold(), one.name.casefold()} for one in self.headings]
        self.summaries: list[str] = []  # the labels of such rows under the last time
        self._keep(slice(first, None))
        self._select_rows()

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: Any) -> list[str]:
        return list(map(as_text, self.cells[row]))

    def place(self, row: Any) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def title(self, column: int) -> str:
        return self.headings[column].title

    def headed(self, columns: Iterable[int], wanted: set[str]) -> list[int]:
        return [column for column in columns if words.words(self.headings[column].name) & wanted]

    def find(self, name: str, kind: Kind | None = None) -> int:
        """Of several columns under one name, that in a unit of this `kind`, and of no other id."""
        alike = [c for c, spellings in enumerate(self.spellings) if name.casefold() in spellings]
        found = [c for c in alike if self.headings[c].name not in self.ids - {name}] or alike
        if len(found) > 1 and kind:  # a unit that we do not know could be of any kind
            units = {column: self.headings[column].unit for column in found}
            found = [c for c in found if is_unit(units[c], kind) or not is_unit(units[c])] or found
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns {quoted(name)}; keep one under that name")
        if not found:
            names = listed((heading.name for heading in self.headings), 12)
            raise InputError(f'has no column {quoted(name)}; name a "column" of {names}')
        return found[0]

    def distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        """Its different texts, and which each row has."""
        if column not in self._distinct:
            codes, cells = pd.factorize(self.cells[:, column])
            alike, texts = pd.factorize(np.array(list(map(as_text, cells)), object))  # 1.0 and "1"
            self._distinct[column] = list(texts), alike[codes]
        return self._distinct[column]

    def among(self, column: int, wanted: set[str]) -> np.ndarray:
        """Row by row, and in any case."""
        texts, codes = self.distinct(column)
        return np.array([text.casefold().rstrip(":") in wanted for text in texts], bool)[codes]

    def choice(self, column: int, row: int) -> str:
        example = f"{quoted(self.title(column))} = {quoted(self.row(row)[column])}"
        return f"choose among {listed(self.distinct(column)[0])}, as with where = {{ {example} }}"

    def kind(self, column: int) -> str:
        kinds = {kind_of(as_text(cell)) for cell in pd.unique(self.cells[:1000, column])[:4]}
        return next((k for k in ("stamp", "date", "clock", "duration", "number") if k in kinds), "")

    @cached_property
    def decimal(self) -> str:
        """The mark of the first number that can be read in one way only."""
        if self.keys.decimal:
            return self.keys.decimal
        mark, numeric = ".", (c for c in self.columns if self.kind(c) in ("number", "duration"))
        for cell in (cell for column in numeric for cell in self.cells[:, column]):
            if type(cell) is str and ("." in cell or "," in cell):
                marks = ["."] if self.separator == "," and "," not in cell else decimal_marks(cell)
                if len(marks) == 1:
                    return marks[0]
                mark = "" if marks else mark
        return mark

    def drop_repeats(self) -> None:
        """Of whole rows, which overlapping exports have."""
        self._keep(~pd.DataFrame(self.cells).duplicated().to_numpy())

    def _keep(self, rows: Any) -> None:
        if len(self.lines[rows]) < len(self):
            self.lines, self.cells, self._distinct = self.lines[rows], self.cells[rows], {}

    def _read_head(self, header: int) -> tuple[list[Heading], int]:
        """And the first row of data. Rows between the two hold units or descriptions."""
        top, units, first = self.row(header), [""] * len(self.columns), header + 1
        for row in map(self.row, range(first, len(self) - 1)):
            has_units = any(is_unit(x) or x in TIME.units or x.startswith((*"[(-",)) for x in row)
            if _values(row) or (top[0] and row[0] not in ("", top[0]) and not has_units):
                break
            for column, text in enumerate(row):
                if text and not top[column]:  # a node's name spans the empty cells on its right
                    left = "" if words.words(text) & words.QUALITY else ["", *top][column]
                    top[column] = left if left.casefold() in self.names else text
                if has_units or is_unit(split_heading(text).unit):
                    units[column] = text if has_units else split_heading(text).unit
            self.titles += [] if has_units else row
            first += 1
        return list(map(self._heading, top, units)), first

    def _heading(self, title: str, below: str) -> Heading:
        heading = split_heading(title, "" if below == title else below)
        if title.casefold() in self.names - {heading.name.casefold()}:
            return heading if "/" in title or is_unit(heading.unit) else Heading(title, title, "")
        found = re.fullmatch(r"([^[]+) \[([^]]+)\] ([^[(]+)", title)
        if found and is_unit(found[2]):  # what follows the bracket may qualify the unit
            return Heading(title, found[1], f"{found[2]} {found[3]} {heading.unit}".strip())
        found = re.fullmatch(r"(.+?)(?: in| /|,)?[ _](\S+)", title)
        if found and found[1].casefold() in self.names and is_unit(found[2]):
            return Heading(title, found[1], found[2])
        return heading

    def _refuse_cells_without_heading(self) -> None:
        last = max((column for column in self.columns if self.title(column)), default=0)
        beyond = self.cells[:, last + 1 :] != ""
        if self.separator == "," and beyond.any():
            problem = f"{self.place(beyond.any(axis=1).argmax())} has more cells than headings"
            raise InputError(f"{problem}; with decimal commas, put semicolons between the cells")

    def _select_rows(self) -> None:
        self._refuse_cells_without_heading()
        titled = [column for column in self.columns if self.title(column)] or [0]
        passed = self.among(0, {""})
        passed[passed] = (self.cells[passed] == "").all(axis=1)
        kinds, counting = {c: self.kind(c) for c in titled}, self.headed(titled[:2], words.TIME)
        timed = [c for c, kind in kinds.items() if kind and (kind != "number" or c in counting)]
        for row in reversed(np.flatnonzero(~passed)):  # remarks and summaries under the table
            cells = self.row(row)
            label = next((cell for cell in cells if cell and not kind_of(cell)), "")
            if len(titled) > 1 and " " in label and not _values(cells):
                self.titles.append(" ".join(cells))
            elif timed and _is_summary(label, [cells[column] for column in timed]):
                self.summaries.insert(0, label)
            else:
                break
            passed[row] = True
        for column in titled[:2]:
            labels = words.SUMMARY if self.kind(column) else words.TOTAL
            if not (totals := self.among(column, labels - self.names)).all():
                passed |= totals
        self._keep(~passed)
        for name, value in (self.keys.where or {}).items():
            if not (rows := self.among(column := self.find(name), {str(value).casefold()})).any():
                raise InputError(f"has no rows with {quoted(value)}; {self.choice(column, 0)}")
            self._keep(rows)
