"""Findings on the nodes: a source that takes gas back, and a store that does not close its day."""

from collections.abc import Iterator, Sequence

import numpy as np

from gasjax.network.case import Case, filled_caverns
from gasjax.network.display import Display
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import BAR
from gasjax.solver.solution import Solution
from gasjax.solver.system import edge_ends

_UNCLOSED = 5e-3  # of a store's pressure
_TAKEN, _SEEPING = 1e-3, 1e-4  # of the most gas that passes any edge; [kg/s]


def state_warnings(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    """On the states of the nodes."""
    if solutions := [one for one in solutions if one.ok]:
        yield from _on_sources(case, solutions)
        yield from _on_caverns(case, solutions) if case.initial == "periodic" else ()


def _on_sources(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    """A given pressure is a source if it feeds at any time, or if no edge is drawn towards it."""
    given = [k for k, node in enumerate(case.nodes.values()) if node.pressure]
    starts, ends = (own[:, None] == given for own in edge_ends(case)[: len(case.edges)].T)
    feeds, takes = np.zeros((2, len(given)), bool)
    for one in solutions:
        weights = np.asarray(one.weights) if case.horizon else np.ones(len(one.times))
        fed = np.asarray(one.flow) @ starts - np.asarray(one.outflow) @ ends
        least = max(
            _TAKEN * np.max(weights @ np.abs(one.flow), initial=0.0), _SEEPING * weights.sum()
        )
        feeds |= weights @ np.maximum(fed, 0) > least
        takes |= weights @ np.maximum(-fed, 0) > least
    nodes = list(case.nodes)
    if ids := [nodes[given[k]] for k in np.flatnonzero(takes & (feeds | ~ends.any(axis=0)))]:
        yield (
            f"gas flows back into the given pressure at {listed(ids)}. If that source cannot take "
            "any, give it non_return = true."
        )


def _on_caverns(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    for id in filled_caverns(case):
        ends = [one.pressure[[0, -1], list(case.nodes).index(id)] for one in solutions]
        first, last = np.median(ends, axis=0) / BAR
        if abs(last - first) > _UNCLOSED * first:
            scale = Display(case).pressure
            yield (
                f"the store at {quoted(id)} goes from {scale.text(first, id)} to "
                f"{scale.text(last, id)}, so this day cannot repeat. Balance its flows, or drop "
                'its "initial_pressure" to look for a level that repeats.'
            )
