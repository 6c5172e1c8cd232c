"""Rounds of steps, each on a model that is made at the last schedule, and their verification."""

import functools
from typing import NamedTuple

import numpy as np

from gasjax.errors import SimulationError
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.goals import sense_of
from gasjax.optimise.quantiles import window
from gasjax.optimise.trust_region import Outcome, Point, TrustRegion
from gasjax.studies import explain
from gasjax.studies.optimize.calibration import Calibration
from gasjax.studies.optimize.model import Goal, Model
from gasjax.studies.optimize.modeller import Modeller, overlooks
from gasjax.studies.optimize.switching import best_plan
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.optimize.verifier import Verifier
from gasjax.studies.options import Options
from gasjax.studies.schedules.linepack import EndLinepack
from gasjax.studies.schedules.schedule import Free, Schedule
from gasjax.studies.schedules.switches import Plan

_ROUGH, _FINAL = 3e-4, 5e-5  # the gains, as shares of the cost, that are not worth a step
_MENDED, _STIFF = 2e-4, 30.0  # the same after a verification; see `TrustRegion.stiffness`
_BISECTIONS, _RESOLVED = 8, 0.008  # of the highest probability, if the required one is beyond it
_ROUNDS, _VERIFICATIONS = 5, 6
_NEAR, _TRUSTED = 0.5, 1.0  # spreads: how far the last round may move; and a verified schedule
_INFEASIBLE = 2e-3  # a violation that no correction would explain


class Candidate(NamedTuple):
    x: Free
    plan: Plan
    verdict: Verdict | None = None  # once the simulator has checked it
    settled: bool = False  # it came of steps that gained no more
    pull: Free | None = None  # see `Outcome`


