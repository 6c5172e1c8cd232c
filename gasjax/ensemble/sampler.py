"""Adaptive sampling: more runs, more candidates and finer grids, until the tolerances hold.

The first runs are a pilot study on the coarsest grid. They show which limits are near, how
finely those need resolving, and which predictor suits the response.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt.goal import ErrorGoal
from gasjax.adapt.loop import Discretisation
from gasjax.ensemble import grid_errors
from gasjax.ensemble.grid_errors import GridErrors
from gasjax.ensemble.histories import Histories
from gasjax.ensemble.margins import ScaledLimitStates, cleared
from gasjax.ensemble.runs import Details, Run, observations, run_all
from gasjax.messages import log
from gasjax.network.case import has_random_outages
from gasjax.network.checks.levels import COARSEST
from gasjax.schema.series import interpolated
from gasjax.stochastic.by_time import ByTime, by_time
from gasjax.stochastic.candidates import Candidates, chances, occurrences
from gasjax.stochastic.estimator import Estimator, leading_directions

MOST_RUNS = 2**16
_FIRST_RUNS = 16  # that give something to show on an interrupt
_PER_INPUT = 2  # further runs of the pilot study
_OF_GRID, _OF_CANDIDATES = 0.45, 0.8  # of a tolerance; of what the grid leaves of it
_LEAST_LEFT = 0.3  # of a tolerance: runs make up for no more of the grid's error
_OF_GRID_IN_MEAN = 1 - _LEAST_LEFT
_CHECKS, _REFINEMENTS, _DIRECTIONS = 4, 5, 8
_EDGES, _PER_EDGE, _STAYS = 8, 8, 0.3  # events; runs; the share of a tolerance that they may move
_LESS = 2, 4, 8, 16  # the factors by which one refinement may lessen the grid's errors
_LARGEST = 2**25  # candidates times margins
_WORTH_STRATA = 0.6  # of the candidates' error; chance alone could lessen it by less
_FULL, _MOST_IN_FULL = 2**24, 1024  # numbers in the histories that are kept; runs
_ROUNDING = 1e-9  # of an objective: what Newton's method leaves
_STEEP = 4.0  # how much likelier an event may be at the edge of an outage's times than on average
_OF_SPREAD = 0.02  # of its standard deviation: by default, no mean is pursued further
SERIOUS = 0.1  # above this risk at a time, its tolerance grows with it
_UNASKED = 4096  # runs, for what has no tolerance of the user's: the mean, and the risks by time


class Tolerances(NamedTuple):
    """Beside that on the mean, which is the goal's."""

    of_events: Callable[[np.ndarray], np.ndarray]  # from their probabilities
    insists: bool = False  # the user has given that on the mean
    strictness: Float[np.ndarray, " node"] | None = None  # if whole histories have one too
    most_runs: int = MOST_RUNS


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """The runs on one grid, and what follows from them."""

    on: Discretisation
    states: ScaledLimitStates
    kept: Histories
    estimator: Estimator
    runs: list[Run]
    grid_errors: GridErrors

    @functools.cached_property
    def in_full(self) -> dict[int, Details]:
        """By the number of each run that has them."""
        return {k: run.details for k, run in enumerate(self.runs) if run.details}

    @functools.cached_property
    def of_grid(self) -> Float[np.ndarray, " event"]:
        """What the grid adds to the errors of the probabilities."""
        estimator = self.estimator
        sudden = self._of_even_steps(estimator.probabilities.values)
        return estimator.discretisation_error(self.grid_errors.margins) + sudden

    @property
    def errors(self) -> Float[np.ndarray, " event"]:
        return np.minimum(self.estimator.probabilities.errors + self.of_grid, 1.0)

    @property
    def mean_error(self) -> float:
        means = self.estimator.moments[0]
        rounding = _ROUNDING * abs(means.values[0])
        return float(means.errors[0] + rounding) + self.grid_errors.objective

    @functools.cached_property
    def by_time(self) -> dict[int, ByTime]:
        """Of the limits that may break, at the times that are kept."""
        states, runs, times = self.states, self.runs, self.kept.times
        count = len(states.limits)
        risks = self.estimator.probabilities.values[:count] + self.of_grid[:count]
        known = np.array(list(self.in_full), int)
        if not ((limits := np.flatnonzero(risks)).size and known.size):
            return {}
        broken = np.zeros((len(runs), len(limits), len(times)), bool)
        for row, run in zip(broken, runs, strict=True):
            _, own, its = np.intersect1d(limits, run.broken, True, return_indices=True)
            row[own] = run.when[its]
        margins = cleared(np.array([one.by_time[limits] for one in self.in_full.values()]))
        errors = np.zeros((len(times), len(limits)))
        for one in (outcomes := self.grid_errors.outcomes):
            found = one.errors.indicators.error_by_time
            errors += interpolated(times, self.on.grid.times, found, limits) / len(outcomes)
        errors /= np.maximum(states.bounds[limits], 1.0)
        each = by_time(self.estimator, limits.tolist(), known, margins, broken, errors.T)
        return {
            int(k): one._replace(of_grid=one.of_grid + self._of_even_steps(one.found.values))
            for k, one in zip(limits, each, strict=True)
        }

    def _of_even_steps(self, probabilities: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """Outages begin at the nearest step, which may be one too many or too few."""
        case, copula = self.on.case, self.estimator.candidates.copula
        if not (has_random_outages(case) and case.horizon):
            return np.zeros(len(probabilities))
        step = np.diff(self.on.grid.times).max() / case.horizon
        return step * np.minimum(chances(copula) @ occurrences(copula), _STEEP * probabilities)


class Sampler:
    """`latest` is the best estimate so far, which an interrupt leaves whole."""

    def __init__(
        self,
        start: Discretisation,
        goal: ErrorGoal,
        tolerances: Tolerances,
        tell: Callable[[Estimate], str],
        kept: Histories | None = None,
    ) -> None:
        """By default, the histories are `kept` at the times of the last grid."""
        self.states, self.tolerances = ScaledLimitStates(start.discretiser), tolerances
        self.goal = dataclasses.replace(
            goal, traced=tuple(one.column for one in self.states.limits)
        )
        self.latest: Estimate | None = None
        self.solves = 0
        self._on, self._tell, self._kept = start, tell, kept
        self._checks = self._refinements = 0

    def run(
        self, candidates: Candidates, base: int, explores: bool, tries_polynomials: bool
    ) -> Estimate:
        """Begin with `base` runs. If it `explores`, the tails that strain the network get more."""
        nothing = observations(self.states, candidates.inputs.shape[1], [])
        blank = Estimator.begin(candidates, self.states.events, nothing, tries_polynomials)
        found = self._pilot(blank, min(_FIRST_RUNS + _PER_INPUT * candidates.inputs.shape[1], base))
        near, errors = found.estimator.near, self._refine_grid(found) or found.grid_errors
        while True:
            found = self._initial_design(
                found if found.on is self._on else self._empty(blank), base, explores
            )
            if not np.isin(found.estimator.near, near).all():
                near, errors = found.estimator.near, self._grid_errors(found).joined(errors)
            found = dataclasses.replace(found, grid_errors=errors)
            self._note(found)
            if not (fresh := self._refine_grid(found)):
                first = len(found.runs)
                found = self._with_edges_confirmed(self._sampled_to_tolerance(found))
                if len(found.runs) > 2 * first:  # the edges may have moved
                    again = self._grid_errors(found, only_edges=True).joined(found.grid_errors)
                    found = dataclasses.replace(found, grid_errors=again)
                if self.meets(found) or not (fresh := self._refine_grid(found)):
                    return self._sampled_to_tolerance(found, by_time=True)
            errors, candidates = fresh, found.estimator.candidates
            blank = Estimator.begin(candidates, self.states.events, nothing, tries_polynomials)

    def meets(self, found: Estimate) -> bool:
        """Whether the errors of all probabilities are within their tolerances."""
        return bool(np.all(found.errors <= self._allowed(found)))

    def is_rough(self, found: Estimate) -> bool:
        """Whether the grid misses a tolerance on the whole histories of the pressures."""
        least = self.tolerances.strictness
        return least is not None and bool(np.max(least * found.grid_errors.pressures) > COARSEST)

    def mean_tolerance(self, found: Estimate) -> float:
        means, spreads = found.estimator.moments
        bound = self.goal.bound(float(means.values[0]))
        return bound if self.tolerances.insists else max(bound, _OF_SPREAD * spreads[0])

    def _allowed(self, found: Estimate) -> Float[np.ndarray, " event"]:
        return self.tolerances.of_events(found.estimator.probabilities.values)

    def _note(self, found: Estimate) -> None:
        if found is not self.latest:
            self.latest = found
            log.info(f"{len(found.runs):,} runs: {self._tell(found)}")

    def _empty(self, blank: Estimator) -> Estimate:
        on, states = self._on, self.states
        kept = self._kept or Histories.on(on.case, on.grid)
        return Estimate(on, states, kept, blank, [], GridErrors.unknown(on, states))

    def _pilot(self, blank: Estimator, count: int) -> Estimate:
        self.latest = self._evenly(self._empty(blank), _FIRST_RUNS)
        self.latest = found = self._evenly(self.latest, count)
        self._note(found := dataclasses.replace(found, grid_errors=self._grid_errors(found)))
        return found

    def _evenly(self, found: Estimate, count: int) -> Estimate:
        depth = float(min(count, self.tolerances.most_runs))
        return self._extended(found, np.full(len(found.estimator.depths), depth))

    def _initial_design(self, found: Estimate, base: int, explores: bool) -> Estimate:
        found, estimator = self._evenly(found, base), found.estimator
        if explores and len(solved := found.in_full) > 2:
            features = estimator.candidates.features[found.estimator.numbers[list(solved)]]
            strain = self.states.strain(np.array([one.extremes for one in solved.values()]))
            depths = estimator.tails(leading_directions(features, strain, _DIRECTIONS))
            if len(found.runs) + len(found.estimator.due(depths)) <= self.tolerances.most_runs:
                # If polynomials foresee the very ends, nothing happens on the way there.
                if estimator.tries_polynomials:
                    found = self._extended(found, depths * (depths == len(depths)))
                if not (estimator.tries_polynomials and found.estimator.is_smooth):
                    found = self._extended(found, depths)
        return found

    def _with_edges_confirmed(self, found: Estimate) -> Estimate:
        """Run points across the predicted edges, until those stay.

        A kink between two runs can move an edge, and no run that is left out shows that.
        """
        risks = found.estimator.probabilities.values
        doubtful = risks * (1 - risks)
        while doubtful.any():
            events = np.argsort(-doubtful)[: min(np.count_nonzero(doubtful), _EDGES)]
            widths = dict(zip(events.tolist(), self._allowed(found)[events] / 2, strict=True))
            depths = found.estimator.across_edges(widths, _PER_EDGE)
            spare = self.tolerances.most_runs - len(found.runs)
            if not 0 < found.estimator.due(depths).size <= spare:
                break
            before, found = risks, self._sampled_to_tolerance(self._extended(found, depths))
            risks = found.estimator.probabilities.values
            moves = np.abs(risks - before)
            doubtful = moves * (moves > _STAYS * self._allowed(found)) * (risks > 0)
        return found

    def _sampled_to_tolerance(self, found: Estimate, by_time: bool = False) -> Estimate:
        """Add runs and candidates for as long as that helps."""
        while True:
            self._note(found)
            estimator, allowed = found.estimator, self._allowed(found)
            risks, left = estimator.probabilities, _left_of(allowed, found.of_grid)
            if better := _with_better_candidates(estimator, _OF_CANDIDATES * left):
                found = dataclasses.replace(found, estimator=better)
                continue
            room = _beside(left, risks.of_candidates)
            needs = [(estimator.doubt(k), room[k]) for k in np.flatnonzero(risks.of_runs > room)]
            uniform, spare = (
                self._depth_for_mean(found),
                self.tolerances.most_runs - len(found.runs),
            )
            if by_time and not (needs or uniform) and len(found.runs) < _UNASKED:
                needs = list(_needs_by_time(found, allowed))
            if not (needs or uniform) or spare <= 0:
                return found
            depths = estimator.allocated(needs, uniform, min(len(found.runs), spare))
            if not estimator.due(depths).size:
                return found
            found = self._extended(found, depths)

    def _depth_for_mean(self, found: Estimate) -> float:
        """Zero if the mean needs no more runs, or too many. The predictor gains from them too."""
        left = _left_of(self.mean_tolerance(found), found.grid_errors.objective)
        means, depth = found.estimator.moments[0], found.estimator.depths.min()
        excess = means.of_runs[0] / max(_beside(left, means.of_candidates[0]), 1e-150)
        most = self.tolerances.most_runs if self.tolerances.insists else _UNASKED
        return depth * min(1.2 * excess**2, 4) if 1 < excess < most / depth else 0.0

    def _extended(self, found: Estimate, depths: Float[np.ndarray, " point"]) -> Estimate:
        estimator, kept = found.estimator, found.kept
        ys = estimator.candidates.inputs[estimator.due(depths)]
        full = max(_FULL // max(kept.columns.size * kept.times.size, 1), 4 * ys.shape[1])
        new = run_all(found.on, self.states, kept, ys, min(full, _MOST_IN_FULL) - len(found.runs))
        self.solves += len(ys)
        runs = found.runs + new
        estimator = estimator.extended(depths, observations(self.states, ys.shape[1], runs))
        return dataclasses.replace(found, estimator=estimator, runs=runs)

    def _grid_errors(self, found: Estimate, only_edges: bool = False) -> GridErrors:
        """Estimate the grid's errors on the edges, and in a dear and a cheap sample."""
        estimator, known = found.estimator, found.estimator.runs
        ys = estimator.candidates.inputs[estimator.on_the_edge(_CHECKS, self._checks)]
        solved = known.taken(np.isfinite(known.amounts[:, 0]))
        if len(costs := solved.amounts[:, 0]) and (not len(ys) or np.ptp(costs)) and not only_edges:
            order = np.argsort(costs)  # but not the very last, which stand for nearly nothing
            ys = np.vstack([ys, solved.inputs[order[[len(order) // 10, -1 - len(order) // 10]]]])
        self._checks, self.solves = self._checks + 1, self.solves + len(ys)
        errors = grid_errors.estimate(found.on, self.goal, self.states, ys)
        if not errors.outcomes:
            return grid_errors.estimate(found.on, self.goal, self.states, solved.inputs[:2])
        return errors

    def _refine_grid(self, found: Estimate) -> GridErrors | None:
        """If the grid takes more than its share, go on to a finer one: its errors."""
        estimator, errors = found.estimator, found.grid_errors
        shares = found.of_grid / (_OF_GRID * self._allowed(found))
        objective = _OF_GRID_IN_MEAN * self.mean_tolerance(found)
        if self.goal.fixed.dt and not self.tolerances.insists:
            objective = np.inf  # with even steps, it would cost far more than the risks do
        if not (shares.max() > 1 or errors.objective > objective or self.is_rough(found)):
            return None
        if self._refinements >= _REFINEMENTS or not errors.outcomes:
            return None
        self._refinements += 1
        # Outcomes that crowd just clear of a limit leave its error at once, and not in proportion.
        for factor in _LESS[:-1]:
            if shares.max() > factor:
                finer = estimator.discretisation_error(errors.margins / factor)
                suffices = finer <= _OF_GRID * self._allowed(found)
                shares = np.where(suffices, np.minimum(shares, factor), shares)
        factors, rooms = np.zeros(len(errors.margins)), _OF_GRID * self._allowed(found)
        parts = estimator.discretisation_error_by_margin(errors.margins)
        is_even = has_random_outages(found.on.case)  # the error of even steps is no one margin's
        for share, room, members in zip(shares, rooms, estimator.events, strict=True):
            own = share if is_even else _to_fit(parts[list(members)], room)
            np.maximum.at(factors, list(members), np.minimum(own, min(share, _LESS[-1])))
        self._on, self.goal, fresh, runs = grid_errors.refined(
            found.on, self.goal, self.states, errors, factors, objective, self.tolerances.strictness
        )
        self.solves += runs
        return fresh


def _to_fit(parts: Float[np.ndarray, " n"], room: float) -> Float[np.ndarray, " n"]:
    """The factors by which the largest parts are cut to one size, so that all fit into the room."""
    ordered = np.sort(parts)
    sizes = (room - np.cumsum(ordered) + ordered) / np.arange(len(parts), 0, -1)
    return parts / sizes.max(initial=room / max(len(parts), 1))


def _with_better_candidates(
    estimator: Estimator, allowed: Float[np.ndarray, " event"]
) -> Estimator | None:
    """If their errors are too large: with strata, which cost little, or else with more of them."""
    excess = estimator.probabilities.of_candidates / allowed
    if excess.max() <= 1:
        return None
    stratified = estimator.stratified(int(excess.argmax()))
    if np.max(stratified.probabilities.of_candidates / allowed) < _WORTH_STRATA * excess.max():
        return stratified
    width = max(estimator.runs.margins.shape[1] - 1 + estimator.runs.inputs.shape[1], 16)
    factor = 2 if excess.max() < 1.3 else 4
    fits = factor * len(estimator.depths) * width <= _LARGEST
    return estimator.enlarged(factor) if fits else None


def _needs_by_time(
    found: Estimate, allowed: Float[np.ndarray, " event"]
) -> Iterator[tuple[Float[np.ndarray, " point"], float]]:
    for k, one in found.by_time.items():
        room = allowed[k] * np.maximum(one.found.values / SERIOUS, 1)
        if (missed := one.found.of_runs > room).any():
            yield one.doubt(missed), room[missed].min()


def _left_of(tolerance: np.ndarray | float, of_grid: np.ndarray | float) -> np.ndarray:
    return np.maximum(tolerance - of_grid, _LEAST_LEFT * tolerance)


def _beside(left: np.ndarray, of_candidates: np.ndarray) -> np.ndarray:
    """The error that remains for the runs."""
    return np.sqrt(np.maximum(left**2 - of_candidates**2, (left / 2) ** 2))
