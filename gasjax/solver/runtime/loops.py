"""Sequential kernels that stay fast on the CPU, alone and under `jax.vmap`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from gasjax.physics.arrays import Array

Tree = TypeVar("Tree")


def along_rows(function: Callable[[Any, Any], Tree]) -> Callable[[Any, Any], Tree]:
    """A loop `function(plan, values)`, for which `jax.vmap` makes its axis the second.

    The function must index `values` along their first axis only, and broadcast over the rest. With
    that axis first, each indexed write would become a scatter.
    """
    batchable = jax.custom_batching.custom_vmap(function)

    @batchable.def_vmap
    def batched(size: int, is_batched: list[Any], plan: Any, values: Any) -> tuple[Tree, Any]:
        if any(jax.tree.leaves(is_batched[0])):
            raise NotImplementedError("the samples of a batch must share one grid")

        def to_second(value: Array, has_axis: bool) -> Array:
            if has_axis:
                return jnp.moveaxis(value, 0, 1)
            return jnp.broadcast_to(value[:, None], (len(value), size, *value.shape[1:]))

        result = batchable(plan, jax.tree.map(to_second, values, is_batched[1]))
        result = jax.tree.map(lambda value: jnp.moveaxis(value, 1, 0), result)
        return result, jax.tree.map(lambda _: True, result)

    return batchable


def row(tree: Tree, index: Array) -> Tree:
    """Entry `index` along the first axis of every leaf."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(
            leaf, index, keepdims=False, allow_negative_indices=False
        ),
        tree,
    )


def put_row(tree: Tree, index: Array, values: Tree) -> Tree:
    """The tree with `values` as entry `index` along the first axis of every leaf."""
    return jax.tree.map(
        lambda leaf, value: lax.dynamic_update_index_in_dim(
            leaf, value, index, 0, allow_negative_indices=False
        ),
        tree,
        values,
    )


def take(values: Array, indices: Any) -> Array:
    """`values[indices]`, for indices that are known to be in range."""
    return (
        jnp.asarray(values).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
    )


def add_at(totals: Array, indices: Array, values: Array) -> Array:
    """`totals[indices] += values`, for indices that are known to be in range."""
    return (
        jnp.asarray(totals)
        .at[indices]
        .add(values, mode="promise_in_bounds", wrap_negative_indices=False)
    )


def repeat(count: Array | int, body: Callable[[Array, Tree], Tree], initial: Tree) -> Tree:
    """`lax.fori_loop` from zero. Unsigned indices are the cheapest for XLA to keep in range."""
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(count), body, initial)


def collect(
    step: Callable[[Tree, Array], tuple[Tree, Any]],
    initial: Tree,
    count: Array | int,
    length: int,
    reverse: bool = False,
) -> tuple[Tree, Any]:
    """`lax.scan` over the first `count` of `length` indices. The other outputs are zero."""
    traced = jax.jit(step)

    def advance(trip: Array, state: tuple[Tree, Any]) -> tuple[Tree, Any]:
        index = jnp.uint32(count) - 1 - trip if reverse else trip
        carry, output = traced(state[0], index)
        return carry, put_row(state[1], index, output)

    shapes = traced.eval_shape(initial, jnp.uint32(0))[1]
    blank = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), shapes)
    return repeat(count, advance, (initial, blank))


def ordered(values: Array) -> Array:
    """Values from zero up as integers in the same order, NaN last, for `largest`."""
    return lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)


def largest(*parts: Array) -> Array:
    """The maximum of `ordered` values, to seven digits. XLA vectorises none of real numbers."""
    bits = functools.reduce(jnp.maximum, map(jnp.max, parts))
    return lax.bitcast_convert_type(bits, jnp.float32).astype(float)
