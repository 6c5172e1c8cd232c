"""Whether holes lie where there is gas to lose."""

import math
from collections.abc import Iterator

from gasjax.network.checks.contents import Contents
from gasjax.schema.faults import place, quoted, suggestion
from gasjax.schema.table import is_sound
from gasjax.schema.units import BORE, LENGTH, show


def beyond(pipe: str, leak: str) -> str:
    """The id of the part of a pipe that follows a hole."""
    return f"{pipe} beyond {leak}"


def _bore_at(case: Contents, id: str) -> float:
    """Of a node that only pipes feed, as that of one pipe; or else zero [m]."""
    node, edges = case.nodes[id], [k for k, one in case.links.items() if id in (one.start, one.end)]
    if node.volume or node.pressure or not case.pipes.keys() >= set(edges):
        return 0.0
    return math.hypot(*(case.pipes[k].diameter or 0.0 for k in edges))


def leak_faults(case: Contents) -> Iterator[str]:
    for id, leak in case.leaks.items():
        where, pipe = place("leaks", id), case.pipes.get(leak.pipe or "")
        if not is_sound(leak):
            continue
        if id in case.links or (id in case.nodes and id != leak.node):
            yield f"{where}: {quoted(id)} is also a node or an edge; rename one"
        if leak.node and leak.node not in case.nodes:
            hint = suggestion(leak.node, case.nodes) or "; check the id"
            yield f"{where}.node: unknown node {quoted(leak.node)}{hint}"
        elif leak.node and (bore := _bore_at(case, leak.node)) and leak.diameter > bore:
            yield (
                f"{where}.diameter: is wider than the pipes that feed it, {show(bore, BORE)}, so "
                "those would choke, which gasjax cannot simulate; check its unit"
            )
        if leak.pipe and not pipe:
            hint = suggestion(leak.pipe, case.pipes) or "; check the id"
            yield f"{where}.pipe: unknown pipe {quoted(leak.pipe)}{hint}"
        if not (leak.pipe and pipe and is_sound(pipe)):
            continue
        if beyond(leak.pipe, id) in case.links:
            yield f"{where}: {quoted(beyond(leak.pipe, id))} is an edge already; rename one"
        if (leak.position or 0.0) > pipe.length:
            yield f"{where}.position: lies beyond the pipe's length, {show(pipe.length, LENGTH)}"
        if leak.diameter >= pipe.diameter:
            yield (
                f"{where}.diameter: a hole as wide as its pipe, {show(pipe.diameter, BORE)}, is a "
                "full-bore rupture, which gasjax cannot simulate; check the units of both"
            )
