"""The dataset of a `Capacity`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gasjax.deferred import xr
from gasjax.network.case import Case, settings_of
from gasjax.network.limits import CUT, KINDS, PRESSURE
from gasjax.results.variables import labels, quantity
from gasjax.studies.capacity.offer import Offer

_NEGLIGIBLE = 1e-6  # of the largest gain of its kind


def dataset_of(case: Case, offers: Sequence[Offer]) -> xr.Dataset:
    """Nodes that are offered together share their figures."""
    ids, rows = zip(*((id, one) for one in offers for id in one.nodes), strict=True)

    def column(of: Any, units: str, meaning: str) -> xr.Variable:
        return quantity("node", np.array(list(map(of, rows))), units, meaning)

    def text(of: Any) -> tuple[str, np.ndarray]:
        return "node", labels(map(of, rows))

    variables = {
        "flow": column(lambda one: one.flow, "kg/s", "flow that can be added"),
        "error": column(lambda one: one.error, "kg/s", "by which the capacity may be higher"),
        "probability": column(lambda one: 1 - one.risk, "1", "that all limits hold with it"),
        "probability_error": column(lambda one: one.risk_error, "1", "error of that"),
        "limit_id": text(lambda one: one.bound.id),
        "limit_kind": text(lambda one: one.bound.kind),
        "critical_time": column(lambda one: one.time, "s", "at which that limit binds"),
        "failure_id": text(lambda one: one.failure.id if one.failure else ""),
        "failure_kind": text(lambda one: one.failure.kind if one.failure else ""),
        "runs": column(lambda one: one.runs, "1", "runs of the simulator"),
        "converged": column(lambda one: one.converged and not one.beyond, "1", "tolerance met"),
        **_gain_variables(case, rows),
        **_schedule_variables(case, rows),
    }
    return xr.Dataset(variables, {"node": labels(ids)})


def _measures(case: Case, offer: Offer) -> Iterator[tuple[tuple[str, str, str], float]]:
    """The id, the kind and the unit of each, with its gain per that unit."""
    for ids, gains, kind, unit, size in (
        (case.pipes, offer.gains.loops, "loop", "km", 1e3),
        (case.compressors, offer.gains.power, "power", "MW", 1e6),
    ):
        counts = abs(gains) > _NEGLIGIBLE * abs(gains).max(initial=0.0)
        counts &= size * abs(gains) > _NEGLIGIBLE * offer.flow
        for id, gain in zip(np.array(list(ids))[counts].tolist(), gains[counts], strict=True):
            yield (id, kind, unit), size * gain
    for (id, kind), gain in offer.gains.limits.items():
        if kind in KINDS or kind == CUT:
            own = PRESSURE if kind == CUT else KINDS[kind].quantity
            yield (id, kind, own.unit), own.size * gain
        elif kind in ("supply_max", "flow"):
            yield (id, kind, "kg/s"), gain


def _gain_variables(case: Case, rows: Sequence[Offer]) -> dict[str, Any]:
    each = [dict(_measures(case, one)) for one in rows]
    measures = list(dict.fromkeys(key for own in each for key in own))
    gains = np.array([[own.get(key, 0.0) for key in measures] for own in each], float)
    return {
        "gain": quantity("node measure", gains, "kg/s", "capacity gained per `measure_unit`"),
        **{
            f"measure_{name}": ("measure", labels(key[k] for key in measures))
            for k, name in enumerate(("id", "kind", "unit"))
        },
    }


def _schedule_variables(case: Case, rows: Sequence[Offer]) -> dict[str, Any]:
    if not (first := rows[0].set_points):
        return {}
    units = {id: settings_of(case)[id].unit for id in first}
    knots = [(id, time) for id, series in first.items() for time in series.times]
    values = [
        [value / units[id][1] for id, series in one.set_points.items() for value in series.values]
        for one in rows
    ]
    return {
        "set_point": quantity("node knot", np.array(values), "1", "in `knot_unit`"),
        "knot_id": ("knot", labels(id for id, _ in knots)),
        "knot_time": quantity("knot", np.array([time for _, time in knots]), "s", "time"),
        "knot_unit": ("knot", labels(units[id][0] for id, _ in knots)),
    }
