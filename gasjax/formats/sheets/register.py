"""A table with a row for each pipe, node or station, as an asset register has them."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.files import read_bytes
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, kind_of
from gasjax.formats.sheets.grids import grids
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import about
from gasjax.schema.headings import Heading, split_heading
from gasjax.schema.sheet_keys import Named
from gasjax.schema.sizes import MAX_SHEET_BYTES


def folded(name: str) -> str:
    """A heading, whatever its case and its way to part words."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


class Register(Sheet):
    """Unlike in a series, a row may hold nothing but words."""

    @classmethod
    def of_fields(cls, name: str, fields: Sequence[dict[str, Any]]) -> "Register":
        """From the attributes of a layer's features."""
        head = list(dict.fromkeys(key for own in fields for key in own))
        rows = [head, *([_cell(own.get(key)) for key in head] for own in fields)]
        cells = np.array([[*row, "1"] for row in rows], object)  # so that no row is empty
        cells[0, -1] = ""
        return cls((cells, "", ""), 0, Named(file=name, decimal="."), set())

    def _read_head(self, header: int) -> tuple[list[Heading], int]:
        """Under the headings, a row of units has none for the ids, and no number."""
        top, below = self.row(header), self.row(min(header + 1, len(self) - 1))
        first = next((column for column, title in enumerate(top) if title), 0)
        is_units = not any(map(kind_of, below)) and not below[first].strip("-[]() ")
        units = below if is_units else [""] * len(top)
        return list(map(split_heading, top, units)), header + 1 + is_units

    def _select_rows(self) -> None:
        """Without empty rows, totals, and remarks under the table."""
        self._refuse_cells_without_heading()
        filled = (np.char.strip(self.cells.astype(str)) != "").sum(axis=1)
        first = next((column for column in self.columns if self.title(column)), 0)
        kept = (filled > 0) & ~self.among(first, words.TOTAL)
        for row in reversed(np.flatnonzero(kept)):
            if filled[row] > 1 or len(" ".join(self.row(row)).split()) < 3:
                break
            kept[row] = False
        self._keep(kept)


def registers(path: Path, keys: Named, names: set[str]) -> Iterator[Register | str]:
    """Each table of a file, or else the name of a worksheet without one.

    The header is the first row with the most of the `names`, which are `folded`.
    """

    def count(row: Any) -> int:
        own = (folded(split_heading(as_text(cell)).name) for cell in row)
        return sum(name in names or name.rpartition("_")[0] in names for name in own)

    content = read_bytes(path, MAX_SHEET_BYTES)
    with about(path.name):
        found = list(grids(content, keys))
        for grid in found:
            counts = list(map(count, grid[0][:200]))
            if any(counts):
                yield Register(grid, int(np.argmax(counts)), keys, set())
            elif len(found) == 1:
                raise InputError(
                    'has no heading that gasjax knows, such as "id", "from", "to" or '
                    '"length [km]"; name the columns, as with --column length="LEN [km]"'
                )
            else:
                yield grid[2]


def _cell(value: Any) -> Any:
    if value is None or value != value:
        return ""
    return value if type(value) is float else str(value)
