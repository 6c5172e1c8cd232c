"""What closed valves have cut off at some time."""

from collections.abc import Collection
from typing import NamedTuple

from gasjax.network.case import Case, contents_of, links_of
from gasjax.network.checks.contents import connected_parts


class Surroundings(NamedTuple):
    nodes: set[str]  # that open edges join to some places
    gates: list[str]  # the closed edges around them, if no source is among them


def surroundings(
    case: Case, places: Collection[str], time: float, active: Collection[str]
) -> Surroundings:
    """At a time [s] at which the rules of these names are `active`."""
    links = links_of(case)
    is_open = {id: link.is_open(time) for id, link in links.items()}
    for rule in case.rules:
        if rule.then.valve and rule.name in active:
            is_open[rule.then.valve] = bool(rule.then.open)
    part, members = connected_parts(contents_of(case), {id for id in links if not is_open[id]})
    nodes = {id for number in {part[place] for place in places} for id in members[number]}
    if any(case.nodes[id].pressure or case.nodes[id].supply for id in nodes):
        return Surroundings(nodes, [])
    gates = [id for id, link in links.items() if (link.start in nodes) != (link.end in nodes)]
    return Surroundings(nodes, gates)
