"""pandas series, known by their attributes so that pandas need not be imported."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gasjax.errors import InputError
from gasjax.schema import units
from gasjax.schema.faults import quoted
from gasjax.schema.headings import split_heading
from gasjax.schema.series import Source
from gasjax.schema.stamps import SECOND, Stamps, intervals
from gasjax.schema.stated import Statement


class FrameColumn(NamedTuple):
    """A pandas series, with what its frame or its name says of it."""

    cells: Any
    unit: str
    frame: str = ""  # for messages


def is_column(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 1 and hasattr(value, "index") and hasattr(value, "items")


def is_frame(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 and hasattr(value, "columns")


def is_dated(column: Any) -> bool:
    return column.index.dtype.kind == "M"


def dated_times(index: Any, name: str) -> tuple[Iterable[float], Source]:
    """Times that stand in until a case says when time 0 is, and the stamps that it needs."""
    if index.hasnans or index.empty:
        raise InputError("its index is empty or has a missing time (NaT); give each value a time")
    index = index.as_unit("us")
    wall = index.tz_localize(None).asi8.copy()
    stamps = Stamps(wall, None if index.tz is None else wall - index.asi8)
    times = (index.asi8 - index.asi8[0]) / SECOND
    steps = np.diff(times)
    lengths, regular = intervals(abs(steps)) if steps.size else (np.zeros(1), False)
    if (steps <= 0).any():  # only the case's time zone can tell if that is right
        times = np.arange(len(times))
    return times.tolist(), Source(name, stamps, stamps[:1], lengths=lengths, regular=regular)


def unit_in_name(column: Any, kind: units.Kind) -> str:
    """As in "north [kWh/h]". Round brackets that hold no unit are part of the name."""
    heading = split_heading(column.name if isinstance(column.name, str) else "")
    try:
        return heading.unit if heading.unit and units.find_unit(heading.unit, kind) else ""
    except InputError:
        return heading.unit if heading.title.endswith("]") else ""


def numbers_of(column: Any, spelling: str, kind: units.Kind) -> Statement:
    """A column of numbers in this unit, or without one in SI."""
    numbers = column.to_numpy(float, na_value=np.nan)
    if (missing := np.isnan(numbers)).any():
        when = quoted(str(column.index[missing.argmax()]))
        raise InputError(f"has no value at {when}; fill it in, or use .dropna()")
    if spelling in ("", "-", "1"):
        return Statement(tuple(numbers.tolist()), bytes(len(numbers)), ())
    unit = units.find_unit(spelling, kind)
    numbers = numbers * float(unit.factor) + float(unit.offset)
    return Statement(tuple(numbers.tolist()), bytes([unit.basis]) * len(numbers), (spelling,))
