"""Which valves are closed and which stations work, and the changes that are worth a try."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import networkx as nx

from gasjax.network.case import Case, links_of
from gasjax.network.gas_range import highest_pressure
from gasjax.network.settings import setting_of
from gasjax.schema.series import at_first

_MOST_RATIO, _LEAST_PRESSURE = 2.5, 1.02e5  # [-]; [Pa]
_NO_VALVE = 1000  # the weight of a link that cannot be closed, in a cut

Move = Literal["station", "gate"]


class Layout(NamedTuple):
    closed: frozenset[str]  # valves, and control valves
    values: Mapping[str, float]  # of the stations that work and the sources that are free, in SI


def at_start(case: Case, optimize: dict[str, Any] | None = None, **changes: Any) -> Case:
    """Only its steady state at 0 h."""
    certain: dict[str, Any] = {"uncertain": [], "correlation": [], "optimize": optimize}
    return case.replace(horizon=0.0, initial="steady", window=None, **certain, **changes)


class Network:
    """A case at 0 h, with any `Layout`."""

    def __init__(self, case: Case, sources: list[str]) -> None:
        self.case, self._places = case, dict.fromkeys(sources, ("nodes", "pressure"))
        values = {
            id: float(series.at(0.0)) for id in sources if (series := case.nodes[id].pressure)
        }
        for table, key in (("compressors", "ratio"), ("control_valves", "outlet_pressure")):
            for id, station in getattr(case, table).items():
                own = setting_of(table, id, station)
                if id not in sources and not (own and own.key == "flow"):
                    self._places[id] = table, own.key if own else key
                    values |= {id: float(own.series.at(0.0))} if own else {}
        closed = frozenset(id for id, valve in case.valves.items() if not valve.open.at(0.0))
        self.own = Layout(closed, values)
        bounds = (at_first(node.pressure_max or 0.0) for node in case.nodes.values())
        self._highest = min(
            1.2 * max(*bounds, *values.values(), 1e5), highest_pressure(case.gas, case.gases)
        )

    def changes(self, layout: Layout) -> dict[str, dict[str, Any]]:
        """What `Case.replace` needs to get there. What has not changed keeps its series."""
        tables: dict[str, Any] = {
            "nodes": {},
            "compressors": {},
            "control_valves": {},
            "valves": {},
        }
        for id, (table, key) in self._places.items():
            if (value := layout.values.get(id)) != self.own.values.get(id):
                tables[table][id] = {key: value}
        for id in layout.closed ^ self.own.closed:
            if id in self.case.valves:
                tables["valves"][id] = {"open": id not in layout.closed}
            else:
                tables["control_valves"][id] = {"flow": 0.0}
        for id in tables["compressors"].keys() - layout.values.keys():  # now bypassed
            tables["compressors"][id] |= {"caps": None, "fuel_efficiency": None}
        return tables

    def steady(self, layout: Layout) -> Case:
        """With all of its values free. Closed control valves are left out, since with their flow
        of zero the case would be capped, and a run without a solution would take far longer."""
        changes, controls = self.changes(layout), []
        for id, value in layout.values.items():
            table, key = self._places[id]
            changes[table][id] = {key: value}
            low, high = self.bounds(layout, id)
            controls.append({table[:-1]: id, "times": [0.0], "min": low, "max": high})
        changes["control_valves"] |= dict.fromkeys(layout.closed - self.case.valves.keys())
        optimize = {"controls": controls, "end_linepack": None} if controls else None
        return at_start(self.case, optimize, **changes)

    def bounds(self, layout: Layout, id: str) -> tuple[float, float]:
        """Of a value, in SI."""
        key, value = self._places[id][1], layout.values[id]
        low, high = (1.0, _MOST_RATIO) if key == "ratio" else (_LEAST_PRESSURE, self._highest)
        return min(low * (key != "pressure_jump"), value), max(high, value)

    def moves(self) -> list[tuple[str, Move]]:
        """The id of an element, and what `moved` is to do with it."""
        stations = [id for id in self._places if id in self.case.edges]
        gates = [*self.case.valves, *(id for id in stations if id in self.case.control_valves)]
        kinds: dict[Move, list[str]] = {"station": stations, "gate": gates}
        return [(id, move) for move, ids in kinds.items() for id in ids]

    def moved(self, layout: Layout, id: str, move: Move, outlet: float) -> Layout | None:
        """A station begins to work or is bypassed; a gate opens or closes. None if that would do
        nothing. `outlet` is the pressure behind the element now [Pa]."""
        closed, values = layout
        without = {other: value for other, value in values.items() if other != id}
        if id in (closed if move == "gate" else values):
            return Layout(closed - {id}, without)
        cut = self._bypasses(layout, id)
        if cut is None:
            return None
        if move == "gate":
            return None if cut else Layout(closed | {id}, without)
        first = {"ratio": 1.05, "pressure_jump": 2e5}.get(self._places[id][1], 0.98 * outlet)
        return Layout((closed | cut) - {id}, {id: first, **values})

    def _bypasses(self, layout: Layout, id: str) -> frozenset[str] | None:
        """The fewest valves that part an element's ends, where no pipe lies between them.

        None if no valves do.
        """
        graph, links = nx.Graph(), links_of(self.case)
        idle = self._places.keys() & self.case.control_valves.keys() - layout.values.keys()
        open = {*self.case.valves, *idle} - layout.closed - {id}
        for name, link in links.items():
            if not (link.stores or name == id or name in layout.closed or name in layout.values):
                before = graph.get_edge_data(link.start, link.end, {"capacity": 0})["capacity"]
                weight = _NO_VALVE if name not in open else 1 if name in self.case.valves else 3
                graph.add_edge(link.start, link.end, capacity=before + weight)
        graph.add_nodes_from(ends := (links[id].start, links[id].end))
        size, (near, _) = nx.minimum_cut(graph, *ends)
        cut = (name for name in open if (links[name].start in near) != (links[name].end in near))
        return frozenset(cut) if size < _NO_VALVE else None
