"""The table by the hour as a file: CSV, or a workbook with real dates."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gasjax.network.case import clock_of
from gasjax.report import decision, hourly
from gasjax.results.result import Result
from gasjax.results.saving import check_table, write_csv, writing_workbook

_WIDEST = 16_384  # columns of a worksheet
_TITLES = {"outages": "failures", "capacity": "capacity", "compare": "figures"}
_READING = (
    "A pressure, a linepack, a state or a set point is that at the row's time. A flow or a power "
    "is the mean until the next row, and a risk or a velocity the highest until then. Where a "
    "set point has to ramp, move it evenly to the next row's value: holding it is another schedule."
)
_UNCERTAIN = "The stations, supplies and flows are those of the day with all inputs at their means."


def write_table(
    result: Result,
    path: str | os.PathLike[str],
    *,
    every: hourly.Every = "1 h",
    force: bool = False,
) -> None:
    """Write `table(result, every)` to a `.csv` file, or to a workbook (`.xlsx`).

    Without `force`, it replaces only such a table that nobody has saved anew.
    """
    path, table = check_table(path, result.case, force), hourly.table(result, every)
    changes = clock_of(result.case).changes
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, result, table, changes)
        return
    if "time" in table:
        table.isetitem(0, list(_spelled(table["time"], changes)))
    write_csv(path, table, index=False)


def _spelled(times: pd.Series, with_offsets: bool) -> Iterator[str]:
    to_seconds = _has_seconds(times)
    for time in times:
        if isinstance(time, pd.Timedelta):
            minutes, seconds = divmod(round(time.total_seconds()), 60)
            yield f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * to_seconds
        else:
            own = time if with_offsets else time.tz_localize(None)
            yield own.isoformat(" ", "seconds" if to_seconds else "minutes")


def _has_seconds(times: pd.Series) -> bool:
    return bool((times.dt.seconds % 60 if times.dtype.kind == "m" else times.dt.second).any())


def _write_workbook(path: Path, result: Result, table: pd.DataFrame, changes: bool) -> None:
    """A spreadsheet's dates have no zone, so where the clocks change, a column gives it."""
    firsts, others, form = table.iloc[:, 0], table.iloc[:, 1:], "General"
    if is_day := "time" in table:
        if changes:
            others = pd.concat(
                [firsts.map(pd.Timestamp.tzname).rename("time zone"), others], axis=1
            )
        is_dated = firsts.dtype.kind == "M"
        form = ("yyyy-mm-dd hh:mm" if is_dated else "[hh]:mm") + ":ss" * _has_seconds(firsts)
        firsts = firsts.dt.tz_localize(None) if is_dated else firsts
    with writing_workbook(path) as book:
        styles = {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1}
        heading, dated = book.add_format(styles), book.add_format({"num_format": form})
        for number, first in enumerate(range(0, max(others.shape[1], 1), _WIDEST - 1), start=1):
            title = _TITLES.get(result.dataset.attrs["verb"], "day")
            sheet = book.add_worksheet(title + f" ({number})" * (number > 1))
            own = pd.concat([firsts, others.iloc[:, first : first + _WIDEST - 1]], axis=1)
            for column, name in enumerate(own):
                sheet.write_string(0, column, name, heading)
            for row, cells in enumerate(own.to_numpy(object), start=1):
                _write_row(sheet, row, cells, dated)
            sheet.set_row(0, 64)
            sheet.set_column(0, own.shape[1] - 1, 16 if is_day else 32)
            sheet.freeze_panes(1, 1)
        about = book.add_worksheet("about")
        about.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        for row, line in enumerate(_about(result, is_day)):
            about.write_string(row, 0, line)


def _write_row(sheet: Any, row: int, cells: Any, dated: Any) -> None:
    """Text is written as text, so nothing in it is ever run."""
    for column, cell in enumerate(cells):
        if isinstance(cell, str):
            sheet.write_string(row, column, cell)
        elif isinstance(cell, pd.Timestamp | pd.Timedelta):
            sheet.write_datetime(row, column, cell, dated)
        elif pd.notna(cell):
            sheet.write_number(row, column, cell)


def _about(result: Result, is_day: bool) -> Iterator[str]:
    answer, case = decision.of(result), result.case
    yield from filter(None, [case.title, answer.verdict, *answer.details, *answer.actions])
    yield from [_READING] * is_day
    yield from [_UNCERTAIN] * bool(is_day and case.inputs and "day_flow" in result.dataset)
    yield from [f"Times are those of {case.timezone}."] * bool(case.timezone)
    yield from (f"Warning: {one}" for one in decision.warnings_of(result))
    yield f"Computed {result.dataset.attrs['created']} by {result.dataset.attrs['source']}."
