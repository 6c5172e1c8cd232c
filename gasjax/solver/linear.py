"""The linear solve of a Newton step, following the structure of the network.

With its flow eliminated, each edge is a two-port between two pressures. Joining the two-ports of
a chain in series is the Thomas algorithm for its tridiagonal system, and leaves one two-port per
chain. The junctions are solved next, and then the pressures inside the chains follow backwards.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from gasjax.physics.arrays import Array
from gasjax.solver import junctions
from gasjax.solver.junctions import TwoPort
from gasjax.solver.layout import Chains, Layout
from gasjax.solver.runtime.loops import along_rows, put_row, repeat, row, take


class Matrix(NamedTuple):
    """The flow drawn from the ends of each edge per change of the pressures. See `TwoPort`."""

    forward: Float[Array, " edge"]
    backward: Float[Array, " edge"]
    start_storage: Float[Array, " edge"]
    end_storage: Float[Array, " edge"]


class Ports(NamedTuple):
    """Draws or pressures, at the nodes and at both ends of every edge."""

    node: Float[Array, " node"]
    start: Float[Array, " edge"]
    end: Float[Array, " edge"]


def balance(
    layout: Layout,
    matrix: Matrix,
    storage: Float[Array, " node"],
    draws: Ports,
    transposed: bool = False,
) -> Ports:
    """The change of the pressures that cancels `draws`. Linear in them, and transposable.

    If `transposed`, each point is a weighted mean of its neighbours, as a mixture is.
    """
    return _differentiable(functools.partial(eliminate, layout), matrix, storage, draws, transposed)


def among_junctions(
    layout: Layout,
    ends: tuple[Array, Array],
    matrix: Matrix,
    storage: Float[Array, " node"],
    draws: Ports,
) -> Ports:
    """The transposed `balance` of whole chains, which have these nodes at their `ends`."""

    def solve(matrix: Matrix, storage: Array, draws: Ports, transposed: bool) -> Ports:
        chains = TwoPort(*matrix, *draws[1:])
        at_nodes = junctions.solve(layout.plan, chains, storage, draws.node, transposed)
        return Ports(at_nodes, *(take(at_nodes, nodes) for nodes in ends))

    return _differentiable(solve, matrix, storage, draws, True)


def _differentiable(
    eliminated: Callable[..., Ports],
    matrix: Matrix,
    storage: Float[Array, " node"],
    draws: Ports,
    transposed: bool,
) -> Ports:
    # JAX takes only a right-hand side that is linear as a whole, so it gets one array.
    flat, ports = ravel_pytree(draws)

    # The ports of one point need no summing here: JAX only ever passes this on to the solve.
    def drawn(flat: Float[jax.Array, " port"]) -> Float[Array, " port"]:
        node, start, end = ports(flat)
        passed = matrix.forward * start - matrix.backward * end
        at_ends = matrix.start_storage * start + passed, matrix.end_storage * end - passed
        if transposed:
            at_ends = (
                matrix.start_storage * start + matrix.forward * (start - end),
                matrix.end_storage * end + matrix.backward * (end - start),
            )
        return -jnp.concatenate([storage * node, *at_ends])

    def solve(flipped: bool, _: object, flat: Float[jax.Array, " port"]) -> Float[Array, " port"]:
        return jnp.concatenate(eliminated(*fixed, ports(flat), flipped))

    fixed = lax.stop_gradient((matrix, storage))
    solves = (functools.partial(solve, flipped) for flipped in (transposed, not transposed))
    return ports(lax.custom_linear_solve(drawn, flat, *solves))


def eliminate(
    layout: Layout,
    matrix: Matrix,
    storage: Float[Array, " node"],
    draws: Ports,
    transposed: bool = False,
) -> Ports:
    """`balance` without derivatives, for the matrix or its transpose."""
    chains = layout.chains
    edges = TwoPort(*(field.reshape(chains.begins.shape) for field in (*matrix, *draws[1:])))
    joined = _JOIN_ALL[transposed](chains, edges)
    whole = TwoPort(*(take(field.ravel(), layout.after_tails) for field in joined))
    at_nodes = junctions.solve(layout.plan, whole, storage, draws.node, transposed)
    found = _substitute(chains, (_Rule(*joined[:3]), at_nodes))
    used = jnp.arange(draws.start.size) < chains.trips * chains.begins.shape[1]
    return Ports(at_nodes, *(jnp.where(used, change.ravel(), 0.0) for change in found))


class _Rule(NamedTuple):
    """The change of the pressure before an edge, from those at its chain's start and behind it."""

    per_start: Float[Array, "*edge"]
    per_end: Float[Array, "*edge"]
    offset: Float[Array, "*edge"]


