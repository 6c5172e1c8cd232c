"""A case whose demands, supplies and given pressures go on from where its estimate ended.

Each deviates from the case's series as the estimate's own process expects: a flow's deviation
follows the size of that flow and fades with the correlation time, and a pressure's stays.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.network.case import Case, own_spellings, settings_of, spread_of
from gasjax.network.conversions import conversion_at
from gasjax.network.feeds import nominal_gas
from gasjax.network.initial import Saved
from gasjax.network.spread import DEVIATION, DRIVE, Spread
from gasjax.network.uncertainty import datum_with
from gasjax.schema.corners import corners
from gasjax.schema.series import Series, restated

IDLE = 0.2  # of its peak: while a flow is less, its deviation is that of this
# In correlation times. Between them, a straight line is within 1 % of the deviation, and after the
# last there is none.
_KNOTS = np.append(-2 * np.log(np.arange(8, 0, -1) / 8), 7.0)


def with_deviations(case: Case) -> Case:
    """With those in its series, and no more in its start."""
    if not ((spread := spread_of(case)) and spread.last):
        return case
    means = {
        key: 0.0 if key[0].startswith((DEVIATION, DRIVE)) else mean
        for key, mean in spread.means.items()
    }
    entries = [
        one.model_copy(update={"history": past.model_copy(update={"means": "case"})})
        if (past := one.history)
        else one
        for one in case.uncertain
    ]
    return case.replace(
        initial=_start_with(case, means=means, last={}),
        nodes=dict(_deviating(case, spread)),
        uncertain=entries,
        units=own_spellings(case) or case.units,
    )


def has_deviations(case: Case) -> bool:
    return bool((spread := spread_of(case)) and spread.last)


def without_deviations(case: Case) -> Case:
    """For the next estimate, whose processes carry them on themselves."""
    return case.replace(initial=_start_with(case, last={})) if has_deviations(case) else case


def _start_with(case: Case, **changes: Any) -> Saved:
    """Those of its spread."""
    saved = case.initial
    assert isinstance(saved, Saved) and saved.spread
    return dataclasses.replace(saved, spread=dataclasses.replace(saved.spread, **changes))


def _deviating(case: Case, spread: Spread) -> Iterator[tuple[str, dict[str, Any]]]:
    """What `[optimize]` frees is a decision, and stays as it is stated."""
    means = [one.distribution.mean for one in case.inputs]
    free = {(one.key, one.node) for one in settings_of(case).values() if one.table == "nodes"}
    for (key, id), (stated, last) in spread.last.items():
        if id not in case.nodes or (key, id) in free:
            continue
        node = case.nodes[id]
        is_junction = not (stated or node.pressure or node.demand or node.supply)
        if not (series := getattr(node, key) or (is_junction and Series([0.0], [0.0]))):
            continue
        now = np.zeros(1)
        gap = last - datum_with(case.inputs, means, key, id, now, series.at(now))[0]
        # A case that has moved its series towards the last value has done so much of it itself.
        deviation = float(np.clip(gap, *sorted((0.0, last - stated))))
        if deviation and key == "pressure":
            values = np.add(series.values, deviation)
            yield id, {key: Series(series.times, values, steps=series.steps)}
        elif deviation and case.estimate.demand:
            fed = conversion_at(nominal_gas(node, case.gas, case.gases), None, None)
            yield id, {key: restated(_fading(case, series, deviation), series, fed)}


def _fading(case: Case, flow: Series, deviation: float) -> Series:
    """It does not turn the flow round."""
    ends, points = corners(flow, case.ramp, max(case.horizon, flow.times[-1] + 2 * case.ramp + 1))
    knots = case.estimate.correlation_time * _KNOTS
    times = np.union1d(knots, ends[ends > 0])
    nominal = np.interp(times, ends, np.array(flow.values)[points])
    size = np.maximum(np.abs(nominal), max(IDLE * np.abs(nominal).max(), abs(deviation)))
    left = np.interp(times, knots, np.append(np.exp(-_KNOTS[:-1]), 0.0))
    return Series(
        times, np.maximum(nominal + deviation * left * size / size[0], nominal.clip(max=0))
    )
