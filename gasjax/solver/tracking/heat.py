"""The temperature, carried through one step.

    ρ cp DT/Dt = (1 + ρ cp μ) ∂p/∂t + ρ cp μ v ∂p/∂x − ρ g v ∂h/∂x − (4 U/D) (T − T_soil)

A cell has a temperature at each end, and takes in that of the point upstream (discontinuous
Galerkin, lumped). That is of second order, and makes no wiggles in a steady flow on any mesh. Nodes
mix enthalpy. Each call is one step of Newton's method from the temperatures of the `Medium`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from gasjax.physics.arithmetic import together
from gasjax.physics.arrays import Array
from gasjax.physics.mixture import Caloric, within
from gasjax.solver import linear
from gasjax.solver.carried import Medium, Sides
from gasjax.solver.linear import Matrix, Ports
from gasjax.solver.residual import Equations, Step, at_ports, operating_point, sensing
from gasjax.solver.runtime.loops import add_at, take, unfused
from gasjax.solver.tracking.flows import Flows, positive
from gasjax.solver.tracking.shares import Shares

COLDEST, HOTTEST = 80.0, 1600.0  # [K] bounds for iterates
_PINNED, _ALONE = 1e20, 1e-6  # weights, in traces: of a volume, and of a node that nothing reaches
_LEAST_EFFICIENCY = 0.5  # the heat of a recycle beyond that goes to its cooler


class Temperatures(NamedTuple):
    in_edges: Float[Array, " edge"]
    warming: Float[Array, " edge"]
    at_points: Float[Array, " point"]
    stiffening: Float[Array, " edge"]  # see `Medium`


class _Ends(NamedTuple):
    """The temperatures at the start and at the end of each edge."""

    values: Sides
    slopes: Sides  # by that of the point upstream


def warmed(
    equations: Equations,
    step: Step,
    medium: Medium,
    pressure: Ports,
    flow: Float[Array, " edge"],
    flows: Flows,
    shares: Shares,
) -> Temperatures:
    tracking, layout = equations.tracking, equations.layout
    assert tracking and tracking.conduits and medium.point_temperature is not None
    assert medium.temperature is not None
    conduits = tracking.conduits
    points, forwards = at_ports(equations, medium.point_temperature), flow >= 0
    upstream = jnp.where(forwards, points.start, points.end)
    mean = (pressure.start + pressure.end) / 2
    gas = tracking.mixture.caloric(mean, medium.temperature, shares.in_edges)
    ends, stiffening = _in_cells(equations, step, pressure, flow, flows, gas, upstream)
    arriving = Sides(
        *(
            jnp.where(flows.is_tap, 0.0, positive(own) + flows.exchange)
            for own in (-flows.now.start, flows.now.end)
        )
    )
    outer, storage, heat = _at_nodes(
        equations, step, pressure, flow, flows, shares, points, ends, arriving
    )

    def at_side(k: int, is_outer: Array, edges: Array, is_downstream: Array) -> list[Array]:
        """Each point has the mean of what arrives there. Between cells, that is all."""
        weight = jnp.where(is_outer.ravel(), 0.0, arriving[k] * gas.heat_capacity)
        inner = weight, weight * ends.slopes[k], weight * (ends.values[k] - points[1 + k])
        inner = together(_terms(is_downstream, *inner))
        own = together(_terms(take(is_downstream, edges), *(one[k] for one in outer)))
        used = (jnp.where(conduits.used, one, 0.0) for one in own)
        return [add_at(one, edges, other) for one, other in zip(inner, used, strict=True)]

    linked, own, excess = zip(
        at_side(0, layout.chains.begins, conduits.heads, ~forwards),
        at_side(1, layout.chains.ends, layout.tails, forwards),
        strict=True,
    )
    change = linear.balance(
        layout, *unfused((Matrix(*linked, *own), storage, Ports(-heat, *excess))), True
    )

    moved = jnp.where(forwards, change.start, change.end)
    start, end = (
        within(value + slope * moved, COLDEST, HOTTEST) for value, slope in zip(*ends, strict=True)
    )
    inside = jnp.where(layout.chains.begins.ravel(), 0.0, change.start)
    mean, warming, inside = unfused(together(((start + end) / 2, end - start, inside)))
    at_points = medium.point_temperature + unfused(jnp.concatenate([change.node, inside]))
    return Temperatures(mean, warming, within(at_points, COLDEST, HOTTEST), stiffening)


def _terms(
    is_downstream: Array, weight: Array, follows: Array, excess: Array
) -> tuple[Array, Array, Array]:
    """Of a balance of heat, as a `Matrix` and its draws have them. See `_at_nodes`."""
    return jnp.where(is_downstream, follows, 0.0), jnp.maximum(weight - follows, -weight), -excess


def _in_cells(
    equations: Equations,
    step: Step,
    pressure: Ports,
    flow: Float[Array, " edge"],
    flows: Flows,
    gas: Caloric,
    upstream: Float[Array, " edge"],
) -> tuple[_Ends, Float[Array, " edge"]]:
    assert equations.tracking and equations.tracking.walls and step.feed and step.past.warmth
    walls, cells, rate, past = (
        equations.tracking.walls,
        equations.cells,
        step.data.rate,
        step.past.warmth,
    )
    density, volume, forwards = flows.density, step.storage * cells.volume, flow >= 0
    capacity, advection = volume * density * gas.heat_capacity, jnp.abs(flow) * gas.heat_capacity
    conductance = walls.conductance + flows.trace * gas.heat_capacity
    soil = walls.soil
    if walls.between and step.feed.soil is not None:
        soil += sum(unfused(take(step.feed.soil, own)) for own in walls.between) / 2
    rise = rate * (pressure.start + pressure.end) / 2 - past.pressure
    expansion = 1 - density * gas.per_pressure  # T times the thermal one
    heat = conductance * soil + volume * expansion * rise
    heat -= flow * (gas.per_pressure * (pressure.end - pressure.start) + cells.weighed(cells.lift))
    heat, tilt = heat + capacity * past.temperature, capacity * past.warming / 2
    first, second = _in_order(forwards, heat - tilt, heat + tilt)

    # Without the lumping the scheme is of third order, which gives its error.
    shared = step.sharpening.space / 6 if step.sharpening else 0.0
    own, holding, half = 0.5 - shared, capacity * rate + conductance, advection / 2
    diagonal, across = holding * own + half, holding * shared
    first, second = (
        own * first + shared * second + advection * upstream,
        shared * first + own * second,
    )
    inverse = 1 / (diagonal**2 - (across + half) * (across - half))
    values = (
        diagonal * first - (across + half) * second,
        diagonal * second - (across - half) * first,
    )
    slopes = diagonal * advection, (half - across) * advection
    # A station passes on what it gets.
    found = [
        Sides(*(jnp.where(flows.is_cell, inverse * x, passed) for x in _in_order(forwards, *pair)))
        for pair, passed in ((values, upstream), (slopes, 1.0))
    ]
    stiffening = rate * volume * expansion**2 / (holding * upstream)
    return unfused(together((_Ends(*found), lax.stop_gradient(stiffening))))


def _in_order(forwards: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """From the start and the end to upstream and downstream, or back."""
    return jnp.where(forwards, first, second), jnp.where(forwards, second, first)


def _at_nodes(
    equations: Equations,
    step: Step,
    pressure: Ports,
    flow: Float[Array, " edge"],
    flows: Flows,
    shares: Shares,
    points: Ports,
    ends: _Ends,
    arriving: Sides,
) -> tuple[tuple[Array, Array, Array], Float[Array, " node"], Float[Array, " node"]]:
    """The balance of enthalpy: for each end of a chain, and then for what is fed.

    For the first, how it falls with the node's temperature and rises with that upstream [W/K],
    and what it is [W]. For the second, the first and the last of those.
    """
    tracking = equations.tracking
    assert tracking and tracking.conduits and tracking.walls and step.feed
    conduits, fed, nodes = tracking.conduits, step.feed.temperature, pressure.node.size
    assert fed is not None
    edges, ahead = (
        jnp.stack([conduits.heads, equations.layout.tails]),
        jnp.stack([conduits.start, conduits.end]),
    )
    stations, side = tracking.walls.cooler.size, jnp.arange(2)[:, None]

    def of_chains(sides: Any) -> Array:
        taken = [take(own, (..., places)) for own, places in zip(sides, edges, strict=True)]
        return jnp.stack(unfused(taken), axis=-2)

    def at_stations(values: Array, spare: float) -> Array:
        return take(jnp.pad(values, (0, flow.size - stations), constant_values=spare), edges)

    # What a station passes has the state of its inlet. A cooler has it at the outlet's pressure.
    at_ends, tails = of_chains(pressure[1:]), edges[1]
    upstream = jnp.where(take(flow, tails) >= 0, at_ends[0], at_ends[1])
    arrives_at = jnp.where(take(flows.is_cell, tails), at_ends, upstream)
    blends = of_chains(shares.at_ends).reshape(tracking.gases, edges.size)
    temperatures = of_chains(ends.values)
    states = [
        (pressure.node, points.node, shares.at_nodes),
        (pressure.node, fed, step.feed.shares),
        (arrives_at.ravel(), temperatures.ravel(), blends),
        (pressure.end[:stations], tracking.walls.cooler, shares.in_edges[:, :stations]),
    ]
    joined = unfused([jnp.concatenate(part, axis=-1) for part in zip(*states, strict=True)])
    found = tracking.mixture.caloric(*joined)[:2]
    cuts = [nodes, 2 * nodes, 2 * nodes + edges.size]
    (mixed, feed, arrival, cooled), (capacity, _, own_capacity, _) = (
        jnp.split(one, cuts) for one in found
    )

    work = (side == 1) * at_stations(_work(equations, step, pressure, flow, flows), 0.0)
    enthalpy, most = arrival.reshape(2, -1) + work, at_stations(cooled, jnp.inf)
    is_cooled = (side == 1) & (enthalpy > most)
    weight, slope = of_chains(arriving), own_capacity.reshape(2, -1) + work / temperatures
    chains = (
        weight * take(capacity, ahead),
        jnp.where(is_cooled, 0.0, weight * slope * of_chains(ends.slopes)),
        weight * (jnp.where(is_cooled, most, enthalpy) - take(mixed, ahead)),
    )
    supplied = positive(flows.now.node)
    held = capacity * flows.trace * jnp.where(tracking.sources.has_volume, _PINNED, _ALONE)
    return (
        chains,
        supplied * capacity + held,
        supplied * (feed - mixed) + held * (fed - points.node),
    )


def _work(
    equations: Equations, step: Step, pressure: Ports, flow: Float[Array, " edge"], flows: Flows
) -> Float[Array, " station"]:
    """What a compressor adds to the gas that it lifts: its head over its efficiency [J/kg]."""
    assert equations.local
    own = [values[: equations.stations.kind.size] for values in (*pressure[1:], flow)]
    at = operating_point(equations, sensing(equations, step, pressure), *own)
    lifts = (at.flow > 100 * flows.trace) & (at.outlet > at.inlet)
    work = equations.stations.running(at)[0] / jnp.where(lifts, at.flow, 1.0)
    if machines := equations.stations.laws.compressors.machines:
        kappa = 1 - 1 / at.fluid.isentropic_exponent
        head = (
            at.fluid.z(at.inlet) * at.fluid.specific_energy * ((at.outlet / at.inlet) ** kappa - 1)
        )
        most = take(head / (kappa * _LEAST_EFFICIENCY), machines.unit)
        work = jnp.asarray(work).at[machines.unit].set(jnp.minimum(take(work, machines.unit), most))
    return jnp.where(lifts, work * equations.local.weight, 0.0)
