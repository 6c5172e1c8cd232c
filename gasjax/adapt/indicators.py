"""Solve a few samples, estimate their errors, and find the pipes and steps that cause them."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gasjax.adapt.defects import Stencil, no_profiles
from gasjax.adapt.histories import PRESSURE, Functionals, Responses, judge
from gasjax.adapt.pressures import reconstruct
from gasjax.adapt.response import Kinds, Weights, propagate, trace_back
from gasjax.adapt.unresolved import unresolved
from gasjax.physics.arrays import widened
from gasjax.solver.batch import Batch
from gasjax.solver.derivatives import unchanged
from gasjax.solver.march import History
from gasjax.solver.problem import Problem
from gasjax.solver.residual import Residual
from gasjax.solver.runtime.blocks import BySample, Loop
from gasjax.solver.solution import Solution
from gasjax.solver.steps import weights_of

_CLOSED = 0.02  # how well errors close over a period


class Indicators(NamedTuple):
    """Estimates of (true − computed): of the objective, the worst pressures, the unserved gas."""

    by_pipe: Kinds  # each [goal, window, pipe]
    by_step: Float[np.ndarray, "goal time"]  # of the time error, in absolute value
    # What no pipe answers for: an integral's rule or the line between two times, and volumes.
    of_step: Float[np.ndarray, "goal time"]
    pressure_error: Float[np.ndarray, " node"]  # [Pa] see `PressureErrors`
    ripple: Float[np.ndarray, "goal time"]  # of dense series within a step, in absolute value
    watched_error: Float[np.ndarray, " node"]  # [Pa] what counts of that, and of the next
    extreme_error: Float[np.ndarray, "2 column"]  # of the minima and maxima of what is `observed`
    error_by_time: Float[np.ndarray, "time traced"]  # see `Functionals.traced`
    carried_error: Float[np.ndarray, "series node"] | None = None  # see `QualityErrors`


def estimate(aim: Functionals, batch: Batch) -> list[tuple[Solution, Indicators]]:
    """Solve, and estimate the errors. Those of a sample without a solution mean nothing."""
    problem, loops = batch.problem, _Loops(batch, aim.kinds)
    history = loops.march()
    solutions = [batch.solution(history, sample, aim.inside) for sample in range(batch.count)]
    forwards = batch.closed(loops.forwards(history), _CLOSED)
    found, defects = forwards.run(len(problem.times))
    steps, tariff, nodes = problem.steps, problem.tariff, aim.strictness.size
    rates, dense = np.asarray(history.records.cost), aim.dense if aim.kinds.time else ()
    missed = unresolved(batch, dense, solutions, rates)

    with np.errstate(all="ignore"):  # after a failure, anything may stand in the arrays
        verdicts = [
            judge(problem, aim, solution, _of_sample(k, nodes, history, found), missed[k])
            for k, solution in enumerate(solutions)
        ]
        of_pressures, of_qualities, of_rules, interpolations, shifts = jax.tree.map(
            lambda *own: np.stack(own, axis=1), *(one.weights for one in verdicts)
        )
        costs = np.zeros(rates.shape)
        varies = not problem.system.stations.laws.compressors.bypassed.all()
        varies |= bool(problem.system.tracking and problem.system.tracking.counts_hydrogen)
        of_objective = costs + varies * weights_of(tariff.area * aim.focus[:, None])[:, None]
        goals = [
            Weights(np.zeros_like(of_pressures), of_objective),
            Weights(of_pressures, costs, None, of_qualities, of_rules),
        ]
        quadrature = tariff.price[:, None] * reconstruct(steps.area_defect, steps.stencil, rates)
        quadrature += shifts
        of_step = [aim.focus[:, None] * quadrature, interpolations]
        if problem.system.floors.size:
            if tariff.per_cut is not None:
                goal, own = _unserved(problem, history, tariff.per_cut)
                goals[0] = goals[0]._replace(inflow=aim.focus[:, None, None] * goal)
                of_step[0] = of_step[0] + aim.focus[:, None] * own
            goal, own = _unserved(problem, history, np.ones(problem.system.floors.size))
            goals.append(Weights(np.zeros_like(of_pressures), costs, goal))
            of_step.append(own)
        by_pipe, by_step, of_stations = map(
            np.stack, zip(*(loops.localise(history, defects, goal) for goal in goals), strict=True)
        )
        for sample, verdict in enumerate(verdicts):
            in_space = by_pipe[PRESSURE, Kinds._fields.index("space"), :, sample]
            in_space += np.copysign(verdict.lumping / len(in_space), in_space)
        of_stations[PRESSURE] = np.abs(of_stations[PRESSURE])
    return [
        (
            solution,
            Indicators(
                Kinds(*by_pipe[..., sample, :].swapaxes(0, 1)),
                by_step[..., sample],
                (of_stations + of_step)[..., sample],
                verdict.by_node,
                verdict.ripple[: len(goals)],
                verdict.watched,
                verdict.extremes,
                verdict.by_time,
                verdict.carried,
            ),
        )
        for sample, (solution, verdict) in enumerate(zip(solutions, verdicts, strict=True))
    ]


def _of_sample(sample: int, nodes: int, history: History, found: tuple) -> Responses:
    pressure, power, carried, *others = jax.tree.map(lambda leaf: leaf[:, sample], found)
    solved = np.asarray(history.records.pressure[:, sample, :nodes])
    carried = None if carried is None else carried[..., :nodes]
    return Responses(solved, pressure[..., :nodes], power, carried, *others)


def prepare(batch: Batch, kinds: Kinds) -> None:
    """Start compiling what `estimate` needs for such samples."""
    _Loops(batch, kinds).prepare()


def _unserved(
    problem: Problem, history: History, per_kg: Float[np.ndarray, " floor"]
) -> tuple[Float[np.ndarray, "time sample chain"], Float[np.ndarray, "time sample"]]:
    """The weights of the flows in the unserved gas, and the error of the scheme in adding it up."""
    steps, floors, inflow = problem.steps, problem.system.floors, history.records.inflow
    cut, weights = np.asarray(inflow[..., floors] @ per_kg), np.zeros(inflow.shape)
    weights[..., floors] = (steps.durations[:, None] * (cut > 0).any(axis=0))[..., None] * per_kg
    so_far = np.zeros(cut.shape)
    for step in range(1, len(cut)):
        past = steps.past[step] @ so_far[[step - 1, step - 2]]
        so_far[step] = (cut[step] + past) / steps.rate[step]
    missed = reconstruct(steps.slope_defect, steps.stencil, so_far)
    return weights, -np.asarray(steps.durations)[:, None] * missed


class _Loops:
    """The three passes over time."""

    _prepared: set[object] = set()  # noqa: RUF012

    def __init__(self, batch: Batch, counted: Kinds) -> None:
        self.batch, self._problem = batch, batch.problem
        self._counted = Kinds(*map(np.float64, counted))
        self._stencil = Stencil.of(self._problem.steps)

    def march(self) -> History:
        """The first pass. The others are compiled meanwhile."""
        self.prepare()
        return self.batch.march()

    def prepare(self) -> None:
        batch, capacity = self.batch, self._problem.capacity
        if (shape := (capacity, batch.count)) not in self._prepared:
            self._prepared.add(shape)
            defects = Residual(*[batch.blank(capacity.edges)] * 2)
            batch.marching().prepare()
            self.forwards(None).prepare()
            self._backwards(None, defects, Weights(batch.blank(0), batch.blank())).prepare()

    def forwards(self, history: History | None) -> Loop:
        batch = self.batch
        carry = unchanged(batch.equations, 2), no_profiles(self._problem.capacity.edges)
        inputs = batch.states(history), self._stencil
        return batch.loop(propagate, carry, *inputs, shared=self._counted)

    def _backwards(self, history: History | None, defects: Residual, goal: Weights) -> Loop:
        batch = self.batch
        goal = goal._replace(pressure=widened(goal.pressure, self._problem.capacity.nodes))
        if self._problem.system.stations.capped and goal.inflow is None:
            goal = goal._replace(inflow=np.zeros((*goal.cost.shape, self._problem.capacity.chains)))
        if tracking := self._problem.system.tracking:
            series = len(tracking.qualities) + tracking.gases
            carried = (
                np.zeros((*goal.cost.shape, series, 0)) if goal.carried is None else goal.carried
            )
            goal = goal._replace(carried=widened(carried, self._problem.capacity.nodes))
        if (rules := self._problem.system.rules) and goal.excess is None:
            goal = goal._replace(excess=rules.blank(*goal.cost.shape).excess)
        goal = batch.from_first(goal)
        inputs = batch.states(history), self._stencil, BySample(defects), BySample(goal)
        return batch.loop(trace_back, unchanged(batch.equations), *inputs, reverse=True)

    def localise(
        self, history: History, defects: Residual, goal: Weights
    ) -> tuple[Float[np.ndarray, "kind window sample pipe"], np.ndarray, np.ndarray]:
        """The indicators of a goal. By time and sample: the sum of the sizes of the pipes' time
        errors, and the time error of the stations that have a memory."""
        mesh, window = self._problem.mesh, self._problem.steps.window
        firsts = mesh.firsts
        by_pipe = np.zeros((len(Kinds._fields), window[-1] + 1, self.batch.count, len(firsts)))
        by_step, of_stations = np.zeros((2, *goal.cost.shape))
        if not any(map(np.any, jax.tree.leaves(goal))):
            return by_pipe, by_step, of_stations

        def per_pipe(by_edge: np.ndarray) -> np.ndarray:
            return np.add.reduceat(by_edge.take(mesh.cells, axis=-1), firsts, axis=-1)

        loop = self.batch.closed(self._backwards(history, defects, goal), _CLOSED)
        for span, kinds in loop.blocks(len(window)):
            of_stations[span] = kinds.time[..., : self._problem.capacity.stations].sum(-1)
            if not firsts.size:
                continue
            windows, starts = np.unique(window[span], return_index=True)
            for total, kind in zip(by_pipe, kinds, strict=True):
                total[windows] += per_pipe(
                    np.stack([part.sum(0) for part in np.split(kind, starts[1:])])
                )
            by_step[span] = np.abs(per_pipe(kinds.time)).sum(-1)
        return by_pipe, by_step, of_stations
