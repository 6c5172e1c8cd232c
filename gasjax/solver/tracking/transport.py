"""All that the gas carries through one step, and what is recorded of it."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from gasjax.network.limits import LINEPACK
from gasjax.physics.arrays import Array
from gasjax.physics.components import COMPONENTS
from gasjax.physics.stations import Laws
from gasjax.solver.carried import Carried, Medium
from gasjax.solver.linear import Ports
from gasjax.solver.residual import Equations, Record, Step, Stock, linepack, observe
from gasjax.solver.runtime.loops import take
from gasjax.solver.tracking import heat, shares
from gasjax.solver.tracking.flows import flows_of, positive
from gasjax.solver.tracking.local import admissible, localised, per_stated
from gasjax.solver.tracking.shares import Content, Shares

_HYDROGEN = COMPONENTS["hydrogen"].molar_mass / 1000  # [kg/mol]


def transported(
    equations: Equations,
    step: Step,
    content: Content,
    medium: Medium,
    pressure: Ports,
    flow: Float[Array, " edge"],
    with_heat: Bool[Array, ""] | None = None,
) -> Carried:
    """By these flows. The equations and the step are `localised` to the `medium`."""
    assert equations.tracking and step.last and step.last.gas and step.feed
    flows, old = flows_of(equations, step, pressure, flow), step.last.gas
    found = Shares(old.medium.shares, old.end_shares, old.medium.node_shares, old.stored)
    if equations.tracking.gases:
        found = shares.carried(equations, step, content, flows)
    medium = Medium(found.in_edges, found.at_nodes, *medium[2:])

    def warmed() -> tuple[Medium, Array | None]:
        warm = heat.warmed(equations, step, medium, pressure, flow, flows, found)
        mean = (pressure.start + pressure.end) / 2
        own = warm.in_edges, warm.at_points, mean, warm.stiffening
        return Medium(*medium[:2], *own), warm.warming

    if not equations.tracking.is_heated:
        warming = None
    elif with_heat is None:
        medium, warming = warmed()
    else:
        medium, warming = lax.cond(with_heat, warmed, lambda: (medium, old.warming))
    fed = step.feed.shares
    return Carried(medium, found.at_ends, found.stored, fed, flows.now.node, flows.passed, warming)


def observed(
    equations: Equations,
    step: Step,
    medium: Medium | None,
    pressure: Ports,
    flow: Float[Array, " edge"],
    gas: Carried | None,
) -> tuple[Stock, Record]:
    """`observe` a step that was solved with this `medium`. Records are in real kilograms."""
    equations, step = localised(equations, step, medium)
    stock, record = observe(equations, step, pressure, flow)
    if gas:
        stock, record = _with_gas(equations, medium or gas.medium, gas, stock, record)
    if not (equations.rules and step.memory):
        return stock, record
    memory = equations.rules.advanced(step.memory, step.data, record.pressure, record.inflow)
    return stock._replace(memory=memory), record._replace(memory=memory)


def _with_gas(
    equations: Equations, medium: Medium, gas: Carried, stock: Stock, record: Record
) -> tuple[Stock, Record]:
    tracking = equations.tracking
    assert tracking
    mixture, layout = tracking.mixture, equations.layout
    at_start, at_end = map(mixture.weight, gas.end_shares)
    at_nodes = admissible(gas.medium.node_shares)
    at_start = _with_cuts(equations, medium.node_shares, at_start)
    molar, temperature = mixture.molar(at_nodes), gas.medium.point_temperature
    quality = {
        name: temperature[: record.pressure.size] if name == "temperature" else getattr(molar, name)  # type: ignore[index]
        for name in tracking.qualities
    }
    hydrogen = positive(gas.supplied) * mixture.molar(gas.fed).hydrogen
    fed = equations.scale * hydrogen.sum() * _HYDROGEN / mixture.gases.mass[0]
    stock = stock._replace(gas=gas)
    real, packed = linepacks(equations, stock)
    if zones := equations.zones:
        counted, blend = equations.cells.volume * stock.density, gas.medium.shares
        worth = zones.worth(mixture.molar(blend), mixture.molar(jnp.zeros_like(blend[:, :1])))
        watched = record.watched | {LINEPACK.name: zones.sum(counted * worth)}
        mass = zones.sum(counted * mixture.weight(blend))
        record = record._replace(zone_mass=mass, watched=watched)
    return stock, record._replace(
        inflow=record.inflow * take(at_start, layout.first),
        outflow=record.outflow * take(at_end, layout.last),
        linepack=real,
        cost=jnp.where(tracking.counts_hydrogen, fed, record.cost),
        share=at_nodes,
        packed=packed,
        quality=quality,
    )


def linepacks(
    equations: Equations, stock: Stock
) -> tuple[Float[Array, ""], Float[Array, ""] | None]:
    """In real kilograms; and by mole, if the gas is tracked."""
    counted = linepack(equations, stock.density)
    if not (stock.gas and equations.tracking):
        return counted, None
    weight = equations.tracking.mixture.weight(stock.gas.medium.shares)
    return linepack(equations, stock.density * weight), counted


def _with_cuts(
    equations: Equations, shares: Float[Array, "gas node"], weights: Float[Array, " edge"]
) -> Float[Array, " edge"]:
    """What a floor cuts counts as its demand is stated, and not by its `weights`."""
    layout, taps = equations.layout, equations.stations.laws.taps
    if not (taps and equations.tracking):
        return weights
    own = slice(taps.source.size)
    counted = take(per_stated(equations.tracking, shares), layout.left[own])  # zero if it is spare
    is_floor = (layout.left == layout.right)[own] & ~taps.source & ~taps.store & (counted > 0)
    is_floor &= equations.stations.kind == Laws._fields.index("taps")
    stated = 1 / jnp.where(is_floor, counted, 1.0)
    return jnp.asarray(weights).at[own].set(jnp.where(is_floor, stated, weights[own]))
