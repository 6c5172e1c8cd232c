"""Which operations share a loop over their arrays.

Left alone, XLA gives each array that has to be stored a loop of its own, which computes again all
that it shares with the others. And it vectorises no loop into which it has taken a gather. So the
loops are chosen here: when an array is needed, the others of its shape that are ready come with it.
"""

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive

from gasjax.physics.arrays import Array
from gasjax.solver.runtime.graphs import Graph, Operation, Value

POINTWISE = frozenset(
    "abs add add_any and bitcast_convert_type cbrt ceil clamp convert_element_type copy div eq exp "  # noqa: SIM905
    "expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min mul ne neg not "
    "one_minus_square or pow rem round rsqrt select_n shift_left shift_right_arithmetic "
    "shift_right_logical sign sqrt square sub tanh xor".split()
)
# These only say where to read, and cost nothing within a loop.
_VIEWS = frozenset(
    "broadcast_in_dim dynamic_slice iota reshape slice split squeeze unstack".split()  # noqa: SIM905
)
_MOVES = frozenset(("concatenate", "gather", "pad", "stack", "tile"))
_DEAR = frozenset(("cbrt", "div", "exp", "expm1", "log", "log1p", "pow", "rem", "rsqrt", "sqrt"))

_CHEAP = 3  # so many operations cost less than storing their result
_CHEAP_SCALAR = 30  # the same for one number, which LLVM takes out of the loops that use it
_LONGEST = 200  # operations and accesses in a loop; LLVM vectorises no longer one that is `stored`
_DEEPEST = 30  # operations that wait for each other; beyond that, a processor overlaps no trips
_UNROLLED = 64  # LLVM unrolls so short a loop, and then vectorises it only if it is a reduction

store = Primitive("store")


def fused(graph: Graph, batched: Container[Value]) -> list[Operation]:
    """Its operations in loops, each of which ends in a `store`. Cheap ones may come repeatedly."""
    return _Scheduler(graph, batched).order


def stored(*arrays: Array) -> Sequence[Array]:
    """The same arrays, all of one shape, from a loop of their own.

    The only operation for which XLA writes several arrays in one loop is a reduction of several,
    so this is one. It allows a single precision among them.
    """
    if len(arrays) == 1 and 1 < arrays[0].size <= _UNROLLED:
        return stored(*arrays, jnp.zeros(arrays[0].shape, bool))[:1]
    if len(arrays) == 1:
        return lax.optimization_barrier(arrays)
    shape, axes = (*arrays[0].shape, 1), range(arrays[0].ndim)
    bits = [one.view(jnp.int32) if one.dtype == jnp.float32 else one for one in arrays]
    zeros = [np.array(-0.0).astype(one.dtype) for one in bits]
    pairs = [
        lax.pad(lax.broadcast_in_dim(one, shape, axes), zero, [(0, 0, 0)] * len(axes) + [(1, 0, 0)])
        for one, zero in zip(bits, zeros, strict=True)
    ]
    sums = lax.optimization_barrier(lax.reduce(pairs, zeros, _sums, [len(axes)]))
    return [one.view(array.dtype) for one, array in zip(sums, arrays, strict=True)]


