"""Whether holes lie where there is gas to lose."""

from collections.abc import Iterator

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.network.leaks import Leak
from gasjax.schema.faults import place, quoted, suggestion
from gasjax.schema.table import is_sound
from gasjax.schema.units import LENGTH, show


def beyond(pipe: str, leak: str) -> str:
    """The id of the part of a pipe that follows a hole."""
    return f"{pipe} beyond {leak}"


def ruptures(case: Contents) -> dict[str, list[str]]:
    """The holes that are as wide as their pipe, or as all the pipes at their node.

    Each has the nodes that stations alone join to it. Beside a store or a given pressure, a hole
    stays a nozzle, since nothing else would bound its flow.
    """
    found: dict[str, list[str]] = {}
    leaks = {id: leak for id, leak in case.leaks.items() if is_sound(leak)}
    for id, leak in leaks.items():
        if (bore := _bore_at(case, leak)) and leak.diameter >= bore:
            found[id] = []
    if at_nodes := {id: node for id in found if (node := leaks[id].node)}:
        yard, members = connected_parts(case, case.pipes)
        for id, node in at_nodes.items():
            found[id] = members[yard[node]]
            if any(case.nodes[one].pressure or case.nodes[one].volume for one in found[id]):
                del found[id]
    return found


def _bore_at(case: Contents, leak: Leak) -> float:
    """Zero if there is no pipe [m]."""
    beside = (id for id, link in case.links.items() if leak.node in (link.start, link.end))
    bores = (
        case.pipes[id].diameter if id in case.pipes else case.links[id].parameters.get("choke")
        for id in (beside if leak.node else case.pipes.keys() & {leak.pipe})
    )
    return max(filter(None, bores), default=0.0)


def _choke_faults(case: Contents) -> Iterator[str]:
    for id, link in case.links.items():
        if choke := link.parameters.get("choke"):
            pipes = [one for one in case.pipes.values() if link.start in (one.start, one.end)]
            if [one.diameter for one in pipes] != [choke]:
                yield (
                    f"{place('resistors', id)}.choke: just one pipe, of this diameter, has to end "
                    'at its "from"; for a nozzle, give a "drag" and a "diameter"'
                )


def leak_faults(case: Contents) -> Iterator[str]:
    yield from _choke_faults(case)
    for id, leak in case.leaks.items():
        where, pipe = place("leaks", id), case.pipes.get(leak.pipe or "")
        if not is_sound(leak):
            continue
        if id in case.links or (id in case.nodes and id != leak.node):
            yield f"{where}: {quoted(id)} is also a node or an edge; rename one"
        if leak.node and leak.node not in case.nodes:
            hint = suggestion(leak.node, case.nodes) or "; check the id"
            yield f"{where}.node: unknown node {quoted(leak.node)}{hint}"
        if leak.pipe and not pipe:
            hint = suggestion(leak.pipe, case.pipes) or "; check the id"
            yield f"{where}.pipe: unknown pipe {quoted(leak.pipe)}{hint}"
        if not (leak.pipe and pipe and is_sound(pipe)):
            continue
        if beyond(leak.pipe, id) in case.links:
            yield f"{where}: {quoted(beyond(leak.pipe, id))} is an edge already; rename one"
        if (leak.position or 0.0) > pipe.length:
            yield f"{where}.position: lies beyond the pipe's length, {show(pipe.length, LENGTH)}"


def size_faults(case: Contents) -> Iterator[str]:
    """Of a case whose elements are sound."""
    uncertain = {id for entry in case.uncertain for id in entry.leaks}
    for id in sorted(uncertain.intersection(ruptures(case))):
        yield (
            f"{place('leaks', id)}: is a full-bore rupture, whose flow its pipes decide, so its "
            "diameter cannot be uncertain; drop that, or make the hole narrower than its pipe"
        )
