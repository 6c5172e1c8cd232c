"""What a study measures, and what an optimisation may change."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from gasjax.errors import InputError
from gasjax.network.controlled import SET_POINTS
from gasjax.schema import units
from gasjax.schema.series import check_times
from gasjax.schema.table import Reading, Table, unchecked
from gasjax.schema.values import Id, Quantity, Share, Time

_RATES = {"ratio": units.RATE, "flow": units.FLOW_RATE}


class Objective(Table):
    """The number that a run is judged by."""

    kind: Literal["compressor-energy"] = Field(
        default="compressor-energy",
        description="The drives' cost, summed and integrated over time.",
    )
    scale: Annotated[float, Quantity(above=0, least=1e-29, most=1e29)] = Field(
        default=1.0, description="A factor on the objective."
    )


class _ByMode(Quantity):
    """A quantity whose unit depends on a compressor's mode, so that only the case can read it."""

    def read(self, value: Any, in_file: bool) -> Any:
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "number"]}


class Control(Table):
    """A compressor whose set points at the listed times are free."""

    compressor: Id = Field(description="Id of a compressor that has a set point.")
    times: tuple[Time, ...] = Field(description="When the set point is free [s].")
    min: Annotated[float, _ByMode()] = Field(description="Lowest set point [Pa, or a ratio].")
    max: Annotated[float, _ByMode()] = Field(description="Highest set point [Pa, or a ratio].")
    max_rate: Annotated[float, _ByMode()] | None = Field(
        default=None,
        description='Fastest change, such as "2 bar/h", or "0.1 /h" for a ratio [per s].',
    )

    def _faults(self) -> Iterator[str]:
        if self.times == ():
            yield '"times" is empty; list when the set point is free'
        try:
            check_times(self.times or ())
        except InputError as error:
            yield str(error)


def control_quantities(mode: str) -> dict[str, Quantity]:
    """The keys of a control whose unit follows the compressor's mode."""
    series = SET_POINTS[mode]
    bound = Quantity(series.kind, series.above, series.least, series.most)
    rate = Quantity(_RATES.get(mode, units.PRESSURE_RATE), above=0)
    return {"min": bound, "max": bound, "max_rate": rate}


def control_in_si(control: Control, mode: str, where: str, reading: Reading) -> Control:
    """Read those keys, now that the mode is known."""
    values = {}
    for name, quantity in control_quantities(mode).items():
        try:
            given = getattr(control, name)
            values[name] = None if given is None else quantity.read(given, reading.in_file)
        except InputError as error:
            values[name] = None
            reading.fault(f"{where}.{name}", f"{error} (the compressor's set point is {mode})")
    low, high = values["min"], values["max"]
    if low is not None and high is not None and low > high:
        reading.fault(where, '"min" is above "max"; swap them')
    return unchecked(control, **values)


class Optimization(Table):
    """The cheapest schedule that keeps the limits with a given probability."""

    probability: Share = Field(
        default=0.95, description="How likely the limits must hold at all times."
    )
    per_limit: StrictBool = Field(
        default=False,
        description="true: the probability holds for each limit singly, not for all at once.",
    )
    controls: tuple[Control, ...] = Field(description="The set points that are free.")

    def _faults(self) -> Iterator[str]:
        if self.controls == ():
            yield "nothing is free to change; add [[optimize.controls]]"

    def _written(self) -> dict[str, Any]:
        return {"probability": self.probability} | super()._written()
