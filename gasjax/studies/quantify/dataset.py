"""What either method finds, and the dataset of a study."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.adapt.goal import ErrorGoal
from gasjax.adapt.loop import Discretisation
from gasjax.deferred import xr
from gasjax.ensemble.histories import Histories
from gasjax.network.case import copula_of
from gasjax.network.limits import PRESSURE, Limit, Observable, limits_of, shifts
from gasjax.results.variables import labels, limit_coordinates, moment_variables, quantity
from gasjax.solver.solution import Solution
from gasjax.stochastic.result import Level
from gasjax.stochastic.surrogate import of_inputs

COUNTED = 2**15  # points on which a surrogate is counted at first


class Risks(NamedTuple):
    """Of each limit, and last of any."""

    values: Float[np.ndarray, " event"]
    errors: Float[np.ndarray, " event"]
    by_time: Float[np.ndarray, "limit time"]
    errors_by_time: Float[np.ndarray, "limit time"]
    # The parts of each limit's probability in which an input's outage happens, and last in which
    # it breaks only because the solution ends.
    parts: Float[np.ndarray, "limit part"] | None = None


@dataclasses.dataclass
class StudyData:
    """In SI."""

    method: Literal["collocation", "sampling"]
    on: Discretisation
    goal: ErrorGoal
    kept: Histories
    surrogate: stochastic.Surrogate  # in the germs: the objective, and then the histories
    objective_error: float  # of the surrogate
    mean: float
    std: float
    error: float  # of the mean
    history_error: Float[np.ndarray, " series"]  # of the surrogate and the grid together
    risks: Risks
    solved: list[tuple[np.ndarray, float, float]]  # point, tolerance, objective
    solves: int
    levels: tuple[Level, ...]
    converged: bool
    warnings: list[str]
    highest: Float[np.ndarray, " node"]  # the pressures of all runs
    solutions: list[Solution]  # a few, on the last grid
    interrupted: bool = False
    is_conditional: bool = False  # the moments are those of the outcomes that have a solution
    rates: stochastic.Rates | None = None
    draw: dict[str, Any] = dataclasses.field(default_factory=lambda: {"count": COUNTED})
    variables: dict[str, Any] = dataclasses.field(default_factory=dict)  # further ones


def histories_of(surrogate: stochastic.Surrogate, kept: Histories) -> stochastic.Surrogate:
    return surrogate.map(lambda terms: terms[:, 1:]).reshape(len(kept.columns), len(kept.times))


def as_upper(
    histories: stochastic.Surrogate, kept: Histories, limits: Sequence[Limit]
) -> stochastic.Surrogate:
    """What each limit bounds, less its `shifts`, and turned so that it is an upper one."""
    signs = np.array([one.sign for one in limits])[:, None]
    moved = np.multiply.outer(~histories.degrees.any(axis=1), shifts(limits, kept.times).T)
    return histories.map(lambda terms: (terms.take(kept.of_limits, axis=1) - moved) * signs)


def dataset_of(found: StudyData, reason: str) -> xr.Dataset:
    """`reason` says why its method ran."""
    case, kept = found.on.case, found.kept
    histories = histories_of(found.surrogate, kept)

    def in_units(of: Observable) -> stochastic.Surrogate:
        return histories.map(lambda terms: terms[:, kept.rows[of]] / of.size)

    def by_level(name: str, meaning: str) -> xr.Variable:
        values = [getattr(level, name) or 0 for level in found.levels]
        return quantity("level", values, "1", meaning)

    by_quantity = {one: in_units(one) for one in kept.ids}
    pressure = by_quantity[PRESSURE]
    arrays, metadata = of_inputs(found.surrogate[0], copula_of(case)).to_arrays()
    points, tolerances, objectives = map(np.array, zip(*found.solved, strict=True))
    variables = {
        **moment_variables(found.mean, found.std, found.is_conditional),
        "error_estimate": quantity("", found.error, "1", "error estimate of the mean"),
        "converged": quantity("", found.converged, "1", "tolerances are met"),
        "interrupted": quantity("", found.interrupted, "1", "the study was interrupted"),
        "solves": quantity("", found.solves, "1", "runs, those on too coarse a grid included"),
        "pressure_mean": quantity("time node", pressure.mean.T, "bar", "mean pressure"),
        "pressure_std": quantity("time node", pressure.std.T, "bar", "its standard deviation"),
        "objective_error": quantity("", found.objective_error, "1", "error of the surrogate"),
        **{
            f"{of.name}_error": quantity(
                of.dimension, found.history_error[rows] / of.size, of.unit, "error of the surrogate"
            )
            for of, rows in kept.rows.items()
        },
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
        **_risk_variables(found, histories),
    }
    axes = {
        "time": quantity("time", kept.times, "s", "time"),
        **{of.dimension: labels(ids) for of, ids in kept.ids.items()},
        "input": labels(entry.name for entry in case.inputs),
        **limit_coordinates(limits_of(case)),
    }
    attributes = {"surrogate": json.dumps(metadata), "draw": json.dumps(found.draw)}
    attributes |= {"method": found.method, "method_reason": reason}
    if found.rates:
        attributes["rates"] = json.dumps(dataclasses.asdict(found.rates))
    return xr.Dataset(variables, axes, attributes).assign(found.variables)


def _risk_variables(found: StudyData, histories: stochastic.Surrogate) -> dict[str, xr.Variable]:
    values, errors, by_time, errors_by_time, parts = found.risks
    series = as_upper(histories, found.kept, limits_of(found.on.case))
    # Where the probability is level, the time that counts is when the limit is overstepped most.
    likeliest = by_time >= by_time.max(axis=1, keepdims=True)
    critical = np.where(likeliest, series.mean + 2 * series.std, -np.inf).argmax(axis=1)
    split = (
        {}
        if parts is None
        else {
            "violation_with_outage": quantity(
                "limit input", parts[:, :-1], "1", "and the outage happens"
            ),
            "violation_by_collapse": quantity(
                "limit", parts[:, -1], "1", "only as the solution ends"
            ),
        }
    )
    return split | {
        "violation": quantity("limit", values[:-1], "1", "probability that it is ever broken"),
        "violation_error": quantity("limit", errors[:-1], "1", "error of that probability"),
        "violation_by_time": quantity("time limit", by_time.T, "1", "probability at a time"),
        "violation_by_time_error": quantity("time limit", errors_by_time.T, "1", "its error"),
        "critical_time": quantity("limit", found.kept.times[critical], "s", "time most at risk"),
        "joint_violation": quantity("", values[-1], "1", "probability that any limit is broken"),
        "joint_violation_error": quantity("", errors[-1], "1", "error of that probability"),
    }
