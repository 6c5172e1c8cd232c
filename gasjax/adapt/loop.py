"""Solve, estimate, mark, refine: until every sample meets its tolerance."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from gasjax.adapt import refine
from gasjax.adapt.errors import Errors
from gasjax.adapt.histories import UNSERVED, Aim
from gasjax.adapt.indicators import estimate
from gasjax.adapt.marking import Contributions
from gasjax.adapt.qualities import Care
from gasjax.adapt.refine import Fixed
from gasjax.adapt.response import Kinds
from gasjax.adapt.stops import Stops
from gasjax.adapt.storage import shut_in
from gasjax.grids.grid import Grid, window_of_step
from gasjax.grids.points import points_of
from gasjax.network.case import Case
from gasjax.physics.pipe import SEMILINEAR
from gasjax.solver.batch import Batch
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.fronts import sudden_events
from gasjax.solver.problem import Discretiser, Problem
from gasjax.solver.solution import Code, Solution, status_of
from gasjax.solver.tariff import most_worth

Stop = Literal["safeguarded", "signed"]

_ROUNDS, _COARSENING_ROUNDS, _RESCUES = 14, 2, 4
# Safety factors on estimated pressure errors. A sudden event sends out a front, near which the
# error falls more slowly than the reconstruction assumes.
_MARGIN, _MARGIN_WITH_FRONTS = 2.0, 3.0
_NEGLIGIBLE = 1e-9  # of the energy it would take to compress the typical flow by a factor e
# The tolerance on the unserved gas, per that on the pressures: a share of it (0.5 % by default),
# plus a share of the linepack that such a pressure is worth.
_UNSERVED, _OF_LINEPACK = 0.005 / 2000, 0.1
_ALL_KINDS = Kinds(*np.ones(4))
_NOWHERE = np.zeros((1, 1), bool)


class Tolerance(NamedTuple):
    """What a sample has to meet. None sets no bound."""

    absolute: float | None = None  # on the objective
    relative: float | None = None
    pressure: float | None = None  # [Pa]


class Outcome(NamedTuple):
    """One sample on the grid where it ended. Arrays are NumPy's."""

    solution: Solution
    errors: Errors
    converged: bool = False
    work: int = 0  # cells times steps, over all its rounds
    shut_in: Bool[np.ndarray, "#window #pipe"] = _NOWHERE  # see `storage`

    @property
    def lacks_storage(self) -> bool:
        """Whether the algebraic model may hide that a compressor closes."""
        return bool((self.shut_in & (self.errors.grid.models < SEMILINEAR)).any())

    @property
    def failed(self) -> bool:
        return bool(status_of(self.solution).code != Code.OK)


