"""The cheapest schedule that keeps the limits with a given probability."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax.deferred import xr
from gasjax.errors import InputError, SimulationError
from gasjax.messages import log, quietly
from gasjax.network.case import Case, controlled, settings_of
from gasjax.network.goals import sense_of
from gasjax.network.limits import Limit, limits_of
from gasjax.results.optimum import InfeasibleError, Optimum
from gasjax.results.result import create
from gasjax.results.study import Study
from gasjax.results.variables import (
    common_unit,
    in_force,
    labels,
    limit_coordinates,
    moment_variables,
    quantity,
)
from gasjax.schema.arguments import positive, whole
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.gas_range import BeyondFit, widens_fit
from gasjax.studies.optimize.configurations import ConfigurationSearch
from gasjax.studies.optimize.remarks import obstacles, warnings_on
from gasjax.studies.optimize.search import Search
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    MAX_SAMPLES,
    CaseLike,
    Options,
    PressureTol,
    as_case,
)
from gasjax.studies.quantify.verb import quantify
from gasjax.studies.schedules.cuts import held_limits
from gasjax.studies.schedules.runs import Work
from gasjax.studies.schedules.schedule import Schedule
from gasjax.studies.schedules.under_way import looks_ahead

_ROUGH_RISK = 0.02  # the tolerance on the probability of the old schedule, and of one that fails
_SAMPLES = 4096, 32768  # the fewest and the most that verify a schedule by default


@widens_fit
@placed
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
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Optimum:
    """Minimise the expected cost, or maximise the hydrogen fed, over what `[optimize]` frees.

    A demand that is cut breaks a limit, unless the objective has an `unserved_price`. The schedule
    leaves as much gas as `end_linepack` asks, and none that would break a limit when it arrives.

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
        scheduler: As in `sweep`, for the runs.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case or an option is at fault.
        InfeasibleError: No schedule reaches the probability.
        SimulationError: No schedule has a physical solution.
    """
    case, options = as_case(case), Options(tol, rtol, pressure_tol)
    if case.optimize is None:
        raise InputError(
            "the case has no [optimize] table. Add one, with [[optimize.controls]] that name "
            "a compressor, the times at which it is free, and its min and max."
        )
    if not case.horizon:
        raise InputError(
            "the horizon is 0 s, so nothing has a cost. For the best steady state, give it a "
            'length, such as "1 h", and free the time "0 h" alone.'
        )
    required = positive("probability", probability) or case.optimize.probability
    if required > 1:
        raise InputError(f"probability: must be at most 1, not {required:g}. 90 % is 0.9.")
    per_limit = case.optimize.per_limit if per_limit is None else bool(per_limit)
    if (required, per_limit) != (case.optimize.probability, case.optimize.per_limit):
        # So that a saved case says what its schedule was made for.
        case = case.replace(optimize={"probability": required, "per_limit": per_limit})
    if samples is None:
        samples = int(np.clip(2 ** np.ceil(np.log2(200 / (1 + 1e-9 - required))), *_SAMPLES))
    count = whole("samples", samples, 64, MAX_SAMPLES) if case.inputs else 1
    whole("seed", seed, 0, 2**32 - 1)

    def study(scheduled: Case, risk_tol: float | None = None) -> Study | None:
        try:
            found = quantify(
                scheduled, risk_tol=risk_tol, tol=tol, rtol=rtol, pressure_tol=pressure_tol
            )
        except SimulationError:
            return None
        if found.dataset["interrupted"]:
            raise KeyboardInterrupt
        return found

    choice = ConfigurationSearch(case, lambda own: Search(Schedule(own), options, count, seed))
    before = after = None
    interrupted = False
    with quietly():
        try:
            choice.run()
            search = choice.search
            assert search.best is not None
            log.info("quantifying the new and the old schedule")
            is_safe = search.best.verdict and search.passes(search.best.verdict)
            rough = options.tolerance.pressure and _ROUGH_RISK
            after = study(search.case(search.best), None if is_safe else rough)
            if after and (reached := after.case.gas.fit_includes[len(case.gas.fit_includes) :]):
                raise BeyondFit(*reached)
            before = study(case, rough)
        except KeyboardInterrupt:
            if choice.search.best is None:
                raise
            interrupted = True

    search = choice.search
    assert search.best is not None
    found = search.case(search.best)
    dataset = _dataset(search, choice.work, found, before, after, interrupted)
    recorded: dict[str, Any] = {"probability": required, "per_limit": per_limit}
    recorded |= {"samples": count, "seed": seed}
    warnings = warnings_on(search, before, after, interrupted)
    recorded |= options.recorded(case) | (
        {"pressure_tol": "auto"} if pressure_tol == "auto" else {}
    )
    result = create(Optimum, found, dataset, recorded, warnings)
    if not (result.feasible or interrupted):
        raise InfeasibleError(obstacles(result, search), result)
    return result


def _dataset(
    search: Search,
    work: Work,
    found: Case,
    before: Study | None,
    after: Study | None,
    interrupted: bool,
) -> xr.Dataset:
    assert search.best is not None
    verified = search.best.verdict is not None
    verdict = search.best.verdict or search.verifier.roughly(search.best.x, search.best.plan)
    limits, held = limits_of(found), held_limits(found)
    probability, every = verdict.probability, verdict.risks.copy()
    risks, cuts = np.split(every, [len(limits)], axis=1)
    interval = verdict.interval if verified else (0.0, 1.0)
    if not verified:
        every[1:] = np.nan
    elif after:  # so that both name the same time
        critical = after.dataset["critical_time"].values
        risks[3] = np.where(after.dataset["violation"].values > 0, critical, risks[3])
    feasible = verified and search.passes(verdict)
    accurate = bool(after and after.converged and (not before or before.converged))
    accurate &= verdict.converged and verdict.confirms(search.goal.level)
    accurate &= not (after and verdict.is_refuted_by(after, search.goal.per_limit))
    optimal = feasible and accurate and search.best.settled and not interrupted
    risk_before = np.nan
    if before and (len(held) > len(limits) or looks_ahead(found, held)):  # a study counts neither
        risk_before = 1 - search.original.probability
    elif before:
        single = before.dataset["violation"].values.max(initial=0.0)
        risk_before = single if search.goal.per_limit else before.joint_violation

    first, last = verdict.linepack[:, 0]
    variables = {
        "probability": quantity("", probability, "1", "probability that the limits hold"),
        "probability_interval": quantity("bound", np.array(interval), "1", "confidence interval"),
        "required": quantity("", search.goal.level, "1", "required probability"),
        "feasible": quantity("", feasible, "1", "the simulator confirms it"),
        "optimal": quantity("", optimal, "1", "feasible, at rest, and within the tolerances"),
        "interrupted": quantity("", interrupted, "1", "the search was interrupted"),
        "mean_before": quantity("", before.mean if before else np.nan, "1", "original mean"),
        "probability_before": quantity("", 1 - risk_before, "1", "original probability"),
        "runs": quantity("", work.runs, "1", "runs of the simulator in the search"),
        "gradients": quantity("", work.gradients, "1", "runs with a gradient"),
        "linepack_initial": quantity("", first, "kg", "mean linepack at the start"),
        "linepack_final": quantity("", last, "kg", "mean linepack at the horizon"),
        "negative_energy": quantity(
            "", verdict.returned.sum(), "kWh", "mean work of negative power"
        ),
        "verified_probability": quantity("limit", risks[0], "1", "that it is ever broken"),
        "verified_low": quantity("limit", risks[1], "1", "lower end of its interval"),
        "verified_high": quantity("limit", risks[2], "1", "upper end of its interval"),
        "verified_time_s": quantity("limit", risks[3], "s", "time most at risk"),
        **_cut_variables(held[len(limits) :], cuts),
        **_schedule_variables(search.schedule.original, found),
    }
    if after is None:
        mean = sense_of(found.objective) * verdict.mean
        variables |= moment_variables(mean, np.nan, is_conditional=bool(verdict.failed))
        return xr.Dataset(variables, limit_coordinates(limits))
    own = {key: after.dataset.attrs[key] for key in ("verb", "options", "warnings")}
    return after.dataset.assign(variables).assign_attrs(study=json.dumps(own))


def _cut_variables(floors: list[Limit], risks: Float[np.ndarray, "4 floor"]) -> dict[str, Any]:
    if not floors:
        return {}
    values = in_force(floors, risks[3])
    return {
        "cut_id": ("cut", labels(floor.id for floor in floors)),
        "cut_value": quantity("cut", values, "bar", "its floor, when most at risk"),
        "cut_probability": quantity("cut", risks[0], "1", "that it ever is"),
        "cut_low": quantity("cut", risks[1], "1", "lower end of its interval"),
        "cut_high": quantity("cut", risks[2], "1", "upper end of its interval"),
        "cut_time_s": quantity("cut", risks[3], "s", "time most at risk"),
    }


def _schedule_variables(original: Case, found: Case) -> dict[str, Any]:
    rows, was, becomes = [], settings_of(original), settings_of(found)
    followers = [id for id in was if was[id].series != becomes[id].series]
    for id in dict.fromkeys([*controlled(original), *followers]):
        old, new, (unit, size) = was[id].series, becomes[id].series, becomes[id].unit
        states = [getattr(case.compressors.get(id), "running", None) for case in (original, found)]
        switches = [time for own in states if own for time in own.times[1:]]
        for t in np.unique([*old.times, *new.times, *switches]):
            running = (bool(own.at(t)) if own else True for own in states)
            rows.append((id, t, float(old.at(t)) / size, float(new.at(t)) / size, unit, *running))
    ids, times, before, after, units, ran, runs = map(np.array, zip(*rows, strict=True))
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
        "schedule_ran": quantity("knot", ran, "1", "it was on from then, originally"),
        "schedule_runs": quantity("knot", runs, "1", "it is on from then"),
    }
