"""Nodes, and the edges between them. Attributes are SI."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, StrictBool

from gasjax.network.gas import EnergyBasis, Transfer
from gasjax.network.links import Link
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted
from gasjax.schema.series import (
    ALWAYS,
    Series,
    StepSeries,
    at_first,
    source_of,
    statement_of,
    values_in,
    with_source,
)
from gasjax.schema.table import Table
from gasjax.schema.units import show
from gasjax.schema.values import (
    MAX_PRESSURE,
    Diameter,
    Factor,
    FlowSeries,
    Id,
    NamedSeries,
    NonNegative,
    Number,
    PressureSeries,
    Quantity,
    QuantitySeries,
    Switching,
    Temperature,
    Varying,
)

Feed = Annotated[
    str | Mapping[str, Series], NamedSeries(each=QuantitySeries(least=0, most=1), takes_name=True)
]
TemperatureSeries = Annotated[Series, QuantitySeries(units.TEMPERATURE, least=100, most=1500)]
EnergyDensity = Annotated[float | Series, Varying(units.ENERGY_DENSITY, least=1e5, most=1e9)]
Amount = Annotated[float | Series, Varying(units.MASS, above=0)]
Pressure = Annotated[float | Series, Varying(units.PRESSURE, least=0)]
Warmth = Annotated[float | Series, Varying(units.TEMPERATURE, least=100, most=1500)]
Speed = Annotated[float | Series, Varying(units.VELOCITY, above=0, most=2e3)]
_BOUNDED = {
    "pressure": units.PRESSURE,
    "calorific_value": units.ENERGY_DENSITY,
    "wobbe": units.ENERGY_DENSITY,
    "temperature": units.TEMPERATURE,
}


class Node(Table):
    """A junction, with at most one of a given pressure, a demand and a supply."""

    _exclusive: ClassVar = ("pressure", "demand", "supply")

    pressure: PressureSeries | None = Field(
        default=None, description="Given absolute pressure [Pa]."
    )
    demand: FlowSeries | None = Field(default=None, description="Gas taken out [kg/s].")
    supply: FlowSeries | None = Field(default=None, description="Gas fed in [kg/s].")
    height: Annotated[float, Quantity(units.HEIGHT, least=-2e4, most=2e4)] = Field(
        default=0.0, description="Height above the sea [m]."
    )
    pressure_min: Pressure | None = Field(default=None, description="Lower limit to keep [Pa].")
    pressure_max: Pressure | None = Field(default=None, description="Upper limit to keep [Pa].")
    curtail_below: Pressure | None = Field(
        default=None, description="The demand is cut as far as keeps the pressure at this [Pa]."
    )
    supply_max: Annotated[float | Series, Varying(units.FLOW, least=0, most=1e7)] | None = Field(
        default=None, description="The given pressure gives way if it takes more than this [kg/s]."
    )
    non_return: StrictBool = Field(
        default=False, description="true: the given pressure takes no gas back."
    )
    volume: Annotated[float, Quantity(units.VOLUME, above=0, most=1e10)] | None = Field(
        default=None, description="Of a cavern or a pipe store at this node [m³]."
    )
    initial_pressure: (
        Annotated[float, Quantity(units.PRESSURE, above=0, most=MAX_PRESSURE)] | None
    ) = Field(
        default=None,
        description="At the start: of that volume, or of a part with flows at all its ends [Pa].",
    )
    gas: Feed | None = Field(
        default=None,
        description="What it feeds: one of [gases], or shares by mole. The first gas is the rest.",
    )
    energy_basis: EnergyBasis | None = Field(
        default=None, description='Of its flows of energy, "gross" or "net"; else that of [gas].'
    )
    temperature: TemperatureSeries | None = Field(
        default=None, description="Of what it feeds, or of the walls of its volume [K]."
    )
    transfer: Transfer | None = Field(
        default=None, description="Of those walls, in place of [heat]'s [W/m²/K]."
    )
    hydrogen_max: Annotated[float | Series, Varying(least=0, most=1)] | None = Field(
        default=None, description="Limit of hydrogen's share by mole."
    )
    calorific_value_min: EnergyDensity | None = Field(default=None, description="Limit [J/m³].")
    calorific_value_max: EnergyDensity | None = Field(default=None, description="Limit [J/m³].")
    wobbe_min: EnergyDensity | None = Field(default=None, description="Limit [J/m³].")
    wobbe_max: EnergyDensity | None = Field(default=None, description="Limit [J/m³].")
    temperature_min: Warmth | None = Field(default=None, description="Limit [K].")
    temperature_max: Warmth | None = Field(default=None, description="Limit [K].")
    x: Number | None = Field(default=None, description="Position on plots, eastwards, in any unit.")
    y: Number | None = Field(
        default=None, description="Position on plots, northwards, in any unit."
    )

    def _faults(self) -> Iterator[str]:
        for name, kind in _BOUNDED.items():
            low, high = self.__dict__[f"{name}_min"], self.__dict__[f"{name}_max"]
            if low is not None and high is not None and (both := _crossed(low, high)):
                yield (
                    f"{name}_min ({show(both[0], kind)}) is above "
                    f"{name}_max ({show(both[1], kind)}); swap them"
                )
        stated = self.model_fields_set
        for key in ("supply_max", "non_return"):
            if getattr(self, key) not in (None, False) and "pressure" not in stated:
                yield f'"{key}" limits a source with a given "pressure"; add one, or drop the key'
        if self.curtail_below is not None and (other := stated & {"pressure", "supply"}):
            yield f'"curtail_below" cuts a demand, and this node has a {listed(other)}; drop one'
        if self.transfer is not None and "volume" not in stated:
            yield '"transfer" is that of the walls of a "volume"; add one, or drop the key'
        if self.initial_pressure and "pressure" in stated:
            yield '"initial_pressure" and "pressure" exclude each other; keep one'


def _crossed(low: float | Series, high: float | Series) -> tuple[float, float] | None:
    """The values of two limits when the lower is first above the upper.

    Of series whose clock times the case has yet to place, only the extremes can be compared.
    """
    if not (isinstance(low, Series) and isinstance(high, Series)):
        least, most = max(values_in(low)), min(values_in(high))
    elif source_of(low) or source_of(high):
        least, most = min(low.values), max(high.values)
    else:
        times = np.union1d(low.times, high.times)
        time = times[(low.at(times) > high.at(times)).argmax()]
        least, most = float(low.at(time)), float(high.at(time))
    return (least, most) if least > most else None


def is_held(node: Node) -> bool:
    """Whether it has its given pressure whatever flows."""
    return node.pressure is not None and node.supply_max is None and not node.non_return


def taps_at(id: str, node: Node, may_fail: bool) -> Iterator[Link]:
    """The node's own laws. See `physics.taps`."""
    if node.pressure and (may_fail or not is_held(node)):
        yield Link(id, id, "taps", {"role": "source", "non_return": node.non_return})
    if node.curtail_below is not None:
        yield Link(id, id, "taps", {"role": "floor", "pressure": at_first(node.curtail_below)})
    if node.volume or node.initial_pressure:
        store = {"volume": node.volume or 0.0, "pressure": float(node.initial_pressure or 0.0)}
        yield Link(id, id, "taps", {"role": "store", **store})


