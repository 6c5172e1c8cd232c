"""Where to draw each node. Positions are complex numbers, x + iy."""

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from gasjax.network.case import Case
from gasjax.network.elements import Node
from gasjax.network.routes import flattened, path_of

_PAIRS = 200_000  # of a node and a pivot; small networks have every node for a pivot
_FEWEST_PIVOTS, _ROUNDS = 20, 150
_MOST_NEAR = 30  # pairs per node that are two edges apart; a large hub would have too many


def ends_of(case: Case) -> Int[np.ndarray, "edge 2"]:
    """The numbers of the nodes at the ends of `case.edges`."""
    number = {id: index for index, id in enumerate(case.nodes)}
    ends = [(number[edge.start], number[edge.end]) for edge in case.edges.values()]
    return np.array(ends, int).reshape(-1, 2)


def role_of(node: Node) -> str:
    return "entry" if node.pressure or node.supply else "exit" if node.demand else "junction"


def positions(case: Case) -> Complex[np.ndarray, " node"]:
    """The case's coordinates where it has them, and a layout of the graph for the rest."""
    given = flattened(case, _given(case), _latitude(case))
    known = np.isfinite(given)
    # Some files say "no coordinates" by putting every node at the origin.
    placed = len(np.unique(given[known])) > 1
    if placed and known.all():
        return given
    graph = _joined(len(given), ends_of(case))
    free = _layout(graph)
    if not placed:
        return free
    # Each other node keeps its offset from the nearest placed one, in the scale of the map.
    *_, anchor = csgraph.dijkstra(
        graph, indices=np.flatnonzero(known), min_only=True, return_predecessors=True
    )
    ours, theirs = (z[known] - z[known].mean() for z in (free, given))
    if abs(np.vdot(ours.conj(), theirs)) > abs(np.vdot(ours, theirs)):
        free, ours = free.conj(), ours.conj()
    turn = np.exp(1j * np.angle(np.vdot(ours, theirs))) * theirs.std() / (ours.std() or 1)
    return given[anchor] + turn * (free - free[anchor])


def paths(case: Case, z: Complex[np.ndarray, " node"]) -> list[Complex[np.ndarray, " point"]]:
    """Of `case.edges`, along their routes. `z` are the `positions`."""
    found, latitude = list(z[ends_of(case)]), _latitude(case)
    for number, id in enumerate(case.pipes):
        if case.pipes[id].route and np.isfinite(path := path_of(case, id)).all():
            found[number] = flattened(case, path, latitude)
    return found


def _given(case: Case) -> Complex[np.ndarray, " node"]:
    return np.array([(node.x, node.y) for node in case.nodes.values()], float) @ [1, 1j]


def _latitude(case: Case) -> float:
    return float(np.median([node.y for node in case.nodes.values() if node.y is not None] or [0]))


def _joined(count: int, ends: Int[np.ndarray, "edge 2"]) -> sparse.csr_array:
    """The undirected graph with edges of length 1, and longer ones that tie its islands on."""
    links = sparse.csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), (count, count))
    graph = ((links + links.T) > 0).astype(float)
    _, island = csgraph.connected_components(graph)
    _, first, sizes = np.unique(island, return_index=True, return_counts=True)
    main = first[sizes.argmax()]
    shore = csgraph.breadth_first_order(graph, main, return_predecessors=False)[-1]
    others = first[first != main].astype(np.int32)
    ties = sparse.csr_array(
        (np.full(len(others), 2.0), (others, np.full_like(others, shore))), graph.shape
    )
    return graph + ties + ties.T


def _layout(graph: sparse.csr_array) -> Complex[np.ndarray, " node"]:
    """Make distances in the plane match those in the graph: sparse stress, from pivot MDS.

    The layouts of networkx take minutes for thousands of nodes, and leave long lines tangled.
    """
    count = graph.shape[0]
    if count < 3:
        return np.arange(count, dtype=complex)
    pivots, distance = _pivots(graph, min(count, max(_FEWEST_PIVOTS, _PAIRS // count)))
    # A pivot stands for the nodes that are nearest to it, except to those nodes themselves.
    region = distance.argmin(axis=0)
    weight = np.bincount(region)[:, None] / np.maximum(distance, 1) ** 2
    weight[region, np.arange(count)] = 0
    node, other, apart = _near_pairs(graph)
    total = weight.sum(axis=0) + np.bincount(node, apart**-2, count)
    gather = sparse.csr_array((apart**-2, (node, np.arange(len(node)))), (count, len(node)))

    z = _classical_scaling(distance)
    spread = np.abs(z - z[pivots, None])
    z *= (spread * distance).sum() / (spread**2).sum()
    z += np.random.default_rng(0).normal(0, 0.01, (count, 2)) @ [1, 1j]  # parts twin leaves
    for _ in range(_ROUNDS):
        far = (weight * _towards(z[pivots, None], z, distance)).sum(axis=0)
        z = (far + gather @ _towards(z[other], z[node], apart)) / total
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))  # the long side lies flat
    return -z if z[0].real > 0 else z


def _towards(origin: np.ndarray, target: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The point at `distance` from `origin`, in the direction of `target`."""
    offset = target - origin
    return origin + offset * (distance / (np.abs(offset) + 1e-9))


def _pivots(
    graph: sparse.csr_array, count: int
) -> tuple[list[int], Float[np.ndarray, "pivot node"]]:
    """Nodes that are each as far as can be from those before, and all distances from them."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return pivots, np.array(rows)


def _near_pairs(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both ends and the distance, for the pairs of nodes that are one or two edges apart."""
    near = graph
    if (np.diff(graph.indptr).astype(float) ** 2).sum() <= _MOST_NEAR * graph.shape[0]:
        near = graph + 2.0 * ((graph @ graph > 0) > (graph > 0))
    pairs = near.tocoo()
    distinct = pairs.row != pairs.col
    return pairs.row[distinct], pairs.col[distinct], pairs.data[distinct]


def _classical_scaling(distance: Float[np.ndarray, "pivot node"]) -> Complex[np.ndarray, " node"]:
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, directions = np.linalg.eigh(centred @ centred.T)
    return centred.T @ (directions[:, -1] + 1j * directions[:, -2])
