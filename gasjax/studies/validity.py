"""Findings: a source that takes gas back, a store that does not close its day, rules that fight."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from gasjax.network.case import Case, clock_of, filled_caverns
from gasjax.network.display import Display
from gasjax.network.rules import are_at_odds, object_of
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import BAR
from gasjax.solver.solution import Solution, extras_of
from gasjax.solver.system import edge_ends

_HASTY, _HUNTING = 60.0, 4  # [s] beyond its delay and ramp; so many such switches are no chance
_UNCLOSED = 5e-3  # of a store's pressure
_TAKEN, _SEEPING = 1e-3, 1e-4  # of the most gas that passes any edge; [kg/s]


def state_warnings(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    """On the states of the nodes and of the rules."""
    if solutions := [one for one in solutions if one.ok]:
        yield from _on_sources(case, solutions)
        yield from _on_caverns(case, solutions) if case.initial == "periodic" else ()
        yield from _on_rules(case, solutions) if case.rules else ()


def _on_rules(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    """Each finding once, with its time in the first run that has it."""
    found: dict[object, str] = {}
    for run in reversed(solutions):
        memory, clock = extras_of(run).memory, clock_of(case)
        assert memory
        times, active = np.asarray(run.times), np.asarray(memory.active) > 0
        switched = times[:, None] - np.asarray(memory.since)
        for (a, first), (b, second) in combinations(enumerate(case.rules), 2):
            if are_at_odds(first, second) and (both := active[:, a] & active[:, b]).any():
                time = max(switched[both.argmax(), [a, b]].max(), 0.0)
                found[a, b] = (
                    f"the rules {listed([first.name, second.name])} fight over "
                    f"{object_of(first.then)} {clock.when(time)}, and the second prevails. If that "
                    'is not meant, let the "until" of one hold before the other acts.'
                )
        for k, rule in enumerate(case.rules):
            turns = switched[1:, k][np.diff(active[:, k])]
            hasty = turns[1:][np.diff(turns) < rule.delay + case.ramp + _HASTY]
            if len(hasty) >= _HUNTING:
                found[k] = (
                    f"the rule {quoted(rule.name)} fights itself from {clock.text(hasty[0])} on: "
                    "its own action undoes it. Widen the gap between its thresholds."
                )
    yield from found.values()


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
