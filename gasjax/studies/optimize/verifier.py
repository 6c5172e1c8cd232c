"""Runs a schedule on fresh samples."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.adapt.goal import Outcome
from gasjax.adapt.loop import adapt
from gasjax.grids.grid import Grid
from gasjax.network.case import Case, copula_of
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.stochastic.sampling import fresh_inputs
from gasjax.studies.optimize.grids import coarse_grid
from gasjax.studies.optimize.modeller import Modeller
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.options import set_up
from gasjax.studies.schedules.cuts import held_limits
from gasjax.studies.schedules.runs import Controls, Inputs, Parts, Runner, Solved, Summary
from gasjax.studies.schedules.schedule import Free
from gasjax.studies.schedules.switches import Plan
from gasjax.studies.schedules.under_way import looks_ahead

_ROUGH_SAMPLES, _ORIGINAL_SAMPLES = 256, 1024
_SPREAD, _NEAREST = 8, 4  # samples that show a grid's error: anywhere; on each side of a limit
_MOST_PROBED = 16  # periods of limits that get samples of their own
_SAFETY = 2.0
_WORTH_GROUPS = 1024  # runs on the fine grid, which repay compiling a wide batch for it


class Verifier(NamedTuple):
    modeller: Modeller  # for its grids
    per_limit: bool
    samples: int
    seed: int

    def draw(self, attempt: int, count: int | None = None) -> Inputs:
        """Each attempt has samples of its own."""
        count, seed = count or self.samples, (self.seed << 8) + attempt
        return fresh_inputs(copula_of(self.modeller.schedule.original), 0, count, seed)

    def verify(self, x: Free, attempt: int) -> Verdict:
        modeller = self.modeller
        case = modeller.schedule.case(x, modeller.plan)
        coarse = dataclasses.replace(modeller.runner, limits=held_limits(case))
        ys = self.draw(attempt)
        if not case.inputs:  # as `simulate` has it, so that both agree
            outcome = self._simulated(case)
            runs = self._runs(case, coarse, outcome.errors.grid, ys)
            return Verdict.of(runs, self.per_limit, outcome.converged)
        assert modeller.fine
        runs = self._runs(case, coarse, modeller.fine.grid, ys)
        return Verdict.of(runs, self.per_limit, modeller.converged, modeller.errors)

    def original(self) -> Verdict:
        """Of the case's own schedule, on the grid of its mean day."""
        schedule = self.modeller.schedule
        case, ys = schedule.original, self.draw(0, min(self.samples, _ORIGINAL_SAMPLES))
        grid, outcome = coarse_grid(case, schedule.switches), self._simulated(case)
        coarse = Runner(Discretiser(case), grid, held_limits(case), self.modeller.work)
        runs = self._runs(case, coarse, outcome.errors.grid, ys)
        return Verdict.of(runs, self.per_limit, outcome.converged)

    def roughly(self, x: Free, plan: Plan) -> Verdict:
        """From a few samples on the coarse grid, which verify nothing."""
        runner, controls, ys = self._few(x, plan)
        runs = runner.summary(controls, ys, grouped=len(ys) > 1)
        return Verdict.of(runs.with_coming(runner.grid.times[-1]), self.per_limit, converged=False)

    def typical_failure(self, x: Free, plan: Plan) -> Solved:
        """The middling one of a few samples that break a limit, or else the centre."""
        runner, controls, ys = self._few(x, plan)
        runs = runner.summary(controls, ys, grouped=len(ys) > 1)
        worst = runs.excess.max(axis=1, initial=-1.0)
        order = [k for k in np.argsort(worst) if worst[k] > 0 and runs.ok[k]]
        y = ys[order[len(order) // 2]] if order else self.modeller.centre
        return runner.solve(controls, y[None])[0][0]

    def _simulated(self, case: Case) -> Outcome:
        sample = controls_of(case), self.modeller.centre[None]
        return adapt(*set_up(case, self.modeller.options), *sample, coarsen=True).outcomes[0]

    def _runs(self, case: Case, coarse: Runner, grid: Grid, ys: Inputs) -> Summary:
        """The fine `grid` decides, but for the gas under way: see `correction`."""
        controls = controls_of(case)
        fine = dataclasses.replace(coarse, discretiser=Discretiser(case), grid=grid)
        if case.inputs:
            runs = _TwoGrids(coarse, fine, controls, ys).settled()
        else:
            runs = fine.summary(controls, ys, grouped=False)
            if looks_ahead(case, coarse.limits):
                runs = runs._replace(coming=coarse.summary(controls, ys, grouped=False).coming)
        return runs.with_coming(case.horizon)

    def _few(self, x: Free, plan: Plan) -> tuple[Runner, Controls, Inputs]:
        schedule, runner = self.modeller.schedule, self.modeller.runner_for(plan)
        runner = dataclasses.replace(runner, limits=held_limits(schedule.original))
        return runner, schedule.controls(x), self.draw(0, min(self.samples, _ROUGH_SAMPLES))


class _TwoGrids:
    """All samples run on the coarse grid, and again wherever the fine one could say otherwise.

    The grids differ far more at some times than at others, so each period of a limit has its own
    shift and its own doubt.
    """

    def __init__(self, coarse: Runner, fine: Runner, controls: Controls, ys: Inputs) -> None:
        self._fine, self._controls, self._ys = fine, controls, ys
        self._rough = coarse.summary(controls, ys)
        self._runs = Summary._make(np.array(leaf) for leaf in self._rough)
        self._refined = np.zeros(len(ys), bool)

    def settled(self) -> Summary:
        rough, runs, count = self._rough, self._runs, 0
        self._refine(np.arange(min(_SPREAD, len(self._ys))))
        while count < self._refined.sum():
            count = self._refined.sum()
            self._refine(self._doubtful())
            # If the grid is at fault for some failures, it may be for all.
            lost = np.flatnonzero(~rough.ok)
            self._refine(lost if runs.ok[lost].any() else lost[:_SPREAD])
        if (both := self._on_both).any():
            left = ~self._refined & rough.ok
            runs.parts[left] = self._guess()[left]
            for whole, part in ((runs.cost, rough.cost), (runs.linepack, rough.linepack)):
                whole[left] += (whole - part)[both].mean(axis=0)
        return runs._replace(coming=rough.coming)

    @property
    def _on_both(self) -> Bool[np.ndarray, " sample"]:
        """Those that have a solution on both grids."""
        return self._refined & self._rough.ok & self._runs.ok

    def _refine(self, numbers: Int[np.ndarray, " n"]) -> None:
        if (new := np.unique(numbers[~self._refined[numbers]])).size:
            found = self._fine.summary(self._controls, self._ys[new], len(new) >= _WORTH_GROUPS)
            for whole, part in zip(self._runs, found, strict=True):
                whole[new] = part
            self._refined[new] = True

    def _guess(self) -> Parts:
        """Of the excesses on the fine grid."""
        shifts = (self._runs.parts - self._rough.parts)[self._on_both]
        return self._rough.parts + np.median(shifts, axis=0)

    def _doubtful(self) -> Int[np.ndarray, " n"]:
        """The samples whose guess is nearer to a limit than guesses have been wrong."""
        solved = self._rough.ok
        if not self._on_both.any():
            return np.flatnonzero(~self._refined & solved)[:_SPREAD]
        guess = self._guess()
        doubt = _SAFETY * np.abs(self._runs.parts - guess)[self._on_both].max(axis=0)
        near = self._undecided(guess, 2 * doubt).sum(axis=0)
        for part in np.argsort(-near.ravel())[: min(np.count_nonzero(near), _MOST_PROBED)]:
            place = np.unravel_index(part, doubt.shape)
            doubt[place] = _SAFETY * self._error_at(place, guess[:, *place])
        return np.flatnonzero(self._undecided(guess, doubt).any(axis=(1, 2)))

    def _undecided(
        self, guess: Parts, doubt: Float[np.ndarray, "limit period"]
    ) -> Bool[np.ndarray, "sample limit period"]:
        """No period is, once its limit surely breaks in another."""
        is_open = self._rough.ok[:, None] & ~(guess >= doubt).any(axis=2)
        return (np.abs(guess) < doubt) & is_open[..., None]

    def _error_at(self, place: tuple[np.intp, ...], guess: Float[np.ndarray, " sample"]) -> float:
        """Of the guesses next to a limit, since it can differ from regime to regime."""
        order = np.flatnonzero(self._rough.ok)[np.argsort(guess[self._rough.ok])]
        middle = np.searchsorted(guess[order], 0.0)
        self._refine(edge := order[max(middle - _NEAREST, 0) : middle + _NEAREST])
        known = self._on_both & (np.abs(guess) <= np.abs(guess[edge]).max())
        return float(np.abs(self._runs.parts[known, *place] - guess[known]).max(initial=0.0))
