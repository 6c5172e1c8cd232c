"""The discrete equations of one time step. Solve, gradient and error indicators all use these.

The box scheme has a pressure and a flow at each end of a cell. Here a cell has its mean flow q as
the unknown. The mass that it packs away per second, m, gives the flows at its ends as q ± m/2,
so the cell's mass balance holds by construction and the balance at each point remains.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree, UInt

from gasjax.network.limits import LINEPACK, VELOCITY
from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import OperatingPoint, greatest
from gasjax.physics.pipe import EULER, SEMILINEAR, Stretch, up_to_sonic
from gasjax.physics.stations import Stations
from gasjax.solver.carried import Carried, Feed, Local, Tracking, Warmth
from gasjax.solver.floating import Floating
from gasjax.solver.layout import Layout
from gasjax.solver.linear import Ports
from gasjax.solver.rules import Memory, Rules
from gasjax.solver.runtime.loops import take
from gasjax.solver.system import Remotes
from gasjax.solver.zones import Zones

HELD = 1e30  # [kg/s/Pa] a given pressure is a storage that nothing can fill


class Equations(eqx.Module):
    """The coefficients that all steps share."""

    fluid: Fluid
    cells: Stretch  # of no length where the edge is a station
    stations: Stations
    remotes: Remotes | None
    layout: Layout
    held: Bool[Array, " node"]
    offered: Bool[Array, " node"] | None  # its pressure is given, and a tap holds it if it can
    node_storage: Float[Array, " node"]  # [kg/s/Pa] in the Jacobian
    starting_slope: Float[Array, " edge"]  # pressure loss per flow at a slow speed [Pa s/kg]
    typical_flow: Float[Array, ""]  # [kg/s]
    typical_pressure: Float[Array, ""]  # [Pa]
    impedance: Float[Array, ""]  # their ratio [Pa s/kg]
    scale: Float[Array, ""]  # of the objective
    stragglers: Float[Array, ""]  # these two are for `newton`
    leeway: Float[Array, ""]
    convects: bool = eqx.field(static=True)  # any cell may have that term, or be asked about it
    watches_velocity: bool = eqx.field(static=True)
    zones: Zones | None
    rules: Rules | None
    floating: Floating | None
    tracking: Tracking | None = None
    local: Local | None = None  # see `tracking.local`


class Data(NamedTuple):
    """What is given for one step."""

    number: UInt[Array, ""]
    rate: Float[Array, ""]
    past: Float[Array, " 2"]
    models: Int[Array, " edge"]
    boundary: Float[Array, " datum"]  # node by node, for each of `Tracking.channels`
    settings: Float[Array, " station"]  # these two as in `OperatingPoint`
    on: Bool[Array, " station"]
    given: Bool[Array, ""] | None = None  # the state is, and is not solved for: see `starts`
    load: Float[Array, " station"] | None = None  # see `OperatingPoint`
    length: Float[Array, ""] | None = None  # [s]; these two only where there are rules
    dry: Bool[Array, " datum"] | None = None  # a supply that has failed
    shifts: dict[str, Float[Array, " station"]] = {}  # see `OperatingPoint`  # noqa: RUF012
    drained: Float[Array, " edge"] | None = None  # what each cell or store loses besides [kg/m³/s]


class State(NamedTuple):
    """The unknowns at one time."""

    pressure: Float[Array, " point"]  # [Pa]
    flow: Float[Array, " edge"]  # [kg/s]
    gas: Carried | None = None
    memory: Memory | None = None


class Stock(NamedTuple):
    """What a step hands on to the next ones."""

    density: Float[Array, " edge"]  # [kg/m³]
    flow: Float[Array, " edge"]  # [kg/s]
    gas: Carried | None = None
    memory: Memory | None = None
    outlet: Float[Array, " remote"] | None = None  # [Pa] which lags behind its set point

    @classmethod
    def of(cls, equations: Equations, density: Float[Array, "*n edge"], state: State) -> "Stock":
        remotes, outlet = equations.remotes, None
        if remotes:
            outlet = state.pressure[..., equations.layout.right[remotes.unit]]
        return cls(density, state.flow, state.gas, state.memory, outlet)


class Changing(NamedTuple):
    """The part of that which is under a time derivative."""

    density: Float[Array, " edge"]
    flow: Float[Array, " edge"]
    warmth: Warmth | None
    outlet: Float[Array, " remote"] | None

    @classmethod
    def of(cls, stock: Stock) -> "Changing":
        return cls(stock.density, stock.flow, stock.gas and stock.gas.warmth, stock.outlet)


class Residual(NamedTuple):
    imbalance: Float[Array, " edge"]  # of momentum, or of a station's law
    packing: Float[Array, " edge"]  # m [kg/s]
    offtake: Float[Array, " edge"] | None = None  # what leaves the network at a station's start


class Sharpening(NamedTuple):
    """Factors, in truth zero, on what the transport leaves out. They give its error."""

    space: Float[Array, " edge"]
    time: Float[Array, " edge"]
    bend: Float[Array, "gas node"]  # no factor: the shares in the step's middle, less their chords


class Step(NamedTuple):
    """One step's equations. A time derivative is `rate · stock − past`."""

    data: Data
    past: Changing
    storage: Float[Array, " edge"]  # the switches of the models
    convection: Float[Array, " edge"]
    source: Residual | None = None  # added to the cells' residual
    drop: Float[Array, " remote"] | None = None  # see `sensing`
    last: Stock | None = None  # these three only where the gas is tracked
    feed: Feed | None = None
    sharpening: Sharpening | None = None
    memory: Memory | None = None  # of the rules, before the step


