"""A case in which each hole has a node. A hole along a pipe cuts that in two.

The pipes at a rupture each choke at their own pressure. So each ends at a node of its own, which a
resistor with a `choke` joins to the one that it had.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.network.case import Case, contents_of, gases_of
from gasjax.network.checks.leaks import ruptures
from gasjax.network.cuts import NEAR, cut
from gasjax.network.gas import molar_of
from gasjax.network.initial import Saved
from gasjax.network.offers import with_twins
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
        known = dict(case.initial.nodes)
        new = {id: old for id, old in beside.items() if id not in known}
        changes["initial"] = with_twins(case.initial, new, [(0.0, 0.0)] * len(new))
    return case.replace(**changes)


def released_gases(case: Case) -> list[str]:
    """Those that its leaks may release, if there are several."""
    return list(case.gases) if case.leaks and len(case.gases) > 1 else []


def by_gas(
    case: Case, masses: Float[np.ndarray, "*n leak"], shares: Float[np.ndarray, "*n node gas"]
) -> Float[np.ndarray, "*n leak gas"]:
    """What the leaks release, split by the `shares` by mole at their nodes."""
    nodes = [list(case.nodes).index(str(leak.node)) for leak in case.leaks.values()]
    weights = shares[..., nodes, :] * [
        molar_of(one, case.gas).mass for one in gases_of(case).values()
    ]
    return masses[..., None] * weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)
