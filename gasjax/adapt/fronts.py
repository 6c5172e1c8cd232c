"""Steps and cells just after a valve moves, which have to be refined together.

A front in a step too short to cross a cell leaves a sawtooth. That asks for a finer mesh, on which
the front is sharper and asks for shorter steps again, without end. So these steps follow the mesh.
"""

import numpy as np
from jaxtyping import Bool, Float

from gasjax.adapt.marking import Blame
from gasjax.network import Case
from gasjax.solver.grid import Grid, switch_times

_CELLS, _STEPS = 3, 4  # a new front crosses this many cells in a step, for this many steps


def shortest_steps(case: Case, grid: Grid) -> Float[np.ndarray, " step"]:
    """How short each step may be on this mesh [s]."""
    lengths = np.array([pipe.length for pipe in case.pipes.values()]) / grid.cells
    sound = np.sqrt(case.gas.gas_constant * case.gas.temperature)
    shortest = _CELLS * np.max(lengths[_beside_valves(case)], initial=0.0) / sound
    moves = np.append(-np.inf, switch_times(case))
    since = grid.times[:-1] - moves[np.searchsorted(moves, grid.times[:-1], side="right") - 1]
    return shortest * (since < _STEPS * shortest)


def blame_mesh(case: Case, grid: Grid, blame: Blame) -> Blame:
    """Charge the mesh too with the error of the steps that it keeps from being shortened."""
    held_up = np.diff(grid.times) < 1.5 * shortest_steps(case, grid)
    beside = _beside_valves(case)
    share = blame.time[held_up].sum() / max(beside.sum(), 1)
    return blame._replace(space=blame.space + beside * share)


def _beside_valves(case: Case) -> Bool[np.ndarray, " pipe"]:
    moving = [valve for valve in case.valves.values() if len(set(valve.open.values)) > 1]
    ends = {end for valve in moving for end in (valve.start, valve.end)}
    return np.array([bool(ends & {pipe.start, pipe.end}) for pipe in case.pipes.values()], bool)
