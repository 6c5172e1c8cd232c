"""The simulator as the batched function that the sparse grids ask for."""

import numpy as np
from jaxtyping import Float

from gasjax.adapt.forecast import Forecaster
from gasjax.adapt.goal import ErrorGoal, Outcome, Tolerance
from gasjax.adapt.loop import Discretisation
from gasjax.ensemble.histories import Histories
from gasjax.errors import SimulationError
from gasjax.network.case import copula_of
from gasjax.solver.solution import Solution
from gasjax.solver.system import controls_of
from gasjax.stochastic import SparseGrid
from gasjax.stochastic.adaptive import Halt
from gasjax.studies import explain

SOLVER_SHARE = 0.6  # of the pressure tolerance; the surrogate gets the rest
_PILOTS, _FEW_PILOTS = 4, 2  # samples on which the first grid is adapted
_LARGE = 10**6  # a footprint beyond which more pilots cost more than their better grid saves
_BATCH = 64  # samples whose whole solutions are held at once


class Response:
    """Maps germs to the objective followed by the histories that are `kept`."""

    def __init__(self, start: Discretisation, goal: ErrorGoal, coarsest: float, c_h: float) -> None:
        """Solve the first samples, to `coarsest` times the tolerance of the finest level.

        They give `tol`, the absolute tolerance on the mean, and they are used again. The finest
        level solves to `tol` / (2 `c_h`).
        """
        case, tolerance = start.case, goal.tolerance
        self._controls = controls_of(case)
        self._pressure_tol = tolerance.pressure and tolerance.pressure * SOLVER_SHARE
        self._levels = [Forecaster(start, goal, self._controls, coarsen=True)]
        self.case, self.goal, self._c_h = case, goal, c_h
        self.latest: list[Solution] = []
        self._tolerances: list[float] = []

        self.copula = copula_of(case)
        star = self.copula.inputs(SparseGrid.isotropic(self.copula.germs, bool(case.inputs)).points)
        absolute, relative = (bound and bound * coarsest / (2 * c_h) for bound in tolerance[:2])
        first = Tolerance(absolute, relative, self._pressure_tol and self._pressure_tol * coarsest)
        is_large = start.problem.footprint > _LARGE
        points = star[: _FEW_PILOTS if is_large else _PILOTS]
        pilots = self._solve(self._levels[0], points, first)
        self._pilots = {point.tobytes(): one for point, one in zip(points, pilots, strict=True)}
        objectives = np.array([one.solution.objective for one in pilots])
        self.tol = self.bound(0.9 * np.abs(objectives).mean())
        self._first_tol = self.tol * coarsest / (2 * c_h)

        times = max((one.errors.grid.times for one in pilots), key=len)
        parts = int(np.ceil(np.sqrt(min(coarsest, 16)) - 1e-9))
        places = np.linspace(0, len(times) - 1, parts * (len(times) - 1) + 1)
        self.kept = Histories(case, np.interp(places, np.arange(len(times)), times))

        self.converged, self.interrupted = True, False
        self.history_error = np.zeros(len(self.kept.columns))  # in SI, on the finest level
        self.extreme_error = np.zeros_like(pilots[0].errors.indicators.extreme_error)
        self.highest = np.zeros(len(case.nodes))  # [Pa]
        self.backflow: dict[str, list[tuple[float, float]]] = {}
        self.solved: list[tuple[np.ndarray, float, float]] = []  # point, tolerance, objective

    def bound(self, mean: float) -> float:
        """The absolute tolerance on such a mean. Even for a mean of zero, its powers are finite."""
        return max(self.goal.bound(mean), 1e-30)

    @property
    def last(self) -> Discretisation:
        """That of the finest level."""
        return self._levels[-1].last

    @property
    def solves(self) -> int:
        return sum(level.runs for level in self._levels)

    def __call__(
        self, germs: Float[np.ndarray, "n input"], tol: float
    ) -> tuple[Float[np.ndarray, "n output"], Float[np.ndarray, " n"]]:
        """After Ctrl-C, it halts every sparse grid."""
        try:
            if not self.interrupted:
                return self._respond(self.copula.inputs(germs), tol)
        except KeyboardInterrupt:
            self.interrupted = True
        raise Halt

    def _respond(self, points: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
        level = self._level(tol)
        scale = max(1.0, 2 * self._c_h * tol / self.tol)
        tolerance = Tolerance(tol, None, self._pressure_tol and self._pressure_tol * scale)
        rows, work = [], []
        for batch in np.array_split(points, -(-len(points) // _BATCH)):
            known = [self._reuse(point, tol) for point in batch]
            new = iter(self._solve(level, batch[[one is None for one in known]], tolerance))
            for point, one in zip(batch, known, strict=True):
                outcome = one or next(new)
                self._note(point, tol, outcome, finest=scale < 1 + 1e-9)
                rows.append(np.append(outcome.solution.objective, self.kept(outcome.solution)))
                work.append(
                    len(outcome.errors.grid.times) * max(outcome.errors.grid.cells.sum(), 1)
                )
        return np.array(rows), np.array(work, float)

    def _level(self, tol: float) -> Forecaster:
        """Each level has a grid of its own, which starts from that of the level before."""
        if tol not in self._tolerances:
            if self._tolerances:
                self._levels.append(Forecaster(self.last, self.goal, self._controls))
            self._tolerances.append(tol)
        return self._levels[self._tolerances.index(tol)]

    def _reuse(self, point: np.ndarray, tol: float) -> Outcome | None:
        pilot = self._pilots.pop(point.tobytes(), None)
        fits = pilot and tol >= 0.99 * self._first_tol and pilot.errors.safeguarded <= tol
        return pilot if fits else None

    def _solve(self, level: Forecaster, points: np.ndarray, tolerance: Tolerance) -> list[Outcome]:
        outcomes = level.solve(points, tolerance)
        for point, outcome in zip(points, outcomes, strict=True):
            if outcome.failed:
                failure = explain.describe_failure(self.case, outcome.solution)
                if not self.case.inputs:
                    raise SimulationError(failure)
                raise SimulationError(
                    f"at the collocation point {explain.describe_point(self.case, point)}, "
                    f"{failure}\nA sparse grid needs a solution at every point. "
                    "`--method sampling` and `gasjax sweep` count such points as violations."
                )
        self.latest = [outcome.solution for outcome in outcomes] or self.latest
        return outcomes

    def _note(self, point: np.ndarray, tol: float, outcome: Outcome, finest: bool) -> None:
        self.solved.append((point, tol, float(outcome.solution.objective)))
        self.converged &= outcome.converged
        self.highest = np.maximum(self.highest, np.max(outcome.solution.pressure, axis=0))
        self.backflow = explain.backflow(self.case, outcome.solution) | self.backflow
        if finest:
            found = outcome.errors.indicators
            self.history_error = np.maximum(self.history_error, self.kept.errors(found))
            self.extreme_error = np.maximum(self.extreme_error, found.extreme_error)
