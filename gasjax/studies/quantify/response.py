"""The simulator as the batched function that the sparse grids ask for."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from gasjax.adapt.forecast import Forecaster
from gasjax.adapt.loop import Adapter, Outcome, Tolerance
from gasjax.errors import SimulationError
from gasjax.grids.breaks import rings_until
from gasjax.network.limits import OBSERVABLES, PRESSURE, Limit, columns_of, limited, observed, spans
from gasjax.solver.system import controls_of
from gasjax.stochastic import SparseGrid
from gasjax.studies import explain

SOLVER_SHARE = 0.6  # of the pressure tolerance; the surrogate gets the rest
_MOST_OUTPUTS = 100_000  # beyond this, only the pressures that have limits are kept
_PILOTS, _FEW_PILOTS = 4, 2  # samples on which the first grid is adapted
_LARGE = 10**6  # a footprint beyond which more pilots cost more than their better grid saves
_BATCH = 64  # samples whose whole solutions are held at once


class Response:
    """Maps points to the objective followed by the histories [series, time], in SI.

    The series are those of each quantity at the places in `ids`. Samples end on different grids,
    so their histories are interpolated to `times`.
    """

    def __init__(self, adapter: Adapter, tolerance: Tolerance, coarsest: float, c_h: float) -> None:
        """Solve the first samples, to `coarsest` times the tolerance of the finest level.

        They give `tol`, the absolute tolerance on the mean, and they are used again. The finest
        level solves to `tol` / (2 `c_h`).
        """
        case = self.case = adapter.discretiser.case
        self._controls = controls_of(case)
        self._pressure_tol = tolerance.pressure and tolerance.pressure * SOLVER_SHARE
        self._levels = [Forecaster(adapter, self._controls)]
        self._tolerance, self._c_h = tolerance, c_h
        self._tolerances: list[float] = []

        star = SparseGrid.isotropic(
            [entry.distribution for entry in case.inputs], 1 if case.inputs else 0
        )
        absolute, relative = (bound and bound * coarsest / (2 * c_h) for bound in tolerance[:2])
        first = Tolerance(absolute, relative, self._pressure_tol and self._pressure_tol * coarsest)
        is_large = adapter.problem(adapter.grid).footprint > _LARGE
        points = star.points[: _FEW_PILOTS if is_large else _PILOTS]
        pilots = self._solve(self._levels[0], points, first)
        self._pilots = {point.tobytes(): one for point, one in zip(points, pilots, strict=True)}
        objectives = np.array([one.solution.objective for one in pilots])
        self.tol = self.bound(0.9 * np.abs(objectives).mean())
        self._first_tol = self.tol * coarsest / (2 * c_h)

        times = max((one.errors.grid.times for one in pilots), key=len)
        parts = int(np.ceil(np.sqrt(min(coarsest, 16)) - 1e-9))
        places = np.linspace(0, len(times) - 1, parts * (len(times) - 1) + 1)
        self.times = np.interp(places, np.arange(len(times)), times)
        # While a step rings, each grid has other times.
        self.times = self.times[self.times >= rings_until(case, self.times)]
        self.ids = {one: one.ids(case) for one in OBSERVABLES.values()}
        if len(case.nodes) * len(self.times) > _MOST_OUTPUTS:
            self.ids[PRESSURE] = limited(case, PRESSURE)
        self.rows = spans(map(len, self.ids.values()))  # of each quantity's series
        self.columns = np.concatenate(  # of each series in what `observed` gives
            [
                span.start + np.flatnonzero(np.isin(one.ids(case), self.ids[one]))
                for one, span in columns_of(case).items()
            ]
        )

        self.converged = True
        self.pressure_error = np.zeros(len(self.ids[PRESSURE]))  # [Pa] on the finest level
        self.highest = np.zeros(len(case.nodes))  # [Pa]
        self.backflow: dict[str, list[tuple[float, float]]] = {}
        self.solved: list[tuple[np.ndarray, float, float]] = []  # point, tolerance, objective

    def bound(self, mean: float) -> float:
        """The absolute tolerance on such a mean. Even for a mean of zero, its powers are finite."""
        return max(self.adapter.bound(mean, self._tolerance), 1e-30)

    def rows_of(self, limits: Sequence[Limit]) -> Int[np.ndarray, " limit"]:
        """The series that each one bounds."""
        return np.searchsorted(self.columns, np.array([one.column for one in limits], int))

    @property
    def adapter(self) -> Adapter:
        """That of the finest level."""
        return self._levels[-1].adapter

    @property
    def solves(self) -> int:
        return sum(level.adapter.solves for level in self._levels)

    def __call__(
        self, points: Float[np.ndarray, "n input"], tol: float
    ) -> tuple[Float[np.ndarray, "n output"], Float[np.ndarray, " n"]]:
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
                rows.append(self._row(outcome))
                work.append(
                    len(outcome.errors.grid.times) * max(outcome.errors.grid.cells.sum(), 1)
                )
        return np.array(rows), np.array(work, float)

    def _level(self, tol: float) -> Forecaster:
        """Each level has a grid of its own, which starts from that of the level before."""
        if tol not in self._tolerances:
            if self._tolerances:
                adapter = dataclasses.replace(self.adapter, solves=0)
                self._levels.append(Forecaster(adapter, self._controls))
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
                    "`gasjax sweep` samples instead, and counts such points as violations."
                )
        return outcomes

    def _note(self, point: np.ndarray, tol: float, outcome: Outcome, finest: bool) -> None:
        self.solved.append((point, tol, float(outcome.solution.objective)))
        self.converged &= outcome.converged
        self.highest = np.maximum(self.highest, np.max(outcome.solution.pressure, axis=0))
        self.backflow = explain.backflow(self.case, outcome.solution) | self.backflow
        if finest:
            errors = outcome.errors.indicators.pressure_error[self.columns[self.rows[PRESSURE]]]
            self.pressure_error = np.maximum(self.pressure_error, errors)

    def _row(self, outcome: Outcome) -> Float[np.ndarray, " output"]:
        solution = outcome.solution
        series = observed(solution)[:, self.columns]
        place = np.interp(self.times, solution.times, np.arange(len(solution.times)))
        before, after = series[np.floor(place).astype(int)], series[np.ceil(place).astype(int)]
        histories = before + (place % 1)[:, None] * (after - before)
        return np.append(solution.objective, histories.T)
