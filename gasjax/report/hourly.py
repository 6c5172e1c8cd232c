"""A result by the hour, in the user's units.

A pressure or a linepack is that at the row's time. A flow or a power is the mean until the next
row, and a risk or a velocity the highest until then.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import timedelta
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from gasjax.errors import InputError
from gasjax.grids.breaks import SAME_TIME, jump_times
from gasjax.network.case import Case, all_settings, clock_of, curtailable, links_of, set_by_rules
from gasjax.network.display import SHARE, Display, Scale
from gasjax.network.limits import (
    LINEPACK,
    POWER,
    PRESSURE,
    VELOCITY,
    Observable,
    limited,
    limits_of,
)
from gasjax.network.rules import value_of
from gasjax.report import gases, outages, planning
from gasjax.report.views import View, view
from gasjax.results.estimate import Estimate
from gasjax.results.events import active_spans
from gasjax.results.optimum import Optimum
from gasjax.results.outages import Outages
from gasjax.results.result import Result
from gasjax.results.simulation import Simulation
from gasjax.results.variables import in_force
from gasjax.schema import units
from gasjax.schema.series import Series, mean_of
from gasjax.schema.values import Quantity

Every = float | str | timedelta  # [s], or with its unit
Column = tuple[str, Any]  # its heading and its cells

MOST_ROWS, MOST_CELLS = 100_000, 20_000_000
_PER_ELEMENT = 4  # columns, roughly
_DIGITS = 6  # of a column's largest number, unless its scale says how many decimals count
_RISK = Scale("%", 0.01, 2)
_SURE = 1e-6, 1 - 1e-6  # risks that the table shows as none and as certain
_CLEAR = 0.01  # [s] from a step of a limit


def row_times(case: Case, every: Every) -> Float[np.ndarray, " row"]:
    """The start, the round times of the case's clock, and the horizon."""
    try:
        step = Quantity(units.TIME, least=1).read(every, in_file=False)
    except InputError as error:
        raise InputError(f"every: {error}.") from None
    rows, columns = case.horizon / step, _PER_ELEMENT * (len(case.nodes) + len(case.edges))
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(
            f"every: that makes {rows:,.0f} rows, and a table has at most {MOST_ROWS:,}, or "
            f"{MOST_CELLS:,} cells. Choose a longer time."
        )
    return np.unique(np.round([0.0, *clock_of(case).round_times(step), case.horizon], 6))


def table(result: Result, every: Every = "1 h") -> pd.DataFrame:
    """A result as a table for people, by the hour and in the case's own units.

    Its first column, `time`, holds the case's clock times, or without a `start` the time since 0.

    Args:
        result: Of any verb. That of `outages` has a row for each failure instead, that of
            `capacity` for each node, and that of `compare` for each figure.
        every: The time between rows, in seconds or like `"15 min"`. There is also a row wherever
            a unit starts or stops, or an optimum's schedule changes.
    """
    if isinstance(result, Outages):
        return outages.frame(result)
    if isinstance(result, planning.Planning):
        return planning.frame(result)
    times = np.union1d(row_times(result.case, every), _changes(result))
    if isinstance(result, Optimum) and not result.study:
        columns = [*chain(*_set_points(result.case, times).values())]
    else:
        columns = [*_Rows(view(result), times).columns()]
    if not result.converged:
        is_safe = result.dataset.get("feasible", True)
        columns.append(("remark", "not converged" if is_safe else "not confirmed as safe"))
    clock = clock_of(result.case)
    stamps: Any = pd.to_timedelta(times, "s")
    if clock.start:
        stamps = pd.DatetimeIndex([clock.at(time) for time in times])
        stamps = stamps if clock.zone or clock.start.tzinfo else stamps.tz_localize(None)
    headings, cells = zip(("time", stamps), *columns, strict=True)
    return pd.DataFrame(dict(enumerate(cells))).set_axis(list(headings), axis=1)


