"""Quantities as people type them ("71km", "10 °C", "4 barg"), to SI and back.

The spellings of the gas trade are tabled with exact factors, so that "46.4512 bar" is the
nearest float to 4645120 Pa and can be written back unchanged. Other products of the units in
`_FOR_PINT` go to pint, whose import takes a second and is put off until such a unit turns up.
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
    METERED = 4  # as VOLUME, but in m³ at the case's temperature of metering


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
    largest: float = 0.0  # that networks have, for a kind whose numbers run into thousands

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
    periods = {"s sec": 1, "min": 60, "h hr hour": 3600, "d day": 86400, "a y yr year": 365 * 86400}
    return {
        f"{amount}/{name}": unit._replace(factor=unit.factor / period.factor)
        for amount, unit in amounts.items()
        for name, period in _units(periods).items()
    }


def _per_amount(energies: Mapping[str, Any], amounts: Mapping[str, Unit]) -> dict[str, Unit]:
    return {
        f"{name}/{amount}": Unit(own.factor / unit.factor, basis=unit.basis)
        for name, own in _units(energies).items()
        for amount, unit in amounts.items()
    }


def _pressures(atmosphere: int) -> dict[str, Unit]:
    water, inch = Fraction("9806.65"), Fraction("0.0254")  # per metre of its column
    psi = _POUND * Fraction("9.80665") / inch**2
    scales = {"Pa": 1, "hPa mbar": 100, "kPa": 10**3, "bar": 10**5, "MPa": 10**6, "psi": psi}
    scales |= {"inH2O inWC": inch * water, "mmH2O mmWC mmWS": water / 1000}
    units, gauge = _units({"atm": ATMOSPHERE}), Basis.GAUGE if atmosphere else Basis.PLAIN
    for name, unit in _units(scales).items():
        for mark in ("", *_ABSOLUTE):
            units[name + mark] = unit
        for mark in ("g", "(g)", "gauge", "ü", "(ü)"):
            units[name + mark] = Unit(unit.factor, Fraction(atmosphere), gauge)
    return units


_ABSOLUTE = "a", "(a)", "abs", "(abs)"
_TIMES = _units(
    {
        "s sec second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "week weeks": 7 * 86400,
    }
)
_ICE = Fraction("273.15")
_RANKINE = Fraction(5, 9)
_POUND, _BTU = Fraction("0.45359237"), Fraction("1055.05585262")  # the International Table's
# Normal: 0 °C. Standard: 15 °C, and 60 °F for cubic feet. All at 1.01325 bar.
_SM3 = _ICE / (_ICE + 15)
_SCF = Fraction("0.3048") ** 3 * _ICE / (Fraction("519.67") * _RANKINE)
_CUBIC_METRES = _units({"m3": 1, "1000m3": 1000, "MMm3": 10**6}, basis=Basis.METERED)
_STANDARD_VOLUMES = {
    "Nm3 m3(n) m3n": 1,
    "kNm3 1000Nm3": 1000,
    "MNm3 MMNm3": 10**6,
    "Sm3 scm Smc": _SM3,
    "kSm3 1000Sm3 e3m3 kscm": 1000 * _SM3,
    "MSm3 MMSm3 e6m3 mcm MMcm mscm MMscm": 10**6 * _SM3,
    "GSm3 bcm bscm": 10**9 * _SM3,
    "scf cf": _SCF,
    "Mscf Mcf mcf": 1000 * _SCF,
    "MMscf MMcf": 10**6 * _SCF,
    "Bscf Bcf": 10**9 * _SCF,
}
_VOLUMES = _CUBIC_METRES | _units(_STANDARD_VOLUMES, basis=Basis.VOLUME)
_UNIT_VOLUMES = _units({"Nm3 m3(n)": 1, "Sm3 scm": _SM3, "scf cf ft3": _SCF}, basis=Basis.VOLUME)
_WATTS = {"W": 1, "kW": 10**3, "MW": 10**6, "GW": 10**9}
_ENERGIES = {
    **{f"{prefix}J": 1000**power for power, prefix in enumerate(("", "k", "M", "G", "T", "P"))},
    **{f"{name}h": 3600 * size for name, size in (_WATTS | {"TW": 10**12}).items()},
    "kcal": Fraction("4186.8"),
    "Btu": _BTU,
    "therm therms": 10**5 * _BTU,
    "Dth MMBtu": 10**6 * _BTU,
    "MDth": 10**9 * _BTU,
    "MMDth": 10**12 * _BTU,
}
_DAILY = {"MMSCFD MMCFD": 10**6 * _SCF, "MSCFD MCFD": 1000 * _SCF, "SCFD": _SCF}
_DAILY |= {"BCFD": 10**9 * _SCF, "MMSCMD mscmd mcmd": 10**6 * _SM3, "SCMD": _SM3}
_HOURLY = {"SCFH CFH": _SCF, "SCFM": 60 * _SCF, "SCMH": _SM3, "kscmh": 1000 * _SM3}
_HOURLY |= {"NCMH": Fraction(1)}
_MASSES = _units({"kg": 1, "t tonne tonnes": 1000, "lb lbs": _POUND})
_AMOUNTS = _MASSES | _VOLUMES | _units(_ENERGIES, basis=Basis.ENERGY)
_FLOWS = (
    _per_time(_AMOUNTS)
    | _units({name: volume / 86400 for name, volume in _DAILY.items()}, basis=Basis.VOLUME)
    | _units({name: volume / 3600 for name, volume in _HOURLY.items()}, basis=Basis.VOLUME)
    | _units(_WATTS, basis=Basis.ENERGY)
)
_CALORIFIC_VALUES = _per_amount(_ENERGIES, _MASSES | _VOLUMES | _UNIT_VOLUMES)
_LENGTHS = _units({"m meter metre": 1, "km": 1000, "cm": "0.01", "mm": "0.001", "um μm": "1e-6"})
_TEMPERATURES = (
    _units({"K": 1, "°R degR": _RANKINE})
    | _units({"°C C degC Celsius": 1}, offset=_ICE)
    | _units({"°F F degF Fahrenheit": _RANKINE}, offset=Fraction("459.67") * _RANKINE)
)

TIME = Kind("time", "s", ("h", "min", "s"), _TIMES, largest=1e6)
LENGTH = Kind("length", "m", ("km", "m"), _LENGTHS, largest=1e6)
HEIGHT = Kind("length", "m", ("m",), _LENGTHS, largest=4000)
BORE = Kind("length", "m", ("mm",), _LENGTHS, largest=2)
PRESSURE = Kind("pressure", "Pa", ("bar",), _pressures(ATMOSPHERE), largest=2e7)
PRESSURE_DIFFERENCE = Kind("pressure", "Pa", ("bar",), _pressures(0), largest=2e7)
FLOW = Kind("flow", "kg/s", ("kg/s",), _FLOWS, largest=1000)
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
    _units({"W/m2/K W/m2K W/(m2K) W/(m2*K) W/m2/°C W/(m2*°C)": 1}),
)
# In SI it is per m³ at the case's temperature of metering.
ENERGY_DENSITY = Kind(
    "heat per volume",
    "J/m**3",
    ("MJ/m3",),
    _per_amount(_ENERGIES, _units({"m3": 1}) | _UNIT_VOLUMES),
)
# A norm density, which in SI is at 0 °C.
DENSITY = Kind(
    "density",
    "kg/m**3",
    ("kg/m3",),
    {
        name: Unit(unit.factor)
        for name, unit in _per_amount(
            {"kg": 1, "lb lbs lbm": _POUND}, _units({"m3": 1}) | _UNIT_VOLUMES
        ).items()
    },
)
GAS_CONSTANT = Kind(
    "specific gas constant", "J/kg/K", ("J/kg/K",), _units({"J/kg/K J/(kgK) J/(kg*K) J/kgK": 1})
)
VISCOSITY = Kind("dynamic viscosity", "Pa*s", ("Pa*s",), _units({"Pa*s Pas Pa.s": 1}))
_HORSEPOWER = 550 * Fraction("0.3048") * _POUND * Fraction("9.80665")
POWER = Kind("power", "W", ("MW", "kW"), _units(_WATTS | {"hp bhp": _HORSEPOWER}), largest=1e8)
CALORIFIC_VALUE = Kind("calorific value", "J/kg", ("MJ/kg",), _CALORIFIC_VALUES)
VELOCITY = Kind("velocity", "m/s", ("m/s",), _units({"m/s": 1, "ft/s fps": "0.3048"}))
PER_PRESSURE = Kind("change per pressure", "1/Pa", ("/bar",), _units({"/Pa": 1, "/bar": "1e-5"}))
PRESSURE_RATE = Kind("pressure per time", "Pa/s", ("bar/h", "Pa/s"), _per_time(_pressures(0)))
FLOW_RATE = Kind("flow per time", "kg/s**2", ("kg/s/h", "kg/s/s"), _per_time(_units({"kg/s": 1})))
MASS = Kind("mass", "kg", ("t", "kg"), _AMOUNTS | _units({"kt": 10**6}), largest=1e9)
_BARREL = 42 * 231 * Fraction("0.0254") ** 3  # of oil
_SPACES = {"m3": 1, "l L litre liter litres liters": "0.001", "bbl barrel barrels": _BARREL}
_SPACES |= {"Mbbl": 1000 * _BARREL, "MMbbl": 10**6 * _BARREL}
VOLUME = Kind("volume", "m**3", ("m3",), _units(_SPACES), largest=1e9)
RATE = Kind("change per time", "1/s", ("/h", "/s"), _per_time({"": Unit(Fraction(1))}))
MOLAR_MASS = Kind("molar mass", "kg/mol", ("kg/kmol",), _units({"kg/kmol g/mol": "0.001"}))
# In an ideal gas, a share by volume is that by mole.
_PARTS = _units({"% mol% vol%": "0.01", "ppm": "1e-6"})
NUMBER = Kind("plain number", "", ("",), {"": Unit(Fraction(1)), **_PARTS})
# Nothing is exchanged: an answer is in the currency of its price.
_MONEY = {
    "EUR € USD $ US$ GBP £ CHF NOK SEK DKK kr PLN zł CZK HUF RON BGN UAH TRY": 1,
    "AUD A$ AU$ NZD NZ$ CAD C$ CA$ MXN BRL ARS JPY CNY ¥ KRW INR ₹ SGD ZAR": 1,
    "ct Ct c ¢ cent cents p pence GBp GBX öre øre Rp": Fraction(1, 100),
}
# The currency that a hundredth belongs to, if only one has it.
WHOLE_MONEY = dict.fromkeys(["ct", "Ct", "c", "¢", "cent", "cents", "öre", "øre"], "")
WHOLE_MONEY |= dict.fromkeys(["p", "pence", "GBp", "GBX"], "GBP") | {"Rp": "CHF"}
_CODES = {"€": "EUR", "US$": "USD", "£": "GBP", "zł": "PLN", "A$": "AUD", "AU$": "AUD", "₹": "INR"}
_CODES |= {"NZ$": "NZD", "C$": "CAD", "CA$": "CAD"}
_PRICES = _per_amount(
    _MONEY,
    {
        name: Unit(unit.factor / (3600 * 10**6))
        for name, unit in _units(_ENERGIES | {"th": 10**5 * _BTU}).items()
    },
)
PRICE = Kind("price per MWh", "", ("",), {"": Unit(Fraction(1)), **_PRICES})

# What gasjax writes where a number is not plain.
_WRITTEN = {
    (FLOW, Basis.PLAIN): ("kg/s", "kg/h"),
    (FLOW, Basis.VOLUME): ("Nm3/s", "Nm3/h"),
    (FLOW, Basis.METERED): ("m3/s", "m3/h"),
    (FLOW, Basis.ENERGY): ("MW", "kWh/h"),
    (MASS, Basis.VOLUME): ("Nm3",),
    (MASS, Basis.METERED): ("m3",),
    (MASS, Basis.ENERGY): ("MWh", "MJ"),
    (CALORIFIC_VALUE, Basis.VOLUME): ("kWh/Nm3", "MJ/Nm3"),
    (CALORIFIC_VALUE, Basis.METERED): ("kWh/m3", "MJ/m3"),
}
_AMBIGUOUS = {
    r"(?i:m?tons?|mt)(/.*)?": 'has several meanings; tonnes are "t", as in "t/h"',
    r"(Mm3|M(?i:scm[dh]?))(/.*)?": 'could be thousands or millions; write "kSm3" or "MSm3" for '
    'standard cubic metres, and "kNm3" or "MNm3" for normal ones',
    "mPa": 'is a millipascal; for megapascal write "MPa"',
    "mW": 'is a milliwatt; for megawatt write "MW"',
}
# pint knows many more, such as a barrel of 31.5 gallons and a ton of 907 kg.
_FOR_PINT = re.compile(
    r"[kdcm]?m|(kilo|centi|milli)?met(er|re)s?|microns?|in|inch(es)?|ft|foot|feet|yd|yards?|mi"
    r"|miles?|m?s|min|hr?|d|day|k?g|lb|k?mol|N|lbf|kgf|[μumkM]?Pa|bar|psi|(mm|in)Hg|[Tt]orr"
    r"|[kM]?J|Btu|BTU|k?W|K|kelvin|deg[CFR]|cP"
)
_JOULES_PER_KG = 5e7  # of natural gas, for sizes that are judged before the case's gas is known

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_SIMPLE = re.compile(r"(-?[0-9]{1,20})(?:\.([0-9]{1,30}))? (\S+)")
# Thousands that cannot be taken for decimals: 12 000, 12'000, 1,200,000 and 1,200.5.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:[ ']\d{3})+|(?:,\d{3}){2,}|,\d{3}(?=\.\d))(?!\d)")
# Names with one-digit powers, multiplied and divided: pint evaluates whatever it is given.
_PLAIN_UNIT = re.compile(r"(?:[ */()]*[^\W\d]++(?:(?:\*\*|\^)?-?\d)?(?![\d^]|\*\*))+[ )]*")


def weight(kind: Kind, basis: int) -> float:
    """Roughly how many of this `Basis` make the kind's SI unit."""
    return _JOULES_PER_KG if basis == Basis.ENERGY and kind in (FLOW, MASS) else 1.0


