"""Notes on data that do not fit the horizon, or whose sign looks wrong."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gasjax.schema.faults import listed
from gasjax.schema.series import Series, Source, StepSeries
from gasjax.schema.units import TIME, show

_ENOUGH = 0.75  # of the horizon


class Data(NamedTuple):
    """A series from a sheet or from pandas."""

    name: str  # of the sheet
    id: str  # of its element
    quantity: str  # if that is a node
    series: Series | StepSeries
    source: Source


def notes_on_data(data: Sequence[Data], horizon: float) -> Iterator[str]:
    """At most one note of a kind for each sheet, however many series it holds."""
    sheets = defaultdict(list)
    for one in data:
        if isinstance(one.series, Series):  # a valve's times are events, which cover nothing
            sheets[one.name].append(one)
    for name, own in sheets.items():
        for describe in (_late, _early, _long, _short):
            if found := [(one.id, text) for one in own if (text := describe(one, horizon))]:
                ids, texts = zip(*found, strict=True)
                alike = len(found) == len(own) and len(set(texts)) == 1
                others = f" (likewise {listed(ids[1:], 3)})" if ids[1:] else ""
                whose = "" if alike else f" of {listed(ids[:1])}{others}"
                yield f"{name}: the data{whose} {texts[0]}"
        for quantity, other in (("demand", "supply"), ("supply", "demand")):
            values = [one.series.values for one in own if one.quantity == quantity]
            if values and max(map(max, values)) <= 0 and min(map(min, values)) < 0:
                yield (
                    f"{name}: every {quantity} is negative, and so acts as a {other}; "
                    f'if the signs are the other way round, take the values as "{other}"'
                )


def _late(one: Data, horizon: float) -> str | None:
    times = one.series.times
    if times[0] <= 0 or len(times) == 1:
        return None
    on_clock = one.source.stamps or one.source.zero is not None or one.source.read_for
    remedy = '; if that is to be time 0, give its date and time as "start"' if on_clock else ""
    if not on_clock and times[0] == times[1] - times[0]:
        remedy = "; if the rows are numbered from 1, number them from 0"
    return f"begin at {show(times[0], TIME)}, and the first value holds until then{remedy}"


def _early(one: Data, horizon: float) -> str | None:
    if one.series.times[-1] >= 0 or _reach(one) > 0:
        return None
    return f'end {show(-one.series.times[-1], TIME)} before time 0, and are constant; check "start"'


def _long(one: Data, horizon: float) -> str | None:
    times = one.series.times
    # A steady state, or a start amid the data, takes a part of them on purpose.
    if not horizon or times[0] < 0 or times[-1] < horizon:
        return None
    # A last step at the horizon is an hour that is lost.
    lost = isinstance(one.series, Series) and one.series.steps and len(times) > 1
    if times[-1] == horizon and not lost:
        return None
    end = _reach(one) if times[-1] == horizon else times[-1]
    return (
        f"go on to {show(end, TIME)}, and what lies beyond the horizon of "
        f"{show(horizon, TIME)} is not simulated"
    )


def _short(one: Data, horizon: float) -> str | None:
    times, lasts = one.series.times, one.source.lasts
    needed = horizon * _ENOUGH if lasts is None else horizon - 60  # "to" may say 05:59
    if (len(times) == 1 and lasts is None) or _reach(one) >= needed or _early(one, horizon):
        return None
    return (
        f"end at {show(times[-1] + (lasts or 0), TIME)}, and the last value holds for the rest of "
        f'the {show(horizon, TIME)}; add rows, or shorten the "horizon"'
    )


def _reach(one: Data) -> float:
    """When the row after the last would be due."""
    times, lasts = one.series.times, one.source.lasts
    return times[-1] + (times[-1] - times[-2:][0] if lasts is None else lasts)
