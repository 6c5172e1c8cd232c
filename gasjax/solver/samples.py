"""A few samples of a problem, solved and differentiated by programs that a size class shares."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree, UInt

from gasjax.physics.arrays import Array, widened
from gasjax.physics.pipe import Pipes, Stretch
from gasjax.solver.derivatives import Stocks, respond, unchanged
from gasjax.solver.march import History, Recent, advance
from gasjax.solver.periodic import SETTLED, closing, repeating, wrapped
from gasjax.solver.problem import (
    Problem,
    data_of,
    equations_of,
    given,
    pipes_by_edge,
    resized,
)
from gasjax.solver.residual import Equations, Record, State, Step, Stock, pose
from gasjax.solver.runtime.blocks import BySample, Loop
from gasjax.solver.runtime.loops import row
from gasjax.solver.runtime.programs import compiled
from gasjax.solver.solution import Solution, summarise


class Outputs(NamedTuple):
    """The part of the records that a goal can depend on, or weights on that."""

    pressure: Float[Array, "*time node"]
    power: Float[Array, "*time station"]
    cost: Float[Array, "*time"]
    quality: dict[str, Float[Array, "*time node"]] = {}  # noqa: RUF012
    inflow: Float[Array, "*time chain"] | None = None  # only for a goal that counts the cuts

    @classmethod
    def of(cls, record: Record) -> "Outputs":
        return cls(record.pressure, record.power, record.cost, record.quality)


class Brief(NamedTuple):
    """Part of a step. A sweep needs the `Outputs` and the inflows."""

    records: PyTree
    solved: Bool[Array, "*time"]


def march_fully(
    shared: Any, recent: Recent, inputs: Any, index: UInt[Array, ""]
) -> tuple[Recent, History]:
    return advance(shared[0], recent, *row(inputs, index))


def march_briefly(*arguments: Any) -> tuple[Recent, Brief]:
    recent, step = march_fully(*arguments)
    return recent, Brief((Outputs.of(step.records), step.records.inflow), step.solved)


class Samples:
    """All arrays here are NumPy's, with the axes [time, sample, ...]."""

    def __init__(
        self,
        problem: Problem,
        controls: Float[np.ndarray, "sample control"],
        ys: Float[np.ndarray, "sample input"],
    ) -> None:
        self.problem, self.count, self._ys = problem, len(ys), ys
        self._roughened = problem.system.roughening is not None
        self.data = data_of(problem, *map(BySample, given(problem, controls, ys)))
        self.equations = _on_device(problem)
        if self._roughened:
            parts, *others = (_rough_parts(equations_of(problem, y)) for y in ys)
            if others:
                parts = jax.tree.map(lambda *own: BySample(np.stack(own)), parts, *others)
            self.equations = eqx.tree_at(_rough_parts, self.equations, parts)

    def given(
        self,
        boundary: Float[np.ndarray, "time sample datum"],
        settings: Float[np.ndarray, "time sample station"],
    ) -> "Samples":
        """The same samples with other data."""
        other = copy.copy(self)
        other.data = data_of(self.problem, BySample(boundary), BySample(settings))
        return other

    def loop(
        self,
        step: Callable,
        carry: PyTree,
        *inputs: PyTree,
        shared: PyTree = None,
        reverse: bool = False,
    ) -> Loop:
        """`step((equations, shared), carry, (data, *inputs), index)`, each sample from `carry`."""
        carry = jax.tree.map(lambda leaf: np.repeat(leaf[None], self.count, axis=0), carry)
        unknowns = self.problem.capacity.points
        return Loop(step, (self.equations, shared), carry, (self.data, *inputs), unknowns, reverse)

    def marching(self, step: Callable = march_fully) -> Loop:
        """The loop that gives the `History`, or what another `step` makes of it."""
        return self.loop(step, Recent.before(self.problem.initial), self.problem.steps.guess)

    def march(self, step: Callable = march_fully, keep: Callable = lambda block: block) -> Any:
        """What `marching` gives, or the part of it to `keep`."""
        loop, count = self.marching(step), len(self.problem.times)
        if self.problem.start != "periodic":
            return loop.run(count, keep)
        filled = self.problem.system.filled
        loop, closed = repeating(loop, count, self._numbers, filled, self.problem.initial)
        return wrapped(loop.run(count, keep), filled, closed)

    def closed(self, loop: Loop, tolerance: float) -> Loop:
        """A linear loop that begins as the start asks."""
        if self.problem.start != "periodic":
            return loop
        count, filled = len(self.problem.times), self.problem.system.filled
        return closing(loop, count, self._numbers, filled, tolerance)

    def from_first(self, weights: PyTree) -> PyTree:
        """In a period the first record is the last, which so takes its weights too."""
        if self.problem.start != "periodic":
            return weights
        pressure = np.array(weights.pressure)
        pressure[:1] *= ~widened(self.problem.system.filled, pressure.shape[-1])
        weights = weights._replace(pressure=pressure)
        return jax.tree.map(lambda w: np.concatenate([w[:-1], w[-1:] + w[:1]]), weights)

    @property
    def boundary(self) -> Float[np.ndarray, "time sample datum"]:
        """The data of the nodes."""
        return jax.tree.leaves(self.data.boundary)[0]

    @property
    def _numbers(self) -> Equations:
        """The equations in NumPy."""
        return equations_of(self.problem, self._ys[0])

    def solution(self, history: History, sample: int) -> Solution:
        records, solved, iterations = jax.tree.map(lambda leaf: leaf[:, sample], history[2:])
        final = jax.tree.map(lambda leaf: leaf[-1, sample].copy(), history.states)
        return summarise(self.problem, self.boundary[:, sample], records, solved, iterations, final)

    def blank(self, *shape: int) -> np.ndarray:
        """An input without steps, for `Loop.prepare`."""
        return np.zeros((0, self.count, *shape))

    def states(self, history: History | None) -> BySample:
        """What `respond` needs of a history, or else a `blank`."""
        points, edges = self.problem.capacity.points, self.problem.capacity.edges
        tracking, chains = self.problem.system.tracking, self.problem.capacity.chains
        gas = tracking.blank(points - edges, edges, chains, 0, self.count) if tracking else None
        blanks = State(self.blank(points), self.blank(edges), gas), self.blank(edges)
        return BySample(History._make((*(history or blanks)[:2], None, None, None)))

    def pulling_back(self, history: History | None = None, weights: Outputs | None = None) -> Loop:
        """The loop of `gradient`. Without arguments, it serves to `prepare`."""
        capacity, tracking = self.problem.capacity, self.problem.system.tracking
        pressure, power, cost, quality, inflow = weights or Outputs(
            self.blank(0), self.blank(0), self.blank()
        )
        quality = {
            name: widened(quality.get(name, pressure[..., :0]), capacity.nodes)
            for name in (tracking.qualities if tracking else ())
        }
        pressure, power = widened(pressure, capacity.nodes), widened(power, capacity.stations)
        weights = Outputs(pressure, power, cost, quality, inflow)
        step = _pull_back_to_walls if self._roughened else _pull_back
        inputs = self.states(history), BySample(self.from_first(weights))
        return self.loop(step, unchanged(self.equations), *inputs, reverse=True)

    def gradient(
        self, history: History, weights: Outputs
    ) -> tuple[Float[np.ndarray, "sample control"], Float[np.ndarray, "sample input"]]:
        """Of the sum of `weights` times the outputs, by the controls and by the random inputs."""
        system, schedule = self.problem.system, self.problem.schedule
        loop = self.closed(self.pulling_back(history, weights), SETTLED)
        by_node, by_station, by_wall = loop.run(len(schedule.knots))
        # What is left is linear: the transpose of `given`.
        by_node, by_set = (
            resized(by_node, system.channels, system.held.size),
            by_station[..., : system.stations.compressors],
        )
        if system.least is not None:
            by_node = by_node * (
                resized(self.boundary, system.channels, system.held.size) > system.least
            )
        if schedule.failures:
            dry = widened(schedule.failures.out(self._ys)[0], by_node.shape[-1])
            by_node = by_node * ~dry.swapaxes(0, 1)
        by_input = ((schedule.spread.T @ by_node.swapaxes(0, 1)) * system.reach).sum(-1)
        by_control = np.zeros((system.controls + 1, self.count))
        if schedule.fit is not None:
            by_control += schedule.fit.transpose(by_set.swapaxes(1, 2), len(by_control))
        if schedule.to_nodes is not None and schedule.to_stations is not None:
            of_valves = by_station[..., : schedule.to_stations.shape[1]] @ schedule.to_stations.T
            by_set = np.dstack([by_set, by_node @ schedule.to_nodes.T + of_valves])
        shares = schedule.blend[..., None] * by_set.swapaxes(1, 2)[:, None]
        np.add.at(by_control, schedule.knots, shares)
        if system.roughening is None:
            return by_control[:-1].T, by_input
        for sample, y in enumerate(self._ys):
            mesh, own = self.problem.mesh, [leaf[:, sample].sum(0) for leaf in by_wall]
            known = pipes_by_edge(self.problem, y), mesh.share, system.fluid.viscosity
            by_edge = compiled(_by_roughness)(*known, tuple(own))
            by_input[sample] += system.roughening[:, mesh.pipe[mesh.cells]] @ by_edge[mesh.cells]
        return by_control[:-1].T, by_input


