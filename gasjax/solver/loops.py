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


def row(tree: Tree, index: jax.Array) -> Tree:
    """Entry `index` along the first axis of every leaf."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(
            leaf, index, keepdims=False, allow_negative_indices=False
        ),
        tree,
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
) -> Any:
    """The outputs of `lax.scan`; steps that only pad the grid are skipped and give zeros.

    Reverse mode keeps nothing per step but its inputs, and computes the step again.
    """

    def guarded(carry: Tree, entry: tuple[Any, jax.Array | None]) -> tuple[Tree, Any]:
        values, wanted = entry
        if wanted is None:
            return step(carry, values)
        traced = jax.jit(step)
        blank = jax.tree.map(jnp.zeros_like, traced.eval_shape(carry, values)[1])
        return lax.cond(wanted, traced, lambda carry, _: (carry, blank), carry, values)

    return lax.scan(jax.checkpoint(guarded, prevent_cse=False), initial, (inputs, in_use))[1]
