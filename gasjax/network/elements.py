"""Nodes, and the edges between them. Attributes are SI."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gasjax.network.links import Link
from gasjax.schema import units
from gasjax.schema.faults import quoted
from gasjax.schema.series import Series, StepSeries
from gasjax.schema.table import Table
from gasjax.schema.units import show
from gasjax.schema.values import (
    MAX_PRESSURE,
    Diameter,
    Duration,
    FlowSeries,
    Id,
    NonNegative,
    Number,
    Pressure,
    PressureSeries,
    Quantity,
    QuantitySeries,
    Share,
    Switching,
)

SET_POINTS = {
    "pressure_jump": QuantitySeries(units.PRESSURE_DIFFERENCE, least=0, most=MAX_PRESSURE),
    "ratio": QuantitySeries(least=1, most=100),
    "outlet_pressure": QuantitySeries(units.PRESSURE, above=0, most=MAX_PRESSURE),
}
JumpSeries = Annotated[Series, SET_POINTS["pressure_jump"]]
RatioSeries = Annotated[Series, SET_POINTS["ratio"]]


class Node(Table):
    """A junction, with at most one of a given pressure, a demand and a supply."""

    _exclusive: ClassVar = ("pressure", "demand", "supply")

    pressure: PressureSeries | None = Field(
        default=None, description="Given absolute pressure [Pa]."
    )
    demand: FlowSeries | None = Field(default=None, description="Gas taken out [kg/s].")
    supply: FlowSeries | None = Field(default=None, description="Gas fed in [kg/s].")
    height: Annotated[float, Quantity(units.HEIGHT, least=-2e4, most=2e4)] = Field(
        default=0.0, description="Height above any common level [m]."
    )
    pressure_min: Pressure | None = Field(default=None, description="Lower limit to keep [Pa].")
    pressure_max: Pressure | None = Field(default=None, description="Upper limit to keep [Pa].")
    x: Number | None = Field(default=None, description="Position on plots, eastwards, in any unit.")
    y: Number | None = Field(
        default=None, description="Position on plots, northwards, in any unit."
    )

    def _faults(self) -> Iterator[str]:
        low, high = self.pressure_min, self.pressure_max
        if low is not None and high is not None and low > high:
            yield (
                f"pressure_min ({show(low, units.PRESSURE)}) is above "
                f"pressure_max ({show(high, units.PRESSURE)}); swap them"
            )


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

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.roughness and self.diameter and self.roughness >= self.diameter / 2:
            yield (
                f"a roughness of {show(self.roughness, units.BORE)} fills the diameter of "
                f"{show(self.diameter, units.BORE)}; check the units of both"
            )

    def _link(self) -> Link:
        return Link(self.start, self.end, "pipes", stores=True)


class Compressor(Edge):
    """A compressor station with at most one set point. With none it is bypassed."""

    _exclusive: ClassVar = tuple(SET_POINTS)

    pressure_jump: JumpSeries | None = Field(
        default=None, description="Outlet minus inlet pressure [Pa]."
    )
    ratio: RatioSeries | None = Field(default=None, description="Outlet over inlet pressure.")
    outlet_pressure: PressureSeries | None = Field(
        default=None,
        description="Outlet pressure to keep; a higher inlet pressure passes unchanged [Pa].",
    )
    droop: Annotated[tuple[Number, ...], Field(min_length=1, max_length=4)] | None = Field(
        default=None,
        description="[d1, d2, …] lower the pressure jump by d1 V + d2 V² + … bar, with the "
        "actual flow V in m³/h.",
    )
    droop_at: Literal["inlet", "mean"] = Field(
        default="inlet",
        description="The pressure at which V is taken: the inlet's, or the mean of both ends.",
    )
    efficiency: Share = Field(default=0.8, description="Isentropic efficiency.")
    drive: tuple[Number, Number, Number] = Field(
        default=(0.0, 1.0, 0.0), description="[g0, g1, g2] of the cost g0 + g1 G + g2 G², G in kW."
    )
    power_max: Annotated[float, Quantity(units.POWER, above=0)] | None = Field(
        default=None, description="Limit of the shaft power [W]."
    )

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.droop and "pressure_jump" not in self.model_fields_set:
            yield '"droop" lowers a "pressure_jump"; add the one that the unit has at no flow'
        if self.droop_at != "inlet" and not self.droop:
            yield '"droop_at" belongs to a "droop"; add one, or remove the key'

    @property
    def mode(self) -> str | None:
        """The name of the key that holds the set point, or None if bypassed."""
        return next((name for name in SET_POINTS if getattr(self, name) is not None), None)

    @property
    def set_point(self) -> Series | None:
        """The series of that key."""
        return getattr(self, self.mode) if self.mode else None

    def _link(self) -> Link:
        droop = self.droop or ()
        curve = {"droop": droop, "droop_at": self.droop_at}
        return Link(
            self.start,
            self.end,
            "compressors",
            {"mode": self.mode, "efficiency": self.efficiency, "drive": self.drive, **curve},
            symbol="D",
            rigid=self.outlet_pressure is None and not any(droop),
            jump=self.pressure_jump,
            ratio=self.ratio,
            raises_to=self.outlet_pressure,
        )


class Valve(Edge):
    """Open without loss, or closed."""

    open: Annotated[StepSeries, Switching()] = Field(
        default=StepSeries([0.0], [True]), description="true, false, or a list of [time, state]."
    )

    def _link(self) -> Link:
        return Link(self.start, self.end, "valves", symbol="X", rigid=True, open=self.open)


class ShortPipe(Edge):
    """A link with no loss and no volume."""

    def _link(self) -> Link:
        return Link(self.start, self.end, "valves", rigid=True)


class ControlValve(Edge):
    """Lowers the pressure to a set point. It never raises it, and passes no gas backwards."""

    outlet_pressure: PressureSeries | None = Field(
        default=None, description="Outlet pressure to keep; without it, a plain open valve [Pa]."
    )
    controlled_node: Id | None = Field(
        default=None, description="A node downstream that is to have this pressure instead."
    )
    response_time: Duration = Field(
        default=600.0,
        description="In this time the outlet pressure rises by what that node lacks [s].",
    )

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.controlled_node and "outlet_pressure" not in self.model_fields_set:
            yield '"controlled_node" needs the "outlet_pressure" that it is to have; add it'

    def _link(self) -> Link:
        if (set_point := self.outlet_pressure) is None:
            return Link(self.start, self.end, "valves", symbol="P", rigid=True)
        link = Link(
            self.start, self.end, "control_valves", symbol="P", one_way=True, lowers_to=set_point
        )
        if self.controlled_node in (None, self.end):
            return link
        return link._replace(remote=self.controlled_node, response_time=self.response_time)


class CheckValve(Edge):
    """Passes gas from its start to its end without loss, and none backwards."""

    def _link(self) -> Link:
        return Link(self.start, self.end, "check_valves", symbol="d", one_way=True)


class Resistor(Edge):
    """A local loss of pressure in the direction of flow."""

    _exclusive: ClassVar = ("drag", "pressure_loss")
    _needs_one: ClassVar = True

    drag: NonNegative | None = Field(default=None, description="ζ in Δp = ζ q|q| / (2 ρ A²).")
    diameter: Diameter | None = Field(
        default=None, description="Diameter that the drag refers to [m]."
    )
    pressure_loss: Annotated[float, Quantity(units.PRESSURE_DIFFERENCE, least=0)] | None = Field(
        default=None, description="A constant loss, instead of a drag [Pa]."
    )

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.drag is not None and "diameter" not in self.model_fields_set:
            yield '"drag" needs the "diameter" that it refers to; add it'

    def _link(self) -> Link:
        keys = {"drag": self.drag, "diameter": self.diameter, "pressure_loss": self.pressure_loss}
        given = {name: value for name, value in keys.items() if value is not None}
        lossless = not (self.drag or self.pressure_loss)
        return Link(self.start, self.end, "resistors", given, rigid=lossless)
