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
from jax import lax
from jaxtyping import Array, Float, Int

from gasjax.solver.loops import add_at, kernel, put_row, row, take

_ONE, _SCRAP = 0, 1  # places in the array: the constant 1, and the target of padding
_MAX_WAVE = 512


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

    tape: Int[Array, "wave 4 width"]
    transposed_tape: Int[Array, "wave 4 width"]
    spare: Float[Array, " place"]  # zeros: the pressures, then room for pivots and fill-in


def rounds(nodes: int, edges: tuple[tuple[int, int], ...]) -> list[dict[int, list[int]]]:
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
    """Writes the tape. The array holds 1, scrap, the six rows of the edges' `TwoPort`, the nodes'
    storage and draw, the pressures (negated), and then whatever the elimination needs."""

    def __init__(self, nodes: int, edges: tuple[tuple[int, int], ...]) -> None:
        self.operations: list[tuple[int, int, int, int]] = []
        self.storage, self.draw, self.pressure = (
            range(2 + 6 * len(edges) + k * nodes, 2 + 6 * len(edges) + (k + 1) * nodes)
            for k in range(3)
        )
        self.places = itertools.count(self.pressure.stop)
        # conductance[i, j] is the flow into node i per pressure at node j.
        self.conductance: dict[tuple[int, int], int] = defaultdict(self.places.__next__)
        for index, (start, end) in enumerate(edges):
            port = TwoPort(*(2 + field * len(edges) + index for field in range(6)))
            self.add(self.storage[start], port.start_storage)
            self.add(self.storage[end], port.end_storage)
            self.add(self.draw[start], port.start_draw)
            self.add(self.draw[end], port.end_draw)
            if start != end:
                for pair, place in (((end, start), port.forward), ((start, end), port.backward)):
                    if self.conductance.setdefault(pair, place) != place:
                        self.add(self.conductance[pair], place)

    def add(self, target: int, a: int, b: int = _ONE, c: int = _ONE) -> None:
        self.operations.append((target, a, b, c))

    def solve(self, order: list[dict[int, list[int]]], transposed: bool) -> None:
        def entry(i: int, j: int) -> int:
            return self.conductance[(j, i) if transposed else (i, j)]

        link, pivot = self.conductance, {}
        for node, around in itertools.chain.from_iterable(stage.items() for stage in order):
            pivot[node] = next(self.places) if around else self.storage[node]
            if around:
                self.add(pivot[node], self.storage[node])
            for i in around:
                self.add(pivot[node], link[i, node])
            for i in around:
                self.add(self.storage[i], self.storage[node], link[node, i], pivot[node])
                self.add(self.draw[i], self.draw[node], entry(i, node), pivot[node])
            for i, j in itertools.permutations(around, 2):
                self.add(link[i, j], link[i, node], link[node, j], pivot[node])
        for node, around in itertools.chain.from_iterable(s.items() for s in reversed(order)):
            self.add(self.pressure[node], self.draw[node], _ONE, pivot[node])
            for i in around:
                self.add(self.pressure[node], self.pressure[i], entry(node, i), pivot[node])

    def tape(self, width: int) -> np.ndarray:
        """The operations in waves of `width` that do not depend on each other."""
        ready: dict[int, int] = defaultdict(int)
        levels = defaultdict(list)
        for target, *sources in self.operations:
            level = max(ready[source] for source in sources)
            ready[target] = max(ready[target], level + 1)
            levels[level].append((target, *sources))
        idle = (_SCRAP, _ONE, _ONE, _ONE)
        padded = [
            operation
            for _, level in sorted(levels.items())
            for operation in level + [idle] * (-len(level) % width)
        ]
        return np.array(padded, np.int32).reshape(-1, width, 4).transpose(0, 2, 1).copy()


@functools.lru_cache(maxsize=8)
def plan(nodes: int, edges: tuple[tuple[int, int], ...], parallel: bool) -> Plan:
    """Plan for a graph: one operation at a time, or in wide waves for a `parallel` device."""
    order = rounds(nodes, edges)
    width = min(_MAX_WAVE, max(2, nodes)) if parallel else 1
    tapes = []
    for transposed in (False, True):
        recorder = _Recorder(nodes, edges)
        recorder.solve(order, transposed)
        tapes.append(recorder.tape(width))
    return Plan(*tapes, np.zeros(next(recorder.places) - recorder.pressure.start))  # type: ignore[call-arg]


def is_parallel(plan: Plan) -> bool:
    return plan.tape.shape[-1] > 1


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
    values = _play_waves(tape, values) if is_parallel(plan) else _play(tape[..., 0], values)
    return -values[known.size : known.size + draw.size]


@kernel
def _play(tape: Int[Array, "operation 4"], values: Float[Array, "place ..."]) -> Array:
    def operate(values: Array, operation: Array) -> tuple[Array, None]:
        old, a, b, c = (row(values, place) for place in operation)
        return put_row(values, operation[0], old + a * b / c), None

    return lax.scan(operate, values, tape)[0]


def _play_waves(tape: Int[Array, "wave 4 width"], values: Float[Array, " place"]) -> Array:
    def operate(values: Array, wave: Array) -> tuple[Array, None]:
        a, b, c = take(values, wave[1:])
        return add_at(values, wave[0], a * b / c), None

    return lax.scan(operate, values, tape)[0]
