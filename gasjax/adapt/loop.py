"""Goal-oriented adaptivity: solve, estimate, mark and refine, until every sample meets its goal."""

import dataclasses
import functools
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from gasjax.adapt import refine
from gasjax.adapt.errors import Errors
from gasjax.adapt.goal import NOWHERE, ErrorGoal, Outcome, Tolerance
from gasjax.adapt.histories import Functionals
from gasjax.adapt.indicators import estimate, prepare
from gasjax.adapt.marking import Contributions
from gasjax.adapt.pressures import Moving
from gasjax.adapt.refine import Fixed
from gasjax.adapt.response import Kinds
from gasjax.adapt.stops import Stops
from gasjax.adapt.storage import shut_in
from gasjax.grids.grid import Grid, window_of_step
from gasjax.grids.points import points_of, varying_limits
from gasjax.messages import aside
from gasjax.network.case import Case
from gasjax.network.limits import columns_of, shifts
from gasjax.physics.pipe import SEMILINEAR
from gasjax.solver.batch import Batch
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.fronts import sudden_events
from gasjax.solver.problem import Discretiser, Problem
from gasjax.solver.runtime.workers import runs_locally
from gasjax.solver.solution import Solution, status_of

Controls = Float[np.ndarray, "*sample control"]  # one row serves all samples
Inputs = Float[np.ndarray, "sample input"]

_ROUNDS, _COARSENING_ROUNDS, RESCUES = 14, 2, 4
# Safety factors on estimated pressure errors. A sudden event sends out a front, near which the
# error falls more slowly than the reconstruction assumes.
_SAFETY, _SAFETY_WITH_FRONTS = 2.0, 3.0
_ALL_KINDS = Kinds(*np.ones(4))


@dataclasses.dataclass(frozen=True, eq=False)
class Discretisation:
    """A case on a grid."""

    discretiser: Discretiser
    grid: Grid
    stops: Stops | None = None  # of the stores, if it is for one sample alone

    @property
    def case(self) -> Case:
        return self.discretiser.case

    @functools.cached_property
    def problem(self) -> Problem:
        return self.discretiser(self.grid)

    def on(self, grid: Grid) -> Self:
        return self if grid is self.grid else dataclasses.replace(self, grid=grid)

    def run(self, controls: Controls, ys: Inputs) -> list[Solution]:
        """Solve, without estimating."""
        if not len(ys):
            return []
        return list(run_batch(self.problem, controls, ys, Save.each(Batch.solutions)).rows)


class Adapted(NamedTuple):
    outcomes: list[Outcome]
    last: Discretisation  # from which further samples do well to start
    runs: int


def adapt(
    start: Discretisation,
    goal: ErrorGoal,
    controls: Controls,
    ys: Inputs,
    *,
    coarsen: bool = False,
    window: int | None = None,
) -> Adapted:
    """Solve each sample on the first grid on which it meets the goal.

    The samples share the grids, so that they run as one batch. Only a grid on which nothing else
    relies may `coarsen`. With a `window`, only its share of the objective counts.
    """
    controls = np.broadcast_to(controls, (len(ys), controls.shape[-1]))
    now, pressure = start, goal.tolerance.pressure
    latest: dict[int, tuple[float, Outcome]] = {}  # a coarser grid may see less of its errors
    work, pending = np.zeros(len(ys), int), list(range(len(ys)))
    runs = rescues = 0
    worst: list[float] = []  # of the ratios, round by round
    if now.stops and runs_locally():  # so that the estimates compile while those are located
        prepare(Batch(now.problem, controls[:1], ys[:1]), goal.fixed.adaptive)
    while pending:
        if now.stops and not goal.fixed.dt:
            now = _with_stops_located(now, now.stops, controls, ys)
        case, grid = now.case, now.grid
        coarsen &= len(worst) < _COARSENING_ROUNDS and not rescues
        # Errors within the tolerance are localised only to bound the coarsening.
        above = (0.0 if coarsen else pressure) if pressure else np.inf
        samples = controls[pending], ys[pending]
        outcomes = evaluate(now, goal, *samples, window=window, localise_above=above)
        work[pending] += len(grid.times) * max(grid.cells.sum(), 1)
        runs += len(pending)
        closed = functools.reduce(np.logical_or, (outcome.shut_in for outcome in outcomes))
        if any(outcome.lacks_storage for outcome in outcomes):
            models = np.maximum(grid.models, SEMILINEAR * closed)
            now = now.on(dataclasses.replace(grid, models=models))
            continue
        ratios = np.array([goal.ratios(outcome) for outcome in outcomes])
        found = dict(zip(pending, zip(ratios.max(axis=1), outcomes, strict=True), strict=True))
        latest |= found
        pending = [k for k, (ratio, _) in found.items() if ratio > 1]
        aside(f"fitting the grid: {len(grid.times) - 1:,} steps, {grid.cells.sum():,} cells")

        if failures := {k: own for k, own in found.items() if own[1].failed}:
            time = float(status_of(failures[min(failures)][1].solution).time)
            if rescues < RESCUES and (other := refine.rescue(case, grid, goal.fixed, time)):
                now, rescues = now.on(other), rescues + 1
                continue
            pending = [k for k in pending if k not in failures]
        worst.append(ratios.max())
        if not pending or len(worst) >= _ROUNDS or refine.is_at_limit(case, grid, worst):
            break
        by_functional = _contributions(outcomes, ratios)
        now = now.on(refine.refine(case, grid, by_functional, goal.fixed, coarsen, closed))
    outcomes = [
        outcome._replace(converged=bool(ratio <= 1), work=int(work[sample]))
        for sample, (ratio, outcome) in sorted(latest.items())
    ]
    return Adapted(outcomes, now, runs)


