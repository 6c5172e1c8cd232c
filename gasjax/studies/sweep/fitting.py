"""One grid for a whole sweep: adapted on outlying samples, and checked on the extreme ones."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.adapt import refine
from gasjax.adapt.loop import Adapter, Outcome, Tolerance
from gasjax.ensemble.statistics import Rows
from gasjax.grids.grid import Grid
from gasjax.network.limits import KINDS, QUALITIES
from gasjax.solver.solution import status_of
from gasjax.studies.sweep.points import Source, pick

# Errors grow without bound as a pressure nears collapse, so no grid suits every sample there.
STRAINED = 0.25  # of the pressure that a node would have without losses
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


@dataclasses.dataclass
class Fitter:
    adapter: Adapter
    source: Source
    tolerance: Tolerance
    given: Tolerance = Tolerance()  # noqa: RUF009  (see `Options.given`)

    def first(self) -> Grid:
        """A grid for the most central sample and the most outlying ones that are sound."""
        grid = self.adapter.grid
        if all(self.adapter.fixed):
            return grid
        pilots = self._pilots()
        outcomes = dict(zip(pilots, self._evaluate(grid, pilots), strict=True))
        solved = [number for number, outcome in outcomes.items() if not outcome.failed]
        sound = [number for number in solved if self._is_sound(outcomes[number])]
        return self._adapt(grid, sound) if sound else grid

    def check(self, grid: Grid, extremes: Extremes) -> Check:
        numbers = extremes.numbers(failed=False)
        free = whole = self._evaluate(grid, numbers)
        if any(self.adapter.fixed):
            whole = self._evaluate(grid, numbers, every_kind=True)
        rescues = {n: finer for n in extremes.numbers(True) if (finer := self._rescue(grid, n))}
        return Check(
            np.array(numbers, int),
            np.array([outcome.errors.safeguarded for outcome in whole]),
            np.array([self.adapter.pressure_error(outcome) for outcome in whole]),
            all(map(self._meets, whole)),
            all(map(self._meets, free)) and not rescues,
            tuple(rescues),
            next(iter(rescues.values()), None),
            (not numbers or self.adapter.holds_on(grid, pick(self.source, numbers), self.given))
            and not (extremes.strained and any(self.given)),
        )

    def refine(self, grid: Grid, check: Check) -> Grid | None:
        """A grid that suits the checked samples, unless that is beyond the work budget."""
        numbers = [*check.numbers.tolist(), *check.rescued]
        self.adapter.grid = check.finer or grid
        # This rescues the others, and tells the adapter not to coarsen.
        self.adapter.solve(*pick(self.source, numbers), Tolerance())
        finer = self._adapt(self.adapter.grid, numbers)
        suits = finer is not grid and all(map(self._meets, self._evaluate(finer, numbers)))
        return finer if suits else None

    def _adapt(self, grid: Grid, numbers: list[int]) -> Grid:
        aim = Tolerance(*(bound and _AIM * bound for bound in self.tolerance))
        samples, self.adapter.grid = pick(self.source, numbers), grid
        outcomes = self.adapter.solve(*samples, aim)
        left_early = any(one.errors.grid is not self.adapter.grid for one in outcomes)
        if left_early and all(one.converged for one in outcomes):  # it may have coarsened since
            self.adapter.solve(*samples, aim)
        return self.adapter.grid

    def _rescue(self, grid: Grid, number: int) -> Grid | None:
        """A grid on which a sample that fails on this one is sound, if there is any."""
        case, fixed = self.adapter.discretiser.case, self.adapter.fixed
        (outcome,) = self._evaluate(grid, [number])
        for _ in range(_RESCUES):
            finer = refine.rescue(case, grid, fixed, float(status_of(outcome.solution).time))
            if finer is None or (fixed.dt and len(finer.times) > len(grid.times)):
                break
            grid, (outcome,) = finer, self._evaluate(finer, [number])
            if not outcome.failed:
                return grid if self._is_sound(outcome) else None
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

    def _evaluate(self, grid: Grid, numbers: list[int], every_kind: bool = False) -> list[Outcome]:
        if not numbers:
            return []
        return self.adapter.evaluate(grid, *pick(self.source, numbers), every_kind=every_kind)

    def _is_sound(self, outcome: Outcome) -> bool:
        lossless = self.adapter.discretiser.system.guess
        return bool(np.min(outcome.solution.pressure / lossless) >= STRAINED)

    def _meets(self, outcome: Outcome) -> bool:
        return self.adapter.meets(outcome, self.tolerance)
