"""Solve a few samples, estimate their errors, and find the pipes and steps that cause them."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from gasjax.adapt.defects import Stencil, no_profiles
from gasjax.adapt.pressures import PressureErrors, between_steps, reconstruct
from gasjax.adapt.response import Kinds, Weights, propagate, trace_back
from gasjax.adapt.unresolved import unresolved
from gasjax.grids.points import Dense
from gasjax.solver.derivatives import unchanged
from gasjax.solver.march import History
from gasjax.solver.problem import Problem, widened
from gasjax.solver.residual import Residual
from gasjax.solver.runtime.blocks import BySample, Loop
from gasjax.solver.samples import Samples
from gasjax.solver.solution import Solution, weights_of

OBJECTIVE, PRESSURE = range(2)  # the goals


class Aim(NamedTuple):
    """What is to be estimated."""

    strictness: Float[np.ndarray, " node"]  # the factor with which a pressure's error counts
    kinds: Kinds  # 1 for the kinds that count towards them, else 0
    margin: float  # the safety factor on them
    localise_above: float  # [Pa] smaller errors of the pressures are not traced to their causes
    focus: Bool[np.ndarray, " time"]  # the steps whose share of the objective counts
    dense: tuple[Dense, ...] = ()  # the series of which the steps are given averages


class Indicators(NamedTuple):
    """Estimates of (true − computed), for the objective and for the worst pressure errors."""

    by_pipe: Kinds  # each [goal, window, pipe]
    by_step: Float[np.ndarray, "goal time"]  # of the time error, in absolute value
    quadrature: Float[np.ndarray, " time"]
    interpolation: Float[
        np.ndarray, " time"
    ]  # of the pressures between two times, in absolute value
    pressure_error: Float[np.ndarray, " node"]  # [Pa] see `PressureErrors`
    ripple: Float[np.ndarray, "goal time"]  # of dense series within a step, in absolute value


def estimate(
    problem: Problem,
    aim: Aim,
    controls: Float[np.ndarray, "sample control"],
    ys: Float[np.ndarray, "sample input"],
) -> list[tuple[Solution, Indicators]]:
    """Solve, and estimate the errors. Those of a sample without a solution mean nothing."""
    loops = _Loops(Samples(problem, controls, ys), aim.kinds)
    history = loops.march()
    solutions = [loops.samples.solution(history, sample) for sample in range(len(ys))]
    changes, defects = loops.forwards(history).run(len(problem.times))
    steps, nodes = problem.steps, aim.strictness.size
    rates, dense = np.asarray(history.records.cost), aim.dense if aim.kinds.time else ()
    missed = unresolved(loops.samples, dense, controls, ys, solutions, rates)
    ripples, shifts = np.zeros((len(ys), 2, len(rates))), np.zeros(rates.shape)

    errors, interpolations, of_pressures = [], [], np.zeros((len(changes), len(ys), nodes))
    with np.errstate(all="ignore"):  # after a failure, anything may stand in the arrays
        for sample, solution in enumerate(solutions):
            own = changes[:, sample, :, :nodes]
            interpolation = between_steps(problem, history.records.pressure[:, sample, :nodes])
            if data := missed[sample]:
                own = own + np.array([[0.0], [1.0]]) * data.pressure[:, None]
                shifts[:, sample] = steps.area[:, 1] * data.cost
                shifts[1:, sample] += steps.area[1:, 0] * data.cost[:-1]
                ripples[sample, OBJECTIVE] = aim.focus * data.objective
            bound = aim.margin * steps.heeded[:, None] * np.abs(own).sum(1)
            bound += aim.kinds.time * interpolation
            if data:
                ripple = data.counted(np.asarray(solution.pressure), bound)
                bound = bound + ripple
                # The adjoint knows nothing of the averages, so a step answers for its own.
                interpolation = interpolation + aim.margin * np.minimum(
                    np.abs(data.pressure), np.abs(own[:, 1])
                )
            errors.append(PressureErrors(solution, bound, steps.damped > 0))
            interpolations.append(np.zeros(len(interpolation)))
            if solution.ok and np.max(aim.strictness * errors[-1].by_node) > aim.localise_above:
                weights = errors[-1].weights(aim.strictness)
                of_pressures[:, sample] = aim.margin * weights * np.sign(own.sum(1))
                interpolations[-1] = (weights * interpolation).sum(-1)
                if data:
                    ripples[sample, PRESSURE] = (weights * ripple).sum(-1)

        costs = np.zeros(of_pressures.shape[:2])
        varies = not problem.system.stations.laws.compressors.bypassed.all()
        of_objective = costs + varies * weights_of(steps.area * aim.focus[:, None])[:, None]
        goals = Weights(np.zeros_like(of_pressures), of_objective), Weights(of_pressures, costs)
        by_pipe, by_step = map(
            np.stack, zip(*(loops.localise(history, defects, goal) for goal in goals), strict=True)
        )
        quadrature = aim.focus[:, None] * (
            reconstruct(steps.area_defect, steps.stencil, rates) + shifts
        )
    return [
        (
            solution,
            Indicators(
                Kinds(*by_pipe[..., sample, :].swapaxes(0, 1)),
                by_step[..., sample],
                quadrature[:, sample],
                interpolations[sample],
                errors[sample].by_node,
                ripples[sample],
            ),
        )
        for sample, solution in enumerate(solutions)
    ]


class _Loops:
    """The three passes over time."""

    _prepared: set[object] = set()  # noqa: RUF012

    def __init__(self, samples: Samples, counted: Kinds) -> None:
        self.samples, self._problem = samples, samples.problem
        self._counted = Kinds(*map(np.float64, counted))
        self._stencil = Stencil.of(self._problem.steps)

    def march(self) -> History:
        """The first pass. The others are compiled meanwhile."""
        samples, capacity = self.samples, self._problem.capacity
        if (shape := (capacity, samples.count)) not in self._prepared:
            self._prepared.add(shape)
            defects = Residual(*[samples.blank(capacity.edges)] * 2)
            samples.marching().prepare()
            self.forwards(None).prepare()
            self._backwards(None, defects, Weights(samples.blank(0), samples.blank())).prepare()
        return samples.march()

    def forwards(self, history: History | None) -> Loop:
        samples = self.samples
        carry = unchanged(samples.equations, 2), no_profiles(self._problem.capacity.edges)
        inputs = samples.states(history), self._stencil
        return samples.loop(propagate, carry, *inputs, shared=self._counted)

    def _backwards(self, history: History | None, defects: Residual, goal: Weights) -> Loop:
        samples = self.samples
        goal = goal._replace(pressure=widened(goal.pressure, self._problem.capacity.nodes))
        inputs = samples.states(history), self._stencil, BySample(defects), BySample(goal)
        return samples.loop(trace_back, unchanged(samples.equations), *inputs, reverse=True)

    def localise(
        self, history: History, defects: Residual, goal: Weights
    ) -> tuple[Float[np.ndarray, "kind window sample pipe"], Float[np.ndarray, "time sample"]]:
        """The indicators of a goal, and of its time error the sum of their sizes in each step."""
        mesh, window = self._problem.mesh, self._problem.steps.window
        firsts = np.flatnonzero(np.diff(mesh.pipe[mesh.cells], prepend=-1))
        by_pipe = np.zeros((len(Kinds._fields), window[-1] + 1, self.samples.count, len(firsts)))
        by_step = np.zeros(goal.cost.shape)
        if not (firsts.size and any(map(np.any, jax.tree.leaves(goal)))):
            return by_pipe, by_step

        def per_pipe(by_edge: np.ndarray) -> np.ndarray:
            return np.add.reduceat(by_edge.take(mesh.cells, axis=-1), firsts, axis=-1)

        for span, kinds in self._backwards(history, defects, goal).blocks(len(window)):
            windows, starts = np.unique(window[span], return_index=True)
            for total, kind in zip(by_pipe, kinds, strict=True):
                total[windows] += per_pipe(
                    np.stack([part.sum(0) for part in np.split(kind, starts[1:])])
                )
            by_step[span] = np.abs(per_pipe(kinds.time)).sum(-1)
        return by_pipe, by_step
