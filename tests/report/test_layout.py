import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import gasjax
from gasjax.report.plots.layout import ends_of, positions
from tests.report.networks import GAS, PIPE


def case_of(graph, places=None):
    nodes = {str(n): (places or {}).get(n, {}) for n in graph}
    for part in nx.connected_components(graph):
        nodes[str(min(part))] |= {"pressure": "60 bar"}
    pipes = {f"{a}-{b}": {"from": str(a), "to": str(b), **PIPE} for a, b in graph.edges}
    return gasjax.Case(horizon=0, gas=GAS, nodes=nodes, pipes=pipes)


def test_the_coordinates_of_the_case_are_used():
    case = gasjax.load("gaslib11")
    assert list(positions(case)) == [complex(node.x, node.y) for node in case.nodes.values()]


def test_a_ring_becomes_a_circle():
    radius = np.abs(positions(case_of(nx.cycle_graph(24))))
    np.testing.assert_allclose(radius, radius.mean(), rtol=0.01)


def test_coordinates_that_are_all_alike_count_as_none():
    ring = nx.cycle_graph(5)
    blank = case_of(ring, {n: {"x": 0, "y": 0} for n in ring})
    np.testing.assert_array_equal(positions(blank), positions(case_of(ring)))


@pytest.mark.parametrize("sense", [1, -1])
def test_nodes_without_coordinates_fit_among_the_others(sense):
    circle = 7e5 + 1000 * np.exp(sense * 2j * np.pi * np.arange(12) / 12)
    given = {n: {"x": circle[n].real, "y": circle[n].imag} for n in (0, 3, 4, 8)}
    found = positions(case_of(nx.cycle_graph(12), given))
    np.testing.assert_array_equal(found[list(given)], circle[list(given)])
    np.testing.assert_allclose(found, circle, atol=30, rtol=0)


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.path_graph(3),
        nx.star_graph(8),
        nx.balanced_tree(2, 4),
        nx.empty_graph(4),
        nx.disjoint_union_all([nx.cycle_graph(5), nx.path_graph(3), nx.empty_graph(2)]),
    ],
    ids=["two nodes", "line", "star", "tree", "no edges", "islands"],
)
def test_no_two_nodes_share_a_place(graph):
    z = positions(case_of(graph))
    assert pdist(np.column_stack([z.real, z.imag])).min() > 0.2  # of an edge's length


def test_a_large_mesh_unfolds():
    """More nodes than pivots. No square of the mesh may be turned over or stretched."""
    side = 30
    case = case_of(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)))
    z = positions(case)
    mesh = z.reshape(side, side)
    turn = (np.diff(mesh, axis=0)[:, :-1].conj() * np.diff(mesh, axis=1)[:-1]).imag
    assert abs(np.sign(turn).sum()) == turn.size
    lengths = np.abs(np.diff(z[ends_of(case)]))
    assert lengths.max() < 2 * lengths.min()
