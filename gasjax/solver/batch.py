"""Samples of a problem, side by side in the programs that its size class shares."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree, UInt

from gasjax.physics.arrays import Array, widened
from gasjax.solver.binding import Binding, Sample, bind
from gasjax.solver.derivatives import Stocks, opened, respond, unchanged
from gasjax.solver.march import History, Recent, advance
from gasjax.solver.periodic import SETTLED, closing, repeating, wrapped
from gasjax.solver.problem import Problem, binding_of, data_of, equations_of, sample_of, start_of
from gasjax.solver.residual import Data, Equations, Record, State, Step, Stock, pose, watched_room
from gasjax.solver.runtime.blocks import Block, BySample, Loop, in_blocks, unmarked
from gasjax.solver.runtime.loops import row
from gasjax.solver.runtime.programs import compiled
from gasjax.solver.runtime.workers import devices
from gasjax.solver.solution import Solution, Status, diagnose, summarise


class Outputs(NamedTuple):
    """The part of the records that a goal can depend on, or weights on that."""

    pressure: Float[Array, "*time node"]
    power: Float[Array, "*time station"]
    cost: Float[Array, "*time"]
    quality: dict[str, Float[Array, "*time node"]] = {}  # noqa: RUF012
    inflow: Float[Array, "*time chain"] | None = None  # as a weight, only where cuts count
    watched: dict[str, Float[Array, "..."]] = {}  # noqa: RUF012
    starts: Float[Array, "*time compressor"] | None = None  # a count, which takes no weight

    @classmethod
    def of(cls, record: Record) -> "Outputs":
        return cls._make(getattr(record, name) for name in cls._fields)


class Brief(NamedTuple):
    """Part of a step. Its `records` have at least a `pressure` and an `inflow`."""

    records: Any
    solved: Bool[Array, "*time"]
    outflow: Float[Array, "*time chain"]  # for the `status` of a failure
    share: Float[Array, "*time gas node"] | None = None  # if holes release them


def march_fully(
    shared: Any, recent: Recent, inputs: Any, index: UInt[Array, ""]
) -> tuple[Recent, History]:
    """A step whose data were bound on the host."""
    return advance(shared[0], recent, *row(inputs, index))


def march_bound(
    shared: Any, recent: Recent, inputs: Any, index: UInt[Array, ""]
) -> tuple[Recent, History]:
    """A step that binds its own."""
    (equations, binding, sample), (data, timetable, guess) = shared, row(inputs, index)
    equations, data = bind(binding, equations, data, timetable, sample)
    return advance(equations, recent, data, guess)


def march_briefly(shared: Any, *arguments: Any) -> tuple[Recent, Brief]:
    """With the power of the places that may hold a compressor."""
    recent, step = march_bound(shared, *arguments)
    power = step.records.power[: shared[0].stations.laws.compressors.mode.size]
    share = step.records.share if shared[0].stations.laws.holes else None
    return recent, Brief(
        Outputs.of(step.records)._replace(power=power), step.solved, step.records.outflow, share
    )


@dataclasses.dataclass(eq=False)
class Batch:
    """Arrays are NumPy's with the axes [time, sample, ...], unless they are on a device."""

    problem: Problem
    controls: Float[np.ndarray, "sample control"]
    ys: Float[np.ndarray, "sample input"]
    numbers: Int[np.ndarray, " counted"] | None = None  # in `run_batch`; further samples fill up
    stragglers: float = 0.0  # these two are for `newton`
    leeway: float = 0.0

    @property
    def count(self) -> int:
        return len(self.ys)

    @property
    def counted(self) -> int:
        return self.count if self.numbers is None else len(self.numbers)

    @functools.cached_property
    def _shared(self) -> "_Shared":
        own = id(self.problem), devices()[0], self.stragglers, self.leeway
        return _shared_by(_Key(self.problem, *own))

    @functools.cached_property
    def _sample(self) -> Sample:
        return sample_of(self.problem, self.controls, self.ys)

    @functools.cached_property
    def _bound(self) -> tuple[Equations, Data]:
        shared, timetable = self._shared, self.problem.schedule.timetable
        with np.errstate(invalid="ignore"):  # a roughness may be negative, and then has no solution
            found, data = bind(
                shared.binding, shared.equations, shared.data, timetable, self._sample
            )
        equations = self.equations
        if shared.binding.roughening:
            cells = jax.tree.map(lambda c: BySample(c) if np.ndim(c) > 1 else c, found.cells)
            equations = dataclasses.replace(equations, cells=cells)
        own = {name: getattr(data, name) for name in ("boundary", "settings", "on", "dry")}
        return equations, data._replace(
            **jax.tree.map(lambda one: BySample(one.swapaxes(0, 1)), own)
        )

    @property
    def equations(self) -> Equations:
        """Without the samples' own cells."""
        return self._shared.on_device[0]

    @property
    def given(self) -> Data:
        """With the samples' axis in its boundary, its settings and its `on`."""
        return unmarked(self._bound[1])

    def with_given(self, boundary: np.ndarray, settings: np.ndarray) -> "Batch":
        other, (equations, data) = copy.copy(self), self._bound
        data = data._replace(boundary=BySample(boundary), settings=BySample(settings))
        vars(other)["_bound"] = equations, data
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
        equations, data = self._bound
        return self._loop(step, (equations, shared), carry, (data, *inputs), reverse)

    def binding_loop(
        self, step: Callable, carry: PyTree, *inputs: PyTree, reverse: bool = False
    ) -> Loop:
        """The same for a step like `march_bound`."""
        shared = *self._shared.on_device, BySample(self._sample)
        inputs = self._shared.data, self.problem.schedule.timetable, *inputs
        return self._loop(step, shared, carry, inputs, reverse)

    def _loop(self, step: Callable, shared: Any, carry: Any, inputs: Any, reverse: bool) -> Loop:
        carry = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (self.count, *leaf.shape)), carry)
        return Loop(step, shared, carry, inputs, self.problem.capacity.points, reverse)

    def marching(self, step: Callable = march_fully) -> Loop:
        """The loop that gives the `History`, or what a step like `march_briefly` makes of it."""
        loop = self.loop if step is march_fully else self.binding_loop
        found = loop(step, Recent.before(self.problem.initial), self.problem.steps.guess)
        if self.problem.modes is None:
            return found
        return found._replace(carry=Recent.before(start_of(self.problem, self.ys)))

    def march(self, step: Callable = march_fully, keep: Callable = lambda block: block) -> Any:
        """What `marching` gives, or the part of it to `keep`."""
        loop, count = self.marching(step), len(self.problem.times)
        if self.problem.start != "periodic":
            return loop.run(count, keep)
        filled, equations = self.problem.system.filled, self._shared.equations
        loop, closed = repeating(loop, count, equations, filled, self.problem.initial)
        return wrapped(loop.run(count, keep), filled, closed)

    def march_on_device(self, step: Callable) -> list[Block]:
        """The same for several samples. Only the search for a period passes through the host."""
        loop = self.marching(step)
        if self.problem.start == "periodic":
            return in_blocks(self.march(step), loop.length)
        return [block._replace(carry=None) for block in loop.on_device(len(self.problem.times))]

    def closed(self, loop: Loop, tolerance: float) -> Loop:
        """A linear loop that begins as the start asks."""
        if self.problem.start != "periodic":
            return loop
        count, filled = len(self.problem.times), self.problem.system.filled
        return closing(loop, count, self._shared.equations, filled, tolerance)

    def from_first(self, weights: PyTree) -> PyTree:
        """In a period the first record is the last, which so takes its weights too."""
        if self.problem.start != "periodic":
            return weights
        pressure = np.array(weights.pressure)
        pressure[:1] *= ~widened(self.problem.system.filled, pressure.shape[-1])
        weights = weights._replace(pressure=pressure)
        return jax.tree.map(lambda w: np.concatenate([w[:-1], w[-1:] + w[:1]]), weights)

    def solution(self, history: History, sample: int, inside: bool = False) -> Solution:
        """It may keep the pressures `inside` the pipes."""
        records, solved, iterations = jax.tree.map(lambda leaf: leaf[:, sample], history[2:])
        final = jax.tree.map(lambda leaf: leaf[-1, sample].copy(), history.states)
        own = (
            records,
            solved,
            iterations,
            final,
            history.states.pressure[:, sample] if inside else None,
        )
        return summarise(self.problem, self.given.boundary[:, sample], *own)

    def solutions(self) -> list[Solution]:
        """Without the states inside the pipes."""
        history = self.march(keep=lambda block: block._replace(states=None, densities=None))
        return [self.solution(history, sample) for sample in range(self.count)]

    def status(self, run: Brief, sample: int) -> Status:
        """Of one sample, whose `run` has no axis for the others."""
        problem, own = self.problem, slice(sample, sample + 1)
        boundary = Batch(problem, self.controls[own], self.ys[own]).given.boundary[:, 0]
        pressure = run.records.pressure[:, : problem.system.held.size]
        inflow = run.records.inflow[:, : len(problem.ends)]
        return diagnose(problem, boundary, pressure, inflow, run.solved, run.outflow)

    def blank(self, *shape: int) -> np.ndarray:
        """An input without steps, for `Loop.prepare`."""
        return np.zeros((0, self.count, *shape))

    def states(self, history: History | None) -> BySample:
        """What `respond` needs of a history, or else a `blank`."""
        points, edges = self.problem.capacity.points, self.problem.capacity.edges
        tracking, chains = self.problem.system.tracking, self.problem.capacity.chains
        gas = tracking.blank(points - edges, edges, chains, 0, self.count) if tracking else None
        memory = rules.blank(0, self.count) if (rules := self.problem.system.rules) else None
        blanks = State(self.blank(points), self.blank(edges), gas, memory), self.blank(edges)
        return BySample(History._make((*(history or blanks)[:2], None, None, None)))

    def gradient(
        self, history: History, weights: Outputs
    ) -> tuple[Float[np.ndarray, "sample control"], Float[np.ndarray, "sample input"]]:
        """Of the sum of `weights` times the outputs, by the controls and by the random inputs."""
        problem, tracking = self.problem, self.problem.system.tracking
        nodes, stations = problem.capacity.nodes, problem.capacity.stations
        quality = {
            name: widened(weights.quality.get(name, weights.pressure[..., :0]), nodes)
            for name in (tracking.qualities if tracking else ())
        }
        pressure, power = widened(weights.pressure, nodes), widened(weights.power, stations)
        watched = {
            name: widened(weights.watched.get(name, weights.pressure[..., :0]), room)
            for name, room in watched_room(self._shared.equations).items()
        }
        weights = self.from_first(
            Outputs(pressure, power, weights.cost, quality, weights.inflow, watched)
        )
        carry = (
            unchanged(self.equations),
            Sample(*(np.zeros(one.shape[1:]) for one in self._sample)),
        )
        inputs = self.states(history), BySample(weights)
        loop = self.binding_loop(_pull_back, carry, *inputs, reverse=True)
        stocks, found = self.closed(loop, SETTLED).final(len(problem.times))
        if problem.schedule.averages:
            with jax.enable_x64():
                found = jax.linear_transpose(
                    functools.partial(sample_of, problem), self.controls, self.ys
                )(found)
        own = zip(found, (self.controls, self.ys), strict=True)
        by_control, by_input = (np.asarray(one[:, : like.shape[1]]) for one, like in own)
        if problem.modes is not None:
            by_mode = self._by_modes(
                problem.modes, stocks[0], jax.tree.map(lambda w: w[0], weights)
            )
            by_input = by_input + np.pad(
                by_mode, [(0, 0), (by_input.shape[1] - by_mode.shape[1], 0)]
            )
        return by_control, by_input

    def _by_modes(
        self, modes: State, stock: Stock, weights: Outputs
    ) -> Float[np.ndarray, "sample mode"]:
        """The gradient through the given start, from the weights on its stock and its record."""
        shared, program = self._shared, compiled(_pull_to_start)
        first = jax.tree.map(lambda leaf: leaf[0], (shared.data, self.problem.schedule.timetable))
        own = self._sample, start_of(self.problem, self.ys), stock, weights
        by_state = program(*shared.on_device, *first, own)
        pairs = zip(*map(jax.tree.leaves, (by_state, modes)), strict=True)
        return sum(np.tensordot(a, b, (range(1, a.ndim),) * 2) for a, b in pairs)


