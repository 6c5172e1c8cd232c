"""How far a Newton correction may go before a station changes its regime.

Full corrections can hop between regimes for ever. Those that stop at each change follow a path on
which all residuals shrink in proportion, and so find the solution if the network has just one
(Katzenelson, Bell System Technical Journal 44, 1965).
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from gasjax.physics.arrays import Array
from gasjax.solver.linear import Ports
from gasjax.solver.residual import (
    Equations,
    Law,
    Residual,
    Step,
    operating_point,
    sensing,
    station_residual,
)
from gasjax.solver.runtime.loops import largest, ordered

Ends = tuple[Ports, Float[Array, " edge"]]  # the pressures and flows, or their changes

_HALVINGS = 40
MOST_CAUTION, LEAST_CAUTION = 1e-2, 1e-10  # in typical impedances
# How far an old piece of a law is left behind, in typical pressures: at least, and per correction.
_PASSED, _PASSED_PER_ERROR, _PASSED_AT_MOST = 1e-10, 3e-3, 3e-4


def relaxed(caution: Float[Array, ""], length: Float[Array, ""]) -> Float[Array, ""]:
    """The caution after a correction of which this share was taken."""
    return jnp.maximum(caution * jnp.where(length < 1, 0.95, 0.3), LEAST_CAUTION)


def cushioned(equations: Equations, caution: Float[Array, ""]) -> Equations:
    """With storage at the nodes, in the Jacobian alone, for a zone that nothing holds just then."""
    storage = equations.node_storage + caution / equations.impedance
    return dataclasses.replace(equations, node_storage=storage)


def softened(caution: Float[Array, ""]) -> Law:
    """The stations' law with other slopes: they resist a change of flow, and their fuel lags.

    Units side by side then trade their flow gradually, and no fuel acts as a negative storage.
    """

    def law(equations: Equations, step: Step, start: Array, end: Array, flow: Array) -> Residual:
        found = station_residual(equations, step, start, end, flow)
        resisted = caution * equations.impedance * (flow - lax.stop_gradient(flow))
        lags = (caution > 1e-3 * MOST_CAUTION) & (equations.stations.kind == 0)
        assert found.offtake is not None
        offtake = jnp.where(lags, lax.stop_gradient(found.offtake), found.offtake)
        return Residual(found.imbalance + resisted, found.packing, offtake)

    return law


def reach(
    equations: Equations,
    step: Step,
    now: Ends,
    change: Ends,
    error: Float[Array, ""],
    wanted: Bool[Array, ""],
) -> Float[Array, ""]:
    """The share of the `change` that just passes the first change of regime; 1 unless `wanted`.

    After a large relative `error` it passes further, since second-order terms would undo less.
    """
    margin = jnp.clip(_PASSED_PER_ERROR * error, _PASSED, _PASSED_AT_MOST)
    count = equations.stations.kind.size
    own = [(Ports(p.node, p.start[:count], p.end[:count]), q[:count]) for p, q in (now, change)]

    def halve(search: tuple) -> tuple:
        """The first trip finds the present pieces, and the second tries the whole way."""
        trip, low, high, piece = search
        high = jnp.where(trip == 0, _trusted(equations, now, change, high), high)
        share = jnp.select([trip == 0, trip == 1], [0.0, high], (low + high) / 2)
        ports, flow = jax.tree.map(lambda value, by: value + share * by, *own)
        at = operating_point(
            equations, sensing(equations, step, ports), ports.start, ports.end, flow
        )
        balance = equations.stations.balance(at)
        gaps = jnp.abs(jnp.stack(balance.pieces) - balance.imbalance)
        piece = jnp.where(trip == 0, gaps.argmin(0), piece)
        gap = jnp.where(jnp.arange(len(gaps))[:, None] == piece, gaps, 0.0).max()
        passed = gap > margin * equations.typical_pressure
        return trip + 1, jnp.where(passed, low, share), jnp.where(passed, share, high), piece

    def goes_on(search: tuple) -> Bool[Array, ""]:
        trip, low, high, _ = search
        return wanted & (trip < _HALVINGS) & (low < high)

    first = jnp.zeros((), int), jnp.zeros(()), jnp.ones(()), jnp.zeros(count, int)
    return lax.while_loop(goes_on, halve, first)[2]


def _trusted(equations: Equations, now: Ends, change: Ends, share: Array) -> Float[Array, ""]:
    """As much of this share of a change as moves no pressure by a third, and no flow wildly."""
    (pressure, flow), (rise, gain) = now, change
    sizes = [3 * by / value for value, by in zip(pressure[1:], rise[1:], strict=True)]
    sizes.append(gain / (10 * jnp.abs(flow) + equations.typical_flow))
    # With the share in it, XLA cannot lift this out of the search, which most steps never enter.
    return share / jnp.maximum(largest(*(ordered(jnp.abs(share * one)) for one in sizes)), 1.0)
