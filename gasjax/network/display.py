"""Results as people read them: in the units of their case, with the digits that matter."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gasjax.errors import InputError
from gasjax.network.case import Case, clock_of, contents_of, settings_of, spellings_of
from gasjax.network.checks.levels import resolutions
from gasjax.network.conversions import conversion_at, heat_conversion
from gasjax.network.feeds import nominal_gas
from gasjax.network.goals import currency_of
from gasjax.network.limits import (
    CALORIFIC_VALUE,
    CUT,
    KINDS,
    LINEPACK,
    POWER,
    PRESSURE,
    QUALITIES,
    TEMPERATURE,
    VELOCITY,
    WOBBE,
    Observable,
)
from gasjax.network.rules import quantity_of
from gasjax.network.settings import Setting
from gasjax.schema import units
from gasjax.schema.clock import Clock
from gasjax.schema.series import Series
from gasjax.schema.units import BAR, Basis

_SECOND_DIGIT = 2.0  # an error that begins with a lower figure is given with two
# The last digit of a bare objective, of one with a unit, and of one whose error is unknown
_FINEST, _OF_A_COST, _UNCHECKED = 1e-9, 1e-6, 1e-4
_MARK = re.compile(r"\s*(\(?(g|gauge|ü|a|abs)\)?)$", re.IGNORECASE)


class Scale(NamedTuple):
    """From the unit of a data set to the one that is shown."""

    unit: str
    size: float = 1.0  # in the unit of the data set
    decimals: int | None = None  # None: five digits, wherever the point is
    step: str | None = None  # the unit of a difference, if that is another
    zeros: Mapping[str, float] | None = None  # by node, for a gauge pressure
    zero: float = 0.0  # of a temperature

    def __call__(self, values: Any, at: Any = None) -> Any:
        """`at` is the id of their place, or one id for each along the last axis."""
        if self.zeros is None:
            return (values - self.zero) / self.size
        zero = self.zeros[at] if isinstance(at, str) else np.array([self.zeros[id] for id in at])
        return (values - zero) / self.size

    @property
    def difference(self) -> "Scale":
        return Scale(self.step or self.unit, self.size, self.decimals)

    def number(self, value: float, at: str | None = None, sign: str = "") -> str:
        shown = float(self(value, at))
        if not math.isfinite(shown):
            return "–"
        if self.decimals is None:
            return (
                f"{shown:{sign},.0f}" if abs(shown) >= 1e4 else f"{round(shown, 9) + 0:{sign}.5g}"
            )
        return f"{shown:{sign or 'z'}.{self.decimals}f}"

    def text(self, value: float, at: str | None = None) -> str:
        """For a sentence, which needs a digit less than a table."""
        brief = self._replace(
            decimals=self.decimals and max(self.decimals - 1, min(self.decimals, 2))
        )
        return f"{brief.number(value, at)} {'× ' * self.unit[:1].isdigit()}{self.unit}"

    def span(self, values: Any, at: Any) -> str:
        """From the least of them to the greatest."""
        shown, plain = self(values, at), self._replace(size=1.0, zeros=None, zero=0.0)
        low, high = plain.text(shown.min()), plain.text(shown.max())
        return high if low == high else f"{low.partition(' ')[0]} to {high}"

    def within(self, value: float, error: float, with_error: bool = True) -> str:
        """Of a difference or an amount. Its digits stop where its `error` begins."""
        shown, doubt = value / self.size, error / self.size
        if not math.isfinite(shown):
            return "–"
        doubt = doubt if math.isfinite(doubt) else 0.0
        least = (_UNCHECKED if not doubt else _OF_A_COST if self.unit else _FINEST) * abs(shown)
        last = math.floor(math.log10(max(doubt / _SECOND_DIGIT, least) or 1.0))
        figures = [round(shown, -last) + 0]
        figures += (
            [max(math.ceil(doubt / 10**last - 1e-6), 1) * 10**last]
            if with_error and doubt > 0
            else []
        )
        return " ± ".join(f"{one:,.{max(-last, 0)}f}" for one in figures) + f" {self.unit}".rstrip()

    def rounded(self, value: float, at: str | None = None, digits: int = 6) -> str:
        """With no more digits than it has, or than `digits`."""
        if not math.isfinite(value):
            return f"– {self.unit}"
        shown = float(f"{round(float(self(value, at)), 10) + 0:.{digits}g}")
        return f"{shown:.12g} {self.unit}"


SHARE = Scale("%", 0.01, 2)  # by mole


def chance(probability: float, error: float | None = None) -> str:
    """With the digits that its error, or else its size, calls for."""
    if 0 < probability < 0.001 or (error and error < 5e-5 and probability < 0.01):
        value = f"{probability:.2e}" if probability else "0"
        return value + ("" if error is None else f" ± {error:.1e}")
    digits = 3 if not error else max(3, -math.floor(math.log10(2 * error)))
    return f"{probability:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")


class Display:
    """The scales of a case."""

    def __init__(self, case: Case) -> None:
        self._case, self._spelled = case, (spelled := spellings_of(case))
        self.clock = clock_of(case)
        self.pressure = self._pressure(spelled["pressure"])
        self.given_flow = Scale(spelled["flow"], self._kilograms(spelled["flow"]))  # of its data
        # The mass of a blend is no one volume or energy.
        is_mass = units.find_unit(spelled["flow"], units.FLOW).basis == Basis.PLAIN
        self.flow = self.given_flow if is_mass or len(case.gases) < 2 else Scale("kg/s")

    def of(self, quantity: Observable | str) -> Scale:
        """For a quantity, or for a kind of limit by its name."""
        own = KINDS[quantity].quantity if isinstance(quantity, str) else quantity
        if own in (CALORIFIC_VALUE, WOBBE, TEMPERATURE):
            spelling = self._spelled["temperature" if own == TEMPERATURE else "calorific_value"]
            kind = units.TEMPERATURE if own == TEMPERATURE else units.ENERGY_DENSITY
            unit = units.find_unit(spelling, kind)
            step = "K" if own == TEMPERATURE and unit.factor == 1 else None
            conversion = heat_conversion(self._case.gas, own.name, spelling)
            size = float(unit.factor) * conversion.factors[unit.basis]
            return Scale(spelling, size / own.size, 2, step, zero=float(unit.offset))
        if own == POWER:
            spelling = self._spelled["power"]
            size = float(units.find_unit(spelling, units.POWER).factor) / own.size
            return Scale(spelling, size, 1 + max(round(math.log10(size)), 0))
        if own == VELOCITY:
            spelling = self._spelled["velocity"]
            return Scale(spelling, float(units.find_unit(spelling, units.VELOCITY).factor), 2)
        if own == LINEPACK:
            return self._stated_linepack or self.amount(self._zone_size)
        return self.pressure if own == PRESSURE else SHARE

    def clock_for(self, id: str) -> Clock:
        """For the events of an element or a rule. Seconds count if a rule reacts to a wave."""
        watches = (quantity_of(rule.when) for rule in self._case.rules if rule.name == id)
        return replace(self.clock, to_the_second="pressure_fall" in watches)

    def side(self, limit: Any) -> str:
        """What breaks a row of a table of limits, such as "below 43 bar"."""
        if limit.kind == CUT:
            return f"cut, at {self.pressure.rounded(limit.value, limit.id)}"
        varies = isinstance(getattr(limit, "course", None), Series)
        bound = "its limit" if varies else self.of(limit.kind).rounded(limit.value, limit.id)
        return f"{KINDS[limit.kind].side} {bound}"

    def breach(self, limit: Any) -> str:
        """The same where no sentence names the quantity, unless its unit does."""
        own = PRESSURE if limit.kind == CUT else KINDS[limit.kind].quantity
        is_named = own in (*QUALITIES, LINEPACK)
        return f"{own.meaning.removeprefix('share of ')} " * is_named + self.side(limit)

    def set_point(self, id: str) -> Scale:
        """For one of `settings_of`, at whose id it is to be called."""
        return self.of_setting(id, settings_of(self._case)[id])

    def of_setting(self, id: str, setting: Setting) -> Scale:
        kind, zeros = setting.quantity.kind, self.pressure.zeros
        if kind is units.PRESSURE:
            return self.pressure._replace(zeros=zeros and {id: zeros[setting.node]})
        number = SHARE if setting.gas else Scale("ratio", decimals=3)
        plain = {units.FLOW: self.given_flow, units.NUMBER: number}
        if setting.key == "supply":
            return self.fed_at(id)
        return plain.get(kind, self.pressure.difference)

    def fed_at(self, id: str) -> Scale:
        """For the supply of a node, whose kilograms are of its own gas."""
        case, unit = self._case, self.given_flow.unit
        fed = conversion_at(nominal_gas(case.nodes[id], case.gas, case.gases), None, None)
        return Scale(unit, fed.mass_flow(units.find_unit(unit, units.FLOW)))

    def error(self, pascal: float) -> str:
        """The size of an error of a pressure."""
        return self.pressure.difference.rounded(pascal / BAR, digits=2)

    def amount(self, largest: float) -> Scale:
        """For masses of up to `largest` [kg]: what flows in a time is counted in."""
        flow, basis = self.flow.unit, units.find_unit(self.flow.unit, units.FLOW).basis
        if basis != Basis.PLAIN:  # as in kWh/h, MW and MMSCFD
            name = flow.partition("/")[0].strip()
            name = name if "/" in flow else f"{flow}h" if basis == Basis.ENERGY else flow[:-1]
            with contextlib.suppress(InputError):
                return Scale("× " * name[0].isdigit() + name, self._kilograms(f"{name}/s"))
        return Scale("t", 1e3) if largest >= 1e3 else Scale("kg")

    def linepack(self, largest: float) -> Scale:
        """For that of the whole network, which results hold as a mass of up to `largest` [kg]."""
        return (len(self._case.gases) < 2 and self._stated_linepack) or self.amount(largest)

    @property
    def objective(self) -> Scale:
        """In money or in MWh. With a `scale` or a `drive` of the user's, it is a bare number."""
        case, goal = self._case, self._case.objective
        if goal.scale != 1:
            return Scale("")
        if goal.kind == "hydrogen-fed":
            return Scale("kg")
        if goal.price or goal.unserved_price is not None:
            return Scale(currency_of(goal))
        is_own = any(unit.drive not in (None, (0, 1, 0)) for unit in case.compressors.values())
        return Scale("") if is_own else Scale("MWh", 3.6e6)

    @property
    def _stated_linepack(self) -> Scale | None:
        if not (spelling := self._spelled["linepack"]):
            return None
        gas = conversion_at(self._case.gas, None, None)
        size = gas.mass_flow(units.find_unit(spelling, units.MASS))
        return Scale("× " * spelling[0].isdigit() + spelling, size)

    @property
    def _zone_size(self) -> float:
        """Roughly, the most gas in a zone [kg]: its volume at a kilogram in a cubic metre."""
        volumes = {id: one.length * one.diameter**2 for id, one in self._case.pipes.items()}
        return max(
            (sum(map(volumes.__getitem__, z.pipes)) for z in self._case.zones.values()), default=0.0
        )

    def _kilograms(self, flow: str) -> float:
        gas = conversion_at(self._case.gas, None, None)
        return gas.mass_flow(units.find_unit(flow, units.FLOW))

    def _pressure(self, spelling: str) -> Scale:
        case, unit = self._case, units.find_unit(spelling, units.PRESSURE)
        finest = min(resolutions(contents_of(case)).values()) / 10
        decimals = max(round(-math.log10(finest / unit.factor)), 0)
        stem = _MARK.sub("", spelling)
        plain = units.PRESSURE.units.get(stem)
        step = stem if plain and plain.factor == unit.factor else None
        zeros = None
        if unit.basis == Basis.GAUGE:
            zeros = {
                id: (
                    units.ATMOSPHERE + conversion_at(None, case.atmosphere, node.height).atmosphere
                )
                / BAR
                for id, node in case.nodes.items()
            }
        return Scale(spelling, float(unit.factor) / BAR, decimals, step, zeros)
