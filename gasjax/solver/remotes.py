"""The correction of a step whose regulators hold distant nodes.

Such a regulator couples two nodes that no edge joins, which the elimination cannot take. So its law
is written for its own outlet, with the `drops` to those nodes as a few more unknowns. The network
is solved once for each, and a small dense system gives them all (the formula of Woodbury).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from gasjax.physics.arrays import Array
from gasjax.solver import linear
from gasjax.solver.jacobian import Linearised, correction, linearise
from gasjax.solver.linear import Ports
from gasjax.solver.residual import Equations, Step, drops, station_residual

_SLACK = 1e-7  # in the Jacobian only: a node that does not follow its regulator keeps it regular


def full_correction(
    equations: Equations,
    step: Step,
    pressure: Ports,
    flow: Float[Array, " edge"],
    edges: Linearised,
    draw: Float[Array, " node"],
    solve: Callable[..., Ports] = linear.balance,
) -> tuple[Ports, Float[Array, " edge"]]:
    """`correction` at this state, with the drops changing too. It is linear in the draws."""
    found = correction(equations, edges, draw, solve)
    if not (remotes := equations.remotes):
        return found
    own = [values[: equations.stations.kind.size] for values in (*pressure[1:], flow)]
    _, by_drop = jax.jvp(
        lambda drop: station_residual(equations, step._replace(drop=drop), *own),
        (step.drop,),
        (jnp.ones(remotes.unit.size),),
    )
    driven = linearise(station_residual, equations, step, own)[1].cancel(by_drop)

    def response(unit: Array) -> tuple[Ports, Array]:
        offset, start, end = (
            jnp.where(jnp.arange(flow.size) == unit, values[unit], 0.0)
            for values in (driven.offset, driven.start_draw, driven.end_draw)
        )
        alone = edges._replace(offset=offset, start_draw=start, end_draw=end)
        return correction(equations, alone, jnp.zeros(draw.shape), solve)

    responses = jax.vmap(response)(remotes.unit)
    gains = jax.vmap(lambda change: drops(remotes, change), out_axes=1)(responses[0])
    changes = _inverse((1 + _SLACK) * jnp.eye(len(gains)) - gains) @ drops(remotes, found[0])
    return jax.tree.map(lambda fixed, each: fixed + changes @ each, found, responses)


def _inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """By Gauss and Jordan, since a stored program cannot call LAPACK."""
    size = len(matrix)

    def clear(k: jax.Array, rows: jax.Array) -> jax.Array:
        pivot = rows[k] / rows[k, k]
        return (rows - jnp.outer(rows[:, k], pivot)).at[k].set(pivot)

    return lax.fori_loop(0, size, clear, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]
