"""Values that only the whole case can turn into SI: volumes, energies and gauge pressures."""

import math
from collections.abc import Container, Iterator
from functools import cache
from typing import Literal, TypeVar

from gasjax.network.composition import fractions
from gasjax.network.gas import Gas, energy_per_kg, knows, normal_per_metered
from gasjax.physics.components import Molar, Reference
from gasjax.schema import units
from gasjax.schema.series import converted, statement_of
from gasjax.schema.stated import Conversion, Statement
from gasjax.schema.table import Reading, Table, keys_of, unchecked
from gasjax.schema.units import Basis

Atmosphere = Literal["sea-level", "by-height"]
T = TypeVar("T", bound=Table)

_OF_CUBIC_FEET: Reference = "15.55/15.55"
_BY_VOLUME = "norm_density", 'flows by volume need "norm_density"; add it, or use kg/s'
_NEEDS = {
    Basis.VOLUME: _BY_VOLUME,
    Basis.METERED: _BY_VOLUME,
    Basis.ENERGY: (
        "calorific_value",
        'flows of energy need "calorific_value"; add the gross one, such as "11.2 kWh/Nm3"',
    ),
}


def thinner_air(height: float) -> float:
    """The standard atmosphere at a height [m], less that at sea level [Pa]."""
    return units.ATMOSPHERE * ((1 - 2.25577e-5 * height) ** 5.25588 - 1)


def conversion_at(
    gas: Gas | None, atmosphere: Atmosphere | None, height: float | None
) -> Conversion:
    """For what is stated of a node at this height. NaN stands for what the gas does not tell."""
    density, calorific_value = (gas.norm_density, energy_per_kg(gas)) if gas else (None, None)
    shift = thinner_air(height) if height and atmosphere == "by-height" else 0.0
    metered = normal_per_metered(gas.reference_temperatures) if gas else 1.0
    return Conversion(density or math.nan, 1 / (calorific_value or math.nan), shift, metered)


def heat_conversion(gas: Gas, quantity: str, spelling: str) -> Conversion:
    """For a "wobbe" or a "calorific_value", which a case counts at its reference temperatures.

    A value per cubic foot is also for combustion at 60 °F, which a composition can tell.
    """
    reference = gas.reference_temperatures
    if reference and gas.composition and units.is_per_cubic_foot(spelling):
        own, theirs = (
            getattr(Molar.of_composition(fractions(gas.composition), one), quantity)
            for one in (reference, _OF_CUBIC_FEET)
        )
        if theirs:
            return Conversion(per_volume=normal_per_metered(_OF_CUBIC_FEET) * own / theirs)
    return Conversion(per_volume=normal_per_metered(reference))


def statements(table: Table) -> Iterator[tuple[str, Statement]]:
    """The keys that remember how they were written."""
    for name in _quantities(type(table)):
        if statement := statement_of(table.__dict__[name]):
            yield name, statement


def in_si(table: T, conversion: Conversion, gas: Gas | None, reading: Reading) -> T:
    """The table with all that is not plain converted. What the gas lacks for that is a fault."""
    changes = {}
    for name, statement in statements(table):
        if not any(statement.bases):
            continue
        if _quantities(type(table))[name] is not units.ENERGY_DENSITY:
            changes[name] = converted(getattr(table, name), conversion)
            reading.faults += lacking(gas, statement.bases, "gas") if gas else ()
        elif gas:  # a limit, such as wobbe_min
            own = heat_conversion(gas, name.rpartition("_")[0], statement.units[0])
            changes[name] = converted(getattr(table, name), own)
    return unchecked(table, **changes) if changes else table


def lacking(gas: Gas, bases: Container[int], where: str) -> Iterator[str]:
    """The faults of a gas that cannot weigh flows of these bases."""
    for basis, (key, problem) in _NEEDS.items():
        if basis in bases and not knows(gas, key):
            yield f"{where}: {problem}"


@cache
def _quantities(kind: type[Table]) -> dict[str, units.Kind]:
    keys = keys_of(kind).items()
    return {name: key.quantity.kind for name, key in keys if key.quantity and not key.container}
