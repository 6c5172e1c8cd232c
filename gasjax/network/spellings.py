"""The units in which a case is answered: those that it asks for, or else those that it uses."""

from collections import Counter
from collections.abc import Iterable, Iterator

from pydantic import Field, StrictStr

from gasjax.errors import InputError
from gasjax.network.elements import Node
from gasjax.network.links import Link
from gasjax.schema import units
from gasjax.schema.series import statement_of
from gasjax.schema.table import Table

DEFAULTS = {"pressure": "bar", "flow": "kg/s"}


class Units(Table):
    """How the terminal, plots and reports show results. Data sets and JSON keep their own units."""

    pressure: StrictStr | None = Field(
        default=None, description='Such as "mbarg"; by default that of the lowest given pressure.'
    )
    flow: StrictStr | None = Field(
        default=None, description='Such as "kWh/h"; by default the one that most nodes have.'
    )

    def _faults(self) -> Iterator[str]:
        for spelling, kind in ((self.pressure, units.PRESSURE), (self.flow, units.FLOW)):
            try:
                if spelling is not None:
                    units.find_unit(spelling, kind)
            except InputError as error:
                yield str(error)


def spellings(asked: Units | None, nodes: Iterable[Node], links: Iterable[Link]) -> dict[str, str]:
    """The unit for each key of `Units`."""
    pressures, flows = [link.outlet_pressure for link in links], Counter[str]()
    for node in nodes:
        pressures.append(node.pressure)
        if stated := statement_of(node.demand or node.supply):
            flows.update(stated.units[:1])
    # The finest pressure level of a network needs the finest unit.
    levels = [
        (min(series.values), stated.units[0])
        for series in pressures
        if series and (stated := statement_of(series)) and stated.units
    ]
    used = {
        "pressure": min(levels)[1] if levels else None,
        "flow": max(flows, key=flows.__getitem__, default=None),
    }
    return {key: getattr(asked, key, None) or used[key] or DEFAULTS[key] for key in DEFAULTS}
