"""The linear solve of a Newton step, following the structure of the network.

With its flow eliminated, each edge is a two-port between two pressures. Joining the two-ports of
a pipe in series is the Thomas algorithm for its tridiagonal system, and leaves one two-port per
pipe. The junctions are solved next, and then the pressures inside the pipes follow backwards.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from gasjax.solver import junctions
from gasjax.solver.junctions import TwoPort
from gasjax.solver.layout import Layout
from gasjax.solver.loops import add_at, apart, kernel, take

Element = TypeVar("Element")


class Matrix(NamedTuple):
    """The flow drawn from each point per change of the pressures. See `TwoPort`."""

    forward: Float[Array, " edge"]
    backward: Float[Array, " edge"]
    start_storage: Float[Array, " edge"]
    end_storage: Float[Array, " edge"]
    node_storage: Float[Array, " node"]


def assemble(
    layout: Layout,
    at_nodes: Float[Array, " node"],
    at_start: Float[Array, " edge"],
    at_end: Float[Array, " edge"],
) -> Float[Array, " point"]:
    """Sum what is drawn from each point."""
    at_start, at_end = apart((at_start, at_end))
    at_nodes = add_at(at_nodes, layout.start, take(at_start, layout.first))
    at_nodes = add_at(at_nodes, layout.end, take(at_end, layout.last))
    return jnp.concatenate([at_nodes, jnp.where(layout.continues, at_end + _next(at_start), 0.0)])


def balance(layout: Layout, matrix: Matrix, draw: Float[Array, " point"]) -> Float[Array, " point"]:
    """The change of the pressures that cancels `draw`. Linear in it, and transposable."""

    def drawn(change: Float[Array, " point"]) -> Float[Array, " point"]:
        left, right = take(change, layout.left), take(change, layout.right)
        passed = matrix.forward * left - matrix.backward * right
        return -assemble(
            layout,
            matrix.node_storage * change[: matrix.node_storage.size],
            matrix.start_storage * left + passed,
            matrix.end_storage * right - passed,
        )

    fixed = lax.stop_gradient(matrix)
    return lax.custom_linear_solve(
        drawn,
        draw,
        solve=lambda _, draw: eliminate(layout, fixed, draw),
        transpose_solve=lambda _, draw: eliminate(layout, fixed, draw, transposed=True),
    )


def eliminate(
    layout: Layout, matrix: Matrix, draw: Float[Array, " point"], transposed: bool = False
) -> Float[Array, " point"]:
    """`balance` without derivatives, for the matrix or its transpose."""
    nodes = matrix.node_storage.size
    parallel = junctions.is_parallel(layout.plan)
    edges = TwoPort(*matrix[:4], jnp.zeros_like(matrix.forward), draw[nodes:])
    if not layout.left.size:
        return -draw / matrix.node_storage

    begins = jnp.concatenate([jnp.ones(1, bool), ~layout.continues[:-1]])
    so_far = _running(_JOIN[transposed], parallel, reverse=False)(begins, edges)
    chains = TwoPort(*(take(field, layout.last) for field in so_far))
    at_nodes = junctions.solve(layout.plan, chains, matrix.node_storage, draw[:nodes], transposed)

    after = TwoPort(*map(_next, edges))
    inverse = 1 / jnp.where(layout.continues, _pivot(so_far, after), 1.0)
    from_start = so_far.backward if transposed else so_far.forward
    from_next = after.forward if transposed else after.backward
    known = (from_start * take(at_nodes, layout.chain_start) - so_far.end_draw) * inverse
    known = jnp.where(layout.continues, known, take(at_nodes, layout.chain_end))
    _, inside = _running(_substitute, parallel, reverse=True)(
        ~layout.continues, (from_next * inverse, known)
    )
    return jnp.concatenate([at_nodes, jnp.where(layout.continues, inside, 0.0)])


def _next(values: Float[Array, " edge"]) -> Float[Array, " edge"]:
    return lax.pad(values, jnp.zeros((), values.dtype), [(-1, 1, 0)]) if values.size else values


def _pivot(a: TwoPort, b: TwoPort) -> Array:
    return (a.backward + a.end_storage) + (b.forward + b.start_storage)


def _join(a: TwoPort, b: TwoPort, transposed: bool) -> TwoPort:
    """The two-port of `a` followed by `b`, with the pressure between them eliminated."""
    inverse = 1 / _pivot(a, b)
    storage = (a.end_storage + b.start_storage) * inverse
    draw = (a.end_draw + b.start_draw) * inverse
    return TwoPort(
        forward=a.forward * b.forward * inverse,
        backward=a.backward * b.backward * inverse,
        start_storage=a.start_storage + a.forward * storage,
        end_storage=b.end_storage + b.backward * storage,
        start_draw=a.start_draw + (a.forward if transposed else a.backward) * draw,
        end_draw=b.end_draw + (b.backward if transposed else b.forward) * draw,
    )


_JOIN = {flag: functools.partial(_join, transposed=flag) for flag in (False, True)}


def _substitute(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """Compose two maps x → slope · x + offset."""
    return b[0] * a[0], b[0] * a[1] + b[1]


@functools.cache
def _running(
    combine: Callable[[Element, Element], Element], parallel: bool, reverse: bool
) -> Callable[[Bool[Array, " edge"], Element], Element]:
    """A running `combine` over the edges that starts afresh wherever a flag is set."""

    def extend(so_far: Element, afresh: Array, element: Element) -> Element:
        joined = combine(so_far, element)
        return jax.tree.map(lambda new, old: jnp.where(afresh, new, old), element, joined)

    def in_a_tree(afresh: Bool[Array, " edge"], elements: Element) -> Element:
        return lax.associative_scan(
            lambda a, b: (a[0] | b[0], extend(a[1], *b)), (afresh, elements), reverse=reverse
        )[1]

    def in_turn(afresh: Bool[Array, " edge"], elements: Element) -> Element:
        initial = jax.tree.map(lambda leaf: jnp.ones_like(leaf[0]), elements)
        return lax.scan(
            lambda so_far, entry: (extend(so_far, *entry),) * 2,
            initial,
            (afresh, elements),
            reverse=reverse,
        )[1]

    return in_a_tree if parallel else kernel(in_turn)