class Edge(Table):
    """Joins two nodes. Its flow counts as positive from `start` to `end`."""

    start: Id = Field(alias="from", description="Id of the node where it starts.")
    end: Id = Field(alias="to", description="Id of the node where it ends.")

    def _faults(self) -> Iterator[str]:
        if self.start is not None and self.start == self.end:
            yield f'"from" and "to" are both {quoted(self.start)}; name two different nodes'

    def _link(self) -> Link:
        """How it behaves. Any key may be None here, if it was at fault."""
        raise NotImplementedError


def link_of(edge: Edge) -> Link:
    return edge._link()


class Loop(Table):
    """A second pipe beside the first part of another."""

    length: Annotated[float, Quantity(units.LENGTH, least=1, most=2e7)] | None = Field(
        default=None, description="From that pipe's start; all of it by default [m]."
    )
    diameter: Diameter | None = Field(
        default=None, description="Inner diameter; that pipe's by default [m]."
    )


class Pipe(Edge):
    """A straight pipe of circular section."""

    _exclusive: ClassVar = ("roughness", "friction_factor")
    _needs_one: ClassVar = True

    length: Annotated[float, Quantity(units.LENGTH, above=0, least=1e-6, most=2e7)] = Field(
        description="Length [m]. For a link of no length, use a short pipe."
    )
    diameter: Diameter = Field(description="Inner diameter [m].")
    roughness: Annotated[float, Quantity(units.BORE, least=0)] | None = Field(
        default=None, description="Roughness of the wall, for the gas's friction law [m]."
    )
    friction_factor: Annotated[float, Quantity(least=0, most=1e6)] | None = Field(
        default=None, description="A constant Darcy friction factor, instead of a roughness."
    )
    loss_coefficient: NonNegative = Field(
        default=0.0, description="The summed ζ of the pipe's fittings."
    )
    friction_ratio: Annotated[float, Factor(least=1e-3, most=1e3)] = Field(
        default=1.0, description="A factor on all its friction, as `estimate` finds it."
    )
    velocity_max: Speed | None = Field(
        default=None, description="Limit of the gas's speed, at either end and either way [m/s]."
    )
    transfer: Transfer | None = Field(default=None, description="In place of [heat]'s [W/m²/K].")
    soil_temperature: Temperature | None = Field(
        default=None, description="In place of [heat]'s [K]."
    )
    loop: Loop | None = Field(default=None, description="A second pipe beside its first part.")
    route: tuple[tuple[Number, Number], ...] | None = Field(
        default=None, description="The [x, y] of its bends between its ends, for maps."
    )

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.loop and self.length and (self.loop.length or 0.0) > self.length * (1 + 1e-9):
            yield (
                f"its loop is longer than its own {show(self.length, units.LENGTH)}; give the "
                "rest to the next pipe"
            )
        if self.roughness and self.diameter and self.roughness >= self.diameter / 2:
            yield (
                f"a roughness of {show(self.roughness, units.BORE)} fills the diameter of "
                f"{show(self.diameter, units.BORE)}; check the units of both"
            )

    def _link(self) -> Link:
        return Link(self.start, self.end, "pipes", stores=True)


