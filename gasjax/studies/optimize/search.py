"""The search for a schedule: the mean day, then models of the chance constraint, and verification.

`TrustRegion` takes the steps on each `Model`. Where fresh samples do not bear out the result,
`BackOff` tightens the constraint, and the steps go on.
"""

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
from gasjax.studies.optimize.back_off import BackOff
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
_FREE_MODELS, _MODELS, _VERIFICATIONS = 5, 10, 6
_NEAR, _TRUSTED = 0.5, 1.0  # spreads: how far free steps end from their model; and any
_INFEASIBLE = 2e-3  # a violation that no correction would explain


class Proposal(NamedTuple):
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
        self.best: Proposal | None = None
        self._modeller = modeller = Modeller(schedule, options, level, samples)
        self.work, self.verifier = modeller.work, Verifier(modeller, per_limit, samples, seed)
        controls = schedule.controls(schedule.start)
        modeller.runner.prepare(controls, modeller.centre, bool(case.inputs))
        self.goal = Goal(level, per_limit, EndLinepack.of(case, lambda: self.original.linepack))
        self._back_off = BackOff(self.goal, samples, modeller.centre.size, modeller.highest_level)
        self._is_uncertain, self._is_local_optimum = bool(modeller.centre.size), True
        self._steps = 0

    @functools.cached_property
    def original(self) -> Verdict:
        """Of the case's own schedule."""
        return self.verifier.original()

    def run(self) -> None:
        x, goal = self._for_the_mean_day(), self._back_off.first()
        self._modeller.refine_for(x)
        if self._is_uncertain:
            model = self._modeller.at(x, goal._replace(level=min(goal.level, 0.95)), rough=True)
            x = self._descend(model, x, 3 * _ROUGH, passes=2).point.x
        model, found = self._minimise(self._modeller.at(x, goal), x)

        verified: list[Proposal] = []
        for attempt in range(1, _VERIFICATIONS + 1):
            verified.append(latest := self._verified(model.goal, found, attempt))
            self.best, x, verdict = max(verified, key=self._rank), latest.x, latest.verdict
            assert verdict
            # Once, a schedule that is far safer than the model has it is made cheaper.
            spare = verdict.probability - model.probability(found.point) - 2 * verdict.margin
            wasteful = attempt == 1 and self._is_uncertain and found.binds and spare > 0
            is_last = attempt == _VERIFICATIONS or found.violation > _INFEASIBLE
            if is_last or (self.passes(verdict) and not wasteful):
                return
            if self._modeller.guards(x, self.verifier.draw(attempt)[~verdict.runs.ok]):
                goal = model.goal._replace(back_off=0.0)
                model, found = self._minimise(self._modeller.at(x, goal), x)
            else:  # the correction holds only nearby
                goal = self._back_off.after(model, found.point, verdict, attempt)
                model, found = self._minimise(model.towards(goal, found.point), x, is_free=False)

    def case(self, proposal: Proposal) -> Case:
        return self.schedule.case(proposal.x, proposal.plan)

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
                self.best = self.best or Proposal(x, plan)
                found = self._on_the_mean_day(x)
                best = found if not best or found.beats(best, _ROUGH) else best
                self.best = Proposal(best.point.x, plan)
            if best:
                return best.point.x
        raise SimulationError(
            "no schedule was found with which the network can run: neither the case's own, nor "
            f"the lowest, middle or highest set points. With its own, {failure}"
        )

    def _on_the_mean_day(self, x: Free) -> Outcome:
        for _ in range(_FREE_MODELS):
            model = self._modeller.of_mean_day(x, self.goal)
            found = self._descend(model, x, _ROUGH, passes=4)
            if not overlooks(model, found.point):
                break
            x = found.point.x
        return found

    def _minimise(self, model: Model, x: Free, is_free: bool = True) -> tuple[Model, Outcome]:
        """Steps on a model, and a new model where they end, until they end within its trust.

        They are free until a model is made near its own optimum, or bears out the last one. After
        that they only mend: far from a model, scenarios can change their regimes unseen.
        """
        modeller, goal, replans = self._modeller, model.goal, True
        ranks: dict[bytes, tuple[float, float]] = {}
        for number in range(_MODELS):
            model = modeller.at(x, goal) if number else model
            if not is_free:
                found = self._descend(model, x, _MENDED, stiffness=_STIFF)
            else:
                model, found = self._freely(model, x, passes=1 if number else 2)
                if replans := bool(modeller.plan.size and (replans or found.violation)):
                    plan, found, self._is_local_optimum = best_plan(
                        model, modeller.runner_if_any, ranks, modeller.plan, found
                    )
                    replans = (plan != modeller.plan).any()
                    modeller.follow(plan)
                    model = model.on(modeller.runner)
                missed = abs(model.probability_at_origin - goal.level)
                borne_out = number and self._is_uncertain and missed < window(goal.level) / 2
                stays = borne_out or model.distance(found.point) < _NEAR
                goes_on = replans or overlooks(model, found.point) or not stays
                is_free = bool(goes_on) and number + 1 < _FREE_MODELS
            x, is_far = found.point.x, model.distance(found.point) >= _TRUSTED
            if not (is_free or (is_far and self._is_uncertain and not found.violation)):
                break
        return model, found

    def _freely(self, model: Model, x: Free, passes: int = 2) -> tuple[Model, Outcome]:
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
        assert found, "the base points were chosen among the runs that have a solution"
        return found

    def _note(self, model: Model, point: Point) -> None:
        self._steps += 1
        risk = f", probability {model.probability(point):.3f}" * (len(point.details.runs) > 1)
        value = sense_of(self.schedule.original.objective) * point.cost * model.cost_unit
        log.info(f"step {self._steps}: objective {value:.6g}{risk}")
        if self.best and not self.best.verdict:
            self.best = Proposal(point.x, self._modeller.plan)

    def _verified(self, goal: Goal, found: Outcome, attempt: int) -> Proposal:
        """If the model holds the goal to be out of reach, the safest schedule takes its place."""
        schedule, is_hopeless = self.schedule, found.violation > _INFEASIBLE
        x = self._safest(goal, found) if is_hopeless else schedule.admissible(found.point.x)
        x = schedule.rounded(x)
        log.info("verifying on fresh samples")
        verdict = self.verifier.verify(x, attempt)
        log.info(f"the limits hold in {verdict.probability:.4f} of them")
        settled = found.settled and self._is_local_optimum and not is_hopeless
        return Proposal(x, self._modeller.plan, verdict, settled, found.pull)

    def _most_reliable(self, goal: Goal, found: Outcome) -> Free:
        """By bisection on the probability that is asked for."""
        reached, beyond = -1.0, self.goal.level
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
            tried = self._freely(self._modeller.at(x, goal), x)[1]
        return self.schedule.admissible(found.point.x)

    def _safest(self, goal: Goal, found: Outcome) -> Free:
        """That, or a plain schedule. At a cap, set points have no slope that steps could follow."""
        schedules = [self._most_reliable(goal, found), *self._plain_schedules()]
        target = self.goal.end_linepack
        verdicts = [self.verifier.roughly(one, self._modeller.plan) for one in schedules]
        kept = verdicts[0].keeps(target)
        safety = [one.probability * (one.keeps(target) or not kept) for one in verdicts]
        safety[0] += _RESOLVED  # it is the cheapest, and so stays unless another is clearly safer
        return schedules[int(np.argmax(safety))]

    def _rank(self, proposal: Proposal) -> tuple[bool, float, float]:
        verdict = proposal.verdict
        assert verdict
        return self.passes(verdict), min(verdict.probability, self.goal.level), -verdict.mean