def currency_of(money: str) -> str | None:
    """Its code. None for what several countries write, such as $, kr or cents."""
    code = _CODES.get(money) or WHOLE_MONEY.get(money, money.upper())
    return code if re.fullmatch("[A-Z]{3}", code) else None


def says_absolute(spelling: str) -> bool:
    """Whether nobody would write this unit of pressure for a gauge's reading."""
    plain = spelling.replace(" ", "").lower()
    return plain == "atm" or (plain.endswith(_ABSOLUTE) and not plain.endswith("pa"))


def is_per_cubic_foot(spelling: str) -> bool:
    return bool(re.search(r"(?i)(cf|ft(\^|\*\*)?[3³])\s*$", spelling))


def agreed(one: Unit, other: Unit) -> Unit | None:
    """The unit that two statements agree on. One may say which cubic metre a plain m³ is."""
    for plain, exact in ((one, other), (other, one)):
        is_m3 = exact.basis == Basis.VOLUME and exact.factor / plain.factor in (1, _SM3)
        if plain == exact or (plain.basis == Basis.METERED and is_m3):
            return exact
    return None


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
        _check_point(f"{simple[1]}.{decimals}", simple[3], tabled, kind)
        number = tabled.in_si(int(simple[1] + decimals), 10 ** len(decimals))
        return Parsed(number, tabled.basis, simple[3])
    # Before the normalisation, which would read 10³ as 103.
    plain = re.sub(r"[×x*·]?\s*10(?:³|\^3)\s*(?=[NS]?m)", " 1000", text).replace("º", "°")
    raised = re.search(r"\d[⁰¹²³⁴-⁹⁻]", plain)
    plain = unicodedata.normalize("NFKC", plain).replace("−", "-").replace("’", "'").strip()
    if grouped := _GROUPED.match(plain):
        plain = re.sub("[ ',]", "", grouped[0]) + plain[grouped.end() :]
    if kind is BORE and re.fullmatch(r"(?i)(DN|NPS) ?\d.*|[\d.]+ ?(DN|NPS)", plain):
        raise InputError(
            f"{quoted(text)} is a nominal size; give the inner diameter, which is the outer one "
            'less twice the wall, such as "304.7 mm" for a DN 300 of standard wall'
        )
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
    _check_point(digits, spelling, unit, kind)
    if abs(float(digits)) > 1e30:
        raise InputError(f"{quoted(text)} is too large; check the exponent")
    # Through Decimal, the exponent of a vanishing number would cost memory.
    vanishes = not float(digits) and re.search(r"[eE][-+]?\d{4}", digits)
    ratio = (0, 1) if vanishes else Decimal(digits).as_integer_ratio()
    return Parsed(unit.in_si(*ratio), unit.basis, spelling)


