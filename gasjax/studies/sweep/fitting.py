"""One grid for a whole sweep: adapted on outlying samples, and checked on the extreme ones."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.adapt import refine
from gasjax.adapt.goal import ErrorGoal, Tolerance
from gasjax.adapt.loop import Adapted, Discretisation, evaluate, keeps
from gasjax.ensemble.fitting import STRAINED, fit_grid, pressure_left
from gasjax.ensemble.statistics import Rows
from gasjax.grids.grid import Grid
from gasjax.network.limits import KINDS, QUALITIES
from gasjax.solver.solution import Solution, status_of
from gasjax.studies.sweep.points import Source, pick

_PILOTS, _CANDIDATES = 8, 2**20  # samples that shape the grid; numbers searched for them
_AIM = 0.8  # of the tolerances, which leaves room for samples beyond the pilots
_RESCUES = 3


class Extremes:
    """Finds the samples that stand out, a block at a time."""

    def __init__(self, lossless: Float[np.ndarray, " node"]) -> None:
        self._lossless = lossless
        self._best: dict[str, tuple[float, int]] = {}
        self.strained = 0
        self.highest = np.zeros(len(lossless))  # each node's pressure [Pa]

    def add(self, start: int, rows: Rows) -> None:
        solved, objective = np.asarray(rows.status == 0), np.asarray(rows.objective)
        low, high = (
            np.asarray(p) / self._lossless
            for p in (rows.extremes["pressure_min"], rows.extremes["pressure_max"])
        )
        lowest = low.min(axis=1)
        sound = solved & (lowest >= STRAINED)
        self.strained += int((solved & ~sound).sum())
        highest = np.max(rows.extremes["pressure_max"][solved], axis=0, initial=0.0)
        self.highest = np.maximum(self.highest, highest)
        scores = {
            "dearest": (sound, objective),
            "cheapest": (sound, -objective),
            "lowest pressure": (sound, -lowest),
            "highest pressure": (sound, high.max(axis=1)),
            "widest swing": (sound, (high - low).max(axis=1)),
            "highest power": (sound, np.max(rows.extremes["power_max"], axis=1, initial=0.0)),
            "least strained": (solved, lowest),
            "latest failure": (~solved, rows.failure_time),
            "first failure": (~solved, np.zeros(len(solved))),
        }
        for name, kind in KINDS.items():
            if kind.quantity in QUALITIES and name in rows.extremes:
                scores[name] = sound, kind.sign * np.mean(rows.extremes[name], axis=1)
        if rows.unserved is not None:
            scores["most cut"] = sound, rows.unserved.sum(axis=1)
        for name, (eligible, values) in scores.items():
            score = np.where(eligible, values, -np.inf)
            if score.max() > self._best.get(name, (-np.inf,))[0]:
                self._best[name] = score.max(), start + int(score.argmax())

    def numbers(self, failed: bool) -> list[int]:
        """Those with a solution, or those without."""
        return sorted({n for name, (_, n) in self._best.items() if ("failure" in name) == failed})


class Check(NamedTuple):
    """The estimated errors of the extreme samples, those of fixed choices included."""

    numbers: Int[np.ndarray, " check"] = np.zeros(0, int)
    errors: Float[np.ndarray, " check"] = np.zeros(0)
    pressure_errors: Float[np.ndarray, " check"] = np.zeros(0)  # [Pa]
    within: bool = True  # all of them meet the tolerances
    converged: bool = True  # those of what is free to adapt do, and no failure is the grid's fault
    rescued: tuple[int, ...] = ()  # samples that fail on this grid but not on a finer one
    finer: Grid | None = None  # that one
    as_given: bool = True  # all meet the tolerances that were given, and none is beyond checking
    solutions: Sequence[Solution] = ()


@dataclasses.dataclass(frozen=True)
class Fitter:
    start: Discretisation
    goal: ErrorGoal
    source: Source
    given: Tolerance = Tolerance()  # noqa: RUF009  (see `Options.given`)

    def first(self) -> Grid:
        """A grid for the most central sample and the most outlying ones that are sound."""
        if all(self.goal.fixed):
            return self.start.grid
        pilots = self._pilots()
        runs = self.start.run(*pick(self.source, pilots))
        sound = [n for n, run in zip(pilots, runs, strict=True) if self._is_sound(run)]
        return self._fit(self.start, sound, coarsen=True).last.grid if sound else self.start.grid

    def check(self, grid: Grid, extremes: Extremes) -> Check:
        on, goal, numbers = self.start.on(grid), self.goal, extremes.numbers(failed=False)
        samples = pick(self.source, numbers) if numbers else (np.zeros((0, 0)),) * 2
        free = whole = evaluate(on, goal, *samples)
        if any(goal.fixed):
            whole = evaluate(on, goal, *samples, every_kind=True)
        rescues = {n: finer for n in extremes.numbers(True) if (finer := self._rescue(on, n))}
        return Check(
            np.array(numbers, int),
            np.array([outcome.errors.safeguarded for outcome in whole]),
            np.array([goal.pressure_error(outcome) for outcome in whole]),
            all(map(goal.meets, whole)),
            all(map(goal.meets, free)) and not rescues,
            tuple(rescues),
            next(iter(rescues.values()), None),
            keeps(on, goal, self.given, *samples) and not (extremes.strained and any(self.given)),
            [outcome.solution for outcome in whole],
        )

    def refine(self, grid: Grid, check: Check) -> Grid | None:
        """A grid that suits the checked samples, unless that is beyond the work budget."""
        numbers = [*check.numbers.tolist(), *check.rescued]
        outcomes, last, _ = self._fit(self.start.on(check.finer or grid), numbers)
        return last.grid if last.grid is not grid and all(map(self.goal.meets, outcomes)) else None

    def _fit(self, start: Discretisation, numbers: list[int], coarsen: bool = False) -> Adapted:
        aim = self.goal.within(self.goal.tolerance.times(_AIM))
        return fit_grid(start, aim, *pick(self.source, numbers), coarsen=coarsen)

    def _rescue(self, on: Discretisation, number: int) -> Grid | None:
        """A grid on which a sample that fails on this one is sound, if there is any."""
        fixed, sample = self.goal.fixed, pick(self.source, [number])
        (run,) = on.run(*sample)
        for _ in range(_RESCUES):
            finer = refine.rescue(on.case, on.grid, fixed, float(status_of(run).time))
            if finer is None or (fixed.dt and len(finer.times) > len(on.grid.times)):
                break
            on = on.on(finer)
            (run,) = on.run(*sample)
            if run.ok:
                return finer if self._is_sound(run) else None
        return None

    def _pilots(self) -> list[int]:
        """The middle, the least and the most of everything, then the farthest from those."""
        width = sum(part.size for part in self.source(0, 1))
        points = np.hstack(self.source(0, min(self.source.count, _CANDIDATES // (width + 16))))
        points = (points - points.mean(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
        load = points.sum(axis=1)
        chosen = [np.square(points).sum(axis=1).argmin(), load.argmin(), load.argmax()]
        while len(chosen) < _PILOTS:
            distances = [np.square(points - points[number]).sum(axis=1) for number in chosen]
            chosen.append(np.min(distances, axis=0).argmax())
        return sorted(set(map(int, chosen)))

    def _is_sound(self, run: Solution) -> bool:
        return bool(run.ok and pressure_left(self.start, run) >= STRAINED)
