"""States that a case does not answer for: the end of a period that a store does not close."""

from collections.abc import Iterator, Sequence

import numpy as np

from gasjax.network.case import Case, filled_caverns
from gasjax.network.display import Display
from gasjax.schema.faults import quoted
from gasjax.schema.units import BAR
from gasjax.solver.solution import Solution

_UNCLOSED = 5e-3  # of a store's pressure


def state_warnings(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    """On the states of the nodes."""
    if solutions := [one for one in solutions if one.ok]:
        yield from _on_caverns(case, solutions) if case.initial == "periodic" else ()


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
