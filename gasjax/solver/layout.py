"""Where each unknown lives.

Stations and cells are all *edges* with one flow each, in one array, the stations first. The array
is read as rows of a few *lanes*. The cells run down one lane after the other, pipe by pipe, so
that eliminating them row by row works on all lanes at once.

A *chain* is a station, or the cells of one pipe in one lane. Where a pipe passes on to the next
lane, it is cut by a node of its own. Pressures live at *points*: the nodes, then one point before
every edge, which is in use only inside a chain. Spare edges begin and end at the last node, which
is idle. Another network or mesh changes these index arrays but not their shapes.
"""

import bisect
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from gasjax.physics.arrays import Array
from gasjax.solver import junctions
from gasjax.solver.capacity import Capacity


class Chains(NamedTuple):
    """The edges as rows of lanes."""

    begins: Bool[Array, "row lane"]  # the edge is the first of its chain
    ends: Bool[Array, "row lane"]
    start: UInt[Array, "row lane"]  # the node at which its chain starts
    end: UInt[Array, "row lane"]
    rows: (
        UInt[Array, ""] | None
    )  # in use; on an accelerator all, which spares it a wait for the host

    @property
    def trips(self) -> UInt[Array, ""]:
        return np.array(len(self.begins), np.uint32) if self.rows is None else self.rows


class Layout(NamedTuple):
    """What compiled code knows of the graph."""

    left: UInt[Array, " edge"]  # point
    right: UInt[Array, " edge"]
    chains: Chains
    tails: UInt[Array, " chain"]  # the last edge of each chain
    after_tails: UInt[Array, " chain"]  # the next in its lane; after the last row comes the first
    first: UInt[Array, " chain"]  # the first edge of each pipe and station of the case
    last: UInt[Array, " chain"]
    plan: junctions.Plan


class Mesh(NamedTuple):
    """What the edges and points of a layout stand for."""

    pipe: Int[np.ndarray, " edge"]  # 0 where it is no cell
    share: Float[np.ndarray, " edge"]  # of its pipe's length; zero where it is no cell
    cells: Int[np.ndarray, " cell"]  # the edges that are cells, pipe by pipe
    between: Int[np.ndarray, "point 2"]  # the two nodes of the case between which a point lies

    @property
    def firsts(self) -> Int[np.ndarray, " pipe"]:
        """Where each pipe begins in `cells`."""
        return np.flatnonzero(np.diff(self.pipe[self.cells], prepend=-1))


def lay_out(
    nodes: int, ends: Int[np.ndarray, "link 2"], cells: Int[np.ndarray, " pipe"], capacity: Capacity
) -> tuple[Layout, Mesh]:
    """Lay out pipes of `cells` cells and the stations that follow them in `ends`."""
    pipes, used, lanes = len(cells), int(cells.sum()), capacity.lanes
    stations, idle = len(ends) - pipes, capacity.nodes - 1
    depth = max(-(-used // lanes), 1)

    # First in a line: the cells pipe by pipe, then the stations.
    lane, row = np.divmod(np.arange(used), depth)
    edge = np.concatenate([capacity.stations + row * lanes + lane, np.arange(stations)])
    order = np.concatenate([_packing(cells, depth), np.arange(pipes, len(ends))])
    link = np.repeat(order, np.concatenate([cells, np.ones(stations, int)])[order])
    opens = np.diff(link, prepend=-1) != 0
    cut = ~opens & np.concatenate([row == 0, np.zeros(stations, bool)])
    begins = opens | cut
    closes, finishes = np.roll(opens, -1), np.roll(begins, -1)
    cut_node = nodes + np.cumsum(cut) - 1
    before = np.where(cut, cut_node, np.where(opens, ends[link, 0], capacity.nodes + edge))
    after = np.where(closes, ends[link, 1], np.roll(before, -1))
    graph = np.stack([before[begins], after[finishes]], axis=1)
    chain = np.cumsum(begins) - 1
    # In the case's order, the graph and so its plan are the same for all meshes without a cut.
    by_link = np.argsort(link, kind="stable")

    def spread(values: np.ndarray, spare: float, dtype: type = np.uint32) -> np.ndarray:
        whole: np.ndarray = np.full(capacity.edges, spare, dtype)
        whole[edge[: len(values)]] = values
        return whole

    def in_order(chosen: Bool[np.ndarray, " edge"]) -> np.ndarray:
        edges = edge[by_link][chosen[by_link]]
        return np.pad(edges, (0, capacity.chains - len(edges))).astype(np.uint32)

    chains = Chains(
        begins=spread(begins, True, bool).reshape(-1, lanes),
        ends=spread(finishes, True, bool).reshape(-1, lanes),
        start=spread(graph[chain, 0], idle).reshape(-1, lanes),
        end=spread(graph[chain, 1], idle).reshape(-1, lanes),
        rows=None
        if capacity.is_parallel
        else np.array(capacity.stations // lanes + depth, "uint32"),
    )
    layout = Layout(
        spread(before, idle),
        spread(after, idle),
        chains,
        in_order(finishes),
        (in_order(finishes) + lanes) % (chains.trips * lanes),
        in_order(opens),
        in_order(closes),
        junctions.plan(
            nodes + int(cut.sum()),
            tuple(map(tuple, graph[chain[by_link][begins[by_link]]].tolist())),
            capacity,
        ),
    )
    between = np.zeros((capacity.nodes + capacity.edges, 2), int)
    between[:nodes] = np.arange(nodes)[:, None]
    between[before[~opens]] = ends[link[~opens]]
    pipe = link[:used]
    return layout, Mesh(
        spread(pipe, 0, int), spread(1 / cells[pipe], 0, float), edge[by_link[:used]], between
    )


def _packing(cells: Int[np.ndarray, " pipe"], depth: int) -> Int[np.ndarray, " pipe"]:
    """An order of the pipes in which few of them pass from one lane to the next."""
    waiting = np.argsort(cells, kind="stable").tolist()
    sizes, order, filled = cells[waiting].tolist(), [], 0
    while waiting:
        # The longest that fits into what is left of the lane, or else the longest of all.
        choice = bisect.bisect(sizes, depth - filled % depth) - 1
        order.append(waiting.pop(choice))
        filled += sizes.pop(choice)
    return np.array(order, int)
