"""The discrete equations of one time step. Solve, gradient and error indicators all use these.

The box scheme has a pressure and a flow at each end of a cell. Here a cell has its mean flow q as
the unknown. The mass that it packs away per second, m, gives the flows at its ends as q ± m/2,
so the cell's mass balance holds by construction and the balance at each point remains.
"""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.physics.gas import Fluid
from gasjax.physics.pipe import EULER, SEMILINEAR, Stretch
from gasjax.physics.stations import Throttle
from gasjax.solver.layout import Layout
from gasjax.solver.loops import apart, row, take
from gasjax.solver.system import Stations

HELD = 1e30  # [kg/s/Pa] a given pressure is a storage that nothing can fill


class Equations(eqx.Module):
    """The coefficients that all steps share."""

    fluid: Fluid
    cells: Stretch
    stations: Stations
    layout: Layout
    models: Int[Array, "window cell"]
    held: Bool[Array, " node"]
    typical_flow: Float[Array, ""]  # [kg/s]
    typical_pressure: Float[Array, ""]  # [Pa]
    counts: tuple[int, ...] = eqx.field(static=True)  # of cells and of each kind of station


class Data(NamedTuple):
    """What is given for one step."""

    window: Int[Array, ""]
    rate: Float[Array, ""]
    past: Float[Array, " 2"]
    boundary: Float[Array, " node"]
    settings: tuple[Array, Array, Throttle, None]  # one per kind of station


class State(NamedTuple):
    """The unknowns at one time."""

    pressure: Float[Array, " point"]  # [Pa]
    flow: Float[Array, " edge"]  # [kg/s]


class Stock(NamedTuple):
    """The quantities under a time derivative."""

    density: Float[Array, " cell"]  # [kg/m³]
    flow: Float[Array, " cell"]  # [kg/s]


class Residual(NamedTuple):
    imbalance: Float[Array, " edge"]  # of momentum, or of a station's law
    packing: Float[Array, " edge"]  # m [kg/s]


class Step(NamedTuple):
    """One step's equations. A time derivative is `rate · stock − past`."""

    data: Data
    past: Stock
    storage: Float[Array, " cell"]  # the switches of the models
    convection: Float[Array, " cell"]
    source: Residual | None = None  # added to the cells' residual


class Record(NamedTuple):
    """What is kept of one time."""

    pressure: Float[Array, " node"]
    inflow: Float[Array, " chain"]
    outflow: Float[Array, " chain"]
    linepack: Float[Array, ""]


def weigh_past(weights: Float[Array, " 2"], last: Stock, before: Stock) -> Stock:
    return jax.tree.map(lambda a, b: weights[0] * a + weights[1] * b, last, before)


def pose(equations: Equations, data: Data, last: Stock, before: Stock) -> Step:
    models = row(equations.models, data.window)
    storage, convection = ((models >= model).astype(float) for model in (SEMILINEAR, EULER))
    return Step(data, weigh_past(data.past, last, before), storage, convection)


def at_ends(
    layout: Layout, pressure: Float[Array, " point"]
) -> tuple[Float[Array, " edge"], Float[Array, " edge"]]:
    return apart((take(pressure, layout.left), take(pressure, layout.right)))


def cell_residual(
    equations: Equations,
    step: Step,
    start: Float[Array, " cell"],
    end: Float[Array, " cell"],
    flow: Float[Array, " cell"],
) -> Residual:
    """The box scheme: every term at the mean of the cell's ends, weighted with the density."""
    cells, rate = equations.cells, step.data.rate
    at_start, at_end = equations.fluid.density(start), equations.fluid.density(end)
    density = (at_start + at_end) / 2
    packing = step.storage * cells.volume * (rate * density - step.past.density)
    acceleration = step.storage * (rate * flow - step.past.flow)
    ram = cells.ram_pressure(at_end, flow - packing / 2)
    ram -= cells.ram_pressure(at_start, flow + packing / 2)
    imbalance = density * (end - start + step.convection * ram)
    imbalance += cells.loss(density, cells.friction(flow), acceleration)
    if step.source is None:
        return Residual(imbalance, packing)
    return Residual(imbalance + step.source.imbalance, packing + step.source.packing)


def residual(
    equations: Equations,
    step: Step,
    start: Float[Array, " edge"],
    end: Float[Array, " edge"],
    flow: Float[Array, " edge"],
) -> Residual:
    """The law of every edge, each from its own two pressures and its own flow."""
    bounds = itertools.pairwise(itertools.accumulate(equations.counts, initial=0))
    in_cells, *in_stations = ((start[a:b], end[a:b], flow[a:b]) for a, b in bounds)
    cells = apart(cell_residual(equations, step, *in_cells))
    kinds: tuple[Any, ...] = equations.stations
    stations = [
        kind.imbalance(equations.fluid, setting, *values)
        for kind, setting, values in zip(kinds, step.data.settings, in_stations, strict=True)
        if values[0].size
    ]
    _, compressors, valves, _, resistors = equations.counts
    vented = equations.stations.control_valves.vented(step.data.settings[2], *in_stations[2][:2])
    packing = [cells.packing, jnp.zeros(compressors + valves), vented, jnp.zeros(resistors)]
    return Residual(jnp.concatenate([cells.imbalance, *stations]), jnp.concatenate(packing))


def node_draw(
    equations: Equations, step: Step, pressure: Float[Array, " point"]
) -> Float[Array, " node"]:
    """The mass flow that leaves the network at each node."""
    given = step.data.boundary
    return jnp.where(equations.held, HELD * (pressure[: given.size] - given), given)


def stock_of(equations: Equations, state: State) -> Stock:
    cells = equations.counts[0]
    start, end = at_ends(equations.layout, state.pressure)
    density = (equations.fluid.density(start[:cells]) + equations.fluid.density(end[:cells])) / 2
    return Stock(density, state.flow[:cells])


def observe(equations: Equations, step: Step, state: State) -> tuple[Stock, Record]:
    layout = equations.layout
    packing = residual(equations, step, *at_ends(layout, state.pressure), state.flow).packing
    stock = stock_of(equations, state)
    return stock, Record(
        pressure=state.pressure[: equations.held.size],
        inflow=take(state.flow + packing / 2, layout.first),
        outflow=take(state.flow - packing / 2, layout.last),
        linepack=jnp.sum(equations.cells.volume * stock.density),
    )
