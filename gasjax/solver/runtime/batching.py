"""Evaluate a graph for many samples, with the samples in the last axis of every array.

`jax.vmap` puts them first. A gather or a trip of a loop along a pipe then takes one number from
each sample's array, and cannot be vectorised. With the samples last it takes a row of memory.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive, primitives

from gasjax.physics.arrays import Array
from gasjax.solver.runtime import fusion
from gasjax.solver.runtime.graphs import Graph, Operation, Value
from gasjax.solver.runtime.native import innermost

Flags = Sequence[bool]  # which of some arrays differ among the samples

# These name axes from the front, so that one more at the end changes nothing.
_FROM_THE_FRONT = frozenset(
    "argmax argmin concatenate cumsum optimization_barrier reduce_and reduce_max reduce_min "  # noqa: SIM905
    "reduce_or reduce_sum rev split squeeze stack unstack".split()
)

_share = Primitive("share")
_share.def_impl(lambda value: value)
_share.def_abstract_eval(lambda value: value)


def share_of(flag: Array) -> Array:
    """Within a `kernel`: the share of the samples for which it holds. It is the same for all."""
    return _share.bind(flag.astype(float))


def anywhere(flag: Array) -> Array:
    """Whether it holds for any sample. A `lax.cond` on that stays a branch."""
    return share_of(flag) > 0


def evaluate(
    graph: Graph, arguments: Sequence[Any], flags: Flags, size: int, fuse: bool
) -> list[Array]:
    """Its outputs for `size` samples, or for a lone one if no argument has the axis."""
    return _Batch(size, fuse).run(graph, arguments, flags, [any(flags)] * len(graph.outputs))


def _batched(graph: Graph, flags: Flags) -> set[Value]:
    """The values that differ among the samples."""
    found = {one for one, flag in zip(graph.inputs, flags, strict=True) if flag}
    for operation in graph.operations if found else ():
        if found.isdisjoint(operation.inputs) or operation.primitive is _share:
            continue
        own = [True] * len(operation.outputs)
        if operation.bodies:
            own = _through(operation, [one in found for one in operation.inputs])[1]
        found.update(one for one, flag in zip(operation.outputs, own, strict=True) if flag)
    return found


def _of_outputs(graph: Graph, flags: Flags) -> list[bool]:
    found = _batched(graph, flags)
    return [one in found for one in graph.outputs]


def _through(operation: Operation, given: Flags) -> tuple[list[bool], list[bool]]:
    """The flags of the inputs and the outputs of the bodies of a loop or a branch."""
    flags, carried = list(given), operation.carried
    while True:
        parts = operation.test is not None and _of_outputs(operation.test, flags)[0]
        each = zip(*(_of_outputs(body, flags) for body in operation.bodies), strict=True)
        outputs = [parts or any(own) for own in each]
        outputs[:carried] = map(bool.__or__, outputs[:carried], flags)
        if outputs[:carried] == flags[:carried]:
            return flags, outputs
        flags[:carried] = outputs[:carried]


def _masked(body: Graph, test: Graph) -> Graph:
    """The body of a loop that goes on for others, when it has ended for some samples."""
    kept = [Value(one.shape, one.dtype) for one in body.outputs]
    choices = [
        Operation(primitives.select_n_p, {}, [*test.outputs, old, new], [one])
        for old, new, one in zip(body.inputs, body.outputs, kept, strict=False)
    ]
    return Graph(body.inputs, [*test.operations, *body.operations, *choices], kept)


class _Batch:
    def __init__(self, size: int, fuse: bool) -> None:
        self._size, self._fuse = size, fuse

    def run(self, graph: Graph, arguments: Sequence[Any], flags: Flags, wanted: Flags) -> list:
        """The outputs, of which the `wanted` ones have the samples' axis."""
        batched, arrays = _batched(graph, flags), dict(zip(graph.inputs, arguments, strict=True))

        def read(values: Sequence[Value]) -> tuple[list[Any], list[bool]]:
            own = [arrays[one] if one.constant is None else one.constant for one in values]
            return own, [one in batched for one in values]

        for operation in fusion.fused(graph, batched) if self._fuse else graph.operations:
            found = self._apply(operation, *read(operation.inputs))
            arrays.update(zip(operation.outputs, found, strict=True))
        return self._spread(*read(graph.outputs), wanted)

    def _spread(self, arrays: Sequence[Any], flags: Flags, wanted: Flags | None = None) -> list:
        """With the samples' axis: all, or the `wanted` ones."""
        return [
            lax.broadcast_in_dim(one, (*jnp.shape(one), self._size), range(jnp.ndim(one)))
            if wants and not has
            else one
            for one, has, wants in zip(arrays, flags, wanted or [True] * len(flags), strict=True)
        ]

    def _apply(self, operation: Operation, arrays: list[Any], flags: Flags) -> Sequence[Array]:
        if operation.primitive is fusion.store:
            return fusion.stored(*arrays)
        if operation.bodies:
            inner, wanted = _through(operation, flags)
            control = {"while": self._while, "scan": self._scan, "cond": self._cond}
            return control[operation.name](
                operation, self._spread(arrays, flags, inner), inner, wanted
            )
        if operation.primitive is _share:
            return [jnp.mean(arrays[0])]
        if not any(flags):
            return _bind(operation, *arrays)
        if operation.name in fusion.POINTWISE:
            return _bind(operation, *self._broadcast(operation.outputs[0].shape, arrays, flags))
        if operation.name in _FROM_THE_FRONT:
            return _bind(operation, *self._spread(arrays, flags))
        if found := self._rearranged(operation, arrays, flags):
            return found
        axes = [-1 if flag else None for flag in flags]
        return jax.vmap(functools.partial(_bind, operation), axes, -1)(*arrays)

    def _broadcast(self, shape: tuple[int, ...], arrays: list[Any], flags: Flags) -> list[Any]:
        whole = (*shape, self._size)

        def one(array: Any, flag: bool) -> Any:
            if flag and jnp.shape(array) == whole:
                return array
            axes = [*range(jnp.ndim(array) - flag), *[len(shape)] * flag]
            return lax.broadcast_in_dim(array, whole, axes)

        return list(map(one, arrays, flags))

    def _rearranged(self, operation: Operation, arrays: list[Any], flags: Flags) -> Sequence[Array]:
        """For an operation that moves numbers about, in the same way for all samples."""
        given, size, first = operation.parameters, self._size, arrays[0]
        last = len(operation.outputs[0].shape)

        def extended(*operands: Any, **more: Any) -> Sequence[Array]:
            changed = {name: (*given[name], value) for name, value in more.items()}
            return _bind(operation._replace(parameters=given | changed), *operands)

        def numbered(*operands: Any, **changed: Any) -> Operation:
            numbers = given["dimension_numbers"]._replace(**changed)
            return operation._replace(parameters=given | {"dimension_numbers": numbers})

        match operation.name:
            case "broadcast_in_dim":
                return extended(first, shape=size, broadcast_dimensions=last)
            case "reshape" if given["dimensions"] is None:
                return extended(first, new_sizes=size)
            case "transpose":
                return extended(first, permutation=last)
            case "tile":
                return extended(first, reps=1)
            case "slice":
                strides = given["strides"] and (*given["strides"], 1)
                starts, limits = (*given["start_indices"], 0), (*given["limit_indices"], size)
                return [lax.slice(first, starts, limits, strides)]
            case "pad" if not flags[1]:
                return extended(*arrays, padding_config=(0, 0, 0))
            case "dynamic_slice" if not any(flags[1:]):
                return extended(*arrays, jnp.zeros((), arrays[1].dtype), slice_sizes=size)
            case "dynamic_update_slice" if not any(flags[2:]):
                both = self._spread(arrays[:2], flags[:2])
                return _bind(operation, *both, *arrays[2:], jnp.zeros((), arrays[2].dtype))
            case "gather" if not flags[1]:
                operation = numbered(offset_dims=(*given["dimension_numbers"].offset_dims, last))
                given = operation.parameters
                return extended(*arrays, slice_sizes=size)
            case "scatter" | "scatter-add" if not flags[1]:
                totals, updates = self._spread(arrays[::2], flags[::2])
                window = (*given["dimension_numbers"].update_window_dims, updates.ndim - 1)
                return _bind(numbered(update_window_dims=window), totals, arrays[1], updates)
        return ()

    def _while(self, loop: Operation, arrays: list[Any], flags: Flags, wanted: Flags) -> list:
        (body,), test, carried = loop.bodies, loop.test, loop.carried
        assert test
        if parts := _of_outputs(test, flags)[0]:
            body = _masked(body, test)

        def whole(*arrays: Array) -> list[Array]:
            def goes_on(carry: list[Array]) -> Array:
                (flag,) = self.run(test, [*carry, *arrays[carried:]], flags, [parts])
                return flag.any() if parts else flag

            def advance(carry: list[Array]) -> list[Array]:
                return self.run(body, [*carry, *arrays[carried:]], flags, wanted)

            return lax.while_loop(goes_on, advance, list(arrays[:carried]))

        is_innermost = self._fuse and not any(one.bodies for one in body.operations)
        return (innermost(whole) if is_innermost else whole)(*arrays)

    def _scan(self, loop: Operation, arrays: list[Any], flags: Flags, wanted: Flags) -> list:
        (body,), carried = loop.bodies, loop.carried
        pairs = zip(loop.inputs, body.inputs, strict=True)
        whole = sum(len(outer.shape) == len(inner.shape) for outer, inner in pairs)

        def advance(carry: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
            found = self.run(body, carry + arrays[carried:whole] + rows, flags, wanted)
            return found[:carried], found[carried:]

        length, reverse = loop.parameters["length"], loop.parameters["reverse"]
        carry, stacked = lax.scan(advance, arrays[:carried], arrays[whole:], length, reverse)
        return carry + stacked

    def _cond(self, choice: Operation, arrays: list[Any], flags: Flags, wanted: Flags) -> list:
        assert choice.test
        if _of_outputs(choice.test, flags)[0]:
            raise NotImplementedError("the samples of a batch must share one grid")
        branches = [
            functools.partial(self.run, body, arrays, flags, wanted) for body in choice.bodies
        ]
        return lax.switch(self.run(choice.test, arrays, flags, [False])[0], branches)


def _bind(operation: Operation, *arrays: Any) -> Sequence[Array]:
    found = operation.primitive.bind(*arrays, **operation.parameters)
    return found if operation.primitive.multiple_results else [found]
