"""A rough steady state, to choose the pressures that a source leaves open."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gasjax.network.case import Case
from gasjax.network.elements import Edge, Pipe, Resistor, Valve
from gasjax.network.gas import specific_energy


class Estimate(NamedTuple):
    """For the nodes and edges that are open to a given pressure."""

    squares: dict[str, float]  # p² [Pa²]; negative where the pipes cannot carry the flow
    flows: dict[str, float]  # [kg/s]


def estimate(case: Case, ratios: Mapping[str, float] | None = None) -> Estimate:
    """Solve p₁² − p₂² = r q|q| at time 0, for rough, level pipes.

    All stations are bypassed, but for those that multiply p₁ by their `ratios`.
    """
    edges = {n: e for n, e in case.edges.items() if not isinstance(e, Valve) or e.open.at(0.0)}
    names, nodes = np.array(list(case.nodes), dtype=object), case.nodes.values()
    squares = np.array([node.pressure.at(0.0) ** 2 if node.pressure else 0.0 for node in nodes])
    supply = np.array([node.supply.at(0.0) if node.supply else 0.0 for node in nodes])
    supply -= [node.demand.at(0.0) if node.demand else 0.0 for node in nodes]

    index = {name: i for i, name in enumerate(names)}
    ends = np.array([index[end] for e in edges.values() for end in (e.start, e.end)], dtype=int)
    entries = np.tile([1.0, -1.0], len(edges)), (np.arange(len(ends)) // 2, ends)
    incidence = sparse.csr_array(entries, shape=(len(edges), len(names)))
    gains = np.array([(ratios or {}).get(name, 1.0) ** 2 - 1 for name in edges])
    lift = sparse.diags_array(gains) @ incidence.maximum(0)  # from p² to what stations add to it
    _, part = connected_components(incidence.T @ incidence)
    reached = np.isin(part, part[squares > 0])
    free = np.flatnonzero(reached & (squares == 0))

    energy = specific_energy(case.gas) * case.gas.z_offset
    resistance = energy * np.array([_resistance(edge) for edge in edges.values()])
    resistance = np.maximum(resistance, 1e-8 * resistance.max(initial=1.0))
    # Counted from each part's highest pressure, small falls are not lost in rounding.
    top = np.zeros(len(names))
    np.maximum.at(top, part, squares)
    rise = np.where(squares > 0, squares - top[part], 0.0)
    scale = max(np.abs(supply).sum(), math.sqrt(-rise.min() / resistance.max(initial=1.0)), 1e-6)
    flows = np.full(len(edges), scale)
    drop, boost = incidence + lift, lift @ top[part]
    for _ in range(20 if len(free) or gains.any() else 0):
        conductance = 1 / (resistance * np.clip(np.abs(flows), 1e-5 * scale, scale))
        laplacian = (incidence.T @ sparse.diags_array(conductance) @ drop).tocsr()[free]
        fed = supply - incidence.T @ (conductance * boost)
        rise[free] = 0.0
        rise[free] = splu(laplacian[:, free].tocsc()).solve(fed[free] - laplacian @ rise)
        # The mean makes this Heron's iteration for a square root; without it, it would swing.
        flows = (flows + conductance * (drop @ rise + boost)) / 2
    squares = top[part] + rise
    return Estimate(
        dict(zip(names[reached], squares[reached].tolist(), strict=True)),
        dict(zip(edges, flows.tolist(), strict=True)),
    )


def _resistance(edge: Edge) -> float:
    """r without its factor z R T [1/m⁴]."""
    if isinstance(edge, Pipe):
        friction = edge.friction_factor
        if friction is None:
            relative = max((edge.roughness or 0.0) / edge.diameter, 1e-6)
            friction = (1.138 - 2 * math.log10(relative)) ** -2
        drag = friction * edge.length / edge.diameter + edge.loss_coefficient
        return drag / (math.pi * edge.diameter**2 / 4) ** 2
    if isinstance(edge, Resistor) and edge.drag and edge.diameter:
        return edge.drag / (math.pi * edge.diameter**2 / 4) ** 2
    return 0.0
