"""A case as the checks see it: plain data, which may still be at fault."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from gasjax.network.checks.graphs import reach, undirected
from gasjax.network.controlled import Compressor
from gasjax.network.conversions import Atmosphere
from gasjax.network.elements import Edge, Node, Pipe, Zone
from gasjax.network.gas import Gas, Heat, NamedGas
from gasjax.network.goals import Control, Objective, Optimization
from gasjax.network.initial import Saved
from gasjax.network.leaks import Leak
from gasjax.network.links import Link
from gasjax.network.rules import Rule
from gasjax.network.spellings import Units
from gasjax.network.uncertainty import RandomInput, Uncertain
from gasjax.schema.clock import Clock


class Contents(NamedTuple):
    horizon: float  # [s]
    start: datetime | None
    timezone: str | None
    initial: str | Saved
    atmosphere: Atmosphere | None
    units: Units | None
    gas: Gas
    gases: Mapping[str, NamedGas]
    heat: Heat | None
    objective: Objective
    nodes: Mapping[str, Node]
    pipes: Mapping[str, Pipe]
    compressors: Mapping[str, Compressor]
    edge_tables: Mapping[str, Mapping[str, Edge]]
    links: Mapping[str, Link]  # of all edges
    uncertain: Sequence[Uncertain]
    inputs: Sequence[RandomInput]  # empty until the elements are known to be sound
    optimize: Optimization | None
    zones: Mapping[str, Zone]
    rules: Sequence[Rule]
    leaks: Mapping[str, Leak]

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.timezone, self.horizon or 0.0)

    @property
    def controls(self) -> Sequence[Control]:
        return (self.optimize and self.optimize.controls) or ()


def connected_parts(
    case: Contents, cut: Collection[str] = ()
) -> tuple[dict[str, int], list[list[str]]]:
    """The connected parts without the edges `cut`: each node's part, and each part's nodes."""
    edges = ((link.start, link.end) for name, link in case.links.items() if name not in cut)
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


def yards(case: Contents) -> list[list[str]]:
    """The compressors, in groups that have no pipe between them."""
    yard, units = connected_parts(case, case.pipes)[0], defaultdict(list)
    for id, unit in case.compressors.items():
        units[yard[unit.start]].append(id)
    return list(units.values())


def caverns(case: Contents, *, unfilled: bool = False) -> list[str]:
    """The stores that no given pressure reaches, but through stations whose flows are set.

    Those that are `unfilled` are not reached by an `initial_pressure` either.
    """
    if not (stores := [id for id, node in case.nodes.items() if node.volume]):
        return []
    zone, _ = connected_parts(case, {name for name, link in case.links.items() if link.flow})
    nodes = case.nodes.items()
    fed = {zone[id] for id, node in nodes if node.pressure or (unfilled and node.initial_pressure)}
    return [id for id in stores if zone[id] not in fed]
