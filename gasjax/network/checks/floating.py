"""Parts with given flows at all their ends, which begin at the `initial_pressure` of one node."""

from collections.abc import Iterator
from typing import NamedTuple

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.schema.faults import listed, place


class Part(NamedTuple):
    node: str  # that has the `initial_pressure`
    packed: frozenset[str]  # the nodes whose pressure rises and falls with that one's
    fed: frozenset[str]  # those, and the nodes behind their regulators


def floating_parts(case: Contents) -> list[Part]:
    nodes = [id for id, one in case.nodes.items() if one.initial_pressure and not one.volume]
    if not nodes:
        return []
    cut = {id for id, link in case.links.items() if link.flow or not link.is_open(0.0)}
    regulators = {id for id, link in case.links.items() if link.outlet_pressure}
    splits = [connected_parts(case, own) for own in (cut | regulators, cut)]
    return [Part(id, *(frozenset(members[part[id]]) for part, members in splits)) for id in nodes]


def floating_faults(case: Contents) -> Iterator[str]:
    """Of a case whose elements are sound."""
    for node, packed, fed in floating_parts(case):
        where = f"{place('nodes', node)}.initial_pressure"
        others = [
            id
            for id, one in case.nodes.items()
            if id in fed and id != node and (one.pressure or one.initial_pressure)
        ]
        if others:
            yield (
                f"{where}: the pressure of this part is set at {listed(others, 3)} already; keep "
                'one, or give this node the "volume" of a store'
            )
        elif case.initial == "periodic":
            yield (
                f"{where}: a part with flows at all its ends has no level that repeats; "
                'drop initial = "periodic", or give one node a "pressure"'
            )
        elif not any(pipe.start in packed for pipe in case.pipes.values()):
            yield f'{where}: no pipe holds gas at this pressure; make it the node\'s "pressure"'