class Record(NamedTuple):
    """What is kept of one time."""

    pressure: Float[Array, " node"]
    inflow: Float[Array, " chain"]
    outflow: Float[Array, " chain"]
    linepack: Float[Array, ""]
    power: Float[Array, " station"]
    cost: Float[Array, ""]  # the integrand of the objective
    velocity: Float[Array, " chain"]  # at the faster end [m/s]
    zone_mass: Float[Array, " zone"] | None
    watched: dict[str, Float[Array, "..."]]  # the `Observable`s of pipes and of zones
    fuel: Float[Array, " station"] | None = None  # these two of capped stations alone
    regime: Float[Array, " station"] | None = None
    share: Float[Array, "gas node"] | None = None  # of the gases that are tracked
    packed: Float[Array, ""] | None = None  # their linepack by mole, as a mass of the first
    quality: dict[str, Float[Array, " node"]] = {}  # noqa: RUF012
    memory: Memory | None = None  # of any rules

    @property
    def starts(self) -> Float[Array, "*time compressor"] | None:
        """So far, of the units that rules switch."""
        return self.memory.starts if self.memory else None


def weigh_past(weights: Float[Array, " 2"], last: Stock, before: Stock) -> Changing:
    both = map(Changing.of, (last, before))
    return jax.tree.map(lambda a, b: weights[0] * a + weights[1] * b, *both)


def pose(equations: Equations, data: Data, last: Stock, before: Stock) -> Step:
    storage, convection = ((data.models >= model).astype(float) for model in (SEMILINEAR, EULER))
    past = weigh_past(data.past, last, before)
    if equations.rules and last.memory:
        data = equations.rules.applied(last.memory, data)
    if data.drained is not None:
        past = past._replace(density=past.density - data.drained)
    if floating := equations.floating:
        filling = floating.filling(data.boundary, data.settings, equations.cells.volume)
        past = past._replace(density=past.density - (data.rate == 0) * filling)
    return Step(data, past, storage, convection, last=last.gas and last, memory=last.memory)


def at_ports(equations: Equations, pressure: Float[Array, " point"]) -> Ports:
    layout = equations.layout
    start, end = (take(pressure, layout.left), take(pressure, layout.right))
    return Ports(pressure[: equations.held.size], start, end)


