"""Values that remember how they were written.

A flow in Nm³ or kWh follows a change of the gas, a gauge pressure follows the atmosphere, and
people are answered in their own units.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from gasjax.schema.units import Basis, Parsed, Unit


class Conversion(NamedTuple):
    """What turns a number of each `Basis` into SI. Outside a case, the gas is unknown."""

    per_volume: float = math.nan  # the factor on what is counted in Nm³
    per_energy: float = math.nan  # and in J
    atmosphere: float = 0.0  # [Pa] above that at sea level
    metered: float = 1.0  # the factor on what is counted in plain m³, over that on Nm³

    @property
    def factors(self) -> tuple[float, ...]:
        """For each `Basis`."""
        return 1.0, 1.0, self.per_volume, self.per_energy, self.per_volume * self.metered

    def mass_flow(self, unit: Unit) -> float:
        """One of a unit of flow [kg/s]."""
        return float(unit.factor) * self.factors[unit.basis]


class Statement(NamedTuple):
    """One or more quantities as they were written."""

    numbers: tuple[float, ...]
    bases: bytes  # the `Basis` of each
    units: tuple[str, ...]  # as they were spelled, each once

    @classmethod
    def of(cls, points: Sequence[Parsed]) -> Self:
        numbers, bases, units = zip(*points, strict=True) if points else ((), (), ())
        return cls(numbers, bytes(bases), tuple(filter(None, dict.fromkeys(units))))

    def uses(self, basis: Basis) -> bool:
        return basis in self.bases

    def in_si(self, conversion: Conversion) -> Sequence[float]:
        if not any(self.bases):
            return self.numbers
        factors, shifts = conversion.factors, (0.0, conversion.atmosphere, 0.0, 0.0, 0.0)
        if self.bases.count(basis := self.bases[0]) == len(self.bases):  # as in a sheet
            factor, shift = factors[basis], shifts[basis]
            if math.isnan(factor):
                return [math.nan] * len(self.numbers)
            return [number * factor + shift for number in self.numbers]
        points = zip(self.numbers, self.bases, strict=True)
        return [number * factors[basis] + shifts[basis] for number, basis in points]


class Stated(float):
    """A number in SI, with its `statement`."""

    statement: Statement
    conversion: Conversion

    def __new__(cls, statement: Statement, conversion: Conversion) -> Self:
        number = super().__new__(cls, *statement.in_si(conversion))
        number.statement, number.conversion = statement, conversion
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.statement, self.conversion)
