"""Quantities as people type them ("71km", "10 °C", "4 barg"), to SI and back.

The spellings of the gas trade are tabled with exact factors, so that "46.4512 bar" is the
nearest float to 4645120 Pa and can be written back unchanged. Every other unit goes to pint,
whose import takes a second and is therefore put off until such a unit turns up.
"""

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


class Unit(NamedTuple):
    """SI value = number · factor + offset."""

    factor: Fraction
    offset: Fraction = Fraction(0)
    normal: bool = False  # the result is in Nm³/s, not yet in kg/s

    def in_si(self, numerator: int, denominator: int) -> float:
        """The float nearest to the exact value, without the cost of reducing fractions."""
        (a, b), (c, d) = self.factor.as_integer_ratio(), self.offset.as_integer_ratio()
        return (numerator * a * d + denominator * b * c) / (denominator * b * d)


@dataclass(frozen=True, eq=False)
class Kind:
    """What a quantity measures."""

    name: str
    si: str  # as pint spells it
    written: tuple[str, ...]  # the units that gasjax writes, the largest first
    units: Mapping[str, Unit] = field(repr=False)


def _units(factors: Mapping[str, Any], offset: Any = 0, normal: bool = False) -> dict[str, Unit]:
    return {
        spelling: Unit(Fraction(factor), Fraction(offset), normal)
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
    psi = Fraction("0.45359237") * Fraction("9.80665") / Fraction("0.0254") ** 2
    scales = {"Pa": 1, "hPa mbar": 100, "kPa": 10**3, "bar": 10**5, "MPa": 10**6, "psi": psi}
    units = _units({"atm": 101325})
    for name, unit in _units(scales).items():
        for mark in ("", "a", "(a)", "abs", "(abs)"):
            units[name + mark] = unit
        for mark in ("g", "(g)", "gauge", "ü", "(ü)"):
            units[name + mark] = unit._replace(offset=Fraction(atmosphere))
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
# Normal: 0 °C. Standard: 15 °C, and 60 °F for cubic feet. All at 1.01325 bar.
_SM3 = _ICE / (_ICE + 15)
_SCF = Fraction("0.3048") ** 3 * _ICE / (Fraction("519.67") * _RANKINE)
_VOLUMES = {
    "Nm3 m3 m3(n) m3n": 1,
    "kNm3 1000Nm3 1000m3": 1000,
    "MNm3": 10**6,
    "Sm3 scm": _SM3,
    "kSm3 1000Sm3": 1000 * _SM3,
    "MSm3 MMSm3": 10**6 * _SM3,
    "scf": _SCF,
    "Mscf": 1000 * _SCF,
    "MMscf": 10**6 * _SCF,
}
_DAILY = {"MMSCFD": 10**6 * _SCF, "MSCFD": 1000 * _SCF, "SCFD": _SCF, "MMSCMD": 10**6 * _SM3}
_FLOWS = (
    _per_time(_units({"kg": 1, "t": 1000}))
    | _per_time(_units(_VOLUMES, normal=True))
    | _units({name: volume / 86400 for name, volume in _DAILY.items()}, normal=True)
    | _units({"SCFH": _SCF / 3600, "SCFM": _SCF / 60}, normal=True)
)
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
PRESSURE = Kind("pressure", "Pa", ("bar",), _pressures(101325))
PRESSURE_DIFFERENCE = Kind("pressure", "Pa", ("bar",), _pressures(0))
FLOW = Kind("flow", "kg/s", ("kg/s",), _FLOWS)
TEMPERATURE = Kind("temperature", "K", ("K",), _TEMPERATURES)
DENSITY = Kind("density", "kg/m**3", ("kg/m3",), _units({"kg/m3 kg/Nm3": 1}))
GAS_CONSTANT = Kind(
    "specific gas constant", "J/kg/K", ("J/kg/K",), _units({"J/kg/K J/(kgK) J/(kg*K) J/kgK": 1})
)
VISCOSITY = Kind("dynamic viscosity", "Pa*s", ("Pa*s",), _units({"Pa*s Pas Pa.s": 1}))
POWER = Kind("power", "W", ("MW", "kW"), _units({"W": 1, "kW": 10**3, "MW": 10**6}))
PER_PRESSURE = Kind("change per pressure", "1/Pa", ("/bar",), _units({"/Pa": 1, "/bar": "1e-5"}))
PRESSURE_RATE = Kind("pressure per time", "Pa/s", ("bar/h", "Pa/s"), _per_time(_pressures(0)))
RATE = Kind("change per time", "1/s", ("/h", "/s"), _per_time({"": Unit(Fraction(1))}))
MOLAR_MASS = Kind("molar mass", "kg/mol", ("kg/kmol",), _units({"kg/kmol g/mol": "0.001"}))
NUMBER = Kind("plain number", "", ("",), {"": Unit(Fraction(1)), "%": Unit(Fraction(1, 100))})

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_SIMPLE = re.compile(r"(-?[0-9]{1,20})(?:\.([0-9]{1,30}))? (\S+)")
# Thousands that cannot be taken for decimals: 12 000, 12'000, 1,200,000 and 1,200.5.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:[ ']\d{3})+|(?:,\d{3}){2,}|,\d{3}(?=\.\d))(?!\d)")
# Names with one-digit powers, multiplied and divided: pint evaluates whatever it is given.
_PLAIN_UNIT = re.compile(r"(?:[ */()]*[^\W\d]++(?:(?:\*\*|\^)?-?\d)?(?![\d^]|\*\*))+[ )]*")


def parse(text: str, kind: Kind) -> tuple[float, bool]:
    """The SI value of a number with its unit, and whether it is a flow in Nm³/s."""
    if len(text) > MAX_QUANTITY_LENGTH:
        raise InputError(f"{quoted(text)} is too long for a number with a unit")
    return _parse(text, kind)


@lru_cache(maxsize=2**14)
def _parse(text: str, kind: Kind) -> tuple[float, bool]:
    # Nearly all of a large file is spelled like this, and needs none of the care below.
    if (simple := _SIMPLE.fullmatch(text)) and (tabled := kind.units.get(simple[3])):
        decimals = simple[2] or ""
        return tabled.in_si(int(simple[1] + decimals), 10 ** len(decimals)), tabled.normal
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
    if not spelling and kind is not NUMBER:
        raise InputError(f"{digits} has no unit; write {example(kind, digits)}")
    unit = find_unit(spelling, kind)
    if abs(float(digits)) > 1e30:
        raise InputError(f"{quoted(text)} is too large; check the exponent")
    # Through Decimal, the exponent of a vanishing number would cost memory.
    vanishes = not float(digits) and re.search(r"[eE][-+]?\d{4}", digits)
    ratio = (0, 1) if vanishes else Decimal(digits).as_integer_ratio()
    return unit.in_si(*ratio), unit.normal


@lru_cache(maxsize=256)
def find_unit(spelling: str, kind: Kind) -> Unit:
    """Look a unit up, or explain why it does not measure `kind`."""
    spelling = re.sub("[·⋅]", "*", unicodedata.normalize("NFKC", spelling).replace("−", "-"))
    compact = re.sub(r"\s|\^|\*\*|^1\s*(?=/)", "", spelling)
    if compact in kind.units:
        return kind.units[compact]
    # Case is forgiven unless it could tell milli from mega, or a prefix from "normal".
    folded = {unit for name, unit in kind.units.items() if name.lower() == compact.lower()}
    if len(folded) == 1 and not re.match(r"(?i)m(?!m?sc|in|et)[a-z]|nm$", compact):
        return folded.pop()
    if unit := _from_pint(spelling, kind):
        return unit
    for other in (TIME, LENGTH, PRESSURE, FLOW, TEMPERATURE, DENSITY, POWER):
        if compact in other.units:
            problem = f"{quoted(spelling)} is a unit of {other.name}"
            raise InputError(f"{problem}, but a {kind.name} belongs here, such as {example(kind)}")
    hint = suggestion(compact, kind.units) or f"; write for instance {example(kind)}"
    if kind is FLOW:  # the closest spelling can be a million times off
        hint = '; use for instance "kg/s", "Nm3/h", "1000 Nm3/h", "MNm3/d" (millions) or "MMSCFD"'
    raise InputError(f"{quoted(spelling)} is not a unit of {kind.name}{hint}")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _from_pint(spelling: str, kind: Kind) -> Unit | None:
    if kind is NUMBER or not _PLAIN_UNIT.fullmatch(spelling):
        return None
    expression = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", re.sub("^/", "1/", spelling))
    try:
        zero, one = (_registry().Quantity(x, expression).m_as(kind.si) for x in (0.0, 1.0))
        return Unit(Fraction(f"{one - zero:.15g}"), Fraction(f"{zero:.15g}"))
    except Exception:  # pint's parser raises a dozen unrelated types
        return None


def example(kind: Kind, number: object = 5) -> str:
    """How to write a quantity of this kind, for messages."""
    if kind is NUMBER:
        return f"a plain number such as {number}"
    units = ("kg/s", "Nm3/h") if kind is FLOW else kind.written
    return " or ".join(f'"{number} {unit}"' for unit in units)


def spell(value: float, kind: Kind, *, normal: bool = False) -> str:
    """A readable text that `parse` turns into exactly this value."""
    names = ("Nm3/s", "Nm3/h") if normal else kind.written
    if kind is FLOW and not normal:
        names = (*names, "kg/h")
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