def drops(remotes: Remotes, pressure: Ports) -> Float[Array, " remote"]:
    """From the outlet of each regulator to the distant node that it holds [Pa]."""
    return pressure.end[remotes.unit] - pressure.node[remotes.node]


def sensing(equations: Equations, step: Step, pressure: Ports) -> Step:
    """The step with the `drops`, by which those regulators raise their set points."""
    return step._replace(drop=drops(equations.remotes, pressure)) if equations.remotes else step


@jax.jit  # traced once, for all its derivatives
def cell_residual(
    equations: Equations,
    step: Step,
    start: Float[Array, " edge"],
    end: Float[Array, " edge"],
    flow: Float[Array, " edge"],
) -> Residual:
    """The box scheme: every term at the mean of the cell's ends, weighted with the density."""
    cells, rate = equations.cells, step.data.rate
    at_start, at_end = equations.fluid.density(start), equations.fluid.density(end)
    density = (at_start + at_end) / 2
    packing = packed(equations, step, _stored(equations, density, start, end))
    acceleration = step.storage * (rate * flow - step.past.flow)
    rise = end - start
    if equations.convects:
        rams = [
            cells.ram_pressure(at_start, flow + packing / 2),
            cells.ram_pressure(at_end, flow - packing / 2),
        ]
        if equations.stations.laws.resistors.ends_pipe is not None:
            rams = list(map(up_to_sonic, rams, (start, end)))
        rise += step.convection * (rams[1] - rams[0])
    imbalance = density * rise + cells.loss(density, cells.friction(flow), acceleration)
    if step.source is None:
        return Residual(imbalance, packing)
    return Residual(imbalance + step.source.imbalance, packing + step.source.packing)


def packed(
    equations: Equations, step: Step, density: Float[Array, " edge"]
) -> Float[Array, " edge"]:
    """m, in the cells that now have this `density` [kg/s]."""
    return step.storage * equations.cells.volume * (step.data.rate * density - step.past.density)


def _stored(equations: Equations, density: Array, start: Array, end: Array) -> Array:
    """A cell's or a store's density, with the heat of packing that its `Medium` lacks as yet."""
    if not (local := equations.local) or local.medium.stiffening is None:
        return density
    known: Any = local.medium.pressure
    own = slice(density.size)
    return density * (1 - local.medium.stiffening[own] * ((start + end) / 2 - known[own]))


@jax.jit
def station_residual(
    equations: Equations,
    step: Step,
    start: Float[Array, " station"],
    end: Float[Array, " station"],
    flow: Float[Array, " station"],
) -> Residual:
    stations = equations.stations
    balance = stations.balance(operating_point(equations, step, start, end, flow))
    imbalance, vented, offtake, _ = balance
    if local := equations.local:
        vented, offtake = vented / local.weight, offtake * local.fuel / local.weight
    return Residual(imbalance, vented, offtake if stations.capped else None)


def operating_point(
    equations: Equations,
    step: Step,
    start: Float[Array, " station"],
    end: Float[Array, " station"],
    flow: Float[Array, " station"],
) -> OperatingPoint:
    data, settings = step.data, step.data.settings
    if (remotes := equations.remotes) and step.drop is not None:
        rise = data.rate * end[remotes.unit] - step.past.outlet
        settings = (
            jnp.asarray(settings).at[remotes.unit].add(step.drop - remotes.response_time * rise)
        )
    at = OperatingPoint(equations.fluid, data.rate == 0, settings, start, end, flow)
    at, local = at._replace(load=data.load, on=data.on, shifts=data.shifts), equations.local
    if local:
        at = at._replace(fluid=local.fluid, flow=local.weight * flow)
    if not (taps := equations.stations.laws.taps):
        return at
    given = take(data.boundary, equations.layout.right[: flow.size])
    past = step.past.density[: flow.size]
    if local:
        given, past = jnp.where(taps.source, given, local.weight * given), local.weight * past
    density = _stored(equations, at.fluid.density(end), start, end)
    return at._replace(given=given, filling=data.rate * density - past)


