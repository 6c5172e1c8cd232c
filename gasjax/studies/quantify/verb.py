"""Uncertainty quantification: adaptive single- and multilevel collocation on the simulator."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from gasjax import stochastic
from gasjax.adapt.loop import Stop
from gasjax.deferred import xr
from gasjax.grids.grid import Scheme
from gasjax.messages import log
from gasjax.network.case import curtailable
from gasjax.network.limits import PRESSURE, Observable, limits_of
from gasjax.results.result import create
from gasjax.results.study import Study
from gasjax.results.variables import labels, limit_coordinates, quantity
from gasjax.schema.arguments import whole
from gasjax.schema.units import BAR
from gasjax.stochastic.sampling import Samples
from gasjax.stochastic.statistics import risk_over_time
from gasjax.studies import explain
from gasjax.studies.executors import Scheduler, mapper_for
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    PressureTol,
    as_case,
)
from gasjax.studies.quantify.collocation import Method, collocate
from gasjax.studies.quantify.response import Response

_SAMPLES = 2**15  # of the surrogate


def quantify(
    case: CaseLike,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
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
        pressure_tol: As in `simulate`, on the pressures of the nodes that have limits.
        levels: How many coarser levels lie below the finest (the paper's K).
        reduction: Each level's tolerance over that of the one before (the paper's q).
        rates: The paper's C_H, C_Y, s and μ, taken on trust. By default they are fitted.
        profit: `"mean"` refines by the change of the mean alone, as the paper does.
        stop: `"signed"` stops each sample on the paper's estimate.
        scheme: The time scheme.
        max_points: The most samples that a level may take.
        mesh: Count probabilities on a mesh with this many points per input (the paper's 51),
            rather than on quasi-random points.
        scheduler: The address of a Dask scheduler, a Dask client or a `concurrent.futures`
            executor, to run the batches on.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: A collocation point has no physical solution.
    """
    case = as_case(case)
    options = Options(tol, rtol, pressure_tol, scheme=scheme, stop=stop)
    method = Method(levels, reduction, profit, max_points, rates)
    laws = [entry.distribution for entry in case.inputs]
    draw: dict[str, Any] = {"count": _SAMPLES}
    if mesh is not None:
        draw = {
            "count": whole("mesh", mesh, 1, int(2 ** (22 / max(len(laws), 1)))),
            "method": "mesh",
        }

    with mapper_for(scheduler) as mapper:
        response, found = collocate(case, options, method, mapper)
        shortfall = _shortfall(response)

    log.info("counting violations on the surrogate")
    histories = _histories(response, found)
    risks = _risks(response, found, histories, stochastic.draw(laws, **draw))
    dataset = _dataset(response, found, histories).merge(risks).assign(shortfall)
    dataset.attrs["draw"] = json.dumps(draw)
    recorded = (
        options.recorded(case, "stop", "scheme") | dataclasses.asdict(method) | {"mesh": mesh}
    )
    return create(Study, case, dataset, recorded, _warnings(response, found))


def _shortfall(response: Response) -> dict[str, Any]:
    if not curtailable(response.case):
        return {}
    from gasjax.studies.sweep.shortfall import sampled_shortfall  # slow to import

    return sampled_shortfall(response.adapter)


def _histories(response: Response, found: stochastic.Collocation) -> stochastic.Surrogate:
    series = len(response.columns)
    return found.surrogate.map(lambda terms: terms[:, 1:]).reshape(series, len(response.times))


