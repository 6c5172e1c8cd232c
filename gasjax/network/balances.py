"""How much gas the nodes with a given pressure can make up for, over the whole horizon.

Any more would come out of the linepack, or pile up in it. The bound is the least cut of a network
whose edges carry their mean flows (Ford and Fulkerson, 1956), in which pipes carry any.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, controlled, links_of
from gasjax.network.history import mean_over
from gasjax.schema.series import Series

_SOURCE, _SINK = 0, 1  # no ids, which are text


class Balance(NamedTuple):
    """Of the nodes behind a cut: what they lack is `offset + slopes @ y` [kg/s]."""

    id: str  # of the largest source or station on the cut
    kind: str  # its key that holds the gas back
    offset: float
    slopes: Float[np.ndarray, " input"]


def balances_of(case: Case, nodes: Sequence[str], entry: bool) -> list[Balance]:
    """For more flow at each of these nodes, and at all. An `entry` lacks room for its gas."""
    graph, sign = nx.DiGraph(), -1 if entry else 1
    graph.add_nodes_from([_SOURCE, _SINK, *case.nodes])
    for start, end, most, id, kind in _arcs(case, entry):
        known = graph.get_edge_data(start, end, {"capacity": 0.0, "parts": []})
        parts = [*known["parts"], (most, id, kind)]
        graph.add_edge(start, end, capacity=known["capacity"] + most, parts=parts)
    wide = nx.DiGraph(edge for *edge, own in graph.edges(data="capacity") if own == math.inf)
    unbounded = nx.descendants(wide, _SOURCE) if _SOURCE in wide else set()
    if not (bounded := [id for id in nodes if id not in unbounded]):
        return []
    needs = {id: _need(case, id, sign) for id in case.nodes}
    found = {}
    for group in dict.fromkeys([*((id,) for id in bounded), tuple(bounded)]):
        flows = nx.DiGraph(graph)
        for id, need in needs.items():
            ends = (id, _SINK) if need > 0 else (_SOURCE, id)
            flows.add_edge(*ends, capacity=abs(need) + flows.edges.get(ends, {}).get("capacity", 0))
        flows.add_edges_from(((id, _SINK) for id in group), capacity=math.inf)
        behind = frozenset(nx.minimum_cut(flows, _SOURCE, _SINK)[1][1] - {_SINK})
        edges = nx.edge_boundary(graph, graph.nodes - behind, behind, data="parts")
        parts = [part for *_, own in edges for part in own]
        lack = sum(needs[id] for id in behind) - sum(most for most, *_ in parts)
        _, id, kind = max(parts, default=(0.0, group[0], "source"))
        found[behind] = Balance(id, kind, lack, sign * _slopes(case, behind))
    return list(found.values())


def _arcs(case: Case, entry: bool) -> Iterator[tuple[Any, Any, float, str, str]]:
    """The ways from the given pressures, with the most that each carries and what bounds that."""
    for id, node in case.nodes.items():
        if node.pressure and entry:
            yield _SOURCE, id, 0.0 if node.non_return else math.inf, id, "non_return"
        elif node.pressure:
            yield _SOURCE, id, _mean(case, node.supply_max), id, "supply_max"
    for id, link in links_of(case).items():
        if link.open and not any(link.open.values) and not case.rules:
            continue
        caps, control = getattr(case.edges[id], "caps", None), controlled(case).get(id)
        most = _mean(case, getattr(caps, "flow", None))
        if link.flow and not (link.running or case.rules):
            most = min(most, control.max if control and control.max else _mean(case, link.flow))
        start, end = (link.end, link.start) if entry else (link.start, link.end)
        yield start, end, most, id, "flow"
        yield end, start, 0.0 if link.one_way or link.flow else math.inf, id, "non_return"


def _mean(case: Case, flow: Series | float | None) -> float:
    if flow is None:
        return math.inf
    return mean_over(flow, case.horizon) if isinstance(flow, Series) else float(flow)


def _need(case: Case, id: str, sign: int) -> float:
    """The mean flow that it takes; for an entry, that it gives. A free supply helps all it can."""
    node, control = case.nodes[id], controlled(case).get(id)
    supply = mean_over(node.supply, case.horizon)
    if node.supply and control:
        supply = (control.max if sign > 0 else control.min) or 0.0
    return sign * (mean_over(node.demand, case.horizon) - supply)


def _slopes(case: Case, nodes: frozenset[Any]) -> Float[np.ndarray, " input"]:
    """Of the mean flow that these nodes take."""
    slopes = np.zeros(len(case.inputs))
    for k, one in enumerate(case.inputs):
        if one.quantity in ("demand", "supply"):
            size = mean_over(one.series, case.horizon) * (1 if one.quantity == "demand" else -1)
            for id, weight in zip(one.targets, one.weights or [1] * len(one.targets), strict=True):
                own = mean_over(getattr(case.nodes[id], one.quantity), case.horizon)
                slopes[k] += size * weight * (own if one.is_relative else 1.0) * (id in nodes)
    return slopes
