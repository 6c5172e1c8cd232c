"""Sparse elimination on the junctions, planned once from the graph.

The plan is data: a tape of operations `v[target] += v[a] * v[b] / v[c]` on one array. So the
compiled code does not grow with the network. There is no pivoting. Each pivot is formed as a sum
of a node's conductances and its storage, never as a difference (Grassmann, Taksar and Heyman),
so stiff links beside weak pipes cost no digits.
"""

import functools
import itertools
from collections import defaultdict
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt

from gasjax.physics.arrays import Array
from gasjax.solver.capacity import Capacity
from gasjax.solver.runtime.loops import add_at, along_rows, put_row, repeat, row, take

_ONE, _SCRAP = 0, 1  # places in the array: the constant 1, and the target of padding
_OPERATIONS, _PLACES = 32, 3  # per node; what a network of pipelines seldom exceeds

Graph = tuple[tuple[int, int], ...]  # the two nodes of each chain


class TwoPort(NamedTuple):
    """Linearised edges, as the flow that each draws from its two nodes.

    at the start:  start_draw + (forward + start_storage) δp_start − backward δp_end
    at the end:    end_draw + (backward + end_storage) δp_end − forward δp_start
    """

    forward: Float[Array, "edge ..."]  # [kg/s/Pa]
    backward: Float[Array, "edge ..."]
    start_storage: Float[Array, "edge ..."]
    end_storage: Float[Array, "edge ..."]
    start_draw: Float[Array, "edge ..."]  # [kg/s]
    end_draw: Float[Array, "edge ..."]


class Plan(NamedTuple):
    """The tapes that solve the junctions' system and its transpose."""

    tape: UInt[Array, "wave 4 width"]
    transposed_tape: UInt[Array, "wave 4 width"]
    waves: UInt[Array, ""] | None  # in use; on an accelerator all, as with `Chains.rows`
    spare: Float[Array, " place"]  # zeros: the pressures, then room for pivots and fill-in


def rounds(nodes: int, edges: Graph) -> list[dict[int, list[int]]]:
    """Sets of independent nodes of low degree, each with its neighbours when it is eliminated."""
    neighbours: dict[int, set[int]] = {node: set() for node in range(nodes)}
    for start, end in edges:
        if start != end:
            neighbours[start].add(end)
            neighbours[end].add(start)
    result = []
    while neighbours:
        by_degree = sorted(neighbours, key=lambda node: len(neighbours[node]))
        highest = max(2, len(neighbours[by_degree[0]]) + 1)
        chosen: dict[int, list[int]] = {}
        blocked: set[int] = set()
        for node in by_degree:
            if node not in blocked and len(neighbours[node]) <= highest:
                chosen[node] = sorted(neighbours[node])
                blocked |= neighbours[node]
        for node in chosen:
            around = neighbours.pop(node)
            for other in around:
                neighbours[other] = (neighbours[other] | around) - {node, other}
        result.append(chosen)
    return result


