"""The method "sampling": a census of all outcomes, and polynomials fitted to its runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.adapt.loop import Adapter
from gasjax.errors import SimulationError
from gasjax.network.case import copula_of, curtailable
from gasjax.network.checks.levels import COARSEST
from gasjax.network.display import chance
from gasjax.network.limits import PRESSURE, limited
from gasjax.network.outages import NO_OUTAGE
from gasjax.results.variables import quantity
from gasjax.solver.system import controls_of
from gasjax.stochastic import regression
from gasjax.stochastic.population import Population, occurrences
from gasjax.stochastic.result import Level
from gasjax.studies import explain
from gasjax.studies.options import Options
from gasjax.studies.quantify.findings import COUNTED, Findings, Risks
from gasjax.studies.quantify.goal import Goal
from gasjax.studies.quantify.histories import Histories
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.quantify.runs import Run
from gasjax.studies.quantify.survey import State, Survey, Wishes
from gasjax.studies.sweep.shortfall import shortfall_variables

_BASE, _PER_INPUT = 48, 4  # runs that are spread evenly
_PER_OUTAGE = 32
_UNSEEN = 0.1  # of the tolerance: no error is stated as less, since no run may have met an event
_TIMES, _FEW_TIMES = 400, 96  # that are kept of a small network, and of a large one
_POOR = 0.1  # of the variance: polynomials that miss more get a warning


def by_sampling(
    adapter: Adapter, options: Options, goal: Goal, earlier: list[Run], most_runs: int
) -> Findings:
    """From the adapter's grid, and with what `earlier` runs have shown."""
    case, times = adapter.discretiser.case, adapter.grid.times
    gauge = Gauge(adapter.discretiser)
    stride = 1 + len(times) // (_TIMES if len(case.nodes) < 100 else _FEW_TIMES)
    kept = Histories(case, np.union1d(times[::stride], times[-1]))
    strictness = None
    if options.pressure_tol != "auto" and (bound := options.tolerance.pressure):
        strictness = COARSEST / bound * np.isin(list(case.nodes), limited(case, PRESSURE))
    insists = bool(options.tol or options.rtol)
    wishes = Wishes(
        lambda values: np.full(len(values), goal.absolute),
        options.tolerance,
        insists,
        strictness,
        most_runs,
    )
    joint = len(gauge.limits)

    def tell(state: State) -> str:
        risk, error = state.census.probabilities.values[joint], state.errors[joint]
        return f"P(any limit broken) {chance(risk, error)}"

    survey = Survey(adapter, gauge, kept, wishes, tell)
    base = _BASE + sum(_PER_OUTAGE if one.outage else _PER_INPUT for one in case.inputs)
    interrupted = False
    try:
        state = survey.run(Population.of(copula_of(case), COUNTED), base, earlier, explores=True)
    except KeyboardInterrupt:
        if survey.state is None:
            raise
        state, interrupted = survey.state, True
    _require_a_solution(adapter, state.runs)

    census, runs = state.census, state.runs
    (means, spreads), tolerance = census.moments, survey.mean_tolerance(census)
    errors = np.maximum(state.errors, _UNSEEN * goal.absolute)
    values, surrogate, misses = census.probabilities.values, *_polynomials(state, kept)
    surrogate.coefficients[0, 0] = means.values[0]
    nodes = kept.rows[PRESSURE]
    exact, enough = survey.meets(state), len(runs) >= base
    work = len(runs) * len(adapter.grid.times) * max(adapter.grid.cells.sum(), 1)
    warnings = [*_about_runs(adapter, state), *_about_polynomials(surrogate, misses, kept)]
    if not interrupted:
        warnings += _about_tolerances(state, exact and enough, tolerance, insists)
    if is_rough := survey.is_rough(state) and not interrupted:
        warnings.append(
            "the tolerance on the pressures was not reached within the work budget. Loosen it."
        )
    mean_holds = state.mean_error <= tolerance or not insists
    highest = np.max([run.extremes[1] for run in runs if run.extremes is not None], axis=0)
    return Findings(
        "sampling",
        adapter,
        kept,
        surrogate,
        float(means.values[0]),
        float(spreads[0]),
        state.mean_error,
        misses[nodes].max(axis=1) + state.check.pressures[kept.columns[nodes]],
        risks_of(state, errors, joint, kept),
        [(run.y, tolerance / 2, run.amounts[0]) for run in runs],
        adapter.solves,
        (Level(tolerance / 2, None, len(runs), float(work)),),
        exact and enough and mean_holds and not (interrupted or is_rough),
        warnings,
        highest[: len(case.nodes)],
        interrupted,
        variables=_variables(adapter, state, values[joint + 1 :], errors[joint + 1 :]),
    )


