"""A case in which each hole has a node. A hole along a pipe cuts that in two.

The pipes at a rupture each choke at their own pressure. So each ends at a node of its own, which a
resistor with a `choke` joins to the one that it had.
"""

import dataclasses
from typing import Any

from gasjax.errors import InputError
from gasjax.network.case import Case, contents_of
from gasjax.network.checks.leaks import ruptures
from gasjax.network.cuts import NEAR, cut
from gasjax.network.initial import Saved
from gasjax.schema.faults import quoted


def with_holes_at_nodes(case: Case) -> Case:
    if not case.leaks:
        return case
    broken = ruptures(contents_of(case))
    along = [id for id, leak in case.leaks.items() if leak.pipe]
    # From the end, so that the other positions stay what they are.
    for id in sorted(along, key=lambda id: -(case.leaks[id].position or 0.0)):
        leak = case.leaks[id]
        placed = _with_node(case, id, leak.position or 0.0)
        if id in broken and id not in ruptures(contents_of(placed)):
            # At the pipe's very end, it breaks no wider pipe there, and no source.
            length = case.pipes[str(leak.pipe)].length
            placed = _with_node(case, id, min(max(leak.position or 0.0, NEAR), length - NEAR))
        case = placed
    return _with_open_ends(case) if broken else case


def _with_node(case: Case, id: str, position: float) -> Case:
    pipe = case.pipes[name := str(case.leaks[id].pipe)]
    node = pipe.start if position < NEAR else pipe.end if position > pipe.length - NEAR else id
    changes = cut(case, name, position, id) if node == id else {}
    return case.replace(**changes | {"leaks": {id: {"node": node, "pipe": None, "position": None}}})


def _with_open_ends(case: Case) -> Case:
    exposed = {node for nodes in ruptures(contents_of(case)).values() for node in nodes}
    exposed -= {one.start for one in case.resistors.values() if one.choke}
    changes: dict[str, Any] = {"nodes": {}, "pipes": {}, "resistors": {}}
    for name, pipe in case.pipes.items():
        for side in ("start", "end"):
            if (node := getattr(pipe, side)) not in exposed:
                continue
            if (id := f"{side} of {name}") in case.nodes or id in case.edges:
                raise InputError(f"leaks: a rupture needs the id {quoted(id)}; rename what has it")
            changes["nodes"][id] = {k: getattr(case.nodes[node], k) for k in ("height", "x", "y")}
            changes["pipes"].setdefault(name, {})[side] = id
            changes["resistors"][id] = {"start": id, "end": node, "choke": pipe.diameter}
    if not (beside := {id: keys["end"] for id, keys in changes["resistors"].items()}):
        return case
    if isinstance(case.initial, Saved):
        changes["initial"] = _with_nodes(case.initial, beside)
    return case.replace(**changes)


def _with_nodes(saved: Saved, beside: dict[str, str]) -> Saved:
    """Those that it lacks are as the ones `beside` them."""

    def more(by_node: tuple) -> tuple:
        known = dict(by_node)
        return (*by_node, *((id, known[old]) for id, old in beside.items() if id not in known))

    carried = tuple((name, (more(nodes), pipes)) for name, (nodes, pipes) in saved.carried)
    return dataclasses.replace(saved, nodes=more(saved.nodes), carried=carried)
