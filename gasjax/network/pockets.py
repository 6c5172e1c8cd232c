"""Parts of a network that valves cut off, and flows that are trapped in them."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gasjax.network.elements import Compressor, ControlValve, Edge, Pipe, Valve
from gasjax.network.faults import listed
from gasjax.network.graphs import directed, reach, undirected
from gasjax.network.series import Series
from gasjax.network.units import TIME, show

if TYPE_CHECKING:
    from gasjax.network.case import Case


def regulates(edge: Edge) -> bool:
    """Whether the edge keeps an outlet pressure."""
    return isinstance(edge, Compressor | ControlValve) and edge.outlet_pressure is not None


def zones(case: "Case", cut: set[str] | frozenset[str]) -> tuple[dict[str, int], list[list[str]]]:
    """The connected parts without the edges `cut`: each node's part, and each part's nodes."""
    edges = ((edge.start, edge.end) for name, edge in case.edges.items() if name not in cut)
    graph, count = undirected(case.nodes, edges), 0
    zone: dict[str, int] = {}
    for node in case.nodes:
        if node not in zone:
            zone |= dict.fromkeys(reach(graph, [node]), count)
            count += 1
    members: list[list[str]] = [[] for _ in range(count)]
    for node in case.nodes:
        members[zone[node]].append(node)
    return zone, members


class Pockets:
    """Finds flows that have nowhere to come from, or to go to."""

    def __init__(self, case: "Case", *, steady: bool) -> None:
        self.case, self.steady = case, steady
        self.gates = {
            name: edge
            for name, edge in case.edges.items()
            if (isinstance(edge, Valve) and not all(edge.open.values))
            or (isinstance(edge, ControlValve) and regulates(edge))
        }
        self.zone, self.members = zones(case, set(self.gates))
        # A given pressure takes up any flow. So does a pipe's linepack, though not for ever.
        stores = [name for name, node in case.nodes.items() if node.pressure]
        stores += [e.start for e in case.edges.values() if isinstance(e, Pipe) and not steady]
        self.stores = {self.zone[name] for name in stores}
        # Per zone: node, random input (None for the schedule), sign as a demand, series.
        self.flows: dict[int, list[tuple[str, int | None, int, Series]]] = {}
        for name, node in case.nodes.items():
            if series := node.demand or node.supply:
                self._add(name, None, 1 if node.demand else -1, series)
        for index, term in enumerate(case.inputs):
            for name in term.targets if term.quantity in ("demand", "supply") else ():
                self._add(name, index, 1 if term.quantity == "demand" else -1, term.series)
        self.series = [flow[-1] for flows in self.flows.values() for flow in flows]

    def _add(self, node: str, term: int | None, sign: int, series: Series) -> None:
        if self.zone[node] not in self.stores:
            self.flows.setdefault(self.zone[node], []).append((node, term, sign, series))

    def faults(self, closed: frozenset[str], times: NDArray) -> dict[object, str]:
        found: dict[object, str] = {}
        if not self.flows:
            return found
        arcs = []
        for name, gate in self.gates.items():
            if name not in closed:
                arcs.append((self.zone[gate.start], self.zone[gate.end]))
                if isinstance(gate, Valve):
                    arcs.append((self.zone[gate.end], self.zone[gate.start]))
        down = directed(range(len(self.members)), arcs)
        up = directed(down, ((end, start) for start, end in arcs))
        for sign, onward, back in ((1, down, up), (-1, up, down)):
            for index in sorted(self.flows.keys() - reach(onward, self.stores)):
                pocket = set(reach(back, [index]))
                found |= self._imbalance(pocket, sign, times)
        return found

    def _imbalance(self, pocket: set[int], sign: int, times: NDArray) -> dict[object, str]:
        flows = [flow for index in sorted(pocket) for flow in self.flows.get(index, ())]
        net: dict[int | None, NDArray] = {}
        for _, term, direction, series in flows:
            net[term] = net.get(term, 0.0) + sign * direction * series.at(times)
        excess = net.pop(None, np.zeros_like(times))
        for term, flow in net.items():
            law = self.case.inputs[term or 0].distribution
            excess = excess + law.mean * flow + law.std * np.abs(flow)
        if not (excess > 1e-9).any():
            return {}
        nodes = tuple(dict.fromkeys(flow[0] for flow in flows))
        gates = [
            name
            for name, gate in self.gates.items()
            if (self.zone[gate.start] in pocket) != (self.zone[gate.end] in pocket)
        ]
        time = show(times[np.argmax(excess > 1e-9)], TIME)
        problem = "the demand at {} cannot be met" if sign > 0 else "the supply at {} cannot leave"
        reason = "no given pressure" if self.steady else "no pipe that stores gas"
        message = (
            f"at {time} {problem.format(listed(nodes))}: it is cut off by {listed(gates)}, "
            f"with {reason} on its side; open a way, or set the flow to 0 for that time"
        )
        return {nodes: message} if gates else {}
