"""Makes the model of the problem at a schedule: grids, scenarios and the limits to watch."""

import dataclasses

import numpy as np
from jaxtyping import Float

from gasjax.adapt.loop import Discretisation
from gasjax.ensemble.fitting import STRAINED
from gasjax.errors import InputError
from gasjax.network.case import copula_of
from gasjax.network.checks.levels import COARSEST
from gasjax.network.limits import BELOW, PRESSURE, Limit
from gasjax.optimise.trust_region import Point
from gasjax.solver.problem import Discretiser
from gasjax.solver.solution import status_of
from gasjax.stochastic.candidates import Candidates
from gasjax.studies.optimize import scenarios
from gasjax.studies.optimize.grids import coarse_grid, correction, fine_grid, refined
from gasjax.studies.optimize.model import Goal, Model
from gasjax.studies.optimize.scenarios import Scenarios
from gasjax.studies.options import Options, centre_of
from gasjax.studies.schedules.cuts import held_limits
from gasjax.studies.schedules.runs import Inputs, Runner, Work
from gasjax.studies.schedules.schedule import Free, Schedule
from gasjax.studies.schedules.switches import Plan

_FEWEST, _MOST = 2**13, 2**17  # candidates
_OF_GRID = 0.003  # what an error at the tolerance may change of the probability
_CROWD, _FINEST = 5, 4.0  # tolerances within which scenarios are counted; the largest factor
_GUARDED = 4  # failed runs that are looked into at once


class Modeller:
    """Its models are for one `plan` at a time, on one coarse grid."""

    def __init__(self, schedule: Schedule, options: Options, level: float, samples: int) -> None:
        """The candidates resolve the probability `level`, as well as so many `samples` do."""
        case, switches = schedule.original, schedule.switches
        self.schedule, self.centre, self.work = schedule, centre_of(case), Work()
        self.options, self.converged = options, False
        self.fine: Discretisation | None = None  # the latest
        self._limits = held_limits(case)
        self.errors = np.zeros(len(self._limits))  # that it leaves in each limit's excess
        self._heeded = np.full(len(self._limits), -np.inf)
        self._grid = coarse_grid(schedule.case(schedule.start, switches.own), switches)
        wanted = 2 ** np.ceil(np.log2(max(400 / (1 + 1e-9 - level), 2 * samples)))
        size = int(np.clip(wanted, _FEWEST, _MOST))
        self.highest_level = 1 - 1 / size
        self._candidates = Candidates.of(copula_of(case), size) if case.inputs else None
        self.follow(switches.own)

    def follow(self, plan: Plan) -> None:
        self.plan, self.runner = plan, self.runner_for(plan)

    def runner_for(self, plan: Plan) -> Runner:
        case = self.schedule.case(self.schedule.start, plan)
        return Runner(Discretiser(case), self._grid, self._limits, self.work)

    def runner_if_any(self, plan: Plan) -> Runner | None:
        try:
            return self.runner_for(plan)
        except InputError:  # such as a part that is left without a pressure
            return None

    def refine_for(self, x: Free) -> None:
        """Give the coarse grid the steps that the cost of this schedule needs."""
        grid = refined(self._grid, self.schedule.case(x, self.plan), self.centre)
        if grid is not self._grid:
            self._grid, self.runner = grid, dataclasses.replace(self.runner, grid=grid)

    def of_mean_day(self, x: Free, goal: Goal) -> Model:
        return self._model(x, self._mean_day(x), goal, rough=True)

    def at(self, x: Free, goal: Goal, rough: bool = False) -> Model:
        """If `rough`, the scenarios are spread evenly, and no fine grid corrects them."""
        if self._candidates is None:
            return self._model(x, self._mean_day(x), goal, rough)
        controls = self.schedule.controls(x)
        while True:
            found = scenarios.draw(
                self.runner, controls, self.centre, self._candidates, *goal[:2], rough
            )
            if not self.guards(x, found.lost):
                return self._model(x, found, goal, rough)

    def guards(self, x: Free, lost: Inputs) -> bool:
        """Give a limit to the nodes at which these runs collapse. False if all have one."""
        if not len(lost):
            return False
        nodes, count = list(self.schedule.original.nodes), len(self._limits)
        guarded = {one.column for one in self._limits if one.sign == BELOW}
        for run in self.runner.solve(self.schedule.controls(x), lost[:_GUARDED])[0]:
            if (node := int(status_of(run.solution).node)) not in guarded:
                guarded.add(node)
                least = STRAINED * float(self.runner.problem.system.guess[node])
                self._limits.append(Limit(PRESSURE, nodes[node], BELOW, least, node))
                self._heeded = np.append(self._heeded, np.inf)
        return len(self._limits) > count

    def _mean_day(self, x: Free) -> Scenarios:
        run = self.runner.solve(self.schedule.controls(x), self.centre[None])[1]
        return Scenarios.certain(self.centre, run)

    def _model(self, x: Free, found: Scenarios, goal: Goal, rough: bool) -> Model:
        worst, fix = found.excess.max(axis=(0, 1)), None
        self._heeded = np.maximum(self._heeded, worst)
        runs, origin = self.runner.solve(self.schedule.controls(x), found.base_points)
        if not rough:
            reach = np.ptp(found.excess, axis=(0, 1)) / 4 + 1e-3
            near = {
                self._limits[k]: self._finer(self._limits[k], found.excess[..., k], found.weights)
                for k in np.flatnonzero(worst > -reach)
            }
            followed = found.base_points[: found.base.max() + 1]
            case = self.schedule.case(x, self.plan)
            fine = fine_grid(case, self.options, followed, near, self.fine)
            self.fine, self.work.runs = fine.last, self.work.runs + fine.runs
            self.converged = all(one.converged or one.failed for one in fine.outcomes)
            fix = correction(self.runner, origin, fine, self.options)
            self.errors = fix.errors.max(axis=0)[: len(self.errors)]
        return Model(self.schedule, self.runner, found, fix, goal, runs, origin, self._heeded)

    def _finer(
        self,
        limit: Limit,
        excess: Float[np.ndarray, "scenario time"],
        weights: Float[np.ndarray, " scenario"],
    ) -> float:
        """By default, a pressure is resolved further where the scenarios crowd at its limit."""
        if self.options.pressure_tol != "auto" or limit.quantity != PRESSURE:
            return 1.0
        tolerances = np.abs(excess.max(axis=1)) * limit.value / COARSEST
        share = weights @ (tolerances < _CROWD)
        # If most are there, the model keeps them all clear of the error instead.
        return 1.0 if share > 0.5 else float(np.clip(share / (2 * _CROWD * _OF_GRID), 1, _FINEST))


def overlooks(model: Model, point: Point) -> bool:
    """Whether a base point breaks a limit that the model has left out."""
    return bool(np.any(np.delete(point.details.traces.excess.max(axis=(0, 1)), model.watched) > 0))
