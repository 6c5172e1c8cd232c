"""The dataset of an N-1 study."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np

from gasjax.deferred import xr
from gasjax.network.case import edge_ids
from gasjax.network.limits import OBSERVABLES
from gasjax.results.variables import common_unit, labels, nested, place_coordinates, quantity
from gasjax.schema.units import BAR
from gasjax.studies.outages.contingencies import Contingency, times_of
from gasjax.studies.outages.draws import DRAWS
from gasjax.studies.outages.runs import Setting

_MOST_VALUES = 2**22  # in all the days that are kept


def most_days(like: Contingency) -> int:
    """For how many failures there is room."""
    return max(_MOST_VALUES // sum(one.size for one in (like.day or {}).values()), 1)


def dataset_of(setting: Setting, rows: Sequence[Contingency], intact: Contingency) -> xr.Dataset:
    def numbers(values: Iterable[float], unit: str, meaning: str) -> xr.Variable:
        return quantity("outage", np.fromiter(values, float), unit, meaning)

    margins, trips = [row.margin for row in rows], list(map(_first_trip, rows))
    texts = {
        "id": (row.failure.id for row in rows),
        "kind": (row.failure.kind for row in rows),
        "violation_id": (row.limit.id if row.limit else "" for row in rows),
        "violation_kind": (row.limit.kind if row.limit else "" for row in rows),
        "margin_id": (one.limit.id if one else "" for one in margins),
        "margin_kind": (one.limit.kind if one else "" for one in margins),
        "margin_unit": (one.limit.quantity.unit if one else "" for one in margins),
        "collapse_node": (row.end_node or "" for row in rows),
        "trip_node": (id for _, id in trips),
    }
    error = max(row.pressure_error for row in rows) / BAR
    converged = all(row.converged and not row.beyond for row in (intact, *rows))
    variables = {
        "first_violation_s": numbers(
            (row.first for row in rows), "s", "when a limit first breaks, or the solution ends"
        ),
        "least_margin": numbers(
            (one.size / one.limit.quantity.size if one else np.nan for one in margins),
            common_unit(one.limit.quantity.unit for one in margins if one),
            "to any limit, in `margin_unit`",
        ),
        "margin_s": numbers((one.time if one else np.nan for one in margins), "s", "when that is"),
        "unserved_kg": numbers((row.unserved for row in rows), "kg", "unserved gas"),
        "collapse_s": numbers((row.end for row in rows), "s", "when the solution ends"),
        "trip_s": numbers((time for time, _ in trips), "s", "when the first supply trips"),
        "intact_first_violation_s": quantity("", intact.first, "s", "the same without a failure"),
        "intact_unserved_kg": quantity("", intact.unserved, "kg", "the same without a failure"),
        "at_time": quantity("", setting.time, "s", "when the failures begin"),
        "pressure_error": quantity("", error, "bar", "largest error of a watched pressure"),
        "converged": quantity("", converged, "1", "the tolerances are met"),
        **_scatter_variables(rows),
        **nested(_days(setting, [intact, *rows[: most_days(intact)]])),
    }
    return xr.Dataset(variables, {name: ("outage", labels(own)) for name, own in texts.items()})


def _scatter_variables(rows: Sequence[Contingency]) -> dict[str, xr.Variable]:
    if not rows[0].scatter:
        return {}
    risk, earliest, latest, margin = np.array([row.scatter for row in rows], float).T
    quantities = [row.margin.limit.quantity if row.margin else None for row in rows]
    return {
        "draws": quantity("", DRAWS, "1", "of the estimated start and its frictions"),
        "risk": quantity("outage", risk, "1", "share of the draws with a violation or a cut"),
        "earliest_violation_s": quantity(
            "outage", earliest, "s", "first violation, at the earliest"
        ),
        "latest_violation_s": quantity("outage", latest, "s", "and at the latest"),
        "least_margin_std": quantity(
            "outage",
            margin / [one.size if one else np.nan for one in quantities],
            common_unit(one.unit for one in quantities if one),
            "its standard deviation among the draws",
        ),
    }


def _first_trip(of: Contingency) -> tuple[float, str]:
    outages, own = of.failure.outages.items(), of.failure.id * (of.failure.kind == "source")
    trips = [(time, one.id) for one, time in outages if one.of_source and one.id != own]
    return min(trips, default=(np.nan, ""))


def _days(setting: Setting, rows: Sequence[Contingency]) -> xr.Dataset:
    days, case = list(takewhile(bool, (row.day or {} for row in rows))), setting.original

    def stacked(name: str) -> xr.Variable:
        values = np.stack([day[name] for day in days])
        if not (of := OBSERVABLES.get(name)):
            return quantity("failure time edge", values, "kg/s", "mass flow at the edge's start")
        return quantity(f"failure time {of.dimension}", values / of.size, of.unit, of.meaning)

    coordinates = {
        "time": quantity("time", times_of(setting), "s", "time"),
        **place_coordinates(case),
        "edge": labels(edge_ids(case)),
        "pipe": labels(case.pipes),
    }
    return xr.Dataset({name: stacked(name) for name in days[0]}, coordinates)
