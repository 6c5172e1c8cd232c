"""Parts of a network that valves cut off, and flows that are trapped in them."""

import numpy as np
from numpy.typing import NDArray

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.network.checks.graphs import directed, reach
from gasjax.schema.faults import listed
from gasjax.schema.series import Series


class Pockets:
    """Finds flows that have nowhere to come from, or to go to."""

    def __init__(self, case: Contents, *, steady: bool) -> None:
        self.case, self.steady = case, steady
        self.gates = {name: link for name, link in case.links.items() if link.closes}
        self.zone, self.members = connected_parts(case, self.gates)
        # A given pressure takes up any flow. So does a pipe's linepack, though not for ever.
        stores = [
            name
            for name, node in case.nodes.items()
            if node.pressure or (node.initial_pressure if steady else node.volume)
        ]
        stores += [link.start for link in case.links.values() if link.stores and not steady]
        self.stores = {self.zone[name] for name in stores}
        # Per zone: node, random input (None for the schedule), sign as a demand, series.
        self.flows: dict[int, list[tuple[str, int | None, int, Series]]] = {}
        for name, node in case.nodes.items():
            if series := node.demand or node.supply:
                self._add(name, None, 1 if node.demand else -1, series)
        for index, term in enumerate(case.inputs):
            # What a history adds never turns a demand round in such a zone.
            is_flow = term.quantity in ("demand", "supply") and not (
                term.weights or term.is_relative
            )
            for name in term.targets if is_flow else ():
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
                if not gate.one_way:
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
        if sign > 0:  # a demand that can be cut is always met
            flows = [flow for flow in flows if self.case.nodes[flow[0]].curtail_below is None]
        net: dict[int | None, NDArray] = {}
        for _, term, direction, series in flows:
            net[term] = net.get(term, 0.0) + sign * direction * series.at(times)
        excess, varies = net.pop(None, np.zeros_like(times)), np.zeros(len(times), bool)
        for term, flow in net.items():
            excess = excess + self.case.inputs[term or 0].distribution.mean * flow
            varies |= np.abs(flow) > 1e-9
        # Where only some outcomes go wrong, that is a risk, and no fault of the case.
        if not (wrong := excess > np.where(varies, -1e-9, 1e-9)).any():
            return {}
        when = times[wrong.argmax()]
        causes = (
            flow for flow in flows if flow[1] is not None or sign * flow[2] * flow[3].at(when) > 0
        )
        nodes = tuple(dict.fromkeys(flow[0] for flow in causes))
        gates = [
            name
            for name, gate in self.gates.items()
            if (self.zone[gate.start] in pocket) != (self.zone[gate.end] in pocket)
        ]
        time = self.case.clock.text(when)
        problem = "the demand at {} cannot be met" if sign > 0 else "the supply at {} cannot leave"
        reason = "no given pressure" if self.steady else "no pipe that stores gas"
        message = (
            f"at {time} {problem.format(listed(nodes))}: it is cut off by {listed(gates)}, "
            f"with {reason} on its side; open a way, or set the flow to 0 for that time"
        )
        return {nodes: message} if gates else {}