def _column(name: str, scale: Scale, values: Any, at: str | None = None) -> Column:
    shown = np.asarray(scale(np.asarray(values, float), at), float)
    decimals = _decimals(shown) if scale.decimals is None else scale.decimals
    return f"{name} [{scale.unit}]", shown.round(decimals) + 0


def _decimals(shown: np.ndarray) -> int:
    largest = np.abs(shown[np.isfinite(shown)]).max(initial=0.0)
    return int(np.clip(_DIGITS - 1 - np.floor(np.log10(largest or 1.0)), 0, 8))


def _set_points(
    case: Case,
    times: Float[np.ndarray, " row"],
    ran: Mapping[str, np.ndarray] | None = None,
    active: Mapping[str, np.ndarray] | None = None,
) -> dict[str, list[Column]]:
    """By element, what is set from each row's time on. A unit that is off has no set point.

    The schedule is overruled by whether a unit `ran`, and by the rules that were `active`.
    """
    ran, active = ran or {}, active or {}
    shown, inside = Display(case), np.minimum(times, case.horizon - 1e-6)
    settings, found = all_settings(case), defaultdict(list)
    for id in dict.fromkeys([*case.compressors, *settings]):
        on = np.ones(len(times), bool)
        if unit := case.compressors.get(id):
            on = unit.running.at(inside) if unit.running else on
            for rule in case.rules if active else ():
                if rule.then.compressor == id and rule.then.running is not None:
                    on = np.where(active[rule.name], rule.then.running, on)
            on = on & ran.get(id, True) & bool(unit.mode)
            found[id].append((f"{id} state", np.where(on, "on", "off")))
        if setting := settings.get(id):
            values, scale = setting.series.at(times), shown.of_setting(id, setting)
            for rule in set_by_rules(case, id) if active else ():
                values = np.where(active[rule.name], value_of(rule.then), values)
            values = values / setting.unit[1]
            found[id].append(_column(f"{id} set point", scale, np.where(on, values, np.nan), id))
            change = np.diff(scale(values, id).round(scale.decimals or _DIGITS), append=np.nan)
            if not setting.series.steps and len({*setting.series.values}) > 1:
                words = np.select(
                    [~on, change > 0, change < 0], ["", "ramp up", "ramp down"], "hold"
                )
                found[id].append((f"{id} until the next row", words))
    return found


def _changes(result: Result) -> Float[np.ndarray, " change"]:
    """The times at which a unit or a rule switches, and those of an optimum's schedule."""
    links = links_of(result.case)
    times = [time for id in result.case.compressors for time in links[id].switch_times()]
    if isinstance(result, Simulation) and result.case.rules:
        spans = result.events.query("regime == 'active'")[["from_s", "to_s"]].to_numpy()
        times += list(60 * np.ceil(spans.ravel() / 60))
    times += list(result.schedule["time_s"]) if isinstance(result, Optimum) else []
    return np.round([time for time in times if 0 < time < result.case.horizon], 6)


