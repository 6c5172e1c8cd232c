"""Scatters, products of matrices and long sums, written as loops.

XLA hands those to libraries on a CPU, and then cannot compile a function that has one whole. Each
expansion gives a function of the operation's inputs, or None if it is better left as it is.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax

from gasjax.physics.arrays import Array
from gasjax.solver.runtime.loops import put_row, repeat, row

Shapes = Sequence[tuple[int, ...]]
Expansion = Callable[[Mapping[str, Any], Shapes], Callable[..., Array] | None]

_UNROLLED, _SHORT = 8, 32  # terms


def _added(term: Callable[[Any], Array], count: int) -> Array:
    if count <= _UNROLLED:
        return sum(map(term, range(1, count)), term(0))
    return repeat(count - 1, lambda k, total: total + term(k + 1), term(0))


def _sum(given: Mapping[str, Any], shapes: Shapes) -> Callable[..., Array] | None:
    if tuple(given["axes"]) != (0,) or shapes[0][0] < _SHORT:
        return None
    return lambda values: _added(lambda k: row(values, k), len(values))


def _product(given: Mapping[str, Any], shapes: Shapes) -> Callable[..., Array] | None:
    (left, right), (batch, _) = given["dimension_numbers"]
    if batch or len(left) != 1 or not (count := shapes[0][left[0]]):
        return None

    def product(a: Array, b: Array) -> Array:
        def term(k: Any) -> Array:
            own, other = (
                lax.dynamic_index_in_dim(one, k, axes[0], False, allow_negative_indices=False)
                for one, axes in ((a, left), (b, right))
            )
            return own.reshape(own.shape + (1,) * other.ndim) * other

        return _added(term, count)

    return product


def _scatter(combine: Callable[[Array, Array], Array]) -> Expansion:
    def expansion(given: Mapping[str, Any], shapes: Shapes) -> Callable[..., Array] | None:
        numbers, mode = given["dimension_numbers"], given["mode"]
        axes, window = numbers.scatter_dims_to_operand_dims, numbers.update_window_dims
        whole = [size for k, size in enumerate(shapes[0]) if k not in axes]
        if len(axes) != 1 or numbers.inserted_window_dims != axes or numbers.operand_batching_dims:
            return None
        if whole != [shapes[2][k] for k in window] or 0 in shapes[0] or 0 in shapes[2]:
            return None

        def scatter(totals: Array, places: Array, updates: Array) -> Array:
            updates = jnp.moveaxis(updates, window, range(-len(window), 0)).reshape(-1, *whole)
            totals, places = jnp.moveaxis(totals, axes[0], 0), places.ravel()

            def one(k: Array, totals: Array) -> Array:
                place = row(places, k)
                new = combine(old := row(totals, place), row(updates, k))
                if mode == lax.GatherScatterMode.FILL_OR_DROP:
                    new = jnp.where((place >= 0) & (place < len(totals)), new, old)
                return put_row(totals, place, new)

            return jnp.moveaxis(repeat(len(places), one, totals), 0, axes[0])

        return scatter

    return expansion


EXPANSIONS: dict[str, Expansion] = {
    "dot_general": _product,
    "reduce_sum": _sum,
    "scatter": _scatter(lambda old, new: new),
    "scatter-add": _scatter(jnp.add),
}
