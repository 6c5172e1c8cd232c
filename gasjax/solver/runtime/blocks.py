"""Time loops that run a block of steps per compiled call, so that their length is never a shape."""

import collections
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree, UInt

from gasjax.physics.arrays import Array
from gasjax.solver.runtime.kernels import kernel
from gasjax.solver.runtime.loops import collect
from gasjax.solver.runtime.programs import Program, compiled

MARGIN = 3  # a step may read so many rows before and after its own; beyond the ends, any is found
_ENTRIES = 2**17  # steps times unknowns in a block, which should stay in the processor's cache
_FEWEST, _SMALLEST = 16, 160  # steps in a block; unknowns below which it grows no longer
_MOST_IN_BATCH = 160  # steps; the rows that a short run leaves empty cost every sample

# Once a piece this large is freed, glibc keeps smaller ones for reuse instead of asking the
# system for each, which otherwise takes a fifth of the time.
np.empty(2**25 - 2**16, np.uint8)

# (shared, carry, inputs, the step's row in them) -> (carry, outputs), for one sample
Step = Callable[[Any, Any, Any, UInt[Array, ""]], tuple[Any, Any]]


class BySample(NamedTuple):
    """Marks arrays that differ among the samples. That axis comes first, but after that of time."""

    value: PyTree


class Block(NamedTuple):
    """On the device. Several samples are in the last axis, and a lone one has none."""

    span: slice  # of its steps
    outputs: PyTree  # [step, ...]; zero beyond the span
    carry: PyTree


class Loop(NamedTuple):
    """A `step` over time, for some samples. `carry` and the outputs are always by sample."""

    step: Step
    shared: PyTree
    carry: PyTree
    inputs: PyTree  # over time
    unknowns: int  # per step and sample, roughly
    reverse: bool = False

    def prepare(self) -> None:
        """Start compiling. Only the shapes of a step's inputs count, so they may have no rows."""
        self._program.prepare(*self._arguments(self._first_carry(), 0, 0, 0))

    def on_device(self, count: int) -> Iterator[Block]:
        """`count` steps, one block of them after the other. Nothing comes back to the host."""
        carry = self._first_carry()
        for start in range(0, count, self.length)[:: -1 if self.reverse else 1]:
            steps = min(self.length, count - start)
            carry, outputs = self._program.on_device(*self._arguments(carry, start, steps, count))
            yield Block(slice(start, start + steps), outputs, carry)

    def blocks(self, count: int) -> Iterator[tuple[slice, PyTree]]:
        """The outputs [time, sample, ...] of each block."""
        for span, outputs, _ in self.on_device(count):
            rows = span.stop - span.start
            yield span, jax.tree.map(lambda leaf: self._on_host(leaf, 1)[:rows], outputs)  # noqa: B023

    def final(self, count: int) -> PyTree:
        """The carry after `count` steps."""
        carry = collections.deque(self.on_device(count), maxlen=1)[0].carry
        return jax.tree.map(lambda leaf: self._on_host(leaf, 0), unmarked(carry))

    def run(self, count: int, keep: Callable[[Any], PyTree] = lambda outputs: outputs) -> PyTree:
        """The outputs of all steps in one piece, or the part of them to `keep`."""
        whole = None
        for span, block in self.blocks(count):
            outputs = keep(block)
            if count <= self.length:
                return outputs
            leaves, structure = jax.tree.flatten(outputs)
            whole = whole or [_aligned(count, leaf) for leaf in leaves]
            for target, leaf in zip(whole, leaves, strict=True):
                target[span] = leaf
        return jax.tree.unflatten(structure, whole or ())

    @property
    def _samples(self) -> int:
        return len(jax.tree.leaves(self.carry)[0])

    @property
    def length(self) -> int:
        """The steps in a block."""
        length = max(_ENTRIES // max(self.unknowns, _SMALLEST), _FEWEST)
        return length if self._samples == 1 else min(length, _MOST_IN_BATCH)

    @property
    def _program(self) -> Program:
        return compiled(_block, self.step, self.length, self.reverse)

    def _on_host(self, values: Array, axis: int) -> np.ndarray:
        """With the samples in this `axis`."""
        values = np.asarray(values)
        return np.moveaxis(values, -1, axis) if self._samples > 1 else np.expand_dims(values, axis)

    def _first_carry(self) -> PyTree:
        if self._samples == 1:
            return unbatched(BySample(self.carry), 0)
        return BySample(jax.tree.map(lambda leaf: np.moveaxis(leaf, 0, -1), self.carry))

    def _arguments(self, carry: PyTree, start: int, steps: int, count: int) -> tuple:
        shared, inputs = self.shared, self.inputs
        if self._samples == 1:  # it is better off without `vmap`
            shared, inputs = unbatched(shared, 0), unbatched(inputs, 1)
        length = self.length + 2 * MARGIN
        first = max(min(start - MARGIN, count - length), 0)
        window = jax.tree.map(lambda leaf: _rows(leaf, first, length), inputs)
        return shared, carry, window, np.array([start - first, steps], np.uint32)


def in_blocks(outputs: PyTree, length: int) -> list[Block]:
    """Outputs [time, sample, ...] as `Loop.on_device` would have given them."""
    count = len(jax.tree.leaves(outputs)[0])

    def block(start: int) -> Block:
        own = jax.tree.map(lambda leaf: _rows(np.moveaxis(leaf[start:], 1, -1), 0, length), outputs)
        return Block(slice(start, min(start + length, count)), own, None)

    return list(map(block, range(0, count, length)))


def _block(
    step: Step, length: int, reverse: bool, shared: Any, carry: Any, inputs: Any, span: Any
) -> tuple[Any, Any]:
    batched = _is_marked(carry)

    @kernel
    def loop(shared: Any, carry: Any, inputs: Any, span: Any) -> tuple[Any, Any]:
        def advance(carry: Any, index: UInt[Array, ""]) -> tuple[Any, Any]:
            return step(shared, carry, inputs, span[0] + index)

        return collect(advance, carry, span[1], length, reverse)

    if batched:
        loop = jax.vmap(loop, (_axes(shared, 0), -1, _axes(inputs, 1), None), -1)
    carry, outputs = loop(*unmarked((shared, carry, inputs)), span)
    return BySample(carry) if batched else carry, outputs


def _is_marked(node: Any) -> bool:
    return isinstance(node, BySample)


def unmarked(tree: PyTree, change: Callable[[PyTree], PyTree] = lambda value: value) -> PyTree:
    return jax.tree.map(lambda n: change(n.value) if _is_marked(n) else n, tree, is_leaf=_is_marked)


def unbatched(tree: PyTree, axis: int) -> PyTree:
    """What is marked, for the only sample."""
    return unmarked(tree, lambda value: jax.tree.map(lambda leaf: leaf.squeeze(axis), value))


def _axes(tree: PyTree, axis: int) -> PyTree:
    return jax.tree.map(lambda node: axis if _is_marked(node) else None, tree, is_leaf=_is_marked)


def _rows(values: np.ndarray, first: int, count: int) -> np.ndarray:
    if len(values) >= count:
        return values[first : first + count]
    rows = _aligned(count, values)
    rows[: len(values)], rows[len(values) :] = values, 0
    return rows


def _aligned(count: int, like: np.ndarray) -> np.ndarray:
    """Room for `count` rows. If it begins on a cache line, XLA reads it without a copy."""
    size = count * math.prod(like.shape[1:]) * like.itemsize
    room = np.empty(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(like.dtype).reshape(count, *like.shape[1:])
