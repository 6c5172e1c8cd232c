"""A compressor station's map: its machines, their drives, and the ways to connect them.

The curves are GasLib's, in its units: see `physics.machines`.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from gasjax.schema import units
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.frozen import ById
from gasjax.schema.table import Table, is_sound
from gasjax.schema.values import Id, Number, Positive, Quantity

if TYPE_CHECKING:
    from gasjax.physics.machines import Machines

Curve = Annotated[tuple[Number, ...], Field(min_length=3, max_length=3)]
Surface = Annotated[tuple[Number, ...], Field(min_length=9, max_length=9)]
_NEEDS = {"turbo": ("head", "surge", "choke"), "piston": ("volume",)}
_ONLY = {"turbo": _NEEDS["turbo"], "piston": ("volume", "ratio_max", "torque_max")}
_FLOWS = np.append(0.0, np.geomspace(1e-4, 1e3, 4000))  # [m³/s] among which corners are sought


class Machine(Table):
    """A compressor with its drive. Q is in m³/s at suction, n in 1/min, H in kJ/kg, P in kW."""

    kind: Literal["turbo", "piston"] = Field(default="turbo", description="Its design.")
    speed: tuple[Positive, Positive] = Field(description="The lowest and the highest n.")
    efficiency: Annotated[tuple[Number, ...], Field(min_length=1, max_length=9)] = Field(
        description="Isentropic: one number in a list, or the nine coefficients of F(Q, n)."
    )
    head: Surface | None = Field(default=None, description="Of a turbo: H = F(Q, n).")
    surge: Curve | None = Field(default=None, description="Of a turbo: H is at most f(Q).")
    choke: Curve | None = Field(default=None, description="Of a turbo: H is at least f(Q).")
    volume: Positive | None = Field(default=None, description="Of a piston: m³ per revolution.")
    ratio_max: Annotated[float, Quantity(above=1)] | None = Field(
        default=None, description="Of a piston: its highest pressure ratio."
    )
    torque_max: Positive | None = Field(default=None, description="Of a piston: in kNm.")
    power: Annotated[tuple[Number, ...], Field(min_length=3, max_length=9)] | None = Field(
        default=None, description="The most that the drive gives: f(n), or F(ambient in °C, n)."
    )
    fuel: Curve | None = Field(default=None, description="The power of the fuel burnt: f(P).")

    def _faults(self) -> Iterator[str]:
        stated = self.model_fields_set
        if missing := [key for key in _NEEDS.get(self.kind, ()) if key not in stated]:
            yield f"a {self.kind} needs {listed(missing)}; add it"
        for kind, keys in _ONLY.items():
            if self.kind not in (kind, None) and (wrong := [key for key in keys if key in stated]):
                yield f"{listed(wrong)} belongs to a {kind}, and this is a {self.kind}; drop it"
        if self.speed and self.speed[0] > self.speed[1]:
            yield '"speed" begins with the higher one; swap them'
        if self.efficiency and len(self.efficiency) not in (1, 9):
            yield '"efficiency" takes one number or nine'
        if self.power and len(self.power) not in (3, 9):
            yield '"power" takes three numbers or nine'
        if self.head and self.surge and self.choke and self.speed:
            low, high, _ = corners(self)
            if not low < high < _FLOWS[-1]:
                yield 'its "head", "surge" and "choke" enclose no area; check their units'


class Configuration(Table):
    """One way to connect a station's machines."""

    stages: Annotated[
        tuple[Annotated[tuple[Id, ...], Field(min_length=1)], ...], Field(min_length=1)
    ] = Field(description="One after the other, each with the machines that run side by side.")


class Map(Table):
    """The machines of a station, which give its efficiency, its fuel and its caps."""

    machines: dict[str, Machine] = Field(description="By id.")
    configurations: dict[str, Configuration] = Field(
        default_factory=ById, description="By id. Without any, all machines run side by side."
    )
    configuration: Id | None = Field(
        default=None, description="The one that runs; by default the first."
    )
    ambient_temperature: Annotated[float, Quantity(units.TEMPERATURE, least=200, most=350)] = Field(
        default=288.15, description="Of the air that gas turbines take in [K]."
    )

    def _faults(self) -> Iterator[str]:
        if self.machines is None or self.configurations is None:
            return
        if not self.machines:
            yield '"machines" is empty; add one'
        if self.configuration and self.configuration not in self.configurations:
            hint = suggestion(self.configuration, self.configurations)
            hint = hint or f"; it has {listed(self.configurations) or 'none'}"
            yield f"unknown configuration {quoted(self.configuration)}{hint}"
        for name, one in self.configurations.items():
            ids = [id for stage in one.stages or () for id in stage]
            if unknown := [id for id in ids if id not in self.machines]:
                yield f"{quoted(name)} names the unknown machine {listed(unknown)}; check the id"
            if len(set(ids)) < len(ids):
                yield f"{quoted(name)} names a machine twice; drop one"


def is_whole(map: Map) -> bool:
    """Whether it was read without a fault, in all its parts."""
    return is_sound(map) and all(
        is_sound(part) for part in (*map.machines.values(), *map.configurations.values())
    )


def configuration_of(map: Map | None) -> str:
    """The one that runs. Empty if there are none."""
    return map.configuration or next(iter(map.configurations), "") if map else ""


