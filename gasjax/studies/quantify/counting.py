"""The paper's algorithm: adaptive sparse grids, and probabilities counted on their interpolant."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax import stochastic
from gasjax.ensemble.margins import ScaledLimitStates
from gasjax.ensemble.runs import amounts_of, run_all
from gasjax.messages import log
from gasjax.network.case import Case, curtailable
from gasjax.results.unserved import released_variables, unserved_variables
from gasjax.schema.faults import listed
from gasjax.stochastic.sampling import SURE_STUDENT
from gasjax.stochastic.statistics import risk_over_time
from gasjax.studies import explain
from gasjax.studies.options import Options
from gasjax.studies.quantify.collocation import Method, collocate
from gasjax.studies.quantify.dataset import COUNTED, Risks, StudyData, as_upper, histories_of
from gasjax.studies.quantify.response import Response

_NEAR = 5.0  # standard deviations, beyond which the error at a time cannot change a probability


def by_sparse_grids(case: Case, options: Options, method: Method, mesh: int | None) -> StudyData:
    """With a `mesh`, it counts on so many points per input."""
    response, found = collocate(case, options, method)
    log.info("counting violations on the surrogate")
    draw = {"count": mesh, "method": "mesh"} if mesh else {"count": COUNTED}
    kept = response.kept
    errors = found.surrogate_error[1:].reshape(-1, len(kept.times)).max(axis=1)
    return StudyData(
        method="collocation",
        on=response.last,
        goal=response.goal,
        kept=kept,
        surrogate=found.surrogate,
        objective_error=float(found.surrogate_error[0]),
        mean=found.mean,
        std=found.std,
        error=found.error_estimate,
        history_error=errors + response.history_error,
        risks=_counted(response, found, draw),
        solved=response.solved,
        solves=response.solves,
        levels=found.levels,
        converged=found.converged and response.converged and not response.interrupted,
        warnings=list(_warnings(response, found)),
        highest=response.highest,
        solutions=response.latest,
        interrupted=response.interrupted,
        rates=found.rates,
        draw=draw,
        variables=_certain_masses(response) if has_masses(case) and not case.inputs else {},
    )


def _counted(response: Response, found: stochastic.Collocation, draw: dict[str, Any]) -> Risks:
    """Each limit is a series of its own, turned so that it is an upper one."""
    kept, states = response.kept, ScaledLimitStates(response.last.discretiser)
    own = slice(len(states.limits))
    upper = (states.signs * states.bounds)[own]
    if not upper.size:
        return Risks(np.zeros(1), np.zeros(1), *np.zeros((2, 0, len(kept.times))))
    series = as_upper(histories_of(found.surrogate, kept), kept, states.limits)
    samples = stochastic.draw(response.copula.germs, **draw)
    samples = dataclasses.replace(samples, _student=SURE_STUDENT)

    errors = found.surrogate_error[1:].reshape(-1, len(kept.times))[kept.of_limits]
    reach = series.mean + _NEAR * (series.std + errors)
    level = np.minimum(upper, reach.max(axis=1))[:, None]
    doubts = np.max(errors, axis=1, where=reach >= level, initial=0.0)
    doubts += response.extreme_error[states.sides, states.columns][own]
    risk, _, by_time = risk_over_time(series, upper=upper, value_error=doubts, samples=samples)
    values, errors = map(np.append, risk.above, risk.joint)

    sampling = risk_over_time(series, upper=upper, samples=samples)[0].above.error[:, None]
    doubts = np.maximum(doubts, response.history_error[kept.of_limits])
    low, high = (
        risk_over_time(series, upper=upper + shift, samples=samples)[2]
        for shift in (doubts, -doubts)
    )
    return Risks(values, errors, by_time, np.maximum(high - by_time, by_time - low) + sampling)


def has_masses(case: Case) -> bool:
    """Whether gas can go unserved or be released, which only samples tell."""
    return bool(curtailable(case) or case.leaks)


def _certain_masses(response: Response) -> dict[str, Any]:
    states = ScaledLimitStates(response.last.discretiser)
    (run,) = run_all(response.last, states, response.kept, np.zeros((1, 0)), 0)
    case, (unserved, *released) = response.case, (run.amounts[own] for own in amounts_of(states))
    cut, chances, *lost = (
        (own, np.column_stack([own, own])) for own in (unserved, 1.0 * (unserved > 0), *released)
    )
    found = unserved_variables(curtailable(case), cut, chances, 1) if unserved.size else {}
    return found | (released_variables(case, *lost) if case.leaks else {})


def _warnings(response: Response, found: stochastic.Collocation) -> Iterator[str]:
    case = response.case
    if not case.inputs:
        yield "the case has no [[uncertain]] entry, so every probability is 0 or 1."
    yield from explain.backflow_warnings(case, response.backflow, " in some samples")
    if response.interrupted:
        return
    if found.rough:
        names = listed([case.inputs[position].name for position in found.rough], 12)
        yield (
            f"the response is too rough in {names} for polynomials, so the tolerance was not "
            "reached. `--method sampling` needs no smoothness."
        )
    elif not found.converged:
        yield f"the tolerance was not reached. {found.message}"
    if not response.converged:
        yield "some samples did not reach their tolerance within the work budget."
