"""Quantities as people type them ("71km", "10 °C", "4 barg"), to SI and back.

The spellings of the gas trade are tabled with exact factors, so that "46.4512 bar" is the
nearest float to 4645120 Pa and can be written back unchanged. Every other unit goes to pint,
whose import takes a second and is therefore put off until such a unit turns up.
"""

import enum
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

from gasjax.errors import InputError
from gasjax.schema.faults import quoted, suggestion
from gasjax.schema.sizes import MAX_QUANTITY_LENGTH

BAR = 1e5  # [Pa]
ATMOSPHERE = 101325  # [Pa] at sea level


class Basis(enum.IntEnum):
    """What a number still depends on, once its unit is taken off."""

    PLAIN = 0
    GAUGE = 1  # the atmosphere, for which that at sea level stands in
    VOLUME = 2  # the gas's density: it is in Nm³ where kg belong
    ENERGY = 3  # its calorific value: it is in J where kg belong


class Unit(NamedTuple):
    """SI value = number · factor + offset."""

    factor: Fraction
    offset: Fraction = Fraction(0)
    basis: Basis = Basis.PLAIN

    def in_si(self, numerator: int, denominator: int) -> float:
        """The float nearest to the exact value, without the cost of reducing fractions."""
        (a, b), (c, d) = self.factor.as_integer_ratio(), self.offset.as_integer_ratio()
        return (numerator * a * d + denominator * b * c) / (denominator * b * d)


class Parsed(NamedTuple):
    """A quantity in SI, as far as its `basis` allows."""

    number: float
    basis: Basis = Basis.PLAIN
    unit: str = ""  # as it was spelled


@dataclass(frozen=True, eq=False)
class Kind:
    """What a quantity measures."""

    name: str
    si: str  # as pint spells it
    written: tuple[str, ...]  # the units that gasjax writes, the largest first
    units: Mapping[str, Unit] = field(repr=False)

    @property
    def is_plain(self) -> bool:
        """Whether it is written as a bare number."""
        return not self.si


def _units(
    factors: Mapping[str, Any], offset: Any = 0, basis: Basis = Basis.PLAIN
) -> dict[str, Unit]:
    return {
        spelling: Unit(Fraction(factor), Fraction(offset), basis)
        for spellings, factor in factors.items()
        for spelling in spellings.split()
    }


def _per_time(amounts: Mapping[str, Unit]) -> dict[str, Unit]:
    return {
        f"{amount}/{time}": unit._replace(factor=unit.factor / _TIMES[time].factor)
        for amount, unit in amounts.items()
        for time in ("s", "sec", "min", "h", "hr", "hour", "d", "day")
    }


def _pressures(atmosphere: int) -> dict[str, Unit]:
    water, inch = Fraction("9806.65"), Fraction("0.0254")  # per metre of its column
    psi = _POUND * Fraction("9.80665") / inch**2
    scales = {"Pa": 1, "hPa mbar": 100, "kPa": 10**3, "bar": 10**5, "MPa": 10**6, "psi": psi}
    scales |= {"inH2O inWC": inch * water, "mmH2O mmWC mmWS": water / 1000}
    units, gauge = _units({"atm": ATMOSPHERE}), Basis.GAUGE if atmosphere else Basis.PLAIN
    for name, unit in _units(scales).items():
        for mark in ("", "a", "(a)", "abs", "(abs)"):
            units[name + mark] = unit
        for mark in ("g", "(g)", "gauge", "ü", "(ü)"):
            units[name + mark] = Unit(unit.factor, Fraction(atmosphere), gauge)
    return units


