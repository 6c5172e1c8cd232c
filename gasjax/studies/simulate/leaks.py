"""How well a run knows the peak flow of each leak."""

from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, contents_of
from gasjax.network.checks.leaks import ruptures
from gasjax.results.variables import quantity
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution
from gasjax.studies.operation import fluid_at

_SHUT = 1e-6  # of the peak


def peak_variables(
    case: Case, problem: Problem, solution: Solution, errors: Float[np.ndarray, " node"]
) -> dict[str, Any]:
    """From the `errors` of the pressures [Pa], to which a choked flow is proportional.

    No step shows a peak that comes at the very moment when a hole opens.
    """
    if not case.leaks:
        return {}
    nodes, broken, found = list(case.nodes), ruptures(contents_of(case)), []
    for (id, leak), flows in zip(case.leaks.items(), np.asarray(solution.released).T, strict=True):
        node, step = nodes.index(str(leak.node)), flows.argmax()
        shut = np.flatnonzero(flows[:step] < _SHUT * flows[step])
        before = shut[-1] if shut.size and (id in broken or shut[-1] == step - 1) else step
        pressure, peak = solution.pressure[:, node], flows[step]
        if id in broken and before < step:
            at_once = _at_break(case, problem, solution, broken[id], before)
        else:
            at_once = peak * pressure[before] / pressure[step]
        error = abs(at_once - peak) + peak * errors[node] / pressure[before]
        found.append(error)
    return {"released_max_error": quantity("leak", found, "kg/s", "of its largest flow")}


def _at_break(
    case: Case, problem: Problem, solution: Solution, yard: list[str], step: int
) -> float:
    """Riemann's solution [kg/s]: an end that had the Mach number M chokes at p exp(M − 1)."""
    ends = {id: one for id, one in case.resistors.items() if one.choke and one.end in yard}
    edges = np.array([list(case.edges).index(id) for id in ends])
    nodes, bores = problem.ends[edges, 0], np.array([one.choke for one in ends.values()])
    pressure = solution.pressure[:, None, nodes]
    density = fluid_at(problem, solution, nodes).density(pressure)
    sonic = np.pi / 4 * bores**2 * np.sqrt(pressure * density)[step, 0]
    return float(sonic @ np.exp(solution.flow[step, edges] / sonic - 1))
