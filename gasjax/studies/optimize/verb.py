"""The cheapest schedule that keeps the limits with a given probability."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.deferred import xr
from gasjax.errors import InputError, SimulationError
from gasjax.messages import log, quietly
from gasjax.network.case import Case, set_points
from gasjax.network.controlled import result_unit
from gasjax.network.display import Display
from gasjax.network.limits import limits_of
from gasjax.results.optimum import InfeasibleError, Optimum
from gasjax.results.result import create
from gasjax.results.study import Study
from gasjax.results.variables import common_unit, labels, limit_coordinates, quantity
from gasjax.schema.arguments import positive, whole
from gasjax.studies import explain
from gasjax.studies.optimize.schedule import Schedule
from gasjax.studies.optimize.search import Search
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.options import DEFAULT_PRESSURE_TOL, CaseLike, Options, PressureTol, as_case
from gasjax.studies.quantify.verb import quantify
from gasjax.studies.sweep.verb import MAX_SAMPLES, sweep

_SAMPLES = 4096, 32768  # the fewest and the most that verify a schedule by default


def optimize(
    case: CaseLike,
    *,
    probability: float | None = None,
    per_limit: bool | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    samples: int | None = None,
    seed: int = 0,
) -> Optimum:
    """Minimise the expected objective over the set points that `[optimize]` frees.

    An interrupt (Ctrl-C) returns the best schedule so far, with `converged` false.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        probability: How likely the limits must hold at all times. The default is the case's.
        per_limit: Ask that of each limit singly, not of all at once. The default is the case's.
        tol: Absolute tolerance on the reported mean.
        rtol: Relative tolerance on it; 1e-4 if neither is given.
        pressure_tol: As in `simulate`, on the pressures that are held against the limits.
        samples: How many fresh runs verify a schedule: by default 4,096, or more if the
            probability is high.
        seed: Of those samples.

    Raises:
        InputError: The case or an option is at fault.
        InfeasibleError: No schedule reaches the probability.
        SimulationError: No schedule has a physical solution.
    """
    case = as_case(case)
    schedule, options = Schedule(case), Options(tol, rtol, pressure_tol)
    assert case.optimize is not None
    required = positive("probability", probability) or case.optimize.probability
    if required > 1:
        raise InputError(f"probability: must be at most 1, not {required:g}. 90 % is 0.9.")
    per_limit = case.optimize.per_limit if per_limit is None else bool(per_limit)
    if samples is None:
        samples = int(np.clip(2 ** np.ceil(np.log2(200 / (1 + 1e-9 - required))), *_SAMPLES))
    count = whole("samples", samples, 64, MAX_SAMPLES) if case.inputs else 1
    whole("seed", seed, 0, 2**32 - 1)

    def verify(candidate: Case, attempt: int) -> Verdict:
        # The steering model's own samples have the seed 0.
        fresh = (seed << 8) + attempt + 1
        runs = sweep(candidate, samples=count, seed=fresh, rtol=1e-2, pressure_tol=pressure_tol)
        return Verdict.of(runs, per_limit)

    def study(candidate: Case) -> Study | None:
        try:
            found = quantify(candidate, tol=tol, rtol=rtol, pressure_tol=pressure_tol)
        except SimulationError:
            return None
        if found.dataset["interrupted"]:
            raise KeyboardInterrupt
        return found

    search = Search(schedule, required, per_limit, pressure_tol, verify)
    before = after = None
    interrupted = False
    with quietly():
        try:
            search.run()
            assert search.best is not None
            log.info("quantifying the new and the old schedule")
            after = study(schedule.case(schedule.admissible(search.best.x)))
            before = study(case)
        except KeyboardInterrupt:
            if search.best is None:
                raise
            interrupted = True

    assert search.best is not None
    found = schedule.case(schedule.admissible(search.best.x))
    dataset = _dataset(search, found, before, after, interrupted)
    recorded = {"probability": required, "per_limit": per_limit, "samples": count, "seed": seed}
    warnings = _warnings(search, after, interrupted)
    result = create(Optimum, found, dataset, recorded | options.recorded(case), warnings)
    if not (result.feasible or interrupted):
        raise InfeasibleError(_obstacles(result, search), result)
    return result


def _dataset(
    search: Search, found: Case, before: Study | None, after: Study | None, interrupted: bool
) -> xr.Dataset:
    assert search.best is not None
    verdict, limits = search.verdict, limits_of(found)
    mean, probability, interval = search.best.cost, search.probability(search.best), (0.0, 1.0)
    risks = np.full((4, len(limits)), np.nan)
    risks[0] = (search.best.extremes > 0).mean(axis=1)
    if verdict:
        mean, probability, interval = verdict.sweep.mean, verdict.probability, verdict.interval
        names = ("violation", "violation_interval", "critical_time")
        risks = np.vstack([verdict.sweep.dataset[name].values.T for name in names])
    feasible = verdict is not None and probability >= search.required
    accurate = bool(after and after.converged and verdict and verdict.sweep.converged)
    optimal = feasible and accurate and search.settled and not interrupted
    risk_before = np.nan
    if before:
        single = before.dataset["violation"].values.max(initial=0.0)
        risk_before = single if search.per_limit else before.joint_violation

    variables = {
        "mean": quantity("", after.mean if after else mean, "1", "mean of the objective"),
        "probability": quantity("", probability, "1", "probability that the limits hold"),
        "probability_interval": quantity("bound", np.array(interval), "1", "at 95 % confidence"),
        "required": quantity("", search.required, "1", "required probability"),
        "feasible": quantity("", feasible, "1", "the simulator confirms it"),
        "optimal": quantity("", optimal, "1", "feasible, at rest, and within the tolerances"),
        "interrupted": quantity("", interrupted, "1", "the search was interrupted"),
        "mean_before": quantity("", before.mean if before else np.nan, "1", "original mean"),
        "probability_before": quantity("", 1 - risk_before, "1", "original probability"),
        "runs": quantity("", search.runs, "1", "runs of the simulator in the search"),
        "gradients": quantity("", search.gradients, "1", "runs with a gradient"),
        "verified_probability": quantity("limit", risks[0], "1", "that it is ever broken"),
        "verified_low": quantity("limit", risks[1], "1", "lower end of its interval"),
        "verified_high": quantity("limit", risks[2], "1", "upper end of its interval"),
        "verified_time_s": quantity("limit", risks[3], "s", "time most at risk"),
        **_schedule_variables(search.schedule.original, found),
    }
    if after is None:
        return xr.Dataset(variables, limit_coordinates(limits))
    own = {key: after.dataset.attrs[key] for key in ("verb", "options", "warnings")}
    return after.dataset.assign(variables).assign_attrs(study=json.dumps(own))


def _schedule_variables(original: Case, found: Case) -> dict[str, Any]:
    assert original.optimize is not None
    rows = []
    for id in (control.compressor for control in original.optimize.controls):
        old, new = set_points(original)[id], set_points(found)[id]
        unit, size = result_unit(found.compressors[id])
        times = np.union1d(old.times, new.times)
        rows += [(id, t, float(old.at(t)) / size, float(new.at(t)) / size, unit) for t in times]
    ids, times, before, after, units = map(np.array, zip(*rows, strict=True))
    return {
        "schedule_compressor": ("knot", labels(ids)),
        "schedule_time_s": quantity("knot", times, "s", "time"),
        "schedule_before": quantity(
            "knot", before, common_unit(units), "original set point, in `schedule_unit`"
        ),
        "schedule_after": quantity(
            "knot", after, common_unit(units), "new set point, in `schedule_unit`"
        ),
        "schedule_unit": ("knot", labels(units)),
    }


def _warnings(search: Search, after: Study | None, interrupted: bool) -> Iterator[str]:
    verdict, case = search.verdict, search.schedule.original
    if interrupted:
        state = "" if verdict else " Its cost and probability are rough, and not verified."
        yield f"interrupted: this is the best schedule so far.{state}"
    elif not search.settled and verdict and verdict.probability >= search.required:
        yield "the search did not come to rest, so a better schedule may exist."
    if not limits_of(case):
        yield "the case has no limits, so nothing keeps the compressors from idling."
    if not case.horizon:
        yield "the horizon is 0 s, so nothing has a cost. Give it a length, such as 1 h."
    if verdict and (failed := verdict.sweep.failed):
        yield f"{failed:,} of the {verdict.samples:,} samples that verify it have no solution."
    if verdict and not verdict.sweep.converged:
        yield "the samples that verify it miss their tolerance within the work budget."
    if after and (cut := after.total_unserved).probability:
        yield (
            f"this schedule curtails {cut.mean_kg:,.0f} kg on average, which costs nothing in the "
            'objective. To avoid that, give those nodes a "pressure_min" above their floors.'
        )
    if after:
        notes = set(after.case.notes)
        yield from (w for w in after.warnings if w not in notes and "[[uncertain]]" not in w)
    elif verdict and not interrupted:
        yield "some inputs have no solution under this schedule. The mean is that of the samples."
    if (
        verdict
        and verdict.interval[0] < 2 * search.required - 1
        and search.required <= verdict.probability
    ):
        yield (
            f"{verdict.samples:,} samples show only that the probability is above "
            f"{verdict.interval[0]:.5f}. Ask for more samples."
        )


def _obstacles(result: Optimum, search: Search) -> str:
    shown, broken = Display(result.case), result.limits.query("probability > 0")
    lines = [
        f'  "{row.id}" {shown.side(row)}: probability {row.probability:.3g}, '
        f"most likely at {explain.hours(row.time_s)}"
        for row in broken.head(8).itertuples()
    ]
    if search.verdict and (failed := search.verdict.sweep.failed):
        lines.append(f"  {failed:,} of {search.verdict.samples:,} samples have no solution")
    return "\n".join(
        [
            f"no schedule was found that keeps the limits with probability {result.required:g}. "
            f"The best reaches {result.probability:.3g}. In the way:",
            *lines,
            "Widen the controls' bounds, free earlier times, or relax these limits.",
        ]
    )
