"""What the graph of a case says before anything is solved."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from gasjax.network.checks.contents import Contents, caverns, connected_parts
from gasjax.network.checks.graphs import directed, reach, undirected
from gasjax.network.checks.pockets import Pockets
from gasjax.network.checks.pressure_loops import RigidLinks
from gasjax.network.initial import Saved
from gasjax.schema.faults import listed, quoted
from gasjax.schema.series import Series
from gasjax.schema.sizes import MAX_FAULTS_SHOWN


@dataclass
class Findings:
    opened: list[str] = field(default_factory=list)  # see `case.opened_at_start`
    bypassed: list[str] = field(default_factory=list)  # see `case.bypassed_at_start`
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def examine(case: Contents) -> Findings:
    """The faults that leave a case without a solution, and notes on what is merely odd."""
    saved = isinstance(case.initial, Saved)
    start = Findings() if saved else _start(case)
    faults, notes = start.faults, start.notes
    links, pockets = RigidLinks(case), Pockets(case, steady=False)
    found: dict[object, str] = {}
    if not faults and case.initial == "steady":
        found |= Pockets(case, steady=True).faults(_closed(case, 0.0), np.zeros(1))
    # A fault is told once, for the first time that it shows.
    for closed, times in _configurations(case, links.series + pockets.series).items():
        found = links.faults(closed, times) | pockets.faults(closed, times) | found
    ends = {end for edge in case.links.values() for end in (edge.start, edge.end)}
    if ends and (alone := [name for name in case.nodes if name not in ends]):
        notes.append(f"no edge starts or ends at {listed(alone)}")
    faults += found.values()
    notes += links.notes.values()
    notes += () if saved else _on_caverns(case)
    return start


def _on_caverns(case: Contents) -> Iterator[str]:
    """Nothing but the pipeline's own pressure tells how full a store behind flow stations is."""
    if unknown := caverns(case, unfilled=True):
        yield (
            f"only flows are set around the store at {listed(unknown)}, so it starts at the "
            'pressure beyond its stations, if they let it rest; give it an "initial_pressure"'
        )


def _closed(case: Contents, time: float) -> frozenset[str]:
    return frozenset(name for name, link in case.links.items() if not link.is_open(time))


def _configurations(case: Contents, series: list[Series]) -> dict[frozenset[str], NDArray]:
    """Each set of closed valves, with times at which to test it: all kinks, and some between."""
    varying = {
        name: one.open for name, one in case.links.items() if one.open and one.switch_times()
    }
    knots = {time for one in (*series, *varying.values()) for time in one.times}
    kinks = np.array(sorted({0.0, case.horizon, *(t for t in knots if 0 < t < case.horizon)}))
    times = np.union1d(kinks, (kinks[1:] + kinks[:-1]) / 2)
    always = _closed(case, 0.0).difference(varying)
    states = np.array([one.at(times) for one in varying.values()], bool).reshape(-1, len(times))
    columns: dict[bytes, list[int]] = {}
    for index, state in enumerate(states.T):
        columns.setdefault(state.tobytes(), []).append(index)
    return {
        always.union(compress(varying, ~states[:, at[0]])): times[at] for at in columns.values()
    }


