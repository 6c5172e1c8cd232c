"""What the meters say of a network: its state, its parameters, its bad meters and its leaks."""

import functools
from typing import Any, TypeVar

import numpy as np

from gasjax import formats
from gasjax.errors import InputError
from gasjax.estimation import leaks as leak_test
from gasjax.estimation.diagnosis import diagnosed
from gasjax.estimation.fit import Fit
from gasjax.estimation.model import Model, Run
from gasjax.estimation.posterior import Posterior
from gasjax.estimation.readings import Readings
from gasjax.estimation.resolution import resolved
from gasjax.network.case import Case
from gasjax.network.deviations import without_deviations
from gasjax.results.estimate import Estimate, Leaks, with_stated
from gasjax.results.result import create
from gasjax.results.variables import quantity
from gasjax.schema.arguments import positive
from gasjax.studies import explain
from gasjax.studies.estimate.dataset import dataset_of
from gasjax.studies.estimate.record import After, record_of
from gasjax.studies.estimate.remarks import remarks_on
from gasjax.studies.gas_range import beyond_range, with_fit_widened
from gasjax.studies.options import CaseLike, as_case

Kind = TypeVar("Kind", bound=Estimate)

_WITHIN = 900.0, 3600.0, 14400.0  # [s] of their start, for the smallest leaks
_LEAST_FLOW = 1e-3  # [kg/s]


def estimate(case: CaseLike, readings: Any, *, after: After = None) -> Estimate:
    """Fit a case to its meters, from its start to the last reading.

    It finds the state, the demands over time, each pipe's friction, the meters' offsets and the
    case's random inputs, each with its error. Bad meters are named, and not fitted.

    Args:
        case: With `[meters]`. If its `initial` is an estimate, this one goes on from that.
        readings: A CSV file, a workbook, a Parquet file or a DataFrame, with a row for each time or
            for each reading.
        after: An earlier estimate of the same case, or its file. Only later readings are read.

    Raises:
        InputError: The case or the readings are at fault.
        SimulationError: The case has no physical solution as it stands.
    """
    return _verb(Estimate, case, readings, after, 1.0)


def leaks(
    case: CaseLike, readings: Any, *, after: After = None, false_alarms: float = 1.0
) -> Leaks:
    """Whether a network leaks, and since when, where and how much. It is an `estimate` too.

    Args:
        case: As in `estimate`, and so are `readings` and `after`.
        false_alarms: How many a year are allowed at most, if it is run after every reading.
    """
    return _verb(Leaks, case, readings, after, positive("false_alarms", false_alarms) or 1.0)


def _verb(
    kind: type[Kind], given: CaseLike, readings: Any, after: After, false_alarms: float
) -> Kind:
    stated = given if isinstance(given, Case) else formats.load(given)
    solve = functools.partial(
        _solved, kind, readings=readings, after=after, false_alarms=false_alarms
    )
    return with_stated(with_fit_widened(as_case(without_deviations(stated)), solve), stated)


def _solved(
    kind: type[Kind], case: Case, *, readings: Any, after: After, false_alarms: float
) -> Kind:
    record, for_leaks = record_of(case, readings, after), kind is Leaks
    case, trends = record.case, record.trends
    if for_leaks and not (case.horizon and case.pipes):
        raise InputError("leaks: this takes pipes, and readings of more than one time.")

    def require(model: Model, run: Run) -> None:
        if not run.is_solved:
            explain.raise_on_failure(case, model.solution(run))

    every = Readings.of(case.meters, trends, _LEAST_FLOW)
    model, first, grid_errors = resolved(case, trends, every, record.before, 1 + for_leaks, require)
    noise = model.readings.variance + grid_errors[model.readings.meter]
    found = diagnosed(Fit.first(model, first, noise), false_alarms, for_leaks, record.losses)
    solution, posterior = model.solution(found.fit.run), Posterior(found.fit)
    beyond = beyond_range(case, [solution])
    dataset = dataset_of(found, posterior, solution, model.read(first), grid_errors)
    converged = found.fit.converged and found.settled and not beyond
    dataset["converged"] = quantity("", converged, "1", "the fit and its diagnosis have settled")
    dataset["other_tags"] = quantity("", record.others, "1", "tags that the case does not list")
    if for_leaks:
        threshold = leak_test.threshold_of(model, false_alarms)
        within = np.unique(np.minimum(_WITHIN, case.horizon / 2))
        smallest = [leak_test.smallest(found.seen, threshold, one) for one in within]
        dataset["within"] = quantity("within", within, "s", "time since a leak began")
        dataset["smallest"] = quantity(
            "within pipe", smallest, "kg/s", "leak that is found 19 times in 20"
        )
    options = {"false_alarms": false_alarms if for_leaks else None}
    warnings = [*record.notes, *remarks_on(found, kind(case, dataset), record.losses), *beyond]
    return create(kind, case, dataset, options, warnings)
