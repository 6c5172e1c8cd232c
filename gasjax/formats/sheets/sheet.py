"""A table as a spreadsheet saves it: a title, a header, and rows of data."""

import re
from functools import cached_property

from gasjax.errors import InputError
from gasjax.formats.sheets.grid import Cell, Grid, as_text, csv_grid
from gasjax.formats.sheets.numbers import NUMBER, decimal_mark, is_broken, split_number
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.headings import split_heading

TIME_NAME = re.compile(
    r"(?i)t|(date)?[ _/]?time([ _]?stamp)?|date|hours?|minutes?|seconds?|(uhr)?zeit|datum|stunden?"
)
DAY_NAME = re.compile(r"(?i)(gas[ _-]?)?(day|date|tag)|datum")
_PART = r"(?:valid|gültig|period|interval|time|date|timestamp|hour|(?:uhr)?zeit|datum|utc|local)"
FROM_NAME, TO_NAME = (
    re.compile(rf"(?i)(?:{_PART}[ _-]?)?(?:{words})(?:[ _-]?{_PART}){{0,2}}")
    for words in ("from|start|begin|beginn|von|ab", "to|end|until|ende|bis")
)
_LONGEST_TITLE = 10_000  # rows


class Sheet:
    """The rows under a header. What stands above the header, and empty rows, are passed over."""

    def __init__(self, cells: str | Grid, *, time_column: str | None, decimal: str | None) -> None:
        """`cells` is the text of a CSV file, or a grid."""
        grid = csv_grid(cells) if isinstance(cells, str) else cells
        first = _first_data_row(grid, time_column)
        has_units = first > 1 and is_unit_row(grid.row(first - 1))
        self._take(grid, first - 1 - has_units, first)
        self._stated_decimal = decimal

    def _take(self, grid: Grid, header: int, first: int) -> None:
        """Take the rows from `first` on. Any row between them and the header holds units."""
        self.separator, self.word, self.lines = grid.separator, grid.word, grid.lines[first:]
        self.titles = [*grid.comments, *(" ".join(grid.row(index)) for index in range(header))]
        titles, width = grid.row(header), max(grid.widths[first:])
        for index in range(first, len(grid)) if width > len(titles) and grid.separator else ():
            # Words beside the table are remarks, unless a decimal comma has pushed them there.
            if grid.widths[index] > len(titles) and (
                grid.separator == "," or any(map(NUMBER.fullmatch, grid.row(index)[len(titles) :]))
            ):
                raise InputError(
                    f"line {grid.lines[index]} has {grid.widths[index]} cells under {len(titles)} "
                    "headings; if it has decimal commas, save the file with semicolons between "
                    "the cells"
                )
        titles += [""] * (width - len(titles))
        below = (grid.row(header + 1) if first > header + 1 else []) + [""] * len(titles)
        self.headings = [split_heading(*pair) for pair in zip(titles, below, strict=False)]
        self.columns = [column[first:] for column in grid.columns[: len(titles)]]
        self._named: dict[str, list[int]] = {}
        for index, heading in enumerate(self.headings):
            for spelling in set(map(str.casefold, heading.spellings)):
                self._named.setdefault(spelling, []).append(index)

    def has(self, name: str) -> bool:
        return name.strip().casefold() in self._named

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

    def named(self, form: re.Pattern[str]) -> list[int]:
        """The columns whose names have this form."""
        return [i for i, heading in enumerate(self.headings) if form.fullmatch(heading.name)]

    def cells(self, column: int) -> list[str]:
        """One column as text, from top to bottom."""
        return list(map(as_text, self.columns[column]))

    def top(self, column: int) -> str:
        return as_text(self.columns[column][0])

    def place(self, row: int) -> str:
        return f"{self.word} {self.lines[row]}"

    def number(self, cell: Cell) -> tuple[float, str]:
        """A cell's number, and whatever follows it as a unit."""
        return split_number(cell, self.decimal)

    @cached_property
    def decimal(self) -> str | None:
        return self._stated_decimal or decimal_mark(self.columns, self.separator)


def _first_data_row(grid: Grid, time_column: str | None) -> int:
    # "From" and "Gas day" are common in titles too, so they count only if nothing else does.
    for names in ([TIME_NAME], [TIME_NAME, FROM_NAME, DAY_NAME]):
        if first := _under_header(grid, time_column, names):
            return first
    cells = ", separated by commas, semicolons or tabs" if grid.separator else ""
    raise InputError(f"needs a header row, and under it rows with a time and values{cells}")


def _under_header(grid: Grid, time_column: str | None, forms: list[re.Pattern[str]]) -> int | None:
    last = map(grid.row, range(len(grid))[-3:])
    margin = min((next(i for i, cell in enumerate(cells) if cell) for cells in last), default=0)
    time_at, under_header, cells = None, False, list[str]()
    for index in range(min(len(grid), _LONGEST_TITLE)):
        above, cells = cells, grid.row(index)
        names = enumerate(split_heading(cell).name for cell in cells)
        named = [i for i, n in names if n == time_column or any(f.fullmatch(n) for f in forms)]
        if named and len(cells) > 1:
            # "Date;31.01.2025" is part of a title.
            time_at, under_header = named[0], not any(cell[:1].isdigit() for cell in cells)
            continue
        column = margin if time_at is None else time_at
        time = cells[column] if column < len(cells) else ""
        values = [cell for i, cell in enumerate(cells) if cell and i != column]
        # Under a header, a row of numbers is data even if its time is at fault.
        numbers = values and all(map(NUMBER.fullmatch, values)) and not is_unit_row(cells)
        if numbers and under_header and len(above) >= len(cells):
            return index
        starts_like_a_time = re.match(r"[-+.,]?\d|[A-Za-z]{3,9}[., ]+\d.*\d\d", time)
        is_formula = (
            not grid.separator and is_broken(time) and not any(c[:1].isdigit() for c in above)
        )
        if len(above) > 1 and (starts_like_a_time or is_formula):
            return None if re.match(r"[-+]?\d", "".join(above[column : column + 1])) else index
    return None


def is_unit_row(cells: list[str]) -> bool:
    unit = re.compile(
        r"\[.*\]|\(.*\)|.*/(s|h|d)|m?bar[ag]?|[kM]?Pa|psi[ag]?|MMSCFD|[kMG]Wh?|h|min|s|-|"
        r"|(mol|vol)? ?%|ppm|°[CF]|K|.*/[kM]Wh|[€$£]"
    )
    return all(unit.fullmatch(cell) for cell in cells)
