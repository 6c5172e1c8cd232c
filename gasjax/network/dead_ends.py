"""Parts of a network that gas can enter but not leave, since all its ways out lead in.

If such a part is fed more than it takes, it has no steady state. It is *overfed*.
"""

from gasjax.network.case import Case, contents_of, links_of, opened_at_start
from gasjax.network.checks.contents import connected_parts
from gasjax.network.checks.graphs import directed, reach, undirected
from gasjax.network.links import Link


def dead_ends(case: Case) -> list[list[str]]:
    """The nodes of those that may be fed at the start: each alone, and neighbours together."""
    gates = _gates(case)
    if not (fed := _may_be_fed(case) if gates else ()):
        return []
    zone, members = connected_parts(contents_of(case), gates)
    arcs = [(zone[one.start], zone[one.end]) for id, one in gates.items() if _is_open(case, id)]
    nodes = case.nodes.items()
    sinks = [
        id for id, one in nodes if one.initial_pressure or (one.pressure and not one.non_return)
    ]
    every = range(len(members))
    drained = reach(directed(every, (arc[::-1] for arc in arcs)), [zone[id] for id in sinks])
    inner = [arc for arc in arcs if arc[0] not in drained]
    graphs = directed(every, inner), undirected(every, inner)
    starts = {zone[id] for id in fed} - drained.keys()
    parts = {frozenset(reach(graph, [start])) for graph in graphs for start in starts}
    return sorted([id for index in sorted(part) for id in members[index]] for part in parts)


def raised_by(case: Case, node: str) -> set[str]:
    """The nodes whose pressure rises without bound if this one's does."""
    gates, arcs = _gates(case), []
    for id, link in links_of(case).items():
        if id not in gates:
            arcs += [(link.start, link.end), (link.end, link.start)]
        elif _is_open(case, id) and not (link.lowers_to or link.flow):
            arcs.append((link.start, link.end))
    return set(reach(directed(case.nodes, arcs), [node]))


def in_the_way(case: Case, node: str) -> list[str]:
    """The stations that keep the gas of this node from leaving."""
    inside = raised_by(case, node)
    return [id for id, one in _gates(case).items() if (one.start in inside) != (one.end in inside)]


def _gates(case: Case) -> dict[str, Link]:
    links = links_of(case).items()
    return {id: link for id, link in links if link.one_way or not _is_open(case, id)}


def _is_open(case: Case, id: str) -> bool:
    return links_of(case)[id].is_open(0.0) or id in opened_at_start(case)


def _may_be_fed(case: Case) -> set[str]:
    nodes = case.nodes.items()
    fed = {id for id, one in nodes if one.supply or (one.demand and min(one.demand.values) < 0)}
    flows = (one for one in case.inputs if one.quantity in ("demand", "supply"))
    return fed.union(*(one.targets for one in flows))
