"""Sequential kernels that stay fast on the CPU, alone and under `jax.vmap`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

Tree = TypeVar("Tree")


def kernel(function: Callable[[Any, Any], Tree]) -> Callable[[Any, Any], Tree]:
    """Compile `function(plan, values)` as one native loop, with the batch as the last axis.

    The function must index `values` along their first axis only and broadcast over the rest.
    `vmap` would put the batch first and turn each indexed write into a scatter; with the batch
    last, one trip of the loop is a few SIMD instructions.
    """

    @jax.custom_batching.custom_vmap
    @functools.wraps(function)
    def batchable(plan: Any, values: Any) -> Tree:
        # Without the mark, XLA launches each operation of each trip on its own.
        mark = {"xla_cpu_small_call": "true", "inlineable": "false"}
        leaves, tree = jax.tree.flatten(jax.jit(function)(plan, values))
        return jax.tree.unflatten(tree, [set_xla_metadata(leaves[0], **mark), *leaves[1:]])

    @batchable.def_vmap
    def batched(size: int, is_batched: list[Any], plan: Any, values: Any) -> tuple[Tree, Any]:
        if any(jax.tree.leaves(is_batched[0])):
            raise NotImplementedError("the samples of a batch must share one grid")

        def to_last(value: jax.Array, has_axis: bool) -> jax.Array:
            if has_axis:
                return jnp.moveaxis(value, 0, -1)
            return jnp.broadcast_to(value[..., None], (*value.shape, size))

        result = batchable(plan, jax.tree.map(to_last, values, is_batched[1]))
        result = jax.tree.map(lambda value: jnp.moveaxis(value, -1, 0), result)
        return result, jax.tree.map(lambda _: True, result)

    return batchable


def apart(values: Tree) -> Tree:
    """The same values, computed in a loop of their own.

    XLA vectorises no loop into which it has fused a gather, a concatenation or a padding.
    """
    return jax.tree.map(lax.optimization_barrier, values)


def row(tree: Tree, index: jax.Array) -> Tree:
    """Entry `index` along the first axis of every leaf."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(
            leaf, index, keepdims=False, allow_negative_indices=False
        ),
        tree,
    )


def put_row(tree: Tree, index: jax.Array, values: Tree) -> Tree:
    """The tree with `values` as entry `index` along the first axis of every leaf."""
    return jax.tree.map(
        lambda leaf, value: lax.dynamic_update_index_in_dim(
            leaf, value, index, 0, allow_negative_indices=False
        ),
        tree,
        values,
    )


def take(values: jax.Array, indices: jax.Array) -> jax.Array:
    """`values[indices]`, for indices that are known to be in range."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(totals: jax.Array, indices: jax.Array, values: jax.Array) -> jax.Array:
    """`totals[indices] += values`, for indices that are known to be in range."""
    return totals.at[indices].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def scan_steps(
    step: Callable[[Tree, Any], tuple[Tree, Any]],
    initial: Tree,
    inputs: Any,
    in_use: jax.Array | None,
    reverse: bool = False,
) -> Any:
    """The outputs of `lax.scan`. Steps that only pad the grid are left out and give zeros.

    Reverse mode keeps nothing per step but its inputs, and computes the step again. It needs a
    grid without padding, since JAX cannot transpose a loop whose length is data.
    """
    if in_use is None:
        repeated = jax.checkpoint(step, prevent_cse=False)
        return lax.scan(repeated, initial, inputs, reverse=reverse)[1]
    traced, count = jax.jit(step), jnp.sum(in_use, dtype=jnp.int32)

    def advance(trip: jax.Array, state: tuple[Tree, Any]) -> tuple[Tree, Any]:
        index = count - 1 - trip if reverse else trip
        carry, output = traced(state[0], row(inputs, index))
        return carry, put_row(state[1], index, output)

    blank = jax.tree.map(
        lambda leaf: jnp.zeros((in_use.size, *leaf.shape), leaf.dtype),
        traced.eval_shape(initial, row(inputs, count - 1))[1],
    )
    return lax.fori_loop(jnp.int32(0), count, advance, (initial, blank))[1]
