"""The pipes whose storage has to stay in the model, although no indicator asks for it.

Storage alone holds the pressure of a part that is shut in, which no indicator of first order can
see. Nor does any see what storage does to a change of regime, to a start that is not steady, or to
the time for which gas is under way.
"""

import numpy as np
from jaxtyping import Bool

from gasjax.grids.grid import Grid, window_of_step
from gasjax.grids.points import for_latest_case
from gasjax.network.case import Case, contents_of, is_capped, is_tracked, links_of
from gasjax.network.checks.contents import connected_parts
from gasjax.network.checks.graphs import directed, reach
from gasjax.network.gas import specific_energy
from gasjax.solver.solution import Solution

_SAFETY = 2.0  # on the gas that pipes give off, which is that of an ideal gas at their ends
_NO_FLOW = 1e-6  # of the largest


@for_latest_case
def always_stores(case: Case) -> Bool[np.ndarray, " pipe"]:
    """Whatever the run."""
    is_plain = case.initial == "steady" and not (is_capped(case) or is_tracked(case))
    if not is_plain or any(one.outage for one in case.inputs):
        return np.ones(len(case.pipes), bool)
    valves = {id for id, link in links_of(case).items() if link.closes and not link.compresses}
    zone, _ = connected_parts(contents_of(case), valves)
    fed = {zone[id] for id, node in case.nodes.items() if node.pressure}
    return np.array([zone[pipe.start] not in fed for pipe in case.pipes.values()], bool)


def shut_in(case: Case, grid: Grid, solution: Solution) -> Bool[np.ndarray, "window pipe"]:
    """Behind a compressor that closes in this run, or would if they gave off their gas."""
    behind, found = _behind_compressors(case), np.zeros(grid.models.shape, bool)
    if not (behind.any() and case.horizon and solution.ok):
        return found
    number, pipes = {id: k for k, id in enumerate(case.nodes)}, case.pipes.values()
    ends = np.array([(number[pipe.start], number[pipe.end]) for pipe in pipes])
    volumes = np.array([np.pi * pipe.diameter**2 / 4 * pipe.length for pipe in pipes])
    fall = -np.diff(solution.pressure, axis=0) / np.diff(grid.times)[:, None]  # [Pa/s]
    released = np.maximum(fall[:, ends].mean(-1), 0) * volumes / specific_energy(case.gas)
    flow = np.asarray(solution.flow)
    passed = flow[1:, len(pipes) : len(pipes) + len(behind)] - _NO_FLOW * flow.max()
    closes = (passed < _SAFETY * released @ behind.T) & (released @ behind.T > 0)
    steps, units = np.nonzero(closes)
    np.logical_or.at(found, window_of_step(grid)[1 + steps], behind[units])
    return found


@for_latest_case
def _behind_compressors(case: Case) -> Bool[np.ndarray, "compressor pipe"]:
    """The pipes that may be algebraic, and may lose their given pressure if a unit closes."""
    links, free = links_of(case), ~always_stores(case)
    behind = np.zeros((len(case.compressors), len(case.pipes)), bool)
    if not (free.any() and any(links[id].one_way for id in case.compressors)):
        return behind
    gates = {id: link for id, link in links.items() if link.closes}
    zone, members = connected_parts(contents_of(case), gates)
    fed = {zone[id] for id, node in case.nodes.items() if node.pressure}
    arcs = [(zone[one.start], zone[one.end]) for one in gates.values()]
    onward = directed(range(len(members)), (arc for arc in arcs if arc[1] not in fed))
    of_pipes = [zone[pipe.start] for pipe in case.pipes.values()]
    for row, (id, unit) in zip(behind, case.compressors.items(), strict=True):
        if links[id].one_way and zone[unit.end] not in fed:
            row[:] = free & np.isin(of_pipes, list(reach(onward, [zone[unit.end]])))
    return behind