def evaluate(
    on: Discretisation,
    goal: ErrorGoal,
    controls: Controls,
    ys: Inputs,
    *,
    every_kind: bool = False,
    window: int | None = None,
    localise_above: float = np.inf,
) -> list[Outcome]:
    """Solve and estimate on one grid: the errors that adapt, or those of `every_kind`."""
    if not len(ys):
        return []
    case, grid = on.case, on.grid
    aim = Functionals(
        strictness=goal.strictness,
        kinds=_ALL_KINDS if every_kind else goal.fixed.adaptive,
        safety=_SAFETY_WITH_FRONTS if sudden_events(case) else _SAFETY,
        localise_above=localise_above,
        focus=(window is None) | (window_of_step(grid) == window),
        dense=points_of(case).dense,
        sides=goal.sides,
        further=goal.further,
        counted=goal.counted,
        locates_stops=bool(on.stops),
        traced=np.array(goal.traced, int),
        inside=goal.inside,
        moving=_moving(case, grid),
    )
    outcomes, save = [], Save.each(functools.partial(estimate, aim))
    for solution, found in run_batch(on.problem, controls, ys, save).rows:
        if window is not None:  # the paper's adjoint ends where the window begins
            inside = np.arange(len(grid.models))[:, None] == window
            found = found._replace(
                by_pipe=jax.tree.map(inside.__mul__, found.by_pipe),
                by_step=found.by_step * aim.focus,
            )
        closed = NOWHERE if goal.fixed.model else shut_in(case, grid, solution)
        outcomes.append(Outcome(solution, Errors(grid, found, aim.kinds), shut_in=closed))
    return outcomes


def keeps(
    on: Discretisation, goal: ErrorGoal, given: Tolerance, controls: Controls, ys: Inputs
) -> bool:
    """Whether fixed steps or cells keep these tolerances, for the model that was asked for."""
    if not (any(given) and (goal.fixed.dt or goal.fixed.dx)):
        return True
    free = dataclasses.replace(goal, tolerance=given, fixed=Fixed(model=goal.fixed.model))
    return all(map(free.meets, evaluate(on, free, controls, ys)))


def _moving(case: Case, grid: Grid) -> dict[str, list[Moving]]:
    found: dict[str, list[Moving]] = {}
    limits = varying_limits(case)
    for one, shift in zip(limits, shifts(limits, grid.times).T, strict=True):
        place = one.column - columns_of(case)[one.quantity].start
        found.setdefault(one.quantity.name, []).append(Moving(int(one.sign > 0), place, shift))
    return found


def _with_stops_located(
    now: Discretisation, stops: Stops, controls: Controls, ys: Inputs
) -> Discretisation:
    def run(case: Case, grid: Grid) -> Solution:
        return Discretisation(now.discretiser.announcing(case), grid).run(controls, ys)[0]

    stops, grid = stops.located(now.grid, run)
    return Discretisation(now.discretiser.announcing(stops.case), grid, stops)


def _contributions(
    outcomes: list[Outcome], ratios: Float[np.ndarray, "sample functional"]
) -> list[Contributions]:
    """Per functional, the worst over the samples, so that the next grid suits them all."""
    by_functional = []
    for functional, column in enumerate(ratios.T):
        each_sample = [
            outcome.errors.contributions(functional, ratio)
            for outcome, ratio in zip(outcomes, column, strict=True)
            if not outcome.failed
        ]
        worst = (np.max(part, axis=0) for part in zip(*each_sample, strict=True))
        by_functional.append(Contributions(*worst))
    return by_functional
