"""Rounds of steps on the steering model, and their verification by the simulator."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt import fill
from gasjax.errors import SimulationError
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.limits import limits_of
from gasjax.studies.optimize.chance import Quadrature
from gasjax.studies.optimize.descent import Descent, Trial
from gasjax.studies.optimize.schedule import Free, Schedule
from gasjax.studies.optimize.steering import Goal, Round, Runs, Steering
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.options import Options, PressureTol
from gasjax.studies.quantify.collocation import Method, sparse_grid

# Each round's width of the smoothing, and the gain in scaled cost below which its steps stop.
_ROUNDS = ((0.3, 1e-3), (0.1, 1e-4), (0.04, 3e-5))
_STEPS = 120  # per round
_VERIFICATIONS = 6
_LOOSER = 5  # the steering model's tolerance on pressures, over the user's
_RTOL = 1e-3
_INFEASIBLE = 2e-3  # a scaled violation that no calibration would explain
_SQUEEZE = 2  # a grid that is finer than the last by less than this is made to fit


class Point(NamedTuple):
    """A schedule as the steering model sees it."""

    x: Free
    cost: float
    extremes: Float[np.ndarray, "limit sample"]


@dataclasses.dataclass
class Search:
    """Finds the cheapest schedule. `best` always holds something to hand out."""

    schedule: Schedule
    required: float
    per_limit: bool
    pressure_tol: PressureTol
    verify: Callable[[Case, int], Verdict]
    best: Point | None = None
    verdict: Verdict | None = None  # of `best`, once the simulator has checked it
    settled: bool = True  # `best` came of steps that gained no more
    steps: int = 0
    runs: int = 0
    gradients: int = 0
    _steering: Steering | None = None
    _size: fill.GridSize = fill.GridSize(0, 0)  # noqa: RUF009

    def run(self) -> None:
        samples = self._samples()
        back_off = np.zeros(len(limits_of(self.schedule.original)))
        goal = Goal(min(self.required, 1 - 0.5 / samples), self.per_limit, 0.0, back_off)
        descent, start = Descent(), self._start()
        x = start
        for number, (width, gain) in enumerate(_ROUNDS):
            goal = goal._replace(width=width)
            if number:
                self._readapt(x)
            trial = self._round(descent, goal, x, gain)
            # The problem is not convex, and a compressor that idles has no gradient.
            for other in () if number else (np.zeros_like(x), np.ones_like(x)):
                if trial.violation > _INFEASIBLE and self._point(other):
                    tried = trial, self._round(Descent(), goal, other, gain)
                    trial = min(tried, key=lambda own: own.violation)
            x = trial.x
        self._confirm(descent, goal, trial, start)

    def _confirm(self, descent: Descent, goal: Goal, trial: Trial, start: Free) -> None:
        """Verify, correct the goal by what that shows, and take further steps."""
        verified: list[tuple[Point, Verdict, bool]] = []
        x, hopeless = trial.x, trial.violation > _INFEASIBLE
        for attempt in range(_VERIFICATIONS):
            if hopeless:
                x = self._round(Descent(), goal._replace(likeliest=True), x, 1e-4).x
            point = self._point(self.schedule.admissible(_at_bounds(x))) or self._point(x)
            if point is None:
                break
            log.info("verifying on fresh samples")
            verdict = self.verify(self.schedule.case(point.x), attempt)
            self.runs += verdict.samples
            verified.append((point, verdict, self.settled and not hopeless))
            self.best, self.verdict, self.settled = max(
                verified, key=lambda own: self._rank(own[0], own[1].probability)
            )
            short = verdict.probability < self.required
            binds = descent.multipliers is not None and bool(descent.multipliers.any())
            done = short if hopeless else self._will_do(point, verdict, binds, attempt)
            if done or attempt == _VERIFICATIONS - 1:
                break
            if short and verdict.sweep.failed > (1 - self.required) * verdict.samples:
                # No limit has kept the steps from the edge of collapse, so go part of the way back.
                x, self.settled = x + (start - x) * 2.0 ** (attempt - _VERIFICATIONS + 2), False
                continue
            goal = self._calibrated(goal, point, verdict, attempt)
            trial = self._round(descent, goal, x, _ROUNDS[-1][1], leave_bounds=False)
            x, hopeless = trial.x, trial.violation > _INFEASIBLE

    def probability(self, point: Point) -> float:
        holds = point.extremes <= 0
        shares = holds.mean(axis=1) if self.per_limit else holds.all(axis=0).mean()
        return float(np.min(shares, initial=1.0))

    def _rank(self, point: Point, probability: float) -> tuple[float, float]:
        return min(probability, self.required), -point.cost

    def _samples(self) -> int:
        """Enough for about a hundred to break the limits."""
        return 1 << int(np.clip(np.ceil(np.log2(100 / (1 + 1e-9 - self.required))), 11, 14))

    def _will_do(self, point: Point, verdict: Verdict, binds: bool, attempt: int) -> bool:
        """Whether it is safe enough, and not so much safer that money is wasted."""
        if verdict.probability < self.required:
            return False
        if not binds or attempt >= 2:
            return True
        wasted = self._errors(point, verdict, min(self.required, 0.999)).min(initial=0.0)
        if verdict.samples == 1:
            return bool(wasted > -1e-4)
        return verdict.probability <= self.required + 2 * verdict.margin

    def _errors(self, point: Point, verdict: Verdict, level: float) -> np.ndarray:
        """By how much the steering model underrates each limit, where it decides the verdict."""
        solved = verdict.extremes[:, np.isfinite(verdict.extremes).all(axis=0)]
        if not solved.size:
            return np.zeros(len(solved))
        broken = (point.extremes > 0).mean(axis=1)
        levels = np.clip(1 - broken, level, 1 - 10 / max(solved.shape[1], 10) * (1 - level))
        pairs = zip(solved, point.extremes, levels, strict=True)
        return np.array([np.quantile(a, q) - np.quantile(b, q) for a, b, q in pairs])

    def _calibrated(self, goal: Goal, point: Point, verdict: Verdict, attempt: int) -> Goal:
        """The goal at which the steering model should give what the simulator is asked for."""
        back_off = self._errors(point, verdict, min(self.required, 0.999))
        left = self.probability(point._replace(extremes=point.extremes + back_off[:, None]))
        if verdict.samples == 1:
            return goal._replace(back_off=back_off + 2e-5 * attempt**2)
        # Each miss widens the margin, so that the next fresh samples are less likely to differ.
        aim = self.required + verdict.margin * (0.7 + 0.5 * attempt)
        level = aim + np.clip(left - verdict.probability, -0.05, 0.05)
        if level > (most := 1 - 0.5 / self._samples()):
            back_off += 0.1 * (1 + attempt) * point.extremes.std(axis=1)
        return goal._replace(level=float(np.clip(level, 1e-3, most)), back_off=back_off)

    def _start(self) -> Free:
        """The case's own schedule or, if that has no solution, one that has."""
        own = self.schedule.start
        failures = []
        for x in (own, *(self.schedule.admissible(np.full_like(own, v)) for v in (0, 1, -1))):
            try:
                self._adapt(x)
                return x
            except SimulationError as error:
                failures.append(error)
        raise SimulationError(
            "no schedule was found with which the network can run: neither the case's own, nor "
            f"the lowest, middle or highest set points. With its own, {failures[0]}"
        )

    def _adapt(self, x: Free) -> None:
        """Fit the grid and the sparse grid to a schedule."""
        case = self.schedule.case(x)
        slack = _LOOSER if case.inputs else 1
        options = Options(rtol=_RTOL, pressure_tol=self.pressure_tol, slack=slack)
        response, found = sparse_grid(case, options, Method(max_points=20 + 6 * len(case.inputs)))
        adapter, self.runs = response.adapter, self.runs + response.solves
        wanted = fill.size_around(adapter.grid)
        if any(own > _SQUEEZE * size for own, size in zip(wanted, self._size, strict=True)):
            self._size = wanted
        problem = adapter.discretiser(fill.filling(self._size, case, adapter.grid))
        quadrature = Quadrature.of(found.grid, response.copula, self._samples())
        steering = Steering(self.schedule, problem, quadrature)
        if steering.run(x) is None:
            raise SimulationError("a collocation point is on the verge of having no solution.")
        self._steering = steering

    def _readapt(self, x: Free) -> None:
        try:
            self._adapt(x)
        except SimulationError:  # the old points still have solutions, and samples will tell
            log.info("keeping the grids of the last round")

    def _point(self, x: Free, runs: Runs | None = None) -> Point | None:
        assert self._steering is not None
        if (runs := runs or self._steering.run(x)) is None:
            return None
        cost = float(np.dot(self._steering.quadrature.weights, runs.cost))
        return Point(x, cost, self._steering.extremes(runs.excess))

    def _round(
        self, descent: Descent, goal: Goal, x: Free, gain: float, leave_bounds: bool = True
    ) -> Trial:
        steering = self._steering
        assert steering is not None
        runs = steering.run(x)
        assert runs is not None
        self._note(x, runs)
        trial, self.settled = descent.minimise(
            Round(steering, goal, x, runs),
            x,
            gain=gain,
            steps=_STEPS,
            accepted=lambda trial: self._note(trial.x, trial.notes),
            leave_bounds=leave_bounds,
        )
        self.runs, self.gradients = self.runs + steering.runs, self.gradients + steering.gradients
        steering.runs = steering.gradients = 0
        return trial

    def _note(self, x: Free, runs: Runs) -> None:
        point, self.steps = self._point(x, runs), self.steps + 1
        assert point is not None
        probability = self.probability(point)
        log.info(f"step {self.steps}: cost {point.cost:.6g}, probability {probability:.3f}")
        if self.verdict is None and (
            self.best is None
            or self._rank(point, probability) > self._rank(self.best, self.probability(self.best))
        ):
            self.best = point


def _at_bounds(x: Free) -> Free:
    """Steps only approach a bound. What is nearly there is put there."""
    return np.where(np.abs(x) > 1 - 1e-4, np.sign(x), x)