class Zone(Table):
    """Pipes whose linepack is watched together."""

    pipes: tuple[Id, ...] = Field(description="Their ids.")
    linepack_min: Amount | None = Field(default=None, description="Lower limit to keep [kg].")
    linepack_max: Amount | None = Field(default=None, description="Upper limit to keep [kg].")

    def _faults(self) -> Iterator[str]:
        if self.pipes == ():
            yield '"pipes" is empty; list those of the zone'
        if twice := [id for id, count in Counter(self.pipes or ()).items() if count > 1]:
            yield f"{listed(twice)} is listed twice; drop one"
        low, high = self.linepack_min, self.linepack_max
        if low is None or high is None:
            return
        (first, least), (second, most) = map(_as_stated, (low, high))
        if len(first | second) > 1:
            yield "its limits differ in kind; give both as a mass, a volume or an energy"
        elif _crossed(least, most):
            yield "linepack_min is above linepack_max; swap them"


def _as_stated(amount: float | Series) -> tuple[set[int], float | Series]:
    """Its kinds, and its numbers in those."""
    if not (stated := statement_of(amount)):
        return {units.Basis.PLAIN}, amount
    if not isinstance(amount, Series):
        return set(stated.bases), stated.numbers[0]
    numbers = Series(amount.times, stated.numbers, steps=amount.steps)
    return set(stated.bases), with_source(numbers, source_of(amount))


class Valve(Edge):
    """Open without loss, or closed."""

    open: Annotated[StepSeries, Switching()] = Field(
        default=ALWAYS, description="true, false, or a list of [time, state]."
    )

    def _link(self) -> Link:
        return Link(self.start, self.end, "valves", symbol="X", rigid=True, open=self.open)


class ShortPipe(Edge):
    """A link with no loss and no volume."""

    def _link(self) -> Link:
        return Link(self.start, self.end, "valves", rigid=True)


class CheckValve(Edge):
    """Passes gas from its start to its end without loss, and none backwards."""

    def _link(self) -> Link:
        return Link(self.start, self.end, "check_valves", symbol="d", one_way=True)


class Resistor(Edge):
    """A local loss of pressure in the direction of flow."""

    _exclusive: ClassVar = ("drag", "pressure_loss", "choke")
    _needs_one: ClassVar = True

    drag: NonNegative | None = Field(default=None, description="ζ in Δp = ζ q|q| / (2 ρ A²).")
    diameter: Diameter | None = Field(
        default=None, description="Diameter that the drag refers to [m]."
    )
    pressure_loss: Annotated[float, Quantity(units.PRESSURE_DIFFERENCE, least=0)] | None = Field(
        default=None, description="A constant loss, instead of a drag [Pa]."
    )
    choke: Diameter | None = Field(
        default=None, description="Or no loss until a pipe of this diameter chokes at its end [m]."
    )

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.drag is not None and "diameter" not in self.model_fields_set:
            yield '"drag" needs the "diameter" that it refers to; add it'

    def _link(self) -> Link:
        keys = {key: getattr(self, key) for key in ("diameter", *self._exclusive)}
        given = {name: value for name, value in keys.items() if value is not None}
        lossless = not (self.drag or self.pressure_loss)
        return Link(self.start, self.end, "resistors", given, rigid=lossless)
