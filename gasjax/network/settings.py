"""The series that an operator sets, whatever element they belong to."""

from typing import NamedTuple

from gasjax.network.controlled import SET_POINTS
from gasjax.network.elements import Edge, Node, link_of
from gasjax.network.feeds import NONE, shares_of
from gasjax.schema import units
from gasjax.schema.series import Series
from gasjax.schema.table import keys_of
from gasjax.schema.values import Quantity

# The keys that can be set, by the table of their element.
SETTABLE = {
    "compressors": tuple(SET_POINTS),
    "control_valves": ("outlet_pressure", "flow"),
    "nodes": ("pressure", "supply"),
}
_RATES = {units.NUMBER: units.RATE, units.FLOW: units.FLOW_RATE}


class Setting(NamedTuple):
    """A station's set point, or a node's given pressure, its supply or a share in that."""

    table: str
    key: str
    series: Series
    node: str  # at which it acts
    gas: str | None = None  # whose share it is

    @property
    def quantity(self) -> Quantity:
        """Of one of its points."""
        if self.gas:
            return Quantity(least=0, most=1)
        own = SET_POINTS.get(self.key) or keys_of(Node)[self.key].quantity
        assert own
        return Quantity(own.kind, own.above, own.least, own.most)

    @property
    def rate(self) -> Quantity:
        return Quantity(_RATES.get(self.quantity.kind, units.PRESSURE_RATE), above=0)

    @property
    def unit(self) -> tuple[str, float]:
        """That in which results give it, and its size in SI."""
        plain = {units.NUMBER: ("share" if self.gas else "ratio", 1.0), units.FLOW: ("kg/s", 1.0)}
        return plain.get(self.quantity.kind, ("bar", units.BAR))


def setting_of(
    table: str, id: str, element: Node | Edge | None, gas: str | None = None
) -> Setting | None:
    """None if the element has nothing to set."""
    if gas and isinstance(element, Node):
        return Setting(table, "gas", shares_of(element).get(gas, NONE), id, gas)
    for key in SETTABLE[table]:
        if series := getattr(element, key, None):
            node = link_of(element).held if isinstance(element, Edge) else id
            return Setting(table, key, series, node)
    return None