class _Recorder:
    """Writes the tapes. The array holds 1, scrap, the six rows of the chains' `TwoPort`, the nodes'
    storage and draw, the pressures (negated), and then whatever the elimination needs."""

    def __init__(self, edges: Graph, capacity: Capacity) -> None:
        nodes, chains = capacity.nodes, capacity.chains
        self.storage, self.draw, self.pressure = (
            range(2 + 6 * chains + k * nodes, 2 + 6 * chains + (k + 1) * nodes) for k in range(3)
        )
        self.places = itertools.count(self.pressure.stop)
        self._operations: list[tuple[int, ...]] = []  # level, target, a, b, c, the transpose's b
        self._ready: dict[int, int] = defaultdict(int)  # the level from which a place is final
        # link[i, j] is the flow into node i per pressure at node j.
        self._link: dict[tuple[int, int], int] = defaultdict(self.places.__next__)
        for index, (start, end) in enumerate(edges):
            forward, backward, *own = range(2 + index, 2 + 6 * chains, chains)
            targets = self.storage[start], self.storage[end], self.draw[start], self.draw[end]
            for target, place in zip(targets, own, strict=True):
                self._add(target, place)
            if start != end:
                for pair, place in (((end, start), forward), ((start, end), backward)):
                    if self._link.setdefault(pair, place) != place:
                        self._add(self._link[pair], place)

    def _add(self, target: int, a: int, b: int = _ONE, c: int = _ONE, other_b: int = _ONE) -> None:
        ready = self._ready
        level = max(ready[a], ready[b], ready[c], ready[other_b])
        ready[target] = max(ready[target], level + 1)
        self._operations.append((level, target, a, b, c, other_b or b))

    def solve(self, order: list[dict[int, list[int]]]) -> None:
        add, link, pivot = self._add, self._link, {}
        storage, draw, pressure = self.storage, self.draw, self.pressure
        for node, around in itertools.chain.from_iterable(stage.items() for stage in order):
            pivot[node] = next(self.places) if around else storage[node]
            if around:
                add(pivot[node], storage[node])
            for i in around:
                add(pivot[node], link[i, node])
            for i in around:
                add(storage[i], storage[node], link[node, i], pivot[node])
                add(draw[i], draw[node], link[i, node], pivot[node], link[node, i])
            for i, j in itertools.permutations(around, 2):
                add(link[i, j], link[i, node], link[node, j], pivot[node])
        for node, around in itertools.chain.from_iterable(s.items() for s in reversed(order)):
            add(pressure[node], draw[node], _ONE, pivot[node])
            for i in around:
                add(pressure[node], pressure[i], link[node, i], pivot[node], link[i, node])

    def waves(self, width: int, least: int) -> tuple[np.ndarray, int]:
        """The operations [wave, place, width] in waves that hold independent ones alone, padded
        to `least` operations times a power of two; and the count of waves in use."""
        table = np.array(self._operations, np.uint32)
        table = table[np.argsort(table[:, 0], kind="stable")]
        sizes = np.bincount(table[:, 0])
        gaps = np.cumsum(-sizes % width)
        waves = (len(table) + int(gaps[-1])) // width
        padded = np.full((_doubled(-(-least // width), waves) * width, 5), _ONE, np.uint32)
        padded[:, 0] = _SCRAP
        padded[np.arange(len(table)) + np.repeat(np.append(0, gaps[:-1]), sizes)] = table[:, 1:]
        return padded.reshape(-1, width, 5).transpose(0, 2, 1), waves


@functools.lru_cache(maxsize=8)
def plan(nodes: int, edges: Graph, capacity: Capacity) -> Plan:
    """Plan for a graph: one operation at a time, or in wide waves for an accelerator."""
    recorder = _Recorder(edges, capacity)
    recorder.solve(rounds(nodes, edges))
    width = capacity.lanes if capacity.is_parallel else 1
    table, waves = recorder.waves(width, _OPERATIONS * capacity.nodes)
    table = table if capacity.is_shared else table[:waves]
    places = _doubled(_PLACES * capacity.nodes, next(recorder.places) - recorder.pressure.start)
    tape, transposed = (table.take(order, axis=1) for order in ([0, 1, 2, 3], [0, 1, 4, 3]))
    used = None if capacity.is_parallel else np.array(waves, np.uint32)
    return Plan(tape, transposed, used, np.zeros(places))


def _doubled(size: int, needed: int) -> int:
    return size << ((needed - 1) // size).bit_length()


def solve(
    plan: Plan,
    edges: TwoPort,
    storage: Float[Array, " node"],
    draw: Float[Array, " node"],
    transposed: bool,
) -> Float[Array, " node"]:
    """The pressure changes at which the draws at every node sum to zero."""
    known = jnp.concatenate([jnp.ones(2), *edges, storage, draw])
    values = jnp.concatenate([known, plan.spare])
    tape = plan.transposed_tape if transposed else plan.tape
    played = _play_waves(tape, values) if plan.waves is None else _play((tape, plan.waves), values)
    return -played[known.size : known.size + draw.size]


_Tape = tuple[UInt[Array, "wave 4 width"], UInt[Array, ""]]  # with the count of waves in use


@along_rows
def _play(tape: _Tape, values: Float[Array, "place ..."]) -> Float[Array, "place ..."]:
    def operate(number: Array, values: Array) -> Array:
        places = row(tape[0], number)[:, 0]
        old, a, b, c = (row(values, place) for place in places)
        return put_row(values, places[0], old + a * b / c)

    return repeat(tape[1], operate, values)


def _play_waves(
    tape: UInt[Array, "wave 4 width"], values: Float[Array, " place"]
) -> Float[Array, " place"]:
    def operate(number: Array, values: Array) -> Array:
        wave = row(tape, number)
        a, b, c = take(values, wave[1:])
        return add_at(values, wave[0], a * b / c)

    return repeat(len(tape), operate, values)
