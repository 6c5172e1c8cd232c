"""Meters, and what is not known before they are read."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, StrictStr

from gasjax.errors import InputError
from gasjax.schema import units
from gasjax.schema.faults import about, quoted
from gasjax.schema.sheet_keys import Export
from gasjax.schema.stated import Conversion
from gasjax.schema.table import Reading, Table
from gasjax.schema.unit_phrases import unit_over
from gasjax.schema.values import Duration, Id, Quantity

Metered = Literal["pressure", "demand", "supply", "flow", "temperature", "share"]

# The kinds of a reading, and of a difference of two.
KINDS = dict.fromkeys(("demand", "supply", "flow"), (units.FLOW, units.FLOW)) | {
    "pressure": (units.PRESSURE, units.PRESSURE_DIFFERENCE),
    "temperature": (units.TEMPERATURE, units.TEMPERATURE_DIFFERENCE),
    "share": (units.NUMBER, units.NUMBER),
}
_ERRORS = "std", "offset_std", "offset"
_Spread = Annotated[float, Quantity(least=0, most=3)]


class Meter(Table):
    """What one tag of a historian measures, and how well."""

    _exclusive: ClassVar = ("node", "edge")
    _needs_one: ClassVar = True

    node: Id | None = Field(default=None, description="At which it measures.")
    edge: Id | None = Field(default=None, description="Whose flow it measures, at its start.")
    quantity: Metered = Field(description="What it measures.")
    gas: Id | None = Field(default=None, description="Whose share it measures, by mole.")
    unit: StrictStr | None = Field(
        default=None, description="Of its readings, unless their file states it."
    )
    std: StrictStr = Field(
        description='The standard deviation of its noise: like "0.02 bar", or "0.5 %" of a reading.'
    )
    offset_std: StrictStr | None = Field(
        default=None, description="The same of a constant error, which is then estimated."
    )
    offset: StrictStr | None = Field(
        default=None, description="By how much it is known to read too high."
    )
    column: Id | None = Field(default=None, description="Its name in that file, if not its tag.")

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        if not reading.in_file and isinstance(given, Mapping):
            kinds = KINDS.get(str(given.get("quantity")))
            numbers = (key for key in _ERRORS if kinds and isinstance(given.get(key), Real))
            given = {**given, **{key: units.spell(float(given[key]), kinds[1]) for key in numbers}}  # type: ignore[index]
        return super()._read(given, where, reading)

    def _faults(self) -> Iterator[str]:
        if not self.quantity:
            return
        stated = self.model_fields_set
        if (wrong := "node" if self.quantity == "flow" else "edge") in stated:
            yield (
                f'a "flow" is measured in an edge, and all else at a node; drop "{wrong}", or '
                'change "quantity"'
            )
        if "gas" in stated and self.quantity != "share":
            yield '"gas" goes with quantity = "share"; drop it'
        try:
            with about("unit"):
                if self.unit is not None:
                    unit_over(self.unit, KINDS[self.quantity][0], 1.0)
            for key in (key for key in _ERRORS if getattr(self, key)):
                with about(key):
                    size = sum(error_of(self, key, Conversion(1.0, 1.0)))
                    if not math.isfinite(size) or (size <= 0 and key != "offset"):
                        raise InputError(f"must be above zero, not {quoted(getattr(self, key))}")
        except InputError as error:
            yield str(error)


class Error(NamedTuple):
    """One of the two is zero."""

    absolute: float  # SI
    relative: float  # to the reading


def error_of(meter: Meter, key: str, conversion: Conversion) -> Error:
    """Its "std", "offset_std" or "offset". Per cent of a share are points of it."""
    if not (text := getattr(meter, key)):
        return Error(0.0, 0.0)
    if text.strip().endswith("%") and meter.quantity not in ("share", "temperature"):
        return Error(0.0, units.parse(text, units.NUMBER).number)
    number, basis, _ = units.parse(text, KINDS[meter.quantity][1])
    return Error(number * conversion.factors[basis], 0.0)


class Estimation(Table):
    """What is not known before the meters are read."""

    friction: _Spread = Field(
        default=0.2, description="The relative standard deviation of each pipe's friction."
    )
    demand: _Spread = Field(default=0.2, description="The same of each demand and supply.")
    correlation_time: Duration = Field(
        default=10800.0, description="How long the errors of those last [s]."
    )
    readings: Export | None = Field(
        default=None, description="How to read their file, where it leaves that open."
    )


class Trend(NamedTuple):
    """The readings of one meter, oldest first, on the clock of its case and in SI."""

    begins: Float[np.ndarray, " reading"]  # [s]
    ends: Float[np.ndarray, " reading"]  # later, if it is a mean over that time
    values: Float[np.ndarray, " reading"]  # NaN where its row holds none
    unit: str  # as it is spelled
    size: float  # of that unit
    zero: float  # of its scale
    conversion: Conversion
    basis: int
