"""A step in which the flow and what it carries agree.

The two take turns: Newton's method for the flow in a given `Medium`, and then the transport by that
flow. Aitken's relaxation keeps that converging where a blend has a strong effect, as when much
hydrogen is fed next to a demand in kg/s. The changes of a solved step are found the same way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array, widened
from gasjax.physics.mixture import within
from gasjax.solver.carried import Medium
from gasjax.solver.newton import newton
from gasjax.solver.residual import Equations, State, Step, at_ports
from gasjax.solver.runtime.batching import anywhere
from gasjax.solver.runtime.loops import largest, ordered
from gasjax.solver.tracking.heat import COLDEST, HOTTEST
from gasjax.solver.tracking.local import admissible, has_pressure, localised
from gasjax.solver.tracking.shares import content_of
from gasjax.solver.tracking.transport import transported

# What the medium may still change of a flow or a pressure, relative. A limiter's kink or an idle
# pipe between two gases can keep it from settling, so after all turns a larger error will do.
_TOLERANCE, _STEADY_TOLERANCE, _WILL_DO = 1e-5, 1e-8, 3e-3
_TURNS, _STEADY_TURNS = 20, 80
_IN_CELLS, _WARMTH = 0.03, 0.1  # how much a single cell's share counts, and a temperature
_KELVIN = 300.0  # that count as a share of 1
_LEAST_RELAXATION, _MOST_RELAXATION = 0.05, 1.5


class Solved(NamedTuple):
    state: State
    medium: Medium | None  # in which its flow was found
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


class _Relaxation(NamedTuple):
    of_nodes: Float[Array, "gas node"]
    others: Float[Array, ""]


class _Turn(NamedTuple):
    solved: Solved
    residual: Medium  # of the turn before, weighted
    relaxation: _Relaxation
    error: Float[Array, ""]
    turns: Int[Array, ""]


def solve(
    equations: Equations,
    step: Step,
    guess: State,
    last: State,
    smooth: Bool[Array, ""],
    wanted: Bool[Array, ""],
) -> Solved:
    """Like `newton`."""
    if not (guess.gas and last.gas):
        state, converged, iterations = newton(equations, step, guess, last, smooth, wanted)
        return Solved(state, None, converged, iterations)
    steady, content = step.data.rate == 0, content_of(equations, step)
    tolerance = jnp.where(steady, _STEADY_TOLERANCE, _TOLERANCE)

    def residual_of(solved: Solved) -> tuple[Medium, Medium]:
        """How the medium has changed; and that with its weights."""
        assert solved.state.gas and solved.medium
        change = jax.tree.map(jnp.subtract, solved.state.gas.medium, solved.medium)
        weights = _weights(equations, step, solved.state)
        return change, jax.tree.map(jnp.multiply, change, weights)

    def relaxed(now: _Turn) -> tuple[Medium, Medium, _Relaxation]:
        change, residual = residual_of(now.solved)
        relaxation = _relaxation(equations, now, residual)
        factors = jax.tree.map(lambda _: relaxation.others, change)
        factors = factors._replace(node_shares=relaxation.of_nodes)
        medium = jax.tree.map(lambda old, by, x: old + x * by, now.solved.medium, change, factors)
        return _admissible(medium), residual, relaxation

    def plain(now: _Turn) -> tuple[Medium, Medium, _Relaxation]:
        assert now.solved.state.gas
        return _admissible(now.solved.state.gas.medium), now.residual, now.relaxation

    def turn(now: _Turn) -> _Turn:
        # A first turn that takes the guess for the flow predicts where shares move to, which saves
        # more than it costs. The samples of a batch take their turns together.
        later, solves = now.turns > 1, now.turns > 0
        medium, residual, relaxation = lax.cond(anywhere(later), relaxed, plain, now)
        local = localised(equations, step, medium)
        resumes, reached = later & now.solved.converged, State(*now.solved.state[:2])
        start, safe = (
            jax.tree.map(lambda a, b: jnp.where(resumes, a, b), reached, State(*other[:2]))
            for other in (guess, last)
        )
        state, converged, iterations = newton(
            *local, start, safe, smooth | resumes, wanted & solves
        )
        ends = at_ports(equations, state.pressure), state.flow
        gas = transported(*local, content, medium, *ends, anywhere(solves))
        iterations += now.solved.iterations
        solved = Solved(state._replace(gas=gas), medium, converged | ~solves, iterations)
        sizes = [ordered(jnp.abs(one)) for one in jax.tree.leaves(residual_of(solved)[1][:4])]
        error = largest(jnp.zeros((), jnp.uint32), *(one for one in sizes if one.size))
        return _Turn(solved, residual, relaxation, jnp.where(solves, error, 1.0), now.turns + 1)

    def goes_on(now: _Turn) -> Bool[Array, ""]:
        has_turns = now.turns < jnp.where(steady, _STEADY_TURNS, _TURNS)
        # Until the shares have settled, a demand may count as too few moles, so that a part behind
        # a one-way station has no steady state. Its flows still tell which gas goes where.
        return wanted & (now.solved.converged | steady) & has_turns & (now.error > tolerance)

    zero, medium = jnp.zeros((), jnp.int32), guess.gas.medium
    first = guess._replace(gas=last.gas._replace(medium=medium))
    solved = Solved(first, medium, jnp.ones((), bool), zero)
    whole = _Relaxation(jnp.ones(medium.node_shares.shape), jnp.ones(()))
    moved = jnp.abs(medium.shares - last.gas.medium.shares)
    predicts = ~steady & anywhere(jnp.any(_IN_CELLS * moved > _TOLERANCE))
    begun = _Turn(solved, medium, whole, jnp.ones(()), zero + ~predicts)
    final = lax.while_loop(goes_on, turn, begun)
    return final.solved._replace(converged=final.solved.converged & (final.error < _WILL_DO))


def fed_back(
    feedback: Callable[[Medium], Medium], change: Medium, pressure: Array, tolerance: float
) -> Medium:
    """The x = `change` + `feedback`(x), for a linear one. Linear in `change`, and transposable.

    `pressure` is a typical one.
    """
    scales = units_of(change, pressure)

    def flat(medium: Medium) -> tuple[Array, Callable]:
        return ravel_pytree(jax.tree.map(jnp.divide, medium, scales))

    def whole(vector: Array) -> Medium:
        return jax.tree.map(jnp.multiply, unravel(vector), scales)

    def iterate(operator: Callable[[Array], Array], right: Array) -> Array:
        def turn(now: tuple) -> tuple:
            x, before, relaxation, count = now
            residual = right - operator(x)
            relaxation = jnp.where(count > 0, _relaxed(relaxation, before, residual), 1.0)
            return x + relaxation * residual, residual, relaxation, count + 1

        def goes_on(now: tuple) -> Bool[Array, ""]:
            return (now[3] < _STEADY_TURNS) & (now[1] @ now[1] > tolerance**2 * (right @ right))

        return lax.while_loop(goes_on, turn, (right, right, jnp.ones(()), jnp.zeros((), int)))[0]

    right, unravel = flat(change)
    if not right.size:
        return change
    return whole(
        lax.custom_linear_solve(lambda x: x - flat(feedback(whole(x)))[0], right, iterate, iterate)
    )


def units_of(medium: Medium, pressure: Any) -> Medium:
    """Sizes that make its parts comparable, given a typical `pressure`."""
    sizes = 1.0, 1.0, _KELVIN, _KELVIN, pressure, 1 / pressure
    return Medium._make(
        None if one is None else size for one, size in zip(medium, sizes, strict=True)
    )


def lagged(equations: Equations, medium: Medium, last: Medium) -> Medium:
    """The `last` step's change for this one's. It is damped where it could grow from step to step:
    a demand in kg/s draws in more of the heavy gas the lighter its blend is."""
    assert equations.tracking
    is_cell, weight = equations.cells.volume > 0, equations.tracking.mixture.weight
    in_edges, at_nodes = (jnp.minimum(own, 1 / own) for own in map(weight, medium[:2]))
    return last._replace(
        shares=jnp.where(is_cell, 1.0, in_edges) * last.shares,
        node_shares=at_nodes * last.node_shares,
    )


def _weights(equations: Equations, step: Step, state: State) -> Medium:
    """Where nothing flows, a share has no effect."""
    assert state.gas
    flow, drawn = state.flow, jnp.maximum(-state.gas.supplied, 0.0)

    def counts(flow: Array) -> Array:
        return jnp.abs(flow) / (jnp.abs(flow) + 1e-4 * equations.typical_flow)

    is_cell, moves = equations.cells.volume > 0, counts(flow)
    in_edges = jnp.where(
        is_cell, _IN_CELLS * jnp.where(step.data.rate == 0, moves + 0.01, 1.0), moves
    )
    at_nodes = jnp.where(has_pressure(equations), 0.0, counts(drawn))
    if state.gas.warming is None:
        return Medium(in_edges, at_nodes, None, None, None, None)
    at_points = jnp.pad((0.1 * at_nodes), (0, flow.size))
    taps = equations.stations.laws.taps
    holds_gas = is_cell | widened(taps.volume > 0, flow.size) if taps else is_cell
    warm = (own * _WARMTH / _KELVIN for own in (jnp.where(holds_gas, 1.0, moves), at_points))
    return Medium._make((in_edges, at_nodes, *warm, 0.0, 0.0))


def _relaxation(equations: Equations, now: _Turn, residual: Medium) -> _Relaxation:
    """A node's share can act back on itself strongly, but by no more than its lightness. So each
    has a secant of its own."""
    assert equations.tracking and now.solved.medium
    old, new = now.residual.node_shares, residual.node_shares
    weight = equations.tracking.mixture.weight(now.solved.medium.node_shares)
    secant = now.relaxation.of_nodes * old / jnp.where(old == new, 1.0, old - new)
    of_nodes = jnp.where(
        secant > 0, jnp.clip(secant, jnp.minimum(weight, 1 / weight) / 2, 1.0), 1.0
    )
    rest = ((one.shares, *one[2:]) for one in (now.residual, residual))
    found = _Relaxation(of_nodes, _relaxed(now.relaxation.others, *rest))
    return jax.tree.map(lambda own: jnp.where(now.turns > 2, own, 1.0), found)


def _relaxed(relaxation: Array, before: Any, now: Any) -> Float[Array, ""]:
    """Aitken's, from two residuals in a row."""
    pairs = list(zip(jax.tree.leaves(before), jax.tree.leaves(now), strict=True))
    along = sum(jnp.vdot(old, new - old) for old, new in pairs)
    square = sum(jnp.vdot(new - old, new - old) for old, new in pairs)
    found = -relaxation * along / (square + 1e-300)
    return jnp.where(found > 0, jnp.clip(found, _LEAST_RELAXATION, _MOST_RELAXATION), 1.0)


def _admissible(medium: Medium) -> Medium:
    warm = (None if one is None else within(one, COLDEST, HOTTEST) for one in medium[2:4])
    return Medium._make((*map(admissible, medium[:2]), *warm, *medium[4:]))
