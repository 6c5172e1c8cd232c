"""Where each unknown lives.

Cells and stations are all *edges* with one flow each, in one array: the cells pipe by pipe, spare
cells, then the stations kind by kind. The cells of a pipe form a *chain*; a station is a chain of
one. Pressures live at *points*: the nodes, then one point behind every edge, which is in use only
inside a chain. A finer mesh changes these index arrays but not their shapes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.solver import junctions


class Layout(NamedTuple):
    pipe: Int[Array, " cell"]
    share: Float[Array, " cell"]  # of its pipe's length; zero for a spare cell
    left: Int[Array, " edge"]  # point
    right: Int[Array, " edge"]
    continues: Bool[Array, " edge"]  # the point behind this edge lies inside a chain
    chain_start: Int[Array, " edge"]  # node
    chain_end: Int[Array, " edge"]
    first: Int[Array, " chain"]  # edge
    last: Int[Array, " chain"]
    start: Int[Array, " chain"]  # node
    end: Int[Array, " chain"]
    plan: junctions.Plan


def lay_out(
    nodes: int,
    ends: Int[np.ndarray, "chain 2"],
    cells: Int[np.ndarray, " pipe"],
    capacity: int,
    parallel: bool,
) -> Layout:
    """Lay out pipes of `cells` cells, padded to `capacity`, and the stations that follow them."""
    pipes, used = len(cells), int(cells.sum())
    spare = np.zeros(capacity - used, int)
    pipe = np.repeat(np.arange(pipes), cells)
    chain = np.concatenate([pipe, spare, np.arange(pipes, len(ends))])
    last = np.concatenate([np.cumsum(cells) - 1, capacity + np.arange(len(ends) - pipes)])
    first = last + 1 - np.concatenate([cells, np.ones(len(ends) - pipes, int)])

    right = nodes + np.arange(len(chain))
    left = right - 1
    left[used:capacity] += 1  # a spare cell begins and ends at its own idle point
    left[first], right[last] = ends.T
    continues = right >= nodes
    continues[used:capacity] = False

    def index(values: np.ndarray) -> Array:
        return values.astype(np.int32)  # type: ignore[return-value]

    return Layout(
        pipe=index(chain[:capacity]),
        share=np.concatenate([1 / cells[pipe], spare]),
        left=index(left),
        right=index(right),
        continues=continues,
        chain_start=index(ends[chain, 0]),
        chain_end=index(ends[chain, 1]),
        first=index(first),
        last=index(last),
        start=index(ends[:, 0]),
        end=index(ends[:, 1]),
        plan=junctions.plan(nodes, tuple(map(tuple, ends.tolist())), parallel),
    )
