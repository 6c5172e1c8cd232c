"""Steps and cells that carry a front, which have to be refined together.

A front in a step too short to cross a cell leaves a sawtooth. That asks for a finer mesh, on which
the front is sharper and asks for shorter steps again, without end. So these steps follow the mesh,
and the mesh answers for their errors.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from gasjax.adapt.marking import Contributions
from gasjax.grids.breaks import SAME_TIME
from gasjax.grids.grid import Grid
from gasjax.network.case import Case
from gasjax.network.gas import specific_energy
from gasjax.solver.fronts import LIFE, sudden_events

# Cells that a front crosses in a step. Below the first, it ripples ahead of itself.
_CROSSED, _CROSSED_AT_FIRST = 0.7, 3.0
_FIRST_STEPS = 4
_HELD_UP = 1.5  # a step within this factor of its shortest cannot be refined alone


class Fronts:
    """Where the fronts of a case may be, at the speed of sound."""

    def __init__(self, case: Case) -> None:
        sound = np.sqrt(specific_energy(case.gas))
        self._crossing = np.array([pipe.length for pipe in case.pipes.values()]) / sound
        self._events = sudden_events(case)
        origins = {event.nodes for event in self._events}
        self._arrivals = {nodes: _arrivals(case, nodes, sound) for nodes in origins}

    def shortest_steps(self, grid: Grid) -> Float[np.ndarray, " step"]:
        """How short each step may be on this mesh [s]."""
        shortest = np.zeros(len(grid.times) - 1)
        for steps, _, bounds in self._bounds(grid):
            shortest[steps] = np.maximum(shortest[steps], bounds.max(axis=1, initial=0.0))
        return shortest

    def charge_mesh(self, grid: Grid, shares: Contributions) -> Contributions:
        """Charge the pipes too with the error of the steps that they keep from being shortened."""
        space, lengths = shares.space.copy(), np.diff(grid.times)
        for steps, pipes, bounds in self._bounds(grid):
            is_held = (_HELD_UP * bounds > lengths[steps, None]).any(axis=1)
            # The longest cell holds the step up. With such parts, marking makes all as long.
            parts = grid.cells[pipes] * bounds[is_held] ** 3
            space[pipes] += (shares.time[steps][is_held] / parts.sum(axis=1)) @ parts
        return shares._replace(space=space)

    def _bounds(
        self, grid: Grid
    ) -> Iterator[tuple[slice, np.ndarray, Float[np.ndarray, "step pipe"]]]:
        """For each event: its steps, the pipes that it reaches, and the step that each allows."""
        for event in self._events:
            arrival = self._arrivals[event.nodes]
            pipes = np.flatnonzero(arrival < LIFE)
            steps = slice(
                *np.searchsorted(grid.times[:-1], event.time + np.array([-SAME_TIME, LIFE]))
            )
            since = grid.times[:-1][steps, None] - event.time
            cell, arrival = self._crossing[pipes] / grid.cells[pipes], arrival[pipes]
            first = _CROSSED_AT_FIRST * cell
            new = (arrival == 0) & (since < _FIRST_STEPS * first)
            yield steps, pipes, np.where(new, first, _CROSSED * cell * (since + cell > arrival))


def longest_crossing(case: Case, cells: Int[np.ndarray, " pipe"]) -> float:
    """The time that sound takes through the longest cell [s]."""
    lengths = np.array([pipe.length for pipe in case.pipes.values()])
    return float(np.max(lengths / cells, initial=1.0) / np.sqrt(specific_energy(case.gas)))


def _arrivals(case: Case, origins: tuple[str, ...], sound: float) -> Float[np.ndarray, " pipe"]:
    """When a front from these nodes enters each pipe [s]. It passes stations at once."""
    neighbours = defaultdict(list)
    for id, edge in case.edges.items():
        delay = case.pipes[id].length / sound if id in case.pipes else 0.0
        neighbours[edge.start].append((delay, edge.end))
        neighbours[edge.end].append((delay, edge.start))
    reached: dict[str, float] = defaultdict(lambda: np.inf)
    waiting = [(0.0, node) for node in sorted(origins)]
    while waiting:
        time, node = heapq.heappop(waiting)
        if time < min(reached[node], LIFE):
            reached[node] = time
            for delay, other in neighbours[node]:
                heapq.heappush(waiting, (time + delay, other))
    return np.array([min(reached[pipe.start], reached[pipe.end]) for pipe in case.pipes.values()])
