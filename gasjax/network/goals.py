"""What a study measures, and what an optimisation may change."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, StrictBool

from gasjax.errors import InputError
from gasjax.network.settings import Setting
from gasjax.schema import units
from gasjax.schema.clock import Moment
from gasjax.schema.faults import listed
from gasjax.schema.series import Series, check_times, statement_of
from gasjax.schema.table import Reading, Table, exclusive_keys, unchecked
from gasjax.schema.values import Duration, Id, Quantity, QuantitySeries, Share, Time


class Objective(Table):
    """The number that a run is judged by."""

    _elsewhere: ClassVar = {"end_linepack": "in [optimize]"}

    kind: Literal["compressor-energy", "hydrogen-fed"] = Field(
        default="compressor-energy",
        description="The drives' cost, summed and integrated over time; or the kg of hydrogen "
        "that the sources feed, of which an optimisation seeks the most.",
    )
    scale: Annotated[float, Quantity(above=0, least=1e-29, most=1e29)] = Field(
        default=1.0, description="A factor on the objective."
    )
    price: Annotated[Series, QuantitySeries(units.PRICE, least=-1e12, most=1e12)] | None = Field(
        default=None,
        description="Per MWh that the drives take, of fuel if they burn any. The objective is then "
        "money.",
    )
    currency: Id | None = Field(
        default=None, description="In which costs are shown; by default that of the price's unit."
    )
    unserved_price: Annotated[float, Quantity(units.PRICE, least=0, most=1e12)] | None = Field(
        default=None,
        description="Per MWh of demand that is cut. Without it, an optimisation cuts none.",
    )

    def _faults(self) -> Iterator[str]:
        if self.currency and self.model_fields_set.isdisjoint(("price", "unserved_price")):
            yield '"currency" is that of a "price"; add one, or drop the key'
        elif self.currency and (others := _currencies(self) - {None}):
            if len(others) > 1 or units.currency_of(self.currency) not in {*others, None}:
                yield f'"currency" is not that of the price, {listed(others)}; nothing is exchanged'
        elif len(both := _currencies(self) - {None}) > 1:
            yield f"the prices are in {listed(sorted(both))}; nothing is exchanged, so take one"
        if self.kind == "hydrogen-fed" and self.price:
            yield '"price" is that of the drives, which "hydrogen-fed" does not count; drop one'
        if self.kind == "hydrogen-fed" and self.unserved_price is not None:
            yield '"unserved_price" is money, which "hydrogen-fed" does not count; drop one'

    def _key(self) -> tuple[Any, ...]:
        return self.kind, self.scale, self.price, self.unserved_price

    def _written(self) -> dict[str, Any]:
        """Prices are written as plain numbers, which would lose their currency."""
        currency = currency_of(self)
        return super()._written() | ({"currency": currency} if currency else {})


def _prices(objective: Objective) -> Iterator[str]:
    """The money in the units of its prices, as it was spelled."""
    for price in (objective.price, objective.unserved_price):
        if stated := statement_of(price):
            yield from (unit.partition("/")[0].strip() for unit in stated.units)


def _currencies(objective: Objective) -> set[Any]:
    return set(map(units.currency_of, _prices(objective)))


def currency_of(objective: Objective) -> str:
    """Empty if nothing tells it, as with a price in cents."""
    named = (units.WHOLE_MONEY.get(one, one) for one in _prices(objective))
    return objective.currency or next(filter(None, named), "")


def sense_of(objective: Objective) -> int:
    """1 if less of it is better, and −1 if more is."""
    return -1 if objective.kind == "hydrogen-fed" else 1


class _ByMode(Quantity):
    """A quantity whose unit depends on what is set, so that only the case can read it."""

    def read(self, value: Any, in_file: bool) -> Any:
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "number"]}


class Control(Table):
    """A compressor, a control valve or a node whose setting at the listed times is free."""

    _exclusive: ClassVar = ("compressor", "control_valve", "node")
    _needs_one: ClassVar = True

    compressor: Id | None = Field(default=None, description="Id of one that has a set point.")
    control_valve: Id | None = Field(default=None, description="Id of one that has a set point.")
    node: Id | None = Field(default=None, description="Id of one with a pressure or a supply.")
    gas: Id | None = Field(
        default=None, description="Frees this gas's share in what the node feeds."
    )
    times: tuple[Time, ...] = Field(description="When the set point is free [s].")
    min: Annotated[float, _ByMode()] | None = Field(
        default=None, description="Lowest set point [Pa, kg/s, a ratio or a share]."
    )
    max: Annotated[float, _ByMode()] | None = Field(
        default=None, description="Highest set point [Pa, kg/s, a ratio or a share]."
    )
    max_rate: Annotated[float, _ByMode()] | None = Field(
        default=None,
        description='Fastest change, such as "2 bar/h", or "0.1 /h" for a ratio [per s].',
    )
    switch: StrictBool = Field(
        default=False,
        description="true: the compressor may be off from any of the times to the next. "
        "Without min and max, only that is free.",
    )
    min_run: Duration | None = Field(default=None, description="Shortest time on or off [s].")
    configurations: tuple[Id, ...] = Field(
        default=(), description="Those of the compressor's map among which one is chosen."
    )

    def _faults(self) -> Iterator[str]:
        if self.times == ():
            yield '"times" is empty; list when the set point is free'
        try:
            check_times(tuple(one for one in self.times or () if not isinstance(one, Moment)))
        except InputError as error:
            yield str(error)
        stated = self.model_fields_set
        if self.switch is False or stated & {"min", "max", "max_rate"}:
            yield from (
                f'"{key}" is missing; add it' for key in ("min", "max") if key not in stated
            )
        if self.switch and stated & {"control_valve", "node"}:
            yield '"switch" stops a compressor; drop it, and let "min" allow for no flow'
        if self.gas and stated & {"compressor", "control_valve"}:
            yield '"gas" frees a share in what a "node" feeds; name one, or drop the key'
        if self.configurations and stated & {"control_valve", "node"}:
            yield '"configurations" are those of the map of a "compressor"; drop the key'
        if self.min_run and self.switch is False:
            yield '"min_run" belongs to "switch = true"; add that, or drop the key'


def target_of(control: Control) -> tuple[str, str]:
    """The table and the id of its element. Both are empty if that key is at fault."""
    keys = (key for key in exclusive_keys(Control) if getattr(control, key))
    return next(((f"{key}s", getattr(control, key)) for key in keys), ("", ""))


def name_of(control: Control) -> str:
    """Of its series among the `set_points`: the element's id, and for a share `node.gas`."""
    return target_of(control)[1] + (f".{control.gas}" if control.gas else "")


