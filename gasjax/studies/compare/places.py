"""What the variants add to the map of the first: their loops, and their new nodes and edges."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from gasjax.network.case import EDGE_TABLES, Case
from gasjax.network.checks.loops import loop_of
from gasjax.network.routes import path_of
from gasjax.network.variants import written_out
from gasjax.results.variables import labels, quantity


class _Added(NamedTuple):
    id: str
    kind: str
    path: Complex[np.ndarray, " point"]
    length: float = np.nan  # [m]
    diameter: float = np.nan


def place_variables(cases: Mapping[str, Case]) -> dict[str, Any]:
    """None unless the first has places on the earth. Those of another system are left out."""
    if not (first := next(iter(cases.values()))).crs:
        return {}
    alike = ((name, case) for name, case in cases.items() if case.crs == first.crs)
    rows = [(name, one) for name, case in alike for one in _added(case, first)]
    added = [one for _, one in rows]
    points = np.concatenate([np.zeros(0, complex), *(one.path for one in added)])

    def numbers(values: Any, unit: str, meaning: str, kind: type = float) -> Any:
        return quantity("added", np.fromiter(values, kind), unit, meaning)

    return {
        "added_variant": ("added", labels(name for name, _ in rows)),
        "added_id": ("added", labels(one.id for one in added)),
        "added_kind": ("added", labels(one.kind for one in added)),
        "added_length": numbers((one.length for one in added), "m", "of a pipe or a loop"),
        "added_diameter": numbers((one.diameter for one in added), "m", "of the same"),
        "added_points": numbers((len(one.path) for one in added), "1", "of its path", int),
        "added_x": quantity("added_point", points.real, "1", "in the case's `crs`"),
        "added_y": quantity("added_point", points.imag, "1", "in the case's `crs`"),
    }


def _added(case: Case, first: Case) -> Iterator[_Added]:
    def edge(of: Case, id: str, kind: str) -> _Added:
        sizes = (pipe.length, pipe.diameter) if (pipe := of.pipes.get(id)) else ()
        return _Added(id, kind, path_of(of, id), *sizes)

    for id, node in case.nodes.items():
        if id not in first.nodes:
            yield _Added(id, "node", np.array([(node.x, node.y)], float) @ [1, 1j])
    for table in EDGE_TABLES:
        new = (id for id in getattr(case, table) if id not in first.edges)
        yield from (edge(case, id, table[:-1]) for id in new)
    if looped := [id for id, pipe in case.pipes.items() if pipe.loop]:
        laid = written_out(case)
        yield from (edge(laid, loop_of(id), "loop") for id in looped)
