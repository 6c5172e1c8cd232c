"""Uncertainty quantification: adaptive single- and multilevel collocation on the simulator."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from gasjax import stochastic
from gasjax.adapt.loop import Stop, Tolerance
from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.network import Case
from gasjax.solver.grid import Scheme
from gasjax.stochastic.sampling import Samples
from gasjax.stochastic.statistics import risk_over_time
from gasjax.studies import explain
from gasjax.studies.executors import Scheduler, mapper_for
from gasjax.studies.limits import limit_coordinates, limited_nodes, limits_of
from gasjax.studies.options import (
    BAR,
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    adapter_for,
    as_case,
    log,
    one_of,
    positive,
    tolerance_of,
    whole,
)
from gasjax.studies.result import labels, quantity
from gasjax.studies.sampler import SOLVER_SHARE, Sampler
from gasjax.studies.study import Study

MAX_LEVELS, MAX_POINTS = 6, 20_000
_NOISE = 0.25  # of its pressure tolerance: how far samples on different grids scatter
_SAMPLES = 2**15  # of the surrogate


def quantify(
    case: CaseLike,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: float | Literal["off"] | None = DEFAULT_PRESSURE_TOL,
    levels: int = 0,
    reduction: float = 0.5,
    rates: stochastic.Rates | None = None,
    profit: Literal["safe", "mean"] = "safe",
    stop: Stop = "safeguarded",
    scheme: Scheme = "box2",
    max_points: int = 2000,
    mesh: int | None = None,
    scheduler: Scheduler = None,
) -> Study:
    """The mean of the objective, and the probability that each limit is broken.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        tol: Absolute tolerance on the mean.
        rtol: Relative tolerance on it; 1e-4 if neither is given.
        pressure_tol: In bar, on the pressures of the nodes that have limits. `"off"` sets none.
        levels: How many coarser levels lie below the finest (the paper's K).
        reduction: Each level's tolerance over that of the one before (the paper's q).
        rates: The paper's C_H, C_Y, s and μ, taken on trust. By default they are fitted.
        profit: `"mean"` refines by the change of the mean alone, as the paper does.
        stop: `"signed"` stops each sample on the paper's estimate.
        scheme: The time scheme.
        max_points: The limit on the samples of a level.
        mesh: Count probabilities on a mesh with this many points per input (the paper's 51),
            rather than on quasi-random points.
        scheduler: The address of a Dask scheduler, a Dask client or a `concurrent.futures`
            executor, to run the batches on.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: A collocation point has no physical solution.
    """
    case = as_case(case)
    tolerance = tolerance_of(tol, rtol, pressure_tol)
    whole("levels", levels, 0, MAX_LEVELS)
    whole("max_points", max_points, 1, MAX_POINTS)
    one_of("profit", profit, ("safe", "mean"))
    if not 0 < (positive("reduction", reduction) or 0) < 1:
        raise InputError(f"reduction: must lie between 0 and 1, not {reduction}.")
    laws = [entry.distribution for entry in case.inputs]
    draw: dict[str, Any] = {"count": _SAMPLES}
    if mesh is not None:
        draw = {
            "count": whole("mesh", mesh, 1, int(2 ** (22 / max(len(laws), 1)))),
            "method": "mesh",
        }
    method: dict[str, Any] = {
        "levels": levels,
        "reduction": reduction,
        "profit": profit,
        "max_points": max_points,
    }

    with mapper_for(scheduler) as mapper:
        settings = {"scheme": scheme, "stop": stop, "mapper": mapper}
        sampler, found = collocate(case, tolerance, settings, rates=rates, **method)

    log.info("counting violations on the surrogate")
    histories = _histories(sampler, found)
    risks = _risks(sampler, found, histories, stochastic.draw(laws, **draw))
    dataset = _dataset(sampler, found, histories).merge(risks)
    dataset.attrs["draw"] = json.dumps(draw)
    options = {"tol": tol, "rtol": rtol, "pressure_tol": pressure_tol or "off", **method}
    options |= {"stop": stop, "scheme": scheme, "mesh": mesh}
    options |= {"rates": rates and dataclasses.asdict(rates)}
    return Study._create(case, dataset, options, _warnings(sampler, found))


def collocate(
    case: Case, tolerance: Tolerance, settings: dict[str, Any] | None = None, **method: Any
) -> tuple[Sampler, stochastic.Collocation]:
    """`settings` are those of `adapter_for`, and `method` those of `stochastic.multilevel`."""
    laws, watched = [entry.distribution for entry in case.inputs], set(limited_nodes(case))
    adapter = adapter_for(case, watched=watched, **settings or {})
    coarsest = method.get("reduction", 1.0) ** -method.get("levels", 0)
    sampler = Sampler(adapter, tolerance, coarsest, getattr(method.get("rates"), "c_h", 1.0))
    per_output = _per_output(sampler, tolerance)

    def solve(tol: float) -> stochastic.Collocation:
        return stochastic.multilevel(
            sampler,
            laws,
            tol=tol,
            surrogate_tol=np.where(per_output > 0, (1 - SOLVER_SHARE) * per_output, np.inf),
            noise=_NOISE * SOLVER_SHARE * per_output,
            progress=lambda step: log.info(
                f"level {step.level}: {step.points} points, error {step.error_estimate:.1e}"
            ),
            **method,
        )

    found = solve(sampler.tol)
    # A relative tolerance was turned into an absolute one before the mean was known.
    if found.converged and found.error_estimate > (tol := sampler.bound(found.mean)):
        sampler.tol = 0.9 * tol
        found = solve(sampler.tol)
    return sampler, found


def _per_output(sampler: Sampler, tolerance: Tolerance) -> np.ndarray:
    """The tolerance on each output that has a limit, and zero for the others.

    A power is held to the same share of its limit as a pressure of 50 bar.
    """
    case, pressure = sampler.case, tolerance.pressure or 0.0
    limited = set(limited_nodes(case))
    series = [pressure * (id in limited) for id in sampler.nodes]
    series += [10 * pressure / (50 * BAR) * (u.power_max or 0) for u in case.compressors.values()]
    return np.append(0.0, np.repeat(series, len(sampler.times)))


def _histories(sampler: Sampler, found: stochastic.Collocation) -> stochastic.Surrogate:
    series = len(sampler.nodes) + len(sampler.case.compressors)
    return found.surrogate.map(lambda terms: terms[:, 1:]).reshape(series, len(sampler.times))


def _dataset(
    sampler: Sampler, found: stochastic.Collocation, histories: stochastic.Surrogate
) -> xr.Dataset:
    case, count = sampler.case, len(sampler.nodes)
    pressure = histories.map(lambda pascal: pascal[:, :count] / BAR)
    power = histories.map(lambda watt: watt[:, count:] / 1000)
    arrays, metadata = found.surrogate[0].to_arrays()
    points, tolerances, objectives = map(np.array, zip(*sampler.solved, strict=True))

    def by_level(name: str, meaning: str) -> xr.Variable:
        values = [getattr(level, name) or 0 for level in found.levels]
        return quantity("level", values, "1", meaning)

    variables = {
        "mean": quantity("", found.mean, "1", "mean of the objective"),
        "std": quantity("", found.std, "1", "standard deviation of the objective"),
        "error_estimate": quantity("", found.error_estimate, "1", "error estimate of the mean"),
        "converged": quantity("", found.converged and sampler.converged, "1", "tolerances are met"),
        "solves": quantity("", sampler.solves, "1", "runs, those on too coarse a grid included"),
        "pressure_mean": quantity("time node", pressure.mean.T, "bar", "mean pressure"),
        "pressure_std": quantity("time node", pressure.std.T, "bar", "its standard deviation"),
        "pressure_error": quantity(
            "node", _value_errors(sampler, found)[:count] / BAR, "bar", "its error"
        ),
        "degrees": quantity("term input", arrays["degrees"], "1", "of the orthonormal polynomials"),
        "objective_terms": quantity("term", arrays["coefficients"], "1", "surrogate"),
        "pressure_terms": quantity("term node time", pressure.coefficients, "bar", "surrogate"),
        "power_terms": quantity("term compressor time", power.coefficients, "kW", "surrogate"),
        "point_at": quantity("point input", points, "1", "values of the random inputs"),
        "point_tol": quantity("point", tolerances, "1", "tolerance to which it was solved"),
        "point_objective": quantity("point", objectives, "1", "objective"),
        "level_tol": by_level("tol", "tolerance of the samples"),
        "level_stochastic_tol": by_level("stochastic_tol", "of the sparse grid; 0 if unused"),
        "level_points": by_level("points", "samples"),
        "level_work": by_level("work", "cells times steps"),
    }
    axes = {
        "time": quantity("time", sampler.times, "s", "time"),
        "node": labels(sampler.nodes),
        "compressor": labels(case.compressors),
        "input": labels(entry.name for entry in case.inputs),
    }
    attributes = {"surrogate": json.dumps(metadata)}
    if found.rates:
        attributes["rates"] = json.dumps(dataclasses.asdict(found.rates))
    return xr.Dataset(variables, axes, attributes)


def _value_errors(sampler: Sampler, found: stochastic.Collocation) -> np.ndarray:
    """Per series, the surrogate's error at its worst time plus the solver's, in SI."""
    errors = found.surrogate_error[1:].reshape(-1, len(sampler.times)).max(axis=1)
    errors[: len(sampler.nodes)] += sampler.pressure_error
    return errors


def _risks(
    sampler: Sampler,
    found: stochastic.Collocation,
    histories: stochastic.Surrogate,
    samples: Samples,
) -> xr.Dataset:
    """Each limit is a series of its own, turned so that it is an upper one."""
    case, limits = sampler.case, limits_of(sampler.case)
    row = {id: k for k, id in enumerate(sampler.nodes)}
    first_power = len(sampler.nodes) - len(case.nodes)
    rows = [first_power + one.column if one.kind == "power_max" else row[one.id] for one in limits]
    signs = np.array([one.sign for one in limits])
    series = histories.map(lambda terms: terms.take(rows, axis=1) * signs[:, None])
    upper = signs * np.array([one.threshold for one in limits])

    single, joint, by_time = np.zeros((2, 0)), (0.0, 0.0), np.zeros((0, len(sampler.times)))
    if limits:
        doubt = _value_errors(sampler, found)[rows]
        risk, _, by_time = risk_over_time(series, upper=upper, value_error=doubt, samples=samples)
        single, joint = risk.above, risk.joint  # type: ignore[assignment]
    # Where the probability is level, the time that counts is when the limit is overstepped most.
    likeliest = by_time >= by_time.max(axis=1, keepdims=True)
    critical = np.where(likeliest, series.mean + 2 * series.std, -np.inf).argmax(axis=1)
    return xr.Dataset(
        {
            "violation": quantity("limit", single[0], "1", "probability that it is ever broken"),
            "violation_error": quantity("limit", single[1], "1", "error of that probability"),
            "violation_by_time": quantity("time limit", by_time.T, "1", "probability at a time"),
            "critical_time": quantity("limit", sampler.times[critical], "s", "time most at risk"),
            "joint_violation": quantity("", joint[0], "1", "probability that any limit is broken"),
            "joint_violation_error": quantity("", joint[1], "1", "error of that probability"),
        },
        limit_coordinates(limits),
    )


def _warnings(sampler: Sampler, found: stochastic.Collocation) -> Iterator[str]:
    case = sampler.case
    if not case.inputs:
        yield "the case has no [[uncertain]] entry, so every probability is 0 or 1."
    yield from explain.backflow_warnings(sampler.backflow, " in some samples")
    yield from explain.range_warnings(case, sampler.highest)
    if found.rough:
        names = ", ".join(case.inputs[position].name for position in found.rough)
        yield (
            f"the response is too rough in {names} for polynomials, so the tolerance was not "
            "reached. `gasjax sweep` samples instead, and needs no smoothness."
        )
    elif not found.converged:
        yield f"the tolerance was not reached. {found.message}"
    if not sampler.converged:
        yield "some samples did not reach their tolerance within the work limit."