def _start(case: Contents) -> Findings:
    """Spread the pressure references over the network as it stands at time 0."""
    closed = _closed(case, 0.0)
    regulators = {name: link for name, link in case.links.items() if link.outlet_pressure}
    zone, members = connected_parts(case, closed.union(regulators))
    # A regulator passes a reference on to its outlet only.
    arcs = [(zone[edge.start], zone[edge.end]) for edge in regulators.values()]
    feeds, joined = directed(range(len(members)), arcs), undirected(range(len(members)), arcs)
    flows: list[tuple[tuple[str, ...], Series | None]]
    flows = [((name,), node.demand or node.supply) for name, node in case.nodes.items()]
    flows += [
        (y.targets, y.series)
        for y in case.inputs
        if y.quantity in ("demand", "supply") and not y.is_relative
    ]
    busy = {zone[n] for names, series in flows if series and series.at(0.0) != 0 for n in names}
    known: set[int] = set()

    def refer(index: int) -> None:
        if index not in known:
            known.update(reach(feeds, [index]))

    for name, node in case.nodes.items():
        if node.pressure or node.initial_pressure:
            refer(zone[name])

    def is_shut_in(index: int) -> bool:
        part = reach(joined, [index]).keys()
        return part.isdisjoint(busy) and part.isdisjoint(known)

    def is_idle(index: int) -> bool:
        return busy.isdisjoint(reach(feeds, [index]).keys() - known)

    def is_supplied(index: int) -> bool:
        """Then its pressure rises or falls until its regulators pass just what it has to spare."""
        own = [case.nodes[id] for id in members[index]]
        fed = sum(float(node.supply.at(0.0)) for node in own if node.supply)
        return fed > sum(float(node.demand.at(0.0)) for node in own if node.demand)

    start = Findings()
    for link, (inside, outside) in zip(regulators.values(), arcs, strict=True):
        gives_way = link.lowers_to or link.capped  # a compressor without a cap would empty it
        if gives_way and outside in known and inside not in known and is_supplied(inside):
            refer(inside)
            start.notes.append(
                f"the part with {listed(members[inside], 3)} has a supply and no given pressure, "
                "so it begins at the pressure at which its stations pass on just that gas"
            )
    ways = [
        (name, zone[a], zone[b], is_shut_in, start.opened)
        for name, valve in case.links.items()
        if name in closed
        for a, b in ((valve.start, valve.end), (valve.end, valve.start))
    ]
    ways += [
        (n, zone[e.end], zone[e.start], is_idle, start.bypassed) for n, e in regulators.items()
    ]
    while ways := [way for way in ways if way[2] not in known]:
        before = len(known)
        for name, outside, inside, allowed, chosen in ways:
            if outside in known and inside not in known and allowed(inside):
                chosen.append(name)
                refer(inside)
                start.notes.append(
                    f"the part with {listed(members[inside], 3)} is shut in at the start; "
                    f"it begins at the pressure on the other side of {quoted(name)}"
                )
        if len(known) == before:
            break
    # Only the parts furthest upstream are at fault: a reference there serves the others.
    for index in _furthest_upstream(feeds, known):
        start.faults.append(_no_reference(case, members[index], closed))
        if len(start.faults) > MAX_FAULTS_SHOWN:
            break
    return start


def _furthest_upstream(feeds: dict[int, list[int]], known: set[int]) -> list[int]:
    """Among the zones not `known`, the first of each circle that no other one feeds."""
    if len(known) == len(feeds):
        return []
    import networkx as nx  # slow to import, and a sound case does not come here

    loops = nx.condensation(nx.DiGraph(feeds).subgraph(feeds.keys() - known))
    return sorted(min(loops.nodes[n]["members"]) for n in loops if not loops.in_degree(n))


def _no_reference(case: Contents, nodes: list[str], closed: frozenset[str]) -> str:
    inside = set(nodes)
    border = [n for n, e in case.links.items() if (e.start in inside) != (e.end in inside)]
    # The largest supply is the natural place for the reference.
    nodes = sorted(nodes, key=lambda n: -float(s.at(0.0)) if (s := case.nodes[n].supply) else 0.0)
    message = (
        f"the part with {listed(nodes)} has no pressure reference; give one of its nodes a "
        f'pressure in [nodes], for instance {quoted(nodes[0])} = {{ pressure = "60 bar" }}, '
        'or keep its flow and add an "initial_pressure"'
    )
    if valves := [name for name in border if name in closed]:
        message += f", or open {listed(valves)} at time 0"
    if regulators := [name for name in border if name not in closed]:
        message += f" (the outlet pressure of {listed(regulators)} does not fix its inlet)"
    return message
