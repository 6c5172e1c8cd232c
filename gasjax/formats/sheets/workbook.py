"""One worksheet of an Excel workbook, as a grid."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.utils.datetime import to_excel

from gasjax.errors import InputError
from gasjax.formats.sheets.grid import Cell, Grid, Probe, Row, check_size
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.sizes import MAX_FILE_BYTES, MAX_SHEET_BYTES

_SAVE_AGAIN = "save it as .xlsx or CSV"
_TIGHTEST = 200  # packing; cells, which carry their addresses, shrink to a twentieth at best
_LAST_ROW = 2**20


def worksheet_grid(content: bytes, name: str | None, probe: Probe | None) -> tuple[Grid, list[str]]:
    """The sheet of that name or the first visible one; its name, and then those of the others."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
            never_computed = _examine(zipfile.ZipFile(io.BytesIO(content)))
            book = _opened(content, data_only=True)
            title = _chosen(book, name)
            grid = Grid(_rows(book, title, _Formulas(content, title), never_computed), None, probe)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, expat and openpyxl share no type of error
        reason = quoted(str(error).partition("\n")[0] or type(error).__name__)
        raise InputError(f"is a damaged workbook ({reason}); open it, and {_SAVE_AGAIN}") from None
    return grid, [title, *(sheet.title for sheet in book.worksheets if sheet.title != title)]


def _examine(archive: zipfile.ZipFile) -> bool:
    """Refuse by the directory alone. Tells whether the formulas' values are mere placeholders."""
    parts, names = archive.infolist(), archive.namelist()
    if "content.xml" in names:
        raise InputError(f"is an OpenDocument file (.ods); {_SAVE_AGAIN}")
    if "xl/workbook.bin" in names:
        raise InputError(f"is a binary workbook (.xlsb); {_SAVE_AGAIN}")
    if not any(name.startswith("xl/") for name in names):
        raise InputError(f"is a zip archive but no workbook; unpack it, or {_SAVE_AGAIN}")
    # zipfile reads no further than the size that the directory states.
    size, packed = (sum(getattr(p, key) for p in parts) for key in ("file_size", "compress_size"))
    # Worksheets are read as a stream, and all else is held whole.
    held = (p for p in parts if not re.match(r"xl/(worksheets/[^/]*$|media/|pivotC)", p.filename))
    for found, most, what in (
        (size, MAX_SHEET_BYTES, ""),
        (size, max(_TIGHTEST * packed, MAX_FILE_BYTES // 4), " of a file of its size"),
        (sum(part.file_size for part in held), MAX_FILE_BYTES, " of texts and styles"),
    ):
        if found > most:
            raise InputError(
                f"unpacks to more than the {most >> 20} MiB{what} that gasjax reads; "
                "copy the table to a workbook of its own, or save it as CSV"
            )
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))


def _opened(content: bytes, data_only: bool) -> Any:
    stream = io.BytesIO(content)
    return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)


def _chosen(book: Any, name: str | None) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if name is None:
        found = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    else:
        found = [title for title in titles if title.strip().casefold() == name.strip().casefold()]
    if not found and name is None:
        raise InputError(f"has no visible sheet of cells; show one, and {_SAVE_AGAIN}")
    if not found:
        hint = suggestion(name, titles) or f"; it has {listed(titles, 8)}"
        raise InputError(f"has no sheet {quoted(name)}{hint}")
    return name if name and name in found else found[0]


def _all_rows(book: Any, title: str) -> Iterator[Any]:
    sheet = book[title]
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    return islice(sheet.iter_rows(), _LAST_ROW)


class _Formulas:
    """A second pass over the sheet, made only if a cell may be a formula without a value."""

    def __init__(self, content: bytes, title: str) -> None:
        self._content, self._title = content, title
        self._rows: Iterator[Any] | None = None
        self._line, self._row = 0, ()

    def at(self, line: int, column: int) -> str | None:
        self._rows = self._rows or _all_rows(_opened(self._content, data_only=False), self._title)
        while self._line < line:
            self._line, self._row = self._line + 1, next(self._rows)
        cell: Any = self._row[column : column + 1]
        if not cell or cell[0].data_type != "f":
            return None
        return cell[0].value if isinstance(cell[0].value, str) and cell[0].value[1:] else "=…"


def _rows(book: Any, title: str, formulas: _Formulas, never_computed: bool) -> Iterator[Row]:
    seen = 0
    for line, row in enumerate(_all_rows(book, title), start=1):
        check_size(line, seen := seen + len(row))
        cells: list[Cell] = []
        for column, cell in enumerate(row):
            value = cell.value
            if cell is EMPTY_CELL:
                cells.append("")
            elif value is None:  # "str" marks a formula whose value is the empty text
                cells.append((cell.data_type != "str" and formulas.at(line, column)) or "")
            elif never_computed and value in (0, time()) and (text := formulas.at(line, column)):
                cells.append(text)
            elif type(value) in (int, float):
                cells.append(float(value))
            elif isinstance(value, date | time | timedelta):
                cells.append(_time_text(value, cell.number_format, book.epoch))
            else:
                cells.append(str(value).strip())
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (len(cells) == 1 and str(cells[0]).startswith("# ")):
            yield line, cells


def _time_text(value: Any, shown_as: str, epoch: datetime) -> str:
    """As a CSV file would have it, in the one spelling that leaves nothing open."""
    # Filling a column down adds up errors of milliseconds, which the cells do not show.
    digits = 3 if "s.0" in shown_as else 0
    if isinstance(value, datetime) and value > epoch + timedelta(days=60):
        shift = round(value.microsecond / 1e6, digits)
        value = value.replace(microsecond=0) + timedelta(seconds=shift)
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) is date:
        return value.isoformat()
    if isinstance(value, timedelta) and not value:
        return "0 days 00:00:00"  # a column that begins like this holds durations
    # A time of day past 24:00 arrives as a date just after the epoch.
    seconds = round(to_excel(value, epoch) * 86400, digits)
    minutes, rest = divmod(seconds, 60)
    if seconds < 0:
        return f"{seconds:.0f} s"
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}" + (f":{rest:06.3f}" if rest else "")
