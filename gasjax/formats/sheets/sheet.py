"""A CSV file as a spreadsheet saves it: its separator, its header and its numbers."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from gasjax.errors import InputError
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.sizes import MAX_SERIES_POINTS, MAX_TABLE_POINTS
from gasjax.schema.units import Kind, Unit, find_unit

_TIME_NAME = re.compile(
    r"(?i)t|(date)?[ _/]?time([ _]?stamp)?|date|hours?|minutes?|seconds?|(uhr)?zeit|datum|stunden?"
)
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_NUMBER = re.compile(r"([-+]?[\d.,]*\d[.,]?)([eE][-+]?\d+)?\s*(.*)", re.DOTALL)
_GROUPING = re.compile(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(?!\d))")
_TYPOGRAPHY = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # wide
_UNSURE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_READABLE = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Heading:
    """A column's title, whole and split into a name and a unit in brackets."""

    title: str
    name: str
    unit: str

    @property
    def spellings(self) -> set[str]:
        return {self.title, self.name}


class Sheet:
    """The rows under a header. What stands above the header, and empty rows, are passed over."""

    def __init__(self, text: str, *, time_column: str | None, decimal: str | None) -> None:
        self.separator, rows = split_rows(text)
        first = _first_data_row(rows, time_column)
        above = [cells for _, cells in rows[:first]]
        has_units = len(above) > 1 and is_unit_row(above[-1])
        titles = above[-2] if has_units else above[-1]
        below = above[-1] + [""] * len(titles) if has_units else [""] * len(titles)
        self.headings = [split_heading(*pair) for pair in zip(titles, below, strict=False)]
        self._named: dict[str, list[int]] = {}
        for index, heading in enumerate(self.headings):
            for spelling in set(map(str.casefold, heading.spellings)):
                self._named.setdefault(spelling, []).append(index)
        if len(rows) - first > MAX_SERIES_POINTS:
            raise InputError(f"has more than {MAX_SERIES_POINTS} rows; thin the table out")
        self._keep(rows[first:], len(titles))
        self.time_columns = self._time_columns(time_column)
        self._decimal = decimal or self._decimal_mark()

    def _keep(self, rows: list[tuple[int, list[str]]], width: int) -> None:
        """Take the rows of data, under `width` headings."""
        self.lines = [line for line, _ in rows]
        self._rows = [cells for _, cells in rows]
        for line, cells in rows:
            if len(cells) > width:
                raise InputError(
                    f"line {line} has {len(cells)} cells under {width} headings; if it has "
                    "decimal commas, save the file with semicolons between the cells"
                )

    def find(self, name: str) -> int:
        """The index of the one column with this heading."""
        candidates = self._named.get(name.strip().casefold(), [])
        exact = [i for i in candidates if name.strip() in self.headings[i].spellings]
        for found in (exact, candidates):
            if len(found) > 1:
                raise InputError(f"has {len(found)} columns {quoted(name)}; rename all but one")
            if found:
                return found[0]
        names = [heading.name for heading in self.headings if heading.name]
        hint = suggestion(name, names) or f"; it has {listed(names, 6)}"
        raise InputError(f"has no column {quoted(name)}{hint}")

    def cells(self, column: int) -> list[str]:
        """One column, from top to bottom."""
        return [row[column] if column < len(row) else "" for row in self._rows]

    def number(self, cell: str) -> tuple[float, str]:
        """A cell's number, and whatever follows it as a unit."""
        match = _NUMBER.fullmatch(_ungrouped(cell))
        mark = self._decimal or "."
        if not match or not _READABLE[mark].fullmatch(match[1]):
            name = "comma" if mark == "," else "point"
            kind = f"a number with a decimal {name}" if match else "a number"
            raise InputError(f"{quoted(cell)} is not {kind}; correct it, or leave the cell empty")
        digits, exponent, unit = match.groups("")
        if not self._decimal and _UNSURE.fullmatch(digits):
            raise InputError(
                f"{quoted(cell)} could have a decimal mark or a thousands separator; "
                'add decimal = "." or decimal = "," beside the file\'s name'
            )
        return float(
            digits.replace("," if mark == "." else ".", "").replace(",", ".") + exponent
        ), unit

    def _decimal_mark(self) -> str | None:
        """The mark that the cells show to be the decimal one, if any do."""
        votes = Counter[str]()
        for cell in {cell for row in self._rows for cell in row if "." in cell or "," in cell}:
            if match := _NUMBER.fullmatch(_ungrouped(cell)):
                marks = [mark for mark, form in _READABLE.items() if form.fullmatch(match[1])]
                if len(marks) == 1:
                    votes[marks[0]] += 1
        if votes:
            return max(sorted(votes), key=votes.__getitem__)
        has_commas = any("," in cell and cell[0].isdigit() for row in self._rows for cell in row)
        return "." if self.separator == "," and not has_commas else None

    def _time_columns(self, name: str | None) -> list[int]:
        """One column, or two that hold the date and the time of day."""
        if name is not None:
            return [self.find(name)]
        named = [i for i, heading in enumerate(self.headings) if _TIME_NAME.fullmatch(heading.name)]
        if len(named) < 2:
            return named or [next(i for i, cell in enumerate(self._rows[0]) if cell)]
        named.sort(key=lambda index: ":" in self.cells(index)[0])
        if [":" in self.cells(index)[0] for index in named] == [False, True] and re.search(
            r"\w[-./ ]\w+[-./, ]+\d", self.cells(named[0])[0]
        ):
            return named
        names = listed(self.headings[index].name for index in named)
        raise InputError(f'the times could be in {names}; choose with time_column = "..."')


