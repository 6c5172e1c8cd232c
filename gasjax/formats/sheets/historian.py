"""The readings of a case's meters, as a historian exports them."""

import os
import re
from datetime import datetime
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets.clock import Clock
from gasjax.formats.sheets.layout import Layout, layout_of
from gasjax.formats.sheets.readings import NoReading, readings
from gasjax.formats.sheets.sheet import Sheet, open_sheet, sheet_in
from gasjax.network.case import Case
from gasjax.network.conversions import conversion_at, lacking
from gasjax.network.meters import KINDS, Meter, Trend
from gasjax.schema.faults import about, listed, quoted, refuse, suggestion
from gasjax.schema.sheet_keys import File
from gasjax.schema.stamps import Stamps
from gasjax.schema.table import unchecked, values_of
from gasjax.schema.unit_phrases import is_amount, unit_over
from gasjax.schema.units import FLOW, Basis

Export: TypeAlias = str | os.PathLike[str] | pd.DataFrame

EXAMPLES = "metered_day", "metered_leak"  # for the example "metered"


class Logbook(NamedTuple):
    trends: dict[str, Trend]  # of all meters, in their order
    start: datetime | None  # the case's, or else that of the first row
    others: list[str]  # tags that the case does not list


def read_readings(source: Export, case: Case) -> Logbook:
    """From a CSV file, a workbook, a Parquet file or a DataFrame, in any layout of a sheet."""
    names = {tag: one.column or tag for tag, one in case.meters.items()}
    sheet = _sheet(source, case, set(names.values()))
    with about(sheet.name):
        sheet.drop_repeats()
        layout = layout_of(sheet, "value")
        clock = Clock(layout, sheet.keys, case.start, case.timezone)  # type: ignore[arg-type]
        known = {*layout.rows} or {name for c in layout.values for name in sheet.spellings[c]}
        folded = {name.casefold() for name in known}
        theirs = layout.rows or [sheet.headings[column].name for column in layout.values]
        if not (found := [tag for tag, name in names.items() if name.casefold() in folded]):
            hint = next(filter(None, (suggestion(one, theirs) for one in names.values())), "")
            raise InputError(
                f"has {listed(theirs, 6)}, and none of the case's meters {listed(names.values())}; "
                f'give each its "column"{hint}'
            )
        places = {
            tag: layout.locate(names[tag], KINDS[case.meters[tag].quantity][0]) for tag in found
        }
        lines = {tag: clock.timeline(rows) for tag, (_, rows) in places.items()}
        firsts = [source.first for _, _, source in lines.values() if source.first]
        first = min(firsts, key=lambda one: one.instants(case.timezone)[0], default=None)
        zero = Stamps.of(case.start) if case.start else first
        trends = {}
        for tag, meter in case.meters.items():
            with about(quoted(names[tag])):
                trends[tag] = (
                    _trend(case, meter, clock, zero, places[tag][0], lines[tag])
                    if tag in found
                    else _none(case, meter)
                )
    wanted, read = {name.casefold() for name in names.values()}, [one for one, _ in places.values()]
    others = [name for name in layout.rows if name.casefold() not in wanted]
    if not layout.rows:
        others = [sheet.headings[column].name for column in layout.values if column not in read]
    return Logbook(trends, case.start or (first.at(0) if first else None), others)


def _sheet(source: Export, case: Case, names: set[str]) -> Sheet:
    stated = values_of(case.estimate.readings) if case.estimate.readings else {}
    if isinstance(source, pd.DataFrame):
        has_index = not isinstance(source.index, pd.RangeIndex)
        text = source.rename_axis(source.index.name or "time").to_csv(index=has_index)
        stated["decimal"] = "."
        return sheet_in(text.encode(), File(**stated, file="the readings"), names)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"readings: expected a file or a DataFrame, not {quoted(source)}.")
    keys = File(**stated, file=str(source))
    if source in EXAMPLES and not Path(source).exists():
        example = resources.files("gasjax.formats") / "examples" / f"{source}.csv"
        return sheet_in(example.read_bytes(), keys, names)
    return open_sheet(Path(), keys, names)


def _none(case: Case, meter: Meter) -> Trend:
    return _in_si(case, meter, meter.unit or KINDS[meter.quantity][0].written[0], *np.zeros((3, 0)))


def _trend(
    case: Case, meter: Meter, clock: Clock, zero: Stamps | None, column: int, line: Any
) -> Trend:
    (rows, times, source), layout, kind = line, clock.layout, KINDS[meter.quantity][0]
    begins = source.stamps.since(zero, case.timezone) if source.stamps else np.array(times)
    lengths, keys = source.lengths * source.regular, clock.keys
    missing = (*(keys.missing or ()), *_words(layout, column, rows)) or keys.missing
    layout.sheet.keys = unchecked(keys, unit=meter.unit or keys.unit, missing=missing)
    try:
        values, _, spellings = readings(layout, column, rows, kind, lengths)
    except NoReading:
        values, spellings = np.full(len(rows), np.nan), {"": _none(case, meter).unit}
    spelling = meter.unit or next(iter(spellings.values()))
    units = [unit_over(one, kind, 1.0)[0] for one in spellings.values()]
    if len({one.basis for one in units}) > 1:
        raise InputError(f"{listed(spellings)} measure different things; keep one unit")
    is_mean = bool(clock.ends or keys.stamps) or (kind is FLOW and any(map(is_amount, spellings)))
    begins = begins + source.lengths * (clock.ending and not is_mean)
    shown = next(iter(spellings.values())) if kind is FLOW and is_amount(spelling) else spelling
    return _in_si(
        case, meter, shown, begins, begins + is_mean * source.lengths, values, units[0].basis
    )


def _words(layout: Layout, column: int, rows: np.ndarray) -> list[str]:
    """Whatever has no digit in it is a historian's remark, and no reading."""
    cells = pd.unique(layout.sheet.cells[rows, column])
    return [
        cell for cell in cells if isinstance(cell, str) and cell and not re.search(r"^\W*\d", cell)
    ]


def _in_si(
    case: Case,
    meter: Meter,
    spelling: str,
    begins: Any,
    ends: Any,
    numbers: Any,
    basis: int | None = None,
) -> Trend:
    unit = unit_over(spelling, KINDS[meter.quantity][0], 3600.0)[0]
    basis = unit.basis if basis is None else basis
    refuse(list(lacking(case.gas, [basis], "its unit")))
    conversion = conversion_at(
        case.gas, case.atmosphere, case.nodes[meter.node].height if meter.node else None
    )
    factor, air = conversion.factors[basis], conversion.atmosphere * (basis == Basis.GAUGE)
    size, zero = float(unit.factor) * factor, float(unit.offset) + air
    return Trend(begins, ends, numbers * factor + air, spelling, size, zero, conversion, basis)
