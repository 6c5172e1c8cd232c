"""The temperature, carried through one step.

    ρ cp DT/Dt = (1 + ρ cp μ) ∂p/∂t + ρ cp μ v ∂p/∂x − ρ g v ∂h/∂x − (4 U/D) (T − T_soil)

A cell has a temperature at each end, and takes in that of the point upstream (discontinuous
Galerkin, lumped). That is of second order, and makes no wiggles in a steady flow on any mesh. Nodes
mix enthalpy, and a store is a stirred tank. Each call is one step of Newton's method from the
temperatures of the `Medium`.

Like any linear scheme of that order, it would overshoot at a front. Two limiters keep each new
temperature a mean of old ones, of those upstream and of what the sources make: one on how far BDF2
carries the last step on, and one on the slope in a cell.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from gasjax.physics.arrays import Array
from gasjax.physics.laws import greatest, least
from gasjax.physics.mixture import Caloric, within
from gasjax.solver import linear
from gasjax.solver.carried import Medium, Sides, Warmth
from gasjax.solver.linear import Matrix, Ports
from gasjax.solver.residual import Equations, Step, at_ports, operating_point, sensing
from gasjax.solver.runtime.loops import add_at, take
from gasjax.solver.tracking.flows import Flows, neighbours, positive
from gasjax.solver.tracking.shares import Shares

COLDEST, HOTTEST = 80.0, 1600.0  # [K] bounds for iterates
_PINNED, _ALONE = 1e20, 1e-6  # weights, in traces: of a volume, and of a node that nothing reaches
_SLACK = 1e-4  # [K] of the limiters, which so leave alone what is smooth or only rounding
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

    if equations.stations.laws.taps:
        holding, gained, of_stores = _in_stores(equations, step, pressure, flows, gas, points)
        storage, heat = storage + holding, heat + gained
        stiffening = lax.dynamic_update_slice(stiffening, lax.stop_gradient(of_stores), [0])

    def at_side(k: int, is_outer: Array, edges: Array, is_downstream: Array) -> list[Array]:
        """Each point has the mean of what arrives there. Between cells, that is all."""
        weight = jnp.where(is_outer.ravel(), 0.0, arriving[k] * gas.heat_capacity)
        inner = weight, weight * ends.slopes[k], weight * (ends.values[k] - points[1 + k])
        inner = _terms(is_downstream, *inner)
        own = _terms(take(is_downstream, edges), *(one[k] for one in outer))
        used = (jnp.where(conduits.used, one, 0.0) for one in own)
        return [add_at(one, edges, other) for one, other in zip(inner, used, strict=True)]

    linked, own, excess = zip(
        at_side(0, layout.chains.begins, conduits.heads, ~forwards),
        at_side(1, layout.chains.ends, layout.tails, forwards),
        strict=True,
    )
    change = linear.balance(layout, *(Matrix(*linked, *own), storage, Ports(-heat, *excess)), True)

    moved = jnp.where(forwards, change.start, change.end)
    start, end = (
        within(value + slope * moved, COLDEST, HOTTEST) for value, slope in zip(*ends, strict=True)
    )
    inside = jnp.where(layout.chains.begins.ravel(), 0.0, change.start)
    mean, warming, inside = ((start + end) / 2, end - start, inside)
    beside = jnp.where(forwards, *neighbours(layout, mean))
    warming = _limited_warming(step, forwards, mean, warming, upstream + moved, beside)
    at_points = medium.point_temperature + jnp.concatenate([change.node, inside])
    return Temperatures(mean, warming, within(at_points, COLDEST, HOTTEST), stiffening)


def _limited_warming(
    step: Step, forwards: Array, mean: Array, warming: Array, upstream: Array, beside: Array
) -> Array:
    """So that a cell's upstream end stays between its mean and the point or the cell there."""
    sign = jnp.where(forwards, -2.0, 2.0)
    bounds = upstream - mean, beside - mean
    cut = _beyond(warming / sign, least(*bounds), greatest(*bounds), _SLACK)
    return warming - sign * cut * (1 - step.sharpening.space if step.sharpening else 1.0)