def _sums(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    pairs = zip(first, second, strict=True)
    return [lax.bitwise_or(a, b) if a.dtype == bool else lax.add(a, b) for a, b in pairs]


class _Loop(NamedTuple):
    """What the operations that can share a loop have in common."""

    computes: bool  # or else it only moves numbers
    shape: tuple[int, ...]
    batched: bool


class _Scheduler:
    """Sets of values are integers, with a bit for each."""

    def __init__(self, graph: Graph, batched: Container[Value]) -> None:
        self.order: list[Operation] = []
        self._batched, self._results = batched, set(graph.outputs)
        self._maker = {
            one: operation for operation in graph.operations for one in operation.outputs
        }
        self._values = list(self._maker)
        self._bit = {one: 1 << k for k, one in enumerate(self._values)}
        self._loop = {one: self._loop_of(maker) for one, maker in self._maker.items()}
        self._users: dict[Value, list[Value]] = defaultdict(list)
        for one, maker in self._maker.items():
            for source in maker.inputs:
                self._users[source].append(one)
        self._pending: dict[_Loop | None, dict[Value, None]] = defaultdict(dict)  # to be stored
        self._waits: dict[Value, int] = {}  # for those of other loops
        self._work: dict[Value, int] = {}  # the dear values of its own loop that it takes
        self._done: set[Value] = set()
        self._stored = self._spent = 0
        self._survey()
        for one in (*self._pending[None], *graph.outputs):
            self._provide(one)

    def _is_view(self, operation: Operation) -> bool:
        if operation.name == "gather":  # of whole rows of samples
            return operation.inputs[0] in self._batched and operation.inputs[1] not in self._batched
        return operation.name in _VIEWS

    def _loop_of(self, operation: Operation) -> _Loop | None:
        name, result = operation.name, operation.outputs[0]
        if name in POINTWISE or (name in _MOVES and not self._is_view(operation)):
            return _Loop(name in POINTWISE, result.shape, result in self._batched)
        return None

    def _survey(self) -> None:
        costs: dict[Value, int] = {}
        for value, maker in self._maker.items():
            loop, cost, waits, work = self._loop[value], _cost(maker), 0, 0
            for one in filter(costs.__contains__, maker.inputs):
                shares = bool(loop and loop.computes and self._loop[one] == loop)
                if one in self._pending[self._loop[one]] and not shares:
                    waits |= self._bit[one]
                else:
                    cost, waits = cost + costs[one], waits | self._waits[one]
                    work |= self._work[one] * shares
            costs[value], self._waits[value] = min(cost, 2 * _CHEAP_SCALAR), waits
            self._work[value] = work | self._bit[value] * (cost > _CHEAP)
            if self._must_store(value, cost):
                self._pending[loop][value] = None

    def _must_store(self, value: Value, cost: int) -> bool:
        loop = self._loop[value]
        if not (loop and loop.computes):
            return not self._is_view(self._maker[value])
        others = [user for user in self._users[value] if self._loop[user] != loop]
        if value in self._results or any(self._maker[user].bodies for user in others):
            return True
        if others and all(self._maker[user].name == "reduce" for user in others):
            return False  # a reduction of several arrays is a loop already
        if loop.batched and math.prod(loop.shape) == 1:  # see `stored`
            return bool(others) and cost > 1
        return bool(others) and cost > (_CHEAP if loop.shape or loop.batched else _CHEAP_SCALAR)

    def _provide(self, value: Value) -> None:
        """Have it computed, in a loop of its own or within the next."""
        if value in self._done or value not in self._maker:
            return
        loop, maker = self._loop[value], self._maker[value]
        if loop and value in self._pending[loop]:
            while missing := self._waits[value] & ~self._stored:
                self._provide(self._values[missing.bit_length() - 1])
            if value not in self._done:
                self._compute(loop, self._companions(loop, value))
            return
        for one in maker.inputs:
            self._provide(one)
        self.order.append(maker)
        self._finish(maker.outputs)
        if maker.name == "dynamic_update_slice":  # or else XLA may copy what it writes into
            self.order.append(Operation(store, {}, [value], [value]))

    def _companions(self, loop: _Loop, value: Value) -> list[Value]:
        """All that are ready, but for those that are better off in a later loop, or alone."""
        pending, work = self._pending[loop], self._work
        ready = [one for one in pending if not self._waits[one] & ~self._stored]
        later = _union(work[one] for one in pending.keys() - ready) & ~self._spent
        now = work[value] & ~self._spent
        for _ in range(2):
            now |= _union(work[one] for one in ready if work[one] & now) & ~self._spent

        def comes(one: Value) -> bool:
            # A loop with one result can write it over what it reads. Others need a copy.
            alone = loop.batched and loop.shape and not self._results.isdisjoint((one, value))
            return bool(one is value or work[one] & now or not (alone or work[one] & later))

        chosen = list(filter(comes, ready))
        self._spent |= _union(work[one] for one in chosen)
        return chosen

    def _compute(self, loop: _Loop, wanted: Sequence[Value]) -> None:
        while inside := self._needed(loop, wanted):
            inside = self._shortened(inside)
            costs: dict[Value, int] = defaultdict(int)
            kept, own = [], set(inside)
            for one in inside:
                maker = self._maker[one]
                self.order.append(maker)
                cost = _cost(maker) + sum(costs[other] for other in maker.inputs)
                again = any(user not in own and user not in self._done for user in self._users[one])
                if one in self._pending[loop] or (again and cost > _CHEAP):
                    kept.append(one)
                else:
                    costs[one] = cost
            # A lone sample's number is computed where it is written, as on the junctions' tape.
            users = [self._maker[user].name for one in kept for user in self._users[one]]
            if kept and (len(kept) > 1 or loop.batched or users != ["dynamic_update_slice"]):
                self.order.append(Operation(store, {}, kept, kept))
            self._finish(kept)

    def _needed(self, loop: _Loop, wanted: Sequence[Value]) -> list[Value]:
        """What is left to compute in this loop, depth first."""
        found: dict[Value, None] = {}
        stack = [(one, False) for one in reversed(wanted)]
        while stack:
            one, expanded = stack.pop()
            if one in self._done or one in found:
                continue
            if expanded:
                found[one] = None
            elif self._loop.get(one) == loop:
                stack += [(one, True), *((own, False) for own in self._maker[one].inputs[::-1])]
            else:
                self._provide(one)
        return list(found)

    def _shortened(self, inside: list[Value]) -> list[Value]:
        """As much as one loop should take, up to where the fewest values are under way."""
        last_use = {one: k for k, user in enumerate(inside) for one in self._maker[user].inputs}
        depths: dict[Value, int] = defaultdict(int)
        live: set[Value] = set()
        counts: list[int] = []
        size = 0
        for k, one in enumerate(inside):
            maker = self._maker[one]
            size += 1 + sum(2 for own in maker.inputs if own not in depths and own.shape)
            depths[one] = _latency(maker) + max(map(depths.__getitem__, maker.inputs))
            size += 3 * (one in self._pending[self._loop[one]])
            live = {own for own in (*live, one) if last_use.get(own, 0) > k}
            if counts and (size + 3 * len(live) > _LONGEST or depths[one] > _DEEPEST):
                return inside[: 1 + min(range(k - 1, k // 2 - 1, -1), key=counts.__getitem__)]
            counts.append(len(live))
        return inside

    def _finish(self, values: Iterable[Value]) -> None:
        for one in values:
            self._done.add(one)
            self._stored |= self._bit[one]
            if self._loop[one]:
                self._pending[self._loop[one]].pop(one, None)


def _union(sets: Iterable[int]) -> int:
    return functools.reduce(operator.or_, sets, 0)


def _cost(operation: Operation) -> int:
    return _CHEAP_SCALAR + 1 if operation.name in _DEAR else int(operation.name in POINTWISE)


def _latency(operation: Operation) -> int:
    return 4 if operation.name in _DEAR or operation.name == "integer_pow" else 1
