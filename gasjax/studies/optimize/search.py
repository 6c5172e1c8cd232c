"""Rounds of steps, each on a model that is made at the last schedule, and their verification."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gasjax.errors import InputError, SimulationError
from gasjax.messages import log
from gasjax.network.case import Case, copula_of
from gasjax.network.limits import BELOW, PRESSURE, Limit, limits_of
from gasjax.solver.problem import Discretiser
from gasjax.solver.solution import status_of
from gasjax.solver.system import controls_of
from gasjax.stochastic.population import Population
from gasjax.stochastic.sampling import REPLICATES
from gasjax.studies import explain
from gasjax.studies.optimize import scenarios
from gasjax.studies.optimize.descent import Descent, Outcome
from gasjax.studies.optimize.grids import Fine, coarse_grid, correction, refined
from gasjax.studies.optimize.model import Goal, Model, Point
from gasjax.studies.optimize.quantiles import quantile, window
from gasjax.studies.optimize.runs import Inputs, Runner, Solved, Work
from gasjax.studies.optimize.scenarios import Scenarios
from gasjax.studies.optimize.schedule import Free, Schedule
from gasjax.studies.optimize.switches import Plan
from gasjax.studies.optimize.switching import best_plan
from gasjax.studies.optimize.verdict import Verdict, on_two_grids
from gasjax.studies.options import Options, adapter_for, centre_of
from gasjax.studies.sweep.fitting import STRAINED
from gasjax.studies.sweep.points import Draws

_ROUGH, _FINAL = 3e-4, 5e-5  # the gains, as shares of the cost, that are not worth a step
_MENDED, _STIFF = 2e-4, 30.0
_BISECTIONS, _RESOLVED = 8, 0.008  # of the highest probability, if the required one is beyond it
_ROUNDS, _VERIFICATIONS = 5, 6
_NEAR = 0.5  # spreads: how far the last round may move
_INFEASIBLE = 2e-3  # a violation that no correction would explain
_FEWEST, _MOST = 2**13, 2**17  # points in the population
_ROUGH_SAMPLES = 256


class Candidate(NamedTuple):
    x: Free
    plan: Plan
    verdict: Verdict | None = None  # once the simulator has checked it
    settled: bool = False  # it came of steps that gained no more
    pull: Free | None = None  # see `Outcome`


@dataclasses.dataclass
class Search:
    """Finds the cheapest schedule. `best` holds one to hand out, as soon as any has a solution."""

    schedule: Schedule
    goal: Goal  # as the user has it
    options: Options
    samples: int
    seed: int
    best: Candidate | None = None
    work: Work = dataclasses.field(default_factory=Work)

    def run(self) -> None:
        case, switches = self.schedule.original, self.schedule.switches
        self._limits, self._centre, self._steps = limits_of(case), centre_of(case), 0
        self._heeded, self._fine = np.full(len(self._limits), -np.inf), Fine(self.options)
        self._grid = coarse_grid(self.schedule.case(self.schedule.start, switches.own), switches)
        self._runner: Runner
        goal = self.goal
        if case.inputs:
            wanted = 2 ** np.ceil(np.log2(max(400 / (1 + 1e-9 - goal.level), 2 * self.samples)))
            self._population = Population.of(copula_of(case), int(np.clip(wanted, _FEWEST, _MOST)))
            # A little more, so that most fresh samples confirm it. Those of few inputs lie evenly.
            noise = np.sqrt(goal.level * (1 - goal.level) / self.samples)
            noise *= 0.1 + 1.3 * (self.samples / REPLICATES) ** (-0.5 / len(case.inputs))
            goal = goal._replace(
                shortfall=2 * goal.shortfall,
                level=min(goal.level + noise, 1 - 1 / len(self._population)),
            )
        x = self._for_the_centre()
        grid = refined(self._grid, self.schedule.case(x, self._plan), self._centre)
        if grid is not self._grid:
            self._grid, self._runner = grid, dataclasses.replace(self._runner, grid=grid)
        if case.inputs:
            x = self._round(x, goal._replace(level=min(goal.level, 0.95)), rough=True)[1].point.x
        self._confirm(*self._rounds(x, goal))

    def case(self, candidate: Candidate) -> Case:
        return self.schedule.case(candidate.x, candidate.plan)

    def runner(self, plan: Plan) -> Runner:
        case = self.schedule.case(self.schedule.start, plan)
        return Runner(Discretiser(case), self._grid, self._limits, self.work)

    def roughly(self, candidate: Candidate) -> Verdict:
        """From a few samples on the coarse grid, which verify nothing."""
        runner = self.runner(candidate.plan)
        runner = dataclasses.replace(runner, limits=limits_of(self.schedule.original))
        ys = self._draw(min(self.samples, _ROUGH_SAMPLES), 0)
        runs = runner.summary(self.schedule.controls(candidate.x), ys, len(ys) > 1)
        return Verdict.of(runs, self.goal.per_limit, converged=False)

    def typical_failure(self, candidate: Candidate) -> Solved:
        """The middling one of a few samples that break a limit, or else the centre."""
        runs, ys = self.roughly(candidate).runs, self._draw(min(self.samples, _ROUGH_SAMPLES), 0)
        worst = runs.excess.max(axis=1, initial=-1.0)
        order = [k for k in np.argsort(worst) if worst[k] > 0 and runs.ok[k]]
        y = ys[order[len(order) // 2]] if order else self._centre
        return self.runner(candidate.plan).solve(self.schedule.controls(candidate.x), y[None])[0][0]

    def passes(self, verdict: Verdict) -> bool:
        return verdict.probability >= self.goal.level and verdict.keeps(self.goal.end_linepack)

    def _for_the_centre(self) -> Free:
        """The optimum for the mean inputs. The problem is not convex, so it has several starts."""
        schedule, switches = self.schedule, self.schedule.switches
        others = (schedule.admissible(np.full_like(schedule.start, value)) for value in (0, 1, -1))
        starts, failure, best = [schedule.start, *others], "", None
        for self._plan in (switches.own, switches.rounded(np.ones(len(switches.periods)))):
            self._runner = runner = self.runner(self._plan)
            runner.prepare(schedule.controls(starts[0]), self._centre, self.samples > 1)
            for number, x in enumerate(starts):
                if best and number > 1 and not best.violation:
                    break
                (run,), traces = runner.solve(schedule.controls(x), self._centre[None])
                if not traces.ok[0]:
                    failure = failure or explain.describe_failure(schedule.original, run.solution)
                    continue
                self.best = self.best or Candidate(x, self._plan)
                found = self._at_the_centre(x)
                best = found if not best or found.beats(best, _ROUGH) else best
                self.best = Candidate(best.point.x, self._plan)
            if best:
                return best.point.x
        raise SimulationError(
            "no schedule was found with which the network can run: neither the case's own, nor "
            f"the lowest, middle or highest set points. With its own, {failure}"
        )

    def _at_the_centre(self, x: Free) -> Outcome:
        for _ in range(_ROUNDS):
            run = self._runner.solve(self.schedule.controls(x), self._centre[None])[1]
            model = self._model(x, Scenarios.certain(self._centre, run), self.goal, rough=True)
            found = self._descend(model, x, _ROUGH, 4)
            if not self._overlooks(model, found.point):
                break
            x = found.point.x
        return found

    def _rounds(self, x: Free, goal: Goal) -> tuple[Model, Outcome]:
        """Until the model is made near the schedule that it gives, or bears out the last one."""
        self._is_local_optimum, replans = True, True
        for number in range(_ROUNDS):
            model, found = self._round(x, goal, rough=False, passes=1 if number else 2)
            if replans := bool(self._plan.size and (replans or found.violation)):
                plan, found, self._is_local_optimum = best_plan(
                    model, self._if_any, self._plan, found
                )
                replans, self._plan = (plan != self._plan).any(), plan
                self._runner = self.runner(plan)
                model = model.on(self._runner)
            x, borne_out = found.point.x, number and self._is_near(model, goal.level)
            if not (replans or self._overlooks(model, found.point)) and (
                borne_out or model.distance(found.point) < _NEAR
            ):
                break
        return model, found

    def _is_near(self, model: Model, level: float) -> bool:
        return self.samples > 1 and abs(model.probability_at_origin - level) < window(level) / 2

    def _round(self, x: Free, goal: Goal, rough: bool, passes: int = 2) -> tuple[Model, Outcome]:
        model = self._model(x, self._scenarios(x, goal, rough), goal, rough)
        if not self._centre.size:
            return model, self._descend(model, x, _FINAL, 2)
        found = self._descend(model, x, 3 * _ROUGH if rough else _ROUGH, passes)
        if rough:
            return model, found
        model = model.towards(goal, found.point)
        return model, self._descend(model, found.point.x, _FINAL)

    def _scenarios(self, x: Free, goal: Goal, rough: bool) -> Scenarios:
        controls = self.schedule.controls(x)
        if not self._centre.size:
            return Scenarios.certain(
                self._centre, self._runner.solve(controls, self._centre[None])[1]
            )
        while True:
            found = scenarios.draw(
                self._runner, controls, self._centre, self._population, *goal[:2], rough
            )
            if not self._guards(controls, found.lost[:4]):
                return found

    def _guards(self, controls: np.ndarray, lost: Inputs) -> bool:
        """Give a limit to the nodes at which these runs collapse. False if all have one."""
        case, count = self.schedule.original, len(self._limits)
        guarded = {one.column for one in self._limits if one.sign == BELOW}
        for run in self._runner.solve(controls, lost)[0] if len(lost) else ():
            if (node := int(status_of(run.solution).node)) not in guarded:
                guarded.add(node)
                least = STRAINED * float(self._runner.problem.system.guess[node])
                self._limits.append(Limit(PRESSURE, list(case.nodes)[node], BELOW, least, node))
                self._heeded = np.append(self._heeded, np.inf)
        return len(self._limits) > count

    def _model(self, x: Free, found: Scenarios, goal: Goal, rough: bool) -> Model:
        worst, fix = found.excess.max(axis=(0, 1)), None
        self._heeded = np.maximum(self._heeded, worst)
        if not rough:
            reach = np.ptp(found.excess, axis=(0, 1)) / 4 + 1e-3
            near = [self._limits[k] for k in np.flatnonzero(worst > -reach)]
            fine = self._fine.solve(self.schedule.case(x, self._plan), found.anchors, near)
            self._converged = all(one.converged or one.failed for one in fine)
            coarse = self._runner.solve(self.schedule.controls(x), found.anchors)[1]
            fix = correction(self._runner, coarse, fine, self.options)
            assert self._fine.adapter
            self.work.runs += self._fine.adapter.solves
        return Model(self.schedule, self._runner, found, fix, goal, x, self._heeded)

    def _overlooks(self, model: Model, point: Point) -> bool:
        """Whether an anchor breaks a limit that the model has left out."""
        return bool(np.any(np.delete(point.traces.excess.max(axis=(0, 1)), model.watched) > 0))

    def _descend(
        self, model: Model, x: Free, gain: float, passes: int = 1, stiffness: float = 1.0
    ) -> Outcome:
        found = Descent(model, gain, self._note, stiffness=stiffness).minimise(x, passes)
        assert found, "the anchors were chosen among the runs that have a solution"
        return found

    def _if_any(self, plan: Plan) -> Runner | None:
        try:
            return self.runner(plan)
        except InputError:  # such as a part that is left without a pressure
            return None

    def _note(self, model: Model, point: Point) -> None:
        self._steps += 1
        risk = f", probability {model.probability(point):.3f}" * (len(point.runs) > 1)
        log.info(f"step {self._steps}: cost {point.cost * model.cost_unit:.6g}{risk}")
        if self.best and not self.best.verdict:
            self.best = Candidate(point.x, self._plan)

    def _confirm(self, model: Model, found: Outcome) -> None:
        """Verify, correct the goal by what that shows, and take further steps."""
        verified: list[Candidate] = []
        for attempt in range(_VERIFICATIONS):
            if hopeless := found.violation > _INFEASIBLE:
                found = self._likeliest(model.goal, found)
            x = self.schedule.admissible(found.point.x)
            log.info("verifying on fresh samples")
            verdict = self._verify(x, attempt + 1)
            log.info(f"the limits hold in {verdict.probability:.4f} of them")
            settled = found.settled and self._is_local_optimum and not hopeless
            verified.append(Candidate(x, self._plan, verdict, settled, found.pull))
            self.best = max(verified, key=self._rank)
            if hopeless or self._will_do(
                verdict, model.probability(found.point), found.binds and not attempt
            ):
                return
            if verdict.failed and self._guards(
                self.schedule.controls(x), self._lost(verdict, attempt + 1)
            ):
                model, found = self._rounds(x, model.goal._replace(back_off=0.0))
            else:
                model = model.towards(
                    self._calibrated(model, found.point, verdict, attempt), found.point
                )
                # The correction holds only nearby, so the steps mend and do no more.
                found = self._descend(model, x, _MENDED, stiffness=_STIFF)

    def _likeliest(self, goal: Goal, found: Outcome) -> Outcome:
        """The safest schedule, by bisection on the probability that is asked for."""
        reached, beyond, pull = -1.0, self.goal.level, found.pull
        goal, tried = goal._replace(back_off=0.0), found
        for _ in range(_BISECTIONS if self._centre.size else 0):
            x = tried.point.x
            probability = self._model(
                x, self._scenarios(x, goal, False), goal, False
            ).probability_at_origin
            if probability > reached:
                reached, found = probability, tried
            if tried.violation or probability < goal.level - _RESOLVED:
                beyond = min(goal.level, beyond)
            if beyond - reached < _RESOLVED or (not reached and beyond < 0.25):
                break
            goal = goal._replace(level=(reached + beyond) / 2)
            tried = self._round(found.point.x, goal, rough=False)[1]
        return found._replace(pull=pull)

    def _draw(self, count: int, attempt: int) -> Inputs:
        return Draws(self.schedule.original, count, (self.seed << 8) + attempt, "sobol")(0, count)[
            1
        ]

    def _lost(self, verdict: Verdict, attempt: int) -> Inputs:
        return self._draw(self.samples, attempt)[~verdict.runs.ok][:4]

    def _verify(self, x: Free, attempt: int) -> Verdict:
        case = self.schedule.case(x, self._plan)
        controls, limits, adapter = controls_of(case), limits_of(case), self._fine.adapter
        assert adapter
        if not case.inputs:  # as `simulate` has it, so that both agree
            adapter = adapter_for(case, self.options)
            (outcome,) = adapter.solve(controls, self._centre[None], self.options.tolerance)
            fine = Runner(adapter.discretiser, outcome.errors.grid, limits, self.work)
            runs = fine.summary(controls, self._centre[None], False)
            return Verdict.of(runs, self.goal.per_limit, outcome.converged)
        fine = Runner(Discretiser(case), adapter.grid, limits, self.work)
        ys = self._draw(self.samples, attempt)
        runs = on_two_grids(dataclasses.replace(self._runner, limits=limits), fine, controls, ys)
        return Verdict.of(runs, self.goal.per_limit, self._converged)

    def _rank(self, candidate: Candidate) -> tuple[bool, float, float]:
        verdict = candidate.verdict
        assert verdict
        return self.passes(verdict), min(verdict.probability, self.goal.level), -verdict.mean

    def _will_do(self, verdict: Verdict, expected: float, may_save: bool) -> bool:
        """Whether it is safe enough, and not so much safer that money is wasted."""
        wasteful = verdict.probability > expected + 2 * verdict.margin and self.samples > 1
        return self.passes(verdict) and not (wasteful and may_save)

    def _calibrated(self, model: Model, point: Point, verdict: Verdict, attempt: int) -> Goal:
        """The goal at which the model should give what the simulator is asked for."""
        goal, weights, extremes = model.goal, model.scenarios.weights, model.extremes(point)
        if not verdict.keeps(goal.end_linepack):
            goal = goal._replace(shortfall=goal.shortfall + verdict.shortfall(goal.end_linepack))
        short = self.goal.level - verdict.probability
        if abs(model.probability(point) - verdict.probability) < 1.5 * verdict.margin:
            # Chance explains it, and the model is as likely to be right as the samples are.
            level = goal.level + max(short / 2 + verdict.margin * 0.3 * (1 + attempt), 0) * (
                short > 0
            )
            if level < 1 - 1 / len(self._population):
                return goal._replace(level=level)
        solved, back_off = verdict.runs.excess[verdict.runs.ok], np.zeros(len(self._limits))
        for own, k in zip(extremes.T, model.watched, strict=True):
            # By how much the model underrates the limit, where that decides the verdict.
            if k < solved.shape[1] and len(solved):
                least = min(self.goal.level, 0.999)
                level = float(np.clip(weights @ (own <= 0), least, 1 - (1 - least) / 4))
                back_off[k] = np.quantile(solved[:, k], level) - quantile(own, weights, level)
        goal = goal._replace(back_off=back_off, clearance=goal.clearance * (2 if short > 0 else 1))
        if self.samples == 1:
            return goal._replace(back_off=np.maximum(back_off, 0))
        # Each miss widens the margin, so that the next fresh samples are less likely to differ.
        aim = self.goal.level + verdict.margin * (0.4 + 0.4 * attempt)
        left = model.probability(point, back_off[model.watched])
        level = aim + np.clip(left - verdict.probability, -0.05, 0.05)
        if level > (most := 1 - 1 / len(self._population)):
            back_off += (
                0.1
                * (1 + attempt)
                * np.append(solved.std(axis=0), np.zeros(len(back_off)))[: len(back_off)]
            )
        return goal._replace(level=float(np.clip(level, 1e-3, most)))