@dataclasses.dataclass
class Adapter:
    """Solves samples of one case to a tolerance, each call starting from the last one's grid.

    The samples of a call share a grid, so that they run as one batch. Those that miss their
    tolerance on it go on to a finer one.
    """

    discretiser: Discretiser
    grid: Grid
    strictness: Float[np.ndarray, " node"]  # the factor with which a pressure's error counts
    fixed: Fixed = Fixed()  # noqa: RUF009
    stop: Stop = "safeguarded"
    report: Callable[[str], None] = lambda text: None
    solves: int = 0
    sides: Bool[np.ndarray, "2 node"] | None = None  # if only such minima and maxima count
    settled: bool = False  # other samples rely on the grid, so it is not coarsened again
    care: Care | None = None  # for a case that is tracked
    stops: Stops | None = None  # of the stores, if there is one sample alone
    latest: Sequence[Solution] = ()  # of the last samples that were estimated
    _problem: tuple[Grid, Problem] | None = None  # the latest

    def problem(self, grid: Grid) -> Problem:
        """The case on a grid."""
        if not self._problem or self._problem[0] is not grid:
            self._problem = grid, self.discretiser(grid)
        return self._problem[1]

    def solve(
        self,
        controls: Float[np.ndarray, "*sample control"],
        ys: Float[np.ndarray, "sample input"],
        tolerance: Tolerance,
        window: int | None = None,
    ) -> list[Outcome]:
        """Adapt for the whole horizon, or for one `window`'s share of the objective alone."""
        case = self.discretiser.case
        controls = np.broadcast_to(controls, (len(ys), controls.shape[-1]))
        best: dict[int, tuple[float, Outcome]] = {}
        work, pending = np.zeros(len(ys), int), list(range(len(ys)))
        rounds = rescues = 0
        worst: list[float] = []  # of the ratios, round by round
        while pending:
            if self.stops and not self.fixed.dt:
                run = functools.partial(self._run_on, controls[0], ys)
                case, self.grid = self.stops.locate(self.grid, run)
                self.discretiser.case = case
            grid = self.grid
            coarsen = rounds < _COARSENING_ROUNDS and not self.settled and window is None
            # Errors within the tolerance are localised only to bound the coarsening.
            above = (0.0 if coarsen else tolerance.pressure) if tolerance.pressure else np.inf
            samples = controls[pending], ys[pending]
            outcomes = self.evaluate(grid, *samples, window=window, localise_above=above)
            work[pending] += len(grid.times) * max(grid.cells.sum(), 1)
            closed = functools.reduce(np.logical_or, (outcome.shut_in for outcome in outcomes))
            if any(outcome.lacks_storage for outcome in outcomes):
                models = np.maximum(grid.models, SEMILINEAR * closed)
                self.grid = dataclasses.replace(grid, models=models)
                continue
            ratios = np.array([self._ratios(outcome, tolerance) for outcome in outcomes])
            for sample, outcome, ratio in zip(pending, outcomes, ratios.max(axis=1), strict=True):
                if sample not in best or ratio <= best[sample][0]:
                    best[sample] = ratio, outcome
            pending = [s for s, ratio in zip(pending, ratios, strict=True) if ratio.max() > 1]
            self.report(f"{grid!r}: {len(pending)} of {len(ys)} samples left")

            if failures := [outcome for outcome in outcomes if outcome.failed]:
                time = float(status_of(failures[0].solution).time)
                if rescues < _RESCUES and (other := refine.rescue(case, grid, self.fixed, time)):
                    self.grid, self.settled, rescues = other, True, rescues + 1
                    continue
                # A failure on a finer grid outweighs a solution on a coarser one.
                lost = [
                    outcome
                    for outcome, ratio in zip(outcomes, ratios, strict=True)
                    if ratio.max() > 1
                ]
                best |= {s: (np.inf, o) for s, o in zip(pending, lost, strict=True) if o.failed}
                pending = [s for s, o in zip(pending, lost, strict=True) if not o.failed]
            rounds += 1
            worst.append(ratios.max())
            if not pending or rounds >= _ROUNDS or refine.is_at_limit(case, grid, worst):
                break
            by_goal = self._contributions(outcomes, ratios, window)
            self.grid = refine.refine(case, grid, by_goal, self.fixed, coarsen, closed)
        self.settled = True
        return [
            outcome._replace(converged=bool(ratio <= 1), work=int(work[sample]))
            for sample, (ratio, outcome) in sorted(best.items())
        ]

    def evaluate(
        self,
        grid: Grid,
        controls: Float[np.ndarray, "sample control"],
        ys: Float[np.ndarray, "sample input"],
        every_kind: bool = False,
        window: int | None = None,
        localise_above: float = np.inf,
    ) -> list[Outcome]:
        """Solve and estimate on one grid: the errors that adapt, or those of `every_kind`."""
        case, problem = self.discretiser.case, self.problem(grid)
        counted = _ALL_KINDS if every_kind else self.fixed.adaptive
        margin = _MARGIN_WITH_FRONTS if sudden_events(case) else _MARGIN
        focus = (window is None) | (window_of_step(grid) == window)
        dense = points_of(case).dense
        aim = Aim(
            self.strictness, counted, margin, localise_above, focus, dense, self.sides, self.care
        )._replace(locates_stops=bool(self.stops))
        self.solves += len(ys)
        outcomes, save = [], Save.each(functools.partial(estimate, aim))
        for solution, found in run_batch(problem, controls, ys, save).rows:
            if window is not None:  # the paper's adjoint ends where the window begins
                inside = np.arange(len(grid.models))[:, None] == window
                found = found._replace(
                    by_pipe=jax.tree.map(inside.__mul__, found.by_pipe),
                    by_step=found.by_step * (window_of_step(grid) == window),
                )
            closed = _NOWHERE if self.fixed.model else shut_in(case, grid, solution)
            outcomes.append(Outcome(solution, Errors(grid, found, counted), shut_in=closed))
        self.latest = [one.solution for one in outcomes if not one.failed] or self.latest
        return outcomes

    def run(
        self, controls: Float[np.ndarray, " control"], ys: Float[np.ndarray, "sample input"]
    ) -> list[Solution]:
        """Solve on the present grid, without estimating."""
        if not len(ys):
            return []
        self.solves += len(ys)
        save = Save.each(Batch.solutions)
        return list(run_batch(self.problem(self.grid), controls, ys, save).rows)

    def _run_on(self, controls: np.ndarray, ys: np.ndarray, case: Case, grid: Grid) -> Solution:
        self.discretiser.case, self.grid = case, grid
        return self.run(controls, ys)[0]

    def bound(self, objective: float, tolerance: Tolerance) -> float:
        """The absolute tolerance on an objective of this size."""
        if tolerance.absolute is not None:
            return tolerance.absolute
        if tolerance.relative is None:
            return np.inf
        # Idle compressors cost nothing but rounding, which no relative tolerance can resolve.
        system = self.discretiser.system
        kilowatts = float(system.typical_flow * system.fluid.specific_energy) / 1000
        _, linear, quadratic = np.abs(system.stations.laws.compressors.drive).sum(axis=1)
        drive = kilowatts * (linear + kilowatts * quadratic)
        floor = _NEGLIGIBLE * abs(float(system.scale)) * drive * most_worth(self.discretiser.case)
        if system.tracking and system.tracking.counts_hydrogen:
            floor = _NEGLIGIBLE * system.scale * system.typical_flow * self.discretiser.case.horizon
        return max(tolerance.relative * abs(objective), float(floor), np.finfo(float).tiny)

    def meets(self, outcome: Outcome, tolerance: Tolerance) -> bool:
        """Whether the errors that were estimated are within it."""
        bound = self.bound(float(outcome.solution.objective), tolerance)
        return (
            not (outcome.failed or outcome.lacks_storage)
            and outcome.errors.safeguarded <= bound
            and self.weighted_error(outcome) <= (tolerance.pressure or np.inf)
        )

    def holds_on(
        self, grid: Grid, samples: tuple[np.ndarray, np.ndarray], given: Tolerance
    ) -> bool:
        """Whether fixed steps or cells keep these tolerances, for the model that was asked for."""
        if not (any(given) and (self.fixed.dt or self.fixed.dx)):
            return True
        free = dataclasses.replace(self, fixed=Fixed(model=self.fixed.model))
        return all(self.meets(outcome, given) for outcome in free.evaluate(grid, *samples))

    def pressure_error(self, outcome: Outcome) -> float:
        """The largest over the nodes that count [Pa]."""
        errors = outcome.errors.indicators.pressure_error
        return float(np.max(errors, where=self.strictness > 0, initial=0.0))

    def weighted_error(self, outcome: Outcome) -> float:
        """The one that is held against the tolerance on the pressures [Pa]."""
        errors = self.strictness * outcome.errors.indicators.watched_error
        return float(np.max(errors, where=self.strictness > 0, initial=0.0))

    def _ratios(self, outcome: Outcome, tolerance: Tolerance) -> tuple[float, ...]:
        """Error over tolerance, per goal."""
        goals = len(outcome.errors.indicators.by_step)
        if outcome.failed:
            return (np.inf,) * goals
        errors = outcome.errors
        error = abs(errors.signed) + errors.ripple if self.stop == "signed" else errors.safeguarded
        ratios = (
            error / self.bound(float(outcome.solution.objective), tolerance),
            self.weighted_error(outcome) / tolerance.pressure if tolerance.pressure else 0.0,
            self._unserved_ratio(outcome, tolerance) if goals > UNSERVED else 0.0,
        )
        return tuple(np.nan_to_num(ratios[:goals], nan=1e9))

    def _unserved_ratio(self, outcome: Outcome, tolerance: Tolerance) -> float:
        """A floor hides errors from the pressures, so what is cut follows their tolerance."""
        if not tolerance.pressure:
            return 0.0
        run, strictness = outcome.solution, max(self.strictness.max(), 1.0)
        packed = run.linepack.max() / (run.pressure.mean() * strictness)  # [kg/Pa]
        bound = _UNSERVED * (run.durations @ run.unserved).sum() + _OF_LINEPACK * packed
        return outcome.errors.guarded(UNSERVED) / float(tolerance.pressure * bound + 1e-30)

    def _contributions(
        self, outcomes: list[Outcome], ratios: np.ndarray, window: int | None
    ) -> list[Contributions]:
        """Per goal, the worst over the samples, so that the next grid suits them all."""
        by_goal = []
        for goal in range(ratios.shape[1]):
            each_sample = [
                outcome.errors.contributions(goal, ratio[goal])
                for outcome, ratio in zip(outcomes, ratios, strict=True)
                if not outcome.failed
            ]
            by_goal.append(
                Contributions(*(np.max(part, axis=0) for part in zip(*each_sample, strict=True)))
            )
        return by_goal