def _beyond(value: Array, low: Array, high: Array, slack: Array | float) -> Array:
    """By how much it lies outside the range that holds these two and zero."""
    return value - within(value, -positive(-low) - slack, positive(high) + slack)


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
    assert step.last and step.last.gas and step.last.gas.warmth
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
        soil += sum(take(step.feed.soil, own) for own in walls.between) / 2
    rise = rate * (pressure.start + pressure.end) / 2 - past.pressure
    expansion = 1 - density * gas.per_pressure  # T times the thermal one
    heat = conductance * soil + volume * expansion * rise
    heat -= flow * (gas.per_pressure * (pressure.end - pressure.start) + cells.weighed(cells.lift))

    # Without the lumping the scheme is of third order, which gives its error.
    shared = step.sharpening.space / 6 if step.sharpening else 0.0
    own, holding, half = 0.5 - shared, capacity * rate + conductance, advection / 2
    diagonal, across = holding * own + half, holding * shared
    inverse = 1 / (diagonal**2 - (across + half) * (across - half))

    def solved(heats: Array) -> Array:
        """The ends' temperatures, the upstream one first, from the heats there [W]."""
        first, second = own * heats + shared * heats[::-1]
        return inverse * jnp.stack(
            [
                diagonal * first - (across + half) * second,
                diagonal * second - (across - half) * first,
            ]
        )

    def at_ends(warmth: Warmth) -> Array:
        tilt = jnp.where(forwards, warmth.warming, -warmth.warming) / 2
        return jnp.stack([warmth.temperature - tilt, warmth.temperature + tilt])

    # BDF2 carries the last step's change on, but here no further than the cell goes without that.
    last = at_ends(step.last.gas.warmth)
    slopes = inverse * advection * jnp.stack([diagonal, half - across])
    plain = solved(heat + capacity * rate * last) + slopes * upstream
    memory, reach = at_ends(past) - rate * last, rate * (plain - last)
    cut = _beyond(memory, reach, reach, rate * _SLACK)
    kept = memory - cut * (1 - step.sharpening.time if step.sharpening else 1.0)
    values = plain + solved(capacity * kept)
    slopes += solved(jnp.where(cut * reach > 0, capacity * rate * slopes, 0.0))
    # A station passes on what it gets.
    found = [
        Sides(*(jnp.where(flows.is_cell, x, passed) for x in _in_order(forwards, *pair)))
        for pair, passed in ((values, upstream), (slopes, 1.0))
    ]
    stiffening = rate * volume * expansion**2 / (holding * upstream)
    return (_Ends(*found), lax.stop_gradient(stiffening))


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
        return jnp.stack(taken, axis=-2)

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
    joined = [jnp.concatenate(part, axis=-1) for part in zip(*states, strict=True)]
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
    held = capacity * flows.trace * _ALONE
    return (
        chains,
        supplied * capacity + held,
        supplied * (feed - mixed) + held * (fed - points.node),
    )


def _in_stores(
    equations: Equations, step: Step, pressure: Ports, flows: Flows, gas: Caloric, points: Ports
) -> tuple[Float[Array, " node"], Float[Array, " node"], Float[Array, " station"]]:
    """What they add to the balances of their nodes, as in `_at_nodes`; and their stiffening.

    A store's tap has its state. Its walls are a sphere's, and one that starts at a given pressure
    starts at their temperature.
    """
    taps, tracking = equations.stations.laws.taps, equations.tracking
    assert (
        taps and tracking and step.past.warmth and step.feed and step.feed.temperature is not None
    )
    own, rate = slice(taps.volume.size), step.data.rate
    nodes, past, density = equations.layout.left[own], step.past.warmth, flows.density[own]
    now, is_store = points.start[own], taps.volume > 0
    surface = (36 * jnp.pi * jnp.where(is_store, taps.volume, 1.0) ** 2) ** (1 / 3)
    pinned = ((rate == 0) & (taps.pressure > 0)) * _PINNED * flows.trace * gas.heat_capacity[own]
    walls = is_store * (surface * take(tracking.sources.transfer, nodes) + pinned)
    capacity = taps.volume * density * gas.heat_capacity[own]
    rise = rate * pressure.start[own] - past.pressure[own]
    expansion, holding = 1 - density * gas.per_pressure[own], walls + rate * capacity
    heat = taps.volume * expansion * rise
    heat += walls * (take(step.feed.temperature, nodes) - now)
    heat -= capacity * (rate * now - past.temperature[own])
    none = jnp.zeros_like(pressure.node)
    stiffening = rate * taps.volume * expansion**2 / jnp.where(holding > 0, holding * now, 1.0)
    return add_at(none, nodes, holding), add_at(none, nodes, heat), stiffening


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
