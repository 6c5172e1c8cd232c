"""The state with which a run begins, on a mesh.

A steady start is solved for, from rest. Any other is *given*: step 0 takes it as it is.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from gasjax.network.case import Case, edge_ids
from gasjax.network.feeds import blends_at, first_blend
from gasjax.network.initial import TEMPERATURE_KEY, Saved
from gasjax.network.spread import FLOW, NODE, PRESSURE, SHARE, Spread, along
from gasjax.physics.arrays import Array, namespace, widened
from gasjax.solver.carried import Sides, Tracking
from gasjax.solver.layout import Layout, Mesh
from gasjax.solver.residual import State


def at_rest(guess: Float[Array, " node"], mesh: Mesh) -> State:
    """Where Newton's method starts."""
    between = mesh.between
    return State((guess[between[:, 0]] + guess[between[:, 1]]) / 2, np.zeros(len(mesh.share)))


def restored(case: Case, saved: Saved, rest: State, layout: Layout, mesh: Mesh) -> State:
    """A saved state on this mesh. `rest` has its pressures at the nodes already."""
    pressure, flow = np.array(rest.pressure), np.array(rest.flow)
    inside, flows = dict(saved.pressures), dict(saved.flows)
    for id, cells in zip(case.pipes, _by_pipe(mesh), strict=True):
        places, passing = np.linspace(0, 1, len(cells) + 1), flows.get(id, (0.0, 0.0))
        # It is the square of the pressure that is straight in a steady flow.
        pressure[layout.left[cells[1:]]] = np.sqrt(_along(np.square(inside[id]), places[1:-1]))
        at_points = _along(passing, places)
        flow[cells] = (at_points[1:] + at_points[:-1]) / 2
    for unit, id in enumerate(edge_ids(case)[len(case.pipes) :]):
        flow[unit] = flows.get(id, (0.0,))[0]
    return State(pressure, flow)


def with_gas(case: Case, tracking: Tracking, state: State, layout: Layout, mesh: Mesh) -> State:
    """With the gas that was saved. Where none was, the main source's fills all, at the soil's
    temperature. The `state`'s flows are real ones, and become counted ones."""
    edges, names = len(mesh.share), list(case.gases)[1:]
    nodes = len(state.pressure) - edges
    saved = case.initial if isinstance(case.initial, Saved) else None
    main = max(
        case.nodes.values(), key=lambda node: node.pressure.values[0] if node.pressure else 0
    )

    def field(key: str, default: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the points, at the ends of the edges, and the edges' means."""
        known = dict(saved.carried).get(key) if saved else None
        at_nodes, inside = map(dict, known or ((), ()))
        own = np.array([at_nodes.get(id, (default,))[0] for id in case.nodes])
        points = own[mesh.between[:, 0]]
        points[nodes - 1] = default
        means = points[layout.left]
        ends = np.stack([means, means])
        for id, cells in zip(case.pipes, _by_pipe(mesh), strict=True):
            if id in inside:
                sums = np.cumsum(np.append(0.0, inside[id])) / len(inside[id])
                places = np.linspace(0, 1, len(cells) + 1)
                means[cells] = np.diff(_along(sums, places)) * len(cells)
                faces = np.interp(
                    places, (np.arange(len(inside[id])) + 0.5) / len(inside[id]), inside[id]
                )
                ends[:, cells], points[layout.left[cells[1:]]] = (
                    (faces[:-1], faces[1:]),
                    faces[1:-1],
                )
        return points, ends, means

    gas = tracking.blank(nodes, edges, layout.tails.size)
    if names:
        shares = first_blend(main, case.gases)[1:]
        points, ends, means = map(np.array, zip(*map(field, names, shares), strict=True))
        fed = np.transpose(
            [blends_at(node, case.gases, np.zeros(1))[0, 1:] for node in case.nodes.values()]
        )
        medium = gas.medium._replace(shares=means, node_shares=points[:, :nodes])
        gas = gas._replace(
            medium=medium,
            end_shares=Sides(*ends.swapaxes(0, 1)),
            stored=points[:, :nodes],
            fed=widened(fed, nodes),
        )
    if case.heat:
        points, ends, means = field(
            TEMPERATURE_KEY, case.heat.soil_temperature or case.gas.temperature
        )
        mean = (state.pressure[layout.left] + state.pressure[layout.right]) / 2
        medium = gas.medium._replace(temperature=means, point_temperature=points, pressure=mean)
        gas = gas._replace(medium=medium, warming=ends[1] - ends[0])
    return State(state.pressure, state.flow / tracking.mixture.weight(gas.medium.shares), gas)


def modes_of(
    case: Case, spread: Spread, count: int, like: State, layout: Layout, mesh: Mesh
) -> State:
    """The first modes of an estimate's last state on this mesh, along a first axis."""
    modes = jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape)), like)
    known = {key: own[:count] for key, own in spread.modes.items()}
    for id, cells in zip(case.pipes, _by_pipe(mesh), strict=True):
        if (PRESSURE, id) not in known:
            continue
        places = np.linspace(0, 1, len(cells) + 1)
        pressure, flow = (along(known[kind, id], places) for kind in (PRESSURE, FLOW))
        modes.pressure[:, np.append(layout.left[cells], layout.right[cells[-1]])] = pressure
        modes.flow[:, cells] = (flow[:, 1:] + flow[:, :-1]) / 2
        for row, gas in enumerate(list(case.gases)[1:]):
            if modes.gas and (SHARE + gas, id) in known:
                means = known[SHARE + gas, id]
                own = means[:, ((places[1:] + places[:-1]) / 2 * means.shape[1]).astype(int)]
                for field in (modes.gas.medium.shares, *modes.gas.end_shares):
                    field[:, row, cells] = own
    for column, id in enumerate(case.nodes):
        if (NODE, id) in known:
            modes.pressure[:, column] = known[NODE, id][:, 0]
    return modes


def with_modes(state: State, modes: State, weights: Float[Array, "*sample mode"]) -> State:
    xp = namespace(state, modes, weights)
    return jax.tree.map(lambda own, by: own + xp.tensordot(weights, by, 1), state, modes)


def profiles(
    layout: Layout, mesh: Mesh, state: State, inflow: Float[Array, " link *mode"]
) -> tuple[Float[np.ndarray, " point *mode"], Float[np.ndarray, " point *mode"]]:
    """The pressures and flows at the ends of all cells, pipe after pipe."""
    pressures: list[Array] = [inflow[:0]]
    flows: list[Array] = [inflow[:0]]
    for cells, entering in zip(_by_pipe(mesh), inflow, strict=False):
        pressures.append(state.pressure[np.append(layout.left[cells], layout.right[cells[-1]])])
        # A cell's flow is the mean of those at its ends.
        signs = (-1.0) ** np.arange(len(cells) + 1)
        terms = np.concatenate([[entering], 2 * state.flow[cells]])
        flows.append((signs * np.cumsum(signs * terms.T, axis=-1)).T)
    return np.concatenate(pressures), np.concatenate(flows)


def _by_pipe(mesh: Mesh) -> list[Int[np.ndarray, " cell"]]:
    return np.split(mesh.cells, mesh.firsts)[1:]


def _along(values: Any, places: Float[np.ndarray, " place"]) -> Float[np.ndarray, " place"]:
    return np.interp(places, np.linspace(0, 1, len(values)), values)
