"""Adaptive sparse grids on the simulator's response."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.adapt.qualities import TOLERANCES
from gasjax.errors import InputError
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.checks.levels import COARSEST
from gasjax.network.limits import (
    POWER,
    PRESSURE,
    Limit,
    limited_nodes,
    limits_of,
    nodes_behind,
)
from gasjax.schema.arguments import one_of, positive, whole
from gasjax.schema.faults import listed
from gasjax.schema.units import BAR
from gasjax.stochastic.adaptive import Halt
from gasjax.stochastic.result import Step, excess_of
from gasjax.studies.options import Options, adapter_for
from gasjax.studies.quantify.response import SOLVER_SHARE, Response

MAX_LEVELS, MAX_POINTS = 6, 20_000
_NOISE = 0.25  # of its pressure tolerance: how far samples on different grids scatter
_LIKE_PRESSURE = 5 * BAR  # a power is held to the same share of its limit as this
_PROGRESS = 1.5  # the least factor by which twice the points have to lessen an error
_EARLIEST, _PATIENCE = 24, 500  # points from which that is asked of the surrogate, and of the mean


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
    case: Case,
    options: Options,
    method: Method,
    allowed: Float[np.ndarray, " limit"] | None = None,
    gives_up: bool = False,
) -> tuple[Response, stochastic.Collocation]:
    """`allowed` has an error for each limit's history [SI], in the place of `usual_errors`."""
    if outages := [one.name for one in case.inputs if one.outage]:
        raise InputError(
            f"the outage {listed(outages)} is a jump, which no sparse grid can follow. Remove it "
            'here; `sweep` takes it, and so does `uq` with the method "auto" or "sampling".'
        )
    adapter = adapter_for(case, options, watched=set(limited_nodes(case)))
    usual = usual_errors(case, options)
    if allowed is not None:
        adapter.strictness = strictness_for(case, options.strictness(case), usual / allowed)
    coarsest, c_h = method.reduction**-method.levels, method.rates.c_h if method.rates else 1.0
    response = Response(adapter, options.tolerance, coarsest, c_h)
    series = np.full(len(response.kept.columns), np.inf)
    np.minimum.at(series, response.kept.of_limits, usual if allowed is None else allowed)
    per_output = np.append(np.inf, np.repeat(series, len(response.kept.times)))

    def solve(tol: float) -> stochastic.Collocation:
        steps: list[Step] = []

        def progress(step: Step) -> None:
            steps.append(step)
            value = "correction" if step.level else "mean"
            log.info(f"{step.points} points: {value} {step.mean:.7g} ± {step.error_estimate:.1e}")
            if gives_up and has_stalled(steps, tol):
                raise Halt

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


def usual_errors(case: Case, options: Options) -> Float[np.ndarray, " limit"]:
    """What the tolerance on pressures allows each limit's history [SI]."""
    strictness = options.strictness(case)

    def per_pascal(limit: Limit) -> float:
        if limit.quantity == POWER:
            return limit.value / _LIKE_PRESSURE
        if limit.quantity == PRESSURE:
            return 1 / strictness[limit.column]
        return TOLERANCES[limit.quantity.name] / COARSEST

    return (options.tolerance.pressure or np.inf) * np.array(list(map(per_pascal, limits_of(case))))


def strictness_for(
    case: Case, usual: Float[np.ndarray, " node"], factors: Float[np.ndarray, " limit"]
) -> Float[np.ndarray, " node"]:
    """Of the nodes, if each limit is resolved by a factor more finely than is usual."""
    strictness = np.zeros(len(usual))
    for limit, factor in zip(limits_of(case), factors, strict=True):
        if limit.quantity != POWER or factor > 1:
            nodes = nodes_behind(case, limit.column)
            strictness[nodes] = np.maximum(strictness[nodes], factor * usual[nodes])
    return strictness


def has_stalled(steps: Sequence[Step], tol: float) -> bool:
    """Whether twice the points have hardly lessened an error that is still too large."""
    last = steps[-1]
    halves = [one for one in steps if _EARLIEST <= one.points <= last.points / 1.9]
    if not halves:
        return False
    rough = excess_of(last) > max(1.0, excess_of(halves[-1]) / _PROGRESS)
    slow = last.error_estimate > max(tol, halves[-1].error_estimate / _PROGRESS)
    return rough or (slow and last.points > _PATIENCE)
