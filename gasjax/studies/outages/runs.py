"""The run of one failure, as exact as the decision needs it.

A valve that slams sends out surges that would take the whole work budget to resolve, mostly far
from any limit. So by default the tolerance holds where a limit breaks first, and for the least
margin. Elsewhere the error only has to be small against the distance from those.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt import refine
from gasjax.adapt.goal import ErrorGoal, Outcome, Tolerance
from gasjax.adapt.loop import RESCUES, adapt
from gasjax.adapt.pressures import Further
from gasjax.grids.breaks import SAME_TIME
from gasjax.grids.grid import Grid
from gasjax.network.case import Case, curtailable, with_inputs
from gasjax.network.limits import PRESSURE, excess, limits_of, nodes_behind, observed
from gasjax.network.outages import switches
from gasjax.network.uncertainty import outage_input
from gasjax.solver.solution import Solution, status_of
from gasjax.solver.system import controls_of
from gasjax.studies.failures import Failure
from gasjax.studies.options import Options, set_up
from gasjax.studies.outages.draws import drawn_inputs

_OF_DISTANCE = 0.2  # the error that is allowed, of the distance by which a limit does not count
_OF_MARGIN = 0.25  # the least such distance: a margin is good to 5 %
_NEAR_COLLAPSE = 10  # the slack on the unserved gas there, which is then good to about 5 %


class Setting(NamedTuple):
    """What failures share."""

    original: Case
    case: Case  # with whatever one needs added
    y: Float[np.ndarray, " input"]  # of the case's own inputs
    time: float  # [s] when they begin
    options: Options


class Run:
    """A failure on its first grid, with the `pilot` that this gives."""

    def __init__(self, setting: Setting, failure: Failure) -> None:
        case, outages = setting.case, failure.outages
        # The inputs of an estimated start have to stay the last.
        inputs = [*(outage_input(one.id, one, 1.0) for one in outages), *case.inputs]
        y = np.append(np.divide(list(outages.values()), case.horizon or math.inf), setting.y)
        begun = ((one.outage, at) for one, at in zip(inputs, y, strict=True) if one.outage)
        fallible = with_inputs(case, inputs, [s for one in begun for s in switches(case, *one)])
        self._setting, self._sample = setting, (controls_of(case), y[None])
        self._on, goal = set_up(fallible, setting.options, padding="generous")
        self._goal = goal.within(Tolerance(pressure=goal.tolerance.pressure))
        (self.pilot,) = self._on.run(*self._sample)

    def rescued(self) -> Solution:
        """The pilot, on shorter steps where it ends, until it is clear that it does."""
        for _ in range(RESCUES):
            on, time = self._on, float(status_of(self.pilot).time)
            if self.pilot.ok or not (
                grid := refine.rescue(on.case, on.grid, self._goal.fixed, time)
            ):
                break
            self._on = on.on(grid)
            (self.pilot,) = self._on.run(*self._sample)
        return self.pilot

    def drawn(self, grid: Grid | None = None) -> Iterator[Solution]:
        """From each draw of an estimated start, by default on the grid of the pilot."""
        (controls, (y,)), on = self._sample, self._on.on(grid or self._on.grid)
        return (on.run(controls, own[None])[0] for own in drawn_inputs(self._setting.case, y))

    def adapted(self, is_cut: bool = False) -> tuple[Outcome, float]:
        """And its error where that counts [Pa]. It `is_cut` to keep it from a collapse."""
        goal = self._aimed(is_cut)
        if is_cut:
            goal = dataclasses.replace(
                goal,
                tolerance=goal.tolerance.times(_NEAR_COLLAPSE),
                strictness=_NEAR_COLLAPSE * goal.strictness,
            )
        (outcome,) = adapt(self._on, goal, *self._sample).outcomes
        counts = goal.strictness >= goal.strictness.max() / 2
        return outcome, np.max(outcome.errors.indicators.watched_error, where=counts, initial=0.0)

    def _aimed(self, is_cut: bool) -> ErrorGoal:
        case, goal, pilot = self._setting.case, self._goal, self.pilot
        limits, nodes, tolerance = limits_of(case), list(case.nodes), goal.tolerance.pressure
        cuts = np.isin(nodes, curtailable(self._setting.original))
        behind = [nodes_behind(case, one.column) for one in limits]
        if self._setting.options.pressure_tol != "auto" or not (pilot.ok and tolerance):
            watched = cuts | np.isin(range(len(nodes)), [k for own in behind for k in own])
            demands = [bool(node.demand) for node in case.nodes.values()]
            return dataclasses.replace(
                goal, strictness=goal.strictness * (watched if watched.any() else demands)
            )
        over = np.asarray(excess(limits, observed(pilot), times := np.asarray(pilot.times)))
        over, times = (own[times >= self._setting.time - SAME_TIME] for own in (over, times))
        worst, broken = over.max(axis=0), np.flatnonzero((over > 0).any(axis=1))
        # From being broken or not, and from having the least margin
        distances = np.minimum(abs(worst), worst.max(initial=-np.inf) - worst)
        distances = np.where(is_cut, np.inf, np.maximum(distances, _OF_MARGIN * abs(worst)))
        strictness, sides = np.zeros(len(nodes)), np.zeros((2, len(nodes)), bool)
        further = Further(
            np.full(sides.shape, np.nan), _OF_DISTANCE * _OF_MARGIN, np.zeros(len(nodes), bool)
        )
        for k, (limit, own) in enumerate(zip(limits, behind, strict=True)):
            allowed, side = (
                _OF_DISTANCE * distances[k] * pilot.pressure[0, own],
                int(limit.sign > 0),
            )
            is_first = broken.size and over[broken[0], k] > 0
            if limit.quantity == PRESSURE:
                sides[side, own], further.levels[side, own] = (
                    True,
                    limit.at(times[broken[0]]).value if is_first else np.nan,
                )
            else:
                further.whole[own] = True
            wanted = tolerance / np.maximum(
                0.0 if is_first and limit.quantity == PRESSURE else allowed, 1e-9
            )
            strictness[own] = np.maximum(strictness[own], np.minimum(goal.strictness[own], wanted))
        return dataclasses.replace(goal, strictness=strictness, sides=sides, further=further)
