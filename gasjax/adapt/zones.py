"""What a mesh misses of a zone's linepack.

A cell holds the gas of the mean of its two ends, but in a flow it is the square of the pressure
that is straight. The pressures at the nodes do not show that error: one cell gets them right.
"""

import numpy as np
from jaxtyping import Float

from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution


class Lumping:
    """The error of the trapezoidal rule in each pipe of a zone, as one of its mean pressure."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        system, mesh = problem.system, problem.mesh
        assert system.zones
        self._ends, self._nodes = problem.ends[: system.pipes.length.size], system.held.size
        start, end = (np.maximum(solution.pressure[:, own], 1.0) for own in self._ends.T)
        cells, members = np.bincount(mesh.pipe[mesh.cells]), system.zones.members
        by_time = (start - end) ** 2 * (start + end) / (24 * cells**2 * start * end)
        self._by_pipe = members.any(axis=0) * by_time.max(axis=0)  # [Pa]
        volumes = (members * system.pipes.length * system.pipes.diameter**2).T
        # As a share of each zone's linepack
        self.shares: Float[np.ndarray, "time zone"] = (
            2 * (by_time @ volumes) / ((start + end) @ volumes)
        )

    @property
    def watched(self) -> Float[np.ndarray, " node"]:
        """The largest in the pipes at each node [Pa]."""
        errors = np.zeros(self._nodes)
        np.maximum.at(errors, self._ends, self._by_pipe[:, None])
        return errors

    def indicators(
        self, strictness: Float[np.ndarray, " node"], worst: float
    ) -> Float[np.ndarray, " pipe"]:
        """Weighed as the pressures' are, against the `worst` error of all."""
        own = self._by_pipe * strictness[self._ends].max(axis=1)
        return own * (own / worst) ** 2
