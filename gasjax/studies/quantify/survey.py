"""A census on the simulator: more runs, more points and finer grids, until the errors are small."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt.loop import Adapter, Tolerance
from gasjax.messages import log
from gasjax.network.case import has_surprises
from gasjax.network.checks.levels import COARSEST
from gasjax.stochastic.census import Census, leading_directions
from gasjax.stochastic.population import Population, chances, occurrences
from gasjax.studies.quantify import edges
from gasjax.studies.quantify.histories import Histories
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.quantify.runs import Run, observations, run_all

MOST_RUNS = 2**16
_OF_GRID, _OF_POPULATION = 0.45, 0.8  # of a tolerance; of what the grid leaves of it
_LEAST_LEFT = 0.3  # of a tolerance: runs make up for no more of the grid's error
_CHECKS, _REFINEMENTS, _DIRECTIONS = 4, 5, 8
_LARGEST = 2**25  # points times margins, in a population
_FULL = 2**24  # numbers in the histories that are kept
_ROUNDING = 1e-9  # of an objective: what Newton's method leaves
_STEEP = 4.0  # how much likelier an event may be at the edge of an outage's times than on average
_FOR_THE_MEAN = 4096  # runs, unless the user has asked for its tolerance


class Wishes(NamedTuple):
    """The tolerances."""

    of_events: Callable[[np.ndarray], np.ndarray]  # from their probabilities
    of_mean: Tolerance = Tolerance()
    insists: bool = False  # on that of the mean
    strictness: Float[np.ndarray, " node"] | None = None  # if whole histories have one too
    most_runs: int = MOST_RUNS


class State(NamedTuple):
    """A census with its runs, and the errors of their grid."""

    census: Census
    runs: list[Run]
    check: edges.Check
    blur: Float[np.ndarray, " event"]  # what the grid adds to the errors of the probabilities

    @property
    def errors(self) -> Float[np.ndarray, " event"]:
        return self.census.probabilities.errors + self.blur

    @property
    def mean_error(self) -> float:
        means = self.census.moments[0]
        return float(means.errors[0] + _ROUNDING * abs(means.values[0])) + self.check.objective


@dataclasses.dataclass
class Survey:
    adapter: Adapter
    gauge: Gauge
    kept: Histories
    wishes: Wishes
    tell: Callable[[State], str]
    state: State | None = None  # the latest, which an interrupt leaves whole
    _fresh: edges.Check | None = None  # on a grid that is new
    _checks: int = 0
    _refinements: int = 0

    def run(self, population: Population, base: int, earlier: list[Run], explores: bool) -> State:
        """Begin with `base` runs. If it `explores`, the tails that strain the network get more."""
        self.adapter.settled = True  # a simpler model might fail where this one does not
        while True:
            known = observations(self.gauge, inputs := population.inputs.shape[1], earlier)
            # What is known already may show that the grid will not do.
            if sum(run.ok for run in earlier) > 2 * inputs + 8 and not self._refinements:
                few = Population.of(population.copula, len(population) // 4, population.centres)
                self._refines(self._checked(Census.begin(few, self.gauge.events, known), []))
            state = self._begun(Census.begin(population, self.gauge.events, known), base, explores)
            self._note(state)
            if not self._refines(state):
                first, state = len(state.runs), self._settled(state)
                if len(state.runs) > 2 * first:  # the edges may have moved
                    state = self._checked(state.census, state.runs, state.check)
                if self.meets(state) or not self._refines(state):
                    return self._settled(state)
            earlier, population = state.runs, state.census.population

    def meets(self, state: State) -> bool:
        """Whether the errors of all probabilities are within their tolerances."""
        return bool(
            np.all(state.errors <= self.wishes.of_events(state.census.probabilities.values))
        )

    def is_rough(self, state: State) -> bool:
        """Whether the grid misses a tolerance on the whole histories of the pressures."""
        least = self.wishes.strictness
        return least is not None and bool(np.max(least * state.check.pressures) > COARSEST)

    def mean_tolerance(self, census: Census) -> float:
        return self.adapter.bound(float(census.moments[0].values[0]), self.wishes.of_mean)

    def _note(self, state: State) -> None:
        if state is not self.state:
            self.state = state
            log.info(f"{len(state.runs):,} runs: {self.tell(state)}")

    def _state(self, census: Census, runs: list[Run], check: edges.Check) -> State:
        blur, case = census.blur(check.margins), self.adapter.discretiser.case
        if has_surprises(case) and case.horizon:
            # Outages begin at the nearest step, which may be one too many or too few.
            copula = census.population.copula
            chance = chances(copula) @ occurrences(copula)
            step = np.diff(self.adapter.grid.times).max() / case.horizon
            blur += step * np.minimum(chance, _STEEP * census.probabilities.values)
        return State(census, runs, check, blur)

    def _begun(self, census: Census, base: int, explores: bool) -> State:
        most = self.wishes.most_runs
        census, runs = self._extended(census, [], np.full(len(census.depths), min(base, most)))
        solved = [run for run in runs if run.extremes is not None]
        if explores and len(solved) > 2:
            features = census.population.features(np.array([run.y for run in solved]))
            strain = self.gauge.strain(np.array([run.extremes for run in solved]))
            depths = census.tails(leading_directions(features, strain, _DIRECTIONS))
            if len(runs) + len(census.due(depths)) <= most:
                census, runs = self._extended(census, runs, depths)
        if fresh := self._fresh:
            return self._state(census, runs, fresh)
        return self._checked(census, runs)

    def _settled(self, state: State) -> State:
        """Add runs and points for as long as that helps."""
        while True:
            self._note(state)
            census, wishes = state.census, self.wishes
            found, tolerances = census.probabilities, wishes.of_events(census.probabilities.values)
            left = np.maximum(tolerances - state.blur, _LEAST_LEFT * tolerances)
            width = self.gauge.void + len(census.population.inputs[0])
            if (
                np.any(found.of_population > _OF_POPULATION * left)
                and 4 * len(census.depths) * max(width, 16) <= _LARGEST
            ):
                census, runs = census.enlarged(4), state.runs
            else:
                room = np.sqrt(np.maximum(left**2 - found.of_population**2, (left / 2) ** 2))
                uniform, spare = self._depth_for_mean(state), wishes.most_runs - len(state.runs)
                if (np.all(found.of_runs <= room) and not uniform) or spare <= 0:
                    return state
                depths = census.deepen(room, uniform, min(len(state.runs), spare))
                if not census.due(depths).size:
                    return state
                census, runs = self._extended(census, state.runs, depths)
            state = self._state(census, runs, state.check)

    def _depth_for_mean(self, state: State) -> float:
        """Zero if the mean needs no more runs, or too many. The emulator gains from them too."""
        census, tolerance = state.census, self.mean_tolerance(state.census)
        left = max(tolerance - state.check.objective, _LEAST_LEFT * tolerance)
        means, depth = census.moments[0], census.depths.min()
        room = np.sqrt(max(left**2 - means.of_population[0] ** 2, (left / 2) ** 2))
        excess = means.of_runs[0] / max(room, 1e-150)
        most = self.wishes.most_runs if self.wishes.insists else _FOR_THE_MEAN
        return depth * min(1.2 * excess**2, 4) if 1 < excess < most / depth else 0.0

    def _extended(
        self, census: Census, runs: list[Run], depths: np.ndarray
    ) -> tuple[Census, list[Run]]:
        ys = census.population.inputs[census.due(depths)]
        full = max(_FULL // max(self.kept.columns.size * self.kept.times.size, 1), 4 * ys.shape[1])
        new = run_all(self.adapter, self.gauge, self.kept, ys, min(full, 1024) - len(runs))
        return census.extended(depths, observations(self.gauge, ys.shape[1], new)), runs + new

    def _checked(self, census: Census, runs: list[Run], before: edges.Check | None = None) -> State:
        """Estimate the grid's errors on the edges, and in the dearest and the cheapest sample."""
        known = census.runs if runs else census.earlier
        ys = census.population.inputs[census.on_the_edge(_CHECKS, self._checks)]
        solved = known.taken(np.isfinite(known.amounts[:, 0]))
        if len(costs := solved.amounts[:, 0]) and (not len(ys) or np.ptp(costs)) and not before:
            order = np.argsort(costs)  # but not the very last, which stand for nearly nothing
            ys = np.vstack([ys, solved.inputs[order[[len(order) // 10, -1 - len(order) // 10]]]])
        self._checks += 1
        found = edges.check(self.adapter, self.gauge, ys)
        if not found.outcomes and len(solved.inputs):
            found = edges.check(self.adapter, self.gauge, solved.inputs[:2])
        if before:
            found = found._replace(
                **{k: np.maximum(getattr(found, k), getattr(before, k)) for k in before._fields[2:]}
            )
        return self._state(census, runs, found)

    def _refines(self, state: State) -> bool:
        """Go on to a finer grid if this one's errors are too large, and there is one."""
        census, found, wishes = state.census, state.check, self.wishes
        shares = state.blur / (_OF_GRID * wishes.of_events(census.probabilities.values))
        objective = self.mean_tolerance(census) / 2
        if self.adapter.fixed.dt and not wishes.insists:
            objective = np.inf  # with even steps, it would cost far more than the risks do
        if not (shares.max() > 1 or found.objective > objective or self.is_rough(state)):
            return False
        if self._refinements >= _REFINEMENTS or not found.outcomes:
            return False
        self._refinements += 1
        factors, alone = np.zeros(len(found.margins)), census.blur_by_margin(found.margins) > 0
        for share, members in zip(shares, census.events, strict=True):
            factors[list(members)] = np.maximum(factors[list(members)], share)
        factors *= alone | has_surprises(self.adapter.discretiser.case)
        fresh = edges.tighten(
            self.adapter, self.gauge, found, factors, objective, wishes.strictness
        )
        self._fresh = fresh or self._fresh
        return bool(fresh)
