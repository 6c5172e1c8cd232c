"""A case in which each hole has a node. A hole along a pipe cuts that in two."""

from gasjax.network.case import Case
from gasjax.network.cuts import NEAR, cut


def with_holes_at_nodes(case: Case) -> Case:
    along = [id for id, leak in case.leaks.items() if leak.pipe]
    # From the end, so that the other positions stay what they are.
    for id in sorted(along, key=lambda id: -(case.leaks[id].position or 0.0)):
        name, position = str(case.leaks[id].pipe), case.leaks[id].position or 0.0
        pipe = case.pipes[name]
        node = pipe.start if position < NEAR else pipe.end if position > pipe.length - NEAR else id
        changes = cut(case, name, position, id) if node == id else {}
        leaks = {id: {"node": node, "pipe": None, "position": None}}
        case = case.replace(**changes | {"leaks": leaks})
    return case
