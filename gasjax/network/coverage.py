"""Whether data from sheets and pandas cover the horizon, and have the right sign and basis."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gasjax.schema.faults import listed
from gasjax.schema.series import Series, Source, StepSeries
from gasjax.schema.stamps import spelled
from gasjax.schema.units import TIME, show

_SLACK = 1.05  # the clocks of meters drift, and a day may have 25 hours


class Data(NamedTuple):
    """A series from a sheet or from pandas."""

    name: str  # of the sheet
    table: str
    id: str  # of its element
    key: str
    series: Series | StepSeries
    source: Source


class Gap(NamedTuple):
    """A time within the horizon that the data leave open."""

    length: float  # [s]
    where: str


def judge(data: Sequence[Data], horizon: float) -> tuple[list[str], list[str]]:
    """Faults, and notes on the gaps that are bridged: at most one of each kind for a sheet."""
    sheets, faults, notes = defaultdict(list), list[str](), list[str]()
    for one in data:
        if isinstance(one.series, Series):  # a valve's times are events, which cover nothing
            sheets[one.name].append(one)
    for name, own in sheets.items():
        faults += (f"{name}: {problem}" for problem in _wrong_signs(own))
        # The columns of a sheet share their times, unless they have empty cells.
        alike = {_shape(one): one for one in own if one.source.lengths is not None}
        gaps = {shape: list(_gaps(one, horizon)) for shape, one in alike.items()}
        found = [(one, gaps[_shape(one)]) for one in own if gaps.get(_shape(one))]
        if refused := [
            (one, text) for one, open_ in found if (text := _fault(one, open_, horizon))
        ]:
            ids = listed(dict.fromkeys(one.id for one, _ in refused), 3)
            faults.append(f"{name}: the data for {ids} {refused[0][1]}")
        elif found:
            ids = listed(dict.fromkeys(one.id for one, _ in found), 3)
            longest, count = max(max(g) for _, g in found), max(len(g) for _, g in found)
            more = f", the longest of {count} gaps" if count > 1 else ""
            notes.append(f"{name}: the data for {ids} {_lack(longest)}{more}, which is bridged")
    return faults, notes


def basis_fault(stated: frozenset[str], basis: str) -> str | None:
    """Why energy that a sheet states as "gross" or "net" cannot count on the case's `basis`."""
    if len(stated) > 1:
        return 'names the gross and the net calorific value; say which, as in unit = "MWh (GCV)"'
    for own in stated - {str(basis).lower()}:
        problem = f"its energy is on the {own} calorific value, but the case's is not"
        return f'{problem}; write energy_basis = "{own}" in [gas] or at its nodes'
    return None


def _shape(one: Data) -> tuple[int, ...]:
    return id(one.source.lengths), id(one.source.keys), getattr(one.series, "steps", False)


def _gaps(one: Data, horizon: float) -> Iterator[Gap]:
    times, lengths = np.array(one.series.times), one.source.lengths
    if not lengths.any():  # a single value is a constant, but may be that of another day
        lengths = np.array([max(horizon, 86400) if one.source.stamps else np.inf])
    ends = times + lengths
    if times[0] > 0:
        yield Gap(times[0], "at the beginning")
    holes = times[1:] - ends[:-1]
    for k in np.flatnonzero((holes > 1e-3) & (times[1:] > 0) & (ends[:-1] <= horizon)):
        if ends[k] < horizon or not horizon:
            yield Gap(holes[k], f"from {show(ends[k], TIME)} on")
    # A line that ends within an interval of the horizon lacks no row.
    if ends[-1] < horizon - 1e-3:
        is_held = getattr(one.series, "steps", False) or len(times) == 1
        yield Gap(horizon - (ends if is_held else times)[-1], "at the end")


def _lack(gap: Gap) -> str:
    return f"lack {show(gap.length, TIME)} {gap.where}"


def _fault(one: Data, gaps: list[Gap], horizon: float) -> str | None:
    series, source, keys = one.series, one.source, one.source.keys
    is_late = series.times[0] == source.lengths[0] and series.times[-1] == horizon
    if is_late and getattr(series, "steps", False) and keys and not keys.stamps:
        return (
            "begin one interval late and end at the horizon, as if each time named the end of its "
            'interval; add stamps = "end", or else "start"'
        )
    longest, stated = max(gaps), keys.max_gap if keys else None
    # Two durations, joined by a line, show no interval. They are a ramp, as in a case file.
    is_timed = source.stamps or source.zero is not None or getattr(series, "steps", False)
    if source.rows == len(series.times) == 2 and not is_timed and stated is None:
        return None
    interval = np.median(source.lengths) if source.regular else source.lengths.max()
    if longest.length <= (interval * _SLACK if stated is None else stated):
        return None
    is_early = longest.where == "at the end" and np.isclose(longest.length, -series.times[0])
    has_hours = source.columns and len(source.columns["time"]) == 2  # beside its dates
    if is_early and has_hours and keys and not keys.day_start:
        hours, minutes = divmod(round(longest.length / 60), 60)
        return (
            f"begin and end {show(longest.length, TIME)} early; if its dates are gas days, add "
            f'day_start = "{hours:02}:{minutes:02}", or else add rows'
        )
    check = {"at the beginning": 'check "start", ', "at the end": 'check "start" and "horizon", '}
    if source.stamps:  # which shows the zone that they were read in
        check["at the beginning"] += f"since they begin at {spelled(source.stamps.at(0))}; "
    bridge = f'max_gap = "{np.ceil(longest.length / 60) / 60:g} h"'
    if longest.length % 900:
        bridge = f'max_gap = "{np.ceil(longest.length / 60):.0f} min"'
    remedy = f"or bridge that with {bridge}" if keys else "as .reindex and .ffill do"
    return f"{_lack(longest)}; {check.get(longest.where, '')}add rows, {remedy}"


def _wrong_signs(own: list[Data]) -> Iterator[str]:
    for key, other in (("demand", "supply"), ("supply", "demand")):
        found = [one for one in own if (one.table, one.key) == ("nodes", key)]
        if found and all(max(one.series.values) <= 0 for one in found):
            keys = found[0].source.keys
            if any(min(one.series.values) < 0 for one in found) and not (keys and keys.scale == 1):
                remedy = (
                    "add scale = -1, or scale = 1" if keys else f"negate them, or give {other}="
                )
                yield f"every {key} is negative; {remedy} if they are meant as a {other}"
