"""Which files a result may replace, and how it is written to them."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from gasjax.deferred import pd, xr
from gasjax.errors import InputError
from gasjax.formats.case.writer import dumps
from gasjax.formats.files import PathLike
from gasjax.formats.outputs import atomic_write, check_output, check_suffix, files_of, write_text
from gasjax.network.case import Case
from gasjax.results import geojson
from gasjax.schema.netcdf import append_checksum, open_netcdf

_HEAD = 2**20  # [B] of a file that tell who wrote it
# A table has no room for a mark, so it is known by the first headings of each `to_frame`. They are
# all in quotes, which a spreadsheet drops when it saves the table.
_TABLE = re.compile(
    rb'"time_s"(,"(pressure_bar|pressure_mean_bar|\w+_violation):|\r?\n)'
    rb'|"sample",.*"objective","violated","failure_cause"'
    rb'|"id","kind","first_violation_s"'
    rb'|"node","flow_kg_s","error_kg_s"|"quantity","id","kind","unit","variant"'
    rb'|"compressor","time_s","before","after"'
)
# That for people is known by its first heading, and by any other that no sheet of data has. Its
# workbook bears a comment, which no spreadsheet keeps when it saves one.
_HOURLY = re.compile(
    rb'"time",(.*,)?"(linepack \[|remark"|[^"]* (95 %|highest|set point) \[|[^"]* state")'
    rb'|"loss of",|"node","capacity \[|"figure",'
)
_WORKBOOK = b"written by gasjax"
_PAGE = re.compile(rb'</h1>\s+<p class="quiet">[\w ]+ by gasjax: ')


def check_result(path: PathLike, case: Case, force: bool, others: Iterable[Path] = ()) -> Path:
    """Refuse a place for a result of this case, whose run also reads the files `others`."""
    kinds = {".nc": _is_dataset, ".csv": _is_table, ".geojson": geojson.is_own}
    if (is_own := kinds[check_suffix(path, *kinds)]) is geojson.is_own:
        geojson.check_places(case)
    return check_output(path, is_own, chain(others, files_of(case)), force)


def check_report(path: PathLike, case: Case, force: bool) -> Path:
    check_suffix(path, ".html", ".htm")
    return check_output(path, _is_page, files_of(case), force)


def check_table(path: PathLike, case: Case, force: bool, others: Iterable[Path] = ()) -> Path:
    """Refuse a place for the table by the hour."""
    is_own = _is_hourly if check_suffix(path, ".csv", ".xlsx") == ".csv" else _is_workbook
    return check_output(path, is_own, chain(others, files_of(case)), force)


def is_result(dataset: xr.Dataset) -> bool:
    return "case" in dataset and {"format", "verb"} <= dataset.attrs.keys()


def _is_dataset(path: Path) -> bool:
    try:
        with open_netcdf(path) as dataset:
            return is_result(dataset)
    except InputError:
        return False


def _is_table(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_TABLE.match(file.readline(_HEAD)))


def _is_hourly(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_HOURLY.match(file.readline(16 * _HEAD)))


def _is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - len(_WORKBOOK), 0))
        return file.read() == _WORKBOOK


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_PAGE.search(file.read(_HEAD)))


@contextmanager
def writing_dataset(path: Path, case: Case, dataset: xr.Dataset) -> Iterator[Path]:
    """Write both to NetCDF. Yields the unfinished file, to which more may be added."""
    with atomic_write(path) as draft:
        dataset.assign(case=dumps(case)).to_netcdf(draft, engine="h5netcdf")
        yield draft
        append_checksum(draft)


def write_dataset(path: Path, case: Case, dataset: xr.Dataset) -> None:
    with writing_dataset(path, case, dataset):
        pass


def write_csv(path: Path, table: pd.DataFrame, index: bool = True) -> None:
    with atomic_write(path) as draft:
        _without_formulas(table).to_csv(draft, index=index, quoting=csv.QUOTE_NONNUMERIC)


@contextmanager
def writing_workbook(path: Path) -> Iterator[Any]:
    """Yields one of XlsxWriter's."""
    import xlsxwriter

    with atomic_write(path) as draft:
        with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
            yield book
        with zipfile.ZipFile(content, "a") as archive:
            archive.comment = _WORKBOOK
        draft.write_bytes(content.getvalue())


def write_page(path: Path, text: str) -> None:
    write_text(path, text)


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Keep a spreadsheet from running an id, in whichever heading or cell it stands."""

    def as_text(cell: Any) -> Any:
        runs = isinstance(cell, str) and cell.lstrip(" \xa0")[:1] in tuple("=+-@\t\r＝＋－＠")
        return f"'{cell}" if runs else cell

    table = table.rename(index=as_text, columns=as_text)
    for position, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(position, table.iloc[:, position].map(as_text))
    return table
