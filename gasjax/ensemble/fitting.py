"""One grid for many samples."""

import numpy as np
from jaxtyping import Float

from gasjax.adapt.goal import ErrorGoal
from gasjax.adapt.loop import Adapted, Controls, Discretisation, Inputs, adapt, evaluate
from gasjax.solver.solution import Solution

# Errors grow without bound as a pressure nears collapse, so no grid suits every sample there.
STRAINED = 0.25  # of the pressure that a node would have without losses


def fit_grid(
    start: Discretisation, goal: ErrorGoal, controls: Controls, ys: Inputs, *, coarsen: bool = False
) -> Adapted:
    """One grid on which all these samples meet the goal, and their outcomes on it."""
    controls = np.broadcast_to(controls, (len(ys), controls.shape[-1]))
    outcomes, last, runs = adapt(start, goal, controls, ys, coarsen=coarsen)
    early = [k for k, one in enumerate(outcomes) if one.errors.grid is not last.grid]
    for k, again in zip(early, evaluate(last, goal, controls[early], ys[early]), strict=True):
        if outcomes[k].converged and not (again.failed or goal.meets(again)):
            found = fit_grid(last, goal, controls, ys)  # what suits the others is too coarse for it
            return found._replace(runs=runs + len(early) + found.runs)
        outcomes[k] = again._replace(converged=outcomes[k].converged and not again.failed)
    return Adapted(outcomes, last, runs + len(early))


def pressure_left(on: Discretisation, solution: Solution) -> Float[np.ndarray, ""]:
    """The least share that any node keeps of the pressure that it would have without losses."""
    return np.min(solution.pressure / on.discretiser.system.guess)