class Search:
    """Finds the cheapest schedule. `best` holds one to hand out, as soon as any has a solution."""

    def __init__(self, schedule: Schedule, options: Options, samples: int, seed: int) -> None:
        case, self.schedule = schedule.original, schedule
        assert case.optimize
        level, per_limit = case.optimize.probability, case.optimize.per_limit
        self.best: Candidate | None = None
        self._modeller = modeller = Modeller(schedule, options, level, samples)
        self.work, self.verifier = modeller.work, Verifier(modeller, per_limit, samples, seed)
        controls = schedule.controls(schedule.start)
        modeller.runner.prepare(controls, modeller.centre, bool(case.inputs))
        self.goal = Goal(level, per_limit, EndLinepack.of(case, lambda: self.original.linepack))
        self._calibration = Calibration(
            self.goal, samples, modeller.centre.size, modeller.highest_level
        )
        self._is_uncertain, self._is_local_optimum = bool(modeller.centre.size), True
        self._steps = 0

    @functools.cached_property
    def original(self) -> Verdict:
        """Of the case's own schedule."""
        return self.verifier.original()

    def run(self) -> None:
        x, goal = self._for_the_mean_day(), self._calibration.first()
        self._modeller.refine_for(x)
        if self._is_uncertain:
            model = self._modeller.at(x, goal._replace(level=min(goal.level, 0.95)), rough=True)
            x = self._descend(model, x, 3 * _ROUGH, passes=2).point.x
        self._confirm(*self._rounds(x, goal))

    def case(self, candidate: Candidate) -> Case:
        return self.schedule.case(candidate.x, candidate.plan)

    def passes(self, verdict: Verdict) -> bool:
        return verdict.probability >= self.goal.level and verdict.keeps(self.goal.end_linepack)

    def _plain_schedules(self) -> list[Free]:
        """The case's own, and the middle, highest and lowest set points."""
        own = self.schedule.start
        return [own, *(self.schedule.admissible(np.full_like(own, value)) for value in (0, 1, -1))]

    def _for_the_mean_day(self) -> Free:
        """The optimum for the mean inputs. The problem is not convex, so it has several starts."""
        schedule, switches, modeller = self.schedule, self.schedule.switches, self._modeller
        starts, failure, best = self._plain_schedules(), "", None
        for plan in (switches.own, switches.rounded(np.ones(len(switches.periods)))):
            modeller.follow(plan)
            runner, centre = modeller.runner, modeller.centre
            for number, x in enumerate(starts):
                if best and number > 1 and not best.violation:
                    break
                (run,), traces = runner.solve(schedule.controls(x), centre[None])
                if not traces.ok[0]:
                    failure = failure or explain.describe_failure(schedule.original, run.solution)
                    continue
                self.best = self.best or Candidate(x, plan)
                found = self._on_the_mean_day(x)
                best = found if not best or found.beats(best, _ROUGH) else best
                self.best = Candidate(best.point.x, plan)
            if best:
                return best.point.x
        raise SimulationError(
            "no schedule was found with which the network can run: neither the case's own, nor "
            f"the lowest, middle or highest set points. With its own, {failure}"
        )

    def _on_the_mean_day(self, x: Free) -> Outcome:
        for _ in range(_ROUNDS):
            model = self._modeller.of_mean_day(x, self.goal)
            found = self._descend(model, x, _ROUGH, passes=4)
            if not overlooks(model, found.point):
                break
            x = found.point.x
        return found

    def _rounds(self, x: Free, goal: Goal) -> tuple[Model, Outcome]:
        """Until the model is made near the schedule that it gives, or bears out the last one."""
        modeller, replans = self._modeller, True
        ranks: dict[bytes, tuple[float, float]] = {}
        for number in range(_ROUNDS):
            model, found = self._round(modeller.at(x, goal), x, passes=1 if number else 2)
            if replans := bool(modeller.plan.size and (replans or found.violation)):
                plan, found, self._is_local_optimum = best_plan(
                    model, modeller.runner_if_any, ranks, modeller.plan, found
                )
                replans = (plan != modeller.plan).any()
                modeller.follow(plan)
                model = model.on(modeller.runner)
            x, missed = found.point.x, abs(model.probability_at_origin - goal.level)
            borne_out = number and self._is_uncertain and missed < window(goal.level) / 2
            stays = borne_out or model.distance(found.point) < _NEAR
            if stays and not (replans or overlooks(model, found.point)):
                break
        return model, found

    def _round(self, model: Model, x: Free, passes: int = 2) -> tuple[Model, Outcome]:
        if not self._is_uncertain:
            return model, self._descend(model, x, _FINAL, passes=2)
        found = self._descend(model, x, _ROUGH, passes)
        model = model.towards(model.goal, found.point)
        return model, self._descend(model, found.point.x, _FINAL)

    def _descend(
        self, model: Model, x: Free, gain: float, passes: int = 1, stiffness: float = 1.0
    ) -> Outcome:
        note = functools.partial(self._note, model)
        found = TrustRegion(model, gain, note, stiffness=stiffness).minimise(x, passes)
        assert found, "the anchors were chosen among the runs that have a solution"
        return found

    def _note(self, model: Model, point: Point) -> None:
        self._steps += 1
        risk = f", probability {model.probability(point):.3f}" * (len(point.details.runs) > 1)
        value = sense_of(self.schedule.original.objective) * point.cost * model.cost_unit
        log.info(f"step {self._steps}: objective {value:.6g}{risk}")
        if self.best and not self.best.verdict:
            self.best = Candidate(point.x, self._modeller.plan)

    def _confirm(self, model: Model, found: Outcome) -> None:
        """Verify, correct the goal by what that shows, and take further steps."""
        verified: list[Candidate] = []
        for attempt in range(1, _VERIFICATIONS + 1):
            model, found = self._within_reach(model, found)
            if hopeless := found.violation > _INFEASIBLE:
                found = self._likeliest(model.goal, found)
            x = self.schedule.admissible(found.point.x)
            x = self.schedule.rounded(self._safest(x) if hopeless else x)
            log.info("verifying on fresh samples")
            verdict = self.verifier.verify(x, attempt)
            log.info(f"the limits hold in {verdict.probability:.4f} of them")
            settled = found.settled and self._is_local_optimum and not hopeless
            verified.append(Candidate(x, self._modeller.plan, verdict, settled, found.pull))
            self.best = max(verified, key=self._rank)
            # Once, a schedule that is far safer than the model has it is made cheaper.
            spare = verdict.probability - model.probability(found.point) - 2 * verdict.margin
            wasteful = attempt == 1 and self._is_uncertain and found.binds and spare > 0
            if hopeless or (self.passes(verdict) and not wasteful):
                return
            if self._modeller.guards(x, self.verifier.draw(attempt)[~verdict.runs.ok]):
                model, found = self._rounds(x, model.goal._replace(back_off=0.0))
            else:
                goal = self._calibration.after(model, found.point, verdict, attempt)
                model = model.towards(goal, found.point)
                # The correction holds only nearby, so the steps mend and do no more.
                found = self._descend(model, x, _MENDED, stiffness=_STIFF)

    def _within_reach(self, model: Model, found: Outcome) -> tuple[Model, Outcome]:
        """Mend a schedule on new models until it lies near one, as they cost less than a miss.

        Further off, a few members can change their regimes, which their anchors do not show.
        """
        for _ in range(_ROUNDS * self._is_uncertain):
            if found.violation or model.distance(found.point) < _TRUSTED:
                break
            model = self._modeller.at(found.point.x, model.goal)
            found = self._descend(model, found.point.x, _MENDED, stiffness=_STIFF)
        return model, found

    def _likeliest(self, goal: Goal, found: Outcome) -> Outcome:
        """The safest schedule, by bisection on the probability that is asked for."""
        reached, beyond, pull = -1.0, self.goal.level, found.pull
        goal, tried = goal._replace(back_off=0.0), found
        for _ in range(_BISECTIONS * self._is_uncertain):
            probability = self._modeller.at(tried.point.x, goal).probability_at_origin
            if probability > reached:
                reached, found = probability, tried
            if tried.violation or probability < goal.level - _RESOLVED:
                beyond = min(goal.level, beyond)
            if beyond - reached < _RESOLVED or (not reached and beyond < 0.25):
                break
            goal, x = goal._replace(level=(reached + beyond) / 2), found.point.x
            tried = self._round(self._modeller.at(x, goal), x)[1]
        return found._replace(pull=pull)

    def _safest(self, x: Free) -> Free:
        """This or a plain schedule. At a cap, set points have no slope that steps could follow."""
        schedules, target = [x, *self._plain_schedules()], self.goal.end_linepack
        verdicts = [self.verifier.roughly(one, self._modeller.plan) for one in schedules]
        kept = verdicts[0].keeps(target)
        safety = [one.probability * (one.keeps(target) or not kept) for one in verdicts]
        return schedules[int(np.argmax(safety))]

    def _rank(self, candidate: Candidate) -> tuple[bool, float, float]:
        verdict = candidate.verdict
        assert verdict
        return self.passes(verdict), min(verdict.probability, self.goal.level), -verdict.mean
