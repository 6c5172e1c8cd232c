"""The few walks that checking a case needs. Importing networkx takes longer than all of them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)
Joint = tuple[str, str, str]  # two nodes, and the id of an edge between them
Multigraph = dict[str, dict[str, list[str]]]  # by node and neighbour, the edges between them


def directed(
    vertices: Iterable[Vertex], arcs: Iterable[tuple[Vertex, Vertex]]
) -> dict[Vertex, list[Vertex]]:
    """For each vertex, those that its arcs lead to."""
    graph: dict[Vertex, list[Vertex]] = {vertex: [] for vertex in vertices}
    for start, end in arcs:
        graph[start].append(end)
    return graph


def undirected(
    vertices: Iterable[Vertex], edges: Iterable[tuple[Vertex, Vertex]]
) -> dict[Vertex, list[Vertex]]:
    return directed(vertices, (arc for a, b in edges for arc in ((a, b), (b, a))))


def multigraph(nodes: Iterable[str], links: Iterable[Joint]) -> Multigraph:
    graph: Multigraph = {node: {} for node in nodes}
    for a, b, name in links:
        graph.setdefault(a, {}).setdefault(b, []).append(name)
        graph.setdefault(b, {}).setdefault(a, []).append(name)
    return graph


def reach(
    graph: Mapping[Vertex, Iterable[Vertex]], starts: Iterable[Vertex]
) -> dict[Vertex, Vertex]:
    """All that `starts` lead to, breadth first, each with the vertex before it or else itself."""
    before = {start: start for start in starts}
    queue = list(before)
    for here in queue:
        for there in graph[here]:
            if there not in before:
                before[there] = here
                queue.append(there)
    return before


def links_at(graph: Multigraph, nodes: Iterable[str]) -> Iterator[Joint]:
    """Each edge at these nodes once, from the end that comes first."""
    done = set()
    for a in nodes:
        yield from ((a, b, name) for b in graph[a] if b not in done for name in graph[a][b])
        done.add(a)


def route(graph: Multigraph, start: str, end: str) -> list[str]:
    """The edges along a shortest path."""
    before, names = reach(graph, [start]), []
    while end != start:
        names.append(graph[before[end]][end][0])
        end = before[end]
    return names[::-1]
