"""Runs of a schedule on one grid, reduced to what it is judged by, and their slopes."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.grids.grid import Grid
from gasjax.network.goals import sense_of
from gasjax.network.limits import Limit, observed, overstep
from gasjax.solver import tangents
from gasjax.solver.march import History
from gasjax.solver.problem import Discretiser, Problem, given
from gasjax.solver.runtime.batch import chunk_size, each, in_threads
from gasjax.solver.samples import Samples
from gasjax.solver.solution import Solution
from gasjax.solver.steps import weights_of
from gasjax.solver.tangents import DIRECTIONS, Course, march_for_course

Inputs = Float[np.ndarray, "sample input"]
Controls = Float[np.ndarray, " control"]

_GROUP_POINTS = 4096  # see `Problem.widest_group`
_NUDGE = 1e-3  # the data are linear in the controls, except where they are cut off


class Traces(NamedTuple):
    """Runs, or the changes of one. Without a solution, pressures are zero from the failure on."""

    excess: Float[np.ndarray, "sample time limit"]  # see `limits.excess`
    power: Float[np.ndarray, "sample time unit"]  # [kW]
    cost: Float[np.ndarray, " sample"]  # the objective, or its negative if more is better
    linepack: Float[np.ndarray, "sample 2"]  # at the start and at the horizon [kg]
    ok: Bool[np.ndarray, " sample"]


class Summary(NamedTuple):
    """The same, without the times."""

    excess: Float[np.ndarray, "sample limit"]  # the worst
    time: Float[np.ndarray, "sample limit"]  # when that is [s]
    returned: Float[np.ndarray, "sample unit"]  # the work of negative power [kWh]
    cost: Float[np.ndarray, " sample"]
    linepack: Float[np.ndarray, "sample 2"]
    ok: Bool[np.ndarray, " sample"]


class Solved(NamedTuple):
    """One run, with all that its slopes need."""

    controls: Controls
    y: Float[np.ndarray, " input"]
    samples: Samples
    history: History

    @property
    def solution(self) -> Solution:
        return self.samples.solution(self.history, 0)


class Work:
    """Counts runs, and passes for their slopes."""

    runs = gradients = 0


@dataclasses.dataclass(frozen=True)
class Runner:
    """A few runs share the programs of their size class. Many get one without padding."""

    discretiser: Discretiser
    grid: Grid
    limits: Sequence[Limit]
    work: Work

    @functools.cached_property
    def problem(self) -> Problem:
        return self.discretiser(self.grid)

    @functools.cached_property
    def _tight(self) -> Problem:
        return self.discretiser(self.grid, "none")

    def solve(self, controls: Controls, ys: Inputs) -> tuple[list[Solved], Traces]:
        """A few runs."""

        def one(y: np.ndarray) -> Solved:
            samples = Samples(self.problem, controls[None], y[None])
            return Solved(controls, y, samples, samples.march())

        self.work.runs += len(ys)
        runs = list(in_threads(one, ys) if len(ys) > 1 else map(one, ys))
        parts = ((Course.of(run.history.records), run.history.solved) for run in runs)
        return runs, self._traces(*_joined(parts, axis=1))

    def traces(self, controls: Controls, ys: Inputs) -> Traces:
        return self._in_groups(controls, ys, lambda traces: traces)

    def summary(self, controls: Controls, ys: Inputs, grouped: bool = True) -> Summary:
        """A few runs on a new grid are not worth a program for groups."""
        return self._in_groups(controls, ys, self.summarise, grouped)

    def summarise(self, traces: Traces) -> Summary:
        excess, power, *others = traces
        returned = weights_of(self.problem.steps.area) @ np.maximum(-power, 0.0) / 3600
        return Summary(excess.max(1), self.grid.times[excess.argmax(1)], returned, *others)

    def prepare(self, controls: Controls, y: np.ndarray, grouped: bool) -> None:
        """Start compiling."""
        alone = Samples(self.problem, controls[None], y[None])
        alone.marching().prepare()
        tangents.prepare(alone)
        if grouped:
            group = (np.tile(values, (self._group, 1)) for values in (controls, y))
            Samples(self._tight, *group).marching(march_for_course).prepare()

    def slopes(self, runs: Sequence[Solved], directions: Float[np.ndarray, "n control"]) -> Traces:
        """Of each run, along each direction of the controls: the axes are [run, n, ...]."""
        count, chunks = len(directions), max(-(-len(directions) // DIRECTIONS), 1)
        spare = np.zeros((chunks * DIRECTIONS - count, directions.shape[1]))
        self.work.gradients += len(runs)

        def some(task: tuple[Solved, np.ndarray]) -> Traces:
            run, own = task
            controls = run.controls + _NUDGE * np.vstack([0 * own[0], own])
            data = given(self.problem, controls, np.tile(run.y, (len(controls), 1)))
            changes = (np.asarray(values[:, 1:] - values[:, :1]) / _NUDGE for values in data)
            found = tangents.tangents(run.samples, run.history, *changes)
            return self._traces(found, np.ones(found.cost.shape, bool), linear=True)

        parts = np.split(np.vstack([directions, spare]), chunks)
        found = _joined(in_threads(some, [(run, part) for run in runs for part in parts]))
        shape = len(runs), chunks * DIRECTIONS
        return Traces._make(leaf.reshape(*shape, *leaf.shape[1:])[:, :count] for leaf in found)

    @property
    def _group(self) -> int:
        widest = self._tight.widest_group(_GROUP_POINTS)
        return chunk_size(self.problem.footprint, widest, widest)

    def _in_groups(
        self, controls: Controls, ys: Inputs, reduce: Callable[[Traces], Any], grouped: bool = True
    ) -> Any:
        problem = self._tight if grouped else self.problem

        def group(ys: Inputs) -> Iterator[Any]:
            samples = Samples(problem, np.tile(controls, (len(ys), 1)), ys)
            if grouped:
                course, solved = samples.march(march_for_course)
            else:
                history = samples.march(keep=lambda h: h._replace(states=None, densities=None))
                course, solved = Course.of(history.records), history.solved
            yield reduce(self._traces(course, solved))

        self.work.runs += len(ys)
        found = _joined(each(group, (), (ys,), self._group if grouped else 1))
        return type(found)._make(leaf[: len(ys)] for leaf in found)

    def _traces(
        self, course: Course, solved: Bool[np.ndarray, "time sample"], linear: bool = False
    ) -> Traces:
        problem, system = self.problem, self.problem.system
        course = course._replace(
            pressure=course.pressure[..., : system.held.size],
            power=course.power[..., : system.stations.compressors],
            quality={name: one[..., : system.held.size] for name, one in course.quality.items()},
        )
        if not solved.all():
            course = jax.tree.map(lambda leaf: np.where(solved.T, leaf.T, 0.0).T, course)
        columns, zero, per_value = _conversion(tuple(self.limits))
        values = np.asarray(observed(course))
        excess = values[..., columns] * per_value + (0.0 if linear else zero)
        power, cost = course.power.swapaxes(0, 1) / 1000, problem.tariff.weights @ course.cost
        cost = cost * sense_of(self.discretiser.case.objective)
        parts = excess.swapaxes(0, 1), power, cost, course.linepack[[0, -1]].T, solved[-1]
        return Traces._make(map(np.asarray, parts))


@functools.lru_cache(maxsize=4)
def _conversion(
    limits: tuple[Limit, ...],
) -> tuple[Int[np.ndarray, " limit"], np.ndarray, np.ndarray]:
    """The limits' columns, their excess at a value of zero, and its slope."""
    zero, one = (overstep(limits, np.full(len(limits), value)) for value in (0.0, 1e6))
    return np.array([limit.column for limit in limits], int), zero, (one - zero) / 1e6


def _joined(parts: Any, axis: int = 0) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *parts)