def solve_all(
    problem: Problem,
    controls: Float[np.ndarray, "sample control"],
    ys: Float[np.ndarray, "sample input"],
) -> list[Solution]:
    """The solutions alone, without the states inside the pipes."""
    samples = Samples(problem, controls, ys)
    history = samples.march(keep=lambda block: block._replace(states=None, densities=None))
    return [samples.solution(history, sample) for sample in range(len(ys))]


_latest: dict[object, tuple[Problem, Equations]] = {}


def _on_device(problem: Problem) -> Equations:
    """The equations of the latest problem stay there, which halves the cost of a call."""
    key = jax.config.jax_default_device
    known, equations = _latest.get(key, (None, None))
    if equations is None or known is not problem:
        with jax.enable_x64():
            centre = np.zeros(len(problem.system.reach))
            equations = jax.device_put(equations_of(problem, centre))
        _latest[key] = problem, equations
    return equations


def _wall(cells: Stretch) -> tuple[Array, Array]:
    """What depends on the roughness."""
    return cells.rough_resistance, cells.relative_roughness


def _rough_parts(equations: Equations) -> tuple[Array, ...]:
    return *_wall(equations.cells), equations.starting_slope


def _pull_back(
    shared: Any, later: Stocks, inputs: Any, index: UInt[Array, ""], wall: Any = None
) -> tuple[Stocks, Any]:
    """One step of `jax.vjp`, back to the data of the nodes and stations, and to any `wall`."""
    equations, (data, history, weights) = shared[0], inputs
    data = row(data, index)
    values = data.boundary, data.settings, wall

    def poser(own: Any, *stocks: Stock) -> tuple[Equations, Step]:
        posed = eqx.tree_at(lambda e: _wall(e.cells), equations, own[2]) if wall else equations
        return posed, pose(data._replace(boundary=own[0], settings=own[1]), *stocks)

    def response(stocks: Stocks, change: Any) -> tuple[Stocks, Outputs]:
        stocks, (_, record) = respond(equations, history, index, poser, values, change, stocks)
        inflow = None if weights.inflow is None else record.inflow
        return stocks, Outputs.of(record)._replace(inflow=inflow)

    return jax.vjp(response, later, values)[1]((later, row(weights, index)))


def _pull_back_to_walls(shared: Any, later: Stocks, inputs: Any, index: Any) -> tuple[Stocks, Any]:
    return _pull_back(shared, later, inputs, index, _wall(shared[0].cells))


def _by_roughness(
    pipes: Pipes, share: Float[Array, " edge"], viscosity: Float[Array, ""], weights: Any
) -> Float[Array, " edge"]:
    def wall(roughness: Float[Array, " edge"]) -> tuple[Array, Array]:
        rougher = eqx.tree_at(lambda own: own.roughness, pipes, roughness)
        return _wall(Stretch.of(rougher, share, viscosity))

    return jax.vjp(wall, pipes.roughness)[1](weights)[0]
