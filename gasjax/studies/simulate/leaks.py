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

    A rupture has its peak at the very moment of the break, and no step shows that.
    """
    if not case.leaks:
        return {}
    nodes, broken, found = list(case.nodes), ruptures(contents_of(case)), []
    for (id, leak), flows in zip(case.leaks.items(), np.asarray(solution.released).T, strict=True):
        node, step = nodes.index(str(leak.node)), flows.argmax()
        is_break = id in broken and step > 0 and flows[step - 1] < _SHUT * flows[step]
        error = flows[step] * errors[node] / solution.pressure[step - is_break, node]
        if is_break:
            error += abs(_at_break(case, problem, solution, broken[id], step - 1) - flows[step])
        found.append(error)
    return {"released_max_error": quantity("leak", found, "kg/s", "of its largest flow")}


def _at_break(
    case: Case, problem: Problem, solution: Solution, yard: list[str], step: int
) -> float:
    """Riemann's solution [kg/s]: an end that had the Mach number M chokes at p exp(M − 1)."""
    ends = {id: one for id, one in case.resistors.items() if one.choke and one.end in yard}
    edges = np.array([list(case.edges).index(id) for id in ends])
    nodes, areas = (
        problem.ends[edges, 0],
        np.pi / 4 * np.square([one.choke for one in ends.values()]),
    )
    pressure = solution.pressure[:, None, nodes]
    density = fluid_at(problem, solution, nodes).density(pressure)
    sonic = areas * np.sqrt(pressure * density)[step, 0]
    return float(sonic @ np.exp(solution.flow[step, edges] / sonic - 1))