def risks_of(
    state: State, errors: Float[np.ndarray, " event"], count: int, kept: Histories
) -> Risks:
    """Of the `count` limits. The runs that break one split its probability by time and by cause."""
    values, population = state.census.probabilities.values[: count + 1], state.census.population
    sudden = occurrences(population.copula)
    then, parts = np.zeros((count, len(kept.times))), np.zeros((count, len(sudden) + 1))
    ever = np.zeros(count)
    for run, weight in zip(state.runs, state.census.run_weights, strict=True):
        ever[run.broken] += weight
        then[run.broken] += weight * run.when
        parts[run.broken, :-1] += weight * (sudden & (run.y < NO_OUTAGE))
        parts[run.broken, -1] += weight * np.isnan(run.margins[run.broken])
    scale = (values[:-1] / np.where(ever > 0, ever, 1.0))[:, None]
    return Risks(values, errors[: count + 1], scale * then, scale * parts)


def _require_a_solution(adapter: Adapter, runs: list[Run]) -> None:
    if not any(run.histories is not None for run in runs):
        case = adapter.discretiser.case
        (solution,) = adapter.run(controls_of(case), runs[0].y[None])
        raise SimulationError(
            f"no sample has a physical solution. At {explain.describe_point(case, runs[0].y)}, "
            + explain.describe_failure(case, solution)
        )


def _polynomials(
    state: State, kept: Histories
) -> tuple[stochastic.Surrogate, Float[np.ndarray, "series time"]]:
    """Through the runs that have a solution; and how far they miss the histories."""
    census = state.census
    full = [k for k, run in enumerate(state.runs) if run.histories is not None]
    values = np.empty((len(full), 1 + kept.columns.size * kept.times.size))
    for row, run in zip(values, (state.runs[k] for k in full), strict=True):
        row[0], row[1:] = run.amounts[0], np.asarray(run.histories).ravel()
    germs, weights = census.population.germs[census.numbers[full]], census.run_weights[full]
    surrogate, misses = regression.fit(census.population.copula.germs, germs, weights, values)
    return surrogate, misses[1:].reshape(-1, len(kept.times))


def _variables(
    adapter: Adapter, state: State, values: np.ndarray, errors: np.ndarray
) -> dict[str, Any]:
    """From the events after those of the limits."""
    void = min(values[-1], state.census.probabilities.values[-len(values) - 1])  # of any violation
    variables = {"no_solution": quantity("", void, "1", "probability that there is none")}
    if ids := curtailable(adapter.discretiser.case):
        means = state.census.moments[0]
        by_node = np.maximum(means.values[1:-1], 0)
        amounts = np.append(by_node, by_node.sum()), means.errors[1:]
        cut, chances = [
            (value, np.clip(value[:, None] + np.outer(error, [-1, 1]), 0, most))
            for (value, error), most in ((amounts, None), ((values[:-1], errors[:-1]), 1))
        ]
        variables |= shortfall_variables(ids, cut, chances, len(state.runs))
    return variables


def _about_runs(adapter: Adapter, state: State) -> Iterator[str]:
    case = adapter.discretiser.case
    if failed := [run for run in state.runs if not run.ok]:
        (solution,) = adapter.run(controls_of(case), failed[0].y[None])
        why = explain.describe_failure(case, solution).splitlines()[0] if not solution.ok else ""
        yield (
            f"with probability {state.census.probabilities.values[-1]:.2g} there is no solution; "
            f"at {explain.describe_point(case, failed[0].y)}, {why} Such outcomes count as "
            "violations, and are left out of the mean and the standard deviation."
        )
    spans = (explain.backflow(case, outcome.solution) for outcome in state.check.outcomes)
    backflow = {id: own for some in spans for id, own in some.items()}
    yield from explain.backflow_warnings(backflow, " in some samples")


def _about_polynomials(
    surrogate: stochastic.Surrogate, misses: np.ndarray, kept: Histories
) -> Iterator[str]:
    rows = kept.of_limits[kept.of_limits < kept.rows[PRESSURE].stop]
    explained = surrogate.variance[1:].reshape(misses.shape)[rows].sum()
    missed = np.square(misses[rows]).sum()
    if missed > _POOR * (explained + missed) and misses[rows].max() > COARSEST:
        yield (
            f"the surrogate misses {missed / (explained + missed):.0%} of the variance of the "
            "pressures, so bands, densities and Sobol indices are rough; the probabilities and the "
            "mean do not rest on it. `gasjax sweep` gives the samples themselves."
        )


def _about_tolerances(state: State, exact: bool, tolerance: float, insists: bool) -> Iterator[str]:
    if not exact:
        worst = state.errors.argmax()
        cause = "on any grid within the work budget"
        if state.blur[worst] < state.errors[worst] / 2:
            cause = f"within {len(state.runs):,} runs"
        yield (
            f"the tolerance was not reached {cause}: a probability may be off by "
            f"{state.errors[worst]:.2g}. Loosen --risk-tol, or allow more points."
        )
    if state.mean_error > tolerance:
        error = f"{state.mean_error:.2g}"
        yield (
            f"the tolerance on the mean was not reached: its error is {error}. Loosen it."
            if insists
            else f"the mean's error is {error}. Give --rtol to spend more runs on it."
        )
