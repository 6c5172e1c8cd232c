"""The cells of a CSV file, a worksheet or a Parquet file."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
from defusedxml.ElementTree import fromstring
from python_calamine import CalamineWorkbook

from gasjax.errors import InputError
from gasjax.formats.files import decoded
from gasjax.schema.faults import listed, quoted
from gasjax.schema.sheet_keys import Named
from gasjax.schema.sizes import MAX_SHEET_BYTES, MAX_SHEET_CELLS, MAX_TABLE_POINTS
from gasjax.schema.unit_phrases import is_unit

_SAVE = "save it as .xlsx or CSV"
Grid = tuple[np.ndarray, str, str]  # cells, separator, a worksheet's title


def grids(content: bytes, keys: Named) -> Iterator[Grid]:
    if re.match(rb"\xd0\xcf\x11\xe0|\s*<", content):
        raise InputError(f"is encrypted with a password, old (.xls) or a web page; {_SAVE}")
    if keys.sheet and content[:2] != b"PK":
        raise InputError('is a CSV file, which has no sheets; drop "sheet"')
    if content.startswith(b"PAR1") and b"\0" in content:
        yield _csv(_parquet_as_csv(content), ".")
        return
    try:
        if content.startswith(b"PK\x03\x04"):
            yield from _worksheets(content, keys.sheet)
        else:
            yield _csv(decoded(content, keys.encoding), keys.decimal)
    except (InputError, MemoryError):
        raise
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"is not valid CSV: {error}".strip()) from None
    except Exception:  # the libraries share no type of error
        raise InputError(f"is damaged, or another zip archive (.ods, .xlsb); {_SAVE}") from None


def _check_size(rows: int, width: int) -> None:
    if rows > MAX_TABLE_POINTS + 1000 or rows * width > MAX_SHEET_CELLS:
        raise InputError(f"has more than {MAX_TABLE_POINTS} rows or {MAX_SHEET_CELLS} cells")


def _csv(text: str, decimal: str | None) -> Grid:
    head = text[: 2**20].strip().split("\n")[:200]
    counts = {mark: sum(mark in re.sub('".*?"', "", x) for x in head) for mark in ";\t,|"}
    counts[","] *= any(re.search(r"\D,|,\D", line) for line in head)  # else they are decimal
    mark = next(m for m, count in counts.items() if count >= 0.6 * max(counts.values()))
    width = max(1, *map(len, csv.reader(head, delimiter=mark)))
    _check_size(text.count("\n"), width)

    def read(**options: Any) -> Any:
        options |= {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        return pd.read_csv(io.BytesIO(text.encode()), sep=mark, names=range(width), **options)

    if mark != "," or decimal == "," or '"' in text or len(head) < 200:
        return read(dtype=object).to_numpy(), mark, ""
    # No number is in doubt, so below the head pandas converts them, which is faster.
    top = read(dtype=object, nrows=199).to_numpy()
    texts = {c: object for c, x in enumerate(top[-1]) if not re.fullmatch(r"(?!0\d)[\d.]+", x)}
    chunks = read(dtype=texts, skiprows=199, chunksize=2**20 // width, low_memory=False)
    return np.vstack([top, *(chunk.to_numpy(object) for chunk in chunks)]), mark, ""


def _parquet_as_csv(content: bytes) -> str:
    import polars

    try:
        table = polars.scan_parquet(io.BytesIO(content))
        _check_size(table.select(polars.len()).collect().item(), len(table.collect_schema()))
        return table.collect().write_csv()
    except polars.exceptions.PolarsError:
        raise InputError(f"is damaged, or holds more than a plain table; {_SAVE}") from None


def _worksheets(content: bytes, name: str | None) -> Iterator[Grid]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    most = min(MAX_SHEET_BYTES, max(200 * len(content), 2**24))
    if sum(part.file_size for part in archive.infolist()) > most:
        raise InputError(f"unpacks to more than {most >> 20} MiB; save it as CSV")
    settings = archive.read("xl/workbook.xml")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if name and name.lower() not in map(str.lower, book.sheet_names):
        raise InputError(f"has no sheet {quoted(name)}, but {listed(book.sheet_names, 8)}")
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.get("Target").split("xl/")[-1] for link in links}
    for sheet in fromstring(settings).iterfind(".//{*}sheet"):
        title, link = sheet.get("name"), next(v for k, v in sheet.items() if k.endswith("}id"))
        if title.lower() == name.lower() if name else sheet.get("state") in (None, "visible"):
            cells = _values(book, title, xml := archive.read(f"xl/{parts[link]}"))
            _annotate(cells, xml, _shown_units(archive), b"fullCalcOnLoad" in settings)
            yield cells, "", title


def _values(book: CalamineWorkbook, title: str, xml: bytes) -> np.ndarray:
    # calamine holds the whole rectangle, however empty.
    if last := re.match(rb'(?s).* r="[A-Z]+(\d+)"[^>/]*>', xml):
        _check_size(int(last[1]), max(map(_column, {*re.findall(rb' r="([A-Z]+)[^>/]*>', xml)})))
    sheet = book.get_sheet_by_name(title, load_merged_cells=True)
    rows = sheet.to_python(skip_empty_area=False) or [[""]]
    cells = np.array([[c if type(c) is float else _text(c) for c in row] for row in rows], object)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        cells[top : bottom + 1, left : left + 1] = cells[top : top + 1, left : left + 1]
    return cells


def _text(value: Any) -> str:
    """As in a CSV file. Filling times down adds up errors, so they are rounded."""
    if isinstance(value, date):
        value = pd.Timestamp(value).round("s")
        if value.year > 1904:
            return str(value).removesuffix(" 00:00:00")
        value -= datetime(1904, 1, 1) if value.year == 1904 else datetime(1899, 12, 31)
    elif isinstance(value, time):
        value = pd.Timedelta(str(value))
    elif value == timedelta():
        return "0 days 00:00"  # a column that begins like this holds durations
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def _shown_units(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """By style, what follows the number in formats such as 0.0% and 0 "kWh"."""
    part = zipfile.Path(archive, "xl/styles.xml")
    styles = fromstring(part.read_bytes() if part.exists() else "<none/>")
    codes = {one.get("numFmtId"): one.get("formatCode") for one in styles.iterfind(".//{*}numFmt")}
    codes |= {"9": "0%", "10": "0%"}
    used = (codes.get(one.get("numFmtId"), "") for one in styles.iterfind("{*}cellXfs/{*}xf"))
    ends = enumerate(re.sub(r"^[#0,. ]*|[;_].*", "", code) for code in used)
    return {b"%d" % style: end for style, end in ends if is_unit(re.sub(r'[\\"]', "", end))}


def _annotate(cells: np.ndarray, xml: bytes, shown: dict[bytes, str], uncomputed: bool) -> None:
    """Put in what calamine leaves out: errors, uncomputed formulas, and formats' units."""
    special = rb'(?=[^>]*?(?:t="e"| s="(%b)"|"><(?:\w+:)?f\b))' % b"|".join(shown)
    pattern = rb'c %b(?=[^>]*?r="([A-Z]+)(\d+))([^>]*[^/>])>(.*?)</(?:\w+:)?c>' % special
    for style, letters, row, keys, content in re.findall(pattern, xml):
        place = int(row) - 1, _column(letters) - 1
        value = b"".join(re.findall(rb"v>([^<]+)<", content)).decode()
        if b't="e"' in keys:
            cells[place] = value
        # Programs that cannot compute write 0, and leave that to Excel.
        elif re.search(rb"[<:]f\b", content) and b'"str"' not in keys and value in "0" * uncomputed:
            cells[place] = "=…"
        elif style and value and type(number := cells[place]) is float:
            # As text, without a decimal mark.
            digits = round(number * (10**14 if shown[style] == "%" else 10**12))
            cells[place] = f"{digits}e-12 " + re.sub(r'[\\"]', "", shown[style])