def agreed_unit(kind: Kind, in_cell: str, in_heading: str, stated: str | None) -> Unit | None:
    """The unit that a cell, its heading and the case agree on."""
    spellings = [spelling for spelling in (in_cell or in_heading, stated) if spelling]
    found = {find_unit(spelling[:80], kind) for spelling in spellings}
    if len(found) > 1:
        raise InputError(f"the file and the case give the units {listed(spellings)}; drop one")
    return found.pop() if found else None


def _ungrouped(cell: str) -> str:
    return _GROUPING.sub("", cell[:200].translate(_TYPOGRAPHY))


def split_rows(text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    """The separator, and the rows that are not empty, each with its line number."""
    if text.count("\n") > 4 * MAX_SERIES_POINTS:
        raise InputError(f"has more than {MAX_SERIES_POINTS} rows; thin the table out")
    if stated := re.match(r'"?sep=(.)"?.*', text):
        separator, text = stated[1], text[stated.end() :]
    else:
        # Commas come last, since they may be decimal ones.
        lines = list(islice((line for line in io.StringIO(text) if line.strip()), 200))
        counts = {mark: sum(mark in line.strip() for line in lines) for mark in ";\t|,"}
        separator = next(m for m, n in counts.items() if n >= 0.6 * max(counts.values()))
    if text.count(separator) > 2 * MAX_TABLE_POINTS:
        raise InputError(f"has more than {MAX_TABLE_POINTS} cells; thin the table out")
    rows, line = [], 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for row in reader:
            line, cells = reader.line_num, [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and len(cells) == 1):
                rows.append((line, cells))
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"is not valid CSV after line {line}: {error}; check its quotes") from None
    return separator, rows


def _first_data_row(rows: list[tuple[int, list[str]]], time_column: str | None) -> int:
    margin = min((next(i for i, c in enumerate(cells) if c) for _, cells in rows[-3:]), default=0)
    time_at, under_header = None, False
    for index, (_, cells) in enumerate(rows):
        names = [split_heading(cell, "").name for cell in cells]
        named = [i for i, n in enumerate(names) if n == time_column or _TIME_NAME.fullmatch(n)]
        if named and len(cells) > 1:
            # "Date;31.01.2025" is part of a title.
            time_at, under_header = named[0], not any(cell[:1].isdigit() for cell in cells)
            continue
        column = margin if time_at is None else time_at
        time = cells[column] if column < len(cells) else ""
        values = [cell for i, cell in enumerate(cells) if cell and i != column]
        # Under a header, a row of numbers is data even if its time is at fault.
        numbers = values and all(map(_NUMBER.fullmatch, values)) and not is_unit_row(cells)
        if numbers and under_header and len(rows[index - 1][1]) >= len(cells):
            return index
        starts_like_a_time = re.match(r"[-+.,]?\d|[A-Za-z]{3,9}[., ]+\d.*\d\d", time)
        if starts_like_a_time and index > 0 and len(rows[index - 1][1]) > 1:
            if re.match(r"[-+]?\d", "".join(rows[index - 1][1][column : column + 1])):
                break
            return index
    raise InputError(
        "needs a header row, and under it rows with a time and values, "
        "separated by commas, semicolons or tabs"
    )


def is_unit_row(cells: list[str]) -> bool:
    unit = re.compile(r"\[.*\]|\(.*\)|.*/(s|h|d)|m?bar[ag]?|[kM]?Pa|psi[ag]?|MMSCFD|h|min|s|-|")
    return all(unit.fullmatch(cell) for cell in cells)


def split_heading(title: str, below: str) -> Heading:
    title = " ".join(title.split())
    if match := _WITH_UNIT.fullmatch(title[:300]):
        return Heading(title, match[1], (match[2] or match[3] or "").strip())
    unit = below[1:-1] if below[:1] in ("[", "(") else below
    return Heading(title, title, unit.strip())
