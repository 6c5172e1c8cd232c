"""Adaptive sparse grids on the simulator's response."""

import dataclasses
from typing import Literal

import numpy as np

from gasjax import stochastic
from gasjax.errors import InputError
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.limits import (
    limited_nodes,
)
from gasjax.schema.arguments import one_of, positive, whole
from gasjax.schema.faults import listed
from gasjax.stochastic.adaptive import Halt
from gasjax.stochastic.result import Step
from gasjax.studies.options import Options, set_up, usual_errors
from gasjax.studies.quantify.response import SOLVER_SHARE, Response

MAX_LEVELS, MAX_POINTS = 6, 20_000
_NOISE = 0.25  # of its pressure tolerance: how far samples on different grids scatter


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


def sparse_grid(
    case: Case, options: Options, method: Method
) -> tuple[Response, stochastic.Collocation]:
    """`collocate`, for a caller that has no use for an interrupted grid."""
    response, found = collocate(case, options, method)
    if response.interrupted:
        raise KeyboardInterrupt
    return response, found


def collocate(
    case: Case, options: Options, method: Method
) -> tuple[Response, stochastic.Collocation]:
    if outages := [one.name for one in case.inputs if one.outage]:
        raise InputError(
            f"the outage {listed(outages)} is a jump, which no sparse grid can follow. Remove it "
            'here; `sweep` takes it, and so does `uq` with the method "auto" or "sampling".'
        )
    start, goal = set_up(case, options, watched=set(limited_nodes(case)))
    coarsest, c_h = method.reduction**-method.levels, method.rates.c_h if method.rates else 1.0
    response = Response(start, goal, coarsest, c_h)
    series = np.full(len(response.kept.columns), np.inf)
    np.minimum.at(series, response.kept.of_limits, usual_errors(case, options))
    per_output = np.append(np.inf, np.repeat(series, len(response.kept.times)))

    def solve(tol: float) -> stochastic.Collocation:
        def progress(step: Step) -> None:
            value = "correction" if step.level else "mean"
            log.info(f"{step.points} points: {value} {step.mean:.7g} ± {step.error_estimate:.1e}")

        try:
            return stochastic.multilevel(
                response,
                response.copula.germs,
                tol=tol,
                surrogate_tol=(1 - SOLVER_SHARE) * per_output,
                noise=_NOISE * SOLVER_SHARE * np.nan_to_num(per_output, posinf=0.0),
                progress=progress,
                **vars(method),
            )
        except Halt:  # before there was anything to show
            raise KeyboardInterrupt from None

    found = solve(response.tol)
    # A relative tolerance was turned into an absolute one before the mean was known.
    if found.converged and found.error_estimate > (tol := response.bound(found.mean)):
        response.tol = 0.9 * tol
        found = solve(response.tol)
    return response, found
