"""Plain runs on one grid, of which only what a study needs is kept."""

import functools
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.adapt.loop import Discretisation
from gasjax.ensemble.histories import Histories
from gasjax.ensemble.margins import ScaledLimitStates, cleared
from gasjax.network.holes import by_gas, released_gases
from gasjax.solver.batch import Batch
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.solution import Solution, status_of
from gasjax.solver.system import controls_of
from gasjax.stochastic.estimator import Observed


class Details(NamedTuple):
    extremes: Float[np.ndarray, "2 column"]
    histories: Float[np.ndarray, "series time"]
    by_time: Float[np.ndarray, "limit time"]  # the margins


class Run(NamedTuple):
    """In SI. Without a solution, the amounts are NaN."""

    y: Float[np.ndarray, " input"]
    margins: Float[np.ndarray, " margin"]  # see `ScaledLimitStates`
    amounts: Float[np.ndarray, " amount"]  # the objective; then see `amounts_of`
    broken: Int[np.ndarray, " broken"]  # the limits that are
    when: Bool[np.ndarray, "broken time"]
    details: Details | None  # only of a solution that is run in full

    @property
    def ok(self) -> bool:
        return bool(self.margins[-1] <= 0)


def run_all(
    on: Discretisation,
    states: ScaledLimitStates,
    kept: Histories,
    ys: Float[np.ndarray, "sample input"],
    in_full: int,
) -> list[Run]:
    """The first ones are run `in_full`."""
    if not len(ys):
        return []
    save = Save.each(functools.partial(_runs, states, kept, in_full), flows=False)
    return list(run_batch(on.problem, controls_of(on.case), ys, save).rows)


def amounts_of(states: ScaledLimitStates) -> tuple[slice, ...]:
    """Where any unserved gas lies by node, and any released gas by leak, each with its total; and
    then that by gas, if there are several."""
    floors, holes = states.collapse - len(states.limits), len(states.case.leaks)
    counts = floors + bool(floors), holes + bool(holes), len(released_gases(states.case))
    return tuple(starmap(slice, pairwise(accumulate(counts, initial=1))))


def observations(states: ScaledLimitStates, inputs: int, runs: Sequence[Run]) -> Observed:
    """Of all `runs` so far, since only together they show which margins are held."""
    widths = inputs, states.void + 1, amounts_of(states)[-1].stop
    ys, margins, amounts = (
        np.reshape([run[k] for run in runs], (len(runs), n)) for k, n in enumerate(widths)
    )
    return Observed(ys, cleared(margins), amounts)


def summary(
    states: ScaledLimitStates, kept: Histories, y: np.ndarray, solution: Solution, in_full: bool
) -> Run:
    extremes, histories = states.extremes(solution), kept(solution)
    cut = solution.durations @ solution.unserved[:, states.columns[states.floors]]
    margins = states.margins(extremes, np.asarray(cut), status := status_of(solution))
    masses = (
        [*own, *[own.sum()] * bool(own.size)]
        for own in (cut, solution.durations @ solution.released)
    )
    amounts = np.hstack([solution.objective, *masses])
    if released_gases(states.case):
        split = by_gas(states.case, np.asarray(solution.released), np.asarray(solution.share))
        amounts = np.append(amounts, solution.durations @ split.sum(axis=1))
    by_time, lost = states.by_time(kept.times, histories[kept.of_limits]), states.lost(status)
    broken = np.flatnonzero((margins[: len(by_time)] > 0) | lost)
    when = by_time[broken] > 0
    if not solution.ok:
        solved = np.isfinite(by_time).all(axis=0) & (kept.times < status.time)
        when = np.where(solved, when, lost[broken, None])
        return Run(y, margins, np.full(amounts.shape, np.nan), broken, when, None)
    details = Details(extremes, histories, by_time.astype(np.float32)) if in_full else None
    return Run(y, margins, amounts, broken, when, details)


def _runs(states: ScaledLimitStates, kept: Histories, in_full: int, batch: Batch) -> Iterator[Run]:
    assert batch.numbers is not None
    for number, y, solution in zip(batch.numbers, batch.ys, batch.solutions(), strict=False):
        yield summary(states, kept, y, solution, number < in_full)
