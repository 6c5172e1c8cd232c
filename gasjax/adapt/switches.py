"""From the estimated errors of what rules measure to those of their decisions.

Where a measurement passes its threshold, its error over its slope is one of time. That has to be
small, and smaller still if it could decide whether the condition lasts for its delay. Like the
errors of the gas, it is counted as the pressure that it is worth.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from gasjax.adapt.pressures import reconstruct
from gasjax.network.checks.levels import COARSEST
from gasjax.physics.laws import NO_LOAD
from gasjax.solver.problem import Problem
from gasjax.solver.rules import LAG
from gasjax.solver.solution import Solution, extras_of
from gasjax.solver.steps import Steps, overrun_after

_LATE, _CLOSE_CALL = 60.0, 1.0  # [s] what is worth the usual tolerance, at most and at least
# Smaller errors decide nothing that a meter could tell: [Pa], and a share of the typical flow.
_UNFELT, _UNFELT_FLOW = 20.0, 1e-4

Table = Float[np.ndarray, "time 2 rule"]


class SwitchErrors:
    """Given a `bound` on the error of each condition's excess at each time."""

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        bound: Table,
        between_steps: float,
        strictness: Float[np.ndarray, " node"],
    ) -> None:
        """`between_steps` is the factor on what a line between two times misses."""
        rules, memory, steps = problem.system.rules, extras_of(solution).memory, problem.steps
        assert rules and rules.wiring and memory
        wiring = rules.wiring
        excess, times = np.asarray(memory.excess), np.asarray(steps.clock)
        flat = reconstruct(
            steps.interpolation_defect, steps.stencil, excess.reshape(len(times), -1)
        )
        self._missed = between_steps * np.abs(flat).reshape(excess.shape)
        unfelt = np.where(wiring.is_flow, _UNFELT_FLOW * problem.system.typical_flow, _UNFELT)
        unfelt = (
            unfelt if wiring.is_fall is None else np.where(wiring.is_fall, _UNFELT / LAG, unfelt)
        )
        self._worth = np.zeros(excess.shape)
        for side, rule in np.argwhere(wiring.sides):
            own, is_next = excess[:, side, rule], memory.active[:, rule] == side
            for step, allowed in _allowed(times, own, is_next, float(rules.delay[rule])):
                self._worth[step, side, rule] = COARSEST / max(allowed, unfelt[side, rule])
        nodes = np.where(
            wiring.is_flow, problem.ends[:, 0].take(wiring.edges, mode="clip"), wiring.nodes
        )
        self._worth /= np.maximum(strictness[nodes], 1.0)  # a minute is no less at a low pressure
        self._reach, self._nodes = self._worth * (bound + self._missed), nodes
        self.watched: Float[np.ndarray, " node"] = np.zeros(len(strictness))
        np.maximum.at(self.watched, nodes, self._reach.max(axis=0))

    def weights(
        self, strictness: Float[np.ndarray, " node"]
    ) -> tuple[Table, Float[np.ndarray, " time"]]:
        """Like those of the pressures; and the part of the weighted errors that steps make."""
        reach = strictness[self._nodes] * self._reach
        weights = np.square(reach / (reach.max() + 1e-30)) * strictness[self._nodes] * self._worth
        return weights, (weights * self._missed).sum(axis=(1, 2))


def with_ends_of_ramps(steps: Steps, solution: Solution) -> Float[np.ndarray, " time"]:
    """The `overrun`, also where an action's ramp ends. That is a kink which no grid knows."""
    memory = extras_of(solution).memory
    assert memory
    moves = np.abs(np.diff(memory.share, axis=0, prepend=memory.share[:1])) > NO_LOAD
    follows = np.append(False, (moves[:-1] & ~moves[1:]).any(axis=1))
    lengths = np.diff(steps.clock, prepend=0.0)
    return np.maximum(steps.overrun, follows * overrun_after(lengths))


def _allowed(
    times: np.ndarray, excess: np.ndarray, is_next: np.ndarray, delay: float
) -> Iterator[tuple[int, float]]:
    """The steps that decide whether and when a rule switches, and how far each may be off."""

    def slope(step: int) -> float:
        return abs(excess[step] - excess[step - 1]) / (times[step] - times[step - 1])

    def passing(step: int) -> float:
        is_inside = 0 < step < len(times)
        return (
            times[step] - abs(excess[step]) / slope(step) if is_inside else times[max(step - 1, 0)]
        )

    bounds = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False))
    for first, past in bounds.reshape(-1, 2):
        if not is_next[max(first - 1, 0) : past].any():
            continue
        spare = passing(past) - passing(first) - delay
        if spare < 0:
            ends = (step for step in (first, past) if 0 < step < len(times))
            yield from ((step, max(-spare, _CLOSE_CALL) * slope(step)) for step in ends)
            continue
        if first:
            yield first, _LATE * slope(first)
        # Its action may end the condition, so that end counts only if it was on its way before.
        last = int(np.searchsorted(times, passing(first) + delay)) - 1
        if last > first and excess[last] < excess[last - 1] and past < len(times):
            yield past, max(spare, _CLOSE_CALL) * slope(past)
