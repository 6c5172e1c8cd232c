"""The error of the grid where it can change a probability: in samples on the edge of a limit."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt import refine
from gasjax.adapt.goal import ErrorGoal, Outcome, Tolerance
from gasjax.adapt.loop import Discretisation, Inputs, evaluate
from gasjax.adapt.qualities import TOLERANCES
from gasjax.ensemble.fitting import STRAINED, fit_grid, pressure_left
from gasjax.ensemble.margins import ScaledLimitStates
from gasjax.grids.grid import Grid
from gasjax.network.case import has_random_outages
from gasjax.network.checks.levels import COARSEST
from gasjax.network.limits import PRESSURE, nodes_behind, quantity_at
from gasjax.solver.system import controls_of

_AIM = 0.8
_LOOSEST = 3.0  # the factor by which an error that does no harm may grow
_FINEST = 1e-4  # of the usual tolerance on pressures
_MOST_PARTS, _MOST_STEPS = 4, 20_000  # into which even steps are cut at once; over the horizon


class GridErrors(NamedTuple):
    """Of the samples that have a solution."""

    ys: Float[np.ndarray, "sample input"]
    outcomes: list[Outcome]
    margins: Float[np.ndarray, " margin"]  # errors, as the samples nearest to each edge have them
    objective: float
    pressures: Float[np.ndarray, " node"]  # [Pa] over their whole histories

    @classmethod
    def unknown(cls, on: Discretisation, states: ScaledLimitStates) -> "GridErrors":
        nobody = np.zeros((0, len(on.case.inputs)))
        return cls(nobody, [], np.zeros(states.void + 1), 0.0, np.zeros(len(on.case.nodes)))

    def joined(self, other: "GridErrors") -> "GridErrors":
        """The larger errors, on the same grid."""
        return GridErrors(
            np.vstack([self.ys, other.ys]),
            self.outcomes + other.outcomes,
            np.maximum(self.margins, other.margins),
            max(self.objective, other.objective),
            np.maximum(self.pressures, other.pressures),
        )


class Refined(NamedTuple):
    on: Discretisation
    goal: ErrorGoal
    errors: GridErrors | None  # of the same samples on the new grid; None if there is none
    runs: int


def estimate(
    on: Discretisation, goal: ErrorGoal, states: ScaledLimitStates, ys: Inputs
) -> GridErrors:
    return _summary(on, states, ys, evaluate(on, goal, controls_of(on.case), ys, every_kind=True))


def _summary(
    on: Discretisation, states: ScaledLimitStates, ys: Inputs, outcomes: list[Outcome]
) -> GridErrors:
    remains = np.array([pressure_left(on, one.solution) for one in outcomes])
    # Errors grow without bound near a collapse, but those of the squared pressures do not.
    sound = (remains > 0) & (remains >= min(STRAINED, remains.max(initial=0.0)))
    outcomes = [one for one, is_sound in zip(outcomes, sound, strict=True) if is_sound]
    if not outcomes:
        return GridErrors.unknown(on, states)
    errors, distances = [], []
    for one in outcomes:
        extremes = states.extremes(one.solution)
        sides, columns, slopes = states.sources(extremes)
        errors.append(np.abs(slopes) * one.errors.indicators.extreme_error[sides, columns])
        distances.append(np.abs(states.smooth(extremes)))
    nearest = np.array(distances) <= np.median(distances, axis=0)
    return GridErrors(
        ys[sound],
        outcomes,
        np.max(errors, axis=0, where=nearest, initial=0.0),
        max(one.errors.safeguarded for one in outcomes),
        np.max([one.errors.indicators.pressure_error for one in outcomes], axis=0),
    )


def refined(
    on: Discretisation,
    goal: ErrorGoal,
    states: ScaledLimitStates,
    found: GridErrors,
    factors: Float[np.ndarray, " margin"],
    objective: float,
    least: Float[np.ndarray, " node"] | None,
) -> Refined:
    """Lessen the margins' errors by these factors, and the objective's to a bound.

    `least` is a strictness for the nodes' whole histories.
    """
    case = on.case
    strictness, watched = np.zeros(len(case.nodes)), np.zeros((2, len(case.nodes)), bool)
    errors = np.max([one.errors.indicators.extreme_error for one in found.outcomes], axis=0)
    sources = [states.sources(states.extremes(one.solution)) for one in found.outcomes]
    sides, columns, slopes = max(sources, key=lambda own: own[2][-1])  # the weakest
    for k in np.flatnonzero(factors > 1 / _LOOSEST):
        nodes = nodes_behind(case, columns[k])
        quantity, error = quantity_at(case, columns[k]), found.margins[k] / abs(slopes[k])
        if quantity.table != PRESSURE.table:
            error, watched[:, nodes] = errors[:, nodes].max(), True
        elif quantity == PRESSURE:
            watched[sides[k], nodes] = True
        elif goal.counted:
            error *= COARSEST / (TOLERANCES[quantity.name] * goal.counted.zones[nodes[0]])
        allowed = max(_AIM * error / factors[k], _FINEST * COARSEST)
        strictness[nodes] = np.maximum(strictness[nodes], COARSEST / allowed)
    goal = dataclasses.replace(
        goal,
        strictness=strictness if least is None else np.maximum(strictness, least),
        sides=watched if least is None else None,
    )
    aim = goal.within(Tolerance(_AIM * objective, None, COARSEST))
    outcomes, last, runs = fit_grid(on, aim, controls_of(case), found.ys)
    if has_random_outages(case) and goal.fixed.dt:
        last = last.on(_with_shorter_steps(last, max(factors.max(), found.objective / objective)))
    if last.grid is on.grid:
        return Refined(on, goal, None, runs)
    if any(goal.fixed):
        return Refined(last, goal, estimate(last, goal, states, found.ys), runs + len(found.ys))
    return Refined(last, goal, _summary(last, states, found.ys, outcomes), runs)


def _with_shorter_steps(on: Discretisation, factor: float) -> Grid:
    """Even steps do not adapt. Their error is of first order, since outages begin within them."""
    grid = on.grid
    parts = min(int(np.ceil(factor / _AIM)), _MOST_PARTS, _MOST_STEPS // len(grid.times))
    if parts <= 1 or refine.is_at_limit(on.case, grid, []):
        return grid
    places = np.arange(parts * (len(grid.times) - 1) + 1) / parts
    return dataclasses.replace(grid, times=np.interp(places, range(len(grid.times)), grid.times))
