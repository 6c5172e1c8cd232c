"""Runs of small networks on a given grid, all in one size class."""

import dataclasses

import equinox as eqx
import jax
import numpy as np

import gasjax
from gasjax.network.case import edge_ids
from gasjax.solver.batch import Batch, Outputs
from gasjax.solver.derivatives import differentiable_march
from gasjax.solver.problem import Discretiser, prepare
from gasjax.solver.runtime.programs import compiled
from gasjax.solver.steps import weights_of
from gasjax.solver.system import controls_of, edge_ends

from .networks import BAR


class Run:
    """A solution, read by the ids of its case."""

    def __init__(self, case, solution):
        self.case, self.solution, self.times = case, solution, solution.times
        self.pressure = dict(zip(case.nodes, solution.pressure.T, strict=True))
        self.flow = dict(zip(edge_ids(case), solution.flow.T, strict=True))
        self.outflow = dict(zip(edge_ids(case), solution.outflow.T, strict=True))

    def imbalance(self):
        """The largest flow [kg/s] that is unaccounted for at a node whose pressure is free."""
        total, ends = np.zeros_like(self.solution.pressure.T), edge_ends(self.case)
        np.add.at(total, ends[:, 0], self.solution.flow.T)
        np.add.at(total, ends[:, 1], -self.solution.outflow.T)
        for row, node in zip(total, self.case.nodes.values(), strict=True):
            row += node.demand.at(self.times) if node.demand else 0
            row -= node.supply.at(self.times) if node.supply else 0
            row *= node.pressure is None
        return np.abs(total).max()


def solved(problem, controls, y):
    samples = Batch(problem, controls[None], y[None])
    return samples.solution(samples.march(), 0)


def run(case, *, dt=300.0, dx=1e4, models=None, must_solve=True, padding="modest", **choices):
    grid = gasjax.Grid.uniform(case, dt=dt, dx=dx, **choices)
    if models is not None:
        grid = dataclasses.replace(grid, models=np.resize(models, grid.models.shape))
    problem = Discretiser(case, padding)(grid)
    solution = solved(problem, controls_of(case), np.zeros(len(case.inputs)))
    assert solution.ok or not must_solve, solution._status
    return Run(case, solution)


class Sensitivity:
    """A quantity of a run, and its slopes by controls, inputs and the pipes' parameters.

    The quantity is the objective plus the mean pressure in bar. The time loop is differentiated
    as a `Simulator`'s is, but padded. So that all share its length, the cases last four hours and
    have their events on multiples of ten minutes.
    """

    def __init__(self, case, dx=1e4):
        self._problem = Discretiser(case)(gasjax.Grid.uniform(case, dt=600, dx=dx))
        self.point = {"controls": controls_of(case), "y": np.zeros(len(case.inputs))}
        self.point |= {name: getattr(self._problem.system.pipes, name) for name in _PIPE_PARAMETERS}
        cost, nodes = weights_of(self._problem.steps.area), self._problem.capacity.nodes
        mean = (np.arange(nodes) < len(case.nodes)) / (len(case.nodes) * case.horizon * BAR)
        self._weights = Outputs(np.outer(cost, mean), np.zeros((len(cost), 0)), cost)

    def gradient(self):
        by_run = compiled(_gradient)(self._run(self.point), self._weights)

        def along(name, unit):
            change = self._change(jax.tree.map(np.zeros_like, self.point) | {name: unit})
            return sum(jax.tree.leaves(jax.tree.map(np.vdot, by_run, change)))

        return {
            name: np.array([along(name, unit) for unit in np.eye(values.size)])
            for name, values in self.point.items()
        }

    def gradient_in_blocks(self):
        """By the controls and the inputs, as the verbs find it."""
        samples = Batch(self._problem, self.point["controls"][None], self.point["y"][None])
        weights = jax.tree.map(lambda leaf: leaf[:, None], self._weights)
        controls, y = samples.gradient(samples.march(), weights)
        return {"controls": controls[0], "y": y[0]}

    def forward(self, direction):
        return compiled(_forward)(self._run(self.point), self._weights, self._change(direction))

    def difference(self, direction):
        """A central difference of fourth order, whose step is `direction`."""

        def value(steps):
            point = jax.tree.map(lambda x, d: x + steps * d, self.point, direction)
            solution = solved(self._with_pipes(point), point["controls"], point["y"])
            mean = solution.weights @ solution.pressure.mean(axis=1) / solution.times[-1]
            return solution.objective + mean / BAR

        return (8 * (value(1) - value(-1)) - (value(2) - value(-2))) / 12

    def _with_pipes(self, point):
        return eqx.tree_at(
            lambda own: [getattr(own.system.pipes, name) for name in _PIPE_PARAMETERS],
            self._problem,
            [point[name] for name in _PIPE_PARAMETERS],
        )

    def _run(self, point):
        return prepare(self._with_pipes(point), point["controls"], point["y"])

    def _change(self, direction):
        """Of the run's arrays, by a complex step: NumPy prepares them, and compiles nothing."""
        moved = jax.tree.map(lambda x, d: x + 1e-30j * d, self.point, direction)
        return jax.tree.map(lambda leaf: 1e30 * np.imag(leaf), _varied(self._run(moved)))


_PIPE_PARAMETERS = ("length", "diameter", "roughness")


def _varied(run):
    cells = run.equations.cells
    return (
        *jax.tree.leaves(cells)[:-1],
        run.data.boundary,
        run.data.settings,
    )  # all but the friction law


def _value(run, weights, varied):
    records = differentiable_march(eqx.tree_at(_varied, run, varied)).records
    return (weights.pressure * records.pressure).sum() + weights.cost @ records.cost


def _gradient(run, weights):
    return jax.grad(_value, argnums=2)(run, weights, _varied(run))


def _forward(run, weights, change):
    return jax.jvp(lambda varied: _value(run, weights, varied), (_varied(run),), (change,))[1]
