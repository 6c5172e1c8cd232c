"""Runs of padded networks on a given grid: one compilation for values, one for derivatives."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import gasjax
from gasjax.adapt.loop import trim
from gasjax.solver.batch import each
from gasjax.solver.problem import Discretiser, Room
from gasjax.solver.solution import solve
from gasjax.solver.system import controls_of, edge_ends, edge_ids

from .networks import BAR, equal_plans, padded

_ROOM = Room(times=2100, cells=96)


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


def run(case, *, dt=300.0, dx=1e4, models=None, must_solve=True, **choices):
    case = padded(case)
    grid = gasjax.Grid.uniform(case, dt=dt, dx=dx, **choices)
    if models is not None:
        grid = dataclasses.replace(grid, models=np.resize(models, grid.models.shape))
    with equal_plans():
        problem = Discretiser(case)(grid, _ROOM)
    solution = _call(solve, problem, controls_of(case), np.zeros(len(case.inputs)))
    assert solution.ok or not must_solve, solution._status
    return Run(case, trim(solution, len(grid.times)))


class Sensitivity:
    """A quantity of a run, and its slopes by controls, inputs and the pipes' parameters.

    The quantity is the objective plus the mean pressure in bar. Reverse mode takes no padding in
    time, so the cases last four hours and have their events on multiples of ten minutes.
    """

    def __init__(self, case, dx=1e4):
        case = padded(case)
        grid = gasjax.Grid.uniform(case, dt=600, dx=dx)
        with equal_plans():
            self._padded = Discretiser(case)(grid, _ROOM)
            exact = Discretiser(case)(grid, _ROOM._replace(times=len(grid.times)))
        self._exact, pipes = dataclasses.replace(exact, in_use=None), exact.system.pipes
        self.point = {"controls": controls_of(case), "y": np.zeros(len(case.inputs))}
        self.point |= {name: getattr(pipes, name) for name in _PIPE_PARAMETERS}

    def gradient(self):
        return _call(_gradient, (self._exact, self.point))

    def forward(self, direction):
        return _call(_forward, (self._exact, self.point, direction))

    def difference(self, direction):
        """A central difference of fourth order, whose step is `direction`."""

        def value(steps):
            point = jax.tree.map(lambda x, d: x + steps * d, self.point, direction)
            problem = _with_pipes(self._padded, point)
            return _quantity(_call(solve, problem, point["controls"], point["y"]))

        return (8 * (value(1) - value(-1)) - (value(2) - value(-2))) / 12


_PIPE_PARAMETERS = ("length", "diameter", "roughness")


def _with_pipes(problem, point):
    return eqx.tree_at(
        lambda own: [getattr(own.system.pipes, name) for name in _PIPE_PARAMETERS],
        problem,
        [point[name] for name in _PIPE_PARAMETERS],
    )


def _quantity(solution):
    mean = solution.weights @ solution.pressure.mean(axis=1) / solution.times[-1]
    return solution.objective + mean / BAR


def _value(problem, point):
    return _quantity(solve(_with_pipes(problem, point), point["controls"], point["y"]))


def _gradient(arguments, _):
    return jax.grad(_value, argnums=1)(*arguments)


def _forward(arguments, _):
    problem, point, direction = arguments
    return jnp.asarray(jax.jvp(lambda x: _value(problem, x), (point,), (direction,))[1])


def _call(function, shared, *sample):
    rows = tuple(values[None] for values in sample or (np.zeros(1),))
    (result,) = each(function, (shared,), rows, lanes=1)
    return result