def stages_of(map: Map) -> tuple[tuple[str, ...], ...]:
    """The machines that run."""
    if not map.configurations:
        return (tuple(map.machines),)
    return map.configurations[configuration_of(map)].stages


class Corners(NamedTuple):
    lowest_flow: float  # [m³/s] where the surge line meets the lowest speed
    highest_flow: float  # where the choke line meets the highest
    top_head: float  # [kJ/kg] where the surge line meets the highest


def corners(machine: Machine) -> Corners:
    from gasjax.physics.machines import biquadratic, quadratic  # the schema alone needs no JAX

    if not machine.head:
        slowest, fastest = ((machine.volume or 0.0) * speed / 60 for speed in machine.speed)
        return Corners(slowest, fastest, 0.0)

    def meets(line: Any, speed: float, beyond: float = 0.0) -> float:
        """The first flow at which the head at this speed falls to the line, or to nothing."""

        def lies_above(flows: np.ndarray) -> np.ndarray:
            return biquadratic(machine.head, flows, speed) > np.maximum(quadratic(line, flows), 0)

        flows = _FLOWS[beyond <= _FLOWS]
        flows = flows[lies_above(flows).argmax() :]  # left of the map, a fit may give no head
        for _ in range(3):
            above = lies_above(flows)
            if above.all() or not above[0]:
                return float(flows[-1 if above[0] else 0])
            flows = np.linspace(flows[above.argmin() - 1], flows[above.argmin()], 2000)
        return float(flows[0])

    slowest, fastest = machine.speed
    top = meets(machine.surge, fastest)
    return Corners(
        max(meets(machine.surge, slowest), _FLOWS[1]),
        meets(machine.choke, fastest, top),
        float(biquadratic(machine.head, top, fastest)),
    )


def outline(machine: Machine, top: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Flows and heads along each edge of a map, up to `top` for a piston."""
    from gasjax.physics.machines import biquadratic, quadratic

    low, high, _ = corners(machine)
    if not machine.head:
        edges = {"lowest speed": low, "highest speed": high}
        return {name: (np.full(2, flow), np.array([0, top])) for name, flow in edges.items()}
    flows = np.linspace(low, high, 400)
    slow, fast = (biquadratic(machine.head, flows, speed) for speed in machine.speed)
    surge, choke = quadratic(machine.surge, flows), quadratic(machine.choke, flows)
    lines = {"surge": surge, "highest speed": fast, "choke": choke, "lowest speed": slow}
    upper, lower = np.minimum(surge, fast), np.maximum(np.maximum(choke, slow), 0)
    on_edge = {name: (line == upper) | (line == lower) for name, line in lines.items()}
    return {name: (flows[on], lines[name][on]) for name, on in on_edge.items() if on.any()}


class Mapped(NamedTuple):
    """A station that runs on a map."""

    unit: int  # among the stations
    map: Map
    fuel_efficiency: float | None  # of the drives that have no curve
    pays_for_fuel: bool = False  # and not for the shaft power, where a drive burns any


def machines_of(stations: list[Mapped], calorific_value: float | None) -> "Machines":
    """Their machines as arrays. A spare slot repeats a station's first, with no flow."""
    from gasjax.physics.machines import Machines

    columns = [list(_rows(one, calorific_value or np.inf)) for one in stations]
    slots = max(map(len, columns))
    padded = [[*rows, *[{**rows[0], "share": 0.0}] * (slots - len(rows))] for rows in columns]
    fields = {
        key: np.array([[row[key] for row in rows] for rows in padded]).T for key in padded[0][0]
    }
    stages = np.array([len(stages_of(one.map)) for one in stations], float)
    return Machines(np.array([one.unit for one in stations], np.int32), stages, **fields)


def _rows(station: Mapped, calorific_value: float) -> Iterator[Mapping[str, Any]]:
    from gasjax.physics.laws import NO_CAP
    from gasjax.physics.machines import in_second

    celsius = station.map.ambient_temperature - 273.15
    for before, stage in enumerate(stages_of(station.map)):
        machines = [station.map.machines[id] for id in stage]
        edges = [corners(one) for one in machines]
        for machine, (low, high, top) in zip(machines, edges, strict=True):
            power = machine.power or (NO_CAP, 0.0, 0.0)
            fuel = machine.fuel or (0.0, 1 / (station.fuel_efficiency or np.inf), 0.0)
            yield {
                "before": float(before),
                "share": high / sum(one.highest_flow for one in edges),
                "piston": machine.kind == "piston",
                "speeds": machine.speed,
                "flows": (low, high),
                "top_head": top,
                "head": machine.head or (0.0,) * 9,
                "efficiency": (*machine.efficiency, *[0.0] * 8)[:9],
                "surge": machine.surge or (0.0, 1.0, 0.0),
                "choke": machine.choke or (0.0,) * 3,
                "ratio_max": machine.ratio_max or NO_CAP,
                "torque_max": machine.torque_max or NO_CAP,
                "power_max": power if len(power) == 3 else in_second(power, celsius),
                "losses": np.subtract(fuel, (0, 1, 0)) * (station.pays_for_fuel and any(fuel)),
                "fuel": 1000 * np.array(fuel) / calorific_value,
            }
