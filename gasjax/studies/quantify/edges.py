"""The error of the grid where it can change a probability: in samples on the edge of a limit."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt import refine
from gasjax.adapt.loop import Adapter, Outcome, Tolerance
from gasjax.adapt.qualities import TOLERANCES
from gasjax.network.case import has_surprises
from gasjax.network.checks.levels import COARSEST
from gasjax.network.limits import POWER, PRESSURE, nodes_behind, quantity_at
from gasjax.solver.system import controls_of
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.sweep.fitting import STRAINED

_AIM = 0.8
_LOOSEST = 3.0  # the factor by which an error that does no harm may grow
_FINEST = 1e-4  # of the usual tolerance on pressures
_MOST_PARTS, _MOST_STEPS = 4, 20_000  # into which even steps are cut at once; over the horizon


class Check(NamedTuple):
    """Of the samples that have a solution."""

    ys: Float[np.ndarray, "sample input"]
    outcomes: list[Outcome]
    margins: Float[np.ndarray, " margin"]  # errors, as the samples nearest to each edge have them
    objective: float
    pressures: Float[np.ndarray, " node"]  # [Pa] over their whole histories


def check(adapter: Adapter, gauge: Gauge, ys: Float[np.ndarray, "sample input"]) -> Check:
    controls = np.tile(controls_of(adapter.discretiser.case), (len(ys), 1))
    outcomes = adapter.evaluate(adapter.grid, controls, ys, every_kind=True) if len(ys) else []
    return _summary(adapter, gauge, ys, outcomes)


def _summary(adapter: Adapter, gauge: Gauge, ys: np.ndarray, outcomes: list[Outcome]) -> Check:
    lossless = adapter.discretiser.system.guess
    remains = np.array([np.min(one.solution.pressure / lossless) for one in outcomes])
    # Errors grow without bound near a collapse, but those of the squared pressures do not.
    sound = (remains > 0) & (remains >= min(STRAINED, remains.max(initial=0.0)))
    outcomes = [one for one, is_sound in zip(outcomes, sound, strict=True) if is_sound]
    if not outcomes:
        return Check(ys[:0], [], np.zeros(gauge.void + 1), 0.0, np.zeros(len(lossless)))
    errors, distances = [], []
    for one in outcomes:
        extremes = gauge.extremes(one.solution)
        sides, columns, slopes = gauge.sources(extremes)
        errors.append(np.abs(slopes) * one.errors.indicators.extreme_error[sides, columns])
        distances.append(np.abs(gauge.smooth(extremes)))
    nearest = np.array(distances) <= np.median(distances, axis=0)
    return Check(
        ys[sound],
        outcomes,
        np.max(errors, axis=0, where=nearest, initial=0.0),
        max(one.errors.safeguarded for one in outcomes),
        np.max([one.errors.indicators.pressure_error for one in outcomes], axis=0),
    )


def tighten(
    adapter: Adapter,
    gauge: Gauge,
    found: Check,
    factors: Float[np.ndarray, " margin"],
    objective: float,
    least: Float[np.ndarray, " node"] | None,
) -> Check | None:
    """Lessen the margins' errors by these factors, and the objective's to a bound.

    `least` is a strictness for the nodes' whole histories. Gives the same samples' errors on
    the new grid, or None if the grid stays as it is.
    """
    case, before = adapter.discretiser.case, adapter.grid
    strictness, watched = np.zeros(len(case.nodes)), np.zeros((2, len(case.nodes)), bool)
    errors = np.max([one.errors.indicators.extreme_error for one in found.outcomes], axis=0)
    sources = [gauge.sources(gauge.extremes(one.solution)) for one in found.outcomes]
    sides, columns, slopes = max(sources, key=lambda own: own[2][-1])  # the weakest
    for k in np.flatnonzero(factors > 1 / _LOOSEST):
        nodes = nodes_behind(case, columns[k])
        quantity, error = quantity_at(case, columns[k]), found.margins[k] / abs(slopes[k])
        if quantity == POWER:
            error, watched[:, nodes] = errors[:, nodes].max(), True
        elif quantity == PRESSURE:
            watched[sides[k], nodes] = True
        elif adapter.care:
            error *= COARSEST / (TOLERANCES[quantity.name] * adapter.care.zones[nodes[0]])
        allowed = max(_AIM * error / factors[k], _FINEST * COARSEST)
        strictness[nodes] = np.maximum(strictness[nodes], COARSEST / allowed)
    adapter.strictness = strictness if least is None else np.maximum(strictness, least)
    adapter.sides = watched if least is None else None
    outcomes = adapter.solve(
        controls_of(case), found.ys, Tolerance(_AIM * objective, None, COARSEST)
    )
    if has_surprises(case) and adapter.fixed.dt:
        _shorten_steps(adapter, max(factors.max(), found.objective / objective))
    if adapter.grid is before:
        return None
    if any(adapter.fixed) or any(one.errors.grid is not adapter.grid for one in outcomes):
        return check(adapter, gauge, found.ys)
    return _summary(adapter, gauge, found.ys, outcomes)


def _shorten_steps(adapter: Adapter, factor: float) -> None:
    """Even steps do not adapt. Their error is of first order, since outages begin within them."""
    grid, case = adapter.grid, adapter.discretiser.case
    parts = min(int(np.ceil(factor / _AIM)), _MOST_PARTS, _MOST_STEPS // len(grid.times))
    if parts > 1 and not refine.is_at_limit(case, grid, []):
        places = np.arange(parts * (len(grid.times) - 1) + 1) / parts
        times = np.interp(places, np.arange(len(grid.times)), grid.times)
        adapter.grid = dataclasses.replace(grid, times=times)
