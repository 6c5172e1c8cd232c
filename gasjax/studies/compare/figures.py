"""What is compared of a result, and how far two such figures lie apart."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.network.limits import PRESSURE, limits_of, shifts
from gasjax.results.capacity import Capacity
from gasjax.results.optimum import Optimum
from gasjax.results.result import Result, verb_of
from gasjax.results.simulation import Simulation
from gasjax.results.study import Study
from gasjax.results.sweep import Sweep
from gasjax.results.variables import day_in
from gasjax.stochastic.sampling import CONFIDENCE, REPLICATES, SURE_STUDENT


class Key(NamedTuple):
    quantity: str  # cost, risk, margin or capacity
    id: str = ""  # of a limit or a node
    kind: str = ""  # of that limit


class Figure(NamedTuple):
    """In the units of results."""

    value: float
    error: float
    samples: Float[np.ndarray, " sample"] | None = None  # those that all variants share
    of_grid: float = 0.0  # the part of the error that they have no share in


Figures = dict[Key, Figure]


def figures_of(result: Result, is_shared: bool = False) -> Figures:
    """A sweep keeps its samples, if they are those that the variants share."""
    data = result.dataset
    if isinstance(result, Capacity):
        rows = result.table.itertuples()
        return {Key("capacity", row.Index): Figure(row.flow_kg_s, row.error_kg_s) for row in rows}
    if isinstance(result, Simulation):
        found = dict(_margins(result, data))
        is_broken = any(one.value < 0 for one in found.values()) or result.unserved.any()
        cost = Figure(result.objective, result.error_estimate)
        return {Key("cost"): cost, Key("risk"): Figure(float(is_broken), 0.0), **found}
    if isinstance(result, Sweep):
        return dict(_of_samples(result, is_shared))
    if not isinstance(result, Study | Optimum):
        raise InputError(
            f"a result of {verb_of(type(result))} has no cost, risk or capacity. Name a case, or a "
            "result of simulate, uq, sweep, optimize or capacity."
        )
    found = {Key("cost"): Figure(result.mean, result.error_estimate)}
    if "joint_violation" in data:
        risk = (float(data[name]) for name in ("joint_violation", "joint_violation_error"))
        found[Key("risk")] = Figure(next(risk), next(risk))
        risks = zip(limits_of(result.case), data["violation"], data["violation_error"], strict=True)
        found |= {Key("risk", one.id, one.kind): Figure(float(p), float(e)) for one, p, e in risks}
    return found | dict(_margins(result, day_in(data)))


def difference(figure: Figure, base: Figure, is_share: bool) -> Figure:
    """Sample by sample where they share those, so that what they have in common drops out."""
    if figure.samples is None or base.samples is None:
        return Figure(figure.value - base.value, figure.error + base.error)
    return _mean_of(figure.samples - base.samples, figure.of_grid + base.of_grid, is_share)


def _mean_of(samples: Float[np.ndarray, " sample"], of_grid: float, is_share: bool) -> Figure:
    """They take turns among independent sets. A share may miss what no sample shows."""
    sets = samples.reshape(-1, REPLICATES).mean(axis=0)
    error = SURE_STUDENT * sets.std(ddof=1) / np.sqrt(REPLICATES)
    unseen = is_share * -np.log(1 - CONFIDENCE) / len(samples)
    return Figure(float(sets.mean()), float(max(error, unseen) + of_grid), samples, of_grid)


def _of_samples(result: Sweep, is_shared: bool) -> Iterator[tuple[Key, Figure]]:
    """A sample without a solution leaves no mean cost."""
    data, of_grid = result.dataset, float(np.nan_to_num(result.error_estimate))
    keys = [Key("risk"), *(Key("risk", one.id, one.kind) for one in limits_of(result.case))]
    if is_shared:
        yield Key("cost"), _mean_of(data["objective"].values, of_grid, False)
        events = np.column_stack([data["violated"], data["broken"]]).astype(float)
        yield from zip(keys, (_mean_of(own, 0.0, True) for own in events.T), strict=True)
        return
    mean = np.nan if result.failed else result.mean
    yield Key("cost"), Figure(mean, np.ptp(result.mean_interval) / 2 + of_grid)
    risks = np.append(result.joint_violation, data["violation"])
    intervals = np.vstack([result.joint_violation_interval, data["violation_interval"]])
    for key, risk, ends in zip(keys, risks, intervals, strict=True):
        yield key, Figure(float(risk), float(abs(ends - risk).max()))


def _margins(result: Result, day: Any) -> Iterator[tuple[Key, Figure]]:
    """How far the day with all inputs at their means stays within each limit."""
    for limit in limits_of(result.case) if day is not None else ():
        of, errors = limit.quantity, result.dataset.get("pressure_error")
        values = day[of.name].sel({of.dimension: limit.id}).values
        bound = limit.threshold + shifts([limit], day["time"].values)[:, 0]
        margin = (limit.sign * (bound / of.size - values)).min()
        is_known = of == PRESSURE and errors is not None
        error = errors.sel(node=limit.id) if is_known and errors is not None else np.nan
        yield Key("margin", limit.id, limit.kind), Figure(float(margin), float(error))
