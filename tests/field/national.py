"""A day of GasLib-582 with its stations running on their own maps."""

import networkx as nx
import numpy as np

import gasjax
from gasjax.formats.importers.convert import init

HOURS = 3600.0 * np.arange(0, 25, 4)


def imported(data, folder):
    stem = data / "gaslib" / "GasLib-582" / "GasLib-582"
    return init(
        [stem.with_suffix(one) for one in (".net", ".scn", ".cs")], folder / "case.toml"
    ).case


def day_on_maps(data, folder):
    """GasLib has no settings. So each station that can do without its bypasses aims at a lift of
    15 %, with as many machines as it can run."""
    case = imported(data, folder)
    for id, unit in case.compressors.items():
        closed = {name: {"open": False} for name in _bypasses(case, id, unit)}
        ways = unit.map.configurations
        most = max(ways, key=lambda name, ways=ways: len(sum(ways[name].stages, ())))
        keys = {"ratio": 1.15, "map": {"configuration": most}}
        try:
            running = case.replace(valves=closed, compressors={id: keys})
            run = gasjax.simulate(running, dx=5000, model="semilinear")
        except gasjax.GasjaxError:
            continue
        if run.dataset["flow"].sel(edge=id).item() > 1:
            case = running
    shape = 1 + 0.08 * np.sin(HOURS / HOURS[-1] * 2 * np.pi)
    nodes = {
        id: {"demand": gasjax.Series(HOURS, node.demand.values[0] * shape)}
        for id, node in case.nodes.items()
        if node.demand
    }
    return case.replace(horizon="24 h", nodes=nodes)


def _bypasses(case, id, unit):
    """The fewest valves that part the station's ends, where no pipe lies between them."""
    graph = nx.Graph()
    for name, edge in case.edges.items():
        valve = case.valves.get(name)
        if name not in case.pipes and name != id and (valve is None or valve.open.values[0]):
            graph.add_edge(edge.start, edge.end, capacity=1 if valve else 1000)
    graph.add_nodes_from((unit.start, unit.end))
    _, (before, _) = nx.minimum_cut(graph, unit.start, unit.end)
    return [
        name for name, one in case.valves.items() if (one.start in before) != (one.end in before)
    ]
