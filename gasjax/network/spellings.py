"""The units in which a case is answered: those that it asks for, or else those that it uses."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from pydantic import Field, StrictStr

from gasjax.errors import InputError
from gasjax.network.elements import Node
from gasjax.network.links import Link
from gasjax.schema import units
from gasjax.schema.series import Series, statement_of, values_in
from gasjax.schema.table import Table

DEFAULTS = {"pressure": "bar", "flow": "kg/s", "temperature": "K", "calorific_value": "MJ/m3"}
DEFAULTS |= {"power": "kW", "velocity": "m/s", "linepack": ""}  # which by default follows the flow
_KINDS = [units.PRESSURE, units.FLOW, units.TEMPERATURE, units.ENERGY_DENSITY]
_KINDS += [units.POWER, units.VELOCITY, units.MASS]
_OF_ENERGY = "wobbe_min", "wobbe_max", "calorific_value_min", "calorific_value_max"


class Units(Table):
    """How the terminal, plots and reports show results. Data sets and JSON keep their own units."""

    pressure: StrictStr | None = Field(
        default=None, description='Such as "mbarg"; by default that of the lowest given pressure.'
    )
    flow: StrictStr | None = Field(
        default=None, description='Such as "kWh/h"; by default the one that most nodes have.'
    )
    temperature: StrictStr | None = Field(
        default=None, description='Such as "°C"; with heat, by default that of [gas].'
    )
    calorific_value: StrictStr | None = Field(
        default=None,
        description='Such as "kWh/m3", for the Wobbe index too; by default that of most limits.',
    )
    power: StrictStr | None = Field(
        default=None, description='Such as "MW"; by default "hp" if most caps are in it, else "kW".'
    )
    velocity: StrictStr | None = Field(
        default=None, description='Such as "ft/s"; by default that of most limits.'
    )
    linepack: StrictStr | None = Field(
        default=None,
        description='Such as "TJ", "MNm3" or "t"; by default that of most limits, or of the flow.',
    )

    def _faults(self) -> Iterator[str]:
        for key, kind in zip(DEFAULTS, _KINDS, strict=True):
            try:
                if (spelling := getattr(self, key)) is not None:
                    units.find_unit(spelling, kind)
            except InputError as error:
                yield str(error)


def spellings(
    asked: Units | None,
    nodes: Iterable[Node],
    links: Iterable[Link],
    temperature: float | None,
    limits: Mapping[str, Iterable[Series | float | None]],
) -> dict[str, str]:
    """The unit for each key of `Units`. `temperature` is the gas's, in a case with heat.

    The keys of `limits` take the unit that most of their values have.
    """
    pressures: list[Series | float | None] = [link.outlet_pressure for link in links]
    flows = Counter[str]()
    energies, warmth = Counter[str](), statement_of(temperature)
    for node in nodes:
        pressures.append(node.pressure or (None if node.volume else node.initial_pressure))
        if stated := statement_of(node.demand or node.supply):
            flows.update(stated.units[:1])
        for key in filter(node.model_fields_set.__contains__, _OF_ENERGY):
            if stated := statement_of(getattr(node, key)):
                energies.update(stated.units)
    # The finest pressure level of a network needs the finest unit.
    levels = [
        (min(values_in(series)), stated.units[0])
        for series in pressures
        if series and (stated := statement_of(series)) and stated.units
    ]
    pressure = min(levels)[1] if levels else None
    used = {
        "pressure": None if pressure == "bara" else pressure,  # a written case has it for "bar"
        "flow": max(flows, key=flows.__getitem__, default=None),
        "temperature": warmth.units[0] if warmth else None,
        "calorific_value": max(energies, key=energies.__getitem__, default=None),
    }
    for key, values in limits.items():
        stated_in = Counter(
            unit for one in values if (own := statement_of(one)) for unit in own.units
        )
        used[key] = max(stated_in, key=stated_in.__getitem__, default=None)
    used["power"] = used["power"] if used["power"] in ("hp", "bhp") else None
    return {key: getattr(asked, key, None) or used[key] or DEFAULTS[key] for key in DEFAULTS}
