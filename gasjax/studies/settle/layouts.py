"""Which valves are closed and which stations work, and the changes that are worth a try."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx

from gasjax.network.case import Case, links_of
from gasjax.network.gas_range import highest_pressure
from gasjax.network.settings import setting_of

_MOST_RATIO, _LEAST_PRESSURE = 2.5, 1.02e5  # [-]; [Pa]


class Layout(NamedTuple):
    closed: frozenset[str]  # valves, and control valves
    values: Mapping[str, float]  # of the stations that work and the sources that are free, in SI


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
        bounds = (node.pressure_max or 0.0 for node in case.nodes.values())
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
        """With all of its values free."""
        changes, controls = self.changes(layout), []
        for id, value in layout.values.items():
            table, key = self._places[id]
            changes[table][id] = {key: value}
            low, high = (1.0, _MOST_RATIO) if key == "ratio" else (_LEAST_PRESSURE, self._highest)
            low *= key != "pressure_jump"
            controls.append({table[:-1]: id, "times": [0.0], "min": low, "max": max(high, value)})
        optimize = {"controls": controls, "end_linepack": None} if controls else None
        others: dict[str, Any] = {
            "uncertain": [],
            "correlation": [],
            "initial": "steady",
            "window": None,
        }
        return self.case.replace(horizon=0.0, optimize=optimize, **others, **changes)

    def regulating(self, layout: Layout) -> list[str]:
        """The control valves that could begin to work."""
        idle = self._places.keys() - layout.values.keys() - layout.closed
        return [id for id in self.case.control_valves if id in idle]

    def moves(self) -> Iterator[tuple[str, str]]:
        """The id of an element, and what `moved` is to do with it."""
        for id in self._places:
            if id in self.case.edges:
                yield from ((id, "work"), (id, "work alone"), (id, "bypass"))
        yield from ((id, "toggle") for id in self.case.valves)
        yield from ((id, "toggle") for id in self.case.control_valves if id in self._places)

    def moved(self, layout: Layout, id: str, move: str, outlet: float) -> Layout | None:
        """None if that changes nothing. `outlet` is the pressure behind the element now [Pa]."""
        closed, values = layout
        without = {other: value for other, value in values.items() if other != id}
        if move == "toggle":
            return Layout(closed ^ {id}, without)
        if move == "bypass":
            return Layout(closed, without) if id in values else None
        cut = self._bypasses(layout, id) if move == "work alone" else frozenset()
        if (move == "work alone" and not cut) or (move == "work" and id in values):
            return None
        first = {"ratio": 1.05, "pressure_jump": 2e5}.get(self._places[id][1], 0.98 * outlet)
        return Layout((closed | cut) - {id}, {id: first, **values})

    def _bypasses(self, layout: Layout, id: str) -> frozenset[str]:
        """The fewest valves that part a station's ends, where no pipe lies between them."""
        graph, links = nx.Graph(), links_of(self.case)
        open = {*self.case.valves, *self.regulating(layout)} - layout.closed - {id}
        for name, link in links.items():
            if not (link.stores or name == id or name in layout.closed or name in layout.values):
                before = graph.get_edge_data(link.start, link.end, {"capacity": 0})["capacity"]
                weight = 1000 if name not in open else 1 if name in self.case.valves else 3
                graph.add_edge(link.start, link.end, capacity=before + weight)
        graph.add_nodes_from(ends := (links[id].start, links[id].end))
        size, (near, _) = nx.minimum_cut(graph, *ends)
        cut = (name for name in open if (links[name].start in near) != (links[name].end in near))
        return frozenset(cut if size < 1000 else ())