def control_quantities(setting: Setting) -> dict[str, Quantity]:
    """The keys of a control whose unit follows what is set."""
    return {"min": setting.quantity, "max": setting.quantity, "max_rate": setting.rate}


def control_in_si(control: Control, setting: Setting, where: str, reading: Reading) -> Control:
    """Read those keys, now that this is known."""
    values, owner = {}, setting.table[:-1].replace("_", " ")
    for name, quantity in control_quantities(setting).items():
        try:
            given = getattr(control, name)
            values[name] = None if given is None else quantity.read(given, reading.in_file)
        except InputError as error:
            values[name] = None
            reading.fault(f"{where}.{name}", f"{error} (the {owner}'s set point is {setting.key})")
    return unchecked(control, **values)


class _Linepack(Quantity):
    """An amount of gas, "start" or "free"."""

    def read(self, value: Any, in_file: bool) -> Any:
        try:
            return value if value in ("start", "free") else super().read(value, in_file)
        except InputError as error:
            raise InputError(f'{error}; or write "start" or "free"') from None

    def write(self, value: Any) -> Any:
        return value if isinstance(value, str) else super().write(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "examples": ["start", "free", "4500 t"]}


class Optimization(Table):
    """The cheapest schedule that keeps the limits with a given probability."""

    _elsewhere: ClassVar = {"initial": "at the top of the case", "price": "in [objective]"}

    probability: Share = Field(
        default=0.95, description="How likely the limits must hold at all times."
    )
    per_limit: StrictBool = Field(
        default=False,
        description="true: the probability holds for each limit singly, not for all at once.",
    )
    end_linepack: (
        Annotated[float | Literal["start", "free"], _Linepack(units.MASS, least=0)] | None
    ) = Field(
        default=None,
        description='The least mean linepack at the horizon: "start", an amount [kg], or "free". '
        "By default it is that at the start, less what the case's own schedule loses.",
    )
    controls: tuple[Control, ...] = Field(description="The set points that are free.")

    def _faults(self) -> Iterator[str]:
        if self.controls == ():
            yield "nothing is free to change; add [[optimize.controls]]"

    def _written(self) -> dict[str, Any]:
        return {"probability": self.probability} | super()._written()