class _Shared(NamedTuple):
    """What all batches of a problem have in common."""

    equations: Equations
    binding: Binding
    data: Data
    on_device: tuple[Equations, Binding]  # which halves the cost of a call


@dataclasses.dataclass(frozen=True)
class _Key:
    """A problem counts by its identity, since its arrays have no hash."""

    problem: Problem = dataclasses.field(compare=False)
    identity: int
    device: Any
    stragglers: float
    leeway: float


@functools.lru_cache(maxsize=4)
def _shared_by(key: _Key) -> _Shared:
    problem = key.problem
    equations, binding = equations_of(problem, key.stragglers, key.leeway), binding_of(problem)
    with jax.enable_x64():
        on_device = jax.device_put((equations, binding), key.device)
    return _Shared(equations, binding, data_of(problem), on_device)


def poser_of(shared: Any, inputs: Any, index: UInt[Array, ""]) -> Callable[..., Any]:
    """For `respond` in a `binding_loop`: from a sample and the stocks to the step."""
    data, timetable = row(inputs[:2], index)

    def poser(sample: Sample, *stocks: Stock) -> tuple[Equations, Step]:
        equations, bound = bind(shared[1], shared[0], data, timetable, sample)
        return equations, pose(equations, bound, *stocks)

    return poser


def _pull_to_start(
    equations: Equations, binding: Binding, data: Data, timetable: Any, own: Any
) -> State:
    def of_sample(sample: Sample, start: State, stock: Stock, weights: Outputs) -> State:
        def response(start: State) -> tuple[Stock, Outputs]:
            stock, (_, record) = opened(*bind(binding, equations, data, timetable, sample), start)
            inflow = None if weights.inflow is None else record.inflow
            return stock, Outputs.of(record)._replace(inflow=inflow, starts=None)

        return jax.vjp(response, start)[1]((stock, weights))[0]

    return jax.vmap(of_sample)(*own)


def _pull_back(
    shared: Any, later: tuple[Stocks, Sample], inputs: Any, index: UInt[Array, ""]
) -> tuple[tuple[Stocks, Sample], None]:
    """One step of `jax.vjp`, which adds its part to the gradient by the sample."""
    (equations, _, sample), (history, weights) = shared, inputs[2:]
    known = equations, history.around(equations, index), poser_of(shared, inputs, index), sample

    def response(stocks: Stocks, change: Sample) -> tuple[Stocks, Outputs]:
        stocks, (_, record) = respond(*known, change, stocks)
        inflow = None if weights.inflow is None else record.inflow
        return stocks, Outputs.of(record)._replace(inflow=inflow, starts=None)

    stocks, part = jax.vjp(response, later[0], sample)[1]((later[0], row(weights, index)))
    return (stocks, jax.tree.map(jax.numpy.add, later[1], part)), None