class _Rows:
    def __init__(self, seen: View, times: Float[np.ndarray, " row"]) -> None:
        self._seen, self._case, self._shown, self._times = seen, seen.case, seen.shown, times
        self._jumps = jump_times(seen.case) + SAME_TIME
        flows = seen.shown.flow(seen.of_day("flow").to_numpy(float))
        self._flow = seen.shown.flow._replace(decimals=_decimals(flows))

    def columns(self) -> Iterator[Column]:
        """What to run comes first, then what is at risk, and then the rest."""
        seen, case = self._seen, self._case
        differs_by_sample = case.rules or ("set_point" in seen.data and seen.data["set_point"].size)
        if seen.day is not None:
            yield from self._stations()
        elif not differs_by_sample:
            yield from chain(*_set_points(case, self._times).values())
        for limit in seen.limits.itertuples() if seen.random else ():
            name = f"{limit.id} risk {seen.shown.breach(limit)}"
            yield _column(name, _RISK, self._risk(seen.risk[limit.Index], limit.course))
        yield from self._limits()
        yield from self._histories(PRESSURE, list(seen.pressure))
        for quality in gases.varying(seen):
            yield from self._histories(quality, gases.watched(seen))
        for gas in list(case.gases)[1:] if isinstance(seen.result, Simulation) else ():
            shares = seen.of_day("share", gas=gas)[gases.watched(seen)]
            yield from (
                _column(f"{id} share of {gas}", SHARE, self._at(s)) for id, s in shares.items()
            )
        yield from self._histories(LINEPACK, list(seen.histories[LINEPACK]))
        yield from self._flows() if seen.day is not None else ()

    def _limits(self) -> Iterator[Column]:
        """Those that vary, as they are from each row's time on."""
        after = np.minimum(self._times + _CLEAR, self._case.horizon)
        for limit in (one for one in limits_of(self._case) if one.course):
            values = in_force([limit] * len(after), after)
            yield _column(f"{limit.id} {limit.kind}", self._shown.of(limit.kind), values, limit.id)

    def _stations(self) -> Iterator[Column]:
        seen, case, shown = self._seen, self._case, self._shown
        pressure, flow, power = map(seen.of_day, ("pressure", "flow", "power"))
        ran = {id: self._at(seen.stopped[id], later=True) < 0.5 for id in case.compressors}
        active = {rule.name: self._is_active(rule.name) for rule in case.rules}
        settings = _set_points(case, self._times, ran, active)
        yield from ((f"{name} rule", np.where(own, "active", "")) for name, own in active.items())
        for id, edge in (case.compressors | case.control_valves).items():
            is_unit = id in case.compressors
            yield from settings.pop(id, [])
            ends = ("suction", "discharge") if is_unit else ("inlet", "outlet")
            for name, node in zip(ends, (edge.start, edge.end), strict=True):
                yield _column(f"{id} {name}", shown.pressure, self._at(pressure[node]), node)
            yield _column(f"{id} flow", self._flow, self._mean(flow[id]))
            if is_unit:
                yield _column(f"{id} power", shown.of(POWER), self._mean(power[id]))
            if is_unit and (fuel := seen.of_day("fuel").get(id)) is not None and fuel.any():
                yield _column(f"{id} fuel", self._flow, self._mean(fuel))
        yield from chain(*settings.values())

    def _histories(self, of: Observable, ids: list[str]) -> Iterator[Column]:
        seen, scale, name = self._seen, self._shown.of(of), of.meaning.removeprefix("share of ")
        for id in (id for id in ids if id in seen.histories[of]):
            yield _column(f"{id} {name}", scale, self._at(seen.histories[of][id]), id)
            for edge, values in zip(
                seen.band_edges, seen.band(of, id) if seen.random else (), strict=False
            ):
                yield _column(
                    f"{id} {name} {edge}", scale, self._at(pd.Series(values, seen.times)), id
                )

    def _flows(self) -> Iterator[Column]:
        seen, case, shown = self._seen, self._case, self._shown
        spans = list(pairwise([*self._times, case.horizon]))
        for id, fed in seen.supplies.items():
            scale = shown.fed_at(id) if (fed >= -1e-6).all() else self._flow
            yield _column(f"{id} supply", scale, self._mean(fed))
        found = seen.result.demands if isinstance(seen.result, Estimate) else {}
        for id, node in case.nodes.items():
            is_certain = not any(id in one.targets for one in case.inputs)
            if id in found:
                yield _column(f"{id} demand", shown.given_flow, self._mean(found[id]))
            elif node.demand and is_certain and not set_by_rules(case, id):
                asked = [mean_of(node.demand, *span) for span in spans]
                yield _column(f"{id} demand", shown.given_flow, asked)
        for id, lost in seen.of_day("released").items():
            yield _column(f"{id} released", self._flow, self._mean(lost))
        for id in curtailable(case):
            yield _column(f"{id} unserved", self._flow, self._mean(seen.of_day("unserved")[id]))
        for id, flow in seen.of_day("flow").items():
            if id not in case.compressors and id not in case.control_valves:
                yield _column(f"{id} flow", self._flow, self._mean(flow))
        for id in limited(case, VELOCITY):
            speed = self._highest(seen.of_day("velocity")[id])
            yield _column(f"{id} velocity", shown.of(VELOCITY), speed)
        assert seen.day is not None
        linepack = seen.day["linepack"].to_series()
        yield _column("linepack", shown.linepack(linepack.max()), self._at(linepack))
        if price := case.objective.price:
            means = [mean_of(price, *span) for span in spans]
            yield _column("price", Scale(f"{shown.objective.unit or '1'}/MWh"), means)

    def _is_active(self, rule: str) -> np.ndarray:
        active, since = (self._seen.of_day(f"rule_{name}")[rule] for name in ("active", "since"))
        spans = active_spans(active.index.to_numpy(), active.to_numpy(), since.to_numpy())
        rows = np.minimum(self._times, self._case.horizon - 1.0)[:, None]
        return ((spans[:, 0] <= rows) & (rows < spans[:, 1])).any(axis=1)

    def _at(self, history: pd.Series, later: bool = False) -> Float[np.ndarray, " row"]:
        """Or in the step that follows."""
        times, values = history.index.to_numpy(), history.to_numpy(float)
        if later:
            return values[np.minimum(np.searchsorted(times, self._times + 1e-6), len(times) - 1)]
        return np.interp(self._times, times, values)

    def _mean(self, history: pd.Series) -> Float[np.ndarray, " row"]:
        times, values, rows = self._joined(history)
        sums = np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
        return np.append(np.diff(sums[rows]) / np.diff(self._times), values[-1])

    def _highest(self, history: pd.Series) -> Float[np.ndarray, " row"]:
        _, values, rows = self._joined(history)
        return np.maximum(
            np.maximum.reduceat(values, rows), np.append(values[rows[1:]], values[-1])
        )

    def _risk(self, history: pd.Series, course: Series | None) -> Float[np.ndarray, " row"]:
        """The highest, under the limit that is in force between the rows.

        It is the margin to a limit that is nearly straight in time, and so the risk's probit.
        """
        own, probits = history.index.to_numpy(), ndtri(history.to_numpy(float).clip(*_SURE))
        edges = np.array([self._times[:-1], self._times[1:]])
        if course:
            # The time of a step has the stricter limit. Beside it, the next time tells the risk.
            corners = np.setdiff1d(course.times, own)
            before = np.searchsorted(own, corners) - 1
            follows, precedes = corners - own[before] < _CLEAR, own[before + 1] - corners < _CLEAR
            beside = follows | precedes
            places, likes = before[beside] + 1, (before + follows)[beside]
            own, probits = (
                np.insert(own, places, corners[beside]),
                np.insert(probits, places, probits[likes]),
            )
            edges = edges + np.array([[_CLEAR], [-_CLEAR]])
        highest, rows = np.interp(edges, own, probits).max(axis=0), edges[0].searchsorted(own) - 1
        inside = (rows >= 0) & (own < np.append(edges[1], np.inf)[rows])
        np.maximum.at(highest, rows[inside], probits[inside])
        return ndtr([*highest, probits[-1]])

    def _joined(self, history: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The history at its own times and those of the rows, and where the rows are."""
        own, values = history.index.to_numpy(), history.to_numpy(float)
        # What a step after a jump of the data ends with has held since that jump.
        after = np.searchsorted(own, self._jumps)
        own, values = np.insert(own, after, self._jumps), np.insert(values, after, values[after])
        times = np.union1d(own[own < self._times[-1]], self._times)
        return times, np.interp(times, own, values), times.searchsorted(self._times)