def _join(a: TwoPort, b: TwoPort, transposed: bool) -> tuple[TwoPort, _Rule]:
    """The two-port of `a` followed by `b`, and the pressure between them."""
    inverse = 1 / ((a.backward + a.end_storage) + (b.forward + b.start_storage))
    storage = (a.end_storage + b.start_storage) * inverse
    draw = (a.end_draw + b.start_draw) * inverse
    into, back = (a.backward, b.forward) if transposed else (a.forward, b.backward)
    joined = TwoPort(
        forward=a.forward * b.forward * inverse,
        backward=a.backward * b.backward * inverse,
        start_storage=a.start_storage + a.forward * storage,
        end_storage=b.end_storage + b.backward * storage,
        start_draw=a.start_draw + (a.forward if transposed else a.backward) * draw,
        end_draw=b.end_draw + (b.backward if transposed else b.forward) * draw,
    )
    return joined, _Rule(into * inverse, back * inverse, -draw)


def _join_all(chains: Chains, edges: TwoPort, transposed: bool) -> TwoPort:
    """The elimination, written over the `edges` so that it needs no room of its own.

    An edge inside a chain gets its `_Rule`, in the first three fields. One that begins a chain
    needs none, and gets the two-port of the chain before it in its lane, which wraps around.
    """

    def extend(index: Array, state: tuple[TwoPort, TwoPort]) -> tuple[TwoPort, TwoPort]:
        so_far, edges = state
        own, begins = row((edges, chains.begins), index)
        joined, rule = _join(so_far, own, transposed)
        choose = functools.partial(jnp.where, begins)
        kept = TwoPort._make((*map(choose, so_far, rule), *so_far[3:]))
        return TwoPort(*map(choose, own, joined)), put_row(edges, index, kept)

    initial = jax.tree.map(lambda leaf: jnp.ones_like(leaf[0]), edges)
    last, edges = repeat(chains.trips, extend, (initial, edges))
    return put_row(edges, jnp.uint32(0), last)


_JOIN_ALL = {
    flag: along_rows(functools.partial(_join_all, transposed=flag)) for flag in (False, True)
}


@along_rows
def _substitute(chains: Chains, known: tuple[_Rule, Float[Array, "node ..."]]) -> tuple[Array, ...]:
    """The changes of the pressures at both ends of every edge, written over the rules."""
    rules, at_nodes = known

    def recede(trip: Array, state: tuple[Array, tuple[Array, Array]]) -> tuple[Array, tuple]:
        (behind, found), index = state, chains.trips - 1 - trip
        rule, (begins, ends, *nodes) = row((_Rule(*found, rules.offset), chains[:4]), index)
        at_start, at_end = (jnp.moveaxis(take(at_nodes, node), 0, -1) for node in nodes)
        end = jnp.where(ends, at_end, behind)
        start = rule.per_start * at_start + rule.offset + rule.per_end * end
        start = jnp.where(begins, at_start, start)
        return start, put_row(found, index, (start, end))

    return repeat(chains.trips, recede, (jnp.zeros_like(rules.offset[0]), rules[:2]))[1]
