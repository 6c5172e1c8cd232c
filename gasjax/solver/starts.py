"""The state with which a run begins, on a mesh.

A steady start is solved for, from rest. Any other is *given*: step 0 takes it as it is.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from gasjax.network.case import Case, edge_ids
from gasjax.network.initial import Saved
from gasjax.physics.arrays import Array
from gasjax.solver.layout import Layout, Mesh
from gasjax.solver.residual import State


def at_rest(guess: Float[Array, " node"], mesh: Mesh) -> State:
    """Where Newton's method starts."""
    between = mesh.between
    return State((guess[between[:, 0]] + guess[between[:, 1]]) / 2, np.zeros(len(mesh.share)))


def restored(case: Case, saved: Saved, rest: State, layout: Layout, mesh: Mesh) -> State:
    """A saved state on this mesh. `rest` has its pressures at the nodes already."""
    pressure, flow = (np.array(values) for values in rest)
    nodes, inside, flows = dict(saved.nodes), dict(saved.pressures), dict(saved.flows)
    for (id, pipe), cells in zip(case.pipes.items(), _by_pipe(mesh), strict=True):
        places, passing = np.linspace(0, 1, len(cells) + 1), flows.get(id, (0.0, 0.0))
        profile = inside.get(id) or _steady_profile(nodes[pipe.start], nodes[pipe.end], passing)
        # It is the square of the pressure that is straight in a steady flow.
        pressure[layout.left[cells[1:]]] = np.sqrt(_along(np.square(profile), places[1:-1]))
        at_points = _along(passing, places)
        flow[cells] = (at_points[1:] + at_points[:-1]) / 2
    for unit, id in enumerate(edge_ids(case)[len(case.pipes) :]):
        flow[unit] = flows.get(id, (0.0,))[0]
    return State(pressure, flow)


def profiles(
    layout: Layout, mesh: Mesh, state: State, inflow: Float[Array, " link"]
) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"]]:
    """The pressures and flows at the ends of all cells, pipe after pipe."""
    pressures: list[Array] = [np.zeros(0)]
    flows: list[Array] = [np.zeros(0)]
    for cells, entering in zip(_by_pipe(mesh), inflow, strict=False):
        pressures.append(state.pressure[np.append(layout.left[cells], layout.right[cells[-1]])])
        # A cell's flow is the mean of those at its ends.
        signs = (-1.0) ** np.arange(len(cells) + 1)
        flows.append(signs * np.cumsum(signs * np.append(entering, 2 * state.flow[cells])))
    return np.concatenate(pressures), np.concatenate(flows)


def _by_pipe(mesh: Mesh) -> list[Int[np.ndarray, " cell"]]:
    return np.split(mesh.cells, mesh.firsts)[1:]


def _along(values: Any, places: Float[np.ndarray, " place"]) -> Float[np.ndarray, " place"]:
    return np.interp(places, np.linspace(0, 1, len(values)), values)


def _steady_profile(start: float, end: float, flows: tuple[float, ...]) -> Any:
    """The pressure falls with the square of a flow that changes evenly along the pipe."""
    falls = np.cumsum(np.append(0.0, _along(flows, (np.arange(64) + 0.5) / 64) ** 2 + 1e-12))
    return np.sqrt(start**2 + (end**2 - start**2) * falls / falls[-1])