Law = Callable[[Equations, Step, Array, Array, Array], Residual]


def on_edges(equations: Equations, evaluate: Callable[..., PyTree], *values: PyTree) -> PyTree:
    """`evaluate(law, *values)` for every edge, each with its own `Law`."""
    own = jax.tree.map(lambda leaf: leaf[: equations.stations.kind.size], values)
    cells, stations = evaluate(cell_residual, *values), evaluate(station_residual, *own)
    return jax.tree.map(lambda a, b: lax.dynamic_update_slice(a, b, [0]), cells, stations)


def node_draw(
    equations: Equations, step: Step, pressure: Float[Array, " node"]
) -> Float[Array, " node"]:
    """The mass flow that leaves the network at each node."""
    given = step.data.boundary
    drawn = given if equations.offered is None else jnp.where(equations.offered, 0.0, given)
    return jnp.where(equations.held, HELD * (pressure - given), drawn)


def stock_of(equations: Equations, pressure: Ports, flow: Float[Array, " edge"]) -> Stock:
    fluid = equations.fluid
    density = (fluid.density(pressure.start) + fluid.density(pressure.end)) / 2
    density = _stored(equations, density, *pressure[1:])
    remotes = equations.remotes
    return Stock(density, flow, outlet=pressure.end[remotes.unit] if remotes else None)


def observe(
    equations: Equations, step: Step, pressure: Ports, flow: Float[Array, " edge"]
) -> tuple[Stock, Record]:
    layout, stations = equations.layout, equations.stations
    stock, step = stock_of(equations, pressure, flow), sensing(equations, step, pressure)
    packing = on_edges(
        equations, lambda law, *own: law(equations, step, *own).packing, *pressure[1:], flow
    )
    own = (values[: stations.kind.size] for values in (*pressure[1:], flow))
    at = operating_point(equations, step, *own)
    power, fuel, cost = stations.running(at)
    fuel, taps = fuel * equations.local.fuel if equations.local else fuel, stations.laws.taps
    inflow = take(flow, layout.first) + take(packing, layout.first) / 2
    outflow = take(flow, layout.last) - take(packing, layout.last) / 2
    at_start, at_end = map(equations.fluid.density, pressure[1:])
    velocity = take(equations.cells.per_area, layout.first) * greatest(
        abs(inflow / take(at_start, layout.first)), abs(outflow / take(at_end, layout.last))
    )
    watched, zone_mass = {VELOCITY.name: velocity} if equations.watches_velocity else {}, None
    if zones := equations.zones:
        watched[LINEPACK.name] = zone_mass = zones.sum(equations.cells.volume * stock.density)
    return stock, Record(
        pressure=pressure.node,
        inflow=inflow,
        outflow=outflow,
        velocity=velocity,
        zone_mass=zone_mass,
        watched=watched,
        linepack=linepack(equations, stock.density),
        power=power,
        cost=equations.scale * cost.sum(),
        fuel=fuel if taps else None,
        regime=stations.regime(lax.stop_gradient(at)) if taps else None,
    )


def watched_room(equations: Equations) -> dict[str, int]:
    """The sizes of what a record has `watched`."""
    room = {VELOCITY.name: equations.layout.first.size} if equations.watches_velocity else {}
    return room | ({LINEPACK.name: len(equations.zones.members)} if equations.zones else {})


def linepack(equations: Equations, density: Float[Array, " edge"]) -> Float[Array, ""]:
    # Lane by lane first, which is what XLA can vectorise.
    lanes = equations.layout.chains.begins.shape[1]
    total = (equations.cells.volume * density).reshape(-1, lanes).sum(0).sum()
    if taps := equations.stations.laws.taps:
        total += (taps.volume * density[: taps.volume.size]).sum()
    return total
