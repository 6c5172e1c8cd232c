"""From a path to a grid, by what the file holds and not by its name."""

from pathlib import Path
from typing import NamedTuple

from gasjax.errors import InputError
from gasjax.formats.files import PathLike, decoded, read_bytes
from gasjax.formats.sheets.grid import Grid, Probe, csv_grid
from gasjax.schema.faults import listed, quoted
from gasjax.schema.sizes import MAX_SHEET_BYTES


class Opened(NamedTuple):
    grid: Grid
    name: str  # for messages
    hint: str = ""  # for when it holds no table


def open_grid(
    path: PathLike,
    name: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    notes: list[str] | None = None,
    probe: Probe | None = None,
) -> Opened:
    """A CSV file or a sheet of a workbook, which messages call `name`."""
    content = read_bytes(path, MAX_SHEET_BYTES)
    is_packed = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    text = "" if is_packed else decoded(content, path, encoding=encoding, notes=notes)
    try:
        if is_packed:
            return _worksheet(content, name, sheet, probe)
        del content
        if text.lstrip()[:1] == "<" and Path(path).suffix.lower().startswith(".xls"):
            raise InputError("is a web page or XML; open it in Excel, and save it as .xlsx or CSV")
        if sheet is not None:
            raise InputError('is a CSV file, which has no sheets; drop "sheet"')
        return Opened(csv_grid(text, probe), name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _worksheet(content: bytes, name: str, sheet: str | None, probe: Probe | None) -> Opened:
    if not content.startswith(b"PK"):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError("is encrypted; save a copy without a password or a protection label")
        raise InputError("is a workbook in Excel's old format (.xls); save it as .xlsx or CSV")
    from gasjax.formats.sheets.workbook import worksheet_grid  # openpyxl is slow to import

    grid, (title, *others) = worksheet_grid(content, sheet, probe)
    if not others:
        return Opened(grid, name)
    hint = f' (the workbook also has {listed(others)}, which sheet = "..." chooses)'
    return Opened(grid, f"{name}, sheet {quoted(title)}", "" if sheet else hint)
