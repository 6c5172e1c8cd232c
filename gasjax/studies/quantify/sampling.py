"""The default method: the control-variate estimator, and polynomials fitted to its runs."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.adapt import indicators
from gasjax.adapt.goal import Tolerance
from gasjax.ensemble.runs import amounts_of
from gasjax.ensemble.sampler import SERIOUS, Estimate, Sampler, Tolerances
from gasjax.errors import SimulationError
from gasjax.network.case import Case, copula_of, curtailable
from gasjax.network.checks.levels import COARSEST
from gasjax.network.display import Display, chance
from gasjax.network.limits import PRESSURE, limited, limits_of
from gasjax.network.outages import NO_OUTAGE
from gasjax.results.unserved import released_variables, unserved_variables
from gasjax.results.variables import WithInterval, quantity
from gasjax.solver.batch import Batch
from gasjax.solver.runtime.workers import runs_locally
from gasjax.solver.system import controls_of
from gasjax.stochastic.candidates import Candidates, occurrences
from gasjax.stochastic.predictors import expand
from gasjax.stochastic.result import Level
from gasjax.stochastic.sampling import CONFIDENT
from gasjax.studies import explain
from gasjax.studies.options import Options, centre_of, set_up
from gasjax.studies.quantify.dataset import COUNTED, Risks, StudyData
from gasjax.studies.quantify.tolerances import RiskTolerance

_BASE, _PER_INPUT, _PER_OUTAGE = 48, 4, 32  # runs that are spread evenly
_HELD = 1e-6  # a floor or a station holds a value within this share of it
_UNSEEN = 0.1  # of the tolerance: no error is stated as less, since no run may have met an event


def by_sampling(
    case: Case, options: Options, risk: RiskTolerance, most_runs: int, tries_polynomials: bool
) -> StudyData:
    start, goal = set_up(case, options)
    if runs_locally():  # so that they compile during the pilot study
        first = Batch(start.problem, controls_of(case)[None], centre_of(case)[None])
        indicators.prepare(first, goal.fixed.adaptive)
    strictness = None
    if options.pressure_tol != "auto" and (bound := options.tolerance.pressure):
        strictness = COARSEST / bound * np.isin(list(case.nodes), limited(case, PRESSURE))
    insists = bool(options.tol or options.rtol)
    tolerances = Tolerances(risk.of_events, insists, strictness, most_runs)
    sampler = Sampler(start, goal, tolerances, _tell)
    found, interrupted = _sampled(case, sampler, tries_polynomials)

    estimator, runs, kept = found.estimator, found.runs, found.kept
    (means, spreads), tolerance = estimator.moments, sampler.mean_tolerance(found)
    surrogate, misses = _polynomials(found)
    surrogate.coefficients[0, 0] = means.values[0]
    of_grid = [kept.errors(one.errors.indicators) for one in found.grid_errors.outcomes]
    history_error = misses[1:].reshape(-1, len(kept.times)).max(axis=1)
    history_error += np.max(of_grid, axis=0, initial=0.0)

    # What has no solution has no cost either. It may have been as far off as the others are apart.
    void, costs = estimator.probabilities.values[-1], estimator.runs.amounts[:, 0]
    hidden = void * (np.nanmax(costs) - np.nanmin(costs))
    is_conditional = bool(hidden > tolerance / 2)
    error = found.mean_error + hidden * (not is_conditional)
    missed = list(_on_risks(sampler, found))
    if sampler.is_rough(found):
        missed.append(
            "the tolerance on the pressures was not reached within the work budget. Loosen it."
        )
    if insists and error > tolerance:
        shown = Display(case).objective.rounded(error, digits=2).strip()
        missed.append(
            f"the tolerance on the mean was not reached: its error is {shown}. Loosen it."
        )
    work = len(runs) * len(found.on.grid.times) * max(found.on.grid.cells.sum(), 1)
    highest = np.max([one.extremes[1] for one in found.in_full.values()], axis=0)
    risks, variables = _risks_and_cuts(found, risk)
    return StudyData(
        method="collocation" if tries_polynomials and estimator.is_smooth else "sampling",
        on=found.on,
        goal=goal,
        kept=kept,
        surrogate=surrogate,
        objective_error=misses[0],
        mean=float(means.values[0]),
        std=float(spreads[0]),
        error=error,
        history_error=history_error,
        risks=risks,
        solved=[(run.y, tolerance / 2, run.amounts[0]) for run in runs],
        solves=sampler.solves,
        levels=(Level(tolerance / 2, None, len(runs), float(work)),),
        converged=not (missed or interrupted or is_conditional),
        warnings=[*_on_runs(found, is_conditional), *missed * (not interrupted)],
        highest=highest[: len(case.nodes)],
        solutions=[one.solution for one in found.grid_errors.outcomes],
        interrupted=interrupted,
        is_conditional=is_conditional,
        variables=variables | _plateaus(found),
    )


def with_sampled_risks(data: StudyData, risk: RiskTolerance, most_runs: int) -> StudyData:
    """A sparse grid can miss a change of regime in a corner, and cannot follow a cut."""
    goal, tolerances = (
        data.goal.within(Tolerance()),
        Tolerances(risk.of_events, most_runs=most_runs),
    )
    sampler = Sampler(data.on, goal, tolerances, _tell, data.kept)
    try:
        found, interrupted = _sampled(data.on.case, sampler, tries_polynomials=True)
    except KeyboardInterrupt:
        return dataclasses.replace(data, converged=False, interrupted=True)
    missed, (risks, variables) = list(_on_risks(sampler, found)), _risks_and_cuts(found, risk)
    return dataclasses.replace(
        data,
        on=found.on,
        risks=risks,
        solves=data.solves + sampler.solves,
        converged=data.converged and not (missed or interrupted),
        warnings=data.warnings + missed * (not interrupted),
        interrupted=interrupted,
        variables=variables,
    )


def risks_of(found: Estimate, errors: Float[np.ndarray, " event"]) -> Risks:
    """The runs that break a limit split its probability by cause."""
    estimator, count = found.estimator, len(found.states.limits)
    values, sudden = estimator.probabilities.values, occurrences(estimator.candidates.copula)
    ever, parts = np.zeros(count), np.zeros((count, len(sudden) + 1))
    for run, weight in zip(found.runs, estimator.run_weights, strict=True):
        ever[run.broken] += weight
        parts[run.broken, :-1] += weight * (sudden & (run.y < NO_OUTAGE))
        parts[run.broken, -1] += weight * np.isnan(run.margins[run.broken])
    parts *= (values[:count] / np.where(ever > 0, ever, 1.0))[:, None]

    # No time is riskier than the whole horizon, which bounds its error too.
    by_time, doubts = np.zeros((2, count, len(found.kept.times)))
    for k, (own, of_grid, *_) in found.by_time.items():
        by_time[k], doubts[k] = np.minimum(own.values, values[k]), own.errors + of_grid
    doubts = np.maximum(doubts, _UNSEEN * errors[:count, None])
    if len(found.kept.times) == 1:
        by_time, doubts = values[:count, None], errors[:count, None]
    doubts = np.minimum(doubts, (values + errors)[:count, None])
    return Risks(values[: count + 1], errors[: count + 1], by_time, doubts, parts)


def _base_runs(case: Case) -> int:
    return _BASE + sum(_PER_OUTAGE if one.outage else _PER_INPUT for one in case.inputs)


def _sampled(case: Case, sampler: Sampler, tries_polynomials: bool) -> tuple[Estimate, bool]:
    """Also says whether it was interrupted."""
    candidates, interrupted = Candidates.of(copula_of(case), COUNTED), False
    try:
        found = sampler.run(candidates, _base_runs(case), True, tries_polynomials)
    except KeyboardInterrupt:
        if sampler.latest is None:
            raise
        found, interrupted = sampler.latest, True
    if not found.in_full:
        raise SimulationError(f"no sample has a physical solution. At {_failure(found)}")
    return found, interrupted


def _tell(found: Estimate) -> str:
    joint = len(found.states.limits)
    risk, error = found.estimator.probabilities.values[joint], found.errors[joint]
    return f"P(any limit broken) {chance(risk, error)}"


def _polynomials(found: Estimate) -> tuple[stochastic.Surrogate, Float[np.ndarray, " output"]]:
    """Of the objective and the histories, through the runs that have a solution; and their errors.

    A polynomial is not far off everywhere, so those are taken as for a normal distribution.
    """
    estimator, candidates = found.estimator, found.estimator.candidates
    full = list(found.in_full)
    fit = partial(expand, candidates, estimator.numbers[full], estimator.run_weights[full])
    objective = fit(estimator.runs.amounts[full, :1])
    histories = fit(np.array([one.histories.ravel() for one in found.in_full.values()]))
    first = objective.surrogate.map(
        lambda terms: np.pad(terms, [(0, 0), (0, histories.errors.size)])
    )
    rest = histories.surrogate.map(lambda terms: np.pad(terms, [(0, 0), (1, 0)]))
    return first + rest, CONFIDENT * np.append(objective.errors, histories.errors)


def _plateaus(found: Estimate) -> dict[str, Any]:
    """The lowest and highest values at which several runs are held, as by a floor or a cap.

    Polynomials swing beyond such a kink, so quantiles are kept within these.
    """
    runs = np.array([one.histories for one in found.in_full.values()])
    if len(runs) < 2:
        return {}
    runs.partition([1, -2], axis=0)
    ends, inner = runs[[0, -1]], runs[[1, -2]]
    is_held = np.isclose(ends, inner, _HELD, 0) & ~np.isclose(*ends, _HELD, 0)
    return {
        f"{of.name}_held": quantity(
            f"side {of.dimension} time",
            np.where(is_held, ends, np.nan)[:, rows] / of.size,
            of.unit,
            "lowest and highest value, if several runs are held at it",
        )
        for of, rows in found.kept.rows.items()
        if is_held[:, rows].any()
    }


def _risks_and_cuts(found: Estimate, risk: RiskTolerance) -> tuple[Risks, dict[str, Any]]:
    """The events are those of the limits, any of them, the cuts, any cut, and no solution."""
    case, values = found.on.case, found.estimator.probabilities.values
    errors, joint = np.maximum(found.errors, _UNSEEN * risk.absolute), len(limits_of(case))
    void = min(values[-1], values[joint])
    variables = {"no_solution": quantity("", void, "1", "probability that there is none")}

    def around(value: np.ndarray, error: np.ndarray, most: float | None = None) -> WithInterval:
        return value, np.clip(value[:, None] + np.outer(error, [-1, 1]), 0, most)

    def masses(own: slice) -> WithInterval:
        parts = np.maximum(means.values[own][:-1], 0)
        return around(np.append(parts, parts.sum()), means.errors[own])

    (unserved, released, by_gas), means = amounts_of(found.states), found.estimator.moments[0]
    if ids := curtailable(case):
        chances = around(values[joint + 1 : -1], errors[joint + 1 : -1], 1)
        variables |= unserved_variables(ids, masses(unserved), chances, len(found.runs))
    if case.leaks:
        split = around(np.maximum(means.values[by_gas], 0), means.errors[by_gas])
        variables |= released_variables(case, masses(released), split)
    risks = risks_of(found, errors)
    # The tolerance grows with a serious risk, and so does what no run may have met.
    unseen = _UNSEEN * risk.absolute * (risks.by_time > SERIOUS) * risks.by_time / SERIOUS
    if len(found.kept.times) > 1:
        risks = risks._replace(errors_by_time=np.maximum(risks.errors_by_time, unseen))
    return risks, variables


def _failure(found: Estimate) -> str:
    """Where the first run without a solution lies, and why it has none."""
    case, y = found.on.case, next(run.y for run in found.runs if not run.ok)
    (solution,) = found.on.run(controls_of(case), y[None])
    return f"{explain.describe_point(case, y)}, {explain.describe_failure(case, solution)}"


def _on_runs(found: Estimate, is_conditional: bool) -> Iterator[str]:
    if not all(run.ok for run in found.runs):
        yield (
            f"with probability {found.estimator.probabilities.values[-1]:.2g} there is no "
            f"solution; at {_failure(found).splitlines()[0]} Such outcomes count as violations."
            + " They have no cost, so there is no mean, only that of the others."
            * is_conditional
        )
    spans = (explain.backflow(found.on.case, one.solution) for one in found.grid_errors.outcomes)
    backflow = {id: own for some in spans for id, own in some.items()}
    yield from explain.backflow_warnings(found.on.case, backflow, " in some samples")


def _on_risks(sampler: Sampler, found: Estimate) -> Iterator[str]:
    if sampler.meets(found) and len(found.runs) >= _base_runs(found.on.case):
        return
    worst, cause = found.errors.argmax(), "on any grid within the work budget"
    if found.of_grid[worst] < found.errors[worst] / 2:
        cause = f"within {len(found.runs):,} runs"
    yield (
        f"the tolerance was not reached {cause}: a probability may be off by "
        f"{found.errors[worst]:.2g}. Loosen --risk-tol, or allow more points."
    )