def _dataset(
    response: Response, found: stochastic.Collocation, histories: stochastic.Surrogate
) -> xr.Dataset:
    def in_units(of: Observable) -> stochastic.Surrogate:
        return histories.map(lambda terms: terms[:, response.rows[of]] / of.size)

    case, by_quantity = response.case, {one: in_units(one) for one in response.ids}
    pressure, errors = (
        by_quantity[PRESSURE],
        _value_errors(response, found)[response.rows[PRESSURE]],
    )
    arrays, metadata = found.surrogate[0].to_arrays()
    points, tolerances, objectives = map(np.array, zip(*response.solved, strict=True))

    def by_level(name: str, meaning: str) -> xr.Variable:
        values = [getattr(level, name) or 0 for level in found.levels]
        return quantity("level", values, "1", meaning)

    variables = {
        "mean": quantity("", found.mean, "1", "mean of the objective"),
        "std": quantity("", found.std, "1", "standard deviation of the objective"),
        "error_estimate": quantity("", found.error_estimate, "1", "error estimate of the mean"),
        "converged": quantity(
            "", found.converged and response.converged, "1", "tolerances are met"
        ),
        "solves": quantity("", response.solves, "1", "runs, those on too coarse a grid included"),
        "pressure_mean": quantity("time node", pressure.mean.T, "bar", "mean pressure"),
        "pressure_std": quantity("time node", pressure.std.T, "bar", "its standard deviation"),
        "pressure_error": quantity("node", errors / BAR, "bar", "its error"),
        "degrees": quantity("term input", arrays["degrees"], "1", "of the orthonormal polynomials"),
        "objective_terms": quantity("term", arrays["coefficients"], "1", "surrogate"),
        **{
            f"{of.name}_terms": quantity(
                f"term {of.dimension} time", own.coefficients, of.unit, "surrogate"
            )
            for of, own in by_quantity.items()
        },
        "point_at": quantity("point input", points, "1", "values of the random inputs"),
        "point_tol": quantity("point", tolerances, "1", "tolerance to which it was solved"),
        "point_objective": quantity("point", objectives, "1", "objective"),
        "level_tol": by_level("tol", "tolerance of the samples"),
        "level_stochastic_tol": by_level("stochastic_tol", "of the sparse grid; 0 if unused"),
        "level_points": by_level("points", "samples"),
        "level_work": by_level("work", "cells times steps"),
    }
    axes = {
        "time": quantity("time", response.times, "s", "time"),
        **{of.dimension: labels(ids) for of, ids in response.ids.items()},
        "input": labels(entry.name for entry in case.inputs),
    }
    attributes = {"surrogate": json.dumps(metadata)}
    if found.rates:
        attributes["rates"] = json.dumps(dataclasses.asdict(found.rates))
    return xr.Dataset(variables, axes, attributes)


def _value_errors(response: Response, found: stochastic.Collocation) -> np.ndarray:
    """Per series, the surrogate's error at its worst time plus the solver's, in SI."""
    errors = found.surrogate_error[1:].reshape(-1, len(response.times)).max(axis=1)
    errors[response.rows[PRESSURE]] += response.pressure_error
    return errors


def _risks(
    response: Response,
    found: stochastic.Collocation,
    histories: stochastic.Surrogate,
    samples: Samples,
) -> xr.Dataset:
    """Each limit is a series of its own, turned so that it is an upper one."""
    limits = limits_of(response.case)
    rows = response.rows_of(limits)
    signs = np.array([one.sign for one in limits])
    series = histories.map(lambda terms: terms.take(rows, axis=1) * signs[:, None])
    upper = signs * np.array([one.threshold for one in limits])

    single, joint, by_time = np.zeros((2, 0)), np.zeros(2), np.zeros((0, len(response.times)))
    if limits:
        doubt = _value_errors(response, found)[rows]
        risk, _, by_time = risk_over_time(series, upper=upper, value_error=doubt, samples=samples)
        single, joint = np.array(risk.above), np.array(risk.joint)
    # Where the probability is level, the time that counts is when the limit is overstepped most.
    likeliest = by_time >= by_time.max(axis=1, keepdims=True)
    critical = np.where(likeliest, series.mean + 2 * series.std, -np.inf).argmax(axis=1)
    return xr.Dataset(
        {
            "violation": quantity("limit", single[0], "1", "probability that it is ever broken"),
            "violation_error": quantity("limit", single[1], "1", "error of that probability"),
            "violation_by_time": quantity("time limit", by_time.T, "1", "probability at a time"),
            "critical_time": quantity("limit", response.times[critical], "s", "time most at risk"),
            "joint_violation": quantity("", joint[0], "1", "probability that any limit is broken"),
            "joint_violation_error": quantity("", joint[1], "1", "error of that probability"),
        },
        limit_coordinates(limits),
    )


def _warnings(response: Response, found: stochastic.Collocation) -> Iterator[str]:
    case = response.case
    if not case.inputs:
        yield "the case has no [[uncertain]] entry, so every probability is 0 or 1."
    yield from explain.backflow_warnings(response.backflow, " in some samples")
    yield from explain.range_warnings(case, response.highest)
    if found.rough:
        names = ", ".join(case.inputs[position].name for position in found.rough)
        yield (
            f"the response is too rough in {names} for polynomials, so the tolerance was not "
            "reached. `gasjax sweep` samples instead, and needs no smoothness."
        )
    elif not found.converged:
        yield f"the tolerance was not reached. {found.message}"
    if not response.converged:
        yield "some samples did not reach their tolerance within the work budget."
