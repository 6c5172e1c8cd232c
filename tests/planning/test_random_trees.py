"""The stated error of a capacity, on random steady trees with several uncertain demands."""

import networkx as nx
import numpy as np
import pytest
from scipy.stats import norm, qmc

import gasjax
from tests.effort import shared_out
from tests.planning.trees import GAS, P0, normal, phi, pipe

NODES = 9
CASES = [(seed, probability) for seed in range(20) for probability in (0.95, 0.9999)]


def tree(seed):
    """With the node to offer, and which pipes lie on the way to each node."""
    random = np.random.default_rng(seed)
    graph = nx.DiGraph((int(random.integers(k)), k) for k in range(1, NODES))
    pipes = {
        f"p{k}": pipe(
            f"n{up}", f"n{k}", random.uniform(10, 40), 0.3 + 0.04 * len(nx.descendants(graph, k))
        )
        for up, k in sorted(graph.edges, key=lambda edge: edge[1])
    }
    means = random.uniform(2, 5, NODES - 1)
    nodes = {f"n{k}": {"demand": mean, "pressure_min": 40e5} for k, mean in enumerate(means, 1)}
    uncertain = [
        normal(id, keys["demand"] * random.uniform(0.1, 0.2)) for id, keys in nodes.items()
    ]
    nodes["n0"] = {"pressure": P0}
    case = gasjax.Case(horizon=0, gas=GAS, nodes=nodes, pipes=pipes, uncertain=uncertain)
    ways = [
        [k == n or k in nx.ancestors(graph, n) for k in range(1, NODES)] for n in range(1, NODES)
    ]
    return case, int(random.integers(1, NODES)), np.array(ways, float)


def exact(case, node, ways, probability):
    """Each day's capacity is the least of the roots of some quadratics. This is its quantile."""
    factors, found = np.array([phi(case, id) for id in case.pipes]), []
    means = [case.nodes[one.name].demand.values[0] for one in case.inputs]
    spreads, draw = [one.series.values[0] for one in case.inputs], qmc.Sobol(NODES - 1, seed=0)
    shared = ways * ways[node - 1] * factors
    shared, own = shared[shared.any(axis=1)], (ways * factors)[shared.any(axis=1)]
    for _ in range(32 if probability > 0.99 else 2):
        flows = (means + spreads * norm.ppf(draw.random(2**17))) @ ways
        a, b, c = shared.sum(axis=1), flows @ shared.T, flows**2 @ own.T - (P0**2 - 40e5**2)
        found.append(((np.sqrt(np.maximum(b**2 - a * c, 0)) - b) / a).min(axis=1))
    return np.quantile(np.concatenate(found), 1 - probability)


@pytest.mark.parametrize(("seed", "probability"), shared_out(CASES, slow=[(0, 0.95), (1, 0.9999)]))
def test_the_capacity_lies_within_its_error(seed, probability):
    case, node, ways = tree(seed)
    row = gasjax.capacity(case, nodes=[f"n{node}"], probability=probability).table.iloc[0]
    assert 0 <= exact(case, node, ways, probability) - row.flow_kg_s <= row.error_kg_s
    assert row.error_kg_s <= 0.015 * row.flow_kg_s
