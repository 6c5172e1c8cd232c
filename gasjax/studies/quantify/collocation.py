"""Adaptive sparse grids on the simulator's response."""

import dataclasses
from typing import Literal

import numpy as np

from gasjax import stochastic
from gasjax.adapt.loop import Tolerance
from gasjax.errors import InputError
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.limits import PRESSURE, limited, limits_of
from gasjax.schema.arguments import one_of, positive, whole
from gasjax.schema.units import BAR
from gasjax.solver.runtime.batch import Mapper, in_threads
from gasjax.studies.options import Options, adapter_for
from gasjax.studies.quantify.response import SOLVER_SHARE, Response

MAX_LEVELS, MAX_POINTS = 6, 20_000
_NOISE = 0.25  # of its pressure tolerance: how far samples on different grids scatter
_LIKE_PRESSURE = 5 * BAR  # other quantities are held to the same share of their limits as this


@dataclasses.dataclass(frozen=True)
class Method:
    """How the sparse grids grow. `quantify` says what each option means."""

    levels: int = 0
    reduction: float = 0.5
    profit: Literal["safe", "mean"] = "safe"
    max_points: int = 2000
    rates: stochastic.Rates | None = None

    def __post_init__(self) -> None:
        whole("levels", self.levels, 0, MAX_LEVELS)
        whole("max_points", self.max_points, 1, MAX_POINTS)
        one_of("profit", self.profit, ("safe", "mean"))
        if not 0 < (positive("reduction", self.reduction) or 0) < 1:
            raise InputError(f"reduction: must lie between 0 and 1, not {self.reduction}.")


def collocate(
    case: Case, options: Options, method: Method, mapper: Mapper = in_threads
) -> tuple[Response, stochastic.Collocation]:
    adapter = adapter_for(case, options, watched=set(limited(case, PRESSURE)), mapper=mapper)
    coarsest, c_h = method.reduction**-method.levels, method.rates.c_h if method.rates else 1.0
    response = Response(adapter, options.tolerance, coarsest, c_h)
    per_output = _per_output(response, options.tolerance)

    def solve(tol: float) -> stochastic.Collocation:
        return stochastic.multilevel(
            response,
            [entry.distribution for entry in case.inputs],
            tol=tol,
            surrogate_tol=np.where(per_output > 0, (1 - SOLVER_SHARE) * per_output, np.inf),
            noise=_NOISE * SOLVER_SHARE * per_output,
            progress=lambda step: log.info(
                f"level {step.level}: {step.points} points, error {step.error_estimate:.1e}"
            ),
            **vars(method),
        )

    found = solve(response.tol)
    # A relative tolerance was turned into an absolute one before the mean was known.
    if found.converged and found.error_estimate > (tol := response.bound(found.mean)):
        response.tol = 0.9 * tol
        found = solve(response.tol)
    return response, found


def _per_output(response: Response, tolerance: Tolerance) -> np.ndarray:
    """The tolerance on each output that has a limit, and zero for the others."""
    limits, series = limits_of(response.case), np.zeros(len(response.columns))
    strictness = response.adapter.strictness
    shares = [
        1 / strictness[one.column] if one.quantity == PRESSURE else one.value / _LIKE_PRESSURE
        for one in limits
    ]
    series[response.rows_of(limits)] = (tolerance.pressure or 0.0) * np.array(shares)
    return np.append(0.0, np.repeat(series, len(response.times)))
