"""Spare a sample its error estimate, which costs several runs, where its neighbours vouch for it.

On one grid, the errors change gradually with the random inputs. So they are at most those of an
estimated sample plus the distance to it times the steepest slope, which is taken as twice that
seen so far. What goes beyond all that was seen may be of another kind, and is always estimated.
"""

import numpy as np
from jaxtyping import Bool, Float

from gasjax.adapt.errors import Errors
from gasjax.adapt.goal import ErrorGoal, Outcome, Tolerance
from gasjax.adapt.loop import Discretisation, adapt
from gasjax.solver.solution import Solution

_SAFETY = 2.0  # on the steepest slope
_MOST_KNOWN = 256  # samples, since all pairs are compared
_TRAITS = 5


class Forecaster:
    """`adapt` for many calls at the same controls, each of which starts on the `last` grid."""

    def __init__(
        self,
        start: Discretisation,
        goal: ErrorGoal,
        controls: Float[np.ndarray, " control"],
        coarsen: bool = False,
    ) -> None:
        self.last, self.runs = start, 0
        self._goal, self._controls, self._coarsen = goal, controls, coarsen
        self._forget()

    def solve(self, ys: Float[np.ndarray, "sample input"], tolerance: Tolerance) -> list[Outcome]:
        """A sample that is spared gets the errors of the nearest one that was not."""
        vouched = np.flatnonzero(self._vouches(ys, tolerance)).tolist()
        runs = dict(zip(vouched, self.last.run(self._controls, ys[vouched]), strict=True))
        self.runs += len(runs)
        doubted = self._outstanding(runs) | (set(range(len(ys))) - set(runs))
        outcomes: dict[int, Outcome] = {}
        while samples := sorted(doubted):
            found = self._adapt(ys[samples], tolerance)
            outcomes |= dict(zip(samples, found, strict=True))
            self._learn(ys[samples], found)
            # What they have shown may undo the case for the others.
            doubted = set(np.flatnonzero(~self._vouches(ys, tolerance)).tolist()) - set(outcomes)
        for sample in set(runs) - set(outcomes):
            errors = self._errors[self._distances(ys[[sample]]).argmin()]
            outcomes[sample] = Outcome(runs[sample], errors, converged=True)
        return [outcomes[sample] for sample in range(len(ys))]

    def _adapt(self, ys: Float[np.ndarray, "sample input"], tolerance: Tolerance) -> list[Outcome]:
        goal = self._goal.within(tolerance)
        found = adapt(self.last, goal, self._controls, ys, coarsen=self._coarsen)
        self.last, self.runs, self._coarsen = found.last, self.runs + found.runs, False
        return found.outcomes

    def _forget(self) -> None:
        self._grid = self.last.grid
        self._points: list[Float[np.ndarray, " input"]] = []
        self._errors: list[Errors] = []
        self._sizes: list[tuple[float, float]] = []  # of the objective's error and the pressures'
        self._records = np.full(_TRAITS, -np.inf)

    def _learn(self, ys: Float[np.ndarray, "sample input"], outcomes: list[Outcome]) -> None:
        if self._grid is not self.last.grid or not all(one.converged for one in outcomes):
            self._forget()
        for y, outcome in zip(ys, outcomes, strict=True):
            if outcome.converged and outcome.errors.grid is self._grid:
                self._points.append(y)
                self._errors.append(outcome.errors)
                self._sizes.append((outcome.errors.safeguarded, self._goal.weighted_error(outcome)))
                self._records = np.maximum(self._records, self._traits(outcome.solution))
        for known in (self._points, self._errors, self._sizes):
            del known[:-_MOST_KNOWN]

    def _vouches(
        self, ys: Float[np.ndarray, "sample input"], tolerance: Tolerance
    ) -> Bool[np.ndarray, " sample"]:
        # The paper's signed estimate cancels by chance, so it says nothing of a neighbour.
        trusted = self._goal.stop == "safeguarded" and tolerance.relative is None
        if not trusted or len(self._points) <= 2 * ys.shape[1]:
            return np.zeros(len(ys), bool)
        sizes, apart = np.array(self._sizes), self._distances(np.array(self._points))
        apart[apart == 0] = np.inf
        slope = (np.abs(sizes[:, None] - sizes) / apart[..., None]).max(axis=(0, 1))
        distances = self._distances(ys)
        highest = (sizes + _SAFETY * slope * distances[..., None]).min(axis=1)
        bounds = [bound or np.inf for bound in (tolerance.absolute, tolerance.pressure)]
        # No slope is known along an input that all estimated samples share.
        shared = np.ptp(self._points, axis=0) == 0
        return (highest <= bounds).all(axis=1) & (ys == self._points[0])[:, shared].all(axis=1)

    def _distances(
        self, ys: Float[np.ndarray, "sample input"]
    ) -> Float[np.ndarray, "sample known"]:
        """In units of the span that the estimated samples have in each input."""
        span = np.ptp(self._points, axis=0)
        offsets = (ys[:, None] - np.array(self._points)) / np.where(span > 0, span, 1.0)
        return np.linalg.norm(offsets, axis=-1)

    def _outstanding(self, runs: dict[int, Solution]) -> set[int]:
        """The samples that fail, and for each trait the one that beats its record by most."""
        solved = [sample for sample, run in runs.items() if run.ok]
        traits = np.array([self._records, *(self._traits(runs[sample]) for sample in solved)])
        return (set(runs) - set(solved)) | {solved[row - 1] for row in traits.argmax(0) if row}

    def _traits(self, run: Solution) -> Float[np.ndarray, " trait"]:
        """What is large in a sample that is hard to solve."""
        lossless = self.last.discretiser.system.guess
        low, high = run.pressure.min(axis=0) / lossless, run.pressure.max(axis=0) / lossless
        return np.array([run.objective, -run.objective, -low.min(), high.max(), (high - low).max()])
