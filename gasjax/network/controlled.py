"""The edges that follow a set point: compressors and control valves. Attributes are SI."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, StrictBool

from gasjax.network.elements import Edge
from gasjax.network.links import Link
from gasjax.network.losses import Losses, coefficients_of
from gasjax.network.maps import Map, is_whole, stages_of
from gasjax.schema import units
from gasjax.schema.series import Series, StepSeries, at_first, values_in
from gasjax.schema.table import Table, values_of
from gasjax.schema.values import (
    MAX_PRESSURE,
    Duration,
    Id,
    NonNegative,
    Number,
    PressureSeries,
    Quantity,
    QuantitySeries,
    Share,
    Switching,
    Temperature,
    Varying,
)

SET_POINTS = {
    "pressure_jump": QuantitySeries(units.PRESSURE_DIFFERENCE, least=0, most=MAX_PRESSURE),
    "ratio": QuantitySeries(least=1, most=100),
    "outlet_pressure": QuantitySeries(units.PRESSURE, above=0, most=MAX_PRESSURE),
    "flow": QuantitySeries(units.FLOW, least=0, most=1e7),
}
JumpSeries = Annotated[Series, SET_POINTS["pressure_jump"]]
RatioSeries = Annotated[Series, SET_POINTS["ratio"]]
ForwardSeries = Annotated[Series, SET_POINTS["flow"]]
Level = Annotated[float, Quantity(units.PRESSURE, above=0, most=MAX_PRESSURE)]
_Bound = Annotated[float | Series, Varying(units.PRESSURE, above=0, most=MAX_PRESSURE)]


class ValveCaps(Table):
    """What a control valve never goes beyond, whatever its set point."""

    flow: Annotated[float | Series, Varying(units.FLOW, above=0, most=1e7)] | None = Field(
        default=None, description="The most that it passes [kg/s]."
    )
    inlet_pressure: _Bound | None = Field(
        default=None, description="It draws its inlet no lower than this [Pa]."
    )


class Caps(ValveCaps):
    """What a compressor never goes beyond, whatever its set point."""

    power: Annotated[float | Series, Varying(units.POWER, least=1, most=1e12)] | None = Field(
        default=None, description="The most at the shaft [W]."
    )
    ratio: Annotated[float | Series, Varying(least=1, most=100)] | None = Field(
        default=None, description="The highest outlet over inlet pressure."
    )
    outlet_pressure: _Bound | None = Field(
        default=None, description="It raises its outlet no higher than this [Pa]."
    )


def stated_caps(caps: ValveCaps | None) -> dict[str, float]:
    """At time 0."""
    values = values_of(caps) if caps else {}
    return {name: at_first(value) for name, value in values.items() if value is not None}


class Compressor(Edge):
    """A compressor station with at most one set point. With none it is bypassed, both ways."""

    _exclusive: ClassVar = tuple(SET_POINTS)

    pressure_jump: JumpSeries | None = Field(
        default=None, description="Outlet minus inlet pressure [Pa]."
    )
    ratio: RatioSeries | None = Field(default=None, description="Outlet over inlet pressure.")
    outlet_pressure: PressureSeries | None = Field(
        default=None,
        description="Outlet pressure to keep; a higher inlet pressure passes unchanged [Pa].",
    )
    flow: ForwardSeries | None = Field(default=None, description="Flow to keep [kg/s].")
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
    drive: tuple[Number, Number, Number] | None = Field(
        default=None,
        description="[g0, g1, g2] of the cost g0 + g1 G + g2 G², with the shaft power G in kW. By "
        "default that is G; or with a price, the power of any fuel.",
    )
    power_max: Annotated[float | Series, Varying(units.POWER, above=0)] | None = Field(
        default=None, description="Limit of the shaft power [W]."
    )
    power_min: Annotated[float, Quantity(units.POWER, above=0, most=1e12)] | None = Field(
        default=None, description="While it runs it takes at least this, and recycles the rest [W]."
    )
    start_cost: NonNegative | None = Field(
        default=None, description="Of each start, in the currency of the price."
    )
    non_return: StrictBool = Field(
        default=True, description="false: gas may pass backwards while it runs, at negative power."
    )
    caps: Caps | None = Field(default=None, description="Unlike limits, these act.")
    running: Annotated[StepSeries, Switching()] | None = Field(
        default=None,
        description="true, false, or a list of [time, state]. Off, it is a check valve.",
    )
    fuel_efficiency: Share | None = Field(
        default=None, description="Shaft power over that of the fuel, which is taken at the inlet."
    )
    cooler: Temperature | None = Field(
        default=None, description="With [heat], the highest temperature that it delivers [K]."
    )
    map: Map | None = Field(default=None, description="Its machines, as `gasjax init` writes them.")
    losses: Losses | None = Field(default=None, description="Its machines make up for them.")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.droop and "pressure_jump" not in self.model_fields_set:
            yield '"droop" lowers a "pressure_jump"; add the one that the unit has at no flow'
        if self.droop_at != "inlet" and not self.droop:
            yield '"droop_at" belongs to a "droop"; add one, or remove the key'
        stated = self.model_fields_set
        if not stated & set(SET_POINTS):
            for key in sorted(stated & {"caps", "fuel_efficiency", "power_min", "start_cost"}):
                yield (
                    f'without a set point it is bypassed, and "{key}" would do nothing; drop the '
                    "key, or add a set point: a high outlet_pressure runs it up to its caps"
                )
        elif self.non_return is False and (self.caps or self.map or self.power_min):
            implying = "caps" if self.caps else "map" if self.map else "power_min"
            yield f'"{implying}" implies "non_return", which is false here; drop one'
        if self.map and (clash := sorted(stated & {"efficiency", "droop", "power_min"})):
            yield f'"{clash[0]}" and "map" exclude each other; keep one'
        for key, most in (
            ("caps.power", self.caps and self.caps.power),
            ("power_max", self.power_max),
        ):
            if self.power_min and most and self.power_min >= min(values_in(most)):
                yield f'"power_min" is not below "{key}", so it could never run; check both'
        if self.fuel_efficiency and fuel_curves(self) and all(fuel_curves(self)):
            yield '"fuel_efficiency" and the fuel curves of "map" exclude each other; keep one'

    @property
    def mode(self) -> str | None:
        """The name of the key that holds the set point, or None if bypassed."""
        return next((name for name in SET_POINTS if getattr(self, name) is not None), None)

    @property
    def set_point(self) -> Series | None:
        """The series of that key."""
        return getattr(self, self.mode) if self.mode else None

    def _link(self) -> Link:
        droop, caps = self.droop or (), stated_caps(self.caps)
        capped = bool(self.mode and (caps or self.map))
        one_way = bool(self.mode and self.non_return)
        keys: dict[str, Any] = {
            "mode": self.mode,
            "efficiency": self.efficiency,
            "drive": self.drive or (0.0, 1.0, 0.0),
        }
        keys |= {"droop": droop, "droop_at": self.droop_at, "non_return": one_way, "caps": caps}
        keys["power_min"] = float(self.power_min or 0.0)
        keys["losses"] = coefficients_of(self.losses if self.mode else None)
        running = self.running if self.running and not all(self.running.values) else None
        yields = one_way or running or any(droop)
        return Link(
            self.start,
            self.end,
            "compressors",
            keys,
            symbol="D",
            rigid=not (self.outlet_pressure or self.flow or yields),
            one_way=one_way,
            capped=capped,
            running=running,
            jump=self.pressure_jump,
            ratio=self.ratio,
            raises_to=self.outlet_pressure,
            flow=self.flow,
        )


def fuel_curves(unit: Compressor) -> list[bool]:
    """For each machine that its map runs, whether it has one."""
    if not (unit.map and is_whole(unit.map)):
        return []
    return [bool(unit.map.machines[id].fuel) for stage in stages_of(unit.map) for id in stage]


class ControlValve(Edge):
    """Lowers the pressure to a set point. It never raises it, and passes no gas backwards."""

    _exclusive: ClassVar = ("outlet_pressure", "flow")

    outlet_pressure: PressureSeries | None = Field(
        default=None,
        description="Outlet pressure to keep. With no set point or cap, a plain open valve [Pa].",
    )
    flow: ForwardSeries | None = Field(default=None, description="Flow to keep instead [kg/s].")
    caps: ValveCaps | None = Field(default=None, description="Unlike limits, these act.")
    losses: Losses | None = Field(default=None, description="Fully open, it loses these.")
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
        caps = stated_caps(self.caps)
        if not (self.outlet_pressure or self.flow or caps):
            return Link(self.start, self.end, "valves", symbol="P", rigid=True)
        link = Link(
            self.start,
            self.end,
            "control_valves",
            {"by_flow": self.flow is not None, "losses": coefficients_of(self.losses), **caps},
            symbol="P",
            one_way=True,
            capped=bool(caps),
            lowers_to=self.outlet_pressure,
            flow=self.flow,
        )
        if self.controlled_node in (None, self.end):
            return link
        return link._replace(remote=self.controlled_node, response_time=self.response_time)