def _check_point(digits: str, spelling: str, unit: Unit, kind: Kind) -> None:
    """Refuse a point that may part thousands: few people end three decimals with a zero."""
    if digits[-1] != "0" or not re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", digits):
        return
    thousands, decimals = digits.replace(".", ""), digits.rstrip("0").rstrip(".")
    if abs(int(thousands)) * unit.factor < kind.largest * weight(kind, unit.basis):
        raise InputError(
            f'the point in "{digits} {spelling}" is ambiguous; '
            f'write "{thousands} {spelling}" or "{decimals} {spelling}"'
        )


@lru_cache(maxsize=256)
def find_unit(spelling: str, kind: Kind) -> Unit:
    """Look a unit up, or explain why it does not measure `kind`."""
    spelling = re.sub("[·⋅]", "*", unicodedata.normalize("NFKC", spelling).replace("−", "-"))
    compact = re.sub(r"\s|\^|\*\*|^1\s*(?=/)", "", spelling)
    if compact in kind.units:
        return kind.units[compact]
    for form, problem in _AMBIGUOUS.items():
        if re.fullmatch(form, compact):
            raise InputError(f"{quoted(spelling)} {problem}")
    # Case is forgiven unless it could tell milli from mega, or a prefix from "normal".
    folded = {unit for name, unit in kind.units.items() if name.lower() == compact.lower()}
    if len(folded) == 1 and not re.match(
        r"(?i)m(?!m?s?cf|m?sc|m?dth|in|et|wh|mbtu|mh2o|mw[cs]|xn)[a-z]|nm$", compact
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
        remedy = 'give a plain number per MWh, or a unit such as "EUR/MWh" or "$/MMBtu"'
        raise InputError(f"{quoted(spelling)} is no price of energy; {remedy}")
    if kind is TIME and re.fullmatch(r"(:\d\d)+", compact):
        raise InputError('this is a clock time; a length of time belongs here, such as "6 h"')
    hint = suggestion(compact, kind.units) or f"; write for instance {example(kind)}"
    if kind is FLOW:  # the closest spelling can be a million times off
        hint = '; use for instance "kg/s", "Nm3/h", "1000 Nm3/h", "MNm3/d" (millions) or "MMSCFD"'
        if f"{compact}/h" in FLOW.units:
            hint = f'; say per what time, as in "{compact}/h" or "{compact}/d"'
    raise InputError(f"{quoted(spelling)} is not a unit of {kind.name}{hint}")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _from_pint(spelling: str, kind: Kind) -> Unit | None:
    if kind.is_plain or not _PLAIN_UNIT.fullmatch(spelling):
        return None
    if not all(map(_FOR_PINT.fullmatch, re.findall(r"[^\W\d]+", spelling))):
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
    usual = {FLOW: ("kg/s", "Nm3/h"), CALORIFIC_VALUE: ("kWh/Nm3", "MJ/kg")}
    units = (usual | {MASS: ("t", "MNm3", "GWh")}).get(kind, kind.written)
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
