"""Runs of a schedule on one grid, reduced to what it is judged by, and their slopes."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.ensemble.limit_states import LimitStates
from gasjax.grids.grid import Grid
from gasjax.network.goals import sense_of
from gasjax.network.limits import Limit, observed, overstep, shifts
from gasjax.solver import tangents
from gasjax.solver.batch import Batch, Brief
from gasjax.solver.batches import Save, Saved, run_batch, width_for
from gasjax.solver.capacity import lanes_for
from gasjax.solver.march import History
from gasjax.solver.problem import Discretiser, Problem
from gasjax.solver.runtime.workers import in_threads, on_platform
from gasjax.solver.solution import Solution, watched_in
from gasjax.solver.steps import weights_of
from gasjax.solver.tangents import DIRECTIONS, Course, march_for_course
from gasjax.studies.schedules.cuts import are_floors, cut_excess
from gasjax.studies.schedules.linepack import stores_of
from gasjax.studies.schedules.under_way import AtHorizon, UnderWay, looks_ahead, travels

Inputs = Float[np.ndarray, "sample input"]
Controls = Float[np.ndarray, " control"]
Parts = Float[np.ndarray, "sample limit period"]

_PERIODS, _MOST_PARTS = 12, 1024  # of the horizon; of all limits together
_MANY = 4096  # samples, for which the program of a wide batch is chosen


class Traces(NamedTuple):
    """Runs, or the changes of one. From a failure on, an excess is 1 if it is `lost`, else −1.

    After the grid's times, `excess` has the rows of any gas that is `UnderWay` at the horizon.
    """

    excess: Float[np.ndarray, "sample row limit"]  # see `limits.excess`
    power: Float[np.ndarray, "sample time unit"]  # [kW]
    cut: Float[np.ndarray, " sample"]  # the largest `cut_excess`
    cost: Float[np.ndarray, " sample"]  # the objective, or its negative if more is better
    linepack: Float[np.ndarray, "sample 2 stock"]  # see `linepack.Stocks`
    ok: Bool[np.ndarray, " sample"]


class Summary(NamedTuple):
    """The same, without the times."""

    parts: Parts  # the worst excess in each period
    time: Parts  # when that is [s]
    coming: Float[np.ndarray, "sample limit"]  # the worst of the gas under way; −∞ without any
    returned: Float[np.ndarray, "sample unit"]  # the work of negative power [kWh]
    cost: Float[np.ndarray, " sample"]
    linepack: Float[np.ndarray, "sample 2 stock"]
    ok: Bool[np.ndarray, " sample"]

    @property
    def excess(self) -> Float[np.ndarray, "sample limit"]:
        """The worst, with the gas under way."""
        return np.maximum(self.parts.max(axis=2), self.coming)

    def with_coming(self, horizon: float) -> "Summary":
        """With the gas under way as a last period, as if it arrived at the horizon."""
        broken = np.where(self.coming > 0, self.coming, -np.inf)
        time = np.dstack([self.time, np.full(broken.shape, horizon)])
        return self._replace(parts=np.dstack([self.parts, broken]), time=time)


class Solved(NamedTuple):
    """One run, with all that its slopes need."""

    controls: Controls
    y: Float[np.ndarray, " input"]
    batch: Batch
    history: History

    @property
    def solution(self) -> Solution:
        return self.batch.solution(self.history, 0)


class Work:
    """Counts runs, and passes for their slopes."""

    runs = gradients = 0


@dataclasses.dataclass(frozen=True)
class Runner:
    """A few runs share the programs of their size class. Many run in wide batches."""

    discretiser: Discretiser
    grid: Grid
    limits: Sequence[Limit]
    work: Work
    is_shared: bool = False  # wide batches keep to a size class too, since there are many grids

    @functools.cached_property
    def problem(self) -> Problem:
        return self.discretiser(self.grid)

    @functools.cached_property
    def _wide(self) -> Problem:
        if not self.is_shared:
            return self.discretiser.for_batches(self.grid, _MANY)
        lanes = lanes_for(int(self.grid.cells.sum()), wide=True)
        return self.discretiser(self.grid, self.discretiser.capacity(self.grid, lanes=lanes))

    @functools.cached_property
    def _stores(self) -> list[int]:
        case = self.discretiser.case
        return list(map(list(case.nodes).index, stores_of(case)))

    def solve(self, controls: Controls, ys: Inputs) -> tuple[list[Solved], Traces]:
        """A few runs."""

        def solved(batch: Batch) -> Iterator[tuple[Solved, Traces]]:
            history = batch.march()
            yield (
                Solved(controls, batch.ys[0], batch, history),
                self._of(batch, _course_of(history)),
            )

        self.work.runs += len(ys)
        mapper = in_threads if len(ys) > 1 else map  # their histories stay here, for the slopes
        rows = run_batch(self.problem, controls, ys, Save.each(solved), mapper, width=1).rows
        return [run for run, _ in rows], _joined(traces for _, traces in rows)

    def traces(self, controls: Controls, ys: Inputs) -> Traces:
        return self._in_batches(controls, ys, summarised=False, wide=True)

    def summary(self, controls: Controls, ys: Inputs, grouped: bool = True) -> Summary:
        """A few runs on a new grid are not worth a program for groups."""
        return self._in_batches(controls, ys, summarised=True, wide=grouped)

    def _summarised(self, traces: Traces, problem: Problem) -> Summary:
        rows, power, _, *others = traces
        times, travelling = self.grid.times, np.array(list(map(travels, self.limits)), bool)
        excess, later = np.split(rows, [len(times)], axis=1)
        coming = later.max(axis=1, where=travelling, initial=-np.inf)
        returned = weights_of(problem.steps.area) @ np.maximum(-power, 0.0) / 3600
        periods = int(np.clip(_MOST_PARTS // max(len(self.limits), 1), 1, _PERIODS))
        starts = np.searchsorted(times, times[-1] * np.arange(periods) / periods)
        spans = zip(starts, np.maximum([*starts[1:], len(times)], starts + 1), strict=True)
        worst = np.stack([first + excess[:, first:end].argmax(1) for first, end in spans], axis=1)
        parts = np.take_along_axis(excess, worst, axis=1).swapaxes(1, 2)
        return Summary(parts, times[worst].swapaxes(1, 2), coming, returned, *others)

    def prepare(self, controls: Controls, y: np.ndarray, grouped: bool) -> None:
        """Start compiling."""
        alone = Batch(self.problem, controls[None], y[None])
        alone.marching().prepare()
        tangents.prepare(alone)
        if grouped:
            width = width_for(self._wide, _MANY, wide=True)
            group = (np.tile(values, (width, 1)) for values in (controls, y))
            with on_platform(self._wide.platform):
                Batch(self._wide, *group).marching(march_for_course).prepare()

    def slopes(self, runs: Sequence[Solved], directions: Float[np.ndarray, "n free"]) -> Traces:
        """Of each run, along each direction: the axes are [run, n, ...].

        A direction has an entry for each control, and may go on with one for each random input.
        """
        count, chunks = len(directions), max(-(-len(directions) // DIRECTIONS), 1)
        spare = np.zeros((chunks * DIRECTIONS - count, directions.shape[1]))
        self.work.gradients += len(runs)

        def some(task: tuple[Solved, np.ndarray]) -> Traces:
            run, own = task
            own, of_inputs = np.hsplit(own, [len(run.controls)])
            of_inputs = of_inputs if of_inputs.size else None
            found = tangents.tangents(run.batch, run.history, own, of_inputs)
            return self._traces(self.problem, found, np.ones(found.cost.shape, bool), run.history)

        parts = np.split(np.vstack([directions, spare]), chunks)
        found = _joined(in_threads(some, [(run, part) for run in runs for part in parts]))
        shape = len(runs), chunks * DIRECTIONS
        return Traces._make(leaf.reshape(*shape, *leaf.shape[1:])[:, :count] for leaf in found)

    def _in_batches(self, controls: Controls, ys: Inputs, summarised: bool, wide: bool) -> Any:
        self.work.runs += len(ys)
        save = Save(functools.partial(self._saved, summarised, wide), wide, flows=False)
        return run_batch(self._wide if wide else self.problem, controls, ys, save).rows

    def _saved(self, summarised: bool, wide: bool, batch: Batch) -> Saved:
        run = batch.march(march_for_course) if wide else batch.march(keep=_course_of)
        traces = self._of(batch, run)
        rows = self._summarised(traces, batch.problem) if summarised else traces
        return Saved(rows, failed=~traces.ok)

    def _of(self, batch: Batch, run: Brief) -> Traces:
        traces = self._traces(batch.problem, run.records, run.solved)
        for sample in np.flatnonzero(~traces.ok):
            own = jax.tree.map(lambda leaf: leaf[:, sample], run)  # noqa: B023
            lost = LimitStates(self.discretiser.case, self.limits).lost(batch.status(own, sample))
            traces.excess[sample, own.solved.argmin() :] = np.where(lost, 1.0, -1.0)
        return traces

    def _traces(
        self,
        problem: Problem,
        course: Course,
        solved: Bool[np.ndarray, "time sample"],
        origin: History | None = None,
    ) -> Traces:
        """With an `origin`, the course is the change of that run."""
        case, system, linear = self.discretiser.case, problem.system, origin is not None
        course = course._replace(
            pressure=course.pressure[..., : system.held.size],
            power=course.power[..., : system.stations.compressors],
            quality={name: one[..., : system.held.size] for name, one in course.quality.items()},
            watched=watched_in(problem, course.watched),
        )
        if not solved.all():
            course = jax.tree.map(lambda leaf: np.where(solved.T, leaf.T, 0.0).T, course)
        columns, zero, per_value = _conversion(tuple(self.limits))
        zero = (zero - per_value * shifts(self.limits, np.asarray(problem.times))) * (not linear)
        excess = np.asarray(observed(course))[..., columns] * per_value + zero[:, None]
        cost, nearest = problem.tariff.weights @ course.cost, np.zeros(solved.shape[1])
        if system.floors.size:
            cut = np.asarray(course.inflow[..., system.floors])
            of_cuts = cut_excess(case, problem, np.asarray(course.pressure), cut, linear)
            cost, nearest = problem.tariff.objective(course.cost, cut), of_cuts.max(axis=(0, 2))
            if (floors := are_floors(self.limits)).any():
                excess[..., floors] = of_cuts
        if not linear:
            cost = cost + problem.tariff.of_starts(
                None if course.starts is None else course.starts[-1]
            )
        excess = excess.swapaxes(0, 1)
        if looks_ahead(case, self.limits):
            coming, own = self._coming(problem, course, origin), list(map(travels, self.limits))
            later = np.repeat(excess[:, -1:], coming.shape[1], axis=1)
            later[..., own] = coming * per_value[own] + zero[-1, own]
            excess = np.concatenate([excess, later], axis=1)
        stocks = np.dstack([course.linepack, course.pressure[..., self._stores]])[[0, -1]]
        power, cost = course.power.swapaxes(0, 1) / 1000, cost * sense_of(case.objective)
        parts = excess, power, nearest, cost, stocks.swapaxes(0, 1), solved[-1]
        return Traces._make(map(np.asarray, parts))

    def _coming(
        self, problem: Problem, course: Course, origin: History | None
    ) -> Float[np.ndarray, "sample row limit"]:
        """What is `UnderWay`, or its change."""

        def at_horizon(course: Course) -> AtHorizon:
            quality = {name: one[..., :nodes] for name, one in course.quality.items()}
            return jax.tree.map(lambda leaf: np.asarray(leaf[-1]), (course.contents, quality))

        nodes = problem.system.held.size
        under_way = UnderWay(self.discretiser.case, problem, self.limits)
        if origin is None:
            return under_way(*at_horizon(course))
        return under_way.change(at_horizon(_course_of(origin)[0]), at_horizon(course))


def _course_of(history: History) -> Brief:
    return Brief(
        Course.of(history.states, history.records), history.solved, history.records.outflow
    )


@functools.lru_cache(maxsize=4)
def _conversion(
    limits: tuple[Limit, ...],
) -> tuple[Int[np.ndarray, " limit"], np.ndarray, np.ndarray]:
    """The limits' columns, their excess at a value of zero, and its slope."""
    zero, one = (overstep(limits, np.full(len(limits), value)) for value in (0.0, 1e6))
    return np.array([limit.column for limit in limits], int), zero, (one - zero) / 1e6


def _joined(parts: Any, axis: int = 0) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *parts)
