"""The flows that carry things along in one step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from gasjax.physics.arrays import Array, widened
from gasjax.solver.carried import Conduits, Passed
from gasjax.solver.layout import Layout
from gasjax.solver.linear import Ports
from gasjax.solver.residual import Equations, Step, packed, sensing, station_residual, stock_of
from gasjax.solver.runtime.loops import add_at, take
from gasjax.solver.tracking.local import has_pressure

# Where nothing flows, a node has what its neighbours have, by an exchange of this share of the
# typical flow.
TRACE = 1e-8
_LEVEL = 1e-6  # a station whose pressures differ by less is open
_SHUT = 1e-4  # traces, by which a part that is shut in gets its gas at the start


class Flows(NamedTuple):
    now: Ports  # from outside into each node; along each edge at its two ends [kg/s]
    passed: Passed
    pace: Float[Array, ""]  # over the step's length; zero in the steady start [1/s]
    trace: Float[Array, ""]  # [kg/s]
    exchange: Float[Array, " edge"]  # that, or less through a station that is shut
    is_cell: Bool[Array, " edge"]
    is_tap: Bool[Array, " edge"]
    density: Float[Array, " edge"]  # of the cells [kg/m³]


def flows_of(
    equations: Equations, step: Step, pressure: Ports, flow: Float[Array, " edge"]
) -> Flows:
    assert equations.tracking and equations.tracking.conduits and step.last and step.last.gas
    conduits, layout, data = equations.tracking.conduits, equations.layout, step.data
    steady = data.rate == 0
    is_cell, is_tap = equations.cells.volume > 0, layout.left == layout.right
    density = stock_of(equations, pressure, flow).density
    packing = packed(equations, step, density) + (step.source.packing if step.source else 0.0)
    half = jnp.where(is_cell, packing / 2, 0.0)
    density, start, end = (density, flow + half, flow - half)
    entering, leaving = at_ends(layout.tails, conduits, start, end)
    drawn = entering
    if equations.stations.capped:
        drawn += take(widened(_offtake(equations, step, pressure, flow), flow.size), conduits.heads)
    needed = at_nodes(conduits, equations.held.size, drawn, -leaving)
    is_open = has_pressure(equations) | equations.tracking.sources.has_volume
    now = Ports(jnp.where(is_open, needed, -data.boundary), start, end)
    # The scheme's own rule adds the flows up, so that they fill the cells exactly.
    per_rate = jnp.where(steady, 0.0, 1 / jnp.where(steady, 1.0, data.rate))
    passed = jax.tree.map(
        lambda flow, old: (flow - data.past[1] * old) * per_rate,
        Passed(now.node, now.start, leaving),
        step.last.gas.passed,
    )
    is_level = jnp.abs(pressure.end - pressure.start) < _LEVEL * pressure.start
    # BDF2's weights tell how many times as long this step is as the last, and so its length.
    memory = -data.past[1] * per_rate
    growth = memory + jnp.sqrt(positive(memory * (1 + memory)))
    trace, pace = TRACE * equations.typical_flow, data.rate * (1 + growth) / (1 + 2 * growth)
    exchange = trace * jnp.where(is_cell | is_level, 1.0, _SHUT * steady)
    return Flows(now, passed, pace, trace, exchange, is_cell, is_tap, density)


def _offtake(
    equations: Equations, step: Step, pressure: Ports, flow: Float[Array, " edge"]
) -> Float[Array, " station"]:
    """What the stations take from their first nodes. What a source feeds is from outside."""
    own = (values[: equations.stations.kind.size] for values in (*pressure[1:], flow))
    offtake = station_residual(equations, sensing(equations, step, pressure), *own).offtake
    taps = equations.stations.laws.taps
    assert taps and offtake is not None
    return jnp.where(taps.source | ((step.data.rate == 0) & (taps.volume > 0)), 0.0, offtake)


def at_ends(
    tails: Array, conduits: Conduits, start: Float[Array, " edge"], end: Float[Array, " edge"]
) -> tuple[Float[Array, " chain"], Float[Array, " chain"]]:
    return take(start, conduits.heads), take(end, tails)


def at_nodes(
    conduits: Conduits, nodes: int, start: Float[Array, " chain"], end: Float[Array, " chain"]
) -> Float[Array, " node"]:
    """The sums of what the chains have at their ends."""
    values = jnp.where(jnp.tile(conduits.used, 2), jnp.concatenate([start, end]), 0.0)
    return add_at(jnp.zeros(nodes), jnp.concatenate([conduits.start, conduits.end]), values)


def neighbours(
    layout: Layout, values: Float[Array, "*n edge"]
) -> tuple[Float[Array, "*n edge"], Float[Array, "*n edge"]]:
    """Those of the edges before and after each in its chain. At an end, its own."""
    begins, ends = layout.chains.begins, layout.chains.ends
    behind, ahead = (jnp.roll(values, way * begins.shape[1], axis=-1) for way in (1, -1))
    return jnp.where(begins.ravel(), values, behind), jnp.where(ends.ravel(), values, ahead)


def positive(values: Array) -> Array:
    return jnp.where(values > 0, values, 0.0)