_TIMES = _units(
    {
        "s sec second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
_ICE = Fraction("273.15")
_RANKINE = Fraction(5, 9)
_POUND, _BTU = Fraction("0.45359237"), Fraction("1055.05585262")  # the International Table's
# Normal: 0 °C. Standard: 15 °C, and 60 °F for cubic feet. All at 1.01325 bar.
_SM3 = _ICE / (_ICE + 15)
_SCF = Fraction("0.3048") ** 3 * _ICE / (Fraction("519.67") * _RANKINE)
_VOLUMES = {
    "Nm3 m3 m3(n) m3n": 1,
    "kNm3 1000Nm3 1000m3": 1000,
    "MNm3": 10**6,
    "Sm3 scm": _SM3,
    "kSm3 1000Sm3 e3m3": 1000 * _SM3,
    "MSm3 MMSm3 e6m3 mcm MMcm": 10**6 * _SM3,
    "scf cf": _SCF,
    "Mscf Mcf mcf": 1000 * _SCF,
    "MMscf MMcf": 10**6 * _SCF,
    "Bscf Bcf": 10**9 * _SCF,
}
_WATTS = {"W": 1, "kW": 10**3, "MW": 10**6, "GW": 10**9}
_ENERGIES = {
    **{f"{prefix}J": 1000**power for power, prefix in enumerate(("", "k", "M", "G", "T"))},
    **{f"{name}h": 3600 * size for name, size in _WATTS.items()},
    "Btu": _BTU,
    "therm therms": 10**5 * _BTU,
    "Dth MMBtu": 10**6 * _BTU,
}
_DAILY = {"MMSCFD": 10**6 * _SCF, "MSCFD": 1000 * _SCF, "SCFD": _SCF, "MMSCMD": 10**6 * _SM3}
_DAILY |= {"MMCFD": 10**6 * _SCF, "MCFD": 1000 * _SCF, "SCMD": _SM3}
_HOURLY = {"SCFH CFH": _SCF, "SCFM": 60 * _SCF, "SCMH": _SM3, "NCMH": Fraction(1)}
_AMOUNTS = (
    _units({"kg": 1, "t": 1000})
    | _units(_VOLUMES, basis=Basis.VOLUME)
    | _units(_ENERGIES, basis=Basis.ENERGY)
)
_FLOWS = (
    _per_time(_AMOUNTS)
    | _units({name: volume / 86400 for name, volume in _DAILY.items()}, basis=Basis.VOLUME)
    | _units({name: volume / 3600 for name, volume in _HOURLY.items()}, basis=Basis.VOLUME)
    | _units(_WATTS, basis=Basis.ENERGY)
)
_CALORIFIC_VALUES = {
    f"{energy}/{name}": Unit(own.factor / amount.factor, basis=amount.basis)
    for energy, own in _units(_ENERGIES).items()
    for name, amount in (
        _units({"kg": 1, "lb": _POUND}) | _units(_VOLUMES | {"ft3": _SCF}, basis=Basis.VOLUME)
    ).items()
}
_LENGTHS = _units({"m meter metre": 1, "km": 1000, "cm": "0.01", "mm": "0.001", "um μm": "1e-6"})
_TEMPERATURES = (
    _units({"K": 1, "°R degR": _RANKINE})
    | _units({"°C C degC Celsius": 1}, offset=_ICE)
    | _units({"°F F degF Fahrenheit": _RANKINE}, offset=Fraction("459.67") * _RANKINE)
)

TIME = Kind("time", "s", ("h", "min", "s"), _TIMES)
LENGTH = Kind("length", "m", ("km", "m"), _LENGTHS)
HEIGHT = Kind("length", "m", ("m",), _LENGTHS)
BORE = Kind("length", "m", ("mm",), _LENGTHS)
PRESSURE = Kind("pressure", "Pa", ("bar",), _pressures(ATMOSPHERE))
PRESSURE_DIFFERENCE = Kind("pressure", "Pa", ("bar",), _pressures(0))
FLOW = Kind("flow", "kg/s", ("kg/s",), _FLOWS)
TEMPERATURE = Kind("temperature", "K", ("K",), _TEMPERATURES)
TEMPERATURE_DIFFERENCE = Kind(
    "temperature",
    "K",
    ("K",),
    {name: Unit(unit.factor) for name, unit in _TEMPERATURES.items()},
)
HEAT_TRANSFER = Kind(
    "heat transfer coefficient",
    "W/m**2/K",
    ("W/m2/K",),
    _units({"W/m2/K W/m2K W/(m2K) W/(m2*K)": 1}),
)
# Per volume as the case meters it. A cubic foot at 60 °F counts as its volume at 15 °C.
ENERGY_DENSITY = Kind(
    "heat per volume",
    "J/m**3",
    ("MJ/m3",),
    {
        f"{energy}/{name}": Unit(own.factor / size.factor)
        for energy, own in _units(_ENERGIES).items()
        for name, size in _units({"m3 Nm3 Sm3": 1, "scf cf ft3": _SCF / _SM3}).items()
    },
)
DENSITY = Kind("density", "kg/m**3", ("kg/m3",), _units({"kg/m3 kg/Nm3": 1}))
GAS_CONSTANT = Kind(
    "specific gas constant", "J/kg/K", ("J/kg/K",), _units({"J/kg/K J/(kgK) J/(kg*K) J/kgK": 1})
)
VISCOSITY = Kind("dynamic viscosity", "Pa*s", ("Pa*s",), _units({"Pa*s Pas Pa.s": 1}))
POWER = Kind("power", "W", ("MW", "kW"), _units(_WATTS))
CALORIFIC_VALUE = Kind("calorific value", "J/kg", ("MJ/kg",), _CALORIFIC_VALUES)
PER_PRESSURE = Kind("change per pressure", "1/Pa", ("/bar",), _units({"/Pa": 1, "/bar": "1e-5"}))
PRESSURE_RATE = Kind("pressure per time", "Pa/s", ("bar/h", "Pa/s"), _per_time(_pressures(0)))
FLOW_RATE = Kind("flow per time", "kg/s**2", ("kg/s/h", "kg/s/s"), _per_time(_units({"kg/s": 1})))
MASS = Kind("mass", "kg", ("t", "kg"), _AMOUNTS | _units({"kt": 10**6}))
VOLUME = Kind("volume", "m**3", ("m3",), _units({"m3": 1, "l L": "0.001"}))
RATE = Kind("change per time", "1/s", ("/h", "/s"), _per_time({"": Unit(Fraction(1))}))
MOLAR_MASS = Kind("molar mass", "kg/mol", ("kg/kmol",), _units({"kg/kmol g/mol": "0.001"}))
# In an ideal gas, a share by volume is that by mole.
_PARTS = _units({"% mol% vol%": "0.01", "ppm": "1e-6"})
NUMBER = Kind("plain number", "", ("",), {"": Unit(Fraction(1)), **_PARTS})
# The currency is the user's own affair.
_MONEY = _units({"EUR € USD $ GBP £ CHF": 1, "ct Ct p": "0.01"})
_PRICES = {
    f"{money}/{energy}": Unit(own.factor * per_mwh)
    for money, own in _MONEY.items()
    for energy, per_mwh in (("MWh", 1), ("kWh", 1000))
}
PRICE = Kind("price per MWh", "", ("",), {"": Unit(Fraction(1)), **_PRICES})

# What gasjax writes where a number is not plain.
_WRITTEN = {
    (FLOW, Basis.PLAIN): ("kg/s", "kg/h"),
    (FLOW, Basis.VOLUME): ("Nm3/s", "Nm3/h"),
    (FLOW, Basis.ENERGY): ("MW", "kWh/h"),
    (MASS, Basis.VOLUME): ("Nm3",),
    (MASS, Basis.ENERGY): ("MWh", "MJ"),
    (CALORIFIC_VALUE, Basis.VOLUME): ("kWh/Nm3", "MJ/Nm3"),
}
# What pint takes these for is seldom what is meant.
_DOUBTFUL = {
    r"tons?\b.*": 'short tons of 907 kg; tonnes are "t", as in "t/h"',
    r"mt\b.*": 'millitonnes, which are kg; tonnes are "t", as in "t/h"',
    r"mtons?\b.*": 'thousandths of a short ton; tonnes are "t", as in "t/h"',
    r"Mt\b.*": 'millions of tonnes; tonnes are "t", as in "t/h"',
    "mPa": 'millipascal; for megapascal write "MPa"',
    "mW": 'milliwatt; for megawatt write "MW"',
}

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_SIMPLE = re.compile(r"(-?[0-9]{1,20})(?:\.([0-9]{1,30}))? (\S+)")
# Thousands that cannot be taken for decimals: 12 000, 12'000, 1,200,000 and 1,200.5.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:[ ']\d{3})+|(?:,\d{3}){2,}|,\d{3}(?=\.\d))(?!\d)")
# Names with one-digit powers, multiplied and divided: pint evaluates whatever it is given.
_PLAIN_UNIT = re.compile(r"(?:[ */()]*[^\W\d]++(?:(?:\*\*|\^)?-?\d)?(?![\d^]|\*\*))+[ )]*")


def parse(text: str, kind: Kind) -> Parsed:
    """A number with its unit."""
    if len(text) > MAX_QUANTITY_LENGTH:
        raise InputError(f"{quoted(text)} is too long for a number with a unit")
    return _parse(text, kind)


@lru_cache(maxsize=2**14)
def _parse(text: str, kind: Kind) -> Parsed:
    # Nearly all of a large file is spelled like this, and needs none of the care below.
    if (simple := _SIMPLE.fullmatch(text)) and (tabled := kind.units.get(simple[3])):
        decimals = simple[2] or ""
        number = tabled.in_si(int(simple[1] + decimals), 10 ** len(decimals))
        return Parsed(number, tabled.basis, simple[3])
    # Before the normalisation, which would read 10³ as 103.
    plain = re.sub(r"[×x*·]?\s*10(?:³|\^3)\s*(?=[NS]?m)", " 1000", text).replace("º", "°")
    raised = re.search(r"\d[⁰¹²³⁴-⁹⁻]", plain)
    plain = unicodedata.normalize("NFKC", plain).replace("−", "-").replace("’", "'").strip()
    if grouped := _GROUPED.match(plain):
        plain = re.sub("[ ',]", "", grouped[0]) + plain[grouped.end() :]
    match = _QUANTITY.fullmatch(plain)
    if not match or raised:
        raise InputError(f"{quoted(text)} is not a number with a unit; write {example(kind)}")
    digits, spelling = match.groups()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        readings = (f'"{digits.replace(",", mark)} {spelling}"' for mark in ("", "."))
        raise InputError(f"the comma in {quoted(text)} is ambiguous; write {' or '.join(readings)}")
    digits = digits.replace(",", ".").replace("_", "")
    if not spelling and not kind.is_plain:
        raise InputError(f"{digits} has no unit; write {example(kind, digits)}")
    unit = find_unit(spelling, kind)
    if abs(float(digits)) > 1e30:
        raise InputError(f"{quoted(text)} is too large; check the exponent")
    # Through Decimal, the exponent of a vanishing number would cost memory.
    vanishes = not float(digits) and re.search(r"[eE][-+]?\d{4}", digits)
    ratio = (0, 1) if vanishes else Decimal(digits).as_integer_ratio()
    return Parsed(unit.in_si(*ratio), unit.basis, spelling)


@lru_cache(maxsize=256)
def find_unit(spelling: str, kind: Kind) -> Unit:
    """Look a unit up, or explain why it does not measure `kind`."""
    spelling = re.sub("[·⋅]", "*", unicodedata.normalize("NFKC", spelling).replace("−", "-"))
    compact = re.sub(r"\s|\^|\*\*|^1\s*(?=/)", "", spelling)
    if compact in kind.units:
        return kind.units[compact]
    # Case is forgiven unless it could tell milli from mega, or a prefix from "normal".
    folded = {unit for name, unit in kind.units.items() if name.lower() == compact.lower()}
    if len(folded) == 1 and not re.match(
        r"(?i)m(?!m?s?cf|m?sc|in|et|wh|mbtu|mh2o|mw[cs])[a-z]|nm$", compact
    ):
        return folded.pop()
    if unit := _from_pint(spelling, kind):
        return unit
    for other in (TIME, LENGTH, PRESSURE, POWER, FLOW, TEMPERATURE, DENSITY):
        if compact in other.units:
            problem = f"{quoted(spelling)} is a unit of {other.name}"
            raise InputError(f"{problem}, but a {kind.name} belongs here, such as {example(kind)}")
    has_name = re.search(r"[^\W\d]|[$€£]", compact)
    if kind is NUMBER and has_name:
        raise InputError(f"expected a plain number; drop the unit {quoted(spelling)}")
    if kind is PRICE and has_name:
        remedy = 'give a plain number per MWh, or a unit such as "EUR/MWh" or "ct/kWh"'
        raise InputError(f"{quoted(spelling)} is no price of energy; {remedy}")
    if kind is TIME and re.fullmatch(r"(:\d\d)+", compact):
        raise InputError('this is a clock time; write the time since the start, such as "6 h"')
    hint = suggestion(compact, kind.units) or f"; write for instance {example(kind)}"
    if kind is FLOW:  # the closest spelling can be a million times off
        hint = '; use for instance "kg/s", "Nm3/h", "1000 Nm3/h", "MNm3/d" (millions) or "MMSCFD"'
        if f"{compact}/h" in FLOW.units:
            hint = f'; say per what time, as in "{compact}/h" or "{compact}/d"'
    raise InputError(f"{quoted(spelling)} is not a unit of {kind.name}{hint}")


def doubt_about(spelling: str) -> str | None:
    """How a unit is read, if that may come as a surprise."""
    read = next((text for form, text in _DOUBTFUL.items() if re.fullmatch(form, spelling)), None)
    return read and f"{quoted(spelling)} is read as {read}"


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _from_pint(spelling: str, kind: Kind) -> Unit | None:
    if kind.is_plain or not _PLAIN_UNIT.fullmatch(spelling):
        return None
    expression = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", re.sub("^/", "1/", spelling))
    registry = _registry()  # if pint itself fails, the unit is not to blame
    try:
        zero, one = (registry.Quantity(x, expression).m_as(kind.si) for x in (0.0, 1.0))
        return Unit(Fraction(f"{one - zero:.15g}"), Fraction(f"{zero:.15g}"))
    except Exception:  # pint's parser raises a dozen unrelated types
        return None


def example(kind: Kind, number: object = None) -> str:
    """How to write a quantity of this kind, for messages."""
    if number is None:
        number = {TEMPERATURE: 283, ENERGY_DENSITY: 50}.get(kind, 5)
    if kind.is_plain:
        return f"a plain number such as {number}"
    units = {FLOW: ("kg/s", "Nm3/h"), CALORIFIC_VALUE: ("kWh/Nm3", "MJ/kg")}.get(kind, kind.written)
    return " or ".join(f'"{number} {unit}"' for unit in units)


def spell(value: float, kind: Kind, basis: Basis = Basis.PLAIN) -> str:
    """A readable text that `parse` turns into exactly this value."""
    names, value = _WRITTEN.get((kind, basis), kind.written), value + 0  # −0 is read as 0
    for name in names:
        number = value / float(kind.units[name].factor)
        text = f"{number:.10g} {name}".strip()
        fits = abs(number) >= 1 or value == 0 or name == names[-1] or kind in (FLOW, RATE)
        if fits and _parse(text, kind)[0] == value:
            return text
    # A power of ten shifts the shortest digits of the value without rounding them.
    name = next(n for n in names if math.log10(kind.units[n].factor).is_integer())
    factor = kind.units[name].factor
    shifted = Decimal(repr(value)).scaleb(-round(math.log10(factor))).normalize()
    return f"{shifted:{'f' if abs(shifted.adjusted()) < 9 else 'e'}} {name}".strip()


def show(value: float, kind: Kind) -> str:
    """A rounded quantity, for messages."""
    name = next((n for n in kind.written if abs(value) >= kind.units[n].factor), None)
    name = name or kind.written[0 if value == 0 else -1]
    return f"{value / float(kind.units[name].factor):.6g} {name}".strip()
