"""How Newton's method holds its corrections back, once a plain attempt has failed.

Each way is a strategy, which `damping_for` chooses once. Both act only on a `damped` attempt.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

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

_ITERATIONS, _PER_STATION = 80, 8  # more where each change of regime takes one
_HALVINGS = 40
FIRST_REGULARISATION, _LAST_REGULARISATION = 1e-2, 1e-10
# How far an old piece of a law is left behind, in typical pressures: at least, and per correction.
_PASSED, _PASSED_PER_ERROR, _PASSED_AT_MOST = 1e-10, 3e-3, 3e-4


class Progress(NamedTuple):
    """Of an attempt, before a correction."""

    damped: Bool[Array, ""]
    wanted: Bool[Array, ""]  # by this sample
    corrections: Int[Array, ""]  # so far
    error: Float[Array, ""]  # the relative size of the last
    is_near: Bool[Array, ""]  # to the tolerance
    regularisation: Float[Array, ""]  # in typical impedances


class Shortened(NamedTuple):
    length: Float[Array, ""]  # the share of the correction that is taken
    regularisation: Float[Array, ""]  # for the next
    is_partial: Bool[Array, ""] | bool  # so its size says nothing of convergence


class HalfSteps:
    """Half of each large correction. That does for stations with few regimes."""

    def iterations(self, equations: Equations) -> int:
        return _ITERATIONS

    def may_jump(self, now: Progress) -> Bool[Array, ""] | bool:
        """Whether the flows of rigid links may be found afresh."""
        return True

    def law(self, law: Law, now: Progress) -> Law:
        """The one that is linearised."""
        return law

    def equations(self, equations: Equations, now: Progress) -> Equations:
        """Those that are solved for the correction."""
        return equations

    def shortened(
        self, equations: Equations, step: Step, ends: Ends, change: Ends, now: Progress
    ) -> Shortened:
        length = jnp.where(now.damped & ~now.is_near, 0.5, 1.0)
        return Shortened(length, now.regularisation, False)


class PathFollowing:
    """Each correction stops where a station changes its regime.

    Full corrections can hop between regimes for ever. These follow a path on which all residuals
    shrink in proportion, and so find the solution if the network has just one (Katzenelson, Bell
    System Technical Journal 44, 1965). A fading regularisation keeps the Jacobian regular on it.
    """

    def iterations(self, equations: Equations) -> int:
        return _ITERATIONS + _PER_STATION * equations.stations.kind.size

    def may_jump(self, now: Progress) -> Bool[Array, ""] | bool:
        return ~now.damped | (now.corrections == 0)

    def law(self, law: Law, now: Progress) -> Law:
        """Stations get other slopes: they resist a change of flow, and their fuel lags.

        Units side by side then trade their flow gradually, and no fuel acts as a negative storage.
        """

        def regularised(equations: Equations, step: Step, *own: Array) -> Residual:
            found, flow = law(equations, step, *own), own[2]
            resisted = now.regularisation * equations.impedance * (flow - lax.stop_gradient(flow))
            lags = (now.regularisation > 1e-3 * FIRST_REGULARISATION) & (
                equations.stations.kind == 0
            )
            assert found.offtake is not None
            offtake = jnp.where(lags, lax.stop_gradient(found.offtake), found.offtake)
            return Residual(found.imbalance + resisted, found.packing, offtake)

        return regularised if law is station_residual else law

    def equations(self, equations: Equations, now: Progress) -> Equations:
        """With storage at the nodes, for a zone that nothing holds just then."""
        storage = equations.node_storage + now.regularisation / equations.impedance
        return dataclasses.replace(equations, node_storage=storage)

    def shortened(
        self, equations: Equations, step: Step, ends: Ends, change: Ends, now: Progress
    ) -> Shortened:
        length = _reach(equations, step, ends, change, now.error, now.damped & now.wanted)
        fading = now.regularisation * jnp.where(length < 1, 0.95, 0.3)
        is_partial = (length < 1) | (now.regularisation > 10 * _LAST_REGULARISATION)
        faded = jnp.maximum(fading, _LAST_REGULARISATION)
        return Shortened(length, now.damped * faded, now.damped & is_partial)


def damping_for(equations: Equations) -> HalfSteps | PathFollowing:
    return PathFollowing() if equations.stations.capped else HalfSteps()


def _reach(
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
