"""What adaptivity aims at: the tolerances, and which errors count against them."""

import dataclasses
from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from gasjax.adapt.errors import Errors
from gasjax.adapt.histories import UNSERVED
from gasjax.adapt.pressures import Further
from gasjax.adapt.qualities import CountedQualities
from gasjax.adapt.refine import Fixed
from gasjax.physics.pipe import SEMILINEAR
from gasjax.solver.problem import Discretiser
from gasjax.solver.solution import Code, Solution, status_of
from gasjax.solver.tariff import most_worth

Stop = Literal["safeguarded", "signed"]

_NEGLIGIBLE = 1e-9  # of the energy it would take to compress the typical flow by a factor e
# The tolerance on the unserved gas, per that on the pressures: a share of it (0.5 % by default),
# plus a share of the linepack that such a pressure is worth.
_UNSERVED, _OF_LINEPACK = 0.005 / 2000, 0.1
NOWHERE = np.zeros((1, 1), bool)


class Tolerance(NamedTuple):
    """What a sample has to meet. None sets no bound."""

    absolute: float | None = None  # on the objective
    relative: float | None = None
    pressure: float | None = None  # [Pa]

    def times(self, factor: float) -> "Tolerance":
        return Tolerance(*(bound and factor * bound for bound in self))


class Outcome(NamedTuple):
    """One sample on the grid where it ended. Arrays are NumPy's."""

    solution: Solution
    errors: Errors
    converged: bool = False
    work: int = 0  # cells times steps, over all its rounds
    shut_in: Bool[np.ndarray, "#window #pipe"] = NOWHERE  # see `storage`

    @property
    def lacks_storage(self) -> bool:
        """Whether the algebraic model may hide that a compressor closes."""
        return bool((self.shut_in & (self.errors.grid.models < SEMILINEAR)).any())

    @property
    def failed(self) -> bool:
        return bool(status_of(self.solution).code != Code.OK)


@dataclasses.dataclass(frozen=True, eq=False)
class ErrorGoal:
    """The goal functionals of the dual-weighted residuals, with their tolerances."""

    tolerance: Tolerance
    strictness: Float[np.ndarray, " node"]  # the factor with which a pressure's error counts
    fixed: Fixed = Fixed()  # noqa: RUF009
    stop: Stop = "safeguarded"
    sides: Bool[np.ndarray, "2 node"] | None = None  # if only such minima and maxima count
    further: Further | None = None
    counted: CountedQualities | None = None  # for a case that is tracked
    negligible: float = 0.0  # see `negligible_objective`
    traced: tuple[int, ...] = ()  # the columns of what is `observed` whose errors are kept by time
    inside: bool = False  # the solutions keep their pressures inside the pipes

    def within(self, tolerance: Tolerance) -> Self:
        return dataclasses.replace(self, tolerance=tolerance)

    def bound(self, objective: float) -> float:
        """The absolute tolerance on an objective of this size."""
        absolute, relative, _ = self.tolerance
        if absolute is not None:
            return absolute
        if relative is None:
            return np.inf
        return max(relative * abs(objective), self.negligible, np.finfo(float).tiny)

    def meets(self, outcome: Outcome) -> bool:
        """Whether the errors that were estimated are within the tolerances."""
        return (
            not (outcome.failed or outcome.lacks_storage)
            and outcome.errors.safeguarded <= self.bound(float(outcome.solution.objective))
            and self.weighted_error(outcome) <= (self.tolerance.pressure or np.inf)
        )

    def pressure_error(self, outcome: Outcome) -> float:
        """The largest over the nodes that count [Pa]."""
        errors = outcome.errors.indicators.pressure_error
        return float(np.max(errors, where=self.strictness > 0, initial=0.0))

    def weighted_error(self, outcome: Outcome) -> float:
        """The one that is held against the tolerance on the pressures [Pa]."""
        errors = self.strictness * outcome.errors.indicators.watched_error
        return float(np.max(errors, where=self.strictness > 0, initial=0.0))

    def ratios(self, outcome: Outcome) -> Float[np.ndarray, " functional"]:
        """Error over tolerance: of the objective, of the pressures, and of any unserved gas."""
        errors, pressure = outcome.errors, self.tolerance.pressure
        count = len(errors.indicators.by_step)
        if outcome.failed:
            return np.full(count, np.inf)
        error = abs(errors.signed) + errors.ripple if self.stop == "signed" else errors.safeguarded
        ratios = (
            error / self.bound(float(outcome.solution.objective)),
            self.weighted_error(outcome) / pressure if pressure else 0.0,
            self._unserved_error(outcome) / pressure if pressure and count > UNSERVED else 0.0,
        )
        return np.nan_to_num(ratios[:count], nan=1e9)

    def _unserved_error(self, outcome: Outcome) -> float:
        """As a pressure [Pa]. A floor hides errors from those, so cuts follow their tolerance."""
        run, strictness = outcome.solution, max(self.strictness.max(), 1.0)
        packed = run.linepack.max() / (run.pressure.mean() * strictness)  # [kg/Pa]
        per_pascal = _UNSERVED * (run.durations @ run.unserved).sum() + _OF_LINEPACK * packed
        return outcome.errors.guarded(UNSERVED) / float(per_pascal + 1e-30)


def negligible_objective(discretiser: Discretiser) -> float:
    """Idle compressors cost nothing but rounding, which no relative tolerance can resolve."""
    case, system = discretiser.case, discretiser.system
    if system.tracking and system.tracking.counts_hydrogen:
        return float(_NEGLIGIBLE * system.scale * system.typical_flow * case.horizon)
    kilowatts = float(system.typical_flow * system.fluid.specific_energy) / 1000
    _, linear, quadratic = np.abs(system.stations.laws.compressors.drive).sum(axis=1)
    drive = kilowatts * (linear + kilowatts * quadratic)
    return float(_NEGLIGIBLE * abs(float(system.scale)) * drive * most_worth(case))
