"""Plain runs on one grid, of which only what a study needs is kept."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.adapt.loop import Adapter
from gasjax.solver.batch import Batch
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.solution import Solution, status_of
from gasjax.solver.system import controls_of
from gasjax.stochastic.census import Observed
from gasjax.studies.quantify.histories import Histories
from gasjax.studies.quantify.margins import Gauge


class Run(NamedTuple):
    """In SI. Without a solution, the amounts are NaN."""

    y: Float[np.ndarray, " input"]
    margins: Float[np.ndarray, " margin"]  # see `Gauge`
    amounts: Float[np.ndarray, " amount"]  # the objective; any unserved gas by node, and in total
    broken: Int[np.ndarray, " broken"]  # the limits that are
    when: Bool[np.ndarray, "broken time"]
    extremes: Float[np.ndarray, "2 column"] | None  # these two only if they were asked for
    histories: Float[np.ndarray, "series time"] | None

    @property
    def ok(self) -> bool:
        return bool(self.margins[-1] <= 0)


def run_all(
    adapter: Adapter,
    gauge: Gauge,
    kept: Histories,
    ys: Float[np.ndarray, "sample input"],
    in_full: int,
) -> list[Run]:
    """On the adapter's grid, the first ones `in_full`."""
    if not len(ys):
        return []
    problem, controls = adapter.problem(adapter.grid), controls_of(adapter.discretiser.case)
    adapter.solves += len(ys)
    save = Save.each(functools.partial(_runs, gauge, kept, in_full))
    return list(run_batch(problem, controls, ys, save).rows)


def observations(gauge: Gauge, inputs: int, runs: Sequence[Run]) -> Observed:
    floors = gauge.collapse - len(gauge.limits)
    widths = inputs, gauge.void + 1, 1 + floors + bool(floors)
    parts = (np.reshape([run[k] for run in runs], (len(runs), n)) for k, n in enumerate(widths))
    return Observed(*parts)


def summary(gauge: Gauge, kept: Histories, y: np.ndarray, solution: Solution, in_full: bool) -> Run:
    ok, extremes, histories = bool(solution.ok), gauge.extremes(solution), kept(solution)
    cut = solution.durations @ solution.unserved[:, gauge.columns[gauge.floors]]
    margins = gauge.margins(extremes, np.asarray(cut), status_of(solution))
    amounts = np.hstack([solution.objective, cut, [cut.sum()] * bool(cut.size)])
    count = len(gauge.limits)
    lost = gauge.lost(status_of(solution))
    broken = np.flatnonzero((margins[:count] > 0) | lost)
    excess = gauge.signs[broken, None] * (
        histories[kept.of_limits[broken]] - gauge.bounds[broken, None]
    )
    # It may be broken only between the times that are kept.
    when = (excess > 0) | (excess == excess.max(axis=1, keepdims=True))
    when[lost[broken]] |= kept.times >= status_of(solution).time
    full = (extremes, histories) if in_full and ok else (None, None)
    return Run(y, margins, amounts if ok else np.full(amounts.shape, np.nan), broken, when, *full)


def _runs(gauge: Gauge, kept: Histories, in_full: int, batch: Batch) -> Iterator[Run]:
    assert batch.numbers is not None
    for number, y, solution in zip(batch.numbers, batch.ys, batch.solutions(), strict=False):
        yield summary(gauge, kept, y, solution, number < in_full)
